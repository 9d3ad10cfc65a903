"""Problems in the style of the CUTEst collection, named after their originals."""

import numpy as np

from .problem import problem, squares


def arwhead(x):
    return np.sum((x[:-1] ** 2 + x[-1] ** 2) ** 2 - 4 * x[:-1] + 3)


def bdqrtic(x):
    return squares(3 - 4 * x[:-4], np.convolve(x**2, [4, 3, 2, 1], "valid")[:-1] + 5 * x[-1] ** 2)


def chained_rosenbrock(x):
    return squares(10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1])


def cragglvy(x):
    a, b, c, d = x[:-2:2], x[1:-2:2], x[2::2], x[3::2]
    return squares((np.exp(a) - b) ** 2, 10 * (b - c) ** 3, (np.tan(c - d) + c - d) ** 2, a**4, d - 1)


def cube(x):
    return squares(x[0] - 1, 10 * (x[1:] - x[:-1] ** 3))


def dixmaan(x):
    """The member called G."""
    m = len(x) // 3
    weight = np.arange(1, 3 * m + 1) / (3 * m)
    coupling = squares(x[:-1] * (x[1:] + x[1:] ** 2), x[: 2 * m] * x[m:] ** 2)
    return 1 + weight @ x**2 + (coupling + weight[:m] @ (x[:m] * x[2 * m :])) / 8


def engval(x):
    return np.sum((x[:-1] ** 2 + x[1:] ** 2) ** 2 - 4 * x[:-1] + 3)


def liarwhd(x):
    return squares(2 * (x**2 - x[0]), x - 1)


PROBLEMS = (
    problem("arwhead_100", arwhead, np.ones(100), 0),
    problem("bdqrtic_16", bdqrtic, np.ones(16)),
    problem("chained_rosenbrock_12", chained_rosenbrock, -np.ones(12), 0),
    problem("cragglvy_10", cragglvy, [1] + [2] * 9),
    problem("cube_2", cube, [-1.2, 1], 0),
    problem("dixmaan_30", dixmaan, np.full(30, 2), 1),
    problem("engval_50", engval, np.full(50, 2)),
    problem("liarwhd_24", liarwhd, np.full(24, 4), 0),
)
