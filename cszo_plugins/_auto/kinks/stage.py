"""The iteration: step by the cuts, search, add a cut. It ends when the cuts near x certify a minimum."""

from dataclasses import dataclass, field

import numpy as np

from ..._common.arrays import Matrix, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint
from ..._derivatives import Round
from ..._verify.feasibility import is_feasible
from ..stage import Exit, Stage, StageEnd, end_of, suits_kinks
from ..state import Iterate
from ..termination.certificate import is_unbounded
from ..termination.conclusion import unbounded
from ..termination.ending import minimum_at_kink, stop_at_kink
from .bundle import NEAR_SHARE, Bundle, Cut
from .crease_probe import CreaseProbe
from .hull import Hull, shortest_in_hull
from .metric import first_metric, updated_metric
from .ridges import Leap, RidgeProbe, concavity
from .sample import Sample
from .search import Search
from .step import BundleStep, bundle_step
from .tolerances import Tolerances

# The metric grows by the first factor after a whole step, and shrinks by the second if a cut taught nothing.
METRIC_GROWTH = 1.4
METRIC_SHRINKAGE = 0.5
# A step that promises under this share of the certificate's gap is too short to learn from.
FUTILE = 0.3
# The metric is then doubled, up to this many times.
MOST_WIDENINGS = 3
# A violation costs at least this many times its multiplier.
PENALTY_MARGIN = 2.0
# The stage gives up after IDLE_PER_VARIABLE·n + IDLE_CUTS cuts without a clear decrease.
IDLE_PER_VARIABLE = 4
IDLE_CUTS = 20
# Or at more ridges than this.
MOST_LEAPS = 4
# Each new cut leaves this share of the concavity seen before it.
CONCAVITY_MEMORY = 0.8
# Near gradients show a kink if they differ by this many times what a curvature of f's variation explains.
ABRUPT = 100.0

Task = Sample | Search | RidgeProbe | Leap | CreaseProbe | Claim | Exit


