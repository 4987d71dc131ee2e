"""Our own work against our own baselines."""

import sys

import numpy as np
from common import fitted

from benchmarks.timing import Rows, best, process

COMMAND = (sys.executable, "-m", "bispectral")


def predict() -> Rows:
    model, _ = fitted(350)
    rng = np.random.default_rng(0)
    X, scores, shapes = (
        rng.standard_normal(shape)
        for shape in ((100_000, 100), (100_000, model.n_modes_), (model.n_modes_, len(model.grid_)))
    )
    ours, product = best(lambda: model.predict(X), 15), best(lambda: scores @ shapes, 15)
    yield [
        "100,000 curves from `l1_chaos`",
        f"{ours:.3f} s",
        f"one matrix product: {product:.3f} s",
        f"{ours / product:.2f} times as long",
    ]


def commands() -> Rows:
    for words in (["--help"], ["run", "--help"], ["run", "solver.permeability=-1"], ["run", "surrogate.max_tau=0"]):
        seconds = min(process(*COMMAND, *words, fails="=" in words[-1])[0] for _ in range(3))
        yield [f"`bispectral {' '.join(words)}`", f"{seconds:.2f} s"]
