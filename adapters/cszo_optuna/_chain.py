"""Adding a trial to a study's chain of records, which any number of processes share."""

import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from cszo_plugins import ComplexStepError
from cszo_plugins.hosts import (
    Options,
    Proposal,
    stored,
)

from ._options_key import options_key
from ._private import all_trials
from ._records import (
    RECORD,
    Record,
    count_pieces,
    has_own_record,
    model_texts,
    read_record,
    read_snapshot,
    write_record,
    write_snapshot,
)
from ._replica import Replica, fingerprint

# A trial writes its record as it starts. After this many seconds, it died or is another sampler's.
LONGEST_TURN = 3.0
POLL_SECONDS = 0.002
# Records that started at about the same time may be in any order, so the head is sought this far back.
LOOK_BACK = 64
# Snapshots are at least this many records apart, and add at most this many bytes to the average record.
LEAST_SNAPSHOT_GAP = 50
SNAPSHOT_BYTES_PER_RECORD = 300

OTHER_RELEASE = (
    "was written by another release of cszo-plugins. Its trials, estimates and learnt model are kept, but "
    "further trials may be at other points than that release would have chosen."
)
NOT_REPLAYED = (
    "has CSZOSampler records that are damaged or cannot be replayed here. The search goes on from its latest "
    "readable snapshot and the best trial since."
)
UNREADABLE = (
    "has CSZOSampler records that cannot be read. Their trials count as plain points, so what the search had "
    "learnt from them, such as an estimate under noise, is not used."
)
OTHER_OPTIONS = (
    "has CSZOSampler records, but only for another algorithm, oracle or noise. The search starts afresh from "
    "the best trial; to go on where it stopped, pass the options that it was started with."
)


@dataclass(frozen=True)
class _Link:
    number: int
    record: Record
    started: datetime | None
    """Tells a trial from its namesake in a study that was deleted and made again."""


