"""What the inputs' medians and intervals miss of a posterior: combinations that the data fix, and separate modes.

Free inputs are those that were calibrated. An input's normal score is the standard normal quantile of its prior chance.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.calibration._samples import PosteriorSamples

# A combination is named if the data narrow it this many times more than any input in it, and it has at most so many.
_LEAST_GAIN, _MOST_TERMS = 4, 4
# An input is left out of a combination if its weight, in standard deviations of its prior, is under this share of the
# greatest. Coefficients get the fewest digits that leave the combination within this factor of its least spread.
_LEAST_WEIGHT, _ROUNDING_LOSS = 0.1, 1.25
# A mode has at least this share of the draws. Between two, the density falls under this share of the lower peak.
_LEAST_MODE, _DEEPEST_VALLEY = 0.03, 0.15
_BINS = 40


class Combination(NamedTuple):
    """A formula of the inputs, its posterior `draws`, and how many times narrower these are than the prior's."""

    formula: str
    draws: Array
    narrowing: float


def tightest_combination(posterior: PosteriorSamples, label: Callable[[str], str]) -> Combination | None:
    """Return the sum, or the product of powers, that the data fix far better than its inputs; None if there is none."""
    prior = posterior._likelihood.prior
    names = np.array([name for name in prior.free if not prior.laws[name]._is_discrete])
    if len(names) < 2:
        return None
    after, before = (
        np.column_stack([draws[name] for name in names]) for draws in (posterior._inputs, posterior._prior_inputs)
    )
    is_positive = np.minimum(after.min(axis=0), before.min(axis=0)) > 0
    found = []
    if terms := _tightest_sum(after, before):
        columns, weights, narrowing = terms
        found.append(
            Combination(_as_sum(list(map(label, names[columns])), weights), after[:, columns] @ weights, narrowing)
        )
    logs = np.log(after[:, is_positive])
    if is_positive.sum() > 1 and (terms := _tightest_sum(logs, np.log(before[:, is_positive]))):
        columns, powers, narrowing = terms
        formula = _as_product(list(map(label, names[is_positive][columns])), powers)
        found.append(Combination(formula, np.exp(logs[:, columns] @ powers), narrowing))
    return max(found, key=lambda one: one.narrowing, default=None)


def _tightest_sum(after: Array, before: Array) -> tuple[Array, Array, float] | None:
    """Return the columns and weights of the sum that is narrowest `after` the data, beside its spread `before`."""
    spreads, columns = before.std(axis=0), np.arange(after.shape[1])
    if 4 * len(columns) > len(after):  # so few draws would show narrow directions by chance
        return None
    for _ in range(2):  # among all the inputs, and then among those that count
        covariances = (
            np.atleast_2d(np.cov(draws[:, columns] / spreads[columns], rowvar=False)) for draws in (after, before)
        )
        weights = scipy.linalg.eigh(*covariances)[1][:, 0]
        counts = np.abs(weights) >= _LEAST_WEIGHT * np.abs(weights).max()
        columns, weights = columns[counts], weights[counts] / spreads[columns[counts]]
    if not 2 <= len(columns) <= _MOST_TERMS:
        return None

    def narrowing(weights: Array) -> float:
        return float((before[:, columns] @ weights).std() / max((after[:, columns] @ weights).std(), 1e-300))

    rounded = (np.array([float(f"{weight:.{digits}g}") for weight in weights / weights[0]]) for digits in range(1, 18))
    best = next(one for one in rounded if _ROUNDING_LOSS * narrowing(one) >= narrowing(weights))
    alone = max(map(narrowing, np.eye(len(columns))))
    return (columns, best, narrowing(best)) if narrowing(best) > _LEAST_GAIN * max(alone, 1) else None


def _as_sum(names: list[str], weights: Array) -> str:
    """Return a sum whose first weight is one, such as "a - 2 b"."""
    terms = (
        f" {'+' if w > 0 else '-'} {'' if abs(w) == 1 else f'{abs(w):g} '}{name}"
        for name, w in zip(names, weights, strict=True)
    )
    return "".join(terms).removeprefix(" + ")


def _as_product(names: list[str], powers: Array) -> str:
    """Return a product whose first power is one, such as "a / b^2"."""
    factors = (
        f" {'*' if p > 0 else '/'} {name}{'' if abs(p) == 1 else f'^{abs(p):g}'}"
        for name, p in zip(names, powers, strict=True)
    )
    return "".join(factors).removeprefix(" * ")


def separate_modes(posterior: PosteriorSamples) -> Iterator[tuple[str, list[Array]]]:
    """Yield each learned input whose draws fall into separate modes, with the draws of each mode."""
    prior = posterior._likelihood.prior
    scores = dict(zip(prior.free, prior.scores(posterior._draws.u[:, : len(prior.free)]).T, strict=True))
    for name in posterior.learned:
        if not prior.laws[name]._is_discrete and len(cuts := _valleys(scores[name])):
            mode = np.searchsorted(cuts, scores[name])
            yield name, [posterior._inputs[name][mode == k] for k in range(len(cuts) + 1)]


def _valleys(draws: Array) -> Array:
    """Return the rising places at which the draws' density has a deep valley between two modes."""
    counts, edges = np.histogram(draws, _BINS, (np.quantile(draws, 0.002), np.quantile(draws, 0.998)))
    density = scipy.ndimage.gaussian_filter1d(counts.astype(float), 1, mode="constant")
    peaks, found = scipy.signal.find_peaks(np.pad(density, 1), prominence=0)
    peaks = peaks[found["prominences"] >= (1 - _DEEPEST_VALLEY) * density[peaks - 1]] - 1
    cuts = [edges[left + int(density[left:right].argmin()) + 1] for left, right in itertools.pairwise(peaks)]
    kept: list[float] = []
    for place in cuts:
        shares = np.mean((draws > max(kept, default=-np.inf)) & (draws <= place)), np.mean(draws > place)
        if min(shares) >= _LEAST_MODE:
            kept.append(place)
    return np.array(kept)