@saved("kinks")
@dataclass(slots=True)
class Kinks(Stage):
    """Each step returns the next task. docs/architecture.md draws them."""

    task: Task | None = None
    bundle: Bundle = field(init=False)
    penalties: Vector = field(init=False)
    metric: Matrix | None = None
    step: BundleStep | None = None
    hull: Hull | None = None
    """Set while it certifies the iterate."""
    is_closing: bool = False
    """Whether the cuts promise no more, and only nearer ones are lacking."""
    has_missed: bool = False
    """Whether the last search found no lower point."""
    steep_creases: int = 0
    """How many creases there were when a cut was last taken along them. If as many remain, f curves."""
    idle: int = 0
    gain: float = 0.0
    """Since the last clear decrease, `idle` cuts ago."""
    leaps: int = 0
    concavity: float = 0.0
    """How much the pieces curve down, over the variables' sizes."""
    variation: float = 0.0
    """The largest slope so far, over a variable's size."""

    def __post_init__(self) -> None:
        self.bundle, self.penalties = Bundle.empty(self.state), np.zeros(self.state.outputs.size - 1)

    def enter(self, reason: Exit, context: Context) -> StageEnd:
        self.handover.kink_visits += 1
        self.task = (
            self._sample(self.state.x, context) if suits_kinks(self.state, context) else stop_at_kink()
        )
        return end_of(self.task)

    def next_round(self, context: Context) -> Round:
        assert not isinstance(self.task, StageEnd)
        return self.task.next_round(self.state, context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> StageEnd:
        task, state = self.task, self.state
        if isinstance(task, Sample):
            if (cut := task.receive(round, outputs, state)) is not None:
                self.task = self._learn(cut, context)
            elif task.has_failed:
                self.task = self._give_up(context)
            return end_of(self.task)
        calls = list(map(Iterate, round.points(0, round.size), outputs.real.copy()))
        if isinstance(task, Search):
            task.receive(calls[0], state, context)
            self.task = self._review_search(task, context) if task.is_done else task
        elif isinstance(task, RidgeProbe):
            self.task = self._review_ridges(task, calls, context)
        elif isinstance(task, Leap):
            self.task = self._land(calls[0], context)
        else:
            assert isinstance(task, CreaseProbe)
            task.receive(calls, state, context)
            self.task = self._review_crease(task, context)
        return end_of(self.task)

    def resume(self, site: EvaluatedPoint | None, context: Context) -> StageEnd:
        if site is not None:
            self.hull, self.task = None, self._land(Iterate(site.x, site.outputs), context)
        return end_of(self.task)

    def estimate(self) -> Estimate:
        state, task, hull = self.state, self.task, self.hull
        here = task.best if isinstance(task, Search) and task.best is not None else state.iterate
        if hull is None:
            gradients = self.bundle.gradients[-1] if len(self.bundle) else state.model.gradients
            return Estimate(here.x, here.outputs, extras=state.result_fields(gradients))
        optimality = float((np.abs(hull.residual) * state.sizes).max()) / self._tolerances().scale
        extras = {"jac": hull.gradients[:, 0], "optimality": optimality, "fun_gap": hull.gap, "at_kink": True}
        if hull.multipliers.size:
            extras["multipliers"] = hull.multipliers
        return Estimate(here.x, here.outputs, extras=extras)

    @property
    def _weights(self) -> Vector:
        """Of the outputs in the Lagrangian."""
        return np.append(1.0, self.penalties if self.step is None else self.step.multipliers)

    def _tolerances(self) -> Tolerances:
        return Tolerances.of(self.bundle.local_slopes(self._weights, self.state), self.concavity, self.state)

    # An ordinary iteration, in the order of its steps.

    def _sample(self, target: Vector, context: Context) -> Sample:
        slopes = self.bundle.local_slopes(self._weights, self.state)
        return Sample.beside(target, slopes, self._tolerances(), self.state, context)

    def _learn(self, cut: Cut, context: Context) -> Task:
        state, step, gradient = self.state, self.step, cut.gradients[:, 0]
        if self.has_missed and self.bundle.is_across_jump(cut, self._tolerances().gap, state):
            return self._give_up(context)
        if self.metric is None:
            self.metric = first_metric(gradient, state)
        elif len(self.bundle):
            self.metric = updated_metric(self.metric, self.bundle, cut, self._weights, state)
        self.bundle = self.bundle.with_cut(cut, None if step is None else step.weights)
        self.variation = max(self.variation, float((np.abs(gradient) * state.sizes).max()))
        self.concavity = max(
            CONCAVITY_MEMORY * self.concavity, concavity(self.bundle, self._tolerances().error, state)
        )
        if step is not None and self.has_missed and self.bundle.distances(state)[-1] > NEAR_SHARE:
            # On a convex f the cut would rule out the step that missed.
            gap = abs(self.bundle.shortfalls(state.x, state.outputs)[-1, 0])
            if gradient @ step.move - gap < step.change + abs(step.change) / 2:
                self.metric = self.metric * METRIC_SHRINKAGE
        self.idle, self.has_missed = self.idle + 1, False
        return self._steer(context)

    def _steer(self, context: Context, widenings: int = 0) -> Task:
        """Search along a new step, unless the cuts certify x."""
        state, settings, tolerances = self.state, context.settings, self._tolerances()
        assert self.metric is not None
        if self.idle > IDLE_PER_VARIABLE * state.x.size + IDLE_CUTS:
            return self._give_up(context)
        step = self.step = bundle_step(self.bundle, self.metric, tolerances.gap, state, settings)
        if step is None:
            return self._start_afresh(context)
        is_near = self.bundle.distances(state) <= tolerances.radius
        hull = shortest_in_hull(self.bundle[is_near], step.force, tolerances, state, settings)
        if hull is not None and hull.holds and is_feasible(state.x, state.outputs, hull.gradients, context):
            if not (context.oracle.is_complex or tolerances.suit_differences):
                return self._give_up(context)
            slopes = self.bundle.local_slopes(self._weights, state)
            return self._review_crease(CreaseProbe.along(hull, slopes, tolerances, state, context), context)
        least = PENALTY_MARGIN * np.abs(step.multipliers)
        self.penalties = np.maximum(least, (self.penalties + least) / 2)
        predicted = step.change - step.restored * float(self.penalties @ settings.violations(state.outputs))
        length, is_futile = state.relative_length(step.move), -predicted <= FUTILE * tolerances.gap
        if is_futile and step.weights[~is_near].any():
            self.bundle, self.is_closing, self.step = self.bundle[is_near], True, None
            return self._steer(context) if is_near.any() else self._sample(state.x, context)
        if is_futile and widenings < MOST_WIDENINGS and length < tolerances.radius / 4:
            self.metric = 2 * self.metric
            return self._steer(context, widenings + 1)
        reach = tolerances.radius / 2 if self.is_closing else 1.0
        first = min(1.0, reach / length)
        return Search(step.move, min(predicted, 0.0), self.penalties, first, state.x, not self.is_closing)

    def _review_search(self, search: Search, context: Context) -> Task:
        if search.best is None:
            self.has_missed = True
            return self._sample(search.last, context)
        if search.best_t >= 1 and self.metric is not None:
            self.metric = self.metric * METRIC_GROWTH
        return self._advance(search.best, search.gain, context)

    def _advance(self, point: Iterate, gain: float, context: Context) -> Task:
        self.state.move(*point, gain)
        self.state.count_iteration()
        self.gain += gain
        if self.gain > self._tolerances().clear_change:
            self.idle, self.gain, self.is_closing = 0, 0.0, False
        return unbounded() if is_unbounded(self.state, context) else self._sample(point.x, context)

    # After the certificate has held.

    def _review_crease(self, probe: CreaseProbe, context: Context) -> Task:
        if probe.lower is not None:
            return self._advance(probe.lower, self.state.value - float(probe.lower.outputs[0]), context)
        if probe.steep_way is not None and len(probe.hull.creases) != self.steep_creases:
            self.steep_creases = len(probe.hull.creases)
            beyond = self.state.x + self._tolerances().radius / 2 * probe.steep_way
            return self._sample(context.settings.project(beyond), context)
        if not probe.is_done:
            return probe
        if probe.is_open_ended and self.state.value:
            # Only zero is known to be a floor, as of a sum of hinges.
            return self._give_up(context)
        if len(probe.hull.pieces) > 1:
            is_doubtful = self.concavity > 0 or self.leaps > 0 or probe.hull.is_degenerate
            return RidgeProbe(probe.hull, is_thorough=is_doubtful or probe.steep_way is not None)
        return self._conclude(probe.hull, context)

    def _review_ridges(self, probe: RidgeProbe, calls: list[Iterate], context: Context) -> Task:
        tolerances = self._tolerances()
        near = self.bundle[self.bundle.distances(self.state) <= tolerances.radius]
        if (leap := Leap.across(near, calls, tolerances.error, self.state)) is None:
            return self._conclude(probe.hull, context)
        self.leaps += 1
        return leap if self.leaps <= MOST_LEAPS else stop_at_kink()

    def _conclude(self, hull: Hull, context: Context) -> Task:
        if self.handover.kink_visits == 1 and not self._sees_kink():
            return self._hand_back(context)
        self.hull = hull
        return minimum_at_kink(hull.gradients, self._weights, self._tolerances().gap)

    # After a failure.

    def _land(self, point: Iterate, context: Context) -> Task:
        if not np.isfinite(point.outputs).all():
            return stop_at_kink()
        self.state.move(*point)
        return self._start_afresh(context)

    def _start_afresh(self, context: Context) -> Task:
        self.bundle, self.metric, self.step, self.is_closing = Bundle.empty(self.state), None, None, False
        return self._sample(self.state.x, context)

    def _give_up(self, context: Context) -> Task:
        """Where no check has found a kink, the descent knows the other causes: jumps, noise and edges."""
        is_suspicion = self.handover.has_suspected_kink and self.handover.kink_visits == 1
        return self._hand_back(context) if is_suspicion else stop_at_kink()

    def _sees_kink(self) -> bool:
        distances = self.bundle.distances(self.state)
        if not (is_near := distances <= NEAR_SHARE).any():
            return False
        spread = np.ptp(self.bundle.gradients[is_near] @ self._weights, axis=0) * self.state.sizes
        return bool(spread.max() > ABRUPT * self.variation * distances[is_near].max())

    def _hand_back(self, context: Context) -> Exit:
        self.state.reset_model(context)
        return Exit.RESTART
