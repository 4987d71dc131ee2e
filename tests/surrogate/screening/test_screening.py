import numpy as np
import pytest

from bispectral import BispectralSurrogate, BispectralWarning
from bispectral.surrogate import L1Chaos

T = np.linspace(0, 1, 201)


def screen(X, Y, screening="linear", **settings):
    linear = L1Chaos(max_degree=1, max_tau=1)
    return (
        BispectralSurrogate(T, regression=linear, screening=screening, validation_folds=0, **settings)
        .fit(X, Y)
        .screening_
    )


@pytest.mark.parametrize("runs", [200, 101, 30])
def test_indices_of_a_linear_model_also_from_fewer_runs_than_inputs(runs):
    """The integrals of 1, (3t)^2 and (sqrt(2) sin(pi t))^2 are 1, 3 and 1."""
    X = np.random.default_rng(0).standard_normal((runs, 100))
    found = screen(X, 7 + X[:, [4, 50, 99]] @ [1 + 0 * T, 3 * T, 2**0.5 * np.sin(np.pi * T)])
    np.testing.assert_allclose(found.indices[[4, 50, 99]], [0.2, 0.6, 0.2], rtol=1e-4)
    assert np.flatnonzero(found.kept).tolist() == [4, 50, 99]


def test_indices_do_not_depend_on_the_inputs_units():
    X = np.random.default_rng(0).standard_normal((300, 2))
    laws = [{"law": "norm", "loc": 5, "scale": 1e-6}, {"law": "norm", "scale": 1e6}]
    found = screen(X * [1e-6, 1e6] + [5, 0], np.outer(X @ [1, 2], T), laws=laws)
    np.testing.assert_allclose(found.indices, [0.2, 0.8], rtol=1e-6)


def test_quadratic_screening_finds_squares_and_products():
    """The mean squared derivatives of x0 + x1^2 + 2 x2 x3 are 1, 4, 4 and 4."""
    X = np.random.default_rng(0).standard_normal((300, 60))
    Y = np.outer(X[:, 0] + X[:, 1] ** 2 + 2 * X[:, 2] * X[:, 3], T)
    found = screen(X, Y, "quadratic")
    np.testing.assert_allclose(found.indices[:4], np.array([1, 4, 4, 4]) / 13, rtol=1e-6)
    assert found.kept.sum() == 4
    with pytest.warns(BispectralWarning, match="linear screening model explains only .*screening=quadratic"):
        screen(X, Y)


@pytest.mark.parametrize("method", ["linear", "quadratic"])
def test_intervals_tell_noise_from_signal(method):
    covered = []
    for rng in map(np.random.default_rng, range(10)):
        X = rng.standard_normal((200, 40))
        noise = rng.standard_normal((200, 2)) @ [T, np.sin(9 * T)]
        found = screen(X, np.outer(X[:, :2] @ [2, 1], T) + 0.5 * noise, method)
        true = np.append([0.8, 0.2], np.zeros(38))
        covered.append((found.lower <= true) & (true <= found.upper))
        assert (found.lower[:2] > 0.05).all()
    assert np.mean(covered, axis=0)[:2].min() >= 0.9
    assert np.mean(covered) > 0.9


def test_no_screening_keeps_all():
    X = np.random.default_rng(0).standard_normal((50, 5))
    assert screen(X, np.outer(X[:, 0], T), "none").kept.all()
