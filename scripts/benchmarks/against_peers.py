"""Our solver and regressions beside other codes, each on one thread."""

import json
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from common import PAPER, fitted
from threadpoolctl import threadpool_limits

from benchmarks.timing import ONE_THREAD, Rows, best, process
from bispectral.ensemble import Law, design
from bispectral.fields import PorosityField
from bispectral.flow import FlowModel, solve
from bispectral.surrogate import reduced_model_of
from bispectral.surrogate.regression._lasso import LassoPath
from bispectral.surrogate.regression._polynomials import (
    basis_size,
    evaluate_terms,
    factors_of,
    total_degree,
    univariate,
)
from bispectral.surrogate.validation._folds import split_folds
from bispectral.surrogate.validation._metrics import relative_error

HERE = Path(__file__).resolve().parent


@dataclass(frozen=True)
class Peers:
    """Where the peers' environments are, and the OpenGeoSys decks of the column and the section."""

    folder: Path
    deck: Path | None
    section_deck: Path | None = None

    def programs(self, requirement: str) -> Path:
        """The programs of an environment that has this package and NumPy."""
        environment = self.folder / requirement.partition("=")[0]
        if not (environment / ".installed").exists():
            process(sys.executable, "-m", "venv", environment)
            process(environment / "bin/python", "-m", "pip", "install", requirement, "numpy")
            (environment / ".installed").touch()
        return environment / "bin"


def solver(peers: Peers) -> Rows:
    field, xi = PorosityField(), design([Law("norm")] * 100, 200, seed=21)
    solution = solve(field.realize(xi))
    converged = solve(field.realize(xi), FlowModel(tolerance=1e-8, nonlinear_tolerance=1e-7))
    errors = [
        (
            np.linalg.norm(getattr(solution, name) - getattr(converged, name), axis=-1)
            / np.linalg.norm(getattr(converged, name), axis=-1)
        ).max()
        for name in ("inlet_saturation", "inlet_gas_pressure", "outlet_hydrogen_flux", "saturation_profiles")
    ]
    times = _beside_opengeosys(lambda: solve(field.realize(xi)), len(xi), peers, peers.deck, "--deck")
    yield ["one solve of the column, mean of 200 fields", *times, f"worst QoI of any field within {max(errors):.1e}"]


def section(peers: Peers) -> Rows:
    """The case of the reference solution."""
    model = FlowModel(van_genuchten_n=1.49, temperature=303, height=120, inlet_share=0.5, final_time=7e5)

    def rock(nx: int, ny: int) -> np.ndarray:
        x, y = (np.arange(nx)[:, None] + 0.5) / nx, (np.arange(ny) + 0.5) / ny
        return 0.15 + 0.04 * np.sin(4 * np.pi * x + np.pi * y) - 0.02 * np.cos(np.pi * y)

    times = _beside_opengeosys(
        lambda: solve([rock(40, 12)] * 20, model), 20, peers, peers.section_deck, "--section-deck"
    )
    yield ["one solve of a section, 40 x 12 cells", *times]
    for shape in ((20, 6), (40, 12), (80, 24), (100, 20), (160, 48), (200, 50)):
        found, seconds = solve(rock(*shape), model), best(partial(solve, rock(*shape), model))
        effort = f"{found.iterations} iterations of {1e9 * seconds / found.iterations / math.prod(shape):.0f} ns a cell"
        yield ["a section of {} x {} cells".format(*shape), f"{1e3 * seconds:,.1f} ms", "", "", effort]


def _beside_opengeosys(
    call: Callable[[], object], solves: int, peers: Peers, deck: Path | None, flag: str
) -> list[str]:
    ours, theirs = [], []
    for _ in range(5):  # in turns, so that both meet the same machine
        ours.append(best(call, 2) / solves)
        if deck:
            theirs.append(
                process(peers.programs("ogs==6.4.4") / "ogs", deck, "-o", ".", "-l", "error", env=ONE_THREAD)[0]
            )
    baseline = (
        [f"OpenGeoSys 6.4.4: {min(theirs):.2f} s", f"{min(theirs) / min(ours):,.0f}"] if deck else [f"needs {flag}", ""]
    )
    return [f"{1e3 * min(ours):.2f} ms", *baseline]


def lasso(peers: Peers) -> Rows:
    """The paper's grid for inlet saturation: ten inputs, five modes, four degrees, 31 bounds, ten folds."""
    model, ensemble = fitted(350, "surrogate.modes=5", "surrogate.max_degree=1")
    scores, taus = reduced_model_of(model).expansion.scores(ensemble.Y[:350]), np.arange(10, 41) / 10
    basis = evaluate_terms(univariate(ensemble.X[:350, :10], [Law("norm")] * 10, 4), *factors_of(total_degree(10, 4)))
    sizes, folds = (
        [basis_size(10, degree) for degree in (1, 2, 3, 4)],
        [rows for rows, _ in split_folds(np.arange(350), 10, 0)],
    )
    residuals: list[np.ndarray] = []

    def grid() -> None:
        residuals.clear()
        for size in sizes:
            for rows in folds:
                path = LassoPath(basis[:size, rows])
                residuals.extend(
                    np.linalg.norm(path.solve(d, taus) @ basis[:size, rows] - d, axis=1) for d in scores[rows].T
                )

    with threadpool_limits(1):
        ours = best(grid)
    np.savez("lasso.npz", basis=basis, scores=scores, taus=taus, sizes=sizes, folds=folds)
    printed = process(peers.programs("spgl1==0.0.3") / "python", HERE / "peer_spgl1.py", "lasso.npz", env=ONE_THREAD)[1]
    theirs = json.loads(printed.splitlines()[-1])
    excess = np.array(theirs["residuals"]) / np.ravel(residuals) - 1
    accuracy = f"its residuals over ours, less 1: {excess.min():.0e} to {excess.max():.0e}"
    yield [
        "the paper's cross-validation grid",
        f"{ours:.2f} s",
        f"spgl1 0.0.3: {theirs['seconds']:.1f} s",
        f"{theirs['seconds'] / ours:.0f}",
        accuracy,
    ]


def chaos(peers: Peers) -> Rows:
    for qoi in list(PAPER)[:2]:
        keys = ["surrogate=adaptive_chaos", f"qoi={qoi}", "ensemble.size=1350"]
        model, ensemble = fitted(350, *keys)
        training, test = ensemble.take(slice(350)), ensemble.take(slice(350, None))
        ours = best(lambda: model.fit(training.X, training.Y))  # noqa: B023
        np.savez("chaos.npz", X=training.X, Y=training.Y, grid=training.grid, X_test=test.X)
        python = peers.programs("openturns==1.28.*") / "python"
        theirs = float(process(python, HERE / "peer_openturns.py", "chaos.npz", "predicted.npy", env=ONE_THREAD)[1])
        errors = [relative_error(test.Y, Y, test.weights) for Y in (model.predict(test.X), np.load("predicted.npy"))]
        work = f"`adaptive_chaos` with its band, `{qoi}`"
        yield [
            work,
            f"{ours:.2f} s",
            f"OpenTURNS 1.28: {theirs:.1f} s",
            f"{theirs / ours:.0f}",
            "e_rel {:.4f} against {:.4f}".format(*errors),
        ]
