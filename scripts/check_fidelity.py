"""Coarse and fine runs together, beside the fine runs alone.

python scripts/check_fidelity.py [matter] [pairs] [flow]
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy
from common import configured, markdown

from bispectral import BispectralSurrogate
from bispectral._support.arrays import Array
from bispectral.analysis import sobol_indices
from bispectral.ensemble import Law, join_levels, read_ensemble
from bispectral.study import AnalysisSettings, run_study

MATTER = Path(__file__).parents[2] / "shared" / "data" / "matter_power"
Pair = Callable[[Array, bool], Array]
T = np.linspace(0, 1, 60)
COARSE_RUNS, INPUTS, SEEDS = 70, 5, (21, 22, 23, 24)


def shifted_front(x: Array, fine: bool) -> Array:
    """A breakthrough curve, which comes early and smeared on a coarse mesh."""
    arrival = (0.3 + 0.3 * x[0] + 0.1 * x[1] * x[2]) * (1 if fine else 0.88)
    return (1 + 0.5 * x[3]) * np.exp(-0.4 * x[4] * T) / (1 + np.exp((arrival - T) / (0.02 if fine else 0.028)))


def long_steps(x: Array, fine: bool) -> Array:
    """Logistic growth with a harvest, by Euler's method in steps of two lengths."""
    steps, size, sizes = 590 if fine else 20, 0.05 + 0.1 * x[0], []
    for step in range(steps + 1):
        sizes.append(size[:, 0])
        harvest = x[3] * (1 + np.sin(6 * step / steps + 3 * x[4]))
        size = size + ((5 + 4 * x[1]) * size * (1 - size / (1 + x[2])) - harvest * size) / steps
    return np.array([np.interp(T, np.linspace(0, 1, steps + 1), run) for run in np.transpose(sizes)])


def missing_physics(x: Array, fine: bool) -> Array:
    """The sag of a beam, whose coarse model lacks the shear and has the wrong stiffness."""
    load, stiffness = 1 + x[0] + 0.5 * np.sin(4 * x[1]) * T, (1 + 2 * x[2]) * (1 + 0.5 * x[3]) ** 3
    bending = load * T**2 * (6 - 4 * T + T**2) / stiffness
    return bending + 0.08 * (1 + x[4]) * T if fine else 0.7 * bending


def half_right(x: Array, fine: bool) -> Array:
    """Two pulses, of which the coarse model has one right, and gives the other to the wrong input."""
    first = (1 + 2 * x[0] ** 2) * np.exp(-(((T - 0.3) / (0.1 + 0.05 * x[1])) ** 2))
    return first + (2 * np.sin(3 * x[2]) + x[3] if fine else 3 * x[4]) * np.exp(-(((T - 0.7) / 0.12) ** 2))


def useless(x: Array, fine: bool) -> Array:
    """A coarse model of something else."""
    return np.exp(-3 * x[0] * T) * (1 + x[1]) + x[2] * T**2 if fine else np.sin(9 * x[3] + 5 * T) * (1 + x[4])


def outputs(pair: Pair, X: Array, fine: bool = True) -> Array:
    return pair(X.T[:, :, None], fine)


def true_indices(pair: Pair) -> Array:
    """The first-order and total indices (2, inputs) of the fine level, by Jansen's estimators."""
    A, B = np.hsplit(scipy.stats.qmc.Sobol(2 * INPUTS, seed=0).random(2**16), 2)
    weights, YA, YB = np.r_[0.5, np.ones(len(T) - 2), 0.5], outputs(pair, A), outputs(pair, B)
    mixed = [outputs(pair, np.where(np.arange(INPUTS) == j, B, A)) for j in range(INPUTS)]
    halves = np.array([[((Y - one) ** 2).mean(axis=0) @ weights / 2 for one in mixed] for Y in (YB, YA)])
    shares = halves / (YA.var(axis=0) @ weights)
    return np.array([1 - shares[0], shares[1]])


