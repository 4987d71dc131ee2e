"""Maps and series as inputs, beside the same values as plain columns.

python scripts/check_fields.py [darcy] [made] [flow]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import scipy
from common import fitted, markdown

from bispectral import BispectralSurrogate
from bispectral._support.arrays import Array
from bispectral.ensemble import EnsembleSettings, FunctionSimulator, run_ensemble, surrogate_for
from bispectral.fields import PorosityField, RandomField
from bispectral.flow import FlowModel, solve

DARCY = Path(__file__).parents[2] / "shared" / "data" / "darcy"


def first_arrivals(runs: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Lognormal slownesses on 36 x 24 cells, and the time at which a wave from one corner first reaches each cell."""
    law = RandomField(cells=[36, 24], size=[3, 2], length=[0.8, 0.4], marginal={"law": "lognorm", "s": 0.7}, terms=600)
    slowness, number = law.realize(generator.normal(size=(runs, 600))), np.arange(36 * 24).reshape(36, 24)
    neighbours = [
        (number[1:], number[:-1], 1),
        (number[:, 1:], number[:, :-1], 1),
        (number[1:, 1:], number[:-1, :-1], 2**0.5),
        (number[1:, :-1], number[:-1, 1:], 2**0.5),
    ]
    start, end, length = np.hstack([np.broadcast_arrays(a.ravel(), b.ravel(), step) for a, b, step in neighbours])
    start, end, times = start.astype(int), end.astype(int), []
    for cells in slowness.reshape(runs, -1):
        graph = scipy.sparse.csr_matrix((length * (cells[start] + cells[end]) / 2, (start, end)), (number.size,) * 2)
        times.append(scipy.sparse.csgraph.dijkstra(graph, directed=False, indices=0))
    return slowness, np.reshape(times, slowness.shape)


def overhead_line(runs: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """A gusty wind over 168 hours, and the temperature of a power line that it cools under a daily load."""
    gusts = scipy.signal.lfilter([0.6], [1, -0.8], generator.normal(size=(runs, 200)))[:, -168:]
    wind, temperature, history = 3 * np.exp(0.7 * gusts), np.full(runs, 30.0), []
    for hour, speed in enumerate(wind.T):
        heating = 6 * (1 + 0.4 * np.sin(2 * np.pi * hour / 24)) ** 2
        for _ in range(10):
            radiation = 3e-10 * ((temperature + 273) ** 4 - 283**4)
            temperature = temperature + 0.1 * (heating - 0.12 * speed**0.6 * (temperature - 10) - radiation)
        history.append(temperature)
    return wind, np.transpose(history)


def predictions(X: Array, Y: Array, X_new: Array) -> tuple[Array, float]:
    """What `auto` predicts at `X_new`, as (runs, points), and the seconds of its fit."""
    start = time.perf_counter()
    model = BispectralSurrogate(regression="auto").fit(X, Y)
    return model.predict(X_new), time.perf_counter() - start


def table_of(X: Array) -> Array:
    return X.reshape(len(X), -1)


def darcy() -> None:
    """The mean relative error of the last 300 maps, from the first 300."""
    K, P = (np.load(DARCY / f"{name}.npy") for name in ("permeability", "pressure"))
    rows, true = [], table_of(P[-300:])
    for name, X in {"maps": K, "plain columns": table_of(K)}.items():
        predicted, seconds = predictions(X[:300], P[:300], X[-300:])
        error = np.mean(np.linalg.norm(predicted - true, axis=1) / np.linalg.norm(true, axis=1))
        rows.append([name, f"{error:.3f}", f"{seconds:.0f}"])
    print(markdown(["darcy as", "error", "seconds"], rows))


def made() -> None:
    """The error on 500 new runs over that of the mean output, from 150 runs."""
    rows = []
    for problem in (first_arrivals, overhead_line):
        for seed in (1, 2):
            X, Y = problem(650, np.random.default_rng(seed))
            true, errors = table_of(Y[150:]), []
            for known, new in (({"f": X[:150]}, {"f": X[150:]}), (table_of(X[:150]), table_of(X[150:]))):
                predicted = predictions(known, Y[:150], new)[0]
                errors.append(np.linalg.norm(predicted - true) / np.linalg.norm(true - table_of(Y[:150]).mean(axis=0)))
            rows.append([problem.__name__, seed, *np.round(errors, 3), f"{errors[0] / errors[1]:.2f}"])
    print(markdown(["problem", "seed", "as a field", "as plain columns", "ratio"], rows))


def flow_function(x: Array) -> dict[str, Array]:
    """The flow solver as a user would wrap it."""
    solution = solve(x[0], FlowModel(), profile_times=[300_000])
    curves = {"inlet_saturation": solution.inlet_saturation, "outlet_flux": solution.outlet_hydrogen_flux}
    return {"grid": FlowModel().output_times(), "profile_300k": solution.saturation_profiles[0], **curves}


def flow() -> None:
    """e_rel on 200 new runs, from 350: of the built-in study, and of the solver as a function with a field's law."""
    own = PorosityField()
    marginal = {"law": "beta", "a": own.alpha, "b": own.beta}
    laws = {"porosity": {"law": "field", "cells": 200, "size": 200, "length": 10, "terms": 100, "marginal": marginal}}
    rows = []
    for qoi in ("inlet_saturation", "outlet_flux", "profile_300k"):
        runs = run_ensemble(FunctionSimulator(f"{__file__}:flow_function", quantity=qoi), laws, EnsembleSettings(550))
        wrapped = surrogate_for(BispectralSurrogate(regression="auto"), runs).fit(runs.X[:350], runs.Y[:350])
        errors = []
        for model, ensemble in (fitted(350, "surrogate=auto", f"qoi={qoi}"), (wrapped, runs)):
            true, weights = ensemble.Y[350:550], model.weights_
            misses = model.predict(ensemble.X[350:550]) - true
            errors.append(np.sqrt((misses**2 @ weights).sum() / (true**2 @ weights).sum()))
        rows.append([qoi, *(f"{error:.5f}" for error in errors), f"{errors[1] / errors[0]:.2f}"])
    print(markdown(["output", "built in", "as a function", "ratio"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for check in (darcy, made, flow):
        if check.__name__ in sys.argv or len(sys.argv) == 1:
            check()
