"""Inputs on which a pooled Q2 near one would hide a wrong answer. Each gives the right value, or names the cause."""

import itertools
import re
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from problems import PROBLEMS, inputs_of
from support import shared

import bispectral
from bispectral import BispectralSurrogate, BispectralWarning, analysis
from bispectral.ensemble import Law, design
from bispectral.surrogate import GaussianProcess, evidence_of
from bispectral.surrogate.training import _training
from bispectral.surrogate.training._doubts import of_agreement

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
T, UNIT = np.linspace(0, 1, 30), Law("uniform", low=-1, high=1)
QUADRATIC = PROBLEMS["quadratic"]
TOTALS = [0.809, 0.191, 0.278]  # of `mixed`, from its monomials


def mixed(X):
    return X[:, :1] * T + 1.5 * X[:, 1:2] ** 2 * T**2 + X[:, :1] * X[:, 2:3] * np.sin(3 * T)


def box(runs, seed=0, low=(-1, -1, -1), high=(1, 1, 1)):
    return np.random.default_rng(seed).uniform(low, high, (runs, len(low)))


def fitted(X, Y, regression="auto", grid=T, **settings):
    return BispectralSurrogate(grid, regression=regression, **settings).fit(X, Y)


def said(model, words):
    return any(words in warning for warning in model.warnings_)


def held(model, X, Y):
    lower, upper = model.predict_band(X)
    return ((lower <= Y) & (upper >= Y)).all(axis=1).mean()


@pytest.mark.parametrize("regression", ["auto", "gaussian_process"])
def test_the_height_of_a_moving_pulse(regression):
    t, X = np.linspace(0, 1, 80), box(100, 0, (0.2, 0.9, 0.02), (0.8, 1.1, 0.04))
    model = fitted(X, X[:, 1:2] * np.exp(-(((t - X[:, :1]) / X[:, 2:]) ** 2) / 2), regression, t)
    found = analysis.observable_indices(model, samples=4000)["peak"]
    np.testing.assert_allclose(found.total, [0.02, 0.98, 0.01], atol=0.06)
    assert analysis.distributions(model, samples=20_000)["peak"].exceedance(1.05) == pytest.approx(0.205, abs=0.035)
    assert found.q2 > 0.95 and found.kept[1] and ("x2" in model.kept_inputs_ or regression != "auto")


def test_an_observable_of_an_input_that_the_curves_hardly_feel_also_from_a_file(tmp_path):
    X = box(60)
    fitted(X, 100 * X[:, :1] * np.sin(2 * np.pi * T) + X[:, 1:2], "l1_chaos").save(tmp_path / "model.npz")
    model = bispectral.load(tmp_path / "model.npz")
    np.testing.assert_allclose(analysis.observable_indices(model, ["average"])["average"].total, [0, 1, 0], atol=0.03)
    assert analysis.distributions(model, ["average"])["average"].exceedance(0.5) == pytest.approx(0.25, abs=0.03)


def test_an_observable_that_nothing_predicts_is_withheld():
    X, noise = box(80), np.random.default_rng(1).standard_normal((80, 1))
    model = fitted(X, np.hstack([mixed(X)[:, 1:], 1e-3 * noise]), "adaptive_chaos")
    with pytest.warns(BispectralWarning, match="observable last has a cross-validated Q2 of 0.0"):
        assert np.isnan(analysis.observable_indices(model, {"last": -1}, samples=200)["last"].total).all()
    np.testing.assert_array_equal(
        analysis.distributions(model, {"last": -1})["last"].values, np.sort(1e-3 * noise[:, 0])
    )


@pytest.mark.parametrize("regression", ["auto", "l1_chaos", "adaptive_chaos", "gaussian_process"])
def test_a_quiet_stretch(regression):
    X = box(100, 0, (8, 1, 0), (10, 3, 1))
    model = fitted(X, X[:, 1:2] * np.exp(X[:, :1] * T) + 20 * X[:, 2:] * np.exp(-5 * T), regression)
    assert analysis.moments(model).std[0] == pytest.approx((404 / 12) ** 0.5, rel=0.03)
    np.testing.assert_allclose(analysis.sobol_indices(model).total_along[:, 0], [0, 1 / 101, 100 / 101], atol=0.03)
    assert model.q2_along_.min() > 0.9 and model.q2_cv_ > 0.98


