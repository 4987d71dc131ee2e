"""Reasons to doubt a calibration, each with its remedy."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.text import listing
from bispectral.calibration._likelihood import Group, Likelihood
from bispectral.calibration._observations import Experiment, table_for
from bispectral.calibration._prior import Prior
from bispectral.surrogate import (
    domain_of,
    evidence_of,
)

_EDGE = 0.03  # of an input's training range


def of_the_surrogates(experiments: Sequence[Experiment]) -> Iterator[str]:
    """No evidence of their errors, or a fixed input that they were not fitted at."""
    for one in experiments:
        domain = domain_of(one.model)
        if not evidence_of(one.model).held_out:
            yield (
                f"The surrogate of {one.title} has no held-out runs, so its own error is left out and the posterior is "
                "too narrow. Fit it again, with validation_folds of 2 or more."
            )
        X = table_for(one.model, dict(zip(domain.names, domain.low, strict=True)) | one.fixed)
        if outside := domain.outside(X, one.model.screening_.kept):
            yield f"A fixed input is outside the training range, where no error is known: {listing(outside, 3)}."


def of_the_distance(experiments: Sequence[Experiment], usual: Sequence[Array]) -> Iterator[str]:
    """Measurements far from all the `usual` predictions, which are those under the prior."""
    for quantity, first in {one.quantity: one for one in experiments}.items():
        own = [(one, draws) for one, draws in zip(experiments, usual, strict=True) if one.quantity == quantity]
        values, draws = np.concatenate([one.values for one, _ in own]), np.hstack([draws for _, draws in own])
        noise = np.concatenate([0 * one.values if one.noise is None else one.noise for one, _ in own])
        values, draws, noise = (part / np.concatenate([one.units for one, _ in own]) for part in (values, draws, noise))
        given = first.source.discrepancy * (first.source.discrepancy is not True)
        spread, nearest = np.sqrt(draws.var(axis=0).mean()), np.sqrt(((draws - values) ** 2).mean(axis=1).min())
        # Noise cannot explain a gap that all the values share, and without a figure for it their own scatter counts.
        scatter = np.sqrt(np.mean(noise**2)) if first.noise is not None else _scatter(values - draws.mean(axis=0))
        sizes = np.sqrt((draws**2).mean(axis=1))
        ratio = np.sqrt(np.mean(values**2)) / max(np.median(sizes), 1e-300)
        is_tiny = np.sqrt(np.mean(values**2) + np.mean(noise**2)) < sizes.min() / 10
        if nearest > 1.5 * spread + 2 * (scatter * (not ratio > 30) + given) or is_tiny:
            power = math.log10(max(ratio, 1e-300))
            hint = f" They are {ratio:.2g} times as large; try factor={10.0 ** -round(power):g}." * (
                0.7 < abs(power) < 99
            )
            yield (
                f"No run comes near the observations of {first.title}: the nearest misses them by {nearest:.3g}, where "
                f"the runs spread by {spread:.3g}. Check their unit and their column, or widen the inputs' laws.{hint}"
            )


def _scatter(gaps: Array) -> float:
    return float(np.median(np.abs(np.diff(gaps))) / 0.954) if len(gaps) > 8 else 0.0


def of_the_fit(likelihood: Likelihood, u: Array) -> Iterator[str]:
    """Residuals that are larger than the noise and the surrogate's misses allow, or that follow a pattern."""
    distances, inputs = likelihood.terms(u[:: len(u) // 200 + 1])[:, 0], likelihood.inputs(u[:: len(u) // 200 + 1])
    for quantities in dict.fromkeys(tuple(one.quantity for one in group.experiments) for group in likelihood.groups):
        own = [
            k for k, group in enumerate(likelihood.groups) if tuple(e.quantity for e in group.experiments) == quantities
        ]
        groups = [likelihood.groups[k] for k in own]
        distance, count = np.median(distances[own].sum(axis=0)), sum(len(group.units) for group in groups)
        names = listing(one.title for one in groups[0].experiments)
        strained = groups[0].misses.column is not None and np.median(u[:, groups[0].misses.column]) > 3
        if (distance > scipy.stats.chi2.isf(0.001, count) and distance > 1.5 * count) or strained:
            given = "Check the noise, leave it to be inferred, or set" if groups[0].noise.column is None else "Set"
            yield (
                f"No inputs match the observations of {names} within their noise and the surrogate's usual error, so "
                f"the posterior is too narrow and may be off. {given} discrepancy=true."
            )
        elif _follow_a_pattern([group.whitened(group.residuals(inputs), u) for group in groups], groups):
            yield (
                f"The misses at the observations of {names} follow a pattern, which independent noise would not, so "
                "the "
                "posterior is too narrow and may be off. Set discrepancy=true, or shorten discrepancy_length."
            )


def _follow_a_pattern(residuals: list[Array], groups: Sequence[Group]) -> bool:
    """By the correlation of neighbours along a line."""
    neighbours, squares, count = 0.0, 0.0, 0
    for whitened, group in zip(residuals, groups, strict=True):
        ends = np.cumsum([len(one.values) for one in group.experiments])[:-1]
        for one, own in zip(group.experiments, np.split(whitened.mean(axis=0), ends), strict=True):
            if one.places.ndim == 1 and len(own) > 3:
                own = own[np.argsort(one.places, kind="stable")]
                neighbours, squares, count = neighbours + own[1:] @ own[:-1], squares + own @ own, count + len(own)
    return count >= 12 and neighbours / max(squares, count) > max(3.5 / np.sqrt(count), 0.3)


def of_the_edges(
    experiments: Sequence[Experiment], prior: Prior, after: dict[str, Array], before: dict[str, Array]
) -> list[str]:
    """Inputs whose posterior piles up at an end of the training range, or beyond it, as their prior does not."""
    found = {}
    for domain in (domain_of(one.model) for one in experiments):
        for name, low, high in zip(domain.names, domain.low, domain.high, strict=True):
            if name not in prior.free or prior.laws[name]._is_discrete or low == high:
                continue
            for sign, end, side in ((1, low, "lower"), (-1, high, "upper")):
                # A range that spans decades has much of its law close to an end.
                mark = min(sign * end + _EDGE * (high - low), max(np.quantile(sign * before[name], _EDGE), sign * end))
                share, usual = (np.mean(sign * draws[name] <= mark) for draws in (after, before))
                if share > max(0.3, 3 * usual):
                    found[name] = f"{name} ({share:.0%} at its {side} end, {end:.4g})"
    return [
        f"The posterior piles up at the edge of the training range: {listing(found.values(), 4)}. The truth may lie "
        "beyond it, or the simulator cannot match the data. Widen the laws, and add runs there."
    ] * bool(found)


def of_the_range(experiments: Sequence[Experiment], prior: Prior, after: dict[str, Array]) -> Iterator[str]:
    """A fifth of the posterior or more where a surrogate extrapolates, as it may under a prior wider than its runs."""
    for one in {one.quantity: one for one in experiments}.values():
        domain = domain_of(one.model)
        X = np.quantile(table_for(one.model, after), [0.2, 0.8], axis=0, method="nearest")
        X = np.where(np.isin(domain.names, prior.free), X, domain.low)
        if outside := domain.outside(X, one.model.screening_.kept):
            yield (
                f"The posterior lies past the edge of the training range of {one.title}, where no error is known: "
                f"{listing(outside, 3)}. It may be far off. Add runs there, as `bispectral suggest --posterior` gives."
            )
