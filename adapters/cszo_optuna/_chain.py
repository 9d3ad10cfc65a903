"""Adding a trial to a study's chain of records, which any number of processes share."""

import re
import time
import zlib
from dataclasses import dataclass
from datetime import datetime

from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from cszo_plugins import ComplexStepError
from cszo_plugins._multistart import Options, Proposal

from ._private import all_trials
from ._records import RECORD, Record, count_pieces, read_record, write_record, write_snapshot
from ._replica import Replica, fingerprint

# A trial writes its record as it starts. After this many seconds, it died or is another sampler's.
LONGEST_TURN = 3.0
POLL_SECONDS = 0.002
# Records that started at about the same time may be in any order, so the head is sought this far back.
LOOK_BACK = 64
# Snapshots are at least this many records apart, and add at most this many bytes to the average record.
LEAST_SNAPSHOT_GAP = 50
SNAPSHOT_BYTES_PER_RECORD = 400


@dataclass(frozen=True)
class _Link:
    number: int
    record: Record
    started: datetime | None
    """Tells a trial from its namesake in a study that was deleted and made again."""


class Chain:
    def __init__(self, study: Study, options: Options, seed: int) -> None:
        self._options, self._seed = options, seed
        self.sign = -1.0 if study.direction is StudyDirection.MAXIMIZE else 1.0
        # A function's repr has its address, which differs between processes.
        self._checksum = zlib.crc32(re.sub(r" at 0x\w+", "", repr((options, self.sign))).encode())
        self.replica = Replica(options, self.sign, seed)
        self._head: _Link | None = None
        self._snapshot_due = 0

    @property
    def is_empty(self) -> bool:
        return self._head is None

    def catch_up(self, trials: list[FrozenTrial]) -> None:
        """Replay what others have added. If that cannot be done, go on from the trials' values alone."""
        head = self._find_head(trials)
        if head is not None and head == self._head:
            return
        try:
            self._replay(trials, head)
        except ComplexStepError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, AssertionError):
            self._start_over()
        self._head = head

    def extend(self, study: Study, trials: list[FrozenTrial], trial: FrozenTrial, asked: str) -> Proposal:
        """Take in the results that have come, propose the trial's point, and record both steps."""
        head, state = self._head, self.replica.search.state
        rung, link = state.rung, 0 if head is None else head.record.link + 1
        told = self.replica.finished(trials)
        self.replica.take_in(trials, told)
        proposal = self.replica.ask(trial.number, asked)
        length = 0
        # A replay across a change of oracle would repeat its warning.
        if link >= self._snapshot_due or state.rung is not rung:
            length = write_snapshot(study, trial, self.replica.snapshot())
            self._plan_snapshot(link, length)
        parent = None if head is None else head.number
        record = Record(
            trial.number,
            self._checksum,
            link,
            parent,
            [] if length else told,
            asked,
            fingerprint(proposal),
            count_pieces(length),
        )
        write_record(study, trial, record)
        self._head = _Link(trial.number, record, trials[trial.number].datetime_start)
        return proposal

    def _link(self, trial: FrozenTrial) -> _Link | None:
        record = read_record(trial)
        if record is None or record.options != self._checksum:
            return None
        return _Link(trial.number, record, trial.datetime_start)

    def _find_head(self, trials: list[FrozenTrial]) -> _Link | None:
        """The latest record that is the furthest along of those around it."""
        head = None
        for trial in reversed(trials):
            link = self._link(trial)
            if link is not None and (head is None or link.record.link > head.record.link):
                head = link
            if head is not None and (head == self._head or trial.number < head.number - LOOK_BACK):
                break
        return head

    def _replay(self, trials: list[FrozenTrial], head: _Link | None) -> None:
        path: list[_Link] = []
        link = head
        while link is not None and link != self._head and not link.record.pieces:
            path.append(link)
            parent = None if link.record.parent is None else self._link(trials[link.record.parent])
            link = parent if parent is not None and parent.record.link < link.record.link else None
        if link is None:
            self._start_over()
            return
        if link != self._head:
            self._start_over()
            self._plan_snapshot(link.record.link, self.replica.restore(trials, link.number, link.record))
        for step in reversed(path):
            self.replica.replay(trials, step.number, step.record)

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