@pytest.mark.parametrize(("scale", "points"), [(0.1, 30), (1e-18, 30), (0.1, 1)])
def test_a_small_quantity_beside_a_large_one(scale, points):
    def both(X):
        large = 1e5 + 1e3 * (X[:, :1] + 0.3 * X[:, 1:2]) * (1 + T)
        return np.hstack([large, scale * (3 + (X[:, 2:] + 0.3 * X[:, 1:2]) * (1 + T[:points]))])

    model, new = fitted(box(80), both(box(80)), grid=None, laws=UNIT), box(200, 9)
    np.testing.assert_allclose(model.predict(new), both(new), rtol=1e-3)
    np.testing.assert_allclose(analysis.sobol_indices(model).total_along[:, -1], [0, 0.083, 0.917], atol=0.03)
    assert model.warnings_ == ()


def test_a_stretch_of_noise_is_masked_and_has_the_spread_of_the_runs():
    X = box(80)
    Y = mixed(X)
    Y[:, :6] = 1e-3 * np.random.default_rng(1).standard_normal((80, 6))
    model = fitted(X, Y)
    assert said(model, "under half of the variance at 6 of the 30 grid points (0 to 0.172414)")
    masked = np.isnan([analysis.sobol_indices(model).total_along[0], np.diag(analysis.correlation(model))])
    assert (masked == (np.arange(30) < 6)).all()
    np.testing.assert_allclose(analysis.moments(model).std[:6], 1e-3, rtol=0.25)


@pytest.mark.parametrize("kind", ["Saltelli", "Morris", "rounded", "stencil"])
def test_near_twins_do_not_flatter(kind):
    def hard(X):
        return np.sin(X[:, :10].sum(axis=1, keepdims=True)) * T + (X[:, 10:11] * X[:, 11:12] + X[:, 12:13]) * T**2

    base, new = design([UNIT] * 20, 24, seed=1), design([UNIT] * 20, 1000, seed=9)
    made = {"rounded": np.vstack([base, base.round(6)]), "stencil": np.vstack([base + h for h in 1e-3 * np.eye(6, 20)])}
    X = made[kind] if kind in made else inputs_of(kind, [UNIT] * 20, 176, 0)
    model = fitted(X, hard(X), "gaussian_process", screening="none", laws=UNIT)
    assert model.q2_cv_ < min(model.score(new, hard(new)) + 0.35, 0.5) and said(model, "Q2")
    assert held(model, new, hard(new)) > 0.75 and not model.dependent_inputs_


@pytest.mark.parametrize(("laws", "base"), [(UNIT, 0), (None, 0), (None, -1)])
def test_one_at_a_time_gives_no_indices(laws, base):
    X = np.vstack([np.where(axis, np.linspace(-1, 1, 10)[:, None], base) for axis in np.eye(3)])
    model = fitted(X, mixed(X), "gaussian_process", laws=laws, screening="none")
    with pytest.warns(BispectralWarning, match="cannot show interactions"):
        found = analysis.sobol_indices(model, samples=200)
    assert np.isnan([found.first, found.total]).all() and np.isnan(found.total_along).all()
    assert np.isnan(analysis.observable_indices(model, samples=200)["peak"].total).all()
    assert not model.dependent_inputs_


@pytest.mark.parametrize("levels", [3, 4])
def test_a_factorial_design(levels):
    X, new = np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=3))), box(500, 9)
    model = fitted(X, mixed(X))
    assert model.score(new, mixed(new)) > 0.99 and said(model, f"factorial design, on {levels} levels")
    np.testing.assert_allclose(analysis.sobol_indices(model).total, TOTALS, atol=0.03)


@pytest.mark.parametrize("seed", range(6))
def test_folds_and_the_fit_do_not_disagree_on_screening_unnoticed(seed):
    X, new = box(60, seed), box(500, 9)
    for regression in ("auto", "adaptive_chaos"):
        model = fitted(X, mixed(X), regression)
        right = model.q2_cv_ > 0.98 and model.score(new, mixed(new)) > 0.98
        assert right or (regression != "auto" and said(model, "are among those it dropped"))


def test_folds_may_not_lean_on_an_input_that_the_fit_drops():
    """The process would hide the loss, by passing through its own runs."""
    t, X, new = np.linspace(0, 1, 40), design([UNIT] * 3, 30), box(500, 9)
    model = BispectralSurrogate(t, np.ones(40), regression="gaussian_process", laws=UNIT).fit(X, QUADRATIC(X))
    assert "x3" in model.kept_inputs_ or said(model, "among those it dropped: x3")
    assert model.q2_cv_ < model.score(new, QUADRATIC(new)) + 0.05


