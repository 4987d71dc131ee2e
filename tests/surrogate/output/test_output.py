import numpy as np
import pytest
from hypothesis import given, strategies as st

from bispectral._grids.points import grid_and_weights
from bispectral.surrogate.output import _expansion
from bispectral.surrogate.output._alignment import Alignment
from bispectral.surrogate.output._expansion import expand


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


def test_alignment_turns_a_moving_front_into_one_number():
    x = np.linspace(0, 1, 2000)
    curves = np.maximum(1 - x / np.linspace(0.3, 0.7, 20)[:, None], 0)
    alignment = Alignment.of(curves, *grid_and_weights(x, None, 2000))
    encoded = alignment.encode(curves)
    np.testing.assert_allclose(encoded[:, -1], 0.98 * np.linspace(0.3, 0.7, 20), atol=1e-9)
    behind_the_front = encoded[:, :-1][:, x < 0.49]
    np.testing.assert_allclose(behind_the_front, np.tile(1 - x[x < 0.49] / 0.5, (20, 1)), atol=1e-9)
    np.testing.assert_allclose(alignment.decode(encoded), curves, atol=5e-3)


@pytest.mark.parametrize("grid", [np.linspace(2, 3, 40), np.geomspace(1e-9, 1, 40)], ids=["even", "decades"])
def test_a_batch_is_stretched_as_each_curve_would_be_also_where_fronts_meet(grid):
    rng = np.random.default_rng(0)
    knots = grid[0] + np.ptp(grid) * np.array([0, 0.3, 0.6, 1])
    curves, fronts = rng.random((50, 40)), grid[0] + np.ptp(grid) * rng.uniform(-0.2, 1.2, (50, 2))
    decoded = Alignment(grid, np.arange(2), knots, np.ones(42)).decode(np.hstack([curves, fronts]))
    for curve, own, found in zip(curves, np.sort(fronts.clip(grid[0], grid[-1])), decoded, strict=True):
        places = np.interp(grid, [grid[0], *own, grid[-1]], knots)
        np.testing.assert_allclose(found, np.interp(places, grid, curve), atol=1e-9)