class Chain:
    def __init__(self, study: Study, options: Options, seed: int) -> None:
        self._options, self._seed = options, seed
        self._name = f"The study {study.study_name!r}"
        self.sign = -1.0 if study.direction is StudyDirection.MAXIMIZE else 1.0
        self._key = options_key(options, self.sign)
        self._first_keys = stored.from_version_1(
            "options keys", options.algorithm, options.oracle, options.noise, self.sign
        )
        self.replica = Replica(options, self.sign, seed)
        self.notices: set[str] = set()
        """What the user should be told of stored state that could not be used."""
        self._head: _Link | None = None
        self._snapshot_due = 0

    @property
    def is_empty(self) -> bool:
        return self._head is None

    def catch_up(self, trials: list[FrozenTrial]) -> None:
        """Replay what others have added. If that cannot be done, go on from a snapshot and later values."""
        head = self._find_head(trials)
        if head is None:
            self._start_over()
            if any(map(read_record, trials)):
                self.notices.add(f"{self._name} {OTHER_OPTIONS}")
        elif head != self._head and not self._attempt(self._replay, trials, head):
            self._recover(trials, head)
        self._head = head

    def extend(self, study: Study, trials: list[FrozenTrial], trial: FrozenTrial, asked: str) -> Proposal:
        """Take in the results that have come, propose the trial's point, and record both steps."""
        head, search = self._head, self.replica.search
        known, link = search.findings, 0 if head is None else head.record.link + 1
        told = self.replica.finished(trials)
        self.replica.take_in(trials, told)
        proposal = self.replica.ask(trial.number, asked)
        length = 0
        # A replay across a change of oracle would repeat its warning, and later releases must know of noise.
        if link >= self._snapshot_due or search.findings != known:
            length = write_snapshot(study, trial, self.replica.snapshot())
            self._plan_snapshot(link, length)
        parent = None if head is None else head.number
        record = Record(
            trial.number,
            self._key,
            link,
            parent,
            [] if length else told,
            asked,
            fingerprint(proposal),
            count_pieces(length),
            [] if length else model_texts(proposal.model_results),
        )
        write_record(study, trial, record)
        self._head = _Link(trial.number, record, trials[trial.number].datetime_start)
        return proposal

    def _link(self, trial: FrozenTrial) -> _Link | None:
        record = read_record(trial)
        if record is None:
            return None
        is_ours = record.options in self._first_keys if record.version == 1 else record.options == self._key
        return _Link(trial.number, record, trial.datetime_start) if is_ours else None

    def _find_head(self, trials: list[FrozenTrial]) -> _Link | None:
        """The latest record that is the furthest along of those around it."""
        head = None
        for trial in reversed(trials):
            link = self._link(trial)
            if link is not None and (head is None or link.record.link > head.record.link):
                head = link
            if head is None and has_own_record(trial) and read_record(trial) is None:
                self.notices.add(f"{self._name} {UNREADABLE}")
            if head is not None and (head == self._head or trial.number < head.number - LOOK_BACK):
                break
        return head

    def _attempt(self, action: Callable[..., None], *arguments: Any) -> bool:
        """Return whether an action on stored data went well. Damage can show as any of these errors."""
        try:
            action(*arguments)
        except ComplexStepError:
            raise
        except (
            ValueError,
            TypeError,
            LookupError,
            AttributeError,
            AssertionError,
            RecursionError,
            zlib.error,
        ):
            return False
        return True

    def _replay(self, trials: list[FrozenTrial], head: _Link) -> None:
        path, link = [], head
        while link != self._head and not link.record.pieces:
            path.append(link)
            parent = None if link.record.parent is None else self._link(trials[link.record.parent])
            if parent is None or parent.record.link >= link.record.link:
                raise ValueError(f"The record of trial {link.number} has no parent.")
            link = parent
        if link != self._head and not self._restore(trials, link):
            self._skip_ahead(trials, head)
            self.notices.add(f"{self._name} {OTHER_RELEASE}")
            return
        for step in reversed(path):
            self.replica.replay(trials, step.number, step.record)

    def _recover(self, trials: list[FrozenTrial], head: _Link) -> None:
        """Go on from the latest snapshot that can be read or, failing that, from the trials alone."""

        def resume(link: _Link) -> None:
            self._restore(trials, link)
            self._skip_ahead(trials, head)

        links = filter(None, map(self._link, reversed(trials[: head.number + 1])))
        if any(self._attempt(resume, link) for link in links if link.record.pieces):
            self.notices.add(f"{self._name} {NOT_REPLAYED}")
        else:
            self._start_over()
            self.notices.add(f"{self._name} {UNREADABLE}")

    def _restore(self, trials: list[FrozenTrial], link: _Link) -> bool:
        self._start_over()
        document, length = read_snapshot(trials[link.number], link.record)
        self._plan_snapshot(link.record.link, length)
        return self.replica.restore(trials, document)

    def _skip_ahead(self, trials: list[FrozenTrial], head: _Link) -> None:
        self.replica.skip_ahead(trials, head.number)
        # No other process could replay this.
        self._snapshot_due = 0

    def _start_over(self) -> None:
        self.replica, self._snapshot_due = Replica(self._options, self.sign, self._seed), 0

    def _plan_snapshot(self, link: int, length: int) -> None:
        self._snapshot_due = link + max(LEAST_SNAPSHOT_GAP, length // SNAPSHOT_BYTES_PER_RECORD)


def wait_for_turn(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    """Return the study's trials once those that started just before this one have their records.

    The storage numbers trials one at a time, and that order is the only lock that all processes share.
    """
    deadline = time.monotonic() + LONGEST_TURN
    while True:
        trials = all_trials(study)
        earlier = trials[max(0, trial.number - LOOK_BACK) : trial.number]
        if time.monotonic() > deadline or not any(map(_is_about_to_record, earlier)):
            return trials
        time.sleep(POLL_SECONDS)


def _is_about_to_record(trial: FrozenTrial) -> bool:
    if trial.state is not TrialState.RUNNING or RECORD in trial.system_attrs or trial.datetime_start is None:
        return False
    return abs((datetime.now() - trial.datetime_start).total_seconds()) < LONGEST_TURN
