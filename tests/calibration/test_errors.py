"""The model of the measurements' errors, against exact densities and brute force; and the checks that guard it."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from check_errors import (
    AT,
    DRIFT,
    KINDS,
    LIMITS,
    beside_brute_force,
    held_and_warned,
    jet_observations,
    pulse,
    record,
    surrogate,
)
from scipy import stats
from support import shared

from bispectral import BispectralSurrogate, BispectralWarning, InputError
from bispectral.calibration import Observations, calibrate, read_observations
from bispectral.calibration._likelihood import Likelihood
from bispectral.calibration._observations import Experiment
from bispectral.calibration._prior import Prior
from bispectral.ensemble import Law, design

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
TRUE = pulse(np.array([[2.0, 0.9]]))[0]


def noisy(seed=0, deviation=0.03, shape=()):
    return TRUE + deviation * np.random.default_rng(seed).standard_normal((*shape, len(AT)))


def quick(values, places=AT, **settings):
    return calibrate(surrogate(), places, values, draws=400, **settings)


def kinds(posterior):
    return [finding.kind for finding in posterior._findings]


def fitted(function, laws, t):
    X = design(list(laws.values()), 50, method="latin_hypercube")
    return BispectralSurrogate(
        t, regression="gaussian_process", screening="none", laws=laws, input_names=list(laws)
    ).fit(X, function(X))


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.log_likelihood])
def test_each_kind_of_error_agrees_with_brute_force(name):
    shift, least, most = beside_brute_force(name, 0)
    assert shift < 0.3 and 0.85 < least <= most < 1.15


def test_inferred_errors_hold_the_truth_and_clean_records_pass():
    names = "relative, inferred", "drifting, inferred", "censored and drifting"
    held, warned, *_ = np.mean(
        [held_and_warned(name, 300 + 9 * k + seed) for k, name in enumerate(names) for seed in range(9)], axis=0
    )
    assert held > 0.78 and warned < 0.1


def likelihood_of(model, *arguments, **settings):
    experiments = Experiment.all_of(0, Observations(model, *arguments, **settings))
    return Likelihood(experiments, Prior.of(experiments, None), [np.ones((2, len(experiments[0].values)))])


def test_the_filter_is_exact_for_normal_errors_beside_a_rough_surrogate_and_a_discrepancy():
    t, X, generator = np.linspace(0, 1, 7), design([Law("uniform")] * 2, 9), np.random.default_rng(0)
    model = BispectralSurrogate(t, regression="gaussian_process").fit(X, 2 + np.sin(5 * X[:, :1] + 3 * X[:, 1:] * t))
    places, values = generator.permutation(np.tile(t, 2)), 2 + generator.random(14)
    likelihood = likelihood_of(
        model, places, values, noise=0.1, relative_noise=0.05, correlation_length=0.4, discrepancy=0.2
    )
    (group,), u = likelihood.groups, generator.standard_normal((1, likelihood.dimensions))
    predicted, units = group.predict(likelihood.inputs(u))[0], group.noise.units
    series = [np.sum(places[:k] == places[k]) for k in range(14)]
    distances, deviations = np.abs(places[:, None] - places), np.hypot(0.1, 0.05 * predicted)
    covariance = np.outer(deviations, deviations) * np.exp(-distances / 0.4) * np.equal.outer(series, series)
    covariance += 0.04 * np.exp(-(distances**2) / 2 / 0.3**2)
    misses = group.axes * (group.variances - group.floor) @ group.axes.T + group.floor * np.eye(14)
    covariance += group.surrogate_error.at(u) ** 2 * misses * np.outer(units, units)
    expected = stats.multivariate_normal(predicted, covariance).logpdf(values)
    assert likelihood(u)[0] - np.log(units).sum() - 7 * np.log(2 * np.pi) == pytest.approx(expected, abs=1e-3)
    assert np.allclose(group.covariance(predicted, u[0]).solve(covariance), np.eye(14), atol=1e-3)


@pytest.mark.parametrize("settings", [{"noise": DRIFT}, {"noise": 0.04, "correlation_length": 0.8}])
def test_correlated_limits_have_the_chance_of_their_orthant(settings):
    _, y, posterior = record(KINDS["censored and drifting"], 1)
    values = np.clip(y, *LIMITS)
    sides, exact = np.sign(y - values), []
    m, c = sides == 0, sides != 0
    gain = np.linalg.solve(DRIFT[m][:, m], DRIFT[m][:, c]).T
    beyond = (DRIFT[c][:, c] - gain @ DRIFT[m][:, c]) * np.outer(sides[c], sides[c])
    for residuals in values - pulse(posterior.samples[::250]):
        chance = stats.multivariate_normal(cov=beyond, seed=0).cdf(sides[c] * (gain @ residuals[m] - residuals[c]))
        exact.append(stats.multivariate_normal(cov=DRIFT[m][:, m]).logpdf(residuals[m]) + np.log(chance))
    found = likelihood_of(surrogate(), AT, values, censored=sides, **settings)(posterior._draws.u[::250])
    assert np.std(exact) > 0.3 and np.std(found - exact) < 0.05


@pytest.mark.parametrize("noise", [None, 0.03])
@pytest.mark.parametrize("slips", [{0: 0.5}, {3: 1, 20: -0.4, 21: 0.5}, {7: 500}])
def test_contradicted_readings_are_named_and_left_out(noise, slips):
    values, rows = noisy(), list(slips)
    without = quick(np.delete(values, rows), np.delete(AT, rows), noise=noise)
    values[rows] += list(slips.values())
    posterior = quick(values, noise=noise)
    assert kinds(posterior) == ["outliers"] and all(f"row {row + 1} of" in posterior.warnings[0] for row in rows)
    assert np.array_equal(posterior.samples, without.samples) and posterior.metrics["n_outliers_left_out"] == len(rows)


def test_an_outlier_may_be_kept_or_absorbed_by_heavy_tails():
    values = noisy() + np.eye(len(AT))[3]
    dropped, kept, heavy = quick(values), quick(values, keep_outliers=True), quick(values, heavy_tails=True)
    assert "Kept, as asked" in kept.warnings[0] and kept.std[0] > 3 * dropped.std[0]
    assert not heavy.warnings and np.all(np.abs(heavy.mean - dropped.mean) < 0.7 * dropped.std)


@pytest.mark.parametrize("code", [-999, -9999, -32767])
def test_a_gap_code_is_a_gap_in_an_array_as_in_a_file(code):
    values = np.r_[code, noisy()[1:]]
    assert quick(values).warnings == (f"Taken for a gap, and left out: row 1 ({code}).",)
    assert np.isnan(read_observations(pd.DataFrame({"time": AT, "y": values}), surrogate()).values[0])


def test_misfits_are_found_without_a_known_noise_and_their_remedies_mend_them():
    generator = np.random.default_rng(0)
    drifting = TRUE + generator.multivariate_normal(0 * AT, DRIFT)
    assert (
        kinds(quick(drifting)) == ["autocorrelated_residuals"] and not quick(drifting, correlation_length=True).warnings
    )
    in_per_cent = TRUE * generator.normal(1, 0.1, len(AT))
    assert kinds(quick(in_per_cent)) == ["errors_grow_with_the_values"]
    assert np.median(quick(in_per_cent, relative_noise=True).sizes["relative_noise"]) == pytest.approx(0.1, rel=0.3)
    clipped = np.maximum(noisy(), 0.3)
    assert kinds(quick(clipped)) == ["values_at_a_limit"] and "write them as <0.3" in quick(clipped).warnings[0]
    assert not quick(["<0.3" if value == 0.3 else value for value in clipped]).warnings
    specimens = pulse(generator.normal([2, 0.9], [0.1, 0.04], (8, 2))) + 0.03 * generator.standard_normal((8, len(AT)))
    assert kinds(quick(specimens)) == ["replicates_disagree"] and not quick(noisy(shape=(8,))).warnings


def test_no_advice_repeats_a_setting_or_only_hides_the_misfit():
    values = noisy() + 0.2 * np.sin(5 * AT)
    (plain,), (set_already,) = (quick(values, noise=0.03, discrepancy=flag).warnings for flag in (False, True))
    assert "discrepancy=true" in plain and "infer" not in plain
    assert "discrepancy=true" not in set_already and "discrepancy_length" in set_already


def test_an_end_and_a_function_can_be_measured():
    t = np.linspace(0, 1, 201)

    def discharge(X):
        return np.where(t <= X[:, :1], X[:, 1:] * (2 - (t / X[:, :1]) ** 2), np.nan)

    model = fitted(discharge, {"life": Law("uniform", low=0.4, high=0.9), "level": Law("uniform", low=1, high=2)}, t)
    posterior = calibrate(model, None, [0.6, 3.0], noise=[0.02, 0.05], observable=["end", lambda y, t: y[0]])
    assert np.allclose(posterior.mean, [0.6, 1.5], atol=0.005) and np.allclose(posterior.std, [0.02, 0.025], rtol=0.15)
    assert "For the end of output, the noise is 0.02" in str(posterior)


@pytest.mark.parametrize(
    ("combine", "said"),
    [(np.subtract, "a - b at 4.0"), (lambda a, b: a / b**2, "a / b^2 at ")],
    ids=["difference", "ratio"],
)
def test_a_combination_that_the_data_fix_is_named(combine, said):
    t, laws = np.linspace(0, 1, 9), {"a": Law("uniform", low=4, high=7), "b": Law("uniform", low=1, high=2.5)}
    model = fitted(lambda X: combine(X[:, :1], X[:, 1:]) * (1 + t), laws, t)
    text = str(calibrate(model, t, combine(5.6, 1.6) * (1 + t), noise=0.02, draws=400))
    assert f"The data fix {said}" in text and "inform 0 of" not in text and "modes" not in text


def test_two_modes_are_told_apart():
    t, laws = np.linspace(0, 1, 9), {"a": Law("uniform", low=-2, high=2), "b": Law("uniform")}
    posterior = calibrate(fitted(lambda X: X[:, :1] ** 2 + X[:, 1:] * t, laws, t), t, 1 + 0.5 * t, noise=0.2)
    found = re.search(r"two separate modes.* a is (\S+) .* with (\d+)%, or (\S+) ", str(posterior))
    assert np.allclose(np.array(found.groups(), dtype=float), [-1, 50, 1], rtol=0.1)
    assert "modes" not in str(quick(noisy())) and "combination" not in str(quick(noisy()))


def test_arviz_summarises_a_posterior_with_a_category():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz
    t, X = np.linspace(0, 1, 9), pd.DataFrame(design([Law("uniform")] * 2, 40), columns=["draw", "b"])
    X["kind"] = ["hi", "lo"] * 20
    Y = np.outer(X["draw"], t) + np.outer(X["kind"] == "hi", t**3) + X[["b"]].to_numpy()
    posterior = calibrate(
        BispectralSurrogate(t, regression="adaptive_chaos").fit(X, Y),
        t,
        Y[0] + 0.1 * np.cos(40 * t),
        fixed={"b": X["b"][0]},
    )
    data = posterior.to_arviz()
    summary = arviz.summary(data, round_to=9)
    assert list(summary.index) == ["draw_", "kind", "noise"] and data["posterior"]["kind"].attrs["levels"] == [
        "hi",
        "lo",
    ]
    assert summary["mean"]["draw_"] == pytest.approx(posterior.mean[0]) and summary["r_hat"]["draw_"] < 1.05


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"noise": np.ones((32, 32))}, "not positive definite"),
        ({"noise": np.triu(DRIFT)}, "symmetric"),
        ({"noise": DRIFT[:5, :5]}, "a covariance of 5 values, and there are 32"),
        ({"noise": DRIFT, "correlation_length": 1}, "drop one"),
        ({"noise": DRIFT, "fixed": {"x1": np.repeat([1.5, 2], 16)}}, "ties values of different"),
        ({"relative_noise": 5}, "0.05 for 5%"),
        ({"correlation_length": -1}, "correlation_length must be"),
        ({"censored": TRUE < 0.1}, "where the truth lies"),
        ({"observable": "peak"}, "no place on the grid"),
        ({"observable": "top", "places": None}, "observable must be one of"),
    ],
)
def test_errors_that_cannot_be_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        quick(noisy(), **settings)


def test_jet_quenching_with_its_published_covariances():
    shared("data/jet_quenching")
    posterior = calibrate(jet_observations(), draws=800)
    (low, high), medians = posterior.interval().T, np.median(posterior.samples, axis=0)
    assert low[0] < 0.29 < high[0] and low[4] < 2.0 < high[4] and 1.6 < medians[4] < 2.4


def test_a_slip_that_drags_an_input_to_its_bound_is_named():
    t, X = np.linspace(0.5, 9.5, 16), np.random.default_rng(0).uniform([1, 0.1], [3, 0.5], (40, 2))
    model = BispectralSurrogate(t, regression="gaussian_process").fit(X, X[:, :1] * np.exp(-X[:, 1:] * t))
    for seed in range(4):
        y = 2 * np.exp(-0.3 * t) + 0.03 * np.random.default_rng(seed).normal(size=16) + (t == 0.5)
        with pytest.warns(BispectralWarning, match="contradict row 1 "):
            assert abs(calibrate(model, t, y, noise=0.03, draws=400).mean[0] - 2) < 0.15
    with pytest.raises(InputError, match="heavy_tails cannot go with a covariance"):
        calibrate(model, t, y, noise=0.001 * (np.eye(16) + 0.5), heavy_tails=True)


@pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
def test_a_rough_surrogate_does_not_make_outliers_of_clean_values():
    t, rng = np.linspace(0.25, 9.75, 20), np.random.default_rng(0)
    X = rng.uniform([1, 0.1], [3, 0.5], (52, 2))
    Y = X[:, :1] * np.exp(-0.2 * t) * np.cos(8 * X[:, 1:] * t)
    model = BispectralSurrogate(t, regression="gaussian_process").fit(X[:40], Y[:40])
    for y in Y[40:] + 0.01 * rng.normal(size=(12, 20)):
        assert calibrate(model, t, y, draws=400).metrics["n_outliers_left_out"] == 0
