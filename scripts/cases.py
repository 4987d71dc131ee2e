"""Public ensembles to measure `auto` on."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bispectral._support.arrays import Array
from bispectral.ensemble import Ensemble, read_ensemble


class Case(NamedTuple):
    """The first `runs` rows train, and the rest test."""

    X: Array
    Y: Array
    grid: Array
    runs: int


def _shuffled(runs: Ensemble, training: int, seed: int) -> Case:
    rows = np.random.default_rng(seed).permutation(len(runs))
    return Case(runs.X[rows], runs.Y[rows], runs.grid, training)


def public(data: Path, seed: int) -> Iterator[tuple[str, Case]]:
    """Those in the folder `data`. The `seed` picks the training runs, where the name does not say "first"."""
    warnings.simplefilter("ignore")
    runs = read_ensemble(data / "reaction_diffusion/parameters.csv", data / "reaction_diffusion/outputs.csv")
    yield "reaction_diffusion, first 40", Case(runs.X, runs.Y, runs.grid, 40)
    runs = read_ensemble(data / "cu_flyer/cu_flyer.npz", data / "cu_flyer/cu_flyer.npz")
    yield "cu_flyer, first 350", Case(runs.X, runs.Y, runs.grid, 350)
    yield "cu_flyer, 80", _shuffled(runs, 80, seed)
    files = data / "citycovid/citycovid_parameters.csv", data / "citycovid/citycovid_results.csv"
    yield "citycovid, hospitalizations, 350", _shuffled(read_ensemble(*files, quantity="hospitalizations"), 350, seed)
    yield "citycovid, deaths, 70", _shuffled(read_ensemble(*files, quantity="deaths"), 70, seed)

    shots = [pd.read_csv(data / f"al5083_flyer/features_cdf{shot}S.csv") for shot in (104, 105, 106)]
    X = np.loadtxt(data / "al5083_flyer/Al.trial5.design.txt", skiprows=1)
    Y, points = np.hstack([shot[["V4", "V6", "V8", "V10"]] for shot in shots]), np.arange(12.0)
    rows = np.random.default_rng(seed).permutation(len(X))
    yield "al5083_flyer, first 350", Case(X, Y, points, 350)
    yield "al5083_flyer, 350", Case(X[rows], Y[rows], points, 350)
    yield "al5083_flyer, 70", Case(X[rows], Y[rows], points, 70)

    runs = read_ensemble(next(data.glob("pism_greenland/gris*.csv")), data / "pism_greenland/runs", quantity=_FLUX)
    years = (pd.Timestamp(runs.labels.origin) + pd.to_timedelta(runs.grid, "D")).year
    yearly = pd.DataFrame(runs.Y.T).groupby(years).mean().loc[:2019]
    X = np.delete(runs.X, runs.input_names.index("ocean_file"), axis=1)
    yield "pism_greenland, first 18", Case(X, yearly.to_numpy().T, yearly.index.to_numpy(float), 18)
    runs = read_ensemble(data / "reek_long/parameters.csv", data / "reek_long/smry.csv", quantity="FOPT")
    yield "reek_long, FOPT, 30", _shuffled(runs, 30, seed)
    X, Y, heights = (np.loadtxt(data / "ball_drop" / name) for name in _BALLS)
    rows = np.random.default_rng(seed).permutation(len(X))
    yield "ball_drop, 50", Case(X[rows], Y.T[rows], heights, 50)


_FLUX = "grounding_line_flux"
_BALLS = ("desNative80x4Cg.txt", "sims101x80Cg.txt", "simHeights101x1")
