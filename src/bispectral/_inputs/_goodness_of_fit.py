"""Testing the values of an input against a law: are they possible under it, likely under it, and do they cover it?

A law is a probability distribution. A discrete law's levels are its possible values, and its `_atoms` are two arrays:
the sorted levels, and their probabilities.
"""

import numpy as np
import scipy

from bispectral._inputs._laws import Law
from bispectral._support.arrays import Array

# The chance of a false alarm from one kind of test on a whole table. It is divided between the inputs or their pairs
# (Bonferroni), so that a hundred inputs raise no more alarms than one.
SIGNIFICANCE = 1e-3
# The relative change that a value may suffer in a file, as from single precision or from seven printed digits.
_FILE_ROUNDING = 1e-6
# A smaller share of a law outside the runs' range is not worth a warning, however many runs there are.
_MIN_UNCOVERED_SHARE = 0.1


def nearest_level(law: Law, values: Array) -> Array:
    """Return, for each value, the index of the nearest of a discrete law's sorted levels."""
    levels = law._atoms[0]
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, values)


def is_level_of(law: Law, values: Array) -> Array:
    """Return a mask of the values that a discrete law can give. A listed level also matches after rounding."""
    if law.name not in ("discrete", "categorical"):
        return law.distribution.pmf(values) > 0
    levels = law._atoms[0]
    nearest = levels[nearest_level(law, values)]
    return np.isclose(nearest, values, rtol=_FILE_ROUNDING, atol=_FILE_ROUNDING * np.ptp(levels))


def _leaves_support(column: Array, law: Law) -> bool:
    """True if the law cannot give some value of the column, even allowing for rounding."""
    if law._is_discrete:
        return not is_level_of(law, column).all()
    slack = _FILE_ROUNDING * np.ptp(column)
    return bool(column.min() < law.support[0] - slack or column.max() > law.support[1] + slack)


def contradicts(column: Array, law: Law, significance: float) -> bool:
    """True if a value lies outside the law's support, or if the Kolmogorov-Smirnov test rejects the law."""
    if _leaves_support(column, law):
        return True
    runs = len(column)
    if law._is_discrete:
        values, probabilities = law._atoms
        empirical_cdf = np.searchsorted(np.sort(column), values, side="right") / runs
        statistic = np.abs(empirical_cdf - np.cumsum(probabilities)).max()
    else:
        cdf = np.sort(law.distribution.cdf(column))
        # The greatest distance to the empirical CDF: to the middle of each of its steps, plus half a step.
        statistic = np.abs(cdf - (np.arange(runs) + 0.5) / runs).max() + 0.5 / runs
    return bool(scipy.special.kolmogorov(statistic * np.sqrt(runs)) < significance)


def contradicted(X: Array, laws: tuple[Law, ...], drawn: bool = True) -> list[int]:
    """Return the columns of `X` (runs, inputs) that vary and that contradict their law.

    Values that were not `drawn` at random, such as the levels of a factorial design, need only lie in the support.
    """
    columns = []
    for j, (column, law) in enumerate(zip(X.T, laws, strict=True)):
        if np.ptp(column) > 0:
            is_rejected = contradicts(column, law, SIGNIFICANCE / len(laws)) if drawn else _leaves_support(column, law)
            if is_rejected:
                columns.append(j)
    return columns


def uncovered_shares(low: Array, high: Array, laws: tuple[Law, ...], draws: int) -> dict[int, float]:
    """Return, by input, the share of its law that lies outside the runs' range from `low` to `high`.

    Only those varying inputs are listed whose share is more than `draws` random draws would leave by chance, and more
    than `_MIN_UNCOVERED_SHARE`. The share outside the range of n draws follows the law Beta(2, n - 1).
    """
    by_chance = scipy.special.betaincinv(2, max(draws - 1, 1), 1 - SIGNIFICANCE / len(laws))
    limit = max(_MIN_UNCOVERED_SHARE, by_chance)
    shares = {}
    for j, law in enumerate(laws):
        start = np.nextafter(low[j], -np.inf) if law._is_discrete else low[j]  # the least value is itself covered
        share = float(1 - np.diff(law.distribution.cdf([start, high[j]]))[0])
        if share > limit and low[j] < high[j]:
            shares[j] = share
    return shares
