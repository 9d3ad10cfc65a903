"""Runs a suite's cases in parallel, and stores the peers' results for `--reuse-peers`."""

import json
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from joblib import Parallel, delayed

CACHE = Path(__file__).with_name(".cache")


@dataclass(frozen=True)
class Runner:
    """A case is a tuple of names and numbers: the arguments of a function whose result is plain JSON."""

    jobs: int = 1
    reuse_peers: bool = False
    quick: bool = False
    cache: Path = CACHE

    def halves(self, problems: ModuleType) -> dict[str, tuple]:
        """A set's halves by name. A quick run is for tuning, so it never sees the held-out one."""
        tuning = {"Tuning half": problems.TUNING}
        return tuning if self.quick else tuning | {"Held-out half": problems.HELD_OUT}

    def ours(self, measure: Callable, cases: Iterable[tuple]) -> dict:
        return self._map(measure, list(cases))

    def peers(self, measure: Callable, cases: Iterable[tuple]) -> dict:
        folder = self.cache / f"{measure.__module__}.{measure.__name__}"
        folder.mkdir(parents=True, exist_ok=True)

        def measure_or_reuse(*case):
            path = folder / (re.sub(r"[^\w.-]+", "_", "-".join(map(str, case))) + ".json")
            if not (self.reuse_peers and path.exists()):
                partial = path.with_suffix(f".{os.getpid()}")
                partial.write_text(json.dumps(measure(*case)))
                partial.replace(path)
            return json.loads(path.read_text())

        return self._map(measure_or_reuse, list(cases))

    def _map(self, function: Callable, cases: list[tuple]) -> dict:
        results = Parallel(self.jobs, batch_size=1)(delayed(function)(*case) for case in cases)
        return dict(zip(cases, results, strict=True))
