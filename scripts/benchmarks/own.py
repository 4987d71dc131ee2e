"""Our own work against our own baselines."""

import contextlib
import sys
import tempfile

import numpy as np
from common import fitted

import bispectral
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
    process(*COMMAND, "simulate", "tracking=none")  # compiles the solver
    for words in (["run"], ["run", "surrogate=auto"]):
        with tempfile.TemporaryDirectory(dir=".") as folder, contextlib.chdir(folder):  # for an empty cache and store
            seconds = process(*COMMAND, *words, "hydra.run.dir=study")[0]
            model = bispectral.load("study/surrogate.npz")
        yield [f"`bispectral {' '.join(words)}`", f"{seconds:.0f} s"]
    X = np.random.default_rng(0).standard_normal((100_000, 100))
    yield ["100,000 curves from that surrogate", f"{best(lambda: model.predict(X), 2):.1f} s"]
    for words in (["--help"], ["run", "--help"], ["run", "solver.permeability=-1"], ["run", "surrogate.max_tau=0"]):
        seconds = min(process(*COMMAND, *words, fails="=" in words[-1])[0] for _ in range(3))
        yield [f"`bispectral {' '.join(words)}`", f"{seconds:.2f} s"]
