"""Whether a local run or a single sample gets the next call, and which point is the best."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._common.arrays import Vector
from .._evaluation.answers import blames_complex_point
from .._problem.noise import Noise
from .active_runs import ActiveRuns, HostLimits
from .explorer import Explorer
from .feasible_start import feasible_start
from .messages import Outcome, PendingEvaluation, Proposal, Sample, Source, sample_of
from .options import Options
from .pooling import Call, apparent_noise, best_point, noise_of_repeats, pooled, unbiased_samples
from .snapshots import restored_search, search_snapshot
from .space import Space
from .state import SearchState

# Before a run from a new best point, its neighbours may take this many calls per continuous parameter.
SAMPLES_PER_VARIABLE = 5
# A run on a plateau gets one call in this many. It may yet be on a staircase, which it can go down.
PLATEAU_PERIOD = 3

Choice = tuple[PendingEvaluation, Proposal]


class Search:
    """Proposes a call whenever it is asked, and learns from any call that it is told of.

    Given the same asks and tells in the same order, it makes the same proposals.
    """

    def __init__(self, options: Options, space: Space, start: Vector, seed: int) -> None:
        self._runs = ActiveRuns(options, SearchState(seed, space, Explorer(start)))

    @property
    def state(self) -> SearchState:
        return self._runs.state

    def ask(self, key: int, *, can_step: bool, calls_left: int | None = None) -> Proposal:
        """Propose a call, which is a complex step only if the host `can_step`."""
        for evaluation in self.state.pending.expire():
            self._runs.release(evaluation)
        evaluation, proposal = self._choose(HostLimits(can_step, calls_left))
        self.state.pending.add(key, evaluation)
        self.state.asks += 1
        return proposal

    def ask_for_user(self) -> Proposal:
        """Propose values for the parameters that a user's own point leaves open."""
        self.state.asks += 1
        return Proposal(self._defaults())

    def proposed(self, key: int) -> Proposal:
        """The real values of a call that is out."""
        evaluation = self.state.pending.evaluations.get(key)
        return Proposal(self._defaults() if evaluation is None else evaluation.values)

    def cancel(self, key: int) -> None:
        """Forget a call that will not be made."""
        if (evaluation := self.state.pending.evaluations.pop(key, None)) is not None:
            self._runs.release(evaluation)

    def blames_step(self, key: int, error: Exception | None) -> bool:
        """Whether a stepped call's error, or without one its NaN, may be the fault of its complex values."""
        run = self._runs.of(self.state.pending.evaluations.get(key, PendingEvaluation()))
        if run is None or not run.engine.trusts_complex():
            return True
        return error is not None and blames_complex_point(error, run.engine)

    def tell(self, key: int | None, outcome: Outcome) -> None:
        state = self.state
        evaluation = state.pending.close(key) or PendingEvaluation(outcome.source)
        sample = sample_of(outcome, state.space, state.noise.real)
        state.explorer.note_call(outcome.values, state.space)
        if sample is not None:
            state.constraint_ranges.note(sample.constraints)
        if evaluation.run is not None:
            self._runs.tell(evaluation, outcome, sample)
        elif sample is not None:
            self._take_sample(evaluation.source, sample)

    def start_over(self, outcomes: Iterable[Outcome]) -> None:
        """Forget every point, but not the oracle, and go on from the best of these calls."""
        old = self.state
        state = SearchState(
            old.seed, old.space, Explorer(np.empty(0)), mode=old.mode, asks=old.asks, draws=old.draws
        )
        self._runs = ActiveRuns(self._runs.options, state)
        ranked = [(sample.rank, call) for call in outcomes if (sample := sample_of(call, old.space, 0.0))]
        if ranked:
            self.tell(None, min(ranked, key=lambda entry: entry[0])[1])

    def recommend(self, calls: Sequence[Call]) -> Sample | None:
        """The best call or, under noise and for the paper's algorithms, the best estimate.

        Under noise its value is averaged over those of the latest `calls` that are near it.
        """
        best, noise = self._best_estimate(), self.state.noise
        # Other kinds of noise, and the paper's algorithms, make steps so wide that real parts are biased.
        if best is None or noise.kind != "real" or not self._runs.options.is_auto:
            return best
        # Until a run has started at the best point, the kind of noise is only a guess.
        return best if self.state.best_run is None else pooled(best, calls, self.state.space, noise.real)

    def snapshot(self) -> dict[str, Any]:
        return search_snapshot(self._runs)

    def restore(self, document: dict[str, Any]) -> bool:
        """Load a snapshot of any revision, and return whether the search goes on bit for bit."""
        self._runs, is_exact = restored_search(document, self._runs.options)
        return is_exact

    def skip_ahead(self, outcomes: Sequence[Outcome]) -> None:
        """Go on from the best of the calls that followed a snapshot, where they cannot be replayed.

        They lie along the paths of runs, so unlike a user's points the others are not worth starting from.
        """
        state, runs = self.state, self._runs
        samples = [sample for call in outcomes if (sample := sample_of(call, state.space, 0.0))]
        for sample in samples:
            state.explorer.note_call(sample.values, state.space)
            state.constraint_ranges.note(sample.constraints)
        # An average of iterates is a better answer than any one of them, and a new run would discard it.
        if not samples or (runs.by_number and not runs.options.is_auto):
            return
        # Under these kinds of noise a run's steps are small, or are recorded with its estimate.
        are_values_sound = state.noise.kind == "real" or state.noise.imaginary > 0
        if not state.is_noisy:
            state.noise = runs.options.stated_noise or Noise(real=apparent_noise(outcomes, state.space))
            state.is_noisy = state.noise.kind != "none"
        noise, earlier = state.noise.real, self._best_estimate()
        if noise and not are_values_sound:
            if not (samples := unbiased_samples(outcomes, state.space, noise)):
                return
            # Noise may vary with x, and have grown since it was measured.
            noise = max(noise, noise_of_repeats(samples))
            earlier = earlier and replace(earlier, error=earlier.error * noise / state.noise.real)
        best = best_point(samples, noise)
        if earlier is not None and runs.has_best_converged:
            # Later calls are then restarts, and a smaller error alone does not make one of them better.
            earlier = replace(earlier, error=0.0)
        if best.beats(earlier) and not runs.move_best_run(best):
            # The earlier best may be a single noisy call, whose rank says little.
            state.best = None
            sources = [call.source for call in outcomes if np.array_equal(call.values, best.values, True)]
            self._take_sample(max(sources), best)

    def _best_estimate(self) -> Sample | None:
        state, by_number = self.state, self._runs.by_number
        if self._runs.trusts_single_calls:
            return state.best
        estimates = [run.estimate() for run in by_number.values()]
        if state.best is not None and state.best_run not in by_number:
            estimates.append(state.best)
        # One from before the noise was known is a single call.
        estimates = [replace(sample, error=sample.error or state.noise.real) for sample in estimates]
        return min(estimates, key=lambda sample: sample.rank, default=None)

    def _choose(self, limits: HostLimits) -> Choice:
        state, runs = self.state, self._runs
        choice = (
            self._urgent_sample() or self._start_at_best(limits) or self._off_plateau() or runs.next_call()
        )
        if choice is None and state.best_run not in runs.by_number:
            choice = self._neighbour()
        return choice or self._next_run(limits) or self._restart()

    def _off_plateau(self) -> Choice | None:
        """While every call so far has given the same result, look elsewhere."""
        state, first = self.state, self._runs.first
        is_stuck = first is not None and first.is_on_plateau and len(state.explorer.seen_outputs) <= 1
        is_due = is_stuck and self._runs.trusts_single_calls and state.asks % PLATEAU_PERIOD
        return self._restart() if is_due else None

    def _restart(self) -> Choice:
        state = self.state
        values = state.explorer.restart(state.best, state.space, self._runs.options.is_admitted, state.rng())
        return self._sample_at(Source.RESTART, values)

    def _urgent_sample(self) -> Choice | None:
        state, explorer = self.state, self.state.explorer
        if state.best is None and not state.asks:
            start, admits = self._defaults(), self._runs.options.is_admitted
            if not admits(start):
                start = feasible_start(start, state.space, admits, state.rng())
            return self._sample_at(Source.USER, start)
        if explorer.restorations:
            return self._sample_at(
                Source.RESTORATION, state.space.nearest(state.whole(explorer.restorations.pop()))
            )
        if explorer.warm_restarts:
            source, values = explorer.warm_restarts.pop()
            return self._sample_at(source, state.space.nearest(state.whole(values)))
        return None

    def _start_at_best(self, limits: HostLimits) -> Choice | None:
        """Give a best point that came from no run one of its own, after a look at its neighbours."""
        state = self.state
        if state.best is None or state.best_run is not None or self._runs.is_protected:
            return None
        count = state.best.space.movable(state.best.values, discrete=False).size
        if state.samples_in_a_row < SAMPLES_PER_VARIABLE * (count + 1) and (choice := self._neighbour()):
            state.samples_in_a_row += 1
            return choice
        if count:
            self._runs.begin(state.source, state.best, limits, goes_first=True)
        return None

    def _next_run(self, limits: HostLimits) -> Choice | None:
        state, runs = self.state, self._runs
        while not runs.is_full and (candidate := state.explorer.next_candidate()):
            runs.begin(*candidate, limits, goes_first=False)
            if choice := runs.next_call():
                return choice
        if state.best is not None and state.is_best_unfinished:
            state.is_best_unfinished = False
            runs.begin(Source.WARM_RESTART, state.best, limits, goes_first=True)
        return runs.next_call()

    def _neighbour(self) -> Choice | None:
        state = self.state
        if state.best is None:
            return None
        values = state.explorer.next_neighbour(
            state.best, state.space, self._runs.options.is_admitted, state.rng
        )
        return None if values is None else self._sample_at(Source.NEIGHBOUR, values)

    def _defaults(self) -> Vector:
        space = self.state.space
        return space.nearest(space.padded(self.state.explorer.defaults))

    def _sample_at(self, source: Source, values: Vector) -> Choice:
        values = self._runs.options.projected(self.state.space, values)
        return PendingEvaluation(source, values=values), Proposal(values, is_random=source is Source.RESTART)

    def _take_sample(self, source: Source, sample: Sample) -> None:
        state = self.state
        if source is Source.RESTORATION:
            # It finishes a run, and needs no other.
            state.update_best(sample, 0)
            if not sample.violation:
                state.explorer.restorations.clear()
            return
        # Under noise only a user's point or an earlier run's, by a clear lead, displaces an estimate.
        may_lead = self._runs.trusts_single_calls or state.best is None
        may_lead = may_lead or (
            source in (Source.USER, Source.WARM_RESTART) and sample.beats(self._best_estimate())
        )
        if may_lead and state.update_best(sample, None):
            state.source = source
        state.explorer.add_candidate(source, sample)
