"""Seeing a run: the bar, the summary, the history and the plot."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize, rosen

from cszo_plugins import Optimizer, Scheduled, plot_convergence
from cszo_scipy import cszo


def run(objective=rosen, **options):
    return minimize(objective, [-1.2, 1.0], method=cszo, options=options)


def test_disp_shows_a_bar_and_a_summary_and_changes_nothing(capsys):
    quiet = run(maxfev=900)
    assert capsys.readouterr() == ("", "")
    result = run(maxfev=900, disp=True)
    summary, bar = capsys.readouterr()
    assert f"{result.nfev}/900" in bar
    assert f"best={result.fun:.6g}, oracle=complex" in bar
    assert result.message in summary
    assert f"calls: {result.nfev}" in summary
    np.testing.assert_array_equal(result.history, quiet.history)


def test_the_history_is_bounded_and_spans_the_run():
    result = run(lambda x: (x * x).sum(), algorithm=Scheduled(1e-4, 1e-6), maxfev=5000)
    calls, values = result.history.T
    assert 200 < len(calls) <= 512
    assert calls[0] < 20
    assert 0 < np.diff(calls).min() <= np.diff(calls).max() < 50
    assert (calls[-1], values[-1]) == (result.nfev, result.fun)


def test_one_result_or_several_are_plotted():
    results = {"complex": run(), "real": run(oracle="real")}
    ax = plot_convergence(results, ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["complex", "real"]
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), results["real"].history)
    assert ax.get_yscale() == "log"
    assert len(plot_convergence(list(results.values()), ax=Figure().subplots()).lines) == 2
    assert len(plot_convergence(Optimizer([1.0]).result(), ax=Figure().subplots()).lines) == 1


def test_negative_values_need_a_minimum_for_a_log_scale():
    result = run(lambda x: rosen(x) - 5)
    assert plot_convergence(result, ax=Figure().subplots()).get_yscale() == "linear"
    ax = plot_convergence(result, minimum=-5, ax=Figure().subplots())
    assert ax.get_yscale() == "log"
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.history[:, 1] + 5)


@pytest.mark.parametrize("results", [[], 3, minimize(rosen, [0.0, 0.0])])
def test_what_has_no_history_is_refused(results):
    with pytest.raises(TypeError, match="history"):
        plot_convergence(results)
