"""What `auto` adds to a plain process, each on a problem that calls for it."""

import numpy as np
import pytest
from problems import PROBLEMS, T

import bispectral
from bispectral import BispectralSurrogate, analysis
from bispectral._support import threads as _threads
from bispectral.ensemble import design
from bispectral.surrogate import GaussianProcess
from bispectral.surrogate.training._averaging import shares

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")


def error(name, runs, regression):
    problem = PROBLEMS[name]
    X, new = design(problem.laws, runs, seed=3), design(problem.laws, 500, seed=4)
    model = BispectralSurrogate(T, regression=regression, screening="none", validation_folds=0).fit(X, problem(X))
    return np.sqrt(1 - model.score(new, problem(new)))


def test_directions_find_a_ridge():
    assert error("ridge", 150, GaussianProcess(directions=2)) < error("ridge", 150, GaussianProcess()) / 5


def test_a_decay_over_decades_stays_positive_and_has_its_small_values():
    def decay(X):
        return X[:, [1]] * np.exp(-X[:, [0]] * T * (1 + 0.2 * X[:, [2]]))

    X, new = (np.random.default_rng(seed).uniform([2, 1, 0], [14, 2, 1], (n, 3)) for n, seed in [(60, 0), (2000, 9)])
    model = BispectralSurrogate(T, regression="auto").fit(X, decay(X))
    assert "log output" in model.description_ and model.predict(new).min() > 0
    assert np.median(abs(model.predict(new) / decay(new) - 1)[:, -1]) < 0.02
    least = analysis.distributions(model, ["minimum"])["minimum"].quantile(0.05)
    assert least == pytest.approx(np.quantile(decay(new).min(axis=1), 0.05), rel=0.35)


def test_independent_errors_get_shares_by_their_precision():
    residuals = np.random.default_rng(0).standard_normal((2000, 3)) * [1, 2**0.5, 30]
    np.testing.assert_allclose(
        shares(np.einsum("ia,ib->iab", residuals, residuals), None), [2 / 3, 1 / 3, 0], atol=0.03
    )


def test_an_average_is_the_same_on_one_core_and_from_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr(_threads, "cores", lambda: 2)
    problem = PROBLEMS["switch"]
    X, new = design(problem.laws, 130), design(problem.laws, 600, seed=1)
    model = BispectralSurrogate(T, regression="auto").fit(X, problem(X))
    members = model._state.fit.members
    assert len(members) > 1 and sum(one.share for one in members) == pytest.approx(1)
    np.testing.assert_allclose(model.predict(new), sum(one.share * one.predict(new) for one in members), atol=1e-12)
    assert analysis.shapley_effects(model, samples=512).effects.sum() == pytest.approx(1)
    model.save(tmp_path / "model.npz")
    np.testing.assert_array_equal(bispectral.load(tmp_path / "model.npz").predict_band(new), model.predict_band(new))
    expected = model.predict(new)
    monkeypatch.setattr(_threads, "cores", lambda: 1)
    np.testing.assert_array_equal(model.fit(X, problem(X)).predict(new), expected)
