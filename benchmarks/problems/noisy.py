"""Problems for noisy runs, and the three kinds of noise.

`NOISES[kind](problem, sigma, seed)` gives a noisy objective; sigma is a standard deviation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from .curve_fits import exponentials
from .likelihoods import design, log_sum_exp, poisson, softplus
from .mgh_fixed import box_3d, rosenbrock
from .problem import Objective, frozen, squares
from .quadratics import ellipsoid, rotation
from .reference import gradient


@dataclass(frozen=True, eq=False)
class NoisyProblem:
    """`objective` is free of noise. `tau` and `lipschitz` bound its curvature everywhere, or are None."""

    name: str
    objective: Objective
    x0: np.ndarray
    tau: float | None = None
    lipschitz: float | None = None
    quadratic: bool = False

    @property
    def n(self) -> int:
        return len(self.x0)

    @cached_property
    def minimizer(self) -> np.ndarray:
        def jac(x):
            return gradient(self.objective, x)

        return frozen(minimize(self.objective, self.x0, jac=jac, method="BFGS", options={"gtol": 1e-13}).x)

    @cached_property
    def minimum(self) -> float:
        return float(self.objective(self.minimizer))

    def gap(self, x: np.ndarray) -> float:
        return float(self.objective(np.asarray(x, dtype=float))) - self.minimum


def both_parts(problem: NoisyProblem, sigma: float, seed: int) -> Objective:
    """Independent noise on the real and the imaginary part. A real call gets the first."""
    rng = np.random.default_rng(seed)

    def objective(x):
        real, imaginary = rng.normal(0, sigma, 2)
        return problem.objective(x) + (complex(real, imaginary) if np.iscomplexobj(x) else real)

    return objective


def sampled(problem: NoisyProblem, sigma: float, seed: int) -> Objective:
    """Each call adds a random plane, so every unit slope has noise sigma, whatever δ is.

    The planes pivot on the minimizer: there, values are no noisier than in the other two kinds.
    """
    rng = np.random.default_rng(seed)

    def objective(x):
        plane = rng.normal(0, sigma, problem.n + 1)
        return problem.objective(x) + plane[0] + plane[1:] @ (x - problem.minimizer)

    return objective


def real_part(problem: NoisyProblem, sigma: float, seed: int) -> Objective:
    """Noise on the value alone."""
    rng = np.random.default_rng(seed)
    return lambda x: problem.objective(x) + rng.normal(0, sigma)


NOISES = {"both parts": both_parts, "sampled": sampled, "real part only": real_part}


def _ridge(name, loss, matrix, most_curvature):
    """loss(matrix @ x) + |x|²/2, for a convex loss whose Hessian is at most `most_curvature`."""
    lipschitz = 1 + most_curvature * np.linalg.norm(matrix, 2) ** 2
    start = frozen(np.zeros(matrix.shape[1]))
    return NoisyProblem(name, lambda x: loss(matrix @ x) + squares(x) / 2, start, 1.0, float(lipschitz))


def _logistic(n, rows):
    rng = np.random.default_rng([11, n])
    features = design(rng, rows, n, correlation=0.5)
    labels = rng.random(rows) < expit(features @ rng.normal(0, 2 / n**0.5, n))
    signed = np.where(labels, -1.0, 1.0)[:, None] * features
    return _ridge(f"logistic_{n}", lambda z: np.sum(softplus(z)), signed, 1 / 4)


def _pseudo_huber(n, rows):
    rng = np.random.default_rng([12, n])
    features = design(rng, rows, n, correlation=0.5)
    y = features @ rng.normal(0, 0.5, n) + 0.5 * rng.standard_t(3, rows)
    return _ridge(f"pseudo_huber_{n}", lambda z: np.sum(np.sqrt(1 + (z - y) ** 2)), features, 1)


def _soft_maximum(n, rows):
    rng = np.random.default_rng([13, n])
    matrix, offsets = rng.standard_normal((rows, n)), rng.normal(0, 2, rows)
    return _ridge(f"soft_maximum_{n}", lambda z: 10 * log_sum_exp(z + offsets), matrix, 10 / 2)


def _cauchy_well(n):
    """Not convex. The Hessian of log(1 + |z|²) is at most 2, at its minimum."""
    matrix = np.geomspace(1, 3, n)[:, None] * rotation(n, seed=14)
    return NoisyProblem(
        f"cauchy_well_{n}", lambda x: 5 * np.log(1 + squares(matrix @ (x - 1))), frozen(np.zeros(n)), None, 90
    )


def _decays():
    t = np.linspace(0, 4, 25)
    y = exponentials(np.array([2, 0.3, 4, 2.5]), t)
    return NoisyProblem("decays_4", lambda x: squares(exponentials(x, t) - y), frozen([1, 0.5, 2, 1.5]))


PROBLEMS = (
    NoisyProblem("rosenbrock_2", rosenbrock, frozen([-1.2, 1])),
    NoisyProblem("box_3d", box_3d, frozen([0, 10, 20])),
    _cauchy_well(3),
    _decays(),
    _logistic(5, 60),
    NoisyProblem("poisson_6", poisson(6, 40), frozen(np.zeros(6))),
    NoisyProblem("ellipsoid_8", ellipsoid(8, 100, rotated=True), frozen(np.zeros(8)), 2, 200, quadratic=True),
    _soft_maximum(10, 30),
    _pseudo_huber(15, 45),
    _logistic(30, 90),
)
BY_NAME = {problem.name: problem for problem in PROBLEMS}
