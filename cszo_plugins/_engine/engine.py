"""The ask/tell state machine. `Optimizer` is its public face; adapters and the driver use it directly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._common.arrays import Outputs, Points, Vector
from .._common.errors import BadStartError, ComplexStepError, ComplexStepWarning
from .._common.frames import warn_at_caller
from .._common.saved import saved
from .._common.validation import generator
from .._contract.algorithm import Algorithm, Context, Estimate
from .._contract.residuals import Residuals, ResidualVector
from .._contract.result import Result
from .._contract.status import Status
from .._derivatives import Round
from .._derivatives.feasible_round import FeasibleRound
from .._derivatives.oracle import DerivativeMode, Oracle
from .._derivatives.seeds import seeds_of
from .._hessian import NOT_MEASURED, estimated_inverse
from .._lifting import lift
from .._problem.noise import Noise
from .._problem.settings import Settings
from .._verify import final_check_calls
from .history import History
from .ledger import Ledger, OpenRound
from .messages import COMPLEX_RESIDUALS, JUMPS_ADVICE, ORACLE_NOTES
from .run import Run
from .verdict import Verdict


@saved("state")
@dataclass(slots=True)
class State:
    """All the progress of a run but its random generator."""

    run: Run
    ledger: Ledger
    history: History
    width: int | None = None
    """Outputs per call, once a call has shown it."""
    residuals: Residuals = field(default_factory=Residuals)


class Engine:
    """Hands out points under tickets, books the answers, and never lets the calls exceed the budget."""

    started_real = False
    """Whether the first call returned a real type. Only a warning depends on it, so it is not saved."""

    def __init__(self, settings: Settings, algorithm: Algorithm, rng: Any = None) -> None:
        if not isinstance(algorithm, Algorithm):
            raise TypeError(
                f"algorithm is {algorithm!r}, but must be an instance of one of the library's algorithms; "
                "try Auto() or StronglyConvex(tau), from cszo_plugins."
            )
        if settings.budget_is_default and not settings.open_ended:
            settings = replace(settings, budget=algorithm._default_budget(settings))
        algorithm._validate(settings)
        if settings.measure_hessian and not algorithm._is_descent:
            raise ValueError(
                f"measure_hessian needs Auto(), but the algorithm is {type(algorithm).__name__}."
            )
        self.settings = settings
        self.algorithm = algorithm
        # A generator of our own: the caller's moves on, so that repeated runs differ, and is never kept.
        self.rng = np.random.default_rng(generator(rng).integers(2**63, size=2))
        oracle = Oracle(
            DerivativeMode.REAL if settings.oracle == "real" else DerivativeMode.PLAIN,
            noise=settings.noise or Noise(),
        )
        self.state = State(Run(oracle), Ledger(), History())
        self.state.run.begin(self._context())
        self._open_next()

    @property
    def done(self) -> bool:
        return self.state.run.verdict.status is not Status.RUNNING

    @property
    def verdict(self) -> Verdict:
        return self.state.run.verdict

    @property
    def calls(self) -> int:
        return self.state.ledger.answered

    @property
    def iterations(self) -> int:
        progress = self.state.run.progress
        return 0 if progress is None else progress.iterations

    def has_fresh_work(self) -> bool:
        """Whether `ask` would give a call that is not out already."""
        return not self.done and bool(self.state.ledger.wanted or self._has_spare_round())

    def ask(self, most: int = 1) -> tuple[int, Points]:
        """Return a ticket and up to `most` points of one round, as the rows of a fresh array."""
        if self.done:
            raise RuntimeError(
                f"ask() was called after the run ended ({self.state.run.status.name}); "
                "loop on `while not optimizer.done`, then read result()."
            )
        ledger = self.state.ledger
        if not ledger.wanted and self._has_spare_round():
            ledger.open(self._next_round(self._context()))
        ticket = ledger.lend(most) if ledger.wanted else ledger.repeat(new_ticket=self._can_afford_repeat())
        return ticket, self.points_of(ticket)

    def points_of(self, ticket: int) -> Points:
        """A fresh array, for a ticket whose round is open."""
        ledger = self.state.ledger
        loan = ledger.loans[ticket]
        round = ledger.rounds[loan.round_number].round
        points = round.points(loan.start, loan.stop)
        if self.algorithm._takes_seeds:
            # As a last entry, a seed goes wherever its point does: to a worker, a journal or a repeat.
            name, is_noisy = (loan.round_number, loan.attempt), self.state.run.oracle.noise.real > 0
            points = np.column_stack([points, seeds_of(round, name, loan.start, points, is_noisy=is_noisy)])
        return lift(points) if points.dtype.kind == "c" and self.lifts_points() else points

    def lifts_points(self) -> bool:
        return self.state.run.oracle.mode is DerivativeMode.LIFTED

    def is_out(self, ticket: int) -> bool:
        return ticket in self.state.ledger.loans

    def tell(self, ticket: int, outputs: Outputs, residuals: Sequence[ResidualVector | None] = ()) -> None:
        """Book the outputs of a ticket's first calls, and refund the rest. NaN marks a failed call."""
        state = self.state
        if outputs.shape[1] != state.width:
            outputs = self._fit_width(outputs)
        complete = state.ledger.settle(ticket, outputs, self.spare_calls(), residuals)
        if complete is not None:
            self._receive(complete)

    def note_residuals(self, form: Residuals) -> None:
        """Take what a ticket's answers showed. A complex step cannot pass through complex residuals."""
        state, run, earlier = self.state, self.state.run, self.state.residuals
        is_news = form.has_two_parts and not earlier.has_two_parts
        if is_news and (self.settings.oracle == "complex" or not self.algorithm._fixed_objective):
            raise ComplexStepError(COMPLEX_RESIDUALS)
        state.residuals = form
        if is_news and earlier.length is None:
            run.oracle.switch_to(DerivativeMode.REAL)
        elif is_news:
            form.known = [(x, np.append(vector, np.zeros(vector.size))) for x, vector in form.known]
            state.ledger.abandon_rounds()
            run._change_mode(DerivativeMode.REAL, None, self._context())
            self._open_next()

    def refuse(self, ticket: int, calls: int, reason: str) -> None:
        """Book a ticket's first calls, which showed that the objective cannot take such points."""
        if not self.algorithm._fixed_objective:
            raise ComplexStepError(
                f"{reason} {type(self.algorithm).__name__} cannot compare calls and needs complex results; "
                "cszo_plugins.check(f, x) shows where the objective loses them."
            )
        run, ledger = self.state.run, self.state.ledger
        current = ledger.loans[ticket].round_number in ledger.rounds
        if current:
            ledger.abandon_rounds()
        ledger.settle(ticket, np.zeros((calls, 1), dtype=np.complex128), 0)
        if current:
            run.refuse_mode(reason, self._context())
            self._open_next()
            self._speak()

    def cancel(self, ticket: int) -> None:
        """Refund a ticket whose calls were never made."""
        self.state.ledger.take_back(ticket)

    def lose(self, ticket: int) -> None:
        """Charge for a ticket's call, whose answer never came, and want it again if the budget allows."""
        ledger = self.state.ledger
        ledger.take_back(ticket)
        ledger.answered += 1
        if self.spare_calls() < 0:
            ledger.abandon_rounds()
            self._open_next()

    def charge(self, calls: int) -> None:
        """Count calls that were made without a ticket. There must be that many `spare_calls`."""
        self.state.ledger.answered += calls

    def trusts_complex(self) -> bool:
        """Whether complex points have passed a check, so that one odd answer does not condemn them."""
        return self.state.run.oracle.proven

    def may_take_differences(self) -> bool:
        """Whether they could serve in place of complex steps, should those be dear."""
        return self.state.run.may_take_differences(self._context())

    def take_differences(self) -> None:
        """Set complex steps aside for what they cost, until differences can go no further."""
        self.state.ledger.abandon_rounds()
        with np.errstate(all="ignore"):
            self.state.run.take_differences(self._context())
            self._open_next()

    def note_complaint(self, complaint: str) -> None:
        """Remember where the objective dropped an imaginary part, in case that turns out to matter."""
        self.state.run.complaint = complaint

    def start_value(self) -> float:
        """The objective at the start, or 0 until that has been checked."""
        return self.state.run.start_value

    def warn(self, notice: str) -> None:
        warn_at_caller(notice, ComplexStepWarning)

    def stop(self) -> None:
        """End early. One more call may be asked for, to value the answer."""
        if not self.done and self.state.run.closing is None:
            self.state.ledger.abandon_rounds()
            self.state.run.close(Status.STOPPED, self._context())
            self._open_next()

    def reopen(self) -> None:
        """Go on after an end that was due to a limit, under the present settings."""
        if self.state.run.can_reopen():
            self.state.run.reopen(self._context())
            self._open_next()

    def repeat_start_check(self) -> None:
        """The budget has grown. A run must not go far on slopes and a noise level that were never checked."""
        if self.state.run.repeat_start_check(self._context()):
            self.state.ledger.abandon_rounds()
            self._open_next()

    def estimate(self) -> Estimate:
        """The part of `result` that is cheap enough to read at every step."""
        return self.state.run.estimate(self._context())

    def possible_answers(self) -> list[Vector]:
        run = self.state.run
        sites = (run.site, run.best, run.check.site if run.check else None, self.estimate())
        return [site.x for site in sites if site is not None]

    def result(self) -> Result:
        run = self.state.run
        estimate = self.estimate()
        fun = math.nan if estimate.outputs is None else float(estimate.outputs[0])
        extras: dict[str, Any] = {
            name: np.copy(v) if isinstance(v, np.ndarray) else v for name, v in estimate.extras.items()
        }
        residuals = self.state.residuals.at(estimate.x)
        advice = JUMPS_ADVICE if self.done and run.oracle.has_jumps else ""
        if not self.settings.measure_hessian:
            extras["hess_inv"] = estimated_inverse(run.local_model(self.algorithm))
        elif self.done:
            # The model's estimate must not pass for a measurement.
            extras.setdefault("hess_inv", np.full((self.settings.n,) * 2, np.nan))
            advice = advice if run.status.success else f"{advice} {NOT_MEASURED} without a success.".lstrip()
        reason = run.choice.reason(run.oracle, self.settings.oracle)
        notes = advice, ORACLE_NOTES.get(reason, ""), self.algorithm._caveat * self.done
        return Result(
            x=estimate.x.copy(),
            fun=fun,
            success=run.status.success,
            status=run.status,
            message=run.verdict.message(" ".join(filter(None, notes))),
            nfev=self.calls,
            nit=self.iterations,
            oracle=run.oracle.name,
            oracle_reason=reason,
            noise=run.oracle.noise,
            fun_error=run.oracle.noise.real if estimate.fun_error is None else estimate.fun_error,
            history=self.state.history.ending_with(self.calls, fun),
            maxcv=0.0 if estimate.outputs is None else self.settings.violation(estimate.outputs),
            residuals=None if residuals is None else residuals.copy(),
            **extras,
        )

    def _context(self) -> Context:
        state = self.state
        return Context(
            self.settings, self.algorithm, state.run.oracle, self.rng, self._calls_left(), state.residuals
        )

    def _calls_left(self) -> int:
        return self.settings.budget - self.state.ledger.committed

    def spare_calls(self) -> int:
        return self._calls_left() - self.state.run.reserve(self.algorithm)

    def _can_afford_repeat(self) -> bool:
        """A repeat is a call like any other, but must not use up those that the final check needs."""
        run = self.state.run
        return self.spare_calls() > final_check_calls(run.oracle) + run.oracle.calls_per_slope

    def _has_spare_round(self) -> bool:
        run = self.state.run
        return self.spare_calls() >= run.oracle.calls_per_slope and run.has_spare_round(self._context())

    def _fit_width(self, outputs: Outputs) -> Outputs:
        state = self.state
        if not np.isfinite(outputs[:, 0]).any():
            return np.full((len(outputs), state.width or 1), np.nan, dtype=np.complex128)
        count = outputs.shape[1] - 1
        if state.width is not None:
            raise ValueError(
                f"This call came with {count} constraint values, but earlier ones with {state.width - 1}; "
                "give the same constraints, in the same order, with every call."
            )
        self.settings.constraint_limits(count)
        if count:
            self.algorithm._accept_constraints()
        state.width = outputs.shape[1]
        return outputs

    def _receive(self, complete: OpenRound) -> None:
        state, run, known = self.state, self.state.run, len(self.state.residuals.known)
        assert complete.outputs is not None
        round, outputs, residuals = complete.round, complete.outputs, complete.residuals
        if isinstance(round, FeasibleRound):
            outputs, residuals = round.combine(outputs), round.combine_residuals(residuals)
            round = round.wanted
        if self.settings.residuals:
            state.residuals.open(round, residuals)
        # Overflow and NaN are everyday answers, which each part tests for where they matter.
        with np.errstate(all="ignore"):
            if not run.receive(round, outputs, self._context()):
                state.ledger.abandon_rounds()
            if self.settings.residuals:
                state.residuals.close(self.possible_answers, known)
            if run.progress is not None and run.progress.iterations >= state.history.due:
                state.history.record(run.progress.iterations, self.calls, run.progress.value())
            self._open_next()
        if run.notice or self.done:
            self._speak()

    def _next_round(self, context: Context) -> Round:
        round, kept = self.state.run.next_round(context), self.settings.kept
        return round if kept is None else FeasibleRound.around(round, kept)

    def _open_next(self) -> None:
        run, ledger = self.state.run, self.state.ledger
        while not ledger.rounds and run.status is Status.RUNNING:
            context = self._context()
            round = self._next_round(context)
            if round.size <= self.spare_calls():
                ledger.open(round)
            else:
                run.close(Status.BUDGET_SPENT, context)

    def _speak(self) -> None:
        """Warn or raise, last of all, so that the state is whole whatever the caller does about it."""
        run = self.state.run
        if run.notice:
            notice, run.notice = run.notice, ""
            self.warn(notice)
        if run.status is Status.NOT_COMPLEX_SAFE:
            raise ComplexStepError(run.verdict.message())
        if run.status is Status.BAD_START:
            raise BadStartError(
                "The objective or a constraint is not finite and real (it is NaN, inf or complex) at the "
                f"start, x0 = {self.settings.x0}, but must be; start where it is defined."
            )
