"""The smoothed function f_δ and the estimator of its gradient, for use outside a run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Vector
from .._common.errors import ComplexStepError
from .._common.validation import one_number, one_of, start_vector, whole_number
from .directions import DIRECTION_KINDS, DirectionSource, Ellipsoid
from .schedule import smoothing_radius


def smoothed_value(
    f: Callable[[Any], Any],
    x: ArrayLike,
    delta: float,
    *,
    samples: int = 1000,
    ellipsoid: ArrayLike | None = None,
    rng: int | np.random.Generator | None = None,
) -> float:
    """Estimate f_δ(x), the mean of Re f(x + iδv) over the unit ball (equation 3.1), by sampling.

    Args:
        f: an objective that is safe for complex steps.
        x: a real point.
        delta: the radius δ.
        samples: how many calls to average.
        ellipsoid: a positive definite Q, or its diagonal, to stretch the ball by Q^(1/2) (Lemma 3.8).
        rng: a seed or a NumPy generator.
    """
    point, delta, samples, solid = _checked(x, delta, samples, ellipsoid)
    generator, source = np.random.default_rng(rng), DirectionSource(point.size, orthogonal=False)
    total = 0.0
    for _ in range(samples):
        inside = source.draw(generator) * generator.random() ** (1 / point.size)
        offset = inside if solid is None else solid.stretch(inside)
        total += float(one_number(f(point + 1j * delta * offset[0])).real)
    return total / samples


def estimate_gradient(
    f: Callable[[Any], Any],
    x: ArrayLike,
    delta: float,
    *,
    samples: int = 1,
    directions: str = "independent",
    ellipsoid: ArrayLike | None = None,
    rng: int | np.random.Generator | None = None,
) -> Vector:
    """Return (n/δ)·Im f(x + iδu)·u for a random unit vector u. Its mean is the gradient of f_δ (Lemma 3.3).

    The arguments are those of `smoothed_value`. With `directions="orthogonal"`, n samples give the whole
    gradient, up to a bias of order δ².
    """
    point, delta, samples, solid = _checked(x, delta, samples, ellipsoid)
    source = DirectionSource(point.size, one_of("directions", directions, DIRECTION_KINDS) == "orthogonal")
    generator = np.random.default_rng(rng)
    total = np.zeros(point.size)
    for _ in range(samples):
        unit = source.draw(generator)
        direction = (unit if solid is None else solid.stretch(unit))[0]
        value = one_number(f(point + 1j * delta * direction))
        if not np.iscomplexobj(value):
            raise ComplexStepError(
                f"f returned the real number {value} at a complex point, but the slope is in the imaginary "
                "part; cszo_plugins.check(f, x) shows where it is lost."
            )
        total += float(value.imag) / delta * direction
    return point.size / samples * (total if solid is None else solid.dual(total))


def _checked(
    x: ArrayLike, delta: float, samples: int, ellipsoid: ArrayLike | None
) -> tuple[Vector, float, int, Ellipsoid | None]:
    point = start_vector(x, "x")
    solid = None if ellipsoid is None else Ellipsoid(ellipsoid)
    if solid is not None:
        solid.require_size(point.size)
    return point, smoothing_radius("delta", delta), whole_number("samples", samples), solid
