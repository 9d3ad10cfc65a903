from typing import Any

import numpy as np
import scipy

from cszo_plugins import Box


def as_box(bounds: Any) -> Box | None:
    """Translate any of SciPy's forms of bounds."""
    if bounds is None:
        return None
    if isinstance(bounds, scipy.optimize.Bounds):
        return Box(bounds.lb, bounds.ub)
    try:
        pairs = [(_number(lower), _number(upper)) for lower, upper in bounds]
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"bounds is {bounds!r}, but must be a Bounds or one (lower, upper) pair per variable; "
            "try [(0, 1), (0, None)]."
        ) from error
    return Box(*zip(*pairs, strict=True)) if pairs else None


def sides_as_box(bounds: Any) -> Box:
    """Translate the bounds of the fitting routines, which list all the lower ones first."""
    if isinstance(bounds, scipy.optimize.Bounds):
        return Box(bounds.lb, bounds.ub)
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(
            f"bounds is {bounds!r}, but must be a Bounds or a pair (lower, upper), each a number or one per "
            "variable; try ([0, 0], [1, np.inf])."
        )
    if _are_pairs(bounds):
        raise ValueError(
            f"bounds is {bounds!r}, which looks like one (lower, upper) pair per variable, but must list all "
            f"the lower bounds first; try {tuple(map(list, zip(*bounds, strict=True)))}, or a Bounds."
        )
    return Box(*bounds)


def _are_pairs(bounds: Any) -> bool:
    """With two variables `minimize`'s form has the right shape, but a shared limit would fix one."""
    if not all(isinstance(side, (list, tuple, np.ndarray)) and np.shape(side) == (2,) for side in bounds):
        return False
    are_intervals = all(low is None or high is None or low < high for low, high in bounds)
    are_fixed = [low == high and low is not None for low, high in zip(*bounds, strict=True)]
    is_list_of_tuples = isinstance(bounds, list) and all(isinstance(side, tuple) for side in bounds)
    is_repeated = list(bounds[0]) == list(bounds[1])
    return are_intervals and any(are_fixed) and (is_repeated or is_list_of_tuples)


def _number(side: Any) -> Any:
    return side.item() if hasattr(side, "item") else side
