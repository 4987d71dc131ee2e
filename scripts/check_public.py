"""The error of `auto` on public ensembles, beside surmise's PCGP on the same runs if that is installed."""

import argparse
import importlib.util
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from cases import Case, public
from common import markdown

from bispectral import BispectralSurrogate
from bispectral._support.arrays import Array


def surmise_predictions(case: Case) -> Array:
    """Return the test curves by PCGP at its defaults. It takes inputs in the unit cube, and only points that vary."""
    import surmise
    from surmise.emulation import emulator

    surmise.set_RNG(np.random.default_rng(0))
    X, Y = case.X[:, np.ptp(case.X[: case.runs], axis=0) > 0], case.Y[: case.runs]
    X = (X - X[: case.runs].min(axis=0)) / np.ptp(X[: case.runs], axis=0)
    varies = np.ptp(Y, axis=0) > 0
    points = np.arange(varies.sum(), dtype=float)[:, None]
    fitted = emulator(x=points, theta=X[: case.runs], f=Y[:, varies].T, method="PCGP")
    predicted = np.tile(Y[0], (len(X) - case.runs, 1))
    predicted[:, varies] = fitted.predict(points, X[case.runs :]).mean().T
    return predicted


def errors(case: Case) -> list[float]:
    """Return sqrt(1 - Q2) on the test runs: of `auto`, and of surmise or NaN."""
    training, test = case.Y[: case.runs], case.Y[case.runs :]
    model = BispectralSurrogate(case.grid, regression="auto").fit(case.X[: case.runs], training)
    peer = surmise_predictions(case) if importlib.util.find_spec("surmise") else np.nan
    *missed, spread = (
        ((test - predicted) ** 2 @ model.weights_).sum()
        for predicted in (model.predict(case.X[case.runs :]), peer, training.mean(axis=0))
    )
    return np.sqrt(np.divide(missed, spread)).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the public ensembles")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    given = parser.parse_args()
    warnings.showwarning = lambda *details, **more: None  # surmise resets the filters
    found = defaultdict(list)
    for seed in given.seeds:
        for name, case in public(given.data, seed):
            if "first" not in name or seed == given.seeds[0]:  # the first runs are the same for every seed
                found[name].append(errors(case))
    rows = [[name, *(f"{mean:.3g}" for mean in np.exp(np.log(each).mean(axis=0)))] for name, each in found.items()]
    print(markdown(["ensemble, training runs", "`auto`", "surmise"], rows))


if __name__ == "__main__":
    main()
