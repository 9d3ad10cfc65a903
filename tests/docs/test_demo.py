"""The examples that are not the paper's, and the package as it is installed."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_all_three_hosts_find_the_same_fit(capsys):
    runpy.run_path(str(EXAMPLES / "demo.py"), run_name="__main__")
    rows = [line.split()[1:5] for line in capsys.readouterr().out.splitlines()[1:]]
    truth, *fits = np.array(rows, dtype=float)
    assert len(fits) == 3
    for fit in fits:
        assert fit == pytest.approx(fits[0], rel=1e-5)
        assert fit[-1] < truth[-1]


def test_the_controller_is_tuned_to_within_the_noise_of_one_call(tmp_path):
    figure = tmp_path / "figure.png"
    command = [sys.executable, EXAMPLES / "noisy_controller.py", "--output", figure]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert float(printed.split()[-1]) < 1.2
    assert imread(figure).std() > 0.05


def test_the_core_and_the_scipy_method_import_no_extra():
    code = "import sys, cszo_plugins, cszo_scipy; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "cszo_plugins" in loaded.split()
    assert not {"optuna", "nevergrad", "cvxpy", "matplotlib", "dask"} & set(loaded.split())


def test_the_simulation_is_tuned_better_than_by_tpe(tmp_path):
    figure = tmp_path / "figure.png"
    size = ["--studies", "3", "--trials", "80"]
    command = [sys.executable, EXAMPLES / "tune_simulation.py", "--output", figure, *size]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    regrets = dict(line.split(": regret ") for line in printed.splitlines() if "regret" in line)
    assert float(regrets["CSZOSampler"]) < float(regrets["TPE"])
    assert imread(figure).std() > 0.05
