"""Problems 1 to 19 of Moré, Garbow and Hillstrom, "Testing Unconstrained Optimization Software" (1981)."""

import numpy as np

from .problem import SumOfSquares, problem


def _table(text):
    return np.array(text.split(), dtype=float)


BARD = _table(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.10 4.39")
GAUSSIAN = _table(".0009 .0044 .0175 .0540 .1295 .2420 .3521 .3989 .3521 .2420 .1295 .0540 .0175 .0044 .0009")
MEYER = _table("34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872")
KOWALIK_Y = _table(".1957 .1947 .1735 .1600 .0844 .0627 .0456 .0342 .0323 .0235 .0246")
KOWALIK_U = _table("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
OSBORNE_1 = _table(
    """.844 .908 .932 .936 .925 .908 .881 .850 .818 .784 .751 .718 .685 .658 .628 .603 .580 .558 .538
    .522 .506 .490 .478 .467 .457 .448 .438 .431 .424 .420 .414 .411 .406"""
)
OSBORNE_2 = _table(
    """1.366 1.191 1.112 1.013 .991 .885 .831 .847 .786 .725 .746 .679 .608 .655 .616 .606 .602 .626
    .651 .724 .649 .649 .694 .644 .624 .661 .612 .558 .533 .495 .500 .423 .395 .375 .372 .391 .396 .405
    .428 .429 .523 .562 .607 .653 .672 .708 .633 .668 .645 .632 .591 .559 .597 .625 .739 .710 .729 .720
    .636 .581 .428 .292 .162 .098 .054"""
)


@SumOfSquares
def rosenbrock(x):
    """Extended to any even n as independent pairs."""
    return 10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]


@SumOfSquares
def freudenstein_roth(x):
    a, b = x[:-1], x[1:]
    return a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b


@SumOfSquares
def powell_badly_scaled(x):
    return 1e4 * x[0] * x[1] - 1, np.exp(-x[0]) + np.exp(-x[1]) - 1.0001


@SumOfSquares
def brown_badly_scaled(x):
    return x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2


@SumOfSquares
def beale(x):
    return (np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** np.arange(1, 4)),)


@SumOfSquares
def jennrich_sampson(x):
    i = np.arange(1, 11)
    return (2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1]),)


@SumOfSquares
def helical_valley(x):
    turn = np.arctan(x[1] / x[0]) / (2 * np.pi) + (0.5 if x[0].real < 0 else 0.0)
    return 10 * (x[2] - 10 * turn), 10 * (np.sqrt(x[0] ** 2 + x[1] ** 2) - 1), x[2]


@SumOfSquares
def bard(x):
    u = np.arange(1, 16)
    return (BARD - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2]),)


@SumOfSquares
def gaussian(x):
    t = (8 - np.arange(1, 16)) / 2
    return (x[0] * np.exp(-x[1] * (t - x[2]) ** 2 / 2) - GAUSSIAN,)


@SumOfSquares
def meyer(x):
    t = 45 + 5 * np.arange(1, 17)
    return (x[0] * np.exp(x[1] / (t + x[2])) - MEYER,)


@SumOfSquares
def gulf(x):
    t = np.arange(1, 100) / 100
    y = 25 + (-50 * np.log(t)) ** (2 / 3)
    return (np.exp(-(((y - x[1]) ** 2) ** (x[2] / 2)) / x[0]) - t,)


@SumOfSquares
def box_3d(x):
    t = 0.1 * np.arange(1, 11)
    return (np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t)),)


@SumOfSquares
def powell_singular(x):
    """Extended to any multiple of 4 as independent blocks."""
    a, b, c, d = x[::4], x[1::4], x[2::4], x[3::4]
    return a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2


@SumOfSquares
def wood(x):
    """Extended to any multiple of 4 as independent blocks."""
    a, b, c, d = x[::4], x[1::4], x[2::4], x[3::4]
    return 10 * (b - a**2), 1 - a, 90**0.5 * (d - c**2), 1 - c, 10**0.5 * (b + d - 2), (b - d) / 10**0.5


@SumOfSquares
def kowalik_osborne(x):
    u = KOWALIK_U
    return (KOWALIK_Y - x[0] * (u**2 + u * x[1]) / (u**2 + u * x[2] + x[3]),)


@SumOfSquares
def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return ((x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2,)


@SumOfSquares
def osborne_1(x):
    t = 10 * np.arange(33)
    return (OSBORNE_1 - x[0] - x[1] * np.exp(-t * x[3]) - x[2] * np.exp(-t * x[4]),)


@SumOfSquares
def biggs(x):
    t = 0.1 * np.arange(1, 14)
    y = np.exp(-t) - 5 * np.exp(-10 * t) + 3 * np.exp(-4 * t)
    return (x[2] * np.exp(-t * x[0]) - x[3] * np.exp(-t * x[1]) + x[5] * np.exp(-t * x[4]) - y,)


@SumOfSquares
def osborne_2(x):
    t = np.arange(65) / 10
    peaks = np.exp(-((t[:, None] - x[8:11]) ** 2) * x[5:8]) @ x[1:4]
    return (OSBORNE_2 - x[0] * np.exp(-t * x[4]) - peaks,)


PROBLEMS = (
    problem("rosenbrock", rosenbrock, [-1.2, 1], 0),
    problem("freudenstein_roth", freudenstein_roth, [0.5, -2]),
    problem("powell_badly_scaled", powell_badly_scaled, [0, 1], 0),
    problem("brown_badly_scaled", brown_badly_scaled, [1, 1], 0),
    problem("beale", beale, [1, 1], 0),
    problem("jennrich_sampson", jennrich_sampson, [0.3, 0.4]),
    problem("helical_valley", helical_valley, [-1, 0, 0], 0),
    problem("bard", bard, [1, 1, 1]),
    problem("gaussian", gaussian, [0.4, 1, 0]),
    problem("meyer", meyer, [0.02, 4000, 250]),
    problem("gulf", gulf, [5, 2.5, 0.15], 0),
    problem("box_3d", box_3d, [0, 10, 20], 0),
    problem("powell_singular", powell_singular, [3, -1, 0, 1], 0),
    problem("wood", wood, [-3, -1, -3, -1], 0),
    problem("kowalik_osborne", kowalik_osborne, [0.25, 0.39, 0.415, 0.39]),
    problem("brown_dennis", brown_dennis, [25, 5, -5, -1]),
    problem("osborne_1", osborne_1, [0.5, 1.5, -1, 0.01, 0.02]),
    problem("biggs", biggs, [1, 2, 1, 1, 1, 1], 0),
    problem("osborne_2", osborne_2, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5]),
)
