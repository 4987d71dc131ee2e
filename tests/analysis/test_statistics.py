import numpy as np
import pytest
from scipy import stats
from support import toy

from bispectral import BispectralSurrogate, InputError, analysis
from bispectral.ensemble import Law
from bispectral.surrogate import L1Chaos, LinearScreening

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
T, S = np.linspace(0, 1, 21), np.linspace(1, 2, 8)
X = np.random.default_rng(0).standard_normal((400, 5))


def fitted(Y, grid, **settings):
    settings = {"regression": "adaptive_chaos", "screening": "quadratic", "laws": Law("norm")} | settings
    return BispectralSurrogate(grid, **settings).fit(X[: len(Y)], Y)


@pytest.mark.parametrize("bounds", [None, (-1e9, 1e9)], ids=["coefficients", "sampled"])
def test_covariances_of_surrogates_with_different_inputs_degrees_and_grids(bounds):
    """f = 1 + x1 t + x3^2 t^2 and g = 3 x0 + (x3^2 + x3^3) s share only the square, whose variance is 2."""
    f = fitted(1 + np.outer(X[:, 1], T) + np.outer(X[:, 3] ** 2, T**2), T, bounds=bounds)
    g = fitted(3 * X[:, :1] + np.outer(X[:, 3] ** 2 + X[:, 3] ** 3, S), S, modes=2)
    assert (f.kept_inputs_, g.kept_inputs_) == (("x2", "x4"), ("x1", "x4"))
    close, many = {"rtol": 0.05 if bounds else 1e-8, "atol": 1e-12}, {"samples": 400_000}
    found, variance = analysis.moments(f, **many), T**2 + 2 * T**4
    assert bool(found.samples) == bool(bounds)
    np.testing.assert_allclose([found.mean, found.std**2], [1 + T**2, variance], **close)
    np.testing.assert_allclose(analysis.covariance(f, **many), np.outer(T, T) + 2 * np.outer(T**2, T**2), **close)
    np.testing.assert_allclose(analysis.covariance(f, g, **many), 2 * np.outer(T**2, S), **close)
    correlation = analysis.correlation(f, g, stride=2, **many)
    expected = 2 * np.outer(T**2, S)[2::2, ::2] / np.sqrt(np.outer(variance, 9 + 17 * S**2))[2::2, ::2]
    np.testing.assert_allclose(correlation[1:], expected, **close)
    assert np.isnan(correlation[0]).all()


def test_analytic_covariance_matches_sampling_of_the_papers_surrogate():
    inputs, Y, t = toy(150)
    f = BispectralSurrogate(t, laws=Law("norm")).fit(inputs, Y)
    g = BispectralSurrogate(regression=L1Chaos(min_degree=2, max_degree=2), laws=Law("norm")).fit(
        inputs, inputs[:, 1:4] + Y[:, 9:12] ** 2
    )
    fresh = np.random.default_rng(1).standard_normal((200_000, 6))
    sampled = np.cov(f.predict(fresh).T, g.predict(fresh).T)
    np.testing.assert_allclose(analysis.covariance(f), sampled[:40, :40], atol=0.005)
    np.testing.assert_allclose(analysis.covariance(f, g), sampled[:40, 40:], atol=0.01)
    with pytest.raises(InputError, match="same inputs"):
        analysis.covariance(f, fitted(X[:, :2], None))


def test_distributions_of_observables():
    """The curves (10 + x) t peak at a normal value, and pass a fifth of it at t = 0.2."""
    model = fitted(np.outer(10 + X[:, 0], T), T)
    found = analysis.distributions(model, {"peak": "peak", "onset": "onset", "area": np.trapezoid})
    assert len(found["peak"].values) == 100_000
    np.testing.assert_allclose(
        found["peak"].quantile([0.05, 0.5, 0.95]), stats.norm(10).ppf([0.05, 0.5, 0.95]), atol=0.02
    )
    assert found["peak"].exceedance(12) == pytest.approx(stats.norm.sf(2), rel=0.06)
    places, density = found["peak"].density()
    np.testing.assert_allclose(density, stats.norm(10).pdf(places), atol=0.01)
    np.testing.assert_allclose(found["onset"].values, 0.2)
    np.testing.assert_allclose(found["area"].values, found["peak"].values / 2)
    with pytest.raises(InputError, match="bad is NaN"):
        analysis.distributions(model, {"bad": lambda curve, grid: np.nan})


def test_error_budget_finds_planted_errors():
    """A second mode of variance 0.04, an input screened out with 0.02, and noise of 0.02."""
    rng = np.random.default_rng(0)
    inputs, noise = rng.standard_normal((4000, 6)), rng.standard_normal(4000)
    Y = np.column_stack([inputs[:, 0] + 0.02**0.5 * (inputs[:, 1] + noise), 0.2 * inputs[:, 2]])
    model = BispectralSurrogate(regression="adaptive_chaos", screening=LinearScreening(0.1), modes=1)
    budget = analysis.error_budget(model.fit(inputs[:2000], Y[:2000]), inputs[2000:], Y[2000:])
    np.testing.assert_allclose([budget.truncation, budget.screening, budget.fit], [0.5, 0.25, 0.25], atol=0.04)


def test_learning_curve():
    inputs, Y, t = toy(400)
    model = BispectralSurrogate(t, regression="gaussian_process").fit(inputs[:200], Y[:200])
    curve = analysis.learning_curve(model, inputs[:200], Y[:200], inputs[200:], Y[200:])
    assert curve.runs.tolist() == [25, 50, 100, 200]
    assert (np.diff(curve.e_rel) < 0).all()
    assert curve.e_rel[-1] == analysis.error_budget(model, inputs[200:], Y[200:]).e_rel
    assert analysis.LearningCurve(np.array([10, 20, 40]), np.array([4, 2, 1])).doubling == pytest.approx(0.5)


def test_the_learning_curve_of_a_sorted_table_measures_no_extrapolation():
    inputs, Y, t = toy(400)
    errors = []
    for rows in (np.arange(200), np.argsort(inputs[:200, 0])):
        model = BispectralSurrogate(t, regression="gaussian_process").fit(inputs[rows], Y[rows])
        errors.append(analysis.learning_curve(model, inputs[rows], Y[rows], inputs[200:], Y[200:]).e_rel)
    np.testing.assert_array_less(errors[1], 2 * errors[0])


def test_onset_on_a_falling_grid_and_of_a_curve_without_a_peak():
    model = fitted(np.outer(10 + X[:, 0], T[::-1]), T[::-1])
    np.testing.assert_allclose(analysis.distributions(model, ["onset"], samples=100)["onset"].values, 0.2)
    with pytest.raises(InputError, match="onset is NaN"):
        analysis.distributions(fitted(np.outer(X[:, 0] - 10, 1 + T), T), ["onset"], samples=100)
