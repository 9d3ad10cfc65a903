"""The schedules of the paper's theorems, and one for any others."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from .._common.frames import warn_at_caller
from .._common.saved import saved
from .._common.validation import one_of, positive_number
from .._contract.algorithm import Context, EvaluatedPoint, Progress
from .._contract.record import Iterates, Learnt
from .._problem.settings import Settings
from .._tau import EstimatedTau, calls_needed
from .averaging import AVERAGING_KINDS
from .iteration import Iteration
from .schedule import Plan, Schedule, smoothing_radius
from .warm_start import iterates_of, progress_from

# Without noise its bias, of order δ², is far below what these rates reach. Under noise, pass a larger one.
DEFAULT_DELTA = 1e-3

Sizes = float | Sequence[float] | Callable[[int], float]


@dataclass(frozen=True)
class _Runnable(Schedule):
    def _validate(self, settings: Settings) -> None:
        if self._solid is not None:
            self._solid.require_size(settings.n)
        tau = self._tau()
        if isinstance(tau, EstimatedTau):
            calls_needed(tau, settings.n)

    def _default_budget(self, settings: Settings) -> int:
        steps = settings.maxiter if settings.maxiter is not None else self._length()
        # Two calls a step, in case finite differences take over.
        return settings.budget + 2 * (steps or 0)

    def _start(self, site: EvaluatedPoint, context: Context) -> Progress:
        return Iteration.at(site, context)

    def _learnt(self, progress: Progress) -> Iterates:
        return iterates_of(progress)

    def _start_warm(self, learnt: Learnt, iterations: int, context: Context) -> Progress:
        assert isinstance(learnt, Iterates)
        return progress_from(learnt, context)


@saved("strongly-convex")
@dataclass(frozen=True)
class StronglyConvex(_Runnable):
    """For a τ-strongly convex objective: Theorems 4.1 and 4.6 on a bounded domain, 4.3 and 4.8 without one.

    Args:
        tau: the strong convexity constant, or an `EstimatedTau`.
        delta: the smoothing radius δ. Step k uses δ·k^(-1/6), or δ itself if `quadratic`.
        quadratic: whether the objective is quadratic, so that δ causes no bias in the derivative.
        lipschitz: the gradient's Lipschitz constant L. It is needed, and used, only without a bounded
            domain. The run then opens with K₀ = 8n²L²/τ² short steps (4nL²/τ² if `quadratic`), and needs
            at least 2K₀ steps in all.
        anytime: make those short steps independent of the run's length, and allow any length (Remark 4.4).
        averaging: the answer is the mean of all iterates after K₀ ("uniform"), the mean of the last half
            ("suffix", Remark 4.2), or the "last" one.
        directions: "independent" random unit vectors, or a random "orthogonal" basis every n steps.
        ellipsoid: a positive definite Q, or its diagonal, to step along Q^(1/2)u instead of u (Lemma 3.8).
    """

    tau: float | EstimatedTau
    delta: float = DEFAULT_DELTA
    quadratic: bool = False
    lipschitz: float | None = None
    anytime: bool = False
    averaging: str = "uniform"

    _remedy = (
        "Check that the objective is strongly convex, that tau (τ) is not far too small and that lipschitz "
        "(L) is not too small; under noise, raise delta."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("tau", _checked_tau(self.tau))
        self._set("delta", smoothing_radius("delta", self.delta))
        for name in ("quadratic", "anytime"):
            if not isinstance(flag := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} is {flag!r}, but must be True or False.")
            self._set(name, bool(flag))
        one_of("averaging", self.averaging, AVERAGING_KINDS)
        if self.lipschitz is not None:
            self._set("lipschitz", positive_number("lipschitz", self.lipschitz))
            least = self.tau.lower if isinstance(self.tau, EstimatedTau) else self.tau
            if self.lipschitz < least:
                raise ValueError(
                    f"lipschitz is {self.lipschitz:g} and tau is {least:g}, but the largest curvature cannot "
                    "be below the least; are they swapped?"
                )

    def _validate(self, settings: Settings) -> None:
        super()._validate(settings)
        if _is_bounded(settings):
            return
        if self.lipschitz is None:
            _object_to_domain(
                "StronglyConvex got neither a bounded domain nor lipschitz, but needs one of them to keep "
                "its first steps stable; pass finite bounds, a domain such as Ball(radius), or lipschitz=L.",
                settings,
            )
            return
        if settings.open_ended and settings.maxiter is None and not self.anytime:
            raise ValueError(
                "Without a bounded domain StronglyConvex's steps depend on the run's length, which is not "
                "known here; pass anytime=True, or give a budget."
            )
        # Before τ is estimated, only its best case, τ = L, can be refused.
        tau = self.lipschitz if isinstance(self.tau, EstimatedTau) else self.tau
        if shortfall := self._shortfall(tau, settings, 2 if settings.oracle == "real" else 1):
            raise ValueError(shortfall)

    def _sizes(self, k: int, plan: Plan) -> tuple[float, float]:
        if k > plan.warmup:
            return 2 / (plan.tau * k), self.delta if self.quadratic else self.delta * k ** (-1 / 6)
        horizon = k + 2 * plan.warmup if self.anytime else plan.steps
        if plan.tau_is_known:
            step = 1 / (plan.tau * horizon)
        else:
            # 1/(τK) means nothing for a mere lower bound. This step is stable, and spreads the points.
            step, horizon = 1 / (plan.n * (self.lipschitz or math.inf)), k
        return step, self.delta if self.quadratic else self.delta * horizon ** (-1 / 6)

    def _warmup(self, tau: float, settings: Settings) -> int:
        if self.lipschitz is None or _is_bounded(settings):
            return 0
        n = settings.n
        # Scaling by a power of two is exact, and keeps the squares in range.
        lipschitz, exponent = math.frexp(self.lipschitz)
        tau = max(math.ldexp(min(tau, self.lipschitz), -exponent), 1e-100)
        steps = math.floor((4 * n if self.quadratic else 8 * n**2) * lipschitz**2 / tau**2)
        return max(steps, calls_needed(self.tau, n)) if isinstance(self.tau, EstimatedTau) else steps

    def _shortfall(self, tau: float, settings: Settings, calls_per_step: int) -> str:
        needed = 0 if self.anytime else 2 * self._warmup(tau, settings)
        if settings.maxiter is not None and settings.maxiter < needed:
            given, cure = f"maxiter is {settings.maxiter}", f"maxiter to {needed}"
        elif settings.budget < needed * calls_per_step:
            given, cure = f"the budget is {settings.budget} calls", f"it to {needed * calls_per_step}"
        else:
            return ""
        return (
            f"Without a bounded domain, Theorem {'4.8' if self.quadratic else '4.3'} needs 2K₀ = {needed} "
            f"steps for τ = {tau:g} and L = {self.lipschitz:g}, but {given}. Raise {cure} or more, give a "
            "bounded domain, pass anytime=True, or use Auto()."
        )

    def _averaging(self) -> str:
        return self.averaging

    def _tau(self) -> float | EstimatedTau:
        return self.tau


@saved("online")
@dataclass(frozen=True)
class Online(_Runnable):
    """For τ-strongly convex quadratic losses that change from call to call (Theorem 4.9).

    It needs a bounded domain. The run cannot check that the losses are safe for complex steps, so try
    `check(f, x)` on one first. The result's `x_last` is the point to use next, `cumulative_loss` sums the
    calls' real parts, each of which is ½δ²uᵀ∇²f u below the loss, and `fun` is their mean.

    Args:
        tau: the least strong convexity constant of the losses, or an `EstimatedTau`.
        delta: the smoothing radius δ, the same at every step.
        directions, ellipsoid: as for `StronglyConvex`.
    """

    tau: float | EstimatedTau
    delta: float = DEFAULT_DELTA

    _fixed_objective = False
    _remedy = "Check that the domain is bounded and that tau (τ) is not far too small."

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("tau", _checked_tau(self.tau))
        self._set("delta", smoothing_radius("delta", self.delta))

    def _validate(self, settings: Settings) -> None:
        super()._validate(settings)
        if settings.oracle == "real":
            raise ValueError(
                'Online got oracle="real", but a real difference needs two calls of the same loss; give it '
                "complex points, or use StronglyConvex if the objective does not change."
            )
        if not _is_bounded(settings):
            _object_to_domain(
                "Online got no bounded domain, but needs one to keep its first steps stable; pass finite "
                "bounds or a domain such as Ball(radius).",
                settings,
            )

    def _sizes(self, k: int, plan: Plan) -> tuple[float, float]:
        return 2 / (plan.tau * k), self.delta

    def _averaging(self) -> str:
        return "uniform"

    def _tau(self) -> float | EstimatedTau:
        return self.tau


@saved("nonconvex")
@dataclass(frozen=True)
class Nonconvex(_Runnable):
    """For a critical point of any analytic objective (Theorem 5.1). The answer is the last iterate.

    Args:
        lipschitz: the gradient's Lipschitz constant L on the domain. Step k has the size 1/(nL·k^(2/3)).
        delta: the smoothing radius δ. Step k uses δ·k^(-1/6).
        directions, ellipsoid: as for `StronglyConvex`.
    """

    lipschitz: float
    delta: float = DEFAULT_DELTA

    _remedy = "Raise lipschitz (L), and check that the objective is bounded below; under noise, raise delta."

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("lipschitz", positive_number("lipschitz", self.lipschitz))
        self._set("delta", smoothing_radius("delta", self.delta))

    def _sizes(self, k: int, plan: Plan) -> tuple[float, float]:
        return 1 / (plan.n * self.lipschitz * k ** (2 / 3)), self.delta * k ** (-1 / 6)

    def _averaging(self) -> str:
        return "last"


@saved("scheduled")
@dataclass(frozen=True)
class Scheduled(_Runnable):
    """The paper's Algorithm 1 with your own step sizes μ_k and smoothing radii δ_k.

    Args:
        step, smoothing: each a number, a sequence, or a function of k = 1, 2, …. The run ends with the
            shorter sequence.
        averaging, directions, ellipsoid: as for `StronglyConvex`.
    """

    step: Sizes
    smoothing: Sizes
    averaging: str = field(default="uniform", kw_only=True)

    _remedy = (
        "Pass a smaller step: up to 1/(nL) is stable if the gradient's Lipschitz constant is L and the "
        "objective is bounded below. Under noise, raise smoothing."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("step", _checked_sizes("step", self.step, positive_number))
        self._set("smoothing", _checked_sizes("smoothing", self.smoothing, smoothing_radius))
        one_of("averaging", self.averaging, AVERAGING_KINDS)

    def _validate(self, settings: Settings) -> None:
        super()._validate(settings)
        length = self._length()
        if length is not None and (settings.maxiter or 0) > length:
            raise ValueError(
                f"maxiter is {settings.maxiter}, but the sequences define only {length} steps; lengthen "
                "them, pass functions of k, or leave maxiter out."
            )
        self._sizes(1, None)

    def _sizes(self, k: int, plan: Plan | None) -> tuple[float, float]:
        return (
            _size_at(k, "step", self.step, positive_number),
            _size_at(k, "smoothing", self.smoothing, smoothing_radius),
        )

    def _averaging(self) -> str:
        return self.averaging

    def _length(self) -> int | None:
        return min((len(s) for s in (self.step, self.smoothing) if isinstance(s, tuple)), default=None)


def _is_bounded(settings: Settings) -> bool:
    return settings.domain is not None and settings.domain._is_bounded(settings.n)


def _object_to_domain(message: str, settings: Settings) -> None:
    """Programs rely on other sets than boxes being accepted, and a well-conditioned run does not diverge."""
    if settings.domain_is_box:
        raise ValueError(message)
    warn_at_caller(f"{message} The run goes on, and may diverge.", RuntimeWarning)


def _checked_tau(tau: Any) -> float | EstimatedTau:
    return tau if isinstance(tau, EstimatedTau) else positive_number("tau", tau)


def _checked_sizes(name: str, given: Any, check: Callable[[str, Any], float]) -> Sizes:
    if callable(given):
        return given
    if isinstance(given, Real):
        return check(name, given)
    if isinstance(given, str) or not isinstance(given, Sequence | np.ndarray) or np.ndim(given) != 1:
        raise TypeError(
            f"{name} is {given!r:.80}, but must be a number, a flat sequence or a function of k; "
            "try lambda k: 0.1 / k."
        )
    if not len(given):
        raise ValueError(f"{name} is empty, but needs an entry for each step.")
    return tuple(check(f"{name}[{index}]", size) for index, size in enumerate(given))


def _size_at(k: int, name: str, sizes: Any, check: Callable[[str, Any], float]) -> float:
    if isinstance(sizes, tuple):
        return sizes[k - 1]
    return sizes if isinstance(sizes, float) else check(f"{name}({k})", sizes(k))
