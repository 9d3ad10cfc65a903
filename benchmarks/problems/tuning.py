"""What people tune in Optuna and Nevergrad: rough, noisy and mixed objectives in a box.

Each seed gives another instance of a problem, with its minimum elsewhere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

DRAWS_FOR_A_MEAN = 200


class Range(NamedTuple):
    low: float
    high: float
    kind: str = "float"
    """Or "log", "int" or "choice"."""

    def draw(self, rng):
        if self.kind == "log":
            return np.exp(rng.uniform(np.log(self.low), np.log(self.high)))
        return (
            rng.uniform(self.low, self.high)
            if self.kind == "float"
            else rng.integers(self.low, self.high + 1)
        )


@dataclass(frozen=True)
class Task:
    ranges: list[Range]
    call: Callable
    """Of the values and a generator. It returns NaN if it fails."""
    is_noisy: bool = False
    mean: Callable | None = None
    """The value without noise, where there is a formula."""
    is_used: Callable = lambda index, earlier: True
    """Whether a parameter exists, given those before it."""
    constraint: Callable | None = None
    """At most 0 where feasible."""

    def truth(self, x):
        if self.constraint and self.constraint(x) > 0:
            return np.inf
        if self.mean:
            return self.mean(x)
        draws = range(DRAWS_FOR_A_MEAN if self.is_noisy else 1)
        return np.nan_to_num(np.mean([self.call(x, np.random.default_rng(s)) for s in draws]), nan=np.inf)


def _exact(ranges, function, **more):
    return Task(ranges, lambda x, rng: function(x), **more)


def _noisy(ranges, function, error, **more):
    return Task(ranges, lambda x, rng: function(x) + error(function(x), rng), True, function, **more)


def _cube(n):
    return [Range(-5, 5)] * n


def _axes(rng, n, stretch, *, is_rotated=True):
    """A map to coordinates about a random point, of which the longest is `stretch` times the shortest."""
    centre, lengths = rng.uniform(-3.5, 3.5, n), np.geomspace(1, stretch, n)
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0] if is_rotated else np.eye(n)
    return lambda x: lengths * (turn @ (x - centre))


def _wells(rng, n, count):
    centres, widths = rng.uniform(-4, 4, (count, n)), rng.uniform(1.5, 4, (count, n))
    depths = np.linspace(1, 0.5, count)
    return lambda x: -depths @ np.exp(-np.sum(((x - centres) / widths) ** 2, axis=1) / 2)


def rounded_ellipsoid(rng):
    z = _axes(rng, 4, 5)
    return _exact(_cube(4), lambda x: np.round(z(x) @ z(x)))


def rippled_bowl(rng):
    z = _axes(rng, 5, 3)
    return _exact(_cube(5), lambda x: z(x) @ z(x) + 3 * np.sum(np.sin(9 * z(x)) ** 2))


def ackley(rng):
    z = _axes(rng, 4, 1)
    return _exact(
        _cube(4),
        lambda x: -20 * np.exp(-np.sqrt(np.mean(z(x) ** 2))) - np.exp(np.mean(np.cos(30 * z(x)))),
    )


def rastrigin(rng):
    z = _axes(rng, 3, 2, is_rotated=False)
    return _exact(_cube(3), lambda x: np.sum(z(x) ** 2 + 10 * np.sin(np.pi * z(x)) ** 2))


def terraces(rng):
    z = _axes(rng, 6, 2, is_rotated=False)
    return _exact(_cube(6), lambda x: np.sum(np.floor(2 * np.abs(z(x)))))


def absolute_errors(rng):
    z = _axes(rng, 5, 4)
    return _exact(_cube(5), lambda x: np.sum(np.abs(z(x))))


def worst_error(rng):
    z = _axes(rng, 3, 6)
    return _exact(_cube(3), lambda x: np.round(np.max(np.abs(z(x))), 2))


def wells(rng):
    return _exact(_cube(5), _wells(rng, 5, 4))


def _regression(rng):
    features = rng.normal(size=(120, 12)) * np.geomspace(1, 0.05, 12)
    return features, features @ rng.normal(size=12) + 0.3 * rng.normal(size=120)


def training(rng):
    """The validation error after stochastic gradient descent, which fails if it diverges."""
    features, targets = _regression(rng)

    def error(x, rng):
        rate, friction, decay = x
        weights = velocity = np.zeros(12)
        for rows in rng.integers(60, size=(40, 6)):
            gradient = (features[rows] @ weights - targets[rows]) @ features[rows] / 6 + decay * weights
            velocity = (1 - friction) * velocity - rate * gradient
            weights = weights + velocity
        loss = np.mean((features[60:] @ weights - targets[60:]) ** 2)
        return loss if loss.real < 1e4 else np.nan

    return Task([Range(1e-4, 10, "log"), Range(1e-2, 1, "log"), Range(1e-5, 10, "log")], error, True)


def classifier(rng):
    """The error rate of a kernel smoother, with a bandwidth for each feature."""
    points = rng.normal(size=(160, 4))
    labels = np.sign(np.sin(2 * points[:, 0]) + points[:, 1] ** 2 / 2 - 0.5 + 0.2 * rng.normal(size=160))
    squares = (points[:70, None] - points[None, 70:]) ** 2
    return _exact(
        [Range(1e-2, 1e2, "log")] * 4,
        lambda x: np.mean(np.sign(labels[:70] @ np.exp(-squares @ x**-2)) != labels[70:]),
    )


def noisy_valley(rng):
    z = _axes(rng, 3, 1)

    def valley(x):
        y = z(x) / 2 + 1
        return np.log1p(np.sum(20 * (y[1:] - y[:-1] ** 2) ** 2 + (1 - y[:-1]) ** 2))

    return _noisy(_cube(3), valley, lambda value, rng: 0.1 * rng.normal())


def noisy_wells(rng):
    return _noisy(_cube(3), _wells(rng, 3, 3), lambda value, rng: 0.05 * rng.normal())


def heavy_tails(rng):
    z = _axes(rng, 4, 3)
    return _noisy(_cube(4), lambda x: z(x) @ z(x), lambda value, rng: 2 * rng.standard_t(2))


def proportional_noise(rng):
    z = _axes(rng, 6, 4)
    return _noisy(_cube(6), lambda x: 3 + z(x) @ z(x), lambda value, rng: 0.1 * value * rng.normal())


def few_of_many(rng):
    z = _axes(rng, 20, 1e-4, is_rotated=False)
    order = rng.permutation(20)
    return _noisy(_cube(20), lambda x: np.sum(z(x[order]) ** 2), lambda value, rng: 0.05 * rng.normal())


def success_rate(rng):
    z = _axes(rng, 4, 2)

    def failures(x):
        return 1 - 0.95 / (1 + z(x) @ z(x) / 12)

    return Task(_cube(4), lambda x, rng: rng.binomial(200, failures(x).real) / 200, True, failures)


def newsvendor(rng):
    """Orders of five products, where a shortage costs far more than a surplus."""
    demands, penalties = rng.uniform(10, 40, 5), rng.uniform(3, 12, 5)

    def cost(orders, rng):
        surplus = orders - demands * rng.gamma(4, 1 / 4, (30, 5))
        return np.mean(np.maximum(surplus, -penalties * surplus).sum(axis=1))

    return Task([Range(0, 150)] * 5, cost, True)


def queue(rng):
    """The service rates of two stations in a row, against the cost of waiting."""
    prices = rng.uniform(0.3, 2, 2)

    def cost(rates, rng):
        times = arrivals = np.cumsum(rng.exponential(1, 200))
        for rate in rates:
            work = np.cumsum(services := rng.exponential(1, 200) / rate)
            times = work + np.maximum.accumulate(times - work + services)
        return np.mean(times - arrivals) + prices @ rates

    return Task([Range(0.5, 10)] * 2, cost, True)


def feedback(rng):
    """The cost of a linear feedback along one trajectory. It explodes where the loop is unstable."""
    poles = rng.uniform(0.2, 1.2, 4)

    def cost(gains, rng):
        state, total = rng.normal(size=4), 0.0
        for shock in 0.3 * rng.normal(size=(25, 4)):
            total += (1 + gains**2) @ state**2
            state = (poles - gains) * state + shock
        return total / 25

    return Task([Range(-0.5, 2.5)] * 4, cost, True)


def skewed_bowl(rng):
    z = _axes(rng, 10, 2, is_rotated=False)
    return _noisy(
        _cube(10), lambda x: np.sum(np.exp(z(x) / 2) - z(x) / 2), lambda value, rng: 0.3 * rng.normal()
    )


def branches(rng):
    """One choice is a constant, and each of the others has floats of its own."""
    floors, targets = rng.permutation([0.0, 0.4]), rng.uniform(-4, 4, 5)

    def value(x):
        own = slice(2 * int(x[0].real) - 1, 2 * int(x[0].real) + 1)
        return floors[own.start // 2] + np.sum((x[own] - targets[own]) ** 2) if x[0].real else 1.0

    return _exact(
        [Range(0, 2, "choice"), *_cube(4)], value, is_used=lambda j, x: not j or (j + 1) // 2 == x[0].real
    )


def integers_and_an_idle_float(rng):
    targets = rng.integers(1, 31, 3)
    return _exact([Range(1, 30, "int")] * 3 + _cube(1), lambda x: np.sum((x[:3] - targets) ** 2))


def plateau(rng):
    target, best = rng.choice([-1, 1], 2) * rng.uniform(2.5, 4, 2), rng.integers(8)
    return _exact(
        [*_cube(2), Range(0, 7, "int")],
        lambda x: np.minimum(np.sum((x[:2] - target) ** 2), 5) + 0.1 * (x[2] - best) ** 2,
    )


def knapsack(rng):
    gains, weights = rng.uniform(1, 4, 3), rng.uniform(1, 2, 3)
    return _exact([Range(0, 60, "int")] * 3, lambda x: -gains @ x, constraint=lambda x: weights @ x - 100)


def mixed_bowl(rng):
    z, prices = _axes(rng, 5, 3), rng.uniform(0, 8, (2, 4))
    return _noisy(
        [*_cube(3), *[Range(-5, 5, "int")] * 2, *[Range(0, 3, "choice")] * 2],
        lambda x: z(x[:5]) @ z(x[:5]) + prices[[0, 1], x[5:].real.astype(int)].sum(),
        lambda value, rng: 0.2 * rng.normal(),
    )


def shifting_choice(rng):
    """Each choice moves the floats' best values."""
    centres, prices = rng.uniform(-3, 3, (4, 3)), rng.uniform(0, 4, 4)
    return _exact(
        [Range(0, 3, "choice"), *_cube(3)],
        lambda x: np.round(np.sum((x[1:] - centres[int(x[0].real)]) ** 2) + prices[int(x[0].real)], 2),
    )


