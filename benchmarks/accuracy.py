"""Correct digits in fitted parameters and standard errors, against NIST's and statsmodels' values."""

import numpy as np
import scipy.optimize

from .counting import Counter, closes_gap
from .problems.nist import REGRESSIONS
from .problems.problem import problem
from .solvers import OURS, cszo_solver

# NIST certifies this many.
MOST_DIGITS = 11
# Its residuals are near 1e-13, so double precision gives their sum of squares only about 3 digits.
ROUNDING_LIMITED = "Lanczos1"
LIKELIHOODS = ("Logit", "NegativeBinomial")


def digits(found: np.ndarray, certified: np.ndarray) -> float:
    """The fewest in any entry. Sizes are compared in order, as a model's terms may swap places or signs."""
    error = np.max(np.abs(np.sort(np.abs(found)) / np.sort(np.abs(certified)) - 1))
    return float(np.clip(-np.log10(max(error, 1e-300)), 0, MOST_DIGITS)) if np.isfinite(error) else 0.0


def _our_curve_fit(*arguments):
    from cszo_scipy import curve_fit

    return curve_fit(*arguments)


def measure_curve_fit(solver: str, dataset: str, start: int) -> dict | None:
    """None if the fit raises or does not reach the certified minimum."""
    regression = REGRESSIONS[dataset]
    case = regression.problems()[start]
    fit = _our_curve_fit if solver == OURS else scipy.optimize.curve_fit
    answer = Counter(lambda b: regression.model(b, regression.t), np.inf).run(
        lambda model: fit(lambda _, *b: model(np.array(b)), regression.t, regression.y, case.x0.copy()),
        f"curve_fit of {solver} on {case.name}",
    )
    if answer is None or not closes_gap(case)(answer[0]):
        return None
    errors = digits(np.sqrt(np.abs(np.diag(answer[1]))), regression.standard_errors)
    return {
        "parameters": digits(answer[0], regression.parameters),
        "standard errors": None if dataset == ROUNDING_LIMITED else errors,
    }


def measure_hessian(likelihood: str) -> float:
    """The digits that `measure_hessian=True` shares with statsmodels' analytic standard errors."""
    from .problems.packages import logit_model, negative_binomial_model

    make, start, bounds = {
        "Logit": (logit_model, np.zeros(5), None),
        "NegativeBinomial": (negative_binomial_model, [0, 0, 0, 1], ([-np.inf] * 3 + [1e-3], np.inf)),
    }[likelihood]
    model = make(np.random.default_rng(0))
    # After a fit by Newton's method, NegativeBinomial's `loglike` takes α itself and not its logarithm.
    expected = model.fit(model.fit(disp=False).params, method="newton", tol=1e-12, disp=False).bse
    case = problem(likelihood, lambda x: -model.loglike(x), start, bounds=bounds)
    solve = cszo_solver(measure_hessian=True, rng=0)
    result = Counter(case.objective, np.inf).run(lambda f: solve(f, case), f"{OURS} on {likelihood}")
    return 0.0 if result is None else digits(np.sqrt(np.diag(result.hess_inv @ np.eye(case.n))), expected)
