import numpy as np
import pytest

import bispectral
from bispectral import BispectralSurrogate, analysis
from bispectral._grids.points import grid_and_weights
from bispectral.surrogate.output import Logarithm, Registration, compose, expand

T = np.linspace(0, 1, 200)
WEIGHTS = grid_and_weights(T, None, len(T))[1]


def pulses(X, grid=T):
    return (1 + X[:, 1:2]) * np.exp(-(((grid - 0.2 - 0.6 * X[:, :1]) / 0.03) ** 2))


def waves(X):
    return (1 + X[:, 1:2]) * np.exp(-T) * np.cos((25 + 12 * X[:, :1]) * T)


def inputs(runs, seed=0):
    return np.random.default_rng(seed).random((runs, 2))


@pytest.mark.parametrize("grid", [T, T**1.5, T[::-1]], ids=["even", "uneven", "falling"])
def test_the_shift_of_a_pulse_is_its_known_place(grid):
    X, new = inputs(30), 0.05 + 0.9 * inputs(10, seed=1)
    registration = Registration.of(pulses(X, grid), grid, WEIGHTS, terms=1)
    codes = registration.encode(pulses(new, grid))
    shifts = codes[:, -1] / registration.to_code[0, 0] * (grid[-1] - grid[0])
    assert np.ptp(shifts + 0.6 * new[:, 0]) < 1e-3
    np.testing.assert_allclose(registration.decode(codes), pulses(new, grid), atol=0.03)


def test_the_stretch_of_a_wave_is_its_known_frequency():
    X = inputs(30)
    registration = Registration.of(waves(X), T, WEIGHTS, terms=2)
    codes = registration.encode(waves(X))
    slopes = 1 + 2 * (codes[:, -2:] @ np.linalg.inv(registration.to_code))[:, 1]
    ratios = slopes / (25 + 12 * X[:, 0])
    assert np.ptp(ratios) < 0.01 * ratios.mean()
    assert expand(codes, registration.weights).modes_for(0.99) == 2 < expand(waves(X), WEIGHTS).modes_for(0.99)


def test_curves_with_nothing_to_register():
    X = inputs(20)
    assert Registration.of(np.tile(X[:, :1], len(T)), T, WEIGHTS, 2) is None
    assert Registration.of(pulses(X), np.column_stack([T, T]), WEIGHTS, 2) is None
    some_flat = pulses(X) * (X[:, 1:] > 0.3)
    registration = Registration.of(some_flat, T, WEIGHTS, 2)
    np.testing.assert_allclose(registration.decode(registration.encode(some_flat)), some_flat, atol=0.03)


def test_encodings_compose():
    curves = np.exp(5 * pulses(inputs(30)))
    encoding = compose([Logarithm.of, lambda logs, weights: Registration.of(logs, T, weights, 1)], curves, WEIGHTS)
    assert [type(step) for step in encoding.steps] == [Logarithm, Registration]
    np.testing.assert_allclose(encoding.decode(encoding.encode(curves)), curves, rtol=0.1)


def test_auto_registers_waves_and_saves_them(tmp_path):
    X, new = inputs(25), 0.05 + 0.9 * inputs(200, seed=1)
    model = BispectralSurrogate(T, regression="auto", laws={"law": "uniform", "low": 0, "high": 1}).fit(X, waves(X))
    assert "registered by a shift and a stretch" in model.description_
    assert model.score(new, waves(new)) > 0.999
    model.save(tmp_path / "model.npz")
    loaded = bispectral.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(loaded.predict_band(new), model.predict_band(new))
    np.testing.assert_allclose(analysis.moments(loaded).mean, waves(inputs(20_000, seed=2)).mean(axis=0), atol=0.03)
