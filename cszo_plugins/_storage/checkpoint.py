"""Saving a run as it goes, and picking it up again."""

import time
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from .._common.arrays import Points
from .._engine.engine import Engine
from .._evaluation.answers import Answers, deliver
from .._lifting import is_lifted
from .buffers import checksum_of
from .codec import Json, decode, encode
from .files import as_path, read_run, write_run
from .journal import Entry, Journal
from .limits import Limits, change_limits, reopen_if_extended
from .problem import another_problem, describe, insist_on_same
from .snapshots import StorageError, restore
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
        self._last_point = np.empty(0)
        self._lifted = False
        self._write_due = 0.0
        # Whether the state has taken in failures that are kept only once a call succeeds.
        self._on_trial = False

    def open(self, call: Callable[[Points, bool], Answers]) -> None:
        """Resume from the file if there is one. Nothing is written until it is known to be this problem's."""
        if self._path.exists():
            self._resume(read_run(self._path, self._name), call)
        else:
            self._journal.remove()
        if not self._engine.done:
            self._write_and_go_on()

    def note_points(self, points: Points) -> None:
        """Look at a ticket's points before the objective can edit them."""
        self._last_point, self._lifted = np.array(points[-1]), is_lifted(points)

    def record(self, answers: Answers, *, refused: bool) -> None:
        """Keep answers that the engine has taken. `refused` is for an error blamed on the complex point."""
        if answers.error is not None:
            # An objective that is simply down fails at complex points too, which must not condemn them.
            self._on_trial |= refused
            if not self._on_trial:
                self._write_and_go_on()
            return
        entry = Entry.of(self._last_point, answers)
        self._note_witness(entry)
        if self._first is None:
            # Failures at the start are not kept either: the next run's objective may well be mended.
            self._on_trial = True
            return
        if self._engine.done:
            self._planned = reopen_if_extended(self._engine, self._planned)
        elif not self._on_trial and time.monotonic() < self._write_due:
            self._journal.append(entry)
            return
        self._on_trial = False
        self._write_and_go_on()

    def finish(self) -> None:
        """Leave one file that holds everything. The engine's state must be whole, with no ticket out."""
        if self._on_trial:
            return
        if self._journal.has_entries:
            self._write()
        if self._journal.is_open:
            self._journal.remove()

    def close(self) -> None:
        self._journal.close()

    def _resume(self, document: dict[str, Json], call: Callable[[Points, bool], Answers]) -> None:
        engine, name = self._engine, self._name
        insist_on_same(document["problem"], self._problem, name)
        if "checkpoint" not in document:
            raise StorageError(
                f"{name} was written by Optimizer.save, so its objective cannot be recognised; "
                "open it with Optimizer.load. It was left untouched."
            )
        seed, self._first, self._latest = decode(document["checkpoint"])
        if None not in (seed, self._seed) and seed != self._seed:
            raise another_problem(name, f"it has rng={seed}, not {self._seed}")
        self._seed, limits = seed, Limits.of(engine)
        restore(engine, document, name)
        Limits(*document["limits"]).impose(engine)
        had_ended = engine.done
        self._replay(document["checksum"])
        self._planned = change_limits(engine, limits, Limits(*document["planned"]), name)
        if engine.algorithm._fixed_objective:
            self._recognise_objective(call)
        if engine.done and not had_ended:
            self._write_and_go_on()

    def _replay(self, checksum: str) -> None:
        engine = self._engine
        for entry in self._journal.entries(checksum):
            if engine.done:
                return
            ticket, points = engine.ask(len(entry.values))
            self.note_points(points)
            if len(points) != len(entry.values) or checksum_of(self._last_point) != entry.mark:
                engine.cancel(ticket)
                return
            deliver(engine, ticket, entry.answers(), at_complex_points=points.dtype.kind == "c")
            self._note_witness(entry)

    def _note_witness(self, entry: Entry) -> None:
        outputs = entry.last_outputs()
        if np.isfinite(outputs).all():
            self._latest = Witness(self._last_point, self._lifted, outputs.astype(np.float64))
            self._first = self._first or self._latest

    def _recognise_objective(self, call: Callable[[Points, bool], Answers]) -> None:
        if self._first is None or self._latest is None:
            return
        run = self._engine.state.run
        # A success faces no further check, and two objectives may well share their value at a minimum.
        for witness in [self._latest, self._first] if run.status.success else [self._latest]:
            if objection := witness.objection(call, self._first, run.oracle):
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
            checkpoint=encode((self._seed, self._first, self._latest)),
        )
