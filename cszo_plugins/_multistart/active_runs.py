"""The local runs under way: starting them, ordering them and ending them."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .._common.arrays import TINY, Matrix
from .._derivatives.oracle import DerivativeMode
from .._derivatives.rounding import rounding_error
from . import engine_state, schedule
from .constraint_ranges import restoration_points
from .feasible_map import FeasibleSetMap
from .feasible_start import interior_point
from .local_run import LocalRun, LocalRunState
from .messages import HostLimits, Outcome, PendingEvaluation, Proposal, Sample, Source
from .options import Options
from .smoothness import Smoothness
from .state import SearchState
from .surrogate.table import MOST_ROWS
from .transform import VariableTransform

# A run that has displaced another is left alone for this many iterations, or a stream of good
# points from outside would keep every run from taking a step.
PROTECTED_ITERATIONS = 2
# Runs in a row that go on from where the last was cut short, without finding a better point.
MOST_IDLE_WARM_RESTARTS = 2
# Runs beyond this many are dropped, the least urgent first.
MOST_RUNS = 64
# After a run the model gets half as many trials, up to this many. After one that failed it gets as many.
MOST_OWED_TRIALS = 12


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

    @property
    def is_warming_up(self) -> bool:
        return any(run.engine.calls < run.state.warm_up_calls for run in self.by_number.values())

    def best_estimate(self) -> Sample | None:
        """Of the runs under way and the one that ended best, where single calls are not trusted."""
        state, estimates = self.state, [run.estimate() for run in self.by_number.values()]
        is_from_run = state.best_run is not None or state.source is Source.WARM_RESTART
        if state.best is not None and is_from_run and state.best_run not in self.by_number:
            estimates.append(state.best)
        # One from before the noise was known is a single call.
        estimates = [replace(sample, error=sample.error or state.noise.real) for sample in estimates]
        return min(estimates, key=lambda sample: sample.rank, default=None)

    def take_sample(self, source: Source, sample: Sample) -> None:
        """Take in a call that belongs to no run."""
        state = self.state
        if source is Source.RESTORATION:
            # It finishes a run, and needs no other.
            state.update_best(sample, 0)
            if not sample.violation:
                state.starts.restorations.clear()
            return
        # Under noise only a user's point or an earlier run's, by a clear lead, displaces an estimate.
        may_lead = self.trusts_single_calls or state.best is None
        may_lead = may_lead or (
            source in (Source.USER, Source.WARM_RESTART) and sample.beats(self.best_estimate())
        )
        if may_lead and state.update_best(sample, state.best_run if source is Source.TEST else None):
            state.source = Source.EXPLORATION if source is Source.TEST else source
            if source is Source.USER and state.smoothness is Smoothness.ROUGH:
                state.smoothness = Smoothness.UNKNOWN
        if source in (Source.WARM_RESTART, Source.RELAXED_END, Source.NEIGHBOUR):
            state.starts.add_candidate(source, sample)

    def drop_all(self) -> None:
        self.by_number.clear()

    def leave_first_seed(self) -> None:
        """Have the best run go on alone, on fresh seeds, which any noise calls for."""
        if (number := self.state.best_run) is not None and (run := self.by_number.get(number)) is not None:
            self.by_number = {number: run}
            engine_state.expect_noise(run.engine, max(rounding_error(run.state.best.value), TINY))
            self._review(number, run)

    def of(self, evaluation: PendingEvaluation) -> LocalRun | None:
        return None if evaluation.run is None else self.by_number.get(evaluation.run)

    def begin(
        self,
        source: Source,
        start: Sample,
        limits: HostLimits,
        *,
        goes_first: bool,
        hessian: Matrix | None = None,
    ) -> None:
        """The `hessian` is the model's, under noise."""
        state = self.state
        if goes_first and source is Source.EXPLORATION:
            # The model has outpaced them, as it may while they wait for parallel calls.
            self.drop_all()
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
        state.starts.note_start(start)
        state.samples_in_a_row = 0
        is_plain = (
            run_state.feasible_map is None and not start.constraints.size and not self.options.has_units
        )
        if hessian is not None and is_plain and run.mode is DerivativeMode.REAL:
            run.take_model(hessian)
        else:
            run.reuse_start()
        if hessian is not None and run.mode is DerivativeMode.REAL and not schedule.is_noise_faint(state):
            run_state.warm_up_calls = MOST_ROWS
        self._review(number, run)

    def next_call(self) -> tuple[PendingEvaluation, Proposal] | None:
        for number, run in list(self.by_number.items()):
            # Where there is no model to give a spare worker to, it repeats a call that is out.
            while number in self.by_number and (run.engine.has_fresh_work() or not self.options.is_auto):
                if (choice := self._call_of(number, run)) is not None:
                    return choice
        return None

    def call_in_round(self, number: int) -> tuple[PendingEvaluation, Proposal] | None:
        run = self.by_number.get(number)
        return self._call_of(number, run) if run is not None and run.engine.has_fresh_work() else None

    def _call_of(self, number: int, run: LocalRun) -> tuple[PendingEvaluation, Proposal] | None:
        """None if the host would reject the call, which then counts as failed."""
        ticket, proposal = run.ask()
        if proposal is None:
            run.tell(ticket, Outcome(run.state.base, math.nan), None)
            self._review(number, run)
            return None
        evaluation = PendingEvaluation(Source.EXPLORATION, number, ticket, proposal.values)
        if (stepped := proposal.stepped) is not None:
            units = np.where(self.state.space.log[: stepped.size], stepped.real, 1.0)
            evaluation.is_stepped, evaluation.step = True, stepped.imag / units
        return evaluation, proposal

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
        if options.has_units:
            transform = VariableTransform.plain(space, start.values)
        else:
            transform = VariableTransform.fitted(space, start.values, source)
        base = state.whole(start.values)
        feasible_map = (
            FeasibleSetMap.around(transform, base, options.is_admitted) if state.needs_feasible_map else None
        )
        can_step = limits.can_step and state.mode is not DerivativeMode.REAL and feasible_map is None
        can_step &= state.smoothness is not Smoothness.ROUGH or options.oracle == "complex"
        # Points that the host rejects cost the engine calls, but not the host.
        is_open_ended = limits.calls_left is None or limits.calls_left <= 0 or options.admits is not None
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
        )

    def _promote(self, number: int) -> None:
        if next(iter(self.by_number)) != number:
            self.by_number = {number: self.by_number[number]} | self.by_number

    def _review(self, number: int, run: LocalRun) -> None:
        """Pass on what a run has learnt about the objective, and end it if it is over."""
        state, run_state = self.state, run.state
        # What a run takes for noise in a rough objective does not make its calls any less true.
        if number == state.best_run and (self.options.is_seeded or state.smoothness is not Smoothness.ROUGH):
            state.noise = (
                run.noise if run.is_noisy or state.smoothness is not Smoothness.NOISY else state.noise
            )
            state.is_noisy = run.is_noisy or state.smoothness is Smoothness.NOISY
        if run.needs_new_feasible_map():
            if self._leave_boundary(number, run_state):
                return
            state.needs_feasible_map = run_state.is_interrupted = True
            if number != state.best_run and state.best_run not in self.by_number:
                state.best_run = None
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
        is_spent = self.trusts_single_calls and state.best is not None and run.is_dominated(state.best)
        # Without complex steps after all, a run under noise must wait for its turn again.
        is_spent |= (
            run_state.oracle != "real"
            and run.mode is DerivativeMode.REAL
            and state.smoothness is Smoothness.NOISY
        )
        if is_spent or run.is_done or run_state.is_interrupted:
            self._end(number, run)

    def _leave_boundary(self, number: int, run_state: LocalRunState) -> bool:
        """A map is stationary on the boundary, so a run blocked at its start tries from inside first."""
        state = self.state
        if run_state.iterations or state.needs_feasible_map or run_state.source is Source.WARM_RESTART:
            return False
        inside = interior_point(run_state.base, state.space, self.options.is_admitted, state.rng())
        if inside is not None:
            del self.by_number[number]
            state.starts.warm_restarts.append((Source.WARM_RESTART, inside))
        return inside is not None

    def _end(self, number: int, run: LocalRun) -> None:
        state, run_state = self.state, run.state
        del self.by_number[number]
        estimate, has_improved = run.estimate(), run_state.best.beats(run_state.start)
        state.owed_trials = (
            run.engine.calls if run.has_stalled else min(run.engine.calls // 2, MOST_OWED_TRIALS)
        )
        if number == state.best_run:
            state.has_run_failed = run.has_stalled
            if has_improved:
                state.starts.note_new_minimum()
        if not self.trusts_single_calls:
            if number == state.best_run:
                state.best = None
            if state.update_best(estimate, number) and not run.is_done:
                state.best_run, state.source = None, Source.EXPLORATION
            return
        if estimate.violation and run.is_done and state.best is not None:
            if run_state.is_relaxed:
                state.starts.warm_restarts.append((Source.RELAXED_END, estimate.values))
                return
            if not run.has_stalled or run_state.source is Source.RELAXED_END:
                state.starts.restorations = restoration_points(run_state.start, estimate, state.best)
                return
        if number == state.best_run:
            state.idle_warm_restarts = 0 if has_improved else state.idle_warm_restarts + 1
            is_unfinished = (
                run_state.is_interrupted
                or run.has_space_changed()
                or (run.has_stalled and has_improved and not schedule.has_opening(self.options, state))
            )
            if is_unfinished and state.idle_warm_restarts <= MOST_IDLE_WARM_RESTARTS:
                # A constraint that is set only in some places can be followed only from one of them.
                has_new_constraint = run_state.latest.constraints.size > run_state.best.constraints.size
                state.starts.warm_restarts.append(
                    (Source.WARM_RESTART, (run_state.latest if has_new_constraint else run_state.best).values)
                )
