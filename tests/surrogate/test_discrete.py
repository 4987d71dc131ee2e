"""Switches, counts and categories, against sums over their levels; and outputs with a mask."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import bispectral
from bispectral import BispectralSurrogate, BispectralWarning, InputError, analysis
from bispectral.ensemble import Law, design, read_ensemble
from bispectral.study import AnalysisSettings, run_study
from bispectral.surrogate.regression._polynomials import (
    basis_size,
    standardize_columns,
    total_degree,
    univariate,
    with_contrasts,
)

T = np.linspace(0, 1, 12)
ROCKS = {"basalt": 1.0, "clay": 3.0, "granite": 0.0, "marl": 2.5, "salt": -1.0, "shale": 1.5, "tuff": 0.0}
REGRESSIONS = ["l1_chaos", "adaptive_chaos", "gaussian_process", "auto"]
QUICK = AnalysisSettings(figures=False, learning_curve=False, samples=500, sobol_samples=[256])


@pytest.mark.parametrize(
    ("law", "count"),
    [
        (Law("integer", low=2, high=5), 4),
        (Law.of(scipy.stats.poisson(3)), 6),
        (Law("discrete", values=[0.1, 5, 1], probabilities=[0.2, 0.3, 0.5]), 3),
        (Law("categorical", levels=list("edcba"), probabilities=[0.1, 0.1, 0.2, 0.2, 0.4]), 5),
    ],
)
def test_the_basis_is_orthonormal_and_a_design_has_the_law(law, count):
    values = np.unique(design([law], 4096, method="sobol")) if count < 6 else np.arange(60.0)
    chances = law.distribution.pmf(values)
    basis = univariate(standardize_columns(values[:, None], [law]), [law], 5)[:, 0]
    assert_allclose(basis * chances @ basis.T, np.diag(np.arange(6) < count), atol=1e-6)
    assert_allclose((design([law], 4096, method="sobol") == values).mean(axis=0), chances, atol=1e-3)
    assert Law.of(law.as_dict()) == law


def test_the_size_of_a_basis_with_categories():
    contrasts = {0: 3, 2: 1, 3: 4}
    for degree in range(5):
        assert basis_size(5, degree, contrasts.values()) == len(set(with_contrasts(total_degree(5, degree), contrasts)))


@pytest.mark.filterwarnings("error::bispectral.BispectralWarning")
def test_a_switch_is_inferred():
    generator = np.random.default_rng(0)
    X = np.column_stack([generator.uniform(-1, 1, (120, 2)), generator.choice([-1, 1], 120)])
    shapes = np.array([T, T**2, 0.6 * T])
    model = BispectralSurrogate(T, regression="auto").fit(X, X @ shapes)
    shares = np.array([1 / 3, 1 / 3, 1]) * np.trapezoid(shapes**2, T)
    assert_allclose(analysis.sobol_indices(model).total, shares / shares.sum(), atol=0.015)
    with pytest.warns(BispectralWarning, match="x3 = 0.3"):
        model.predict([[0, 0, 0.3]])


def rocks(runs, seed=0):
    generator = np.random.default_rng(seed)
    table = {"load": generator.uniform(-1, 1, runs), "rock": generator.choice(list(ROCKS), runs)}
    table = pd.DataFrame(table | {"layers": generator.integers(1, 5, runs), "idle": generator.random(runs)})
    return table, np.outer(table["rock"].map(ROCKS) * (1 + table["load"]) + table["layers"], 1 + T)


@pytest.mark.parametrize("screening", ["linear", "quadratic"])
@pytest.mark.parametrize("regression", REGRESSIONS[:3])
def test_a_category_in_every_regression(regression, screening, tmp_path):
    laws = {"load": Law("uniform", low=-1, high=1), "layers": scipy.stats.randint(1, 5)}
    model = BispectralSurrogate(T, regression=regression, screening=screening, laws=laws).fit(*rocks(160))
    rock = np.var(list(ROCKS.values()))
    variance = rock * 4 / 3 + 1 / 3 + 1.25  # the mean of the rocks is one
    found = analysis.sobol_indices(model)
    assert_allclose(found.first, np.array([1 / 3, rock, 1.25, 0]) / variance, atol=0.01)
    assert_allclose(found.total, np.array([(rock + 1) / 3, rock * 4 / 3, 1.25, 0]) / variance, atol=0.01)
    model.save(tmp_path / "model.npz")
    new, true = rocks(30, seed=1)
    assert_allclose(bispectral.load(tmp_path / "model.npz").predict(new), true, atol=0.1)
    for wrong, message in (("sand", "'sand' is no level"), (2.5, "2.5 is no level")):
        with pytest.raises(InputError, match=message):
            model.predict(new.assign(rock=wrong))


def test_a_declared_level_that_no_run_has_shifts_no_other():
    table, Y = rocks(100)
    laws = {"rock": {"law": "categorical", "levels": ["anhydrite", *ROCKS]}}
    surrogate = BispectralSurrogate(regression="gaussian_process", laws=laws)
    with pytest.warns(BispectralWarning, match="No fitted run has rock = anhydrite"):
        model = run_study(read_ensemble(table, Y), surrogate, analysis=QUICK).model
    assert_allclose(model.predict(table), Y, atol=0.5)
    for law in ({"law": "uniform"}, {"law": "categorical", "levels": ["clay", "salt"]}):
        with pytest.raises(InputError, match="mend the law"):
            run_study(read_ensemble(table, Y), BispectralSurrogate(laws={"rock": law}))


@pytest.mark.filterwarnings("error::bispectral.BispectralWarning")
def test_a_rare_switch_beside_one_input_is_no_one_at_a_time_design():
    generator = np.random.default_rng(0)
    X = np.column_stack([generator.random(150), generator.random(150) < 0.2])
    model = BispectralSurrogate(regression="adaptive_chaos").fit(X, X[:, 0] + X[:, 1])
    assert analysis.sobol_indices(model).total[1] == pytest.approx(0.16 / (0.16 + 1 / 12), abs=0.08)


@pytest.mark.parametrize("blank", [np.nan, 1e36, -9999])
def test_points_that_no_run_has_are_blank_in_predictions(blank, tmp_path):
    X = np.random.default_rng(0).random((30, 2))
    Y, mask = X @ [T, T**2], (T > 0.3) & (T < 0.5)
    BispectralSurrogate(T, regression="adaptive_chaos", modes=2).fit(X, np.where(mask, blank, Y)).save(tmp_path / "m")
    model = bispectral.load(tmp_path / "m")
    assert_allclose(model.predict(X), np.where(mask, np.nan, Y), atol=1e-9)
    assert_array_equal(np.isnan(model.predict_band(X)[0][0]), mask)
    assert_array_equal(model.grid_, T[~mask])
    assert model.score(X, Y) == pytest.approx(1) and len(analysis.moments(model).mean) == len(model.grid_)


def test_scaled_columns_are_all_fitted_and_the_test_runs_set_no_weight():
    X = np.random.default_rng(0).uniform(-1, 1, (80, 2))
    outputs = pd.DataFrame({"pressure": 1e5 + 1e3 * X[:, 0], "saturation": 0.3 + 0.1 * X[:, 1]})
    study = run_study(read_ensemble(X, outputs, scale=True), BispectralSurrogate(), analysis=QUICK)
    assert_allclose(study.model.predict(X), outputs, rtol=1e-6)
    assert_allclose(study.model.weights_ * study.training.Y.var(axis=0), 1)
    assert_allclose(analysis.sobol_indices(study.model).total, 0.5, atol=0.06)
