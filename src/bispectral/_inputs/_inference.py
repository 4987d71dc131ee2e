"""What a table of inputs says about their laws: which fit, and which are contradicted."""

import numpy as np
import scipy

from bispectral._inputs._laws import Law
from bispectral._support.arrays import Array

# Each test is run at this level for the whole table, so that a hundred inputs raise no false alarm.
LEVEL = 1e-3


def infer_laws(X: Array) -> tuple[Law, ...]:
    """For each column the likeliest of normal, uniform and their logarithmic kin, or else its empirical law."""
    runs, inputs = X.shape
    standard = Law("norm")
    # Short columns are easily misjudged one at a time, and the coefficients of a field are all of one law.
    pooled = inputs >= 5 and scipy.stats.kstest(X.ravel()[:100_000], "norm").pvalue > LEVEL
    if pooled:
        varying = X[:, np.ptp(X, axis=0) > 0]
        as_uniform = -runs * np.log(np.ptp(varying, axis=0) * (runs + 1) / (runs - 1)).sum()
        pooled = sum(map(_bonus_likelihood, varying.T)) > as_uniform
    level = LEVEL / inputs
    laws = []
    for column, normal_fits in zip(X.T, _fits_standard_normal(X, level), strict=True):
        if np.ptp(column) == 0:
            laws.append(Law("norm", loc=column[0], scale=abs(column[0]) or 1.0))
        elif pooled and normal_fits:
            laws.append(standard)
        else:
            likelihoods = _candidates(column) | ({standard: _bonus_likelihood(column)} if normal_fits else {})
            best = max(likelihoods, key=lambda law: likelihoods[law])
            if contradicts(column, best, level):
                quantiles = np.unique(np.quantile(column, np.linspace(0, 1, min(runs // 4, 64) + 2)))
                best = Law("empirical", quantiles=quantiles)
            laws.append(best)
    return tuple(laws)


def _fits_standard_normal(X: Array, level: float) -> Array:
    runs, chi2 = len(X), scipy.stats.chi2
    squares = (np.clip(X, -1e9, 1e9) ** 2).sum(axis=0)
    centred = np.abs(X.mean(axis=0)) * np.sqrt(runs) < scipy.stats.norm.isf(level / 2)
    return centred & (squares > chi2.ppf(level / 2, runs)) & (squares < chi2.isf(level / 2, runs))


def _bonus_likelihood(column: Array) -> float:
    """The standard normal's log-likelihood, with what Schwarz's criterion grants it for two parameters fewer."""
    return float(-0.5 * (column**2 + np.log(2 * np.pi)).sum() + np.log(len(column)))


def _candidates(column: Array) -> dict[Law, float]:
    runs, found = len(column), {}
    # The logarithmic laws must be clearly likelier: over a narrow range they are the same as the plain ones.
    views = [(column, 0.0)] + ([(np.log(column), -np.log(column).sum() - 4)] if column.min() > 0 else [])
    for logarithmic, (values, offset) in enumerate(views):
        mean, spread, margin = values.mean(), values.std(ddof=1), np.ptp(values) / (runs - 1)
        low, high = values.min() - margin, values.max() + margin
        if not (spread > 0 and low < high):
            continue
        normal = Law("lognorm", s=spread, scale=np.exp(mean)) if logarithmic else Law("norm", loc=mean, scale=spread)
        flat = Law("loguniform", a=np.exp(low), b=np.exp(high)) if logarithmic else Law("uniform", low=low, high=high)
        found[normal] = offset - runs * (np.log(spread) + 0.5 * np.log(2 * np.pi * np.e))
        found[flat] = offset - runs * np.log(high - low)
    return found


def contradicts(column: Array, law: Law, level: float) -> bool:
    """Whether a value lies outside the law's support, or the Kolmogorov-Smirnov test rejects it."""
    if _leaves(column, law):
        return True
    if law._is_discrete:
        values, chances = law._atoms
        seen = np.searchsorted(np.sort(column), values, side="right") / len(column)
        return bool(scipy.special.kolmogorov(np.abs(seen - np.cumsum(chances)).max() * np.sqrt(len(column))) < level)
    probabilities = np.sort(law.distribution.cdf(column))
    gap = np.abs(probabilities - (np.arange(len(column)) + 0.5) / len(column)).max() + 0.5 / len(column)
    return bool(scipy.special.kolmogorov(gap * np.sqrt(len(column))) < level)


def takes(law: Law, values: Array) -> Array:
    """Whether each value is one that a discrete law gives, up to the rounding of a file."""
    if law.name not in ("discrete", "categorical"):
        return law.distribution.pmf(values) > 0
    return np.isclose(law._atoms[0][nearest_level(law, values)], values, rtol=1e-6, atol=1e-6 * np.ptp(law._atoms[0]))


def nearest_level(law: Law, values: Array) -> Array:
    """The number of each value among those of a discrete law."""
    levels = law._atoms[0]
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, values)


def law_of_few_values(column: Array, words: tuple[str, ...] = ()) -> Law:
    """The levels that a column takes: equally likely unless their counts rule that out. With `words`, a category."""
    values, counts = np.unique(column, return_counts=True)
    if words:
        counts = np.maximum(np.bincount(column.astype(int), minlength=len(words)), 0.5)
    even = scipy.stats.chisquare(counts).pvalue > 0.01
    chances = {} if even else {"probabilities": counts / counts.sum()}
    return Law("categorical", levels=words, **chances) if words else Law("discrete", values=values, **chances)


def _leaves(column: Array, law: Law) -> bool:
    if law._is_discrete:
        return not takes(law, column).all()
    slack = 1e-6 * np.ptp(column)
    return bool(column.min() < law.support[0] - slack or column.max() > law.support[1] + slack)


def contradicted(X: Array, laws: tuple[Law, ...], drawn: bool = True) -> list[int]:
    """The varying columns that contradict their law. Levels that were chosen, not `drawn`, need only lie within it."""
    return [
        j
        for j, (column, law) in enumerate(zip(X.T, laws, strict=True))
        if np.ptp(column) > 0 and (contradicts(column, law, LEVEL / len(laws)) if drawn else _leaves(column, law))
    ]


def uncovered(low: Array, high: Array, laws: tuple[Law, ...], draws: int) -> dict[int, float]:
    """The share of each law that lies outside the range of the runs, where that is more than `draws` draws leave."""
    usual = max(0.1, scipy.special.betaincinv(2, max(draws - 1, 1), 1 - LEVEL / len(laws)))
    below = [np.nextafter(end, -np.inf) if law._is_discrete else end for end, law in zip(low, laws, strict=True)]
    shares = {j: float(1 - np.diff(law.distribution.cdf([below[j], high[j]]))[0]) for j, law in enumerate(laws)}
    return {j: share for j, share in shares.items() if share > usual and low[j] < high[j]}


def laws_of_levels(X: Array) -> tuple[Law, ...]:
    """For columns of chosen levels: the law that spreads evenly between each level and the next."""
    laws: list[Law] = []
    for levels in map(np.unique, X.T):
        if len(levels) == 1:
            laws += infer_laws(np.tile(levels, (2, 1)))
        elif np.allclose(np.diff(levels), np.ptp(levels) / (len(levels) - 1), rtol=1e-3, atol=0):
            laws.append(Law("uniform", low=levels[0], high=levels[-1]))
        else:
            laws.append(Law("empirical", quantiles=np.quantile(levels, np.linspace(0, 1, min(len(levels), 65)))))
    return tuple(laws)
