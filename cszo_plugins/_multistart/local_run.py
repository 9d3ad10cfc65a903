"""One engine at work on the continuous parameters, with the others held."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .._common.arrays import Matrix, Points, Vector
from .._common.saved import saved
from .._derivatives.oracle import DerivativeMode
from .._engine.engine import Engine
from .._evaluation.answers import Answers, deliver
from .._evaluation.seeded_calls import split_seed
from .._lifting import is_lifted, strip
from .._problem.noise import Noise
from . import engine_state
from .feasible_map import FeasibleSetMap
from .messages import CONFIDENCE, Outcome, PendingEvaluation, Proposal, Sample, Source
from .options import Options
from .real_values import StepContext
from .transform import VariableTransform

# A step counts as along a move if it is off it by no more than this fraction.
ALONG = 0.1
# Under noise an estimate is feasible if it misses by under this fraction of the constraint's first value.
NEAR_BOUNDARY = 1e-3
# A run with this many points rejected by the host is blocked by a constraint, and not just overshooting.
MOST_REJECTIONS = 6
# A run is given up when its last few iterations lowered f by under this fraction of its gap to the best.
NEGLIGIBLE_DECREASE = 1e-3
# One from a neighbour starts close to its minimum, with no plateau to cross.
NEGLIGIBLE_NEIGHBOUR_DECREASE = 1e-2
WATCHED_ITERATIONS = 3


@saved("search-run")
@dataclass(slots=True)
class LocalRunState:
    """All of a run but its engine."""

    source: Source
    start: Sample
    base: Vector
    """The start, with a value also for each parameter that it did not use."""
    transform: VariableTransform
    feasible_map: FeasibleSetMap | None
    budget: int | None
    oracle: str
    shifts: Vector
    """What is added to the constraints."""
    clipped: int
    """How many of them were known to be clipped."""
    is_relaxed: bool
    """Whether the clipped constraints are moved well outward."""
    best: Sample
    """The best call so far."""
    latest: Sample
    has_preempted: bool = False
    is_interrupted: bool = False
    rejections: int = 0
    idle_calls: int = 0
    """Those since the last step."""
    warm_up_calls: int = 0
    """Until it has made this many, the model that it started from is the better guide."""
    iterations: int = 0
    recent_values: list[float] = field(default_factory=list)

    def note(self, sample: Sample) -> None:
        self.latest = sample
        if sample.rank <= self.best.rank or sample.corrects(self.best):
            self.best = sample

    @property
    def x0(self) -> Vector:
        return (
            self.transform.coordinates(self.start.values)
            if self.feasible_map is None
            else self.feasible_map.start
        )

    def engine(self, options: Options, seed: int = 0) -> Engine:
        bounds = self.transform.bounds if self.feasible_map is None else self.feasible_map.bounds
        return options.engine(self.x0, bounds, self.budget, self.oracle, seed)


@dataclass(slots=True)
class LocalRun:
    state: LocalRunState
    engine: Engine
    options: Options

    @property
    def noise(self) -> Noise:
        return engine_state.noise(self.engine)

    @property
    def is_noisy(self) -> bool:
        return any(
            noise.kind != "none" for noise in (self.noise, *engine_state.constraint_noise(self.engine))
        )

    @property
    def mode(self) -> DerivativeMode:
        return engine_state.derivative_mode(self.engine)

    @property
    def is_done(self) -> bool:
        # Beside a clipped constraint's kink a final check would find noise, and the relaxed run had one.
        skips_check = self.state.source is Source.RELAXED_END
        return self.engine.done or (skips_check and engine_state.has_proposed_end(self.engine))

    @property
    def has_stalled(self) -> bool:
        return self.engine.done and not engine_state.has_succeeded(self.engine)

    def inherit(self, mode: DerivativeMode, noise: Noise, *, is_checked: bool) -> None:
        """Start from what earlier runs learnt about the objective. The checks are still made."""
        known_noise = noise if self.options.noise is None else None
        engine_state.preset(self.engine, max(self.mode, mode), known_noise, is_checked=is_checked)

    def take_model(self, hessian: Matrix) -> None:
        """Start from a Hessian on the parameters' scales. The noise is known, so no check is made."""
        state, unit = self.state, self.state.transform.unit
        engine_state.start_from_model(self.engine, state.start.value, hessian * np.outer(unit, unit))

    def reuse_start(self) -> None:
        """Answer the engine's first question with the call that found the start."""
        ticket, points = self.engine.ask()
        start = self.state.start
        if points.dtype.kind == "f" and np.array_equal(points[0], self.state.x0):
            self.tell(ticket, Outcome(start.values, start.value, start.constraints), start)
        else:
            self.engine.cancel(ticket)

    def move_to(self, sample: Sample) -> bool:
        """Go on from another point with all that the run has learnt, and return whether it could."""
        state, space = self.state, sample.space
        held = np.delete(np.arange(space.size), state.transform.variables)
        values, start = space.padded(sample.values), space.padded(state.start.values)
        is_own = np.array_equal(values[held], start[held], equal_nan=True)
        is_own &= sample.constraints.size == state.shifts.size
        if not is_own or state.feasible_map is not None:
            return False
        x, (lower, upper) = state.transform.coordinates(values), state.transform.bounds
        outputs = sample.outputs + np.append(0.0, state.shifts)
        if not np.all((lower <= x) & (x <= upper)):
            return False
        if has_moved := engine_state.move_iterate(self.engine, x, outputs, sample.error):
            state.note(sample)
        return has_moved

    def ask(self) -> tuple[int, Proposal | None]:
        """Return a ticket and its call, or None for a call that the host would reject."""
        ticket, points = self.engine.ask()
        point, seed = split_seed(strip(points)[0]) if self.options.is_seeded else (strip(points)[0], None)
        values = self._values(point.real, self.state.base)
        if not self.options.is_admitted(values):
            self.state.rejections += 1
            return ticket, None
        is_needed = engine_state.is_retried_on_failure(self.engine, ticket)
        if point.dtype.kind != "c":
            return ticket, Proposal(values, is_needed=is_needed or seed is not None, seed=seed)
        stepped = self.state.transform.stepped_values(point, values)
        proposal = Proposal(values, stepped, is_lifted(points), is_needed=is_needed, seed=seed)
        return ticket, self._with_context(proposal, point) if self.options.is_auto else proposal

    def tell(self, ticket: int, outcome: Outcome, sample: Sample | None) -> None:
        state = self.state
        if sample is not None:
            state.note(sample)
        answers = self._shifted(outcome.answers or Answers([outcome.value], [outcome.constraints]))
        if sample is None and outcome.answers is None and not outcome.is_guess:
            answers = Answers([math.nan])
        deliver(self.engine, ticket, answers, at_complex_points=outcome.answers is not None)
        state.idle_calls += 1
        if self.engine.iterations > state.iterations:
            state.iterations, state.idle_calls = self.engine.iterations, 0
            state.recent_values = [*state.recent_values[1 - WATCHED_ITERATIONS :], state.best.value]

    def is_answered_by(self, evaluation: PendingEvaluation, outcome: Outcome) -> bool:
        """Whether the host made the call that was asked for, of the same functions as before."""
        if not math.isfinite(outcome.value):
            return True
        if evaluation.is_stepped and outcome.answers is None:
            return False
        size, start = evaluation.values.size, self.state.start
        # Near a bound at zero, a host's transform rounds on the scale of the range.
        sizes = np.abs(np.pad(start.values, (0, size))[:size])
        return evaluation.was_made(outcome, sizes) and outcome.constraints.size == start.constraints.size

    def estimate(self) -> Sample:
        """Where the engine believes the minimum is."""
        state = self.state
        estimate = self.engine.estimate()
        if estimate.outputs is None or not np.isfinite(estimate.outputs).all():
            return replace(state.start, error=self.noise.real)
        values = np.where(
            np.isnan(state.start.values),
            np.nan,
            self._values(estimate.x, state.base)[: state.start.values.size],
        )
        outputs = self._unshifted(estimate.outputs)
        error = self.noise.real if estimate.fun_error is None else estimate.fun_error
        constraints = outputs[1:]
        if self.is_noisy and constraints.size:
            # An estimate on the boundary is as likely to be a little outside as inside.
            noises = [noise.real for noise in engine_state.constraint_noise(self.engine)] or 0.0
            constraints = (
                constraints - CONFIDENCE * np.array(noises) - NEAR_BOUNDARY * np.abs(state.start.constraints)
            )
        return Sample(values, float(outputs[0]), constraints, state.start.space, error)

    def is_dominated(self, best: Sample) -> bool:
        """Whether it is only polishing a minimum that is worse than the best point."""
        own, recent = self.state.best, self.state.recent_values
        if len(recent) < WATCHED_ITERATIONS or own.constraints.size:
            return False
        fraction = (
            NEGLIGIBLE_NEIGHBOUR_DECREASE if self.state.source is Source.NEIGHBOUR else NEGLIGIBLE_DECREASE
        )
        return recent[0] - recent[-1] < fraction * (own.value - best.value)

    def needs_new_feasible_map(self) -> bool:
        """Whether it is blocked by a constraint that it has no map for, or has since met a bound as well."""
        state = self.state
        if state.feasible_map is None:
            return state.rejections > MOST_REJECTIONS and not self.options.has_units
        return state.feasible_map.meets_new_bound(
            state.transform.coordinates(state.best.values), state.transform
        )

    def has_space_changed(self) -> bool:
        """Whether its latest call showed continuous parameters, or ranges, other than those it moves in."""
        transform, latest = self.state.transform, self.state.latest
        now = VariableTransform.plain(latest.space, latest.values)
        pairs = (
            (now.variables, transform.variables),
            (now.lower, transform.lower),
            (now.upper, transform.upper),
        )
        return not all(np.array_equal(*pair) for pair in pairs)

    def _values(self, x: Vector, base: Vector) -> Vector:
        transform, feasible_map = self.state.transform, self.state.feasible_map
        return transform.real_values(
            x if feasible_map is None else feasible_map.apply(x, transform, base, self.options.is_admitted),
            base,
        )

    def _with_context(self, proposal: Proposal, point: Points) -> Proposal:
        """Add what the engine knows that helps to tell the real value from a step's result."""
        state, estimate = self.state, self.engine.estimate()
        if estimate.outputs is None or not np.isfinite(estimate.outputs).all():
            return proposal
        outputs = self._unshifted(estimate.outputs)
        if self.noise.imaginary:
            # Such a step is too wide to be a call at any real point, so it goes down as one at its centre.
            return replace(proposal, values=self._values(estimate.x, state.base), known=outputs)
        if self.is_noisy:
            return proposal
        move = point.real - estimate.x
        if not move.any():
            x = state.transform.coordinates(proposal.values)
            for call in (state.best, state.latest):
                if np.array_equal(state.transform.coordinates(call.values), x):
                    return replace(proposal, known=call.outputs, is_inferred=call.is_inferred)
            return replace(proposal, known=outputs, is_inferred=True)
        direction = move / np.abs(move).max()
        step_ratio = float(point.imag @ direction) / float(move @ direction)
        is_along = np.abs(point.imag - step_ratio * move).max() <= ALONG * np.abs(point.imag).max()
        # A check stays beside a point with a finite real call, so its results are in no doubt.
        first = math.inf if engine_state.is_checking(self.engine) else state.start.value
        return replace(proposal, context=StepContext(first, float(outputs[0]), step_ratio * is_along))

    def _shifted(self, answers: Answers) -> Answers:
        shifts = self.state.shifts
        if answers.error is not None or not shifts.size:
            return replace(answers, constraints=None)
        if not answers.constraints or np.size(answers.constraints[0]) != shifts.size:
            # The call ended before it had set them all.
            return Answers([math.nan])
        return replace(answers, constraints=[np.ravel(answers.constraints[0]) + shifts])

    def _unshifted(self, outputs: Vector) -> Vector:
        shifts = self.state.shifts
        return outputs - np.append(0.0, shifts) if shifts.size else outputs
