"""Posteriors against closed forms."""

import numpy as np
import pytest
from check_calibration import truths
from scipy import stats

from bispectral import BispectralSurrogate, BispectralWarning, InputError, NotConvergedError
from bispectral.calibration import Observations, calibrate
from bispectral.calibration._likelihood import Likelihood
from bispectral.calibration._observations import Experiment
from bispectral.calibration._prior import Prior
from bispectral.calibration._sampler import agreement
from bispectral.ensemble import Law, design
from bispectral.surrogate import suggest

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
T, NORMAL, BOX = np.linspace(0, 1, 25), Law("norm"), Law("uniform", low=-2, high=2)


def exact(function, laws, grid=T, runs=200, **settings):
    X = design(laws, runs, correlation=settings.get("correlation"))
    options = {"regression": "adaptive_chaos", "screening": "none", "variance": 1, "assume_independent": True}
    return BispectralSurrogate(grid, laws=laws, **options | settings).fit(X, function(X))


def linear(inputs, **settings):
    A = (
        np.random.default_rng(inputs).standard_normal((inputs, len(T))).cumsum(axis=1)
        / np.arange(1, inputs + 1)[:, None]
    )
    return exact(lambda X: X @ A, [NORMAL] * inputs, **settings), A


def assert_gaussian(samples, A, y, noise, prior=None, centre=0):
    """`noise` is a covariance."""
    prior = np.eye(len(A)) if prior is None else prior
    gain = prior @ A @ np.linalg.inv(A.T @ prior @ A + noise)
    centre = centre + np.zeros(len(A))
    mean, covariance = centre + gain @ (y - centre @ A), prior - gain @ A.T @ prior
    assert abs((samples.mean(axis=0) - mean) / np.sqrt(covariance.diagonal())).max() < 0.17
    white = np.linalg.solve(np.linalg.cholesky(covariance), (samples - mean).T)
    assert abs(np.atleast_2d(np.cov(white)) - np.eye(len(A))).max() < 0.22


@pytest.mark.parametrize("inputs", [1, 4, 40])
def test_linear_gaussian(inputs):
    (model, A), rng = linear(inputs), np.random.default_rng(0)
    noise = np.linspace(0.05, 0.3, len(T))
    y = 0.5 * rng.standard_normal(inputs) @ A + noise * rng.standard_normal(len(T))
    posterior = calibrate(model, T, y, noise=noise)
    assert posterior.converged and posterior.warnings == ()
    assert_gaussian(posterior.samples, A, y, np.diag(noise**2))


def test_a_correlated_prior_given_a_fixed_input_and_a_discrepancy():
    ranks = np.array([[1, 0.6, 0.4], [0.6, 1, 0], [0.4, 0, 1]])
    (model, A), copula = linear(3, correlation=ranks), 2 * np.sin(np.pi / 6 * ranks)
    y = np.array([0.3, -0.2, 1]) @ A + 0.5 * np.sin(4 * T)
    posterior = calibrate(model, None, y, noise=0.3, discrepancy=0.8, fixed={"x3": 1})
    noise = 0.09 * np.eye(len(T)) + 0.64 * np.exp(-((T[:, None] - T) ** 2) / 2 / 0.3**2)
    prior = copula[:2, :2] - np.outer(copula[2, :2], copula[2, :2])
    assert_gaussian(posterior.samples[:, :2], A[:2], y - A[2], noise, prior, copula[2, :2])
    assert (posterior.samples[:, 2] == 1).all()


def test_two_modes_in_their_proportion_and_an_input_that_keeps_its_prior():
    model = exact(lambda X: X[:, :1] ** 2 + X[:, 1:2] * T, [BOX] * 3)
    posterior = calibrate(model, T, 1 + 0.5 * T, noise=0.01, laws={"x1": Law("norm", loc=0.4)})
    assert np.mean(posterior.samples[:, 0] > 0) == pytest.approx(1 / (1 + np.exp(-0.8)), abs=0.035)
    assert abs(abs(posterior.samples[:, 0]) - 1).max() < 0.02
    assert set(posterior.learned) == {"x1", "x2"} and "keep their prior: x3" in repr(posterior)
    assert stats.kstest(posterior.samples[:, 2], BOX.distribution.cdf).statistic < 0.05


