"""Objectives that return a vector, whose sum of squares is minimised."""

import numpy as np
import pytest
from scipy.optimize import minimize

from cszo_plugins import ComplexStepError, Optimizer, StronglyConvex
from cszo_scipy import cszo

T = np.linspace(0, 4, 30)
TRUTH = np.array([2.5, 1.3, 0.5])
START = [1.0, 1.0, 0.0]


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2]


def misfit(p):
    return decay(p) - decay(TRUTH) - 0.05 * np.sin(7 * T)


def fit(fun, x0=START, bounds=None, constraints=(), **options):
    options["residuals"] = True
    return minimize(fun, x0, method=cszo, bounds=bounds, constraints=constraints, options=options)


@pytest.mark.parametrize("options", [{}, {"oracle": "real"}, {"maxfev": 9}, {"maxiter": 2}])
def test_the_result_holds_the_vector_at_x(options):
    result = fit(misfit, **options)
    np.testing.assert_array_equal(result.residuals, misfit(result.x))
    assert result.fun == pytest.approx(result.residuals @ result.residuals, rel=1e-14)


def test_a_scalar_objective_has_no_residuals():
    result = minimize(lambda x: (x**2).sum(), START, method=cszo)
    assert "residuals" not in result and "residual_jacobian" not in result


def test_ask_and_tell_take_vectors():
    optimizer = Optimizer(START, residuals=True, rng=0)
    while not optimizer.done:
        query = optimizer.ask()
        optimizer.tell(query, list(misfit(query.point)))
    np.testing.assert_array_equal(optimizer.result().x, fit(misfit).x)


def test_a_vectorized_objective_gives_a_column_a_point():
    def columns(p):
        return np.stack([misfit(column) for column in p.T], axis=1)

    np.testing.assert_array_equal(fit(columns, vectorized=True).x, fit(misfit).x)
    with pytest.raises(ValueError, match=r"shape \(m, 1\)"):
        fit(lambda p: columns(p).T, vectorized=True)


def test_residuals_that_are_complex_by_nature_are_fitted_by_both_parts():
    omega = np.geomspace(0.01, 100, 25)

    def impedance(p):
        return p[0] + p[1] / (1 + 1j * omega * p[1] * p[2])

    def residuals(p):
        return impedance(p) - impedance(TRUTH) + 1e-9j

    result = fit(residuals, [1.0, 1.0, 1.0])
    assert result.success and result.oracle == "real"
    np.testing.assert_allclose(result.x, TRUTH, rtol=1e-6)
    expected = residuals(result.x)
    np.testing.assert_array_equal(result.residuals, np.append(expected.real, expected.imag))
    with pytest.raises(ComplexStepError, match="complex at a real point"):
        fit(residuals, [1.0, 1.0, 1.0], oracle="complex")


@pytest.mark.filterwarnings("ignore::cszo_plugins.ComplexStepWarning")
@pytest.mark.parametrize("oracle", ["auto", "real"])
def test_imaginary_parts_that_vanish_at_the_start_still_count(oracle):
    result = fit(lambda p: [p[0] + 1j * p[1] - 3, p[0] * np.exp(1j * p[1]) - 1], [1.0, 0.0], oracle=oracle)
    assert result.success and result.residuals.size == 4
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-6)


def test_a_complex_buffer_keeps_complex_steps():
    result = fit(lambda p: misfit(p).astype(complex))
    assert result.success and result.oracle == "complex" and result.residuals.size == T.size


def test_an_empty_vector_is_refused():
    with pytest.raises(ValueError, match="empty vector"):
        fit(lambda p: p[:0])


def test_a_change_of_length_is_refused_and_loses_nothing():
    optimizer = Optimizer(START, residuals=True, rng=0)
    while not optimizer.done:
        query = optimizer.ask()
        if optimizer.result().nfev:
            with pytest.raises(ValueError, match="29 residuals, but 30"):
                optimizer.tell(query, misfit(query.point)[1:])
        optimizer.tell(query, misfit(query.point))
    np.testing.assert_array_equal(optimizer.result().x, fit(misfit).x)


def test_the_papers_algorithms_minimise_the_sum():
    result = fit(lambda x: x - TRUTH, bounds=[(-5, 5)] * 3, algorithm=StronglyConvex(2.0), maxfev=2000)
    np.testing.assert_allclose(result.x, TRUTH, atol=0.05)
    np.testing.assert_array_equal(result.residuals, result.x - TRUTH)
