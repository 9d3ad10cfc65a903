"""The first trials: a sequence of Latin hypercubes, which needs to know neither its length nor its width."""

import numpy as np

# Each run of this many trials has one value of a parameter in each of as many strata.
STRATA = 6
# The first trials keep to this share of each ordered range. A model learns less from its edges.
INNER_SHARE = 0.8
INNER_TRIALS = 12


def design_fraction(seed: int, trial: int, parameter: int, *, is_ordered: bool) -> float:
    """Where in its range a parameter lies in a trial. Any number may stand for the parameter."""
    block, place = divmod(trial - 1, STRATA)
    rng = np.random.default_rng([seed, block + 1, parameter])
    fraction = float((rng.permutation(STRATA) + rng.random(STRATA))[place]) / STRATA
    return 0.5 + INNER_SHARE * (fraction - 0.5) if is_ordered and trial <= INNER_TRIALS else fraction
