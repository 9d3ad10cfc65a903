"""Section 6.2: complex steps suit exp(-1/x), which is not analytic at 0, but not |x|² as written."""

import numpy as np
from tools import command_line, panels, save

from cszo_plugins import analytic

DELTA = 1e-20


def flat(z):
    return np.exp(-1 / z) if z.real > 0 else 0 * z


def slopes(f, points):
    return np.array([np.imag(f(x + 1j * DELTA)) / DELTA for x in points])


arguments = command_line(__doc__, "paper_nonanalytic")
x = np.linspace(-1, 2, 601 if arguments.full else 61)
exact = np.array([flat(point) / point**2 if point > 0 else 0 for point in x])
estimates = {
    "exp(-1/x)": (slopes(flat, x), exact),
    "abs(x)²": (slopes(lambda z: abs(z) ** 2, x), 2 * x),
    "analytic.abs(x)²": (slopes(lambda z: analytic.abs(z) ** 2, x), 2 * x),
}

figure, row = panels(1, 3, height=3)
for axes, (name, (found, true)) in zip(row, estimates.items(), strict=True):
    axes.plot(x, true, "k", lw=1, label="true slope")
    axes.plot(x, found, ".", label="complex step")
    axes.set(xlabel="x", title=name)
    print(f"{name}: largest error {np.abs(found - true).max():.1e}")
row[0].legend(fontsize=8)
save(figure, arguments.output)
