"""The paper's examples, at a small size: each draws its figure and shows what the paper says it does."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

EXAMPLES = Path(__file__).parents[2] / "examples" / "paper"

pytestmark = pytest.mark.filterwarnings("error::cszo_plugins.ComplexStepWarning")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a script, and return the numbers in each line that it prints, by the words before the colon."""

    def run_script(name, runs=None, steps=None):
        figure = tmp_path / "figure.png"
        size = [] if runs is None else ["--runs", str(runs), "--steps", str(steps)]
        monkeypatch.syspath_prepend(EXAMPLES)
        monkeypatch.setattr(sys, "argv", [name, "--output", str(figure), *size])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert imread(figure).std() > 0.05
        lines = (line.partition(": ") for line in capsys.readouterr().out.splitlines())
        number = r"(?<![\w(])\d[\d.]*(?:e[-+]\d+)?"
        return {label: [float(found) for found in re.findall(number, rest)] for label, _, rest in lines}

    return run_script


def test_only_the_complex_step_survives_a_tiny_delta(run):
    printed = run("derivatives")
    assert printed["complex step"][0] < 1e-15
    assert printed["forward difference"][0] == printed["central difference"][0] == 1


def test_two_points_cancel_where_complex_steps_do_not(run):
    printed = run("cancellation", 1, 500)
    assert printed["two points"][1] > 0.5
    assert printed["complex step, δ = 1"][1] == 0
    assert printed["complex step, δ = 1e-100"] == [pytest.approx(1 / (2 * 500), rel=0.3), 0]


@pytest.mark.parametrize("name", ["tau", "tau_ddp"])
def test_an_estimated_tau_beats_its_lower_bound(run, name):
    printed = run(name, 1, 2000)
    assert printed["estimate over true τ"] == pytest.approx([1, 1], abs=0.02)
    assert printed["estimated τ"][0] < printed["lower bound"][0] / 3


def test_regret_stays_far_below_the_number_of_steps(run):
    assert 0 < run("online", 1, 1000)["regret after 1000 steps"][0] < 60


def test_shrinking_steps_withstand_the_noise_that_constant_ones_do_not(run):
    printed = run("himmelblau", 4, 800)
    assert printed["Theorem 5.1"][0] < printed["constant step"][0] / 5


def test_both_flow_models_agree_and_find_the_smallest_disc(run):
    printed = run("flow", 1, 500)
    assert printed["closed form"][0] < 1.1
    assert printed["finite elements"][0] < 1.1
    assert printed["finite elements"][1] == pytest.approx(9 / 64, rel=0.01)


def test_a_flat_function_is_safe_and_abs_is_not(run):
    printed = run("nonanalytic")
    assert printed["exp(-1/x)"][0] < 1e-14
    assert printed["abs(x)²"][0] == 4
    assert printed["analytic.abs(x)²"][0] < 1e-14
