"""Dependent inputs: their joint law, and Shapley effects."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import UNIT_SOURCE, cli, shared

import bispectral
from bispectral import BispectralSurrogate, InputError, analysis
from bispectral.ensemble import FileSource, Law, design
from bispectral.study import AnalysisSettings, run_study

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
RANKS = np.array([[1, 0.6, 0, 0], [0.6, 1, -0.3, 0], [0, -0.3, 1, 0], [0, 0, 0, 1]])
COVARIANCE, SLOPES = 2 * np.sin(np.pi / 6 * RANKS), np.array([2, 0, 1, 1.0])


def shapley(covariance, slopes):
    """Of a linear function of normal inputs, by the definition."""
    size = len(slopes)

    def explained(known):
        known, moved = list(known), covariance @ slopes
        return moved[known] @ np.linalg.pinv(covariance[np.ix_(known, known)]) @ moved[known] if known else 0

    effects = np.zeros(size)
    for order in itertools.permutations(range(size)):
        effects[list(order)] += np.diff([explained(order[:k]) for k in range(size + 1)])
    return effects / math.factorial(size) / (slopes @ covariance @ slopes)


def linear(X, **settings):
    return BispectralSurrogate(regression="adaptive_chaos", **settings).fit(X, np.outer(X @ SLOPES, [1, 2]))


def test_a_design_has_the_declared_rank_correlation_and_its_laws():
    laws = [stats.uniform(), stats.lognorm(1), stats.beta(2, 5), stats.norm()]
    X = design(laws, 4096, method="sobol", correlation=RANKS)
    np.testing.assert_allclose(stats.spearmanr(X).statistic, RANKS, atol=0.01)
    assert min(stats.kstest(column, law.cdf).pvalue for column, law in zip(X.T, laws, strict=True)) > 0.1


@pytest.mark.parametrize(("declared", "runs", "error"), [(True, 60, 0.02), (False, 1000, 0.04)])
def test_linear_gaussian(tmp_path, declared, runs, error):
    pairs = {"x1": {"x2": 0.6}, "x3": {"x2": -0.3}} if declared else None
    model = linear(design([Law("norm")] * 4, runs, correlation=RANKS), laws=Law("norm"), correlation=pairs)
    assert bool(model.warnings_) != declared and model._state.domain.sample is None
    model.save(tmp_path / "model.npz")
    model = bispectral.load(tmp_path / "model.npz")
    found, right = analysis.shapley_effects(model), shapley(COVARIANCE, SLOPES)
    np.testing.assert_allclose(found.effects, right, atol=error)
    assert found.effects.sum() == pytest.approx(1) and (np.abs(found.effects - right) < 1.5 * found.errors).all()
    spread = (SLOPES @ COVARIANCE @ SLOPES) ** 0.5
    np.testing.assert_allclose(analysis.moments(model).std, [spread, 2 * spread], rtol=error)
    np.testing.assert_allclose(analysis.covariance(model)[0, 1], 2 * spread**2, rtol=2 * error)
    average = analysis.distributions(model, ["average"])["average"]
    assert average.exceedance(1.5 * spread) == pytest.approx(stats.norm.sf(1), abs=error / 2)


def test_independent_inputs_share_an_interaction_evenly():
    X = design([Law("norm")] * 3, 100)
    model = BispectralSurrogate(regression="adaptive_chaos", screening="none", laws=Law("norm"))
    found = analysis.shapley_effects(model.fit(X, X[:, 0] * (1 + X[:, 1])))
    np.testing.assert_allclose(found.effects, [0.75, 0.25, 0], atol=0.02)


def test_under_a_constraint_the_runs_own_inputs_are_used():
    """The inputs add up to zero, and so are normal with a singular covariance."""
    projection = np.eye(4) - 1 / 4
    X = np.random.default_rng(0).standard_normal((1500, 4)) @ projection
    model = linear(X, screening="none")
    assert "1,500 runs as they are" in model.warnings_[-1]
    assert analysis.moments(model).std[0] == pytest.approx((X @ SLOPES).std(ddof=1))
    np.testing.assert_allclose(analysis.shapley_effects(model).effects, shapley(projection, SLOPES), atol=0.05)


def test_a_curved_tie_fits_no_copula():
    X = np.random.default_rng(0).standard_normal((300, 4))
    X[:, 2] = X[:, 0] ** 2 + 0.3 * X[:, 2]
    assert analysis.moments(linear(X)).samples == 300


def test_data_that_contradict_a_declared_correlation():
    model = linear(design([Law("norm")] * 4, 200), laws=Law("norm"), correlation={"x1": {"x3": 0.7}})
    assert "contradict the declared correlation, between x1 and x3" in model.warnings_[0]


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({"x1": {"y": 0.5}}, "name two of x1"),
        ({"x1": 0.5}, "Write a correlation as"),
        ({"x1": {"x2": 50}}, "above -1 and below 1"),
        ({"x1": {"x2": 0.5}, "x2": {"x1": 0.4}}, "two values"),
        ({"x1": {"x2": 0.9, "x3": 0.9}}, "No inputs can have"),
        (np.eye(3), "symmetric matrix of 4 rows"),
    ],
)
def test_a_bad_correlation_is_named(correlation, message):
    with pytest.raises(InputError, match=message):
        linear(design([Law("norm")] * 4, 20), correlation=correlation)


def test_a_correlation_from_the_config_reaches_the_design_the_cache_and_the_analysis(tmp_path):
    keys = [*UNIT_SOURCE, "ensemble.size=40", "source.correlation={a: {b: 0.8}}"]
    cli(tmp_path, "design", "-o", "x.csv", *keys)
    quick = ["tracking=none", "analysis.figures=false", "analysis.samples=500", "surrogate=adaptive_chaos"]
    done = cli(tmp_path, "run", *keys, *quick, "hydra.run.dir=out")
    X = pd.read_csv(tmp_path / "x.csv", index_col="run")
    assert X.corr("spearman")["a"]["b"] > 0.6 and "(Shapley effect" in done.stdout and "Warning" not in done.stdout
    np.testing.assert_allclose(bispectral.load(tmp_path / "out/surrogate.npz")._state.held_out.X, X)
    assert "0.8" in next(tmp_path.glob("ensembles/*/identity.json")).read_text()


def test_cu_flyer_gets_densities_and_shapley_effects(tmp_path):
    path = shared("data/cu_flyer/cu_flyer.npz")
    surrogate, light = (
        BispectralSurrogate(regression="gaussian_process"),
        AnalysisSettings(figures=False, learning_curve=False, observables=["peak"]),
    )
    run_study(FileSource(path, path).load().take(slice(0, None, 5)), surrogate, analysis=light).write(tmp_path)
    assert pd.read_csv(tmp_path / "shapley.csv")["effect"].sum() == pytest.approx(1)
    assert pd.read_csv(tmp_path / "observables.csv")["quantile_0.5"].notna().all()
