"""What the next call is for: the opening, the test of smoothness, a local run, a neighbour or the model."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Vector
from .._common.errors import ComplexStepError
from .._derivatives.oracle import DerivativeMode
from .._problem.noise import Noise
from . import schedule
from .active_runs import ActiveRuns
from .explorer import Explorer
from .feasible_start import feasible_start
from .implied_bounds import with_implied_bounds
from .messages import HostLimits, PendingEvaluation, Proposal, Sample, Source
from .real_values import StepContext
from .smoothness import Smoothness, SmoothnessTest
from .transform import VariableTransform

# Before a run from a neighbour that is the best point, its own neighbours may take this many calls a float.
SAMPLES_PER_VARIABLE = 5
# While the model keeps finding better discrete values, a further run waits until they have stood this long.
RUN_PATIENCE = 3
# Once they have stood for this many trials, their neighbours take all but one in the second figure.
NEIGHBOUR_PATIENCE = 4
NEIGHBOUR_PERIOD = 3
# A rough objective may be smooth near its minimum, so it is tested again after this growth in trials.
RETEST_GROWTH = 3
# A known budget keeps this many trials for each one of the design.
TRIALS_PER_DESIGN_POINT = 3
# A model can be sure and wrong. So after these early trials the design gets one in so many of the model's,
# and more once a run has finished the best point.
EARLY_TRIALS = 25
DESIGN_PERIOD = 8
FINISHED_DESIGN_PERIOD = 3
# It gets every other one while this share of the trials tie for the best value.
PLATEAU_SHARE = 0.3
# A trial's complex step, in typical moves: too small to move its value, and above the rounding of an FFT.
TRIAL_STEP = 1e-9
# The model's Hessian takes 4n² predictions, and in more variables than this it is a guess.
MOST_HESSIAN_VARIABLES = 30
# One repeat understates the noise by more than this factor in one case of six.
REPEAT_UNDERSTATEMENT = 5.0

Choice = tuple[PendingEvaluation, Proposal]


class Allocation:
    """One decision."""

    def __init__(self, runs: ActiveRuns, explorer: Explorer, limits: HostLimits) -> None:
        self._runs, self._explorer, self._limits = runs, explorer, limits
        self._state, self._options = runs.state, runs.options
        self._has_opening = schedule.has_opening(runs.options, runs.state)

    def choose(self) -> Choice:
        if self._options.oracle == "complex" and not self._limits.can_step and self._state.best is not None:
            raise ComplexStepError(
                'oracle is "complex", but the objective is called with real values only; wrap it (Optuna), '
                'use minimize or complex_arguments (Nevergrad), or pass oracle="auto".'
            )
        if schedule.is_first_seed_spent(self._options, self._state):
            self._runs.leave_first_seed()
        choice = self._urgent_sample() or self._opening() or self._smoothness_test() or self._local_call()
        if choice is None:
            self._state.owed_trials = max(self._state.owed_trials - 1, 0)
        return choice or self._neighbour_in_turn() or self._exploration()

    def _urgent_sample(self) -> Choice | None:
        state, starts = self._state, self._state.starts
        if state.best is None and not state.asks:
            start, admits = state.centre, self._options.is_admitted
            if not admits(start):
                start = feasible_start(start, state.space, admits, state.rng())
            if self._options.admits is not None and not self._options.has_units and admits(start):
                state.space = with_implied_bounds(state.space, start, admits, state.rng())
            return self._sample_at(Source.USER, start)
        if starts.restorations:
            return self._sample_at(
                Source.RESTORATION, state.space.nearest(state.whole(starts.restorations.pop()))
            )
        if starts.warm_restarts:
            source, values = starts.warm_restarts.pop()
            return self._sample_at(source, state.space.nearest(state.whole(values)))
        return None

    def _opening(self) -> Choice | None:
        state, length, left = self._state, self._explorer.design_length, self._limits.calls_left
        if left is not None and left > 0:
            length = min(length, (state.trials + left) // TRIALS_PER_DESIGN_POINT)
        # Trials from before the search began count, unless they lie along one path.
        spread_out = int(np.sum(~state.table.is_visited)) + len(state.pending.evaluations)
        is_due = self._has_opening and max(state.asks, spread_out) < length and not state.runs_begun
        return self._explored(self._explorer.design_point()) if is_due else None

    def _smoothness_test(self) -> Choice | None:
        state = self._state
        if not self._has_opening or state.best is None or state.is_noisy:
            return None
        if state.test is None and self._is_test_due(state.best):
            state.variation, state.tested_trials = state.variation or state.table.variation, state.trials
            if (stated := self._options.stated_noise) is not None and stated.kind != "none":
                state.smoothness, state.noise, state.is_noisy = Smoothness.NOISY, stated, True
                return None
            state.test = SmoothnessTest.beside(
                state.best, state.whole(state.best.values), state.source, state.variation, state.rng()
            )
        while state.test is not None and (call := state.test.ask()) is not None:
            index, values = call
            if self._options.is_admitted(values):
                return PendingEvaluation(Source.TEST, None, index, values), Proposal(values, is_needed=True)
            state.take_test_result(index, None)
        return None

    def _is_test_due(self, best: Sample) -> bool:
        state = self._state
        if state.smoothness is Smoothness.UNKNOWN:
            # Beside a plateau a test would show nothing.
            return state.table.varies or bool(state.table.violations.any())
        is_late = state.trials >= RETEST_GROWTH * state.tested_trials
        return state.smoothness is Smoothness.ROUGH and is_late and not self._runs.by_number

    def _local_call(self) -> Choice | None:
        state, runs = self._state, self._runs
        may_start = schedule.may_start_run(self._options, state, self._limits)
        if may_start and (choice := self._start_at_best()):
            return choice
        first = next(iter(runs.by_number.values()), None)
        if first is not None and schedule.is_models_turn(self._options, state, first):
            return None
        choice = runs.next_call()
        while choice is None and may_start and self._start_elsewhere():
            choice = runs.next_call()
        return choice

    def _start_at_best(self) -> Choice | None:
        """Give a best point that came from no run one of its own. It may have to be sampled first."""
        state, runs, best = self._state, self._runs, self._state.best
        if best is None or state.best_run is not None or runs.is_protected:
            return None
        count = best.space.movable(best.values, discrete=False).size
        if not count or (state.has_run_failed and state.owed_trials and state.source is Source.EXPLORATION):
            return None
        if state.is_noisy and state.source is not Source.WARM_RESTART and self._explorer.has_model:
            return self._sample_incumbent(self._explorer.incumbent())
        if (
            state.runs_begun
            and state.source is Source.EXPLORATION
            and state.calls - state.improved_at < RUN_PATIENCE
        ):
            return None
        is_climbing = runs.trusts_single_calls and (state.source is Source.NEIGHBOUR or not self._has_opening)
        if (
            is_climbing
            and state.samples_in_a_row < SAMPLES_PER_VARIABLE * (count + 1)
            and (choice := self._neighbour())
        ):
            state.samples_in_a_row += 1
            return choice
        hessian = None
        if state.is_noisy and self._explorer.has_model and count <= MOST_HESSIAN_VARIABLES:
            noise, hessian = self._explorer.noise_and_hessian(best)
            if state.noise.kind == "real" and self._options.noise is None:
                state.noise = Noise(real=min(noise, REPEAT_UNDERSTATEMENT * state.noise.real))
        runs.begin(state.source, best, self._limits, goes_first=True, hessian=hessian)
        return None

    def _sample_incumbent(self, incumbent: Sample) -> Choice:
        """Under noise the best call is only the luckiest, so a run starts at the model's estimate."""
        self._runs.drop_all()
        self._state.best = self._state.best_run = None
        return self._sample_at(Source.WARM_RESTART, self._state.whole(incumbent.values))

    def _start_elsewhere(self) -> bool:
        """Begin a run from a point that is not the best, and return whether there was one."""
        state, runs, table = self._state, self._runs, self._state.table
        is_due = not state.owed_trials and state.smoothness is not Smoothness.ROUGH and table.added
        is_due = is_due and state.best_run is not None and not runs.by_number
        if runs.is_full or not runs.trusts_single_calls or not (is_due or state.starts.has_unfinished_run):
            return False
        if (candidate := state.starts.next_candidate(state.best)) is None:
            if (row := table.new_basin(state.space)) is None:
                state.owed_trials += 1 + state.space.size
                return False
            table.is_visited[row] = True
            values, (value, *constraints) = table.points[row].copy(), table.outputs[row].tolist()
            known = np.array([limit for limit in constraints if not np.isnan(limit)])
            candidate = Source.EXPLORATION, Sample(state.space.padded(values), value, known, state.space)
        if candidate[1].space.movable(candidate[1].values, discrete=False).size:
            runs.begin(*candidate, self._limits, goes_first=False)
        return True

    def _neighbour_in_turn(self) -> Choice | None:
        state = self._state
        is_settled = state.best_run not in self._runs.by_number and self._runs.trusts_single_calls
        is_due = state.best_run is not None or state.calls - state.improved_at >= NEIGHBOUR_PATIENCE
        is_turn = (is_due or state.source is Source.NEIGHBOUR) and state.asks % NEIGHBOUR_PERIOD
        return self._neighbour() if is_settled and is_turn else None

    def _neighbour(self) -> Choice | None:
        state = self._state

        def is_usable(values: Vector) -> bool:
            return self._options.is_admitted(values) and not state.table.holds(values, state.space)

        best, space = state.best, state.space
        if best is None or (values := state.starts.next_neighbour(best, space, is_usable, state.rng)) is None:
            return None
        # Floats follow an integer smoothly, but no choice foretells another.
        is_ordered = np.array_equal(values[space.unordered], state.whole(best.values)[space.unordered])
        is_adjusted = is_ordered and space.has_floats and state.runs_begun and self._explorer.has_model
        return self._sample_at(Source.NEIGHBOUR, self._explorer.adjusted(values) if is_adjusted else values)

    def _exploration(self) -> Choice:
        state, explorer = self._state, self._explorer
        is_finished = state.best_run is not None and not self._runs.by_number
        period = FINISHED_DESIGN_PERIOD if is_finished else DESIGN_PERIOD
        state.explorations += 1
        is_design_due = state.explorations > EARLY_TRIALS and state.explorations % period == 0
        is_on_plateau = state.table.ties > max(PLATEAU_SHARE * state.table.counts.size, 2)
        if not explorer.has_model or is_design_due or (is_on_plateau and state.explorations % 2):
            return self._explored(explorer.design_point())
        fitted_rows, values = state.fitted_rows, explorer.proposal(self._limits.calls_left)
        # What a new fit says of the runs holds until the next.
        is_news = state.fitted_rows != fitted_rows and not self._runs.trusts_single_calls
        is_news &= not schedule.leaves_all_to_run(self._options, state)
        if is_news and (estimate := self._runs.best_estimate()) is not None:
            incumbent = explorer.incumbent()
            if explorer.displaces(incumbent, estimate):
                return self._sample_incumbent(incumbent)
        return self._explored(values)

    def _explored(self, values: Vector) -> Choice:
        """With a complex step in a random direction, while the model has a use for its slope."""
        state = self._state
        evaluation, proposal = self._sample_at(Source.EXPLORATION, values)
        proposal = replace(proposal, is_random=True)
        is_wanted = self._has_opening and state.has_use_for_slopes and state.slope_trials > 0
        if not (
            is_wanted and state.best is not None and schedule.has_slopes(self._options, state, self._limits)
        ):
            return evaluation, proposal
        transform = VariableTransform.plain(state.space, proposal.values)
        if not transform.variables.size:
            return evaluation, proposal
        state.slope_trials -= 1
        step = TRIAL_STEP * state.rng().standard_normal(state.space.size) * state.space.typical_moves()
        evaluation.step, evaluation.is_stepped = np.where(state.space.step > 0, 0.0, step), True
        return evaluation, replace(
            proposal,
            stepped=transform.stepped_values(1j * step[transform.variables], proposal.values),
            lifted=state.mode is DerivativeMode.LIFTED,
            context=StepContext(state.best.value, state.best.value, 0.0),
        )

    def _sample_at(self, source: Source, values: Vector) -> Choice:
        values = self._options.projected(self._state.space, values)
        return PendingEvaluation(source, values=values), Proposal(values)
