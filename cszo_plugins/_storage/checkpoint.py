"""Saving a run as it goes, and picking it up again."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from numbers import Integral
from typing import Any

import numpy as np

from .._common.arrays import Points
from .._engine.engine import Engine
from .._engine.warm_start import record_of, start_warm
from .._evaluation.answers import Answers, deliver
from .._lifting import is_lifted
from .._paper.schedule import Schedule
from . import format1
from .buffers import checksum_of
from .catch_up import caught_up
from .codec import Json, decode, encode
from .errors import StorageError
from .files import as_path, read_run, write_run
from .journal import Entry, Journal
from .limits import Limits, change_limits, reopen_if_extended
from .lock import locked
from .problem import another_problem, describe, insist_on_same
from .restoring import restore, warn_of_warm_engine
from .witness import Witness

# The whole state is written after this many seconds, or this many times what writing it took if that
# is longer. In between, the journal keeps up.
LEAST_SECONDS_BETWEEN_WRITES = 1.0
WORK_PER_WRITE = 50.0


class Checkpoint:
    """The file and its journal always hold a whole state, so nothing needs saving when a run is killed."""

    def __init__(self, path: Any, engine: Engine, rng: Any) -> None:
        self._path = as_path(path, "checkpoint")
        self._name = f"The checkpoint {self._path}"
        self._engine = engine
        self._journal = Journal(self._path)
        self._problem = describe(engine)
        # A generator, or none at all, differs from one process to the next.
        self._seed = int(rng) if isinstance(rng, Integral) else None
        self._planned = Limits.of(engine)
        self._first: Witness | None = None
        self._latest: Witness | None = None
        self._points: Points = np.empty((0, 0))
        self._lifted = self._keeps_points = False
        self._write_due = 0.0
        # Whether the state has taken in failures that are kept only once a call succeeds.
        self._on_trial = False

    @contextmanager
    def opened(self, call: Callable[[Points, bool], Answers]) -> Iterator[None]:
        """Resume from the file if there is one. Nothing is written until it is known to be this problem's."""
        with locked(self._path, self._name), closing(self._journal):
            if self._path.exists():
                self._resume(read_run(self._path, self._name), call)
            else:
                self._journal.remove()
            if not self._engine.done:
                self._write_and_go_on()
            yield

    def note_points(self, points: Points) -> None:
        """Look at a ticket's points before the objective can edit them."""
        self._keeps_points = self._journal.has_room_for(points)
        self._points = np.array(points if self._keeps_points else points[-1:])
        self._lifted = is_lifted(points)

    def record(self, answers: Answers, *, refused: bool) -> None:
        """Keep answers that the engine has taken. `refused` is for an error blamed on the complex point."""
        if answers.error is not None:
            # An objective that is simply down fails at complex points too, which must not condemn them.
            self._on_trial |= refused
            if not self._on_trial:
                self._write_and_go_on()
            return
        entry = Entry.of(answers)
        self._note_witness(entry)
        if self._first is None:
            # Failures at the start are not kept either: the next run's objective may well be mended.
            self._on_trial = True
            return
        if self._engine.done:
            self._planned = reopen_if_extended(self._engine, self._planned)
        elif not self._on_trial and time.monotonic() < self._write_due:
            entry.points = self._points if self._keeps_points else checksum_of(self._points)
            entry.iterations = self._engine.iterations
            self._journal.append(entry)
            return
        self._on_trial = False
        self._write_and_go_on()

    def record_event(self) -> None:
        """Keep a change to the engine that no answer caused, and that a journal could not replay."""
        if not self._on_trial:
            self._write_and_go_on()

    def finish(self) -> None:
        """Leave one file that holds everything. The engine's state must be whole, with no ticket out."""
        if self._on_trial:
            return
        if self._journal.has_entries:
            self._write()
        if self._journal.is_open:
            self._journal.remove()

    def _resume(self, document: dict[str, Json], call: Callable[[Points, bool], Answers]) -> None:
        engine, name = self._engine, self._name
        insist_on_same(document["problem"], self._problem, name)
        if "checkpoint" not in document:
            raise StorageError(
                f"{name} was written by Optimizer.save, so its objective cannot be recognised; "
                "open it with Optimizer.load. It was left untouched."
            )
        is_version_1 = document["version"] == 1
        seed, *witnesses = (format1.read_identity if is_version_1 else decode)(document["checkpoint"])
        self._first, self._latest = (witness and Witness(*witness) for witness in witnesses)
        if None not in (seed, self._seed) and seed != self._seed:
            raise another_problem(name, f"it has rng={seed}, not {self._seed}")
        self._seed, limits = seed, Limits.of(engine)
        Limits(*document["limits"]).impose(engine)
        is_exact = restore(engine, document, name)
        had_ended = engine.done
        if is_version_1:
            repeated = self._journal.version_1_calls(document["checksum"])
        else:
            repeated = self._take_in(self._journal.entries(document["checksum"]), is_exact)
        self._planned = change_limits(engine, limits, Limits(*document["planned"]), name)
        if engine.algorithm._fixed_objective:
            self._recognise_objective(call)
        if not is_exact:
            warn_of_warm_engine(
                engine, name, f"The {repeated} calls in its journal are made again." * bool(repeated)
            )
        if engine.done and not had_ended:
            self._write_and_go_on()

    def _take_in(self, entries: list[Entry], is_exact: bool) -> int:
        """Bring the engine up to date with a journal, and return how many of its calls were of no use."""
        engine = self._engine
        rest = entries[self._replay(entries) :]
        # The paper's theorems do not cover a jump, and an exact state is worth a second of calls.
        if not rest or is_exact or engine.done or isinstance(engine.algorithm, Schedule):
            return sum(len(entry.values) for entry in rest)
        start_warm(engine, caught_up(record_of(engine), rest, engine.settings))
        return 0

    def _replay(self, entries: list[Entry]) -> int:
        """Tell the answers while the engine asks for the same points, and return how many it took."""
        engine = self._engine
        for count, entry in enumerate(entries):
            if engine.done:
                return count
            ticket, points = engine.ask(len(entry.values))
            self.note_points(points)
            if not entry.answers_to(np.array(points)):
                engine.cancel(ticket)
                return count
            deliver(engine, ticket, entry.answers(), at_complex_points=points.dtype.kind == "c")
            self._note_witness(entry)
        return len(entries)

    def _note_witness(self, entry: Entry) -> None:
        outputs = entry.last_outputs()
        if all(map(math.isfinite, outputs.tolist())):
            self._latest = Witness(self._points[-1], self._lifted, outputs)
            self._first = self._first or self._latest

    def _recognise_objective(self, call: Callable[[Points, bool], Answers]) -> None:
        if self._first is None or self._latest is None:
            return
        record = record_of(self._engine)
        # A success faces no further check, and two objectives may well share their value at a minimum.
        for witness in [self._latest, self._first] if record.status.success else [self._latest]:
            if objection := witness.objection(call, self._first, record):
                raise another_problem(self._name, objection)

    def _write_and_go_on(self) -> None:
        started = time.monotonic()
        self._journal.begin(self._write())
        now = time.monotonic()
        self._write_due = now + max(LEAST_SECONDS_BETWEEN_WRITES, WORK_PER_WRITE * (now - started))

    def _write(self) -> str:
        return write_run(
            self._path,
            self._engine,
            problem=self._problem,
            planned=self._planned,
            checkpoint=encode(
                (self._seed, *(witness and tuple(witness) for witness in (self._first, self._latest)))
            ),
        )
