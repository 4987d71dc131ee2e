"""Constraints, the law under them, and what suggestions and priors make of them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bispectral
from bispectral import BispectralSurrogate, BispectralWarning, InputError
from bispectral._inputs import Constraints, infer_laws, obeyed_constraints
from bispectral.analysis import moments
from bispectral.calibration import calibrate
from bispectral.ensemble import Law, design
from bispectral.surrogate import suggest

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
UNIT, T = Law("uniform", low=0, high=1), np.linspace(0, 10, 21)
ABC = dict.fromkeys("abc", UNIT)


def curves(X):
    return X[:, :1] * np.exp(-X[:, 1:2] * T) + X[:, 2:3] ** 2 * np.sin(T)


def fitted(X, **settings):
    model = BispectralSurrogate(T, regression="gaussian_process", screening="none", **settings)
    return model.fit(pd.DataFrame(X, columns=list("abc")), curves(X))


def test_texts_are_parsed():
    found = Constraints.parse(["0.5 <= (a - `b [m]`) / 2 < 3 * c", "a = -c + 1"], ["a", "b [m]", "c"])
    assert found.describe("abc") == ["- 0.5 a + 0.5 b <= -0.5", "0.5 a - 0.5 b - 3 c <= 0", "a + c = 1"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a * b <= 1", "no linear"),
        ("__import__('os').getcwd() <= a", "no linear"),
        ("a + b", "no linear"),
        ("a + d <= 1", "names d"),
        ("a + b <= -1", "no room"),
        ("a + b = 3", "no room"),
    ],
)
def test_bad_constraints_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        design(ABC, 5, constraints=[text])


def test_designs_follow_the_conditioned_law_and_grow():
    shares = design([UNIT] * 8, 2000, constraints=[" + ".join(f"x{j}" for j in range(1, 9)) + " = 1"])
    assert np.allclose(shares.sum(axis=1), 1) and shares.min() >= 0
    assert max(stats.kstest(column, stats.beta(1, 7).cdf).statistic for column in shares.T) < 0.05
    X = design(ABC, 2000, constraints=["a + b <= 1"])
    assert stats.kstest(X[:, 0], stats.beta(1, 2).cdf).statistic < 0.04 and X[:, :2].sum(axis=1).max() <= 1
    assert np.array_equal(X[:50], design(ABC, 50, constraints=["a + b <= 1"]))
    normal = design([Law("norm"), Law("norm", scale=2)], 2000, constraints=["x1 + x2 = 5"])
    assert normal[:, 0].mean() == pytest.approx(1, abs=0.08) and normal[:, 0].var() == pytest.approx(0.8, rel=0.12)


def test_a_declared_mixture_gives_moments_priors_and_suggestions(tmp_path):
    rule = ["a + b + c = 1"]
    fitted(design(ABC, 40, constraints=rule), laws=ABC, constraints=rule).save(tmp_path / "s.npz")
    model, G = bispectral.load(tmp_path / "s.npz"), np.random.default_rng(0).dirichlet([1, 1, 1], 100_000)
    assert not model.warnings_ and abs(moments(model).mean - curves(G).mean(axis=0)).max() < 0.01
    assert np.allclose(suggest(model, 8).X.sum(axis=1), 1)
    y = curves(np.array([[0.5, 0.3, 0.2]]))[0, :6]
    weights = np.exp(-(((curves(G)[:, :6] - y) / 0.1) ** 2).sum(axis=1) / 2)
    exact, spread = np.average(G, axis=0, weights=weights), np.sqrt(np.cov(G.T, aweights=weights).diagonal())
    posterior = calibrate(model, T[:6], y, noise=0.1)
    assert np.allclose(posterior.samples.sum(axis=1), 1) and posterior.samples.min() > -1e-6
    assert np.all(abs(posterior.mean - exact) < 0.15 * spread) and np.allclose(posterior.std, spread, rtol=0.12)
    with pytest.raises(InputError, match="runs break the constraint"):
        fitted(design(ABC, 20), constraints=rule)


def test_constraints_are_inferred_only_where_runs_obey_them():
    rng = np.random.default_rng(0)
    assert obeyed_constraints(rng.dirichlet([1, 1, 1], 40).round(4)).describe("abc") == ["a + b + c = 1"]
    correlated = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], (30, 80))
    assert sum(len(obeyed_constraints(X)) for X in (*rng.random((60, 50, 4)), *correlated)) <= 2


@pytest.mark.parametrize("seed", range(3))
def test_suggestions_keep_what_the_runs_keep(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((500, 3))
    found = suggest(fitted(X[X[:, :2].sum(axis=1) < 1][:60]), 12)
    assert found.X[:, :2].sum(axis=1).max() < 1 and "a + b <=" in found.notes[0]
    X = rng.dirichlet([1, 1, 1], 50)
    new = suggest(fitted(X), 12).X
    assert np.allclose(new.sum(axis=1), 1) and np.median(abs(new[:, None] - X).max(axis=2).min(axis=1)) > 0.025
    X = rng.beta(1.3, 3, (40, 3))
    new = suggest(fitted(X), 12).X
    assert np.all((X.min(axis=0) <= new) & (new <= X.max(axis=0)))
    assert all(0 <= law.support[0] < law.support[1] <= 1 for law in infer_laws(X))


def test_whole_numbers_are_not_repeated():
    laws = dict.fromkeys("abc", Law("integer", low=1, high=4))
    X = np.unique(design(laws, 60), axis=0)
    assert len(np.unique([*X, *suggest(fitted(X, laws=laws), 16).X], axis=0)) == len(X) + 16


def test_runs_are_suggested_for_every_experiment_in_any_order():
    model, batches = fitted(design(ABC, 30), laws=ABC), []
    for settings in ([0.2, 0.8], [0.8, 0.2]):
        y = curves(np.array([[0.5, 0.3, c] for c in settings]))[:, :5].ravel()
        posterior = calibrate(model, np.tile(T[:5], 2), y, noise=0.01, fixed={"c": np.repeat(settings, 5)}, draws=400)
        assert set(posterior.samples[:, 2]) == {settings[0]} and isinstance(posterior.samples.mean(), float)
        batches += [set(suggest(model, 8, posterior=given).X[:, 2]) for given in (posterior, posterior.samples)]
    assert batches == [{0.2, 0.8}] * 4


def test_a_posterior_where_runs_fail_is_wide_and_warned():
    def decay(X):
        return X[:, :1] * np.exp(-X[:, 1:] * T / 2 / (1.03 - X.prod(axis=1, keepdims=True)) ** 0.7)

    X = design([UNIT] * 2, 80, method="latin_hypercube")
    works = X.prod(axis=1) < 0.45
    model = BispectralSurrogate(T, regression="gaussian_process", laws=UNIT)
    model.fit(X[works], decay(X[works]), failed=X[~works])
    with pytest.warns(BispectralWarning, match="where runs have failed"):
        posterior = calibrate(model, T, decay(np.array([[0.85, 0.82]]))[0], noise=0.005)
    assert np.all((posterior.interval()[:, 0] < [0.85, 0.82]) & (posterior.interval()[:, 1] > [0.85, 0.82]))
    with pytest.warns(BispectralWarning, match="earlier ones have failed"):
        suggest(model, 4, posterior=posterior)
