"""Sampling a standard normal law times a factor that may be tiny nearly everywhere, by sequential Monte Carlo.

The factor is reached along a path, whose `power` grows from 0 to 1: by default it is raised to that power. At each
stage the particles are resampled by their weights, and then moved by preconditioned Crank-Nicolson steps, which keep
the normal law in any number of dimensions. The particles stay correlated, so the mass that they give is rough.
`reweighted` measures it, by importance sampling.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from bispectral._support.arrays import Array

# Each stage keeps this share of the effective sample size.
_KEPT = 0.3
_ACCEPTANCE = 0.4
_MOST_STAGES = 200
# The importance density is a mixture of at most so many unit normal laws, and is fitted so many times.
_CLUSTERS, _ROUNDS = 24, 3


class Tempered(NamedTuple):
    """Equally weighted draws `u`, the logarithm of the factor's mean under the normal law, and any error of that.

    Unless it `is_complete`, the mass fell under the floor first, and the draws are only on their way to the target.
    """

    u: Array
    log_mass: float
    error: float
    is_complete: bool


def tempered(
    evaluate: Callable[[Array], Array],
    dimensions: int,
    count: int,
    generator: np.random.Generator,
    *,
    path: Callable[[Array, float], Array] = np.multiply,
    moves: int = 10,
    least_log_mass: float = -np.inf,
) -> Tempered:
    """Return `count` draws of the standard normal law times a factor, whose logarithm must be finite.

    `evaluate` gives some numbers for each row of `u`, and `path` turns those into the logarithm at a power. By default
    `evaluate` gives the logarithm itself.
    """
    u = generator.standard_normal((count, dimensions))
    states, values = evaluate(u), np.zeros(count)
    power, log_mass, step = 0.0, 0.0, 0.6
    for _ in range(_MOST_STAGES):
        power = _next_power(path, states, values, power)
        rises = path(states, power) - values
        log_mass += scipy.special.logsumexp(rises) - np.log(count)
        rows = _resampled(rises, count, generator)
        u, states, values = u[rows], states[rows], (values + rises)[rows]
        for _ in range(moves):
            steps = np.minimum(step * np.exp(0.5 * generator.standard_normal((count, 1))), 1)
            proposed = np.sqrt(1 - steps**2) * u + steps * generator.standard_normal(u.shape)
            proposed_states = evaluate(proposed)
            proposed_values = path(proposed_states, power)
            taken = np.log(generator.random(count)) < proposed_values - values
            u[taken], states[taken], values[taken] = proposed[taken], proposed_states[taken], proposed_values[taken]
            step = min(step * np.exp(2 * (taken.mean() - _ACCEPTANCE)), 2)
        if power == 1 or log_mass < least_log_mass:
            break
    return Tempered(u, float(log_mass), np.nan, power == 1)


def reweighted(log_factor: Callable[[Array], Array], u: Array, count: int, generator: np.random.Generator) -> Tempered:
    """Return as many draws as `u`, and the mass with its standard error, from `count` independent draws near `u`.

    Those come from unit normal laws about the centres of clusters of `u`. Each has a fair share of the draws, so a
    mode that the tempering has all but lost gets its weight back.
    """
    for round_ in range(_ROUNDS):
        distinct = np.unique(u, axis=0)
        clusters = min(_CLUSTERS, max(len(distinct) // (4 * u.shape[1]), 1))  # each centre must be well known
        centres = scipy.cluster.vq.kmeans(distinct, clusters, iter=1, thresh=0.01, rng=generator)[0]
        size = (count if round_ == _ROUNDS - 1 else count // 4) // len(centres) * len(centres)
        trials = np.resize(centres, (size, u.shape[1])) + generator.standard_normal((size, u.shape[1]))
        log_ratios = scipy.special.logsumexp(
            trials @ centres.T - (centres**2).sum(axis=1) / 2, axis=1, b=1 / len(centres)
        )
        log_weights = (
            np.concatenate([log_factor(part) for part in np.array_split(trials, size // 4096 + 1)]) - log_ratios
        )
        u = trials[_resampled(log_weights, len(u), generator)]
    error = np.sqrt(max((scipy.special.softmax(log_weights) ** 2).sum() - 1 / size, 0))
    return Tempered(u, float(scipy.special.logsumexp(log_weights) - np.log(size)), float(error), True)


def _resampled(log_weights: Array, count: int, generator: np.random.Generator) -> Array:
    """Return so many rows in a random order, each about as often as its weight says (systematic resampling)."""
    totals = np.cumsum(scipy.special.softmax(log_weights))
    rows = np.searchsorted(totals, (np.arange(count) + generator.random()) / count)
    return generator.permutation(rows.clip(max=len(totals) - 1))


def _next_power(path: Callable[[Array, float], Array], states: Array, values: Array, power: float) -> float:
    """Return a power after this one, up to 1, whose weights keep just enough of the effective sample size."""

    def spare(log_power: float) -> float:
        """Return the effective share of the particles at this power, less the share to keep."""
        rises = path(states, np.exp(log_power)) - values
        weights = np.exp(rises - rises.max())
        return weights.sum() ** 2 / (weights @ weights) / len(values) - _KEPT

    if spare(0) >= 0:
        return 1.0
    return float(np.exp(scipy.optimize.brentq(spare, np.log(power or 1e-100), 0, xtol=1e-3)))
