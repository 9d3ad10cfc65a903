"""The local runs under way: starting them, ordering them and ending them."""

import math
from dataclasses import dataclass, field

from .._common.errors import ComplexStepError
from .._derivatives.oracle import DerivativeMode
from . import engine_state
from .constraint_ranges import restoration_points
from .feasible_map import FeasibleSetMap
from .local_run import LocalRun, LocalRunState
from .messages import Outcome, PendingEvaluation, Proposal, Sample, Source
from .options import Options
from .state import SearchState
from .transform import VariableTransform

# A run that has displaced another is left alone for this many iterations, or a stream of good
# points from outside would keep every run from taking a step.
PROTECTED_ITERATIONS = 2
# Runs in a row that go on from where the last was cut short, without finding a better point.
MOST_IDLE_WARM_RESTARTS = 2
# Under noise, calls per continuous parameter that a discrete setting gets before the next is tried.
SCREENING_CALLS = 15
# Runs beyond this many are dropped, the least urgent first.
MOST_RUNS = 64


@dataclass(frozen=True)
class HostLimits:
    """What the host can do for the call that it asks for."""

    can_step: bool
    calls_left: int | None


@dataclass
class ActiveRuns:
    options: Options
    state: SearchState
    by_number: dict[int, LocalRun] = field(default_factory=dict)
    """By number, the most urgent first."""

    @property
    def trusts_single_calls(self) -> bool:
        """Whether a single call shows how good its point is, so that the best call is the best estimate."""
        return self.options.is_auto and not self.state.is_noisy

    @property
    def is_full(self) -> bool:
        return len(self.by_number) >= MOST_RUNS

    @property
    def first(self) -> LocalRunState | None:
        return next((run.state for run in self.by_number.values()), None)

    @property
    def is_protected(self) -> bool:
        run_state = self.first
        return (
            run_state is not None and run_state.has_preempted and run_state.iterations < PROTECTED_ITERATIONS
        )

    @property
    def has_best_converged(self) -> bool:
        """Whether the best point's run has ended, or has only its final check left."""
        if self.state.best_run is None:
            return False
        run = self.by_number.get(self.state.best_run)
        return run is None or engine_state.has_proposed_end(run.engine)

    def of(self, evaluation: PendingEvaluation) -> LocalRun | None:
        return None if evaluation.run is None else self.by_number.get(evaluation.run)

    def begin(self, source: Source, start: Sample, limits: HostLimits, *, goes_first: bool) -> None:
        state = self.state
        run_state = self._initial_state(source, start, limits)
        run_state.has_preempted = goes_first and bool(self.by_number)
        engine = run_state.engine(self.options, int(state.rng().integers(2**63)))
        run = LocalRun(run_state, engine, self.options)
        run.inherit(state.mode, state.noise, is_checked=state.is_mode_checked)
        number = state.runs_begun = state.runs_begun + 1
        if self.is_full:
            self.by_number.popitem()
        self.by_number[number] = run
        if goes_first:
            state.best_run = number
            self._promote(number)
        state.explorer.note_start(start)
        state.samples_in_a_row = 0
        run.reuse_start()
        self._review(number, run)

    def next_call(self) -> tuple[PendingEvaluation, Proposal] | None:
        for number, run in list(self.by_number.items()):
            # Under noise a second run would only take calls from the first.
            while number in self.by_number and (run.engine.has_fresh_work() or not self.trusts_single_calls):
                ticket, proposal = run.ask()
                if proposal is not None:
                    is_stepped = proposal.stepped is not None
                    return PendingEvaluation(
                        Source.RESTART, number, ticket, proposal.values, is_stepped
                    ), proposal
                run.tell(ticket, Outcome(run.state.base, math.nan), None)
                self._review(number, run)
        return None

    def tell(self, evaluation: PendingEvaluation, outcome: Outcome, sample: Sample | None) -> None:
        assert evaluation.run is not None
        run = self.of(evaluation)
        if (
            sample is not None
            and self.trusts_single_calls
            and self.state.update_best(sample, evaluation.run)
            and run
        ):
            self._promote(evaluation.run)
        if run is None:
            return
        if outcome.is_guess and (evaluation.is_stepped or run.state.start.constraints.size):
            outcome = Outcome(outcome.values, math.nan)
        try:
            if run.is_answered_by(evaluation, outcome):
                run.tell(evaluation.ticket, outcome, sample)
            else:
                run.state.is_interrupted = True
                run.state.latest = sample or run.state.latest
        finally:
            self._review(evaluation.run, run)

    def release(self, evaluation: PendingEvaluation) -> None:
        run = self.of(evaluation)
        if run is not None and run.engine.is_out(evaluation.ticket):
            run.engine.cancel(evaluation.ticket)

    def review_all(self) -> None:
        """After a warm start, which may have ended a run."""
        for number, run in list(self.by_number.items()):
            if number in self.by_number:
                self._review(number, run)

    def move_best_run(self, sample: Sample) -> bool:
        """Have the best run go on from a later point of its own, and return whether it could."""
        number = self.state.best_run
        run = None if number is None else self.by_number.get(number)
        if number is None or run is None or not run.move_to(sample):
            return False
        self.state.update_best(sample, number)
        self._review(number, run)
        return True

    def _initial_state(self, source: Source, start: Sample, limits: HostLimits) -> LocalRunState:
        state, options, space = self.state, self.options, start.space
        if options.oracle == "complex" and not limits.can_step:
            raise ComplexStepError(
                'oracle is "complex", but the objective is called with real values only; wrap it (Optuna), '
                'use minimize or complex_arguments (Nevergrad), or pass oracle="auto".'
            )
        if options.has_units:
            transform = VariableTransform.plain(space, start.values)
        else:
            transform = VariableTransform.fitted(space, start.values, is_users=source is Source.USER)
        base = state.whole(start.values)
        feasible_map = (
            FeasibleSetMap.around(transform, base, options.is_admitted) if state.needs_feasible_map else None
        )
        can_step = limits.can_step and state.mode is not DerivativeMode.REAL and feasible_map is None
        # Points that the host rejects cost the engine calls, but not the host.
        is_open_ended = limits.calls_left is None or limits.calls_left <= 0 or options.admits is not None
        is_mixed = space.movable(start.values, discrete=True).size > 0
        clipped = int(state.constraint_ranges.clipped.sum())
        is_relaxed = clipped > 0 and self.trusts_single_calls and source is not Source.RELAXED_END
        return LocalRunState(
            source=source,
            start=start,
            base=base,
            transform=transform,
            feasible_map=feasible_map,
            budget=None if is_open_ended else (limits.calls_left or 0) + 1,
            oracle=options.oracle if can_step else "real",
            shifts=state.constraint_ranges.shifts(start.constraints, is_relaxed=is_relaxed),
            clipped=clipped,
            is_relaxed=is_relaxed,
            best=start,
            latest=start,
            is_screening=is_mixed and space.setting(start.values) not in state.explorer.optimised,
        )

    def _promote(self, number: int) -> None:
        if next(iter(self.by_number)) != number:
            self.by_number = {number: self.by_number[number]} | self.by_number

    def _review(self, number: int, run: LocalRun) -> None:
        """Pass on what a run has learnt about the objective, and end it if it is over."""
        state, run_state = self.state, run.state
        if number == state.best_run:
            state.noise, state.is_noisy = run.noise, run.is_noisy
        if run.needs_new_feasible_map():
            state.needs_feasible_map = run_state.is_interrupted = True
        if run_state.shifts.size and (
            state.constraint_ranges.clipped.sum() != run_state.clipped
            or (run_state.is_relaxed and state.is_noisy)
        ):
            run_state.is_interrupted = True
        if run_state.oracle != "real" and run.mode > state.mode:
            state.mode, state.is_mode_checked = run.mode, False
            # The others would each find the same, and each warn of it.
            for other_number, other in list(self.by_number.items()):
                if other.mode < state.mode:
                    other.state.is_interrupted = True
                    self._end(other_number, other)
        state.is_mode_checked |= run.mode is state.mode and run.engine.trusts_complex()
        if self.trusts_single_calls:
            is_spent = state.best is not None and run.is_dominated(state.best)
        else:
            calls = run.engine.calls - run_state.checking_calls
            allowance = SCREENING_CALLS * (run_state.transform.variables.size + 1)
            is_spent = run_state.is_screening and calls >= allowance
            is_spent |= (
                number != state.best_run and state.best is not None and run.has_ended_above(state.best)
            )
        if is_spent or run.is_done or run_state.is_interrupted:
            self._end(number, run)

    def _end(self, number: int, run: LocalRun) -> None:
        state, run_state = self.state, run.state
        del self.by_number[number]
        estimate, has_improved = run.estimate(), run_state.best.beats(run_state.start)
        if number == state.best_run or run_state.source is Source.NEIGHBOUR:
            state.explorer.note_end(estimate, is_new_best=number == state.best_run and has_improved)
        if not self.trusts_single_calls:
            if number == state.best_run:
                state.best = None
            if state.update_best(estimate, number):
                state.is_best_unfinished = not run.is_done
            return
        if estimate.violation and run.is_done and state.best is not None:
            if run_state.is_relaxed:
                state.explorer.warm_restarts.append((Source.RELAXED_END, estimate.values))
                return
            if not run.has_stalled or run_state.source is Source.RELAXED_END:
                state.explorer.restorations = restoration_points(run_state.start, estimate, state.best)
                return
        if number == state.best_run:
            state.idle_warm_restarts = 0 if has_improved else state.idle_warm_restarts + 1
            is_unfinished = (
                run_state.is_interrupted or run.has_space_changed() or (run.has_stalled and has_improved)
            )
            if is_unfinished and state.idle_warm_restarts <= MOST_IDLE_WARM_RESTARTS:
                # A constraint that is set only in some places can be followed only from one of them.
                has_new_constraint = run_state.latest.constraints.size > run_state.best.constraints.size
                state.explorer.warm_restarts.append(
                    (Source.WARM_RESTART, (run_state.latest if has_new_constraint else run_state.best).values)
                )
