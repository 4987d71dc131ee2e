"""Grids and outputs that span decades."""

import numpy as np
import pytest

import bispectral
from bispectral import BispectralSurrogate, InputError, analysis
from bispectral._grids.points import is_log_grid
from bispectral.ensemble import read_ensemble
from bispectral.study import AnalysisSettings, run_study
from bispectral.study.report import _curves

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
UNIT = {"law": "uniform", "low": 0, "high": 1}
FREQUENCIES = np.logspace(0, 4, 41)
QUICK = AnalysisSettings(learning_curve=False, observables=[])


def inputs(runs, seed=0):
    return np.random.default_rng(seed).random((runs, 2))


def two_bands(X):
    """The first input acts on three of the four decades, and the second as strongly on the last."""
    return np.where(np.arange(41) < 30, X[:, :1], X[:, 1:])


def delays(X):
    return np.exp(9 * X[:, 0] ** 2 - 2 * X[:, 1])


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        (FREQUENCIES, True),
        (FREQUENCIES[::-1], True),
        (np.logspace(1, 3, 21).round(), True),
        (np.arange(1.0, 1001), False),
        (np.linspace(1, 10, 6), False),
        (np.array([1, 2, 4, 7, 14]), False),
        (np.logspace(0, 0.5, 20), False),
        (np.append(0, FREQUENCIES), False),
        (np.append(np.logspace(-6, 0, 20), np.arange(2.0, 100)), False),  # a solver's first steps
    ],
)
def test_which_grids_are_even_in_the_logarithm(grid, expected):
    assert is_log_grid(grid) == expected


def test_each_decade_counts_alike_unless_told_otherwise():
    X = inputs(30)

    def first_index(**settings):
        model = BispectralSurrogate(FREQUENCIES, regression="adaptive_chaos", laws=UNIT, **settings)
        return analysis.sobol_indices(model.fit(X, two_bands(X))).total[0]

    assert first_index() == pytest.approx(2.95 / 4)
    by_length = (FREQUENCIES[29:31].mean() - 1) / (1e4 - 1)
    assert first_index(grid_scale="linear") == pytest.approx(by_length)
    assert first_index(weights=np.ones(41)) == pytest.approx(30 / 41)


@pytest.mark.parametrize(("scale", "own_weights"), [("auto", False), ("linear", False), ("auto", True)])
def test_a_study_says_how_its_grid_is_weighed_and_draws_it_so(tmp_path, scale, own_weights):
    X = inputs(30)
    Y = two_bands(X)
    Y[:, 3] = np.nan  # a masked point
    np.savez(tmp_path / "runs.npz", X=X, Y=Y, grid=FREQUENCIES)
    np.savetxt(tmp_path / "weights.txt", np.ones(41))
    ensemble = read_ensemble(tmp_path / "runs.npz", weights=tmp_path / "weights.txt" if own_weights else None)
    study = run_study(ensemble, BispectralSurrogate(regression="adaptive_chaos", grid_scale=scale), analysis=QUICK)
    weights = study.model.weights_
    assert weights[20] / weights[10] == pytest.approx(10 if scale == "linear" else 1)
    assert ("Each decade of the grid counts alike" in repr(study)) == (scale == "auto" and not own_weights)
    figure = _curves.realizations(ensemble.grid, ensemble.Y, study.ensemble.labels)
    assert figure.axes[0].get_xscale() == ("linear" if scale == "linear" else "log")


@pytest.mark.parametrize(("regression", "sign"), [("auto", 1), ("adaptive_chaos", -1), ("l1_chaos", 1)])
def test_an_output_over_decades_keeps_its_sign_and_its_small_values(tmp_path, regression, sign):
    X, new = inputs(40), inputs(500, seed=1)
    noise = np.exp(0.03 * np.random.default_rng(2).standard_normal(540))
    BispectralSurrogate(regression=regression, laws=UNIT).fit(X, sign * delays(X) * noise[:40]).save(tmp_path / "m.npz")
    model, true = bispectral.load(tmp_path / "m.npz"), sign * delays(new) * noise[40:]
    assert "log scale" in model.description_
    ratios = model.predict(new) / true
    assert 0.7 < ratios.min() < ratios.max() < 1.4
    lower, upper = model.predict_band(new)
    assert (lower / upper > 0).all()
    assert np.median(np.abs(np.log(upper / lower))) < 0.3
    assert np.mean((lower <= true) & (true <= upper)) > 0.8


