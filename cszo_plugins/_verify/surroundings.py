"""Where to put the neighbours of a claimed minimum, what they mean, and where to look next."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import EPS, Matrix, Vector
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, Site
from .._contract.status import Status
from .._domains import Box
from .gauge import Gauge
from .inspection import CHORD_WIDTH
from .neighbours import KINK_RATIO, VISIBLE, Neighbours
from .ray import WIDEST, Ray, pointing_inward, random_entries, relative_length, variable_sizes

# The step aims for a second difference of this many times a value's error.
RESOLUTION = 1e4
# Shares of the variables' sizes: the least for the step, the least for each variable, the most at first.
LEAST_STEP, LEAST_MOVE, FIRST_LIMIT = 1e-6, 1e-8, 1e-3
# The step is also this many times the user's tolerance, so that it spans the minimum.
TOLERANCES = 100.0
# A variable that has gone to zero keeps this share of its start as its size.
START_SHARE = 1e-3
# Neighbours that show nothing, or that failed, are moved by this factor.
WIDENING = 20.0
MOST_RETREATS = 3
# Those that are lower, but by too little to matter, are moved by this one.
PURSUIT = 1e3
# At a claimed minimum, the slope along the free variables is below this share of the second difference.
STATIONARY = 0.02
# A second difference this many times the intended one says nothing of the claim's direction.
DROWNED = 1e4
# A change below this share of the run's whole decrease can hide from the check at the start.
NEGLIGIBLE = 1e-10
# A wrong slope that moves the minimum by less than this share of the variables' sizes is slight.
SLIGHT_SHIFT = 1e-6
# A direction is flat if its curvature, over the variables' whole sizes, gives less than this share of the
# run's decrease. Real differences come to rest further from an inflection, where more of it is left.
FLAT, FLAT_BY_DIFFERENCES = 1e-6, 1e-3
# The share of their sizes at which the far side of an inflection is looked for.
BEYOND_INFLECTION = 1e-2


@saved("surroundings")
@dataclass(slots=True)
class Surroundings:
    """Methods that return a bool have placed new neighbours if it is true, unless they are named as tests."""

    site: Site
    claim: Claim
    start_value: float
    neighbours: Neighbours | None = None
    limit: float = FIRST_LIMIT
    """The share of its size by which a neighbour may move a variable."""
    retreats: int = 0
    intended_bend: float = 0.0
    """The second difference that the step along the claim's direction should give."""
    is_last_look: bool = False
    """Whether the claim has passed, and the neighbours only look beyond a possible inflection."""

    @property
    def fall(self) -> float:
        return self.start_value - float(self.site.outputs[0])

    @property
    def modest_fall(self) -> float:
        """A start on a steep wall makes anything look small beside the fall, but not beside this."""
        return min(self.fall, 1.0)

    def errors(self, context: Context) -> Vector:
        """Each output's likely error, from noise and from rounding it and x."""
        outputs, gradient = self.site.outputs, self.claim.gradient
        errors = np.maximum(Gauge.known(context.oracle, outputs.size).real, 4 * EPS * np.abs(outputs))
        return errors if gradient is None else errors + EPS * np.abs(self.site.x) @ np.abs(gradient)

    def test_slope(self, context: Context, least_bend: float = 0.0) -> None:
        self.neighbours = Neighbours.pair(self.site.x, self._step(context, least_bend), context.settings)

    def look_for_kink(self, context: Context) -> None:
        step = self._step(context) if self.neighbours is None else self.neighbours.step
        self._place_two_pairs(step, context)

    def look_for_kink_through_noise(self, context: Context) -> None:
        width = max(RESOLUTION * self.errors(context)[0] / self.fall, CHORD_WIDTH)
        self.limit = min(KINK_RATIO * width, WIDENING * FIRST_LIMIT)
        ray = Ray.at_random(self.site.x, context.settings, context.rng)
        self._place_two_pairs(ray.step(self.limit / KINK_RATIO, context.settings), context)

    def retreat(self) -> bool:
        """After a failed call: hold variables that crossed zero to their own size, or shorten all."""
        x, step = self.site.x, self._placed.step
        crosses = (np.abs(step) >= np.abs(x)) & (x != 0)
        own = LEAST_STEP * np.abs(x) * np.sign(step)
        self._placed.step = np.where(crosses, own, step) if crosses.any() else step / WIDENING
        self.retreats += 1
        return self.retreats <= MOST_RETREATS

    def raise_doubt(self, context: Context) -> bool:
        """Test whether a pair denies the believed slope, or that slope denies the claim."""
        x, neighbours, errors = self.site.x, self._placed, self.errors(context)
        gradient, bounds = self.claim.gradient, context.settings.bounds
        assert gradient is not None
        if neighbours.contradict(gradient, errors).any():
            return True
        if not self._only_bounds(context) or not neighbours.step.any():
            return False
        # A kink can shrink an algorithm's steps to nothing, and leave a slope where there should be none.
        free = slice(None) if bounds is None else (bounds[0] < x) & (x < bounds[1])
        slope = np.abs(neighbours.step[free]) @ np.abs(gradient[free, 0])
        width = relative_length(neighbours.step, self._sizes(context))
        share = STATIONARY + 2 * (context.settings.tol or 0.0) / width
        return bool(slope > share * abs(neighbours.parabola()[1][0]) + VISIBLE * errors[0])

    def show_slight_shift(self, context: Context) -> bool:
        """Test whether the real minimum is so close that the claim stands, whatever the slopes."""
        if self.neighbours is None or not self._only_bounds(context):
            return False
        shift, gain = self.neighbours.distance_from_minimum(self._sizes(context))
        return shift <= SLIGHT_SHIFT and gain <= NEGLIGIBLE * self.fall

    def better_site(self, outputs: Matrix, context: Context) -> Site | None:
        """The lowest neighbour, if it is low enough to matter."""
        is_near_and_exact = self.limit <= FIRST_LIMIT and context.oracle.noise.kind == "none"
        scale = self.fall if is_near_and_exact else self.modest_fall
        if self._drop(context) <= max(EPS * scale, 0.0):
            return None
        lowest = int(np.argmin(outputs[:, 0]))
        return Site(self._placed.points(context.settings)[lowest], outputs[lowest], self.site.length)

    def look_again(self, context: Context, *, may_rebalance: bool) -> bool:
        """Move neighbours that neither upset a claim of convergence nor bore it out."""
        is_lower = self._drop(context) > 0
        if is_lower or self._placed.show_nothing(self.errors(context)):
            return self._widen(is_lower, context)
        return (may_rebalance and self._rebalance(context)) or self._look_beyond_inflection(context)

    @property
    def _placed(self) -> Neighbours:
        assert self.neighbours is not None
        return self.neighbours

    def _sizes(self, context: Context) -> Vector:
        return variable_sizes(self.site.x, context.settings)

    def _only_bounds(self, context: Context) -> bool:
        """Whether any lower neighbour is a better answer, which constraints or a curved edge may deny."""
        domain = context.settings.domain
        return self.site.outputs.size == 1 and (domain is None or isinstance(domain, Box))

    def _step(self, context: Context, least_bend: float = 0.0) -> Vector:
        """A step along the claim's direction in which every variable moves and none goes far."""
        x, settings, limit = self.site.x, context.settings, self.limit
        direction, gradient = self.claim.direction, self.claim.gradient
        size, small = self._sizes(context), variable_sizes(x, settings, START_SHARE)
        entries = random_entries(x.size, context.rng)
        if direction is None or not 0 < relative_length(direction, small) < np.inf:
            return pointing_inward(x, limit * FIRST_LIMIT * size * entries, settings)
        # A variable without any slope is huge in the metric, and would leave the others no step.
        felt = direction if gradient is None else direction * gradient.any(axis=1)
        reach = relative_length(felt, small) or relative_length(direction, small)
        share = max(LEAST_STEP, min(TOLERANCES * (settings.tol or 0.0), limit))
        length = max(max(RESOLUTION * self.errors(context)[0], least_bend) ** 0.5, share / reach)
        self.intended_bend = length**2
        step = np.clip(length * direction + LEAST_MOVE * small * entries, -limit * size, limit * size)
        return pointing_inward(x, step, settings)

    def _place_two_pairs(self, step: Vector, context: Context) -> None:
        """The inner pair takes the step, and the outer one a longer step within the limit."""
        furthest = self.limit * self._sizes(context)
        step = np.clip(KINK_RATIO * step, -furthest, furthest)
        self.neighbours = Neighbours.two_pairs(self.site.x, step, context.settings)

    def _place_pair(self, step: Vector, context: Context) -> None:
        x, settings = self.site.x, context.settings
        self.neighbours = Neighbours.pair(x, pointing_inward(x, step, settings), settings)

    def _drop(self, context: Context) -> float:
        """How far a neighbour visibly lies below x, beyond what the user's tolerance leaves to be gained."""
        neighbours, claim = self._placed, self.claim
        assert neighbours.changes is not None
        drop = -float(neighbours.changes[:, 0].min())
        if context.settings.tol and claim.status is Status.CONVERGED and claim.gradient is not None:
            drop -= 2 * float(np.abs(neighbours.step) @ np.abs(claim.gradient[:, 0]))
        return drop if self._only_bounds(context) and drop > VISIBLE * self.errors(context)[0] else 0.0

    def _rebalance(self, context: Context) -> bool:
        """If the stiffest variables' least moves drowned the rest, give the rest a step that can be seen."""
        bend = abs(float(self._placed.parabola()[1][0]))
        is_unconstrained = self._placed.nodes[0] < 0 and self._only_bounds(context)
        if not (is_unconstrained and 0 < DROWNED * self.intended_bend < bend):
            return False
        self.test_slope(context, bend)
        self.intended_bend = 0.0
        return True

    def _widen(self, is_lower: bool, context: Context) -> bool:
        step, size = self._placed.step, self._sizes(context)
        if self.retreats or self.limit >= WIDEST / 2 or not step.any():
            return False
        self.limit, self.intended_bend = min(WIDENING * self.limit, WIDEST / 2), 0.0
        factor = max(self.limit / relative_length(step, size), PURSUIT * is_lower)
        self._place_pair(np.clip(factor * step, -self.limit * size, self.limit * size), context)
        return True

    def _look_beyond_inflection(self, context: Context) -> bool:
        """Where the curvature has vanished with the slope, only a long step shows the way down."""
        direction = self.claim.direction
        if direction is None or self.retreats or context.calls_left < 2 or not self._only_bounds(context):
            return False
        reach = relative_length(direction, self._sizes(context))
        flat = FLAT if context.oracle.is_complex else FLAT_BY_DIFFERENCES
        if not (reach < np.inf and flat * self.fall * reach * reach > 1):
            return False
        self.limit, self.is_last_look = BEYOND_INFLECTION, True
        self._place_pair(BEYOND_INFLECTION / reach * direction, context)
        return True
