"""Objectives with the cost of real work: dense algebra, an ODE solver and a sparse factorisation."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from scipy.sparse.linalg import spsolve

from .likelihoods import logistic
from .problem import Problem, problem, squares


def dense_likelihood() -> Problem:
    objective, start = logistic(40, 5000), np.zeros(40)
    minimum = minimize(objective, start, method="L-BFGS-B", options={"ftol": 1e-13, "gtol": 0}).fun
    return problem("logistic likelihood, 5000 rows", objective, start, minimum)


def ode_fit() -> Problem:
    """The logarithms of four rates and two initial populations of predators and prey."""
    times = np.linspace(0, 8, 33)

    def populations(x):
        birth, predation, death, growth, *start = np.exp(x)

        def change(_, y):
            return [(birth - predation * y[1]) * y[0], (growth * y[0] - death) * y[1]]

        return solve_ivp(change, (0, 8), start, "DOP853", times, rtol=1e-9, atol=1e-9).y.ravel()

    observed = populations(np.log([1.1, 0.4, 0.9, 0.25, 5, 1.5]))
    start = np.log([1, 0.5, 1, 0.3, 4, 2])
    return problem("Lotka–Volterra fit, `solve_ivp`", lambda x: squares(populations(x) - observed), start, 0)


def pde_fit() -> Problem:
    """The log conductivities of 4 × 4 patches of a heated plate, from its temperatures on a 32 × 32 grid."""
    side, patches = 32, 4
    difference = sparse.eye_array(side + 1, side) - sparse.eye_array(side + 1, side, k=-1)
    same = sparse.eye_array(side)
    across_edges = sparse.vstack([sparse.kron(difference, same), sparse.kron(same, difference)]).tocsr()
    touching = abs(across_edges)
    edge_mean = sparse.diags_array(1 / touching.sum(axis=1)) @ touching
    band = np.arange(side) * patches // side
    patch = (band[:, None] * patches + band).ravel()

    def temperatures(x):
        conductance = sparse.diags_array(edge_mean @ np.exp(x)[patch])
        return spsolve((across_edges.T @ conductance @ across_edges).tocsc(), np.full(side**2, 1e-2))

    observed = temperatures(np.random.default_rng(0).normal(0, 0.5, patches**2))
    start = np.zeros(patches**2)
    return problem("heat equation fit, `spsolve`", lambda x: squares(temperatures(x) - observed), start, 0)


MAKERS = (dense_likelihood, ode_fit, pde_fit)