def trial(pair: Pair, runs: int, seed: int, truth: Array) -> tuple[float, float, float]:
    """The error over that of the fine runs alone, the band's coverage, and that of the indices; NaN if withheld."""
    generator = np.random.default_rng([seed, runs])
    coarse, own, new = (generator.random((count, INPUTS)) for count in (COARSE_RUNS, runs, 500))
    fine, true = coarse[:runs] if seed % 2 else own, outputs(pair, new)
    settings = {"regression": "auto", "laws": Law("uniform", low=0, high=1)}
    Y = np.vstack([outputs(pair, coarse, False), outputs(pair, fine)])
    model = BispectralSurrogate(T, **settings).fit(
        np.vstack([coarse, fine]), Y, fidelity=[0] * COARSE_RUNS + [1] * runs
    )
    alone = Y[-runs:].mean(axis=0)
    if runs >= 5:
        alone = BispectralSurrogate(T, **settings).fit(fine, Y[-runs:]).predict(new)
    in_band = np.nan
    if runs >= 9:
        lower, upper = model.predict_band(new)
        in_band = ((lower <= true) & (true <= upper)).all(axis=1).mean()
    indices = sobol_indices(model)
    limits = np.array([indices.first_interval, indices.total_interval])
    slack = 0.001  # the sampling error of the truth
    held = (limits[..., 0] - slack <= truth) & (truth <= limits[..., 1] + slack)
    ratio = np.linalg.norm(model.predict(new) - true) / np.linalg.norm(alone - true)
    return ratio, in_band, np.nan if np.isnan(indices.total).all() else held.mean()


def pairs() -> None:
    """Each made pair with 3, 6, 12 and 24 fine runs. Under five, "alone" is their mean."""
    rows, everything = [], []
    for pair in (shifted_front, long_steps, missing_physics, half_right, useless):
        truth = true_indices(pair)
        found = np.array([[trial(pair, runs, seed, truth) for seed in SEEDS] for runs in (3, 6, 12, 24)])
        ratios = [f"{np.median(one):.2f} ({one.max():.2f})" for one in found[..., 0]]
        rows.append([pair.__name__, *ratios, *(f"{share:.0%}" for share in np.nanmean(found[..., 1:], axis=(0, 1)))])
        everything.append(found)
    print(markdown(["pair", "3", "6", "12", "24", "in the band", "in the intervals"], rows))
    print("By fine runs, in the band and in the intervals:", np.nanmean(everything, axis=(0, 2))[:, 1:].round(3))


def matter() -> None:
    """The error of the ten test runs, about the mean of all thirteen fine runs, with every point counting alike."""
    files = [[MATTER / f"train_{side}_fidelity_{level}.txt" for side in ("input", "output")] for level in (0, 1)]
    runs = join_levels([read_ensemble(*pair, grid=str(MATTER / "kf.txt")) for pair in files])
    model = run_study(runs, analysis=AnalysisSettings(enabled=False)).model
    X, Y = (np.loadtxt(MATTER / f"test_{side}.txt") for side in ("input", "output"))
    error = np.linalg.norm(model.predict(X) - Y) / np.linalg.norm(Y - np.vstack([Y, runs.Y]).mean(axis=0))
    print(f"matter_power: {error:.4f}")


def flow() -> None:
    """e_rel on the preset's test runs, and that of as many fine runs as cost the same."""
    rows = []
    for qoi in ("profile_300k", "inlet_saturation", "outlet_flux"):
        errors = []
        for keys in ([], ["coarse=[]", "costs=null", "ensemble.size=90"]):
            runs, model = configured("+experiment=two_meshes", f"qoi={qoi}", *keys)
            runs = runs.take(np.r_[:20, 70 : len(runs), 20:70])  # the same test runs, last
            study = run_study(replace(runs, design=None), model, test=50, analysis=AnalysisSettings(enabled=False))
            errors.append(study.metrics["e_rel_test"])
        rows.append([qoi, *(f"{error:.4f}" for error in errors), f"{errors[0] / errors[1]:.2f}"])
    print(markdown(["output", "20 fine and 300 coarse runs", "40 fine runs", "ratio"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for check in (matter, pairs, flow):
        if check.__name__ in sys.argv or len(sys.argv) == 1:
            check()
