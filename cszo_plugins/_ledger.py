"""The book of tickets: which calls are wanted, which are out, and what has come back."""

from dataclasses import dataclass, field

import numpy as np

from ._arrays import Outputs
from ._probes import Round
from ._saved import saved

# When most of a round of this many calls or more fails, the cause is the place and not chance.
SYSTEMATIC_FAILURE_SIZE = 6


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
        waiting = {}
        for ticket, loan in self.loans.items():
            if self._is_awaited(loan):
                waiting[loan.round_number, loan.start] = ticket
        ticket = waiting[sorted(waiting)[self.repeats % len(waiting)]]
        self.repeats += 1
        loan = self.loans[ticket]
        return (
            self._issue(Loan(loan.round_number, loan.start, loan.stop, loan.attempt))
            if new_ticket
            else ticket
        )

    def take_back(self, ticket: int) -> None:
        """Refund a ticket whose calls were never made."""
        loan = self.loans.pop(ticket)
        self.lent -= loan.stop - loan.start
        if self._is_awaited(loan) and loan not in self.loans.values():
            self.rounds[loan.round_number].wanted.insert(0, (loan.start, loan.stop))
            self.wanted += loan.stop - loan.start

    def settle(self, ticket: int, outputs: Outputs, spare_calls: int) -> tuple[Round, Outputs] | None:
        """Book the answers to a ticket's first calls, refund the rest, and return the round if it is complete."""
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
        if count == len(entry.answered):
            entry.outputs = outputs
        else:
            if entry.outputs is None:
                entry.outputs = np.zeros((len(entry.answered), outputs.shape[1]), dtype=np.complex128)
            entry.outputs[start : start + count] = outputs
        entry.answered[start : start + count] = b"\1" * count
        entry.missing -= count
        if entry.missing or (entry.attempt < entry.round.attempts and self._retry(entry, spare_calls)):
            return None
        del self.rounds[loan.round_number]
        return entry.round, entry.outputs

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
        return entry is not None and entry.attempt == loan.attempt and not entry.answered[loan.start]

    def _issue(self, loan: Loan) -> int:
        ticket = self.tickets_issued
        self.tickets_issued += 1
        self.loans[ticket] = loan
        self.lent += loan.stop - loan.start
        return ticket
