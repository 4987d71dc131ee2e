"""Intervals that hold the simulator's answer; groups and pairs."""

import math

import numpy as np
import pytest
from check_intervals import KINDS, outcome
from scipy import stats

from bispectral import BispectralSurrogate, BispectralWarning, InputError, analysis
from bispectral.ensemble import Law, design
from bispectral.surrogate import LinearScreening

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
T, ANGLE, NORMAL = np.linspace(0, 1, 30), Law("uniform", low=-np.pi, high=np.pi), Law("norm")


def ishigami(runs, regression, seed=1):
    """Totals 0.509, 0.490 and 0.223, the last all in its pair with the first."""
    X = np.random.default_rng(seed).uniform(-np.pi, np.pi, (runs, 3))
    Y = np.sin(X[:, :1]) * (1 + 0.1 * X[:, 2:] ** 4) + 7 * np.sin(X[:, 1:2]) ** 2 * (1 + 0.2 * T)
    return BispectralSurrogate(T, regression=regression, screening="none", laws=ANGLE).fit(X, Y)


def inside(values, intervals):
    """The values are rounded to three decimals."""
    return ((intervals[..., 0] - 5e-4 <= values) & (values <= intervals[..., 1] + 5e-4)).all()


def test_coverage():
    """A small version of scripts/check_intervals.py."""
    found = [outcome("epidemic", kind, runs, seed) for kind in KINDS for runs, seed in ((30, 200), (80, 201))]
    pooled = {key: np.concatenate([one[key] for one in found]) for key in found[0]}
    assert np.median(pooled.pop("width")) <= 1
    assert pooled["indices"].mean() >= 0.93
    assert min(pooled[key].mean() for key in ("chance 0.1", "chance 0.01", "quantiles")) >= 0.9


def test_a_poor_fit_gets_intervals_that_hold_what_its_estimates_miss():
    found = analysis.sobol_indices(ishigami(50, "gaussian_process"))
    assert np.abs(found.total - [0.509, 0.490, 0.223]).max() > 0.05 > found.total_error.max()
    assert inside([0.509, 0.490, 0.223], found.total_interval) and inside([0.286, 0.490, 0], found.first_interval)


def test_a_screened_out_input_gets_an_upper_limit():
    X = design([NORMAL] * 3, 200)
    model = BispectralSurrogate(regression="adaptive_chaos", screening=LinearScreening(0.05), laws=NORMAL)
    found = analysis.sobol_indices(model.fit(X, X[:, 0] + 0.1 * X[:, 1]))
    assert found.total[1] == 0 and 1 / 101 < found.total_interval[1, 1] < 0.02


@pytest.mark.parametrize("regression", ["adaptive_chaos", "gaussian_process"])
def test_groups_and_pairs(regression):
    model = ishigami(300, regression)
    groups = analysis.sobol_indices(model, groups={"outer": ["x1", "x3"], "middle": "x2", "all": ["x*"]})
    assert groups.input_names == ("outer", "middle", "all")
    np.testing.assert_allclose([groups.first, groups.total], [[0.509, 0.490, 1]] * 2, atol=0.02)
    pairs = analysis.pair_indices(model)
    assert pairs.pairs[0] == ("x1", "x3") and inside([0.223, 0, 0], pairs.intervals)
    np.testing.assert_allclose(pairs.indices, [0.223, 0, 0], atol=0.02)
    with pytest.raises(InputError, match="has y.*matches none of x1"):
        analysis.sobol_indices(model, groups={"g": ["y*"]})


def test_sampling_noise_is_small_by_default():
    X = design([NORMAL] * 6, 200)
    Y = X[:, :1] * (1 + X[:, 1:2] * T) + X[:, 2:3] ** 2 * T + 0.3 * X[:, 3:].sum(axis=1, keepdims=True)
    exact, sampled = (
        analysis.sobol_indices(
            BispectralSurrogate(T, regression="adaptive_chaos", screening="none", laws=NORMAL, bounds=bounds).fit(X, Y)
        )
        for bounds in (None, (-1e9, 1e9))
    )
    assert sampled.samples and not exact.samples
    np.testing.assert_allclose([sampled.first, sampled.total], [exact.first, exact.total], atol=0.005)


def test_chances_are_corrected_for_what_the_surrogate_misses():
    """Of y = x + 0.7 z the surrogate sees x alone, and so makes the tails too thin."""
    X = design([NORMAL] * 2, 1000)
    model = BispectralSurrogate(regression="adaptive_chaos", laws=NORMAL).fit(X[:, :1], X @ [1, 0.7])
    found, law, moments = analysis.distributions(model)["peak"], stats.norm(0, 1.49**0.5), analysis.moments(model)
    low, high = found.exceedance_interval(law.isf(0.1))
    assert found.exceedance(law.isf(0.1)) < 0.07 and low < 0.1 < high < 0.13
    low, high = found.quantile_interval(0.95)
    assert found.quantile(0.95) < 1.75 and low < law.ppf(0.95) < high < 2.4
    assert inside(1.49**0.5, moments.std_interval) and inside(0, moments.mean_interval) and moments.std < 1.05


def test_a_tail_beyond_the_runs_is_called_so():
    X = design([NORMAL], 40)
    found = analysis.distributions(BispectralSurrogate(regression="adaptive_chaos", laws=NORMAL).fit(X, X[:, 0]))[
        "peak"
    ]
    with pytest.warns(BispectralWarning, match="beyond what 40 runs can check"):
        assert found.exceedance_interval(4)[1] > 0.03
    with pytest.warns(BispectralWarning, match="quantile 0.999 lies beyond"):
        assert found.quantile_interval(0.999)[1] == math.inf
    assert np.ptp(found.quantile_interval(0.5)) < 0.05


def test_no_evidence_gives_no_interval():
    X = design([Law("uniform", low=-1, high=1)] * 2, 80)
    unchecked = BispectralSurrogate(validation_folds=0).fit(X, X @ [1, 2])
    assert np.isnan(analysis.sobol_indices(unchecked).total_interval).all()
    assert np.isnan(analysis.distributions(unchecked, samples=100)["peak"].exceedance_interval(0)).all()
    elsewhere = BispectralSurrogate(laws=NORMAL).fit(X, X @ [1, 2])
    assert analysis.sobol_indices(elsewhere).total_interval.tolist() == [[0, 1]] * 2
    assert analysis.distributions(elsewhere, samples=100)["peak"].exceedance_interval(0) == (0, 1)
