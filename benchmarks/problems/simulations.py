"""Simulations that take a seed. Each is a function of x, a generator and the number of paths to average."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

PATHS_FOR_A_MEAN = 4000


class Simulation(NamedTuple):
    simulate: Callable
    start: list
    bounds: list | None
    paths: int

    def __call__(self, x, seed=None):
        return self.simulate(np.asarray(x), np.random.default_rng(seed), self.paths)

    def mean(self, x):
        with np.errstate(all="ignore"):
            return float(self.simulate(np.asarray(x), np.random.default_rng(2**40), PATHS_FOR_A_MEAN))


def regulator(gains, rng, paths):
    """A linear feedback on ten states. Its cost explodes where the loop is unstable."""
    state, cost = rng.normal(size=(paths, 10)), 0.0
    for _ in range(30):
        cost += np.mean(state**2 @ (1 + gains**2))
        state = (0.9 - gains) * state + 0.3 * rng.normal(size=(paths, 10))
    return cost / 30


def pendulum(gains, rng, paths):
    """PID control of an inverted pendulum in gusts."""
    angle, wind = 0.2 * rng.normal(size=paths), rng.normal(size=paths)
    speed = total = cost = 0.0
    for _ in range(60):
        torque = -(gains[0] * angle + gains[1] * total + gains[2] * speed)
        speed = speed + 0.05 * (9.81 * np.sin(angle) + torque + wind + 2 * rng.normal(size=paths))
        angle, total = angle + 0.05 * speed, total + 0.05 * angle
        cost = cost + 0.05 * np.mean(10 * angle**2 + 0.05 * torque**2)
    return cost


def newsvendor(orders, rng, paths):
    """Each path is piecewise linear."""
    surplus = orders - np.array([12, 35, 20, 6, 28]) * rng.gamma(4, 1 / 4, (paths, 5))
    return np.mean(np.maximum(surplus, -np.array([4, 9, 2, 12, 6]) * surplus).sum(axis=1))


def queues(rates, rng, paths):
    """The service rates of three stations in a row, against the time that a customer spends."""
    times = arrivals = np.cumsum(rng.exponential(1, (paths, 60)), axis=1)
    for rate in rates:
        work = np.cumsum(services := rng.exponential(1, (paths, 60)) / rate, axis=1)
        times = work + np.maximum.accumulate(times - work + services, axis=1)
    return np.mean(times - arrivals) + rates @ [0.5, 1.0, 1.5]


def stock(levels, rng, paths):
    """Reorder when the stock is under one level, up to that plus the other. Each path has jumps."""
    held, cost = np.full(paths, levels[0] + levels[1]), 0.0
    for _ in range(80):
        held = held - rng.exponential(10, paths)
        cost += np.mean(np.maximum(held, -9 * held) + 60 * (held < levels[0]))
        held = np.where(held < levels[0], levels[0] + levels[1], held)
    return cost / 80


def portfolio(weights, rng, paths):
    """The exponential disutility of the wealth from six assets with a common factor."""
    returns = np.linspace(0.04, 0.12, 6) + 0.12 * rng.normal(size=(paths, 1))
    returns = returns + np.linspace(0.1, 0.3, 6) * rng.normal(size=(paths, 6))
    return np.mean(np.exp(-3 * returns @ weights))


def calibration(parameters, rng, paths):
    """The squared misfit of an autoregression's simulated moments to given ones."""
    level, memory, spread = parameters
    series = [level + spread * rng.normal(size=paths)]
    for _ in range(100):
        series.append(level + memory * (series[-1] - level) + spread * rng.normal(size=paths))
    offsets = np.array(series) - 2
    moments = (
        offsets.mean(axis=0),
        (offsets**2).mean(axis=0) - 1.5,
        (offsets[1:] * offsets[:-1]).mean(axis=0) - 0.9,
    )
    return np.mean(np.sum(np.square(moments), axis=0))


def epidemic(closures, rng, paths):
    """Infections, against the cost of cutting contacts in each of four periods."""
    healthy, ill = np.ones(paths), 0.01 * np.exp(0.5 * rng.normal(size=paths))
    for cut in np.repeat(closures, 10):
        new = healthy * (1 - np.exp(-0.45 * (1 - cut) * ill * np.exp(0.3 * rng.normal(size=paths))))
        healthy, ill = healthy - new, 0.8 * ill + new
    return np.mean(1 - healthy) + 0.4 * closures @ closures


BY_NAME = {
    "regulator": Simulation(regulator, [0.0] * 10, None, 1),
    "pendulum": Simulation(pendulum, [12.0, 1.0, 1.0], [(11, 60), (0, 40), (0.5, 15)], 4),
    "newsvendor": Simulation(newsvendor, [75.0] * 5, [(0, 150)] * 5, 30),
    "queues": Simulation(queues, [5.0] * 3, [(0.5, 10)] * 3, 2),
    "stock": Simulation(stock, [100.0, 150.0], [(0, 200), (1, 300)], 2),
    "portfolio": Simulation(portfolio, [0.5] * 6, [(0, 1)] * 6, 100),
    "calibration": Simulation(calibration, [1.0, 0.1, 0.5], [(0, 5), (0, 0.95), (0.1, 3)], 2),
    "epidemic": Simulation(epidemic, [0.1] * 4, [(0, 1)] * 4, 5),
}
TUNING, HELD_OUT = tuple(BY_NAME)[::2], tuple(BY_NAME)[1::2]


@cache
def minimum(name: str) -> float:
    """Of the mean over many fixed paths."""
    problem = BY_NAME[name]
    found = minimize(
        problem.mean, problem.start, method="COBYQA", bounds=problem.bounds, options={"scale": True}
    )
    return float(found.fun)
