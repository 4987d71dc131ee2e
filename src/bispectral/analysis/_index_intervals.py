"""Intervals for the simulator's Sobol' indices, from the surrogate's indices and its held-out errors.

Each index is |P f|^2 / |f - mean|^2 for a projection P. With f = g + e for the surrogate g,

    |P f|^2 = |P g|^2 + 2 <P g, e> + |P e|^2.

The held-out runs estimate the middle term, with a central-limit error. The last lies between 0 and |e|^2.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral.analysis._observables import ObservableError
from bispectral.analysis._sampling import filled
from bispectral.surrogate import HeldOut

_MOST_SETS = 20  # the others are small, and the inequality of Cauchy and Schwarz bounds their middle term
_SMALLEST = 0.002
_EVALUATIONS = 30_000
_MOST_VALUES = 2_000_000


def index_intervals(
    indices: Array,
    noise: Array,
    held_out: HeldOut,
    law_error: float,
    sets: Sequence[Sequence[int]] = (),
    folds: Sequence[Callable[[Array], Array]] = (),
    laws: Sequence[Law] = (),
    seed: int = 0,
) -> Array:
    """(2, sets, 2): the 95% limits of the first-order and total `indices` (2, sets), whose sampling `noise` is given.

    `folds` are the functions that predicted the `held_out` runs. Without them the intervals are wider.
    """
    shares = np.clip(indices, 0, 1)
    errors = held_out.Y - held_out.predicted
    errors = errors - errors.mean(axis=0)
    centred = held_out.predicted - held_out.predicted.mean(axis=0)
    variance = held_out.spreads.mean()
    # All as shares of the simulator's variance, for each run.
    squares, whole = (errors * errors) @ held_out.weights / variance, (centred * errors) @ held_out.weights / variance
    reach = scipy.stats.t.isf(0.025, max(len(np.unique(held_out.groups)) - 1, 1))
    missed = min(squares.mean() + reach * float(standard_error(squares, held_out.groups)) + float(unseen(squares)), 1)

    # The angle between f and g has a sine of at most sqrt(missed), and so has that of each from the range of P.
    turn, angles = np.arcsin(np.sqrt(missed)), np.arcsin(np.sqrt(shares))
    low, high = np.sin(np.maximum(angles - turn, 0)) ** 2, np.sin(np.minimum(angles + turn, np.pi / 2)) ** 2
    leading = [k for k in np.argsort(-shares[1], kind="stable")[:_MOST_SETS] if shares[1, k] > _SMALLEST]
    try:
        products = _products(held_out, errors, folds, laws, [sets[k] for k in leading], seed) if folds else None
    except ObservableError:  # a fold's curve lacks the observable
        products = None
    if products is not None:
        share = shares[:, leading]
        terms = 2 * (products / variance - share * whole[:, None, None])
        centre, margin = share + terms.mean(axis=0), reach * standard_error(terms, held_out.groups)
        low[:, leading] = np.maximum(low[:, leading], centre - margin - share * missed)
        high[:, leading] = np.minimum(high[:, leading], centre + margin + (1 - share) * missed)

    # An inferred law misjudges its input's variance, and the others', by about sqrt(2 law_error) each.
    slack = np.hypot(noise, 1.96 * 2 * shares * (1 - shares) * np.sqrt(law_error)) + 1e-9
    low, high = np.minimum(low, shares) - slack, np.maximum(high, shares) + slack
    return np.clip(np.stack([np.minimum(low, indices), np.maximum(high, indices)], axis=-1), 0, 1)


def unseen(values: Array) -> Array:
    """What one more run as extreme as the worst would add to a mean: the central limit alone is slow in long tails."""
    return np.abs(values).max(axis=0) / len(values)


def standard_error(values: Array, groups: Array) -> Array:
    """That of the mean over axis 0, where the runs of a group count as one draw."""
    group = np.unique(groups, return_inverse=True)[1]
    sums = np.zeros((group.max() + 1, *values.shape[1:]))
    np.add.at(sums, group, values - values.mean(axis=0))
    return np.sqrt((sums**2).sum(axis=0) * len(sums) / max(len(sums) - 1, 1)) / len(values)


def _products(
    held_out: HeldOut,
    errors: Array,
    folds: Sequence[Callable[[Array], Array]],
    laws: Sequence[Law],
    sets: Sequence[Sequence[int]],
    seed: int,
) -> Array:
    """(runs, 2, sets): <P g, e> at each run, where g is the fold's own surrogate, which has not seen that run."""
    found, generator = np.zeros((len(errors), 2, len(sets))), np.random.default_rng([seed, 1])
    draws = int(np.clip(_EVALUATIONS // (2 * len(errors) * max(len(sets), 1)), 2, 24))
    for fold in np.unique(held_out.folds):
        own = np.flatnonzero(held_out.folds == fold)
        for rows in np.array_split(own, min(len(own), len(own) * draws * errors.shape[1] // _MOST_VALUES + 1)):
            X, weighted = np.repeat(held_out.X[rows], draws, axis=0), errors[rows] * held_out.weights
            strata = generator.permuted(np.tile(np.arange(draws)[:, None], (len(rows), 1, len(laws))), axis=1)
            others = filled(laws, np.arange(len(laws)), (strata.reshape(X.shape) + generator.random(X.shape)) / draws)

            def product(inputs: Array, predict: Callable[[Array], Array] = folds[fold], e: Array = weighted) -> Array:
                return np.einsum("idp,ip->i", predict(inputs).reshape(len(e), draws, -1), e) / draws

            at_others, at_runs = product(others), np.einsum("ip,ip->i", held_out.predicted[rows], weighted)
            for k, inputs in enumerate(sets):
                inside = np.isin(np.arange(len(laws)), inputs)
                found[rows, 0, k] = product(np.where(inside, X, others)) - at_others
                found[rows, 1, k] = at_runs - product(np.where(inside, others, X))
    return found
