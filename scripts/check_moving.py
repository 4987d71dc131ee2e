"""The error and the 90% band of `auto` on curves whose features move. It takes about two minutes."""

import warnings
from collections.abc import Callable

import joblib
import moving
import numpy as np
from common import markdown

from bispectral import BispectralSurrogate
from bispectral._support.arrays import Array
from bispectral.ensemble import Law, design

SEEDS = range(21, 24)
TRAINING_RUNS, TEST_RUNS = 60, 500


def measure(simulator: Callable[[Array], Array], seed: int) -> tuple[float, float, float]:
    """Return sqrt(1 - Q2) on new runs, the share that the band holds, and its median height over the curves' range."""
    warnings.simplefilter("ignore")
    laws = [Law("uniform", low=0, high=1)] * moving.PROBLEMS[simulator]
    X = design(laws, TRAINING_RUNS, seed=seed, method="latin_hypercube")
    model = BispectralSurrogate(moving.GRID, regression="auto").fit(X, simulator(X))
    X_new = design(laws, TEST_RUNS, seed=1000 + seed)
    Y_new = simulator(X_new)
    lower, upper = model.predict_band(X_new)
    coverage = ((lower <= Y_new) & (upper >= Y_new)).all(axis=1).mean()
    return np.sqrt(1 - model.score(X_new, Y_new)), coverage, np.median((upper - lower).max(axis=1)) / np.ptp(Y_new)


def main() -> None:
    cases = [(simulator, seed) for simulator in moving.PROBLEMS for seed in SEEDS]
    results = joblib.Parallel(n_jobs=-1)(joblib.delayed(measure)(*case) for case in cases)
    means = np.reshape(results, (len(moving.PROBLEMS), len(SEEDS), 3)).mean(axis=1)
    rows = [
        [simulator.__name__, f"{error:.2g}", f"{coverage:.0%}", f"{height:.2f}"]
        for simulator, (error, coverage, height) in zip(moving.PROBLEMS, means, strict=True)
    ]
    print(markdown(["problem", "sqrt(1 - Q2)", "the 90% band holds", "its greatest height"], rows))


if __name__ == "__main__":
    main()