def test_a_thin_ridge_through_a_box():
    """Given their sum, uniform inputs are uniform on a triangle, where each has the law Beta(1, 2)."""
    model = exact(lambda X: X.sum(axis=1), [Law("uniform")] * 3, grid=None)
    posterior = calibrate(model, None, [1.0], noise=0.002)
    assert max(stats.kstest(column, stats.beta(1, 2).cdf).statistic for column in posterior.samples.T) < 0.05


def test_inferred_noise_and_repeats_with_gaps():
    (model, A), rng = linear(2), np.random.default_rng(1)
    y = np.array([0.5, -1]) @ A + 0.2 * rng.standard_normal((8, len(T)))
    y[rng.random(y.shape) < 0.2] = np.nan
    posterior, kept = calibrate(model, T, y), np.isfinite(y).ravel()
    design = np.tile(A, 8)[:, kept]
    scatter = np.sqrt(np.linalg.lstsq(design.T, y.ravel()[kept])[1][0] / (kept.sum() - 2))
    assert np.median(posterior.sizes["noise"]) == pytest.approx(scatter, rel=0.02)
    assert_gaussian(posterior.samples, design, y.ravel()[kept], scatter**2 * np.eye(kept.sum()))


def test_two_quantities_with_experiments_and_a_prediction():
    first = exact(lambda X: X[:, :1] * X[:, 1:] * T, [NORMAL, BOX], input_names=["k", "load"])
    second = exact(lambda X: X[:, 1:] + X[:, :1] * T, [NORMAL] * 2, input_names=["c", "k"])
    data = [
        Observations(first, [0.5, 1, 0.5], [0.4, 0.9, -0.7], fixed={"load": [1, 1, -1.5]}),
        Observations(second, [0.25, 1], [1.0, 0.5], noise=0.2),
    ]
    posterior = calibrate(data, noise=0.1)
    A, y = np.array([[0.5, 1, -0.75, 1, 1], [0, 0, 0, 0.25, 1]]), np.array([0.4, 0.9, -0.7, 1, 0.5])
    assert posterior.names == ("k", "load", "c")
    assert_gaussian(posterior.samples[:, [0, 2]], A, y, np.diag([0.01] * 3 + [0.04] * 2))
    with pytest.raises(InputError, match="load differ between the experiments"):
        posterior.predict(first)
    peak = posterior.distributions(first, fixed={"load": 2})["peak"]
    assert peak.exceedance(1.9) == pytest.approx(stats.norm.sf(0.95, posterior.mean[0], posterior.std[0]), abs=0.03)


def test_a_category_and_a_constant_input():
    laws, rng = {"x1": Law("categorical", levels=["clay", "salt", "sand"]), "x2": NORMAL}, np.random.default_rng(0)
    X = np.column_stack([np.arange(90) % 3, rng.standard_normal(90), np.full(90, 7)])
    model = BispectralSurrogate(regression="adaptive_chaos", laws=laws).fit(
        X, np.array([0, 2, 1])[np.arange(90) % 3] + X[:, 1]
    )
    frame, odds = calibrate(model, None, 1.8, noise=0.5).to_frame(), stats.norm.pdf(1.8, [0, 2, 1], 1.25**0.5)
    np.testing.assert_allclose(frame["x1"].value_counts(normalize=True).sort_index(), odds / odds.sum(), atol=0.04)
    assert (frame["x3"] == 7).all()


def test_the_likelihood_is_a_normal_density():
    X, rng = design([BOX] * 2, 14), np.random.default_rng(0)
    model = BispectralSurrogate(T, regression="gaussian_process").fit(X, np.sin(X[:, :1] + 3 * X[:, 1:] * T))
    experiments = Experiment.all_of(0, Observations(model, T, np.sin(T), discrepancy=True))
    likelihood = Likelihood(experiments, Prior.of(experiments, None), [model.predict(X)])
    (group,), u = likelihood.groups, rng.standard_normal((1, 5))
    misses = group.axes * (group.variances - group.floor) @ group.axes.T + group.floor * np.eye(len(T))
    covariance = group.surrogate_error.at(u) ** 2 * misses + group.noise.scale.at(u) ** 2 * np.eye(len(T))
    covariance += group.mode_scales[0].at(u) ** 2 * np.exp(-((T[:, None] - T) ** 2) / 2 / 0.3**2)
    expected = stats.multivariate_normal(cov=covariance).logpdf(group.values - group.predict(likelihood.inputs(u))[0])
    assert likelihood(u)[0] - len(T) / 2 * np.log(2 * np.pi) == pytest.approx(expected, rel=1e-3)


