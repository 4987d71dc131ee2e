"""Bands round a jump that moves, and for a simulator whose replicates differ."""

import numpy as np
import pytest

from bispectral import BispectralSurrogate
from bispectral.ensemble import read_ensemble
from bispectral.study import AnalysisSettings, run_study
from bispectral.surrogate.validation import Band, HeldOut

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
T = np.linspace(0, 1, 400)


def jumps(runs, generator):
    """Inputs, true curves and predictions, whose jump of 1 is mistimed by a normal error of 0.01."""
    X = generator.random((runs, 1))
    times = 0.2 + 0.6 * X
    true = (times + 0.01 * generator.standard_normal((runs, 1)) < T) + 0.002 * generator.standard_normal((runs, 1))
    return X, true, (times < T).astype(float)


@pytest.mark.parametrize(("level", "normal_quantile"), [(0.5, 0.67), (0.9, 1.64), (0.98, 2.33)])
def test_round_a_jump_the_band_is_as_tall_as_the_jump_and_as_wide_as_its_timing_error(level, normal_quantile):
    generator, rows = np.random.default_rng(0), np.arange(300)
    held_out = HeldOut(rows, *jumps(300, generator), rows, rows, np.ones(len(T)))
    band = Band.of(held_out, np.ones(1), along_a_line=True)
    X, true, predicted = jumps(2000, generator)
    lower, upper = band.edges(X, predicted, level)
    assert ((lower <= true) & (true <= upper)).all(axis=1).mean() == pytest.approx(level, abs=0.06)
    heights = upper - lower
    assert 1 < np.median(heights.max(axis=1)) < 1.1
    assert np.median(heights) < 0.1
    assert 0.7 < np.median((heights > 0.5).mean(axis=1)) / (2 * 0.01 * normal_quantile) < 2


def test_the_band_holds_new_replicates_where_the_noise_is_small_and_where_it_is_large():
    generator, t = np.random.default_rng(0), np.linspace(0, 1, 5)

    def simulate(X):
        return np.sin(3 * X) + X * t + (0.01 + 0.1 * X) * generator.standard_normal((len(X), 1))

    settings = np.linspace(0, 1, 8)[:, None]
    X = np.repeat(settings, 25, axis=0)
    model = BispectralSurrogate(t, regression="gaussian_process").fit(X, simulate(X))
    new = np.repeat(settings, 500, axis=0)
    (lower, upper), true = model.predict_band(new), simulate(new)
    held = ((lower <= true) & (true <= upper)).all(axis=1).reshape(8, -1).mean(axis=1)
    assert 0.86 < held.mean() < 0.97
    assert held.min() > 0.7


def test_the_summary_does_not_vouch_for_a_band_taller_than_the_curves(tmp_path):
    generator = np.random.default_rng(0)
    X = generator.random((80, 2))
    Y = 0.5 * X[:, :1] + np.zeros(60)
    Y[np.arange(80), generator.integers(60, size=80)] += 1  # a spike that may come anywhere
    np.savez(tmp_path / "runs.npz", X=X, Y=Y)
    settings = AnalysisSettings(learning_curve=False, observables=[])
    study = run_study(read_ensemble(tmp_path / "runs.npz"), BispectralSurrogate(), analysis=settings)
    doubts = next(line for line in repr(study).splitlines() if line.startswith("Do not rely on"))
    assert "taller than their whole range" in doubts


@pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
@pytest.mark.parametrize("sign", [1, -1])
def test_the_band_keeps_the_sign_of_all_the_runs(sign):
    X, grid = np.random.default_rng(0).random((560, 3)), np.linspace(0, 1, 30)
    Y = sign * (0.1 + X[:, :1] * grid + 2 * np.abs(np.sin(9 * X[:, 1:2] * X[:, 2:])) * (1 - grid))
    model = BispectralSurrogate(grid, regression="gaussian_process", output_scale="linear").fit(X[:60], Y[:60])
    lower, upper = model.predict_band(X[60:])
    keeps_sign, nearer_zero = sign * model.predict(X[60:]) >= 0, sign * (lower if sign > 0 else upper)
    assert nearer_zero[keeps_sign].min() == 0
    assert ((lower <= Y[60:]) & (upper >= Y[60:])).all(axis=1).mean() > 0.85
