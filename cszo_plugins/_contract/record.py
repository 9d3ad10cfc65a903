"""A run in mathematical terms, from which any later release can report it and go on.

These classes are the lasting part of the stored format. A new field needs a default, which is what
earlier files then mean. Any other change needs a new format version: see CONTRIBUTING.md.
"""

from dataclasses import dataclass, field
from typing import Any

from .._common.arrays import Mask, Matrix, Points, Vector
from .._common.saved import saved
from .._problem.noise import Noise
from .status import Status


@saved("record-hessian")
@dataclass(kw_only=True)
class InverseHessian:
    """A model of the Lagrangian's inverse Hessian: a dense factor, or a diagonal with BFGS pairs."""

    factor: Matrix | None = None
    """S, with SᵀS ≈ (∇²L)⁻¹."""
    fixed: Mask | None = None
    """The variables on a bound. The row of each is its own axis, and no other row moves it."""
    lengths: Vector | None = None
    """The square roots of the diagonal."""
    steps: list[Vector] = field(default_factory=list)
    changes: list[Vector] = field(default_factory=list)
    """The change in gradient over each step, oldest first."""


@saved("record-averages")
@dataclass(kw_only=True)
class Averages:
    """Weighted means over the gradients measured under noise near a minimum."""

    x: Vector
    outputs: Vector
    gradients: Matrix
    excess: Vector
    """How far curvature puts the mean outputs above the outputs at the mean point."""
    weight: float
    variance: float
    """E‖S·e‖², where e is the mean gradient's error."""
    value: float
    """The mean of the objective's values that are free of bias."""
    value_variance: float
    value_weight: float
    count: int
    """Gradients taken in."""
    calls: int
    """What they cost."""
    is_curvature_confirmed: bool
    curvature_variance: float | None = None
    """Of the model's relative curvatures, where each call has a Hessian of its own."""


@saved("record-model")
@dataclass(kw_only=True)
class LocalModel:
    """What `Auto` has learnt. Outputs are the objective and then the constraints."""

    x: Vector
    outputs: Vector
    scale: Vector
    """The typical size of each variable."""
    smooth_share: float
    """The share of those sizes over which the objective is believed to be smooth."""
    start: Vector
    start_value: float
    travel: Vector
    """How far each variable has been from the start."""
    decrease: float
    """Of the objective, or of the merit function, since the start."""
    inverse_hessian: InverseHessian
    gradients: Matrix | None = None
    """The latest measured, one output a column."""
    is_gradient_at_x: bool = False
    last_step: Vector | None = None
    """From where the gradients were measured to x, if the model is to learn from it."""
    step_length: float = 0.0
    """Of the latest step, in the model's norm."""
    multipliers: Vector | None = None
    noise_radius: float | None = None
    """Once noise matters: the difference interval, in the model's norm."""
    noise_variances: Matrix | None = None
    """Of the real and imaginary parts (rows) of each output, near x."""
    averages: Averages | None = None


@saved("record-iterates")
@dataclass(kw_only=True)
class Iterates:
    """Where one of the paper's algorithms stands."""

    x: Vector
    start: Vector
    start_value: float
    last_good: Vector
    """The latest iterate whose call was finite, and its value."""
    last_value: float
    steps: int
    discarded: int
    """Steps made before the oracle changed."""
    planned_steps: int
    tau: float
    tau_is_known: bool
    tau_points: list[Any]
    """With `tau_values`, the calls collected for the estimate of τ."""
    tau_values: list[complex]
    sums: list[tuple[int, Vector, int]]
    """For the average: a step, the sum of the iterates after it up to the next sum, and their number."""
    loss: float
    directions: Matrix
    """Drawn but not yet used for a step."""
    failures: int
    has_diverged: bool
    steepest: Vector
    """The iterate with the largest slope."""
    steepest_slope: float
    early_slope: float
    """With `recent_slope`, mean sizes of the slope."""
    recent_slope: float
    doubted_step: tuple[Vector, Vector, float, float] | None = None
    """The point, direction and slope of a step whose δ may be too small, and a δ that is not."""


@saved("record-search")
@dataclass(kw_only=True)
class SearchRecord:
    """Where a global search stands before its last run."""

    x: Vector
    """The best point so far, and its outputs."""
    outputs: Vector
    bands: Vector
    """How far each constraint's limits are widened."""
    search: str
    """A snapshot in JSON, as the hosts store it."""


Learnt = LocalModel | Iterates | SearchRecord


@saved("record-residuals")
@dataclass(kw_only=True)
class ResidualRecord:
    """What is known of an objective that returns a vector."""

    length: int
    is_complex_typed: bool
    """Whether it returned a complex type at the start."""
    has_two_parts: bool
    """Whether the residuals are complex by nature."""
    calls: list[tuple[Vector, Vector]]
    """The points among x, the real call and the best call whose vectors are known, with those vectors."""


@saved("record-query")
@dataclass(kw_only=True)
class OpenQuery:
    ticket: int
    calls: int
    points: Points | None = None
    """None if the run no longer waits for the answer."""


@saved("record-claim")
@dataclass(kw_only=True)
class UncheckedClaim:
    """An end that the algorithm has reached at x, and that is being checked."""

    status: Status
    detail: str
    gradient: Matrix | None = None
    """As believed, one output a column."""
    direction: Vector | None = None
    """One along which the curvature is believed to be 1."""
    criterion: str = ""


@saved("record")
@dataclass(kw_only=True)
class Record:
    status: Status
    detail: str
    """The sentence that follows the status's own."""
    criterion: str = ""
    """The name of the `Criterion` that was met. Earlier files tell it only in `detail`."""
    closing: Status | None = None
    """The status that the run takes after one last call at x."""
    claim: UncheckedClaim | None = None

    x: Vector
    outputs: Vector | None = None
    fun_error: float | None = None
    extras: dict[str, Any]
    """The result's fields that depend on the algorithm, by name."""

    calls: int
    iterations: int
    history: tuple[list[int], list[float]]
    """Calls and values."""
    history_stride: int
    """Iterations between two entries."""
    tickets_issued: int
    open_queries: list[OpenQuery]
    generator: dict[str, Any]
    """The state of NumPy's PCG64."""

    oracle: str
    """One of "complex", "lifted" and "real"."""
    is_oracle_checked: bool
    is_check_cut_short: bool = False
    """Whether the budget cut the start check short, so that a larger one calls for a repeat."""
    oracle_set_aside: str = ""
    """Either "complex" or "lifted", if finite differences once took over from it for its cost."""
    return_reason: str = ""
    """Why it was taken up again: "noise" or "accuracy"."""
    noise: Noise
    constraint_noise: list[Noise]
    noise_source: str = "unknown"
    """One of "unknown", "rounded_result" and "jumps"."""
    best_call: tuple[Vector, Vector] | None = None
    """The lowest feasible real call."""
    penalties: list[float] = field(default_factory=list)
    """The constants that the objective returns in place of failing."""
    start_value: float
    real_call: tuple[Vector, Vector] | None = None
    """The latest point with a finite real call, and its outputs."""
    smooth_share: float = 1.0
    """The share of the variables' sizes over which the objective was smooth there."""
    residuals: ResidualRecord | None = None

    learnt: Learnt | None = None
    """None until the start has been checked."""
