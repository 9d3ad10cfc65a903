"""The smooth set, in two halves: one to tune on and one held out."""

from . import badly_scaled, bounded, curve_fits, cutest, likelihoods, mgh_fixed, mgh_variable, quadratics

FAMILIES = {
    "Moré–Garbow–Hillstrom": mgh_fixed.PROBLEMS + mgh_variable.PROBLEMS,
    "CUTEst style": cutest.PROBLEMS,
    "quadratics": quadratics.PROBLEMS,
    "likelihoods": likelihoods.PROBLEMS,
    "curve fits": curve_fits.PROBLEMS,
    "bounded": bounded.PROBLEMS,
    "badly scaled": badly_scaled.PROBLEMS,
}

# Each family is sorted by size and name, then dealt out in turn: both halves get every kind and size.
_SORTED = [sorted(family, key=lambda problem: (problem.n, problem.name)) for family in FAMILIES.values()]
TUNING = tuple(problem for family in _SORTED for problem in family[0::2])
HELD_OUT = tuple(problem for family in _SORTED for problem in family[1::2])
ALL = TUNING + HELD_OUT
BY_NAME = {problem.name: problem for problem in ALL}