def test_a_fit_that_fails_on_its_own_runs_is_not_called_good():
    """The fit gets the modes of other curves, which the folds do not."""
    X, other = box(60), box(60, 1)[:, :1] * np.cos(2 * np.pi * T)
    model = BispectralSurrogate(T, regression="adaptive_chaos").fit(X, X[:, :1] * T, reduce_on=other)
    assert model.q2_cv_ < 0.1 and said(model, "the lower figure is reported")


@pytest.mark.parametrize(("copies", "digits"), [(5, 16), (10, 16), (4, 7)])
def test_replicates_are_not_dependent_and_give_the_noise(copies, digits):
    for generator in map(np.random.default_rng, range(4)):
        X = np.repeat(generator.uniform(-1, 1, (30, 3)), copies, axis=0)
        X[::2] = X[::2].round(digits)
        Y = mixed(X) + 0.1 * generator.standard_normal((len(X), 30))
        model = fitted(X, Y, "adaptive_chaos", screening="none")
        assert not model.dependent_inputs_
        assert model._state.noise == pytest.approx(0.01 / Y.var(axis=0).mean(), rel=0.12)


@pytest.mark.parametrize(("sign", "runs"), [(1, 40), (-1, 80)])
def test_a_correlation_that_changes_the_spread_is_mostly_noticed(sign, runs):
    """Of independent inputs the standard deviation would be 1.5; it is 1.12, or with the other sign 1.80."""
    noticed = []
    for seed in range(20):
        X = np.random.default_rng(seed).multivariate_normal([0] * 3, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], runs)
        model = fitted(X, (X @ [1, -sign, 0.5])[:, None] * (1 + T), "adaptive_chaos")
        noticed.append(bool(model.dependent_inputs_) or said(model, "Inputs may be correlated"))
    assert sum(noticed) >= 15


@pytest.mark.parametrize(("law", "runs"), [(Law("norm"), 60), (Law("norm"), 100), (Law("uniform", low=-1, high=2), 30)])
def test_a_law_much_wider_than_the_runs(law, runs):
    X = design([UNIT] * 3, runs, method="latin_hypercube")
    assert said(fitted(X, mixed(X), "adaptive_chaos", laws=law), "much wider than the runs")
    assert not said(fitted(X, mixed(X), "adaptive_chaos", laws=UNIT), "wider")


@pytest.mark.parametrize("regression", ["auto", "gaussian_process"])
@pytest.mark.parametrize("stored", [float, np.float32])
def test_rounding_gets_no_index(regression, stored):
    X = box(60)
    big = (1e3 if stored is float else 8) * X[:, 1:2].astype(stored)
    Y = (1 + T) * ((big + stored(7.3)) - big)
    model = fitted(X, Y, regression)
    assert np.ptp(Y, axis=0).any() and said(model, "up to rounding")
    assert np.isnan(analysis.sobol_indices(model).total).all()


@pytest.mark.parametrize(("fill", "start"), [(-9999, 0), (-1, 0), (1e36, 0), (9.96921e36, 12), (-999.9, 25)])
def test_a_failure_code_is_named_and_left_out(fill, start):
    X = box(80)
    Y = mixed(X)
    Y[[17, 40], start:] = fill
    model = fitted(pd.DataFrame(X, index=np.arange(80) + 100), Y, "adaptive_chaos", screening="none", laws=UNIT)
    assert said(model, "run 117 (") and said(model, "140 (")
    np.testing.assert_allclose(analysis.sobol_indices(model).total, TOTALS, atol=0.005)


def test_flat_runs_that_are_results_stay():
    X = box(80)
    for Y in (np.maximum(X[:, :1], 0) * T, np.maximum(3 * X[:, :1] * (1 + T), -1), np.maximum(3 * X[:, 0], -1)):
        assert not said(fitted(X, Y, "gaussian_process", None), "Left out")


