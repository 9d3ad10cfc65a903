"""The example of a fit draws its figure, and its band has the width that repeated experiments show."""

import runpy
import sys
from pathlib import Path

import numpy as np
from matplotlib.image import imread
from scipy.optimize import curve_fit

SCRIPT = Path(__file__).parents[2] / "examples" / "confidence_band.py"


def test_the_fit_finds_the_true_parameters_and_the_band_is_calibrated(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [SCRIPT.name, "--output", str(tmp_path / "band.png")])
    example = runpy.run_path(str(SCRIPT), run_name="__main__")
    assert imread(tmp_path / "band.png").std() > 0.05
    printed = dict(line.split(": ") for line in capsys.readouterr().out.splitlines())
    for name, truth in example["TRUE"].items():
        value, error = map(float, printed[name].split("+/-"))
        assert abs(value - truth) < 3 * error < truth

    model, truth, t = example["oscillation"], list(example["TRUE"].values()), np.linspace(0, 6, 30)
    samples = model(t, *truth) + 0.05 * np.random.default_rng(1).standard_normal((200, t.size))
    fits = [curve_fit(model, t, y, truth, sigma=0.05, absolute_sigma=True) for y in samples]
    scatter = np.std([model(t, *popt) for popt, _ in fits], axis=0)
    np.testing.assert_allclose(example["curve_errors"](t, *fits[0]), scatter, rtol=0.2)
