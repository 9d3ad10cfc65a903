"""The least-squares set, in two halves: one to tune on and one held out.

Each problem's objective is a `SumOfSquares`, so `problem.objective.residuals` is its residual function.
"""

from . import smooth
from .nist import REGRESSIONS

_MGH = smooth.FAMILIES["Moré–Garbow–Hillstrom"]
# NIST's data sets of the same names hold these three.
_IN_NIST = {"MGH09": "kowalik_osborne", "MGH10": "meyer", "MGH17": "osborne_1"}
# Data sets that share a model stay in one half, so that no held-out model has been tuned on.
_MODELS = list(dict.fromkeys(r.model for r in REGRESSIONS.values() if r.name not in _IN_NIST))


def _is_held_out(regression) -> bool:
    if regression.name in _IN_NIST:
        return smooth.BY_NAME[_IN_NIST[regression.name]] in smooth.HELD_OUT
    return _MODELS.index(regression.model) % 2 == 1


def _half(smooth_half: tuple, held_out: bool) -> tuple:
    nist = [p for r in REGRESSIONS.values() if _is_held_out(r) == held_out for p in r.problems()]
    return (*(p for p in smooth_half if p in _MGH), *nist)


TUNING = _half(smooth.TUNING, held_out=False)
HELD_OUT = _half(smooth.HELD_OUT, held_out=True)
ALL = TUNING + HELD_OUT
BY_NAME = {problem.name: problem for problem in ALL}
