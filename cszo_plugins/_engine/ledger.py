"""The book of tickets: which calls are wanted, which are out, and what has come back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Outputs
from .._common.saved import saved
from .._contract.residuals import ResidualVector
from .._derivatives import Round

# When most of a round of this many calls or more fails, the cause is the place and not chance.
SYSTEMATIC_FAILURE_SIZE = 6
# Residuals that a round keeps without needing them, before it drops its highest calls.
MOST_SPARE_RESIDUALS = 2**22


@saved("open-round")
@dataclass(slots=True)
class OpenRound:
    round: Round
    wanted: list[tuple[int, int]]
    """Ranges of calls that are not out."""
    missing: int
    attempt: int = 1
    answered: bytearray = field(default_factory=bytearray)
    outputs: Outputs | None = None
    next_repeat: int = 0
    residuals: dict[int, ResidualVector] = field(default_factory=dict)
    """By call."""

    def fill(self, start: int, outputs: Outputs, residuals: Sequence[ResidualVector | None]) -> None:
        """Take the outputs of consecutive calls. The first answer to a call is the one that counts."""
        if residuals:
            self._keep(start, residuals)
        size, (count, width) = len(self.answered), outputs.shape
        stop = start + count
        fresh = self.answered.count(0, start, stop)
        if fresh == size:
            self.outputs = outputs
        else:
            # Until a call succeeds, nobody knows how many outputs there are; all before it were NaN.
            if self.outputs is None or self.outputs.shape[1] < width:
                self.outputs = np.full((size, width), np.nan, dtype=np.complex128)
            if fresh < count:
                known = np.array(self.answered[start:stop], dtype=bool)
                outputs = np.where(known[:, None], self.outputs[start:stop], outputs)
            self.outputs[start:stop] = outputs
        self.answered[start:stop] = b"\1" * count
        self.missing -= fresh

    def _keep(self, start: int, residuals: Sequence[ResidualVector | None]) -> None:
        """Unless the round needs them all, only a real call's is of use, should it become the answer."""
        kept, needs_all = self.residuals, self.round.needs_residuals
        for index, vector in enumerate(residuals, start):
            if vector is not None and not self.answered[index] and (needs_all or vector.dtype.kind == "f"):
                kept[index] = vector
                if not needs_all and len(kept) > max(MOST_SPARE_RESIDUALS // vector.size, 2):
                    del kept[max(kept, key=lambda call: kept[call] @ kept[call])]


@saved("loan")
@dataclass(slots=True)
class Loan:
    """Consecutive calls of one round, out under one ticket."""

    round_number: int
    start: int
    stop: int
    attempt: int


@saved("ledger")
@dataclass(slots=True)
class Ledger:
    rounds: dict[int, OpenRound] = field(default_factory=dict)
    loans: dict[int, Loan] = field(default_factory=dict)
    """By ticket. A loan outlives its round, since a late answer is still a call that was paid for."""
    rounds_opened: int = 0
    tickets_issued: int = 0
    answered: int = 0
    lent: int = 0
    wanted: int = 0
    repeats: int = 0

    @property
    def committed(self) -> int:
        """Calls that are made, out, or needed by an open round."""
        return self.answered + self.lent + self.wanted

    def open(self, round: Round) -> None:
        size = round.size
        self.rounds[self.rounds_opened] = OpenRound(round, [(0, size)], size, 1, bytearray(size))
        self.rounds_opened += 1
        self.wanted += size

    def abandon_rounds(self) -> None:
        self.rounds.clear()
        self.wanted = 0

    def lend(self, most: int) -> int:
        """Issue a ticket for up to `most` wanted calls. There must be one."""
        for number, entry in self.rounds.items():
            if entry.wanted:
                start, end = entry.wanted[0]
                stop = min(end, start + most)
                entry.wanted[:1] = [(stop, end)] if stop < end else []
                self.wanted -= stop - start
                return self._issue(Loan(number, start, stop, entry.attempt))
        raise LookupError("No call is wanted.")

    def repeat(self, *, new_ticket: bool) -> int:
        """Lend an unanswered call again, each in turn. Under its old ticket it costs no budget."""
        number, entry = list(self.rounds.items())[self.repeats % len(self.rounds)]
        self.repeats += 1
        index = entry.answered.find(0, entry.next_repeat)
        if index < 0:
            index = entry.answered.find(0)
        entry.next_repeat = index + 1
        if new_ticket:
            return self._issue(Loan(number, index, index + 1, entry.attempt))
        return next(
            ticket
            for ticket, loan in reversed(self.loans.items())
            if loan.round_number == number
            and loan.attempt == entry.attempt
            and loan.start <= index < loan.stop
        )

    def take_back(self, ticket: int) -> None:
        """Refund a ticket whose calls were never made."""
        loan = self.loans.pop(ticket)
        self.lent -= loan.stop - loan.start
        if self._is_awaited(loan) and loan not in self.loans.values():
            self.rounds[loan.round_number].wanted.insert(0, (loan.start, loan.stop))
            self.wanted += loan.stop - loan.start

    def settle(
        self, ticket: int, outputs: Outputs, spare_calls: int, residuals: Sequence[ResidualVector | None] = ()
    ) -> OpenRound | None:
        """Book the answers to a ticket's first calls, refund the rest, and return the round if complete."""
        loan = self.loans[ticket]
        start, count = loan.start, len(outputs)
        awaited = self._is_awaited(loan)
        self.answered += count
        self.lent -= count
        loan.start += count
        if loan.start < loan.stop:
            self.take_back(ticket)
        else:
            del self.loans[ticket]
        if not awaited:
            return None
        entry = self.rounds[loan.round_number]
        entry.fill(start, outputs, residuals)
        if entry.missing:
            return None
        if entry.wanted:
            # A repeat has answered calls that another ticket gave back.
            self.wanted -= sum(end - begin for begin, end in entry.wanted)
            entry.wanted = []
        if entry.attempt < entry.round.attempts and self._retry(entry, spare_calls):
            return None
        del self.rounds[loan.round_number]
        return entry

    def _retry(self, entry: OpenRound, spare_calls: int) -> bool:
        assert entry.outputs is not None
        finite = np.isfinite(entry.outputs)
        if finite.all():
            return False
        failed = np.flatnonzero(~finite.all(axis=1)).tolist()
        size = len(entry.answered)
        if len(failed) > spare_calls or (size >= SYSTEMATIC_FAILURE_SIZE and 2 * len(failed) > size):
            return False
        for index in failed:
            entry.answered[index] = False
        entry.wanted = [(index, index + 1) for index in failed]
        entry.missing = len(failed)
        entry.attempt += 1
        self.wanted += len(failed)
        return True

    def _is_awaited(self, loan: Loan) -> bool:
        entry = self.rounds.get(loan.round_number)
        if entry is None or entry.attempt != loan.attempt:
            return False
        return entry.answered.find(0, loan.start, loan.stop) >= 0

    def _issue(self, loan: Loan) -> int:
        ticket = self.tickets_issued
        self.tickets_issued += 1
        self.loans[ticket] = loan
        self.lent += loan.stop - loan.start
        return ticket
