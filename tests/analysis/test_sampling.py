"""Sampling no more than the surrogate's own error warrants, and sharing the samples."""

import numpy as np
import pytest

from bispectral import BispectralSurrogate, analysis
from bispectral.analysis.indices._pick_freeze import INTERACTIONS, mean_and_error, pick_freeze
from bispectral.ensemble import Law, design

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
NORMAL, T = [Law("norm")] * 4, np.linspace(0, 1, 12)


def products(X):
    """The terms have the variances 4, 1, 1 and 2, of 8 in all. The last input is idle."""
    a, b, c, _ = X.T
    return (2 * a + b + a * b + 2**0.5 * a * b * c)[:, None]


def decompose(sets, samples, **options):
    return pick_freeze(products, NORMAL, np.arange(4), sets, np.ones((1, 1)), samples, 0, **options)


def test_a_pair_gets_its_own_interaction_and_all_those_that_hold_it():
    found = decompose([[0, 1], [0, 2], [0, 3]], 16_384, estimator=INTERACTIONS)
    indices, errors = mean_and_error(found.replicates[..., 0])
    np.testing.assert_allclose(indices, np.array([[1, 0, 0], [3, 2, 0]]) / 8, atol=0.02)
    assert errors[:, 2].max() < 1e-12


def test_a_set_that_is_refined_gets_what_it_would_from_the_start():
    def first_set_thrice(so_far, sampled):
        return sampled[:1] if so_far.samples < 2048 else []

    refined = decompose([[0], [1]], 256, refine=first_set_thrice)
    assert refined.samples == 2048
    for k, samples in enumerate([2048, 256]):
        np.testing.assert_allclose(
            refined.replicates[:, :, k], decompose([[k]], samples).replicates[:, :, 0], atol=0.01
        )


def fitted(noise):
    X = design(NORMAL, 80, seed=1)
    Y = (X[:, :1] + 0.5 * X[:, 1:2] + noise * np.random.default_rng(0).normal(size=(80, 1))) * T
    return BispectralSurrogate(T, regression="gaussian_process", laws=NORMAL).fit(X, Y)


def test_a_rough_surrogate_is_sampled_less_than_a_sharp_one_and_its_intervals_hardly_grow():
    rough, sharp = fitted(0.3), fitted(0.001)
    found, thorough = analysis.sobol_indices(rough), analysis.sobol_indices(rough, samples=32_768)
    assert found.samples < analysis.sobol_indices(sharp).samples
    assert np.ptp(found.total_interval, axis=1).sum() < 1.1 * np.ptp(thorough.total_interval, axis=1).sum()
    assert (found.first >= 0).all() and (found.first <= found.total).all()


def test_the_curves_behind_the_densities_give_the_moments_and_the_correlation():
    model = fitted(0.1)
    sums = analysis.CurveSums(model, stride=2, seed=0)
    analysis.sample_distributions(model, analysis.scalar_surrogates(model, ["average"]), 25_000, 0, sums.add)
    shared, alone = sums.moments(), analysis.moments(model)
    assert shared.samples == alone.samples
    np.testing.assert_allclose([shared.mean, shared.std], [alone.mean, alone.std], atol=1e-3)
    np.testing.assert_allclose(sums.correlation(), analysis.correlation(model, stride=2), atol=1e-3)
