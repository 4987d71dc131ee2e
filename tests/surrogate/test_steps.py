"""The expansion, the polynomials, the kernels and the features, against cases solved on paper."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special
from sklearn.gaussian_process.kernels import RBF, Matern

from bispectral._quadrature import grid_and_weights
from bispectral.ensemble import Law
from bispectral.surrogate import FieldFeatures, _expansion
from bispectral.surrogate._alignment import Alignment
from bispectral.surrogate._expansion import expand
from bispectral.surrogate._gaussian_process import _ridge, local_modes
from bispectral.surrogate._greedy import forward_select
from bispectral.surrogate._kernel import correlation, negative_log_likelihood, squared_distances
from bispectral.surrogate._metrics import q2, relative_error
from bispectral.surrogate._polynomials import basis_size, standardize, total_degree, univariate


def test_expansion_of_two_known_modes_on_an_uneven_grid():
    t, weights = grid_and_weights(np.linspace(0, 1, 801) ** 2, None, 801)
    scores = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * np.sqrt(3 / 4)
    functions = np.sqrt(2) * np.sin(np.pi * np.outer([1, 2], t))
    expansion = expand(5 + scores * [3, 1] @ functions, weights)
    np.testing.assert_allclose(expansion.eigenvalues, [9, 1], rtol=1e-5)
    np.testing.assert_allclose(np.abs(expansion.functions), np.abs(functions), atol=1e-4)
    assert [expansion.modes_for(share) for share in (0.89, 0.91, 1.0)] == [1, 2, 2]


@given(st.integers(0, 10**6), st.integers(2, 25), st.integers(1, 25))
def test_expansion_is_orthonormal_and_complete(seed, runs, points):
    rng = np.random.default_rng(seed)
    curves, weights = rng.standard_normal((runs, points)), rng.uniform(0.1, 3, points)
    before, expansion = curves.copy(), expand(curves, weights)
    identity, scores = np.eye(len(expansion.functions)), expansion.scores(curves)
    np.testing.assert_allclose(expansion.functions * weights @ expansion.functions.T, identity, atol=1e-7)
    np.testing.assert_allclose(scores.T @ scores / (runs - 1), identity, atol=1e-7)
    np.testing.assert_allclose(expansion.curves(scores), before, atol=1e-7)
    np.testing.assert_array_equal(curves, before)


def test_large_ensembles_get_the_same_leading_modes(monkeypatch):
    rng = np.random.default_rng(0)
    curves = rng.standard_normal((600, 700)) * 0.9 ** np.arange(700)
    exact = expand(curves, np.ones(700))
    monkeypatch.setattr(_expansion, "_LARGEST_EXACT", 100)
    quick = expand(curves, np.ones(700))
    assert len(quick.spectrum) <= 128 < len(exact.spectrum)
    np.testing.assert_allclose(quick.shares[:40], exact.shares[:40], rtol=1e-9)


def test_errors_by_hand():
    true, predicted, weights = np.array([[1.0, 2], [3, 2]]), np.array([[1.0, 3], [3, 2]]), np.array([3.0, 1])
    assert relative_error(true, predicted, weights) == pytest.approx((1 / 38) ** 0.5)
    assert q2(true, predicted, weights) == pytest.approx(1 - 1 / 6)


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
    assert sorted(fit.chosen) == [0, 4, 9]
    A = design[fit.chosen].T
    misses = [y[i] - A[i] @ np.linalg.lstsq(np.delete(A, i, 0), np.delete(y, i))[0] for i in range(40)]
    correction = 40 / 37 * (1 + np.trace(np.linalg.inv(A.T @ A)))
    assert fit.error == pytest.approx(np.mean(np.square(misses)) * correction)


@pytest.mark.parametrize(("kernel", "peer"), [("matern", Matern(nu=2.5)), ("gaussian", RBF())])
def test_kernel_and_its_likelihood_gradient(kernel, peer):
    rng = np.random.default_rng(0)
    Z, targets = rng.standard_normal((30, 4)), rng.standard_normal((30, 3))
    np.testing.assert_allclose(correlation(kernel, squared_distances(Z, Z)), peer(Z), atol=1e-12)
    arguments, at = (kernel, Z, targets, np.array([1, 0.5, 0.1]), np.zeros(4)), np.array([-1, 0.3, -2, 0, -3.0])
    differences = optimize.approx_fprime(at, lambda p: negative_log_likelihood(p, *arguments)[0])
    np.testing.assert_allclose(negative_log_likelihood(at, *arguments)[1], differences, atol=1e-5)


@pytest.mark.parametrize("centres", [60, 25])
def test_kernel_weights_solve_the_penalized_least_squares_problem(centres):
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((60, 2))
    y = np.sin(Z[:, :1]) + 0.1 * rng.standard_normal((60, 1))
    weights, _ = _ridge("matern", Z, centres, y, 1e-3)
    K = Matern(nu=2.5)(Z, Z[:centres]) + 1
    ridges = K.T @ (y - K @ weights) / (K[:centres] @ weights)  # stationary where these are one number
    np.testing.assert_allclose(ridges, np.median(ridges), rtol=1e-4)
    assert np.median(ridges) > 0


def test_windows_add_up_to_the_whole():
    curves = np.random.default_rng(0).standard_normal((30, 50)).cumsum(axis=1)
    expansion = expand(curves, np.linspace(1, 2, 50)).truncate(6)
    total = sum(rotation * variances @ rotation.T for variances, rotation in local_modes(expansion, 5))
    np.testing.assert_allclose(total, np.diag(expansion.eigenvalues), atol=1e-5 * expansion.eigenvalues[-1])


def test_features_are_projections_of_the_fields_and_their_reciprocals():
    rng = np.random.default_rng(0)
    functions = np.linalg.qr(rng.standard_normal((30, 5)))[0]
    basis, X = functions * [3, 2, 1, 0.5, 0.2], rng.standard_normal((10, 6))
    found = FieldFeatures(basis, [np.exp], n_global=3, n_local=0, columns=range(1, 6)).fit_transform(X)
    field = np.exp(X[:, 1:] @ basis.T)
    expected = np.hstack([field @ functions[:, :3], 1 / field @ functions[:, :3], X[:, :1]])
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_alignment_turns_a_moving_front_into_one_number():
    x = np.linspace(0, 1, 2000)
    curves = np.maximum(1 - x / np.linspace(0.3, 0.7, 20)[:, None], 0)
    alignment = Alignment.of(curves, *grid_and_weights(x, None, 2000))
    encoded = alignment.encode(curves)
    np.testing.assert_allclose(encoded[:, -1], 0.98 * np.linspace(0.3, 0.7, 20), atol=1e-9)
    behind_the_front = encoded[:, :-1][:, x < 0.49]
    np.testing.assert_allclose(behind_the_front, np.tile(1 - x[x < 0.49] / 0.5, (20, 1)), atol=1e-9)
    np.testing.assert_allclose(alignment.decode(encoded), curves, atol=5e-3)
