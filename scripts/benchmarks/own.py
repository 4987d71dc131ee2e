"""Our own work against our own baselines."""

import sys

import numpy as np
from common import PAPER, configured, fitted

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


def auto() -> Rows:
    seconds = []
    for qoi in PAPER:
        ensemble, model = configured("surrogate=auto", f"qoi={qoi}")
        seconds.append(best(lambda: model.fit(ensemble.X[:350], ensemble.Y[:350]), 1))  # noqa: B023
    yield ["`auto` on 350 runs of 100 inputs, over the five QoIs", f"{min(seconds):.1f} to {max(seconds):.1f} s"]


def commands() -> Rows:
    process(*COMMAND, "simulate", "tracking=none")  # compiles the solver, if need be
    first, second = (
        process(*COMMAND, "run", f"ensemble.cache_dir=empty-{k}", "hydra.run.dir=study")[0] for k in range(2)
    )
    yield ["the default study, empty cache", f"{second:.1f} s, or {first:.1f} s with a new MLflow store"]
    for words in (["--help"], ["run", "--help"], ["run", "solver.permeability=-1"], ["run", "surrogate.max_tau=0"]):
        seconds = min(process(*COMMAND, *words, fails="=" in words[-1])[0] for _ in range(3))
        yield [f"`bispectral {' '.join(words)}`", f"{seconds:.2f} s"]
