"""The expansion, the polynomials, the kernels and the features, against cases solved on paper."""

import numpy as np
import pytest
from scipy import integrate, special
from sklearn.gaussian_process.kernels import RBF, Matern, RationalQuadratic

from bispectral._support.arrays import squared_distances
from bispectral.ensemble import Law
from bispectral.surrogate import FieldFeatures
from bispectral.surrogate.output._expansion import expand
from bispectral.surrogate.regression._greedy import forward_select
from bispectral.surrogate.regression._polynomials import basis_size, standardize, total_degree, univariate
from bispectral.surrogate.regression.process._gaussian_process import _ridge, window_parts
from bispectral.surrogate.regression.process._inversion import Inverter
from bispectral.surrogate.regression.process._kernel import Metric, correlation
from bispectral.surrogate.regression.process._likelihood import Kernel, Likelihood


def test_hermite_polynomials_and_the_size_of_a_basis():
    z = np.linspace(-3, 3, 7)
    expected = [special.eval_hermitenorm(k, z) / np.sqrt(special.factorial(k)) for k in range(6)]
    np.testing.assert_allclose(univariate(z[:, None], [Law("norm")], 5)[:, 0], expected, atol=1e-12)
    assert len(set(total_degree(10, 4))) == basis_size(10, 4) == 1001


@pytest.mark.parametrize(
    "law",
    [
        Law("norm", loc=3, scale=2),
        Law("uniform", low=-1, high=7),
        Law("loguniform", low=1e-3, high=10),
        Law("beta", a=2, b=5),
        Law("triang", c=0.3),
        Law("lognorm", s=0.7),
        Law("gamma", a=2),
        Law("empirical", quantiles=[0, 1, 1.5, 4]),
    ],
    ids=repr,
)
def test_polynomials_are_orthonormal_under_their_law(law):
    def products(x):
        values = univariate(standardize(np.array([[x]]), law), [law], 3)[:, 0, 0]
        return np.outer(values, values) * law.distribution.pdf(x)

    ends = law.quantile(np.array([1e-13, 0.01, 0.3, 1 / 3, 2 / 3, 0.99, 1 - 1e-13]))
    gram = integrate.quad_vec(products, ends[0], ends[-1], points=ends[1:-1], epsabs=1e-7)[0]
    np.testing.assert_allclose(gram, np.eye(4), atol=1e-5)


def test_leave_one_out_error_against_refitting():
    rng = np.random.default_rng(0)
    design = np.vstack([np.ones(40), rng.standard_normal((30, 40))])
    y = 2 * design[4] - design[9] + 0.05 * rng.standard_normal(40)
    fit = forward_select(design, y[:, None], 20)
    assert sorted(fit.selected) == [0, 4, 9]
    A = design[fit.selected].T
    misses = [y[i] - A[i] @ np.linalg.lstsq(np.delete(A, i, 0), np.delete(y, i))[0] for i in range(40)]
    correction = 40 / 37 * (1 + np.trace(np.linalg.inv(A.T @ A)))
    assert fit.error == pytest.approx(np.mean(np.square(misses)) * correction)


PEERS = {
    "matern": Matern(nu=2.5),
    "matern32": Matern(nu=1.5),
    "gaussian": RBF(),
    "rational": RationalQuadratic(alpha=1.7),
}


@pytest.mark.parametrize("name", PEERS)
def test_kernel_and_its_likelihood_gradient(name):
    rng = np.random.default_rng(0)
    Z, targets = rng.standard_normal((30, 4)), rng.standard_normal((30, 3))
    np.testing.assert_allclose(correlation(name, squared_distances(Z, Z), 1.7), PEERS[name](Z), atol=1e-12)
    kernel = Kernel(name, Metric(np.full(4, 0.5), np.zeros((4, 2)), np.zeros(4), 1.0), 0.05)
    likelihood = Likelihood(Z, targets, np.array([1, 0.5, 0.1]), kernel, bend=True)
    at = likelihood.parameters(kernel) + rng.normal(0, 0.5, 18)
    differences = [(likelihood(at + step)[0] - likelihood(at - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(at))]
    np.testing.assert_allclose(likelihood(at)[1], differences, atol=1e-6)


@pytest.mark.parametrize("size", [3, 70, 301])
def test_inverse_and_determinant_against_numpy(size):
    root, inverter = np.random.default_rng(size).standard_normal((size, 2 * size)), Inverter(size)
    inverter.matrix[:] = root @ root.T
    inverse, log_determinant = inverter()
    np.testing.assert_allclose(inverse, np.linalg.inv(root @ root.T), atol=1e-12)
    assert log_determinant == pytest.approx(np.linalg.slogdet(root @ root.T)[1])
    inverter.matrix[:] = -np.eye(size)
    assert inverter() is None


@pytest.mark.parametrize("centres", [60, 25])
def test_kernel_weights_solve_the_penalized_least_squares_problem(centres):
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((60, 2))
    y = np.sin(Z[:, :1]) + 0.1 * rng.standard_normal((60, 1))
    kernel = Kernel("matern", Metric(np.ones(2), np.empty((2, 0)), np.zeros(2), 1.0), 1e-3)
    weights, _ = _ridge(kernel, Z, centres, y, np.ones(len(Z)))
    K = Matern(nu=2.5)(Z, Z[:centres]) + 1
    ridges = K.T @ (y - K @ weights) / (K[:centres] @ weights)  # stationary where these are one number
    np.testing.assert_allclose(ridges, np.median(ridges), rtol=1e-4)
    assert np.median(ridges) > 0


def test_windows_add_up_to_the_whole():
    curves = np.random.default_rng(0).standard_normal((30, 50)).cumsum(axis=1)
    expansion = expand(curves, np.linspace(1, 2, 50)).truncate(6)
    total = sum(rotation * variances @ rotation.T for variances, rotation in window_parts(expansion, 5))
    np.testing.assert_allclose(total, np.diag(expansion.eigenvalues), atol=1e-5 * expansion.eigenvalues[-1])


def test_features_are_projections_of_the_fields_and_their_reciprocals():
    rng = np.random.default_rng(0)
    functions = np.linalg.qr(rng.standard_normal((30, 5)))[0]
    basis, X = functions * [3, 2, 1, 0.5, 0.2], rng.standard_normal((10, 6))
    found = FieldFeatures(basis, [np.exp], n_global=3, n_local=0, columns=range(1, 6)).fit_transform(X)
    field = np.exp(X[:, 1:] @ basis.T)
    expected = np.hstack([field @ functions[:, :3], 1 / field @ functions[:, :3], X[:, :1]])
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(("rank", "is_compressed"), [(12, True), (100, False)])
def test_a_metric_is_compressed_only_where_that_keeps_the_distances(rank, is_compressed):
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((200, rank)) @ rng.standard_normal((rank, 100)) / rank**0.5
    metric = Metric(rng.uniform(0.5, 1, 100), rng.normal(0, 0.1, (100, 2)), np.zeros(100), 1.0)
    whole, short = metric(Z[150:]), metric.compressed(Z[:150])(Z[150:])
    assert (short.shape[1] < whole.shape[1]) == is_compressed
    np.testing.assert_allclose(squared_distances(short, short), squared_distances(whole, whole), atol=1e-8)
