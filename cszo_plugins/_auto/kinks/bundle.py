"""The cuts: tangent planes of the smooth pieces that meet near x."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Mask, Matrix, Vector
from ..._common.saved import saved
from ..._derivatives.rounding import rounding_error
from ..._problem.settings import Settings
from ..._qp import Rows
from ..error_model import ROUNDING_ALLOWANCE
from ..state import SolverState

# Cuts count as near within this share of the variables' sizes.
NEAR_SHARE = 1e-4
# Those within this share show which way the kinks run.
LOCAL = 1e-2
# A vertex needs n + 1 cuts. The bundle holds CUTS_PER_VARIABLE·n + SPARE_CUTS.
CUTS_PER_VARIABLE = 3
SPARE_CUTS = 5
# A constraint's normals that differ by less than this share are the same.
SAME_NORMAL = 1e-5
# A change in f of this many times what the steepest slopes give is a jump.
JUMP_SLOPES = 30.0


@saved("cut")
class Cut(NamedTuple):
    x: Vector
    outputs: Vector
    gradients: Matrix
    """One output a column."""


class Tangents(NamedTuple):
    """The constraints on a step from x, bounds aside: the functions' first, and then the domain's."""

    rows: Rows
    owners: Matrix
    """One row a constraint function, with a 1 for each of its tangents."""


@saved("bundle")
@dataclass(slots=True)
class Bundle:
    """Its arrays have one cut a row, oldest first."""

    points: Matrix
    outputs: Matrix
    gradients: Matrix

    @classmethod
    def empty(cls, state: SolverState) -> "Bundle":
        n, width = state.x.size, state.outputs.size
        return cls(np.zeros((0, n)), np.zeros((0, width)), np.zeros((0, n, width)))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, which: Mask) -> "Bundle":
        return Bundle(self.points[which], self.outputs[which], self.gradients[which])

    @property
    def slopes(self) -> Matrix:
        """The objective's gradients."""
        return self.gradients[:, :, 0]

    def with_cut(self, cut: Cut, weights: Vector | None) -> "Bundle":
        """A full bundle drops its oldest cut among those of least weight."""
        kept = np.full(len(self), True)
        if len(self) >= CUTS_PER_VARIABLE * cut.x.size + SPARE_CUTS:
            kept[0 if weights is None else weights.argmin()] = False
        parts = self.points, self.outputs, self.gradients
        return Bundle(*(np.concatenate([part[kept], [new]]) for part, new in zip(parts, cut, strict=True)))

    def shortfalls(self, x: Vector, outputs: Vector) -> Matrix:
        """How far each cut passes below each output at x. For a convex output it is never negative."""
        return np.asarray(outputs - self.outputs - np.einsum("kj,kjm->km", x - self.points, self.gradients))

    def distances(self, state: SolverState) -> Vector:
        """From the iterate, as shares of the variables' sizes."""
        return np.asarray((np.abs(self.points - state.x) / state.sizes).max(axis=1))

    def local_slopes(self, weights: Vector, state: SolverState) -> Matrix:
        """The gradients known around x, one a row, of each output times its weight."""
        distances, gradients = self.distances(state), state.model.gradients[None]
        if distances.size:
            gradients = self.gradients[distances <= max(LOCAL, distances.min())]
        return np.hstack(list(gradients * weights)).T

    def is_across_jump(self, cut: Cut, least: float, state: SolverState) -> bool:
        """Whether f differs between x and a new cut by `least` more than any of the slopes can explain."""
        move, steepest = cut.x - state.x, np.abs([*self.slopes, cut.gradients[:, 0]]).max(axis=0)
        change = abs(cut.outputs[0] - state.value) - least
        return bool(state.relative_length(move) <= LOCAL and change > JUMP_SLOPES * np.abs(move) @ steepest)

    def tangents(self, state: SolverState, settings: Settings) -> Tangents:
        """Each constraint's nearest cut. An inequality may have kinks too, so its other cuts follow."""
        x, values = state.x, state.outputs[1:]
        lower, upper = settings.limits_of(values)
        normals = self.gradients[:, :, 1:].transpose(0, 2, 1)
        nearest = normals[self.distances(state).argmin()]
        rounding = ROUNDING_ALLOWANCE * rounding_error(values, np.abs(nearest) @ np.abs(x))
        shortfalls = self.shortfalls(x, state.outputs)[:, 1:]
        differs = np.abs(normals - nearest) @ state.sizes > SAME_NORMAL * np.abs(nearest) @ state.sizes
        # Two tangents of one smooth surface, taken from opposite sides, would pass for a corner.
        is_upper = upper - values < values - lower
        is_valid = differs & (lower < upper) & (np.where(is_upper, shortfalls, -shortfalls) >= -rounding)
        which, shifted = is_valid.nonzero()[1], (values - shortfalls)[is_valid]
        rows = Rows(nearest, lower - values, upper - values, rounding) + Rows(
            normals[is_valid],
            np.where(is_upper, -np.inf, lower)[which] - shifted,
            np.where(is_upper, upper, np.inf)[which] - shifted,
            rounding[which],
        )
        if settings.domain is not None:
            rows += settings.domain._rows(x.size).seen_from(x)
        owners = np.zeros((values.size, len(rows)))
        owners[np.append(np.arange(values.size), which), np.arange(values.size + which.size)] = 1.0
        return Tangents(rows, owners)
