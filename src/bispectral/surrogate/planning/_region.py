"""Where a surrogate's next runs may lie, and how far given inputs are from the runs that it has seen.

An inferred law reaches a little past the runs, where the simulator may refuse a value, such as a negative one. So new
runs keep to the runs' range in such inputs, and to the constraints that were declared or that all the runs obey.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bispectral._inputs import SCATTERED, Constraints, InputSpace, Law, obeyed_constraints
from bispectral._support.arrays import Array, squared_distances
from bispectral._support.errors import InputError
from bispectral.surrogate._domain import Domain
from bispectral.surrogate._estimator import BispectralSurrogate
from bispectral.surrogate.planning._picks import chance_of_success
from bispectral.surrogate.regression import KernelInputs

# Distances are measured to at most so many of the latest runs.
_MOST_RUNS = 2000
# Draws that stand in for runs are tried so many times over, since some break a constraint.
_TRIALS = 8


def all_inputs(model: BispectralSurrogate) -> Array:
    """Return the inputs of all the runs that the surrogate knows of: fitted, held back and failed."""
    state = model._state
    if not state.held_out:
        return np.empty((0, len(state.domain.names)))
    return np.vstack([state.runs.X, *((state.others.unfitted, state.others.failed) if state.others else ())])


def constraints_of(model: BispectralSurrogate) -> Constraints:
    """Return the declared constraints; or without any, those that runs of an unknown design plainly obey."""
    domain = model._state.domain
    if domain.constraints or model.assume_independent or domain.design != SCATTERED or model.correlation is not None:
        return Constraints.parse(domain.constraints, domain.names)
    return obeyed_constraints(all_inputs(model))


def space_of(model: BispectralSurrogate, *, within_runs: bool) -> InputSpace:
    """Return the inputs' joint law under `constraints_of`. `within_runs` cuts each inferred law to the runs' range."""
    domain, constraints = model._state.domain, constraints_of(model)
    laws = tuple(_within_runs(domain, j) if within_runs else law for j, law in enumerate(domain.laws))
    return InputSpace(laws, None if constraints.is_equality.any() else domain.copula, constraints)


def _within_runs(domain: Domain, j: int) -> Law:
    """Return the law of input `j`, cut to the runs' range unless it was declared. A constant input stays constant."""
    law, low, high = domain.laws[j], domain.low[j], domain.high[j]
    if domain.declared[j] or law._is_discrete:
        return law
    if low == high:
        return Law("discrete", values=[low])
    if law.name == "uniform":
        return Law("uniform", low=low, high=high)
    return law._cut(low, high)


def new_inputs(model: BispectralSurrogate, count: int, generator: np.random.Generator) -> Array:
    """Return `count` random inputs at which the simulator may be run."""
    domain, space = model._state.domain, space_of(model, within_runs=True)
    if domain.sample is None or domain.is_conditioned:
        X = replace(domain, laws=space.laws, sample=None).draw(generator.random((count, len(domain.names))))
        return space.constrained(X, int(generator.integers(2**31))) if len(space.constraints) else X
    X = space.with_pivots(_between_runs(domain, _TRIALS * count, generator))
    low, high = np.array([law.support for law in space.laws]).T
    X = X[(space.excess(X) == 0) & ((low <= X) & (high >= X)).all(axis=1)]
    if not len(X):
        raise InputError("No new run like the others keeps the constraints; check them against the runs.")
    return np.resize(X, (count, X.shape[1]))


def _between_runs(domain: Domain, count: int, generator: np.random.Generator) -> Array:
    """Return inputs like the runs that stand for the joint law: each is a run, moved towards two of its neighbours."""
    assert domain.sample is not None
    X = domain.sample[-_MOST_RUNS:]
    Z = KernelInputs.of(X, domain.laws, logarithms=False)(X)
    neighbours = np.argsort(squared_distances(Z, Z), axis=1)[:, 1 : 2 * X.shape[1] + 3]
    rows = generator.integers(len(X), size=count)
    partners = neighbours[rows[:, None], generator.integers(neighbours.shape[1], size=(count, 2))]
    shares = generator.uniform(-0.3, 0.7, (count, 2, 1))  # some lead away, or the draws would shun the edges
    moves = (shares * (X[partners] - X[rows, None])).sum(axis=1)
    return X[rows] + moves * [not law._is_discrete for law in domain.laws]


class Familiarity(NamedTuple):
    """How well some inputs are known to a surrogate.

    `distance` is their median distance from the nearest run, in the runs' standard deviations, and `remoteness` is that
    over the usual one between runs. It `is_remote` if no run is nearly as lonely. `success` is the mean chance that a
    run there would work.
    """

    distance: float
    remoteness: float
    is_remote: bool
    success: float


def familiarity_test(model: BispectralSurrogate) -> Callable[[Array], Familiarity]:
    """Return a function that tells how well rows of inputs are known, by the inputs that the predictions depend on."""
    state, kept = model._state, model.screening_.kept
    if not (state.held_out and kept.any()) or state.domain.fields or state.fidelities:
        return lambda X: Familiarity(0.0, 1.0, False, 1.0)
    runs = np.unique(state.runs.X[-_MOST_RUNS:, kept], axis=0)
    columns = KernelInputs.of(runs, tuple(np.array(state.domain.laws)[kept]), logarithms=True)
    Z = columns(runs)
    gaps = np.sqrt((squared_distances(Z, Z) + np.diag(np.full(len(Z), np.inf))).min(axis=1))
    success = chance_of_success(state.runs.X, state.others.failed if state.others else runs[:0], state.domain.laws)
    # On a line of n runs, a gap is easily log(n) times the usual one, while its two ends have other neighbours.
    loneliest = max(gaps.max(), np.median(gaps) * np.log(len(Z)) ** (2 / Z.shape[1]))

    def test(X: Array) -> Familiarity:
        distance = float(np.sqrt(np.median(squared_distances(columns(X[:, kept]), Z).min(axis=1))))
        remoteness = distance / max(np.median(gaps), 1e-300)
        return Familiarity(distance, remoteness, distance > 1.5 * loneliest, float(success(X).mean()))

    return test
