"""Inferring the law of an input from its values in the runs, where the user has declared none.

A law is a probability distribution, and `Law("norm")` is the standard normal. An empirical law follows the column's own
quantiles. A law's "score" here is its log-likelihood, adjusted so that laws of different kinds can be compared.
"""

import numpy as np
import scipy

from bispectral._inputs._goodness_of_fit import SIGNIFICANCE, contradicts
from bispectral._inputs._laws import Law
from bispectral._support.arrays import Array

# This many inputs or more may be a random field's coefficients, so they are first tested together as standard normal.
_MIN_POOLED_INPUTS = 5
# That test sorts its values, so it takes only the first ones.
_MAX_POOLED_VALUES = 100_000
# Taken off the log-likelihood of a logarithmic law. Over a narrow range it is the same as the plain law, and would
# otherwise win by chance half of the time.
_LOGARITHM_PENALTY = 4
# An unbounded law is cut at a natural bound if it has more than this beyond it. A plain law is quicker to work with.
_NEGLIGIBLE_TAIL = 1e-5
# An empirical law is uniform between its quantiles. More pieces follow the runs more closely, and their noise too.
_MAX_INNER_QUANTILES = 64
_RUNS_PER_QUANTILE = 4
_MAX_QUANTILES_OF_LEVELS = 65  # for levels set by hand: 64 pieces
# Levels count as equally likely unless a chi-squared test rejects that at this significance.
_EQUAL_LEVELS_SIGNIFICANCE = 0.01
# Steps between levels that agree to this relative tolerance are equal ones that a file has rounded.
_EQUAL_STEPS_TOLERANCE = 1e-3


def infer_laws(X: Array) -> tuple[Law, ...]:
    """Return a continuous law for each column of the random draws `X` (runs, inputs).

    It is the likeliest of the standard normal, normal, uniform, log-normal and log-uniform laws, or the empirical law
    if the column contradicts that. A constant column gets a normal law about its value, as a stand-in. If the
    table as a whole passes for standard normal, each column with a fitting mean and variance gets that law directly.
    """
    all_standard_normal = _is_standard_normal_table(X)
    significance = SIGNIFICANCE / X.shape[1]
    standard_normal = Law("norm")
    laws = []
    for column, may_be_standard in zip(X.T, _has_standard_moments(X, significance), strict=True):
        if np.ptp(column) == 0:
            laws.append(Law("norm", loc=column[0], scale=abs(column[0]) or 1.0))
        elif all_standard_normal and may_be_standard:
            laws.append(standard_normal)
        else:
            laws.append(_likeliest_law(column, may_be_standard, significance))
    return tuple(laws)


def _is_standard_normal_table(X: Array) -> bool:
    """True if the pooled values of a wide table pass for standard normal, and uniform laws would fit them worse.

    Short columns are easily misjudged one at a time, and the coefficients of a random field all have the same law.
    """
    runs, inputs = X.shape
    if inputs < _MIN_POOLED_INPUTS:
        return False
    if not scipy.stats.kstest(X.ravel()[:_MAX_POOLED_VALUES], "norm").pvalue > SIGNIFICANCE:
        return False
    varying = X[:, np.ptp(X, axis=0) > 0]
    # (runs + 1) / (runs - 1) widens each sample's range to an unbiased estimate of the uniform law's.
    uniform_log_likelihood = -runs * np.log(np.ptp(varying, axis=0) * (runs + 1) / (runs - 1)).sum()
    return sum(map(_standard_normal_score, varying.T)) > uniform_log_likelihood


def _has_standard_moments(X: Array, significance: float) -> Array:
    """Return a mask of the columns whose mean (by a z-test) and squares (by chi-squared) suit the standard normal."""
    runs = len(X)
    chi2 = scipy.stats.chi2
    squares = (np.clip(X, -1e9, 1e9) ** 2).sum(axis=0)  # clipped against overflow
    centred = np.abs(X.mean(axis=0)) * np.sqrt(runs) < scipy.stats.norm.isf(significance / 2)
    return centred & (squares > chi2.ppf(significance / 2, runs)) & (squares < chi2.isf(significance / 2, runs))


def _standard_normal_score(column: Array) -> float:
    """Return the standard normal's log-likelihood, plus what Schwarz's criterion grants for two parameters fewer."""
    return float(-0.5 * (column**2 + np.log(2 * np.pi)).sum() + np.log(len(column)))