def test_intervals_of_a_rough_surrogate_hold_the_truth():
    found = np.vstack([truths("dose", seed, 7) for seed in range(2)])
    assert found[:, 1].mean() > 0.75 and np.nanmean(found[:, 3]) < np.log(0.9)


def test_runs_from_the_posterior_sharpen_it():
    def curves(X):
        return np.sin(2 * X[:, :1] + 2 * X[:, 1:] * T)

    X, truth, widths = design([Law("uniform")] * 2, 10), np.array([[0.3, 0.6]]), []
    for _ in range(2):
        model = BispectralSurrogate(T, regression="gaussian_process", screening="none", laws=Law("uniform"))
        posterior = calibrate(model.fit(X, curves(X), chosen=X[10:]), T, curves(truth)[0], noise=1e-4, draws=800)
        assert (abs(posterior.mean - truth) < 3 * posterior.std).all()
        X, widths = np.vstack([X, suggest(model, 20, posterior=posterior.samples).X]), [*widths, posterior.std]
    assert (widths[1] < widths[0] / 3).all()


def test_a_posterior_beyond_the_runs_is_warned_of_under_a_wide_prior():
    model = exact(lambda X: X * (1 + T), [BOX])
    with pytest.warns(BispectralWarning, match="past the edge of the training range"):
        calibrate(model, T, 6 * (1 + T), noise=1, laws={"x1": Law("uniform", low=-2, high=9)}, draws=400)


def test_a_run_that_has_not_converged_is_not_summarised(tmp_path):
    model, A = linear(4)
    with pytest.warns(BispectralWarning, match="has not converged"):
        posterior = calibrate(model, T, A[0], noise=0.01, draws=400, max_evaluations=1200)
    for summary in (
        lambda: posterior.mean,
        posterior.interval,
        lambda: posterior.learned,
        lambda: posterior.predict(model),
    ):
        with pytest.raises(NotConvergedError, match="raise max_evaluations"):
            summary()
    posterior.write(tmp_path)
    assert [path.name for path in tmp_path.glob("*.csv")] == ["unconverged_samples.csv"]


def test_islands_that_disagree_in_place_or_in_spread_are_seen():
    draws = np.random.default_rng(0).standard_normal((8, 250, 3))
    draws[0, :, 1] += 1.5
    draws[:3, :, 2] *= 0.3
    r_hat, effective = agreement(draws.reshape(-1, 3))
    assert r_hat[0] < 1.01 and r_hat[1:].min() > 1.05 and effective[1] < 100 < 900 < effective[0]


@pytest.mark.parametrize(
    ("values", "noise", "words"),
    [
        (1e3 * (5 + 0.2 * T), None, "No run comes near.*factor=0.001"),
        (1e-3 * (5 + 0.2 * T), 1e-4, "No run comes near.*factor=1000"),
        (6.1 + 0.2 * T, 0.1, "piles up.*x1.*upper end"),
        (5 + np.sin(9 * T), 0.05, "No inputs match"),
        (5 + np.sin(9 * T), None, "follow a pattern"),
    ],
)
def test_doubts(values, noise, words):
    model = exact(lambda X: 5 + X[:, :1] / 2 + X[:, 1:] * T / 4, [BOX] * 2)
    with pytest.warns(BispectralWarning, match=words):
        calibrate(model, T, values, noise=noise, draws=400)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"values": T[1:]}, "24 values for 25 places"),
        ({"grid": T + 5}, "lie off the surrogate's grid"),
        ({"noise": 0}, "above zero"),
        ({"noise": [1, 2]}, "one for each observation"),
        ({"values": T * np.nan}, "hold no number"),
        ({"fixed": {"y": 1}}, "y cannot be fixed"),
        ({"fixed": {"x1": 1}}, "nothing to calibrate"),
        ({"grid": ["2020-01-01"] * 25}, "have dates"),
        ({"model": BispectralSurrogate()}, "needs a fitted"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(InputError, match=words):
        calibrate(**{"model": linear(1)[0], "grid": T, "values": T} | arguments)