def test_on_the_log_scale_a_spoiled_run_is_named_however_small_it_is():
    X = inputs(60)
    y = delays(X) * np.exp(0.03 * np.random.default_rng(2).standard_normal(60))
    spoiled = np.argsort(y)[10]
    y[spoiled] /= 1000
    model = BispectralSurrogate(regression="adaptive_chaos", laws=UNIT, output_scale="log").fit(X, y)
    assert any(f"explains run {spoiled};" in warning for warning in model.warnings_)


def test_a_point_that_is_always_zero_does_not_tie_the_band_to_the_unit():
    X, new, t = inputs(25), inputs(20, seed=1), np.linspace(0, 1, 48)
    Y = np.exp(6 * X[:, 1:]) * (0.01 + (t < 0.25 + 0.5 * X[:, :1])) * (t > 0)
    model = BispectralSurrogate(t, regression="gaussian_process", output_scale="log")
    small, large = (np.array(model.fit(X, unit * Y).predict_band(new)) / unit for unit in (1e-20, 1e6))
    np.testing.assert_allclose(small, large, rtol=1e-3)
    assert not small[:, :, 0].any()


def test_a_small_value_may_grow_by_decades_beyond_the_runs():
    X, t = 0.125 + inputs(20), np.linspace(0, 1, 10)
    model = BispectralSurrogate(t, regression="adaptive_chaos", output_scale="log").fit(X, np.exp(-60 * X[:, :1] * t))
    np.testing.assert_allclose(model.predict([[0.065, 0.5]])[0], np.exp(-60 * 0.065 * t), rtol=1e-6)


def test_a_sum_of_squares_spans_decades_and_stays_linear():
    X = inputs(60)
    y = ((X - X[0] - 0.01) ** 2).sum(axis=1)
    model = BispectralSurrogate(regression="adaptive_chaos", laws=UNIT).fit(X, y)
    assert y.max() > 100 * y.min()
    assert "log" not in model.description_
    assert model.q2_cv_ > 1 - 1e-9


def test_a_front_is_not_given_up_for_the_rounding_in_its_tail():
    X, t = inputs(40), np.linspace(0, 1, 30)
    rounding = 10 ** np.random.default_rng(1).uniform(-20, -10, (40, 30))
    Y = np.maximum(t - 0.5, 0) * (1 + X[:, :1] + X[:, 1:] * t) + rounding
    model = BispectralSurrogate(t, regression="gaussian_process").fit(X, Y)
    assert "log" not in model.description_


@pytest.mark.parametrize("scale", ["auto", "linear"])
def test_the_summary_judges_the_small_values(tmp_path, scale):
    X = inputs(60)
    np.savez(tmp_path / "runs.npz", X=X, Y=np.exp(-np.outer(1 + X.sum(axis=1), np.linspace(0, 12, 20))))
    surrogate = BispectralSurrogate(regression="adaptive_chaos", output_scale=scale, variance=0.9999)
    study = run_study(read_ensemble(tmp_path / "runs.npz"), surrogate, analysis=QUICK)
    assert (study.metrics.get("error_factor", np.inf) < 1.01) == (scale == "auto")
    assert ("the small values, since" in repr(study)) == (scale == "linear")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"output_scale": "log"}, "change sign"),
        ({"output_scale": "ln"}, "output_scale"),
        ({"grid_scale": "log"}, "positive values"),
        ({"grid_scale": "decades"}, "grid_scale"),
    ],
)
def test_a_scale_that_cannot_be_had_is_refused(settings, message):
    X = inputs(20)
    with pytest.raises(InputError, match=message):
        BispectralSurrogate(np.arange(2.0), **settings).fit(X, X - 0.5)
