"""One array or scalar of a parametrization, as a block of the search's values."""

from dataclasses import dataclass
from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.parametrization.helpers import deterministic_sampling

from cszo_plugins.hosts import (
    Dimension,
    Vector,
)

from . import _private as private

# Where a value passes through a transform, its bounds move in by this fraction: tanh never reaches its
# limits, and a logarithm may round past them, which Nevergrad refuses.
BOUND_MARGIN = 2e-13

_HARD_BOUNDS = ("bouncing", "clipping")
_TRANSPARENT = (private.BoundLayer, private.Bound, private.Add, private.Multiply, private.Exponent)


@dataclass(frozen=True)
class Leaf:
    part: slice
    shape: tuple[int, ...]
    dimension: Dimension
    is_integer: bool
    is_opaque: bool
    """Whether the search moves its raw data, as its layers (a power, an angle) cannot be undone."""
    limits: tuple[Vector, Vector]
    """What Nevergrad takes as a value."""

    @classmethod
    def of(cls, data: Any, offset: int, choice: Any = None) -> "Leaf":
        """Describe a `Data` parameter, which may be the indices of a choice."""
        if choice is not None:
            zeros = np.zeros(data.value.size)
            ordered = isinstance(choice, ng.p.TransitionChoice) and private.is_ordered(choice)
            dimension = Dimension(zeros, len(choice) - 1, 1.0, unordered=not ordered)
            return cls(
                slice(offset, offset + zeros.size),
                zeros.shape,
                dimension,
                True,
                False,
                (zeros, zeros + np.inf),
            )
        operations = private.Operation.filter_from(data)
        kinds = [type(layer) for layer in operations]
        is_log = private.Exponent in kinds
        is_opaque = any(kind not in _TRANSPARENT for kind in kinds) or (
            is_log and not _is_pure_log(operations)
        )
        shape, size = private.raw_data(data).shape, data.dimension
        if is_opaque:
            is_hard = kinds[0] is private.Bound and _is_hard_bound(operations[0])
            lower, upper = _sides(operations[0].bounds if is_hard else (None, None), shape)
            dimension = Dimension(lower, upper, spread=_flat(data.sigma.value, shape))
            return cls(slice(offset, offset + size), shape, dimension, False, True, (lower, upper))
        lower, upper = _value_bounds(operations, shape)
        is_exact = all(map(_is_hard_bound, operations))
        limits = (lower, upper) if is_exact else _narrowed(lower, upper, is_log)
        floor = np.maximum(limits[0], np.finfo(float).tiny) if is_log else limits[0]
        spread = _spread(data, operations, shape)
        if data.integer:
            dimension = Dimension(
                np.ceil(lower - 1e-9), np.floor(upper + 1e-9), 1.0, spread=np.maximum(spread, 1.0)
            )
        else:
            dimension = Dimension(*limits, log=is_log, spread=spread)
        return cls(slice(offset, offset + size), shape, dimension, data.integer, False, (floor, limits[1]))

    def read(self, data: Any) -> Vector:
        return np.array(private.raw_data(data) if self.is_opaque else data.value, dtype=float).ravel()

    def write(self, data: Any, values: Vector) -> None:
        block = np.clip(values[self.part], *self.limits).reshape(self.shape)
        if self.is_opaque:
            private.set_raw_data(data, block)
        elif private.SoftmaxSampling.filter_from(data):
            data.value = block.astype(int)
        else:
            data.value = float(block[0]) if isinstance(data, ng.p.Scalar) else block
            if self.is_integer and not all(layer.deterministic for layer in private.Int.filter_from(data)):
                # Leaving the block reads the value without random rounding, and the layer keeps it.
                with deterministic_sampling(data):
                    pass


def _is_hard_bound(layer: Any) -> bool:
    """Whether it is a bound that leaves the values inside it as they are."""
    if isinstance(layer, private.Bound):
        return private.bound_method(layer) in _HARD_BOUNDS
    return isinstance(layer, private.BoundLayer)


def _is_pure_log(operations: list[Any]) -> bool:
    """Whether the value is a power of some base, times a positive factor at most."""
    last = next(index for index, layer in enumerate(operations) if isinstance(layer, private.Exponent))
    return all(
        isinstance(layer, private.BoundLayer)
        or (isinstance(layer, private.Multiply) and np.all(layer.forward(1.0) > 0))
        for layer in operations[last + 1 :]
    )


def _flat(value: Any, shape: tuple[int, ...]) -> Vector:
    return np.broadcast_to(value, shape).astype(float).ravel()


def _sides(bounds: tuple[Any, Any], shape: tuple[int, ...]) -> tuple[Vector, Vector]:
    lower = _flat(-np.inf if bounds[0] is None else bounds[0], shape)
    upper = _flat(np.inf if bounds[1] is None else bounds[1], shape)
    return lower, upper


def _value_bounds(operations: list[Any], shape: tuple[int, ...]) -> tuple[Vector, Vector]:
    """Carry the bounds through the layers, any of which may turn them round."""
    lower, upper = _sides((None, None), shape)
    for layer in operations:
        if isinstance(layer, private.BoundLayer):
            sides = _sides(layer.bounds, shape)
            lower, upper = np.maximum(lower, sides[0]), np.minimum(upper, sides[1])
        else:
            ends = [_flat(layer.forward(side.reshape(shape)), shape) for side in (lower, upper)]
            lower, upper = np.minimum(*ends), np.maximum(*ends)
    return lower, upper


def _narrowed(lower: Vector, upper: Vector, is_log: bool) -> tuple[Vector, Vector]:
    if is_log:
        return lower * (1 + BOUND_MARGIN), upper * (1 - BOUND_MARGIN)
    sizes = np.abs([lower, upper])
    margin = BOUND_MARGIN * np.max(sizes, axis=0, where=np.isfinite(sizes), initial=0.0)
    return lower + margin, upper - margin


def _spread(data: Any, operations: list[Any], shape: tuple[int, ...]) -> Vector:
    """The mutation's sigma, on the value's scale."""
    spread = _flat(data.sigma.value, shape)
    for layer in operations:
        if isinstance(layer, private.Exponent):
            return spread * abs(np.log(layer.forward(1.0)))
        if isinstance(layer, private.Multiply):
            spread = spread * np.abs(_flat(layer.forward(1.0), shape))
    return spread
