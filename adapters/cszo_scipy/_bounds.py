from typing import Any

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
    return Box(*bounds)


def _number(side: Any) -> Any:
    return side.item() if hasattr(side, "item") else side