def _likeliest_law(column: Array, may_be_standard: bool, significance: float) -> Law:
    """Return the parametric law that scores best on a varying column, or the empirical law if a test rejects that."""
    scores = _fitted_laws(column)
    if may_be_standard:
        scores[Law("norm")] = _standard_normal_score(column)
    best = max(scores, key=lambda law: scores[law])
    if not contradicts(column, best, significance):
        return _within_natural_bounds(best, column)
    inner = min(len(column) // _RUNS_PER_QUANTILE, _MAX_INNER_QUANTILES)
    return Law("empirical", quantiles=np.unique(np.quantile(column, np.linspace(0, 1, inner + 2))))  # and 2 ends


def _within_natural_bounds(law: Law, column: Array) -> Law:
    """Return the law cut at 0 if the column keeps its sign, and also at 1 if it lies between the two, as shares do."""
    least, greatest = column.min(), column.max()
    low = 0 if least >= 0 else -np.inf
    high = 0 if greatest <= 0 else 1 if least >= 0 and greatest <= 1 else np.inf
    if (low, high) == (-np.inf, np.inf):
        return law
    ends = law.distribution.cdf([low, high])
    if ends[0] + 1 - ends[1] <= _NEGLIGIBLE_TAIL * np.isinf(law.support).any():
        return law
    given = dict(law.parameters)
    if law.name in ("uniform", "loguniform"):
        return Law(law.name, low=max(low, law.support[0]), high=min(high, law.support[1]))
    if law.name == "norm":
        # Cutting a tail moves the mean and narrows the spread, so the normal law behind it is fitted anew.
        def cut(parameters: Array) -> dict[str, float]:
            """Return the parameters of the cut law, from its mode and the logarithm of its width, both in spreads."""
            loc, scale = given["loc"] + given["scale"] * parameters[0], given["scale"] * np.exp(parameters[1])
            a, b = np.clip([(low - loc) / scale, (high - loc) / scale], -30, 30)
            return {"a": a, "b": b, "loc": loc, "scale": scale}

        def misfit(parameters: Array) -> float:
            """Return the negative log likelihood of the column, per run."""
            a, b, loc, scale = cut(parameters).values()
            mass = scipy.special.ndtr(b) - scipy.special.ndtr(a)
            return np.mean((column - loc) ** 2) / scale**2 / 2 + parameters[1] + np.log(mass)

        return Law("truncnorm", **cut(scipy.optimize.minimize(misfit, [0, 0], bounds=[(-3, 3), (-1, 1)]).x))
    return law._cut(low, high)


def _fitted_laws(column: Array) -> dict[Law, float]:
    """Return the normal and uniform laws fitted to a column, each with its log-likelihood.

    A positive column also gets the log-normal and log-uniform laws, whose log-likelihoods are penalised.
    """
    runs = len(column)
    log_likelihoods = {}
    scales = [(False, column, 0.0)]
    if column.min() > 0:
        log_jacobian = -np.log(column).sum()
        scales.append((True, np.log(column), log_jacobian - _LOGARITHM_PENALTY))
    for is_logarithmic, values, offset in scales:
        mean = values.mean()
        std = values.std(ddof=1)
        mean_gap = np.ptp(values) / (runs - 1)  # a uniform law's ends lie this far beyond the extremes, on average
        low, high = values.min() - mean_gap, values.max() + mean_gap
        if not (std > 0 and low < high):  # the logarithms of nearly equal values may round to one number
            continue
        if is_logarithmic:
            normal = Law("lognorm", s=std, scale=np.exp(mean))
            uniform = Law("loguniform", a=np.exp(low), b=np.exp(high))
        else:
            normal = Law("norm", loc=mean, scale=std)
            uniform = Law("uniform", low=low, high=high)
        log_likelihoods[normal] = offset - runs * (np.log(std) + 0.5 * np.log(2 * np.pi * np.e))
        log_likelihoods[uniform] = offset - runs * np.log(high - low)
    return log_likelihoods


def law_of_few_values(column: Array, values: Array, words: tuple[str, ...] = ()) -> Law:
    """Return the discrete law on the sorted `values`: equally likely, unless their counts in `column` rule that out.

    With `words`, the values are indices into them and the law is categorical. A value that the column lacks counts as
    half a run, since a level's probability must be positive.
    """
    counts = np.maximum(np.bincount(np.searchsorted(values, column), minlength=len(values)), 0.5)
    equally_likely = scipy.stats.chisquare(counts).pvalue > _EQUAL_LEVELS_SIGNIFICANCE
    options = {} if equally_likely else {"probabilities": counts / counts.sum()}
    return Law("categorical", levels=words, **options) if words else Law("discrete", values=values, **options)


def laws_of_design_levels(X: Array) -> tuple[Law, ...]:
    """Return a continuous law for each column of levels that were set by hand, as in a factorial design.

    The law gives equal probability to each gap between neighbouring levels, and is uniform within the gap.
    """
    laws: list[Law] = []
    for levels in map(np.unique, X.T):
        if len(levels) == 1:
            laws += infer_laws(np.tile(levels, (2, 1)))  # the stand-in for a constant
        elif np.allclose(np.diff(levels), np.ptp(levels) / (len(levels) - 1), rtol=_EQUAL_STEPS_TOLERANCE, atol=0):
            laws.append(Law("uniform", low=levels[0], high=levels[-1]))
        else:
            probabilities = np.linspace(0, 1, min(len(levels), _MAX_QUANTILES_OF_LEVELS))
            laws.append(Law("empirical", quantiles=np.quantile(levels, probabilities)))
    return tuple(laws)