@pytest.mark.parametrize("spoil", [lambda y: 1000 * y, lambda y: -y, lambda y: y + 3], ids=["unit", "sign", "offset"])
@pytest.mark.parametrize("regression", ["auto", "l1_chaos"])
def test_a_run_that_no_fit_explains_is_named_and_kept(spoil, regression):
    X = box(80)
    Y, row = mixed(X), np.abs(X[:, 0]).argsort()[-15]
    Y[row] = spoil(Y[row])
    model = fitted(X, Y, regression, screening="none")
    assert said(model, f"explains run {row};") and not said(model, "surrogate=auto")
    assert model._state.domain.runs == 80


@pytest.mark.parametrize("factors", [[1000], [-1], [0.001], [1000, -1, 0.001]], ids=str)
@pytest.mark.parametrize(("regression", "count"), [("auto", 11), ("l1_chaos", 11), ("gaussian_process", 18)])
def test_spoiled_runs_do_not_hide_one_another(factors, regression, count):
    X = box(90)
    Y, rows = 4 + mixed(X), np.sort(np.random.default_rng(5).choice(90, count, replace=False))
    Y[rows] *= np.resize(factors, count)[:, None]
    model = fitted(X, Y, regression, screening="none")
    assert said(model, f"explains run {', '.join(map(str, rows))};") and not said(model, "Add runs")


def test_runs_of_another_regime_are_not_called_spoiled():
    X = box(90)
    Y = mixed(X) + 50 * (X[:, :1] > np.quantile(X[:, 0], 0.8))
    assert not said(fitted(X, Y, "gaussian_process", screening="none"), "No fit of the other runs")


def test_a_spoiled_run_is_named_beside_another_regime():
    X, grid = np.random.default_rng(0).uniform(0, 1, (60, 2)), np.linspace(0, 1, 20)
    Y = 1 + X[:, :1] * grid + X[:, 1:] * grid**2 + 20 * (X[:, :1] > 0.85)
    Y[1] *= 1000
    assert said(fitted(X, Y, "gaussian_process", grid), "explains run 1;")


def test_the_band_widens_away_from_the_runs():
    X = box(400, 0, [-1] * 6, [1] * 6)
    X = X[np.argsort((X**2).sum(axis=1))]
    Y = np.exp(X.sum(axis=1, keepdims=True) * T / 2) + np.sin(2 * X[:, :1] * X[:, 1:2] * T)
    assert held(fitted(X[:150], Y[:150], "gaussian_process", screening="none"), X[150:], Y[150:]) > 0.75


def test_the_band_holds_the_later_runs_of_a_design_that_fills_outwards():
    folder = shared("data/al5083_flyer")
    X = np.loadtxt(folder / "Al.trial5.design.txt", skiprows=1)
    Y = np.hstack([pd.read_csv(folder / f"features_cdf{shot}S.csv").iloc[:, 3::2] for shot in (104, 105, 106)])
    assert held(fitted(X[:350], Y[:350], "gaussian_process", None, screening="none"), X[350:], Y[350:]) >= 0.8


def test_a_file_keeps_held_out_runs_up_to_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr(_training, "_STORED_VALUES", 900)
    X = box(100)
    model = fitted(X, mixed(X), GaussianProcess(iterations=3))
    model.save(tmp_path / "model.npz")
    loaded = bispectral.load(tmp_path / "model.npz")
    kept = loaded._state.held_out
    assert kept.Y.shape == (30, 30) and kept.rows.max() > 70
    np.testing.assert_array_equal(kept.Y, mixed(kept.X))
    np.testing.assert_array_equal(loaded.q2_along_, model.q2_along_)


def test_a_sound_fit_and_its_analysis_are_quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = fitted(box(80), mixed(box(80)))
        np.testing.assert_allclose(analysis.sobol_indices(model).total, TOTALS, atol=0.04)
        analysis.distributions(model, samples=200)


def test_a_fit_that_leaves_its_folds_at_new_inputs_is_named():
    X = np.random.default_rng(0).uniform(-1, 1, (60, 2))
    model = BispectralSurrogate(regression="adaptive_chaos").fit(X, X.sum(axis=1))
    state, folds = model._state, evidence_of(model).fold_models
    trial = SimpleNamespace(model=state.fit, fold_models=folds, held_out=state.held_out, q2=state.q2_cv)
    assert not of_agreement(trial, state.domain, "")
    trial.model = SimpleNamespace(
        predict=lambda new: 1.5 * state.fit.predict(new)
    )  # apart by a quarter of the variance
    assert re.search("differs from those of the folds by [234].%", str(of_agreement(trial, state.domain, "")[0]))
