import numpy as np
import pytest
import spgl1
from hypothesis import given, strategies as st

from bispectral.surrogate.regression._lasso import LassoPath

TAUS = np.array([0.3, 1.0, 2.5, 4.0])


@pytest.mark.parametrize(("runs", "terms"), [(120, 30), (40, 200)])
def test_agrees_with_spgl1(runs, terms):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((runs, terms))
    b = A[:, :8] @ rng.standard_normal(8) + 0.5 * rng.standard_normal(runs)
    for tau, ours in zip(TAUS, LassoPath(A.T).solve(b, TAUS), strict=True):
        theirs = spgl1.spg_lasso(A, b, tau, opt_tol=1e-10, iter_lim=20_000)[0]
        assert np.abs(ours).sum() == pytest.approx(tau)
        assert np.linalg.norm(A @ ours - b) == pytest.approx(np.linalg.norm(A @ theirs - b), rel=1e-7)
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


@given(st.integers(0, 10**6), st.integers(3, 30), st.integers(1, 60), st.sampled_from(["plain", "twins", "signs"]))
def test_every_solution_is_optimal(seed, runs, terms, kind):
    """The duality gap vanishes, also with equal columns, ties, and bounds so wide that the fit is exact."""
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((runs, terms)), rng.standard_normal(runs)
    if kind == "twins":
        A = np.hstack([A, -A[:, :3], np.zeros((runs, 1))])
    if kind == "signs":
        A, b = np.sign(A), np.sign(b)
    taus = np.append(TAUS, 100)
    for tau, c in zip(taus, LassoPath(A.T).solve(b, taus), strict=True):
        gradient = A.T @ (b - A @ c)
        assert np.abs(c).sum() <= tau * (1 + 1e-9)
        assert tau * np.abs(gradient).max() - c @ gradient < 1e-7 * (b @ b)
