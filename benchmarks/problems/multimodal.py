"""Standard functions with several minima, in their usual boxes.

Those that have their minimum at the centre of the box are shifted by the seed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin, sqrt


class Function(NamedTuple):
    objective: Callable
    lower: np.ndarray
    upper: np.ndarray
    minimum: float


def ackley(x):
    return 20 + np.e - 20 * exp(-0.2 * sqrt(np.mean(x * x))) - exp(np.mean(cos(2 * pi * x)))


def rastrigin(x):
    return np.sum(x * x + 20 * sin(pi * x) ** 2)


def griewank(x):
    return 1 + x @ x / 4000 - np.prod(cos(x / sqrt(np.arange(1, x.size + 1))))


def levy(x):
    w = 1 + x / 4
    inner = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * sin(pi * w[:-1] + 1) ** 2))
    return sin(pi * w[0]) ** 2 + inner + (w[-1] - 1) ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


def bohachevsky(x):
    return x[0] ** 2 + 2 * x[1] ** 2 - 0.3 * cos(3 * pi * x[0]) - 0.4 * cos(4 * pi * x[1]) + 0.7


def drop_wave(x):
    return -(1 + cos(12 * sqrt(x @ x))) / (x @ x / 2 + 2)


def three_humps(x):
    return 2 * x[0] ** 2 - 1.05 * x[0] ** 4 + x[0] ** 6 / 6 + x[0] * x[1] + x[1] ** 2


def six_humps(x):
    return (4 - 2.1 * x[0] ** 2 + x[0] ** 4 / 3) * x[0] ** 2 + x[0] * x[1] + 4 * (x[1] ** 2 - 1) * x[1] ** 2


def goldstein_price(x):
    s, t = x[0] + x[1], 2 * x[0] - 3 * x[1]
    return (1 + (s + 1) ** 2 * (19 - 14 * s + 3 * s * s)) * (30 + t * t * (18 - 16 * t + 3 * t * t))


def shubert(x):
    k = np.arange(1, 6)
    return np.prod(cos(np.outer(x, k + 1) + k) @ k)


def egg_holder(x):
    y = x[1] + 47
    return -y * sin(sqrt(abs(y + x[0] / 2))) - x[0] * sin(sqrt(abs(x[0] - y)))


def holder_table(x):
    return -abs(sin(x[0]) * cos(x[1]) * exp(abs(1 - sqrt(x @ x) / pi)))


def mccormick(x):
    return sin(x[0] + x[1]) + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1


def schwefel(x):
    return -np.mean(x * sin(sqrt(abs(x))))


def styblinski_tang(x):
    return np.mean(x**4 - 16 * x**2 + 5 * x) / 2


def michalewicz(x):
    return -sin(x) @ sin(np.arange(1, x.size + 1) * x * x / pi) ** 20


def dixon_price(x):
    return (x[0] - 1) ** 2 + np.arange(2, x.size + 1) @ (2 * x[1:] ** 2 - x[:-1]) ** 2


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


HARTMANN = {
    3: (
        [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
    ),
    6: (
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ],
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ],
    ),
}
SHEKEL_CENTRES = np.tile(
    [[4, 4], [1, 1], [8, 8], [6, 6], [3, 7], [2, 9], [5, 3], [8, 1], [6, 2], [7, 3.6]], 2
)
SHEKEL_WIDTHS = np.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5]) / 10


def hartmann(x):
    rates, centres = map(np.array, HARTMANN[x.size])
    return -exp(-np.sum(rates * (x - centres / 1e4) ** 2, axis=1)) @ [1, 1.2, 3, 3.2]


def shekel(wells):
    return lambda x: -np.sum(1 / (np.sum((x - SHEKEL_CENTRES) ** 2, axis=1) + SHEKEL_WIDTHS)[:wells])


# The function, its size, its limits and its minimum. None stands for f(0), and has it shifted.
TABLE = {
    "ackley_2": (ackley, 2, -32.768, 32.768, None),
    "ackley_5": (ackley, 5, -32.768, 32.768, None),
    "bohachevsky": (bohachevsky, 2, -100, 100, None),
    "dixon_price_5": (dixon_price, 5, -10, 10, 0.0),
    "drop_wave": (drop_wave, 2, -5.12, 5.12, None),
    "egg_holder": (egg_holder, 2, -512, 512, -959.6406627),
    "goldstein_price": (goldstein_price, 2, -2, 2, 3.0),
    "griewank_2": (griewank, 2, -600, 600, None),
    "griewank_10": (griewank, 10, -600, 600, None),
    "hartmann_3": (hartmann, 3, 0, 1, -3.8627798),
    "hartmann_6": (hartmann, 6, 0, 1, -3.3223680),
    "holder_table": (holder_table, 2, -10, 10, -19.2085026),
    "levy_4": (levy, 4, -10, 10, None),
    "levy_10": (levy, 10, -10, 10, None),
    "mccormick": (mccormick, 2, [-1.5, -3], [4, 4], -1.9132230),
    "michalewicz_2": (michalewicz, 2, 0, pi, -1.8013034),
    "michalewicz_5": (michalewicz, 5, 0, pi, -4.6876582),
    "rastrigin_2": (rastrigin, 2, -5.12, 5.12, None),
    "rastrigin_5": (rastrigin, 5, -5.12, 5.12, None),
    "rosenbrock_6": (rosenbrock, 6, -5, 10, 0.0),
    "schwefel_2": (schwefel, 2, -500, 500, -418.9828873),
    "schwefel_5": (schwefel, 5, -500, 500, -418.9828873),
    "shekel_5": (shekel(5), 4, 0, 10, -10.1531997),
    "shekel_10": (shekel(10), 4, 0, 10, -10.5364432),
    "shubert": (shubert, 2, -10, 10, -186.7309088),
    "six_humps": (six_humps, 2, [-3, -2], [3, 2], -1.0316285),
    "styblinski_tang_4": (styblinski_tang, 4, -5, 5, -39.1661657),
    "styblinski_tang_10": (styblinski_tang, 10, -5, 5, -39.1661657),
    "three_humps": (three_humps, 2, -5, 5, None),
}
TUNING, HELD_OUT = tuple(TABLE)[::2], tuple(TABLE)[1::2]


def instance(name: str, seed: int) -> Function:
    function, n, low, high, minimum = TABLE[name]
    lower, upper = np.full(n, low, float), np.full(n, high, float)
    if minimum is not None:
        return Function(function, lower, upper, minimum)
    shift = np.random.default_rng([seed, *name.encode()]).uniform(lower, upper) / 2
    return Function(lambda x: function(x - shift), lower, upper, float(function(np.zeros(n))))