def choices(rng):
    alone, together = rng.uniform(0, 1, (6, 4)), rng.uniform(0, 0.4, (5, 4, 4))

    def value(x):
        chosen = x.real.astype(int)
        return alone[np.arange(6), chosen].sum() + together[np.arange(5), chosen[:-1], chosen[1:]].sum()

    return _exact([Range(0, 3, "choice")] * 6, value)


def failing_region(rng):
    """Calls fail beyond a plane that passes near the minimum, and one in ten fails anywhere."""
    z = _axes(rng, 4, 2)

    def value(x):
        return z(x) @ z(x) if z(x)[0].real < 0.5 else np.inf

    def call(x, rng):
        return np.nan if rng.random() < 0.1 or value(x) == np.inf else value(x) + 0.1 * rng.normal()

    return Task([*_cube(3), Range(-5, 5, "int")], call, True, value)


# Alternate problems of each kind are held out.
KINDS = {
    "rough": [
        *(rounded_ellipsoid, terraces, rippled_bowl, ackley, absolute_errors),
        *(worst_error, rastrigin, wells, classifier),
    ],
    "noisy": [
        *(noisy_valley, noisy_wells, heavy_tails, proportional_noise, few_of_many, skewed_bowl),
        *(newsvendor, queue, feedback, training, success_rate),
    ],
    "mixed": [
        *(branches, shifting_choice, plateau, integers_and_an_idle_float),
        *(knapsack, choices, failing_region, mixed_bowl),
    ],
}
BY_NAME = {make.__name__: make for makers in KINDS.values() for make in makers}
TUNING, HELD_OUT = tuple(BY_NAME)[::2], tuple(BY_NAME)[1::2]


def instance(name, seed):
    return BY_NAME[name](np.random.default_rng([seed, *name.encode()]))
