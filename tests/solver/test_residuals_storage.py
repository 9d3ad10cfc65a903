"""Saving and resuming a run on residuals."""

import pickle
import shutil

import numpy as np
import pytest
from test_residuals import START, fit, misfit

from cszo_plugins import Optimizer, StorageError, StorageWarning
from cszo_plugins._auto.least_squares import trial
from cszo_plugins._storage import checkpoint, snapshots

UNBROKEN = fit(misfit)


def two_parts(p):
    return misfit(p)[::2] + 1j * misfit(p)[1::2]


@pytest.fixture
def next_release(monkeypatch):
    return lambda: monkeypatch.setattr(snapshots, "REVISION", snapshots.REVISION + 1)


@pytest.mark.parametrize("residuals", [misfit, two_parts])
def test_a_copy_at_every_call_goes_on_bit_for_bit(residuals):
    optimizer = Optimizer(START, residuals=True, rng=0)
    while not optimizer.done:
        query = optimizer.ask()
        optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(query, residuals(query.point))
    result, expected = pickle.loads(pickle.dumps(optimizer)).result(), fit(residuals)
    for name in ("x", "nfev", "residuals", "residual_jacobian"):
        np.testing.assert_array_equal(getattr(result, name), expected[name])


@pytest.mark.parametrize("residuals", [misfit, two_parts])
@pytest.mark.parametrize("budget", [1, 8, 14, 1000])
def test_a_later_release_goes_on_warm(tmp_path, next_release, residuals, budget):
    path = tmp_path / "run.json"
    first = fit(residuals, checkpoint=path, maxfev=budget)
    next_release()
    with pytest.warns(StorageWarning):
        np.testing.assert_array_equal(Optimizer.load(path).result().residuals, first.residuals)
        result = fit(residuals, checkpoint=path)
    assert result.success and result.nfev <= 60 and result.residual_jacobian.shape == (30, 3)
    np.testing.assert_allclose(result.x, UNBROKEN.x, rtol=1e-6)


def killed(residuals, folder, calls, monkeypatch):
    """The path of the files as they stood at that call, with all but the start in the journal."""
    monkeypatch.setattr(checkpoint, "LEAST_SECONDS_BETWEEN_WRITES", 1e9)
    (folder / "live").mkdir()
    made = []

    def watched(p):
        made.append(p)
        if len(made) == calls:
            shutil.copytree(folder / "live", folder / "copy")
        return residuals(p)

    fit(watched, checkpoint=folder / "live" / "run.json")
    return folder / "copy" / "run.json"


@pytest.mark.parametrize("residuals", [misfit, two_parts])
def test_the_journal_replays_vectors(tmp_path, monkeypatch, residuals):
    result, expected = fit(residuals, checkpoint=killed(residuals, tmp_path, 14, monkeypatch)), fit(residuals)
    assert result.nfev == expected.nfev
    np.testing.assert_array_equal(result.x, expected.x)


@pytest.mark.parametrize("residuals", [misfit, two_parts])
def test_a_later_release_moves_to_the_journals_best_call(tmp_path, monkeypatch, next_release, residuals):
    path = killed(residuals, tmp_path, 16, monkeypatch)
    next_release()
    # Its first step is another, so that the rest of the journal cannot be replayed.
    monkeypatch.setattr(trial, "TOLERANCES", trial.TOLERANCES / 2)
    points, witnesses = [], 2
    with pytest.warns(StorageWarning):
        result = fit(lambda p: points.append(p.real) or residuals(p), checkpoint=path)
    assert result.success and result.nfev >= 15 + len(points[witnesses:])
    assert max(np.sum(misfit(p) ** 2) for p in points[witnesses:]) < 2 * UNBROKEN.fun


def test_a_large_fit_stores_no_jacobian_and_resumes_without_a_warning(tmp_path, recwarn):
    def many(p):
        return np.tile(misfit(p), 12_000)

    path = tmp_path / "run.json"
    short = fit(many, checkpoint=path, maxfev=12)
    assert path.stat().st_size < 3 * short.residuals.nbytes
    result = fit(many, checkpoint=path)
    assert result.success and result.nfev <= 2 * UNBROKEN.nfev and not recwarn.list
    np.testing.assert_allclose(result.x, UNBROKEN.x, rtol=1e-6)
    np.testing.assert_array_equal(fit(many, checkpoint=path).residuals, result.residuals)


def test_other_data_is_another_problem(tmp_path):
    fit(misfit, checkpoint=tmp_path / "run.json", maxfev=12)
    with pytest.raises(StorageError, match="another problem"):
        fit(lambda p: misfit(p) + 0.1, checkpoint=tmp_path / "run.json")
