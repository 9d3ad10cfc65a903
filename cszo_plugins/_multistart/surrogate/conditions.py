"""Which parameters a point will use. A host shows that only when the call is made, so it is inferred."""

import numpy as np

from ..._common.arrays import Indices, Matrix, Vector

# Stands for a discrete parameter that is itself unused, and is no coordinate of any.
UNUSED = -9.0


class Conditions:
    """For each parameter that some trials lack, the discrete one whose values tell those trials apart."""

    def __init__(self, trials: Matrix, discrete: Indices) -> None:
        self._rules: list[tuple[int, int, Vector]] = []
        if not (is_unused := np.isnan(trials)).any():
            return
        shares, known = is_unused.mean(axis=0), np.nan_to_num(trials, nan=UNUSED)
        children = np.flatnonzero(shares > 0)
        parents = sorted(discrete.tolist(), key=lambda p: np.unique(known[:, p]).size)
        # A parent is used at least as often as its child, and must be settled first.
        for child in children[np.argsort(shares[children], kind="stable")].tolist():
            for parent in parents:
                without = np.unique(known[is_unused[:, child], parent])
                if (
                    shares[parent] < shares[child]
                    and not _is_among(known[~is_unused[:, child], parent], without).any()
                ):
                    self._rules.append((child, parent, without))
                    break

    def applied(self, points: Matrix) -> Matrix:
        """With NaN for the parameters that would go unused."""
        points = points.copy()
        for child, parent, without in self._rules:
            points[_is_among(np.nan_to_num(points[:, parent], nan=UNUSED), without), child] = np.nan
        return points


def _is_among(values: Vector, few: Vector) -> np.ndarray:
    return np.asarray((values[:, None] == few).any(axis=1))
