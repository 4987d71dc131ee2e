"""Indices against known values. The two-output problem and the oscillator are from Gamboa et al. (2014)."""

import tracemalloc

import numpy as np
import pytest

from bispectral import BispectralSurrogate, InputError, analysis
from bispectral.ensemble import Law, design

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
NORMAL, UNIFORM = Law("norm"), Law("uniform")
T = np.linspace(0, 1, 101)


def fitted(function, laws, grid=None, runs=150, regression="adaptive_chaos", **settings):
    X = design(laws, runs, seed=1)
    return BispectralSurrogate(grid, regression=regression, laws=laws, validation_folds=0, **settings).fit(
        X, function(*X.T)
    )


def two_outputs(x1, x2):
    return np.column_stack([x1 + x2 + x1 * x2, 2 * x1 + 3 * x1 * x2 + x2])


def sines(x1, x2, *idle):
    return np.outer(10 * x1, np.sin(np.pi * T)) + np.outer(x2, np.sin(2 * np.pi * T))


@pytest.mark.parametrize("regression", ["l1_chaos", "adaptive_chaos", "gaussian_process"])
@pytest.mark.parametrize(
    ("law", "first", "total"),
    [(NORMAL, [5 / 17, 2 / 17], [15 / 17, 12 / 17]), (UNIFORM, [0.6084, 0.3566], [0.6434, 0.3916])],
    ids=["normal", "uniform"],
)
def test_two_outputs(regression, law, first, total):
    model = fitted(two_outputs, [law] * 2, regression=regression, modes=2)
    sampled = analysis.sobol_indices(model, samples=100_000)
    assert (np.abs(sampled.first - first) < 2 * sampled.first_error).all()
    assert (np.abs(sampled.total - total) < 2 * sampled.total_error).all()
    assert sampled.total_error.max() < 0.02
    found = analysis.sobol_indices(model)
    assert (found.samples == 0) == (regression != "gaussian_process")
    if not found.samples:
        np.testing.assert_allclose([found.first, found.total], [first, total], atol=1e-4)


def test_indices_are_weighted_by_variance_and_masked_where_there_is_none():
    model = fitted(lambda *x: 1e-15 * (3 + sines(*x)), [NORMAL] * 4, T)
    exact, sampled = analysis.sobol_indices(model), analysis.sobol_indices(model, samples=20_000)
    np.testing.assert_allclose([exact.first, exact.total], [[100 / 101, 1 / 101, 0, 0]] * 2, atol=1e-9)
    np.testing.assert_allclose(sampled.total, exact.total, rtol=0.03)
    assert exact.kept.tolist() == [True, True, False, False]
    along = 1 / (1 + (0.2 * np.cos(np.pi * T[1:-1])) ** 2)
    np.testing.assert_allclose(exact.total_along[0, 1:-1], along, atol=1e-9)
    np.testing.assert_allclose(sampled.first_along[0, 1:-1], along, atol=0.03)
    assert np.isnan(exact.total_along[:, [0, -1]]).all() and np.isnan(sampled.total_along[:, [0, -1]]).all()


def test_oscillator():
    t = np.linspace(0, 40, 800)

    def displacement(m, c, k, start):
        decay = (c / (2 * m))[:, None]
        w = np.sqrt((k / m)[:, None] - decay**2)
        return start[:, None] * np.exp(-decay * t) * (np.cos(w * t) + decay / w * np.sin(w * t))

    laws = [Law("uniform", low=a, high=b) for a, b in ((10, 12), (0.4, 0.8), (70, 90), (-1, -0.25))]
    found = analysis.sobol_indices(fitted(displacement, laws, runs=800, screening="none"))
    np.testing.assert_allclose(found.first, [0.0744, 0.0003, 0.2038, 0.0530], atol=0.03)
    np.testing.assert_allclose(found.total, [0.7174, 0.0112, 0.8629, 0.1545], atol=0.03)


def test_intervals_cover():
    model = fitted(two_outputs, [UNIFORM] * 2)
    exact = analysis.sobol_indices(model)
    estimates = [analysis.sobol_indices(model, samples=1000, seed=seed) for seed in range(200)]
    hits = [[abs(e.first - exact.first) < e.first_error, abs(e.total - exact.total) < e.total_error] for e in estimates]
    np.testing.assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.045)


def test_indices_of_observables():
    model = fitted(sines, [NORMAL] * 2, T)
    chosen = {"quarter": 25, "own": lambda curve, grid: curve[50], "still": 0}
    found = analysis.observable_indices(model, chosen, samples=20_000)
    np.testing.assert_allclose(found["quarter"].total, [50 / 51, 1 / 51], rtol=0.04)
    np.testing.assert_allclose(found["own"].total, [1, 0], atol=0.03)
    assert np.isnan(
        analysis.observable_indices(model, {"one": lambda curve, grid: 1.0}, samples=100)["one"].total
    ).all()


def test_memory_does_not_grow_with_the_samples():
    model, peaks = fitted(sines, [NORMAL] * 2, T), []
    for samples in (10_000, 100_000):
        tracemalloc.start()
        analysis.sobol_indices(model, samples=samples)
        analysis.distributions(model, samples=samples)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_dependent_inputs_are_refused():
    X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 100)
    with pytest.raises(InputError, match="dependent: x1 with x2"):
        analysis.sobol_indices(BispectralSurrogate().fit(X, two_outputs(*X.T)))
