"""Fitting a stochastic simulator, whose replicates differ in number and in noise."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import shared

from bispectral import BispectralSurrogate
from bispectral.surrogate.regression._replicates import Replicates
from bispectral.surrogate.regression.process._kernel import Metric
from bispectral.surrogate.regression.process._likelihood import Kernel, Likelihood

T = np.linspace(0, 1, 20)


def test_a_mean_is_as_precise_as_its_replicates_are_many_and_quiet():
    run = np.repeat([0, 1, 2], [4000, 2000, 4000])
    scores = np.random.default_rng(0).normal(size=(len(run), 1)) * np.array([1, 1, 2])[run, None]
    precisions = Replicates.of(scores, run, np.ones(1)).precisions
    np.testing.assert_allclose(precisions / precisions[0], [1, 1 / 2, 1 / 4], rtol=0.1)


def test_the_likelihood_of_replicates_has_the_gradient_that_it_states():
    rng = np.random.default_rng(0)
    run = np.repeat(np.arange(12), rng.integers(1, 6, 12))
    replicates = Replicates.of(rng.normal(size=(len(run), 2)), run, np.ones(2))
    kernel = Kernel("matern", Metric(np.full(3, 0.5), np.zeros((3, 0)), np.zeros(3), 1.0), 0.05)
    likelihood = Likelihood(rng.normal(size=(12, 3)), rng.normal(size=(12, 2)), np.ones(2), kernel, False, replicates)
    at = likelihood.parameters(kernel)
    differences = [(likelihood(at + step)[0] - likelihood(at - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(at))]
    assert replicates.repeats == len(run) - 12
    np.testing.assert_allclose(likelihood(at)[1], differences, atol=1e-6)


@pytest.mark.parametrize("regression", ["gaussian_process", "adaptive_chaos", "l1_chaos"])
def test_many_replicates_outweigh_single_noisy_runs(regression):
    def mean(X):
        return X[:, :1] * np.sin(3 * T) + X[:, 1:] * T

    rng = np.random.default_rng(1)
    sites, counts = rng.uniform(-1, 1, (60, 2)), np.tile([40, 1, 1], 20)
    X, new = np.repeat(sites, counts, axis=0), rng.uniform(-1, 1, (300, 2))
    Y = mean(X) + 0.5 * rng.normal(size=(len(X), 2)) @ [np.sin(3 * T), T]
    means = np.add.reduceat(Y, counts.cumsum() - counts) / counts[:, None]
    with warnings.catch_warnings(action="ignore"):
        weighed, alike = (
            BispectralSurrogate(T, regression=regression, screening="none").fit(*runs).score(new, mean(new))
            for runs in ((X, Y), (sites, means))
        )
    assert 1 - weighed < 0.5 * (1 - alike)


def test_five_settings_of_an_agent_based_model_give_its_trend():
    table = pd.read_csv(shared("data/butterfly") / "butterfly.csv", skiprows=6)
    X, y = table[["q"]].to_numpy(), table["corridor-width"].to_numpy()
    is_test = table.groupby("q").cumcount().to_numpy() >= 7
    with warnings.catch_warnings(action="ignore"):
        model = BispectralSurrogate(regression="auto").fit(X[~is_test], y[~is_test])
    assert model.score(X[is_test], y[is_test]) > 0.97
