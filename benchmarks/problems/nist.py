"""The 27 nonlinear regressions of NIST's Statistical Reference Datasets, with their data from nist.json."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from . import curve_fits
from .problem import Problem, SumOfSquares, frozen, problem


@dataclass(frozen=True, eq=False)
class Regression:
    """`parameters`, `standard_errors` and `minimum` are NIST's certified values."""

    name: str
    model: Callable[[np.ndarray, np.ndarray], np.ndarray]
    t: np.ndarray
    y: np.ndarray
    starts: np.ndarray
    parameters: np.ndarray
    standard_errors: np.ndarray
    minimum: float

    def problems(self) -> list[Problem]:
        """One for NIST's far start, and one for its near start."""
        objective = SumOfSquares(lambda b: (self.model(b, self.t) - self.y,))
        return [
            problem(f"{self.name}_{label}", objective, start, self.minimum)
            for label, start in zip(("far", "near"), self.starts, strict=True)
        ]


def _cycles(b, t):
    angles = 2 * np.pi * t[:, None] / np.array([12, b[3], b[6]])
    return b[0] + np.cos(angles) @ b[1::3] + np.sin(angles) @ b[2::3]


MODELS = {
    "Bennett5": lambda b, t: b[0] * (b[1] + t) ** (-1 / b[2]),
    "BoxBOD": curve_fits.saturation,
    "Chwirut1": curve_fits.damped_reciprocal,
    "Chwirut2": curve_fits.damped_reciprocal,
    "DanWood": curve_fits.power_law,
    "ENSO": _cycles,
    "Eckerle4": curve_fits.peak,
    "Gauss1": curve_fits.peaks_on_decay,
    "Gauss2": curve_fits.peaks_on_decay,
    "Gauss3": curve_fits.peaks_on_decay,
    "Hahn1": curve_fits.rational,
    "Kirby2": curve_fits.rational,
    "Lanczos1": curve_fits.exponentials,
    "Lanczos2": curve_fits.exponentials,
    "Lanczos3": curve_fits.exponentials,
    "MGH09": lambda b, t: b[0] * (t**2 + t * b[1]) / (t**2 + t * b[2] + b[3]),
    "MGH10": lambda b, t: b[0] * np.exp(b[1] / (t + b[2])),
    "MGH17": lambda b, t: b[0] + b[1] * np.exp(-t * b[3]) + b[2] * np.exp(-t * b[4]),
    "Misra1a": curve_fits.saturation,
    "Misra1b": lambda b, t: b[0] * (1 - (1 + b[1] * t / 2) ** -2),
    "Misra1c": lambda b, t: b[0] * (1 - (1 + 2 * b[1] * t) ** -0.5),
    "Misra1d": lambda b, t: b[0] * b[1] * t / (1 + b[1] * t),
    "Nelson": lambda b, t: b[0] - b[1] * t[0] * np.exp(-b[2] * t[1]),
    "Rat42": curve_fits.sigmoid,
    "Rat43": curve_fits.richards,
    "Roszman1": lambda b, t: b[0] - b[1] * t - np.arctan(b[2] / (t - b[3])) / np.pi,
    "Thurber": curve_fits.rational,
}


def _regression(name: str, data: dict) -> Regression:
    # Nelson's model is for the logarithm of the response.
    y = np.log(data["y"]) if name == "Nelson" else data["y"]
    arrays = (data["t"], y, data["starts"], data["parameters"], data["standard errors"])
    return Regression(name, MODELS[name], *map(frozen, arrays), data["sum of squares"])


_DATASETS = json.loads(Path(__file__).with_name("nist.json").read_text())["datasets"]
REGRESSIONS = {name: _regression(name, data) for name, data in _DATASETS.items()}
