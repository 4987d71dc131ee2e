"""Sobol' indices of any function by sampling, from its values where two independent samples A and B are mixed.

A set is a list of input indices, and `laws` are the inputs' probability distributions, which are independent. AB is A
with a set's inputs taken from B, and BA is the reverse. A target is a weighted sum of the variances of the function's
columns, such as their integral over a grid.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.progress import report_done
from bispectral._support.threads import one_blas_thread
from bispectral.analysis._sampling import ROUNDING_VARIANCE, batch_size, inputs_from_probabilities, uniform_stream

# Independent scramblings that the samples are divided between. More give a surer error estimate, but shorter
# sequences, which are less even.
_REPLICATES = 8
# A sample counts as at least this many values, which limits the rows of a batch where the function has few columns.
_MIN_VALUES_PER_SAMPLE = 512


@dataclass(frozen=True)
class VarianceDecomposition:
    """The variance of a function with several columns, divided between sets of inputs.

    An axis of length 2 is first order, then total.

    Attributes
    ----------
    partial : (2, sets, columns)
        The partial variances.
    variance, mean : (columns,)
        The variance and mean of each column.
    replicates : (replicates, 2, sets, targets)
        Independent estimates of the Sobol' indices of each target; NaN for a target that does not vary.
    samples
        The most samples that any set got; zero if nothing was sampled.
    """

    partial: Array
    variance: Array
    mean: Array
    replicates: Array
    samples: int = 0


def mean_and_error(replicates: Array) -> tuple[Array, Array]:
    """Return the mean of independent estimates along axis 0, and the half-width of its 95% interval."""
    count = len(replicates)
    return replicates.mean(axis=0), scipy.stats.t.isf(0.025, count - 1) * replicates.std(axis=0, ddof=1) / count**0.5


class Batch:
    """Rows of the samples A and B, and the function's values there and at their mixtures.

    `centre` is about the function's mean; by default it is that of these rows. Subtracting any constant from a factor
    whose partner has a mean of zero is unbiased, and the mean is least noisy.
    """

    def __init__(self, function: Callable[[Array], Array], A: Array, B: Array, centre: Array | None) -> None:
        self._function, self._A, self._B = function, A, B
        self.at_a, self.at_b = function(A), function(B)
        self.centre = (self.at_a + self.at_b).mean(axis=0) / 2 if centre is None else centre

    def at_ab(self, sets: Sequence[Sequence[int]]) -> Iterator[Array]:
        """Yield for each set the values (rows, columns) at A with those inputs taken from B."""
        return self._at_mixtures(self._A, self._B, sets)

    def at_ba(self, sets: Sequence[Sequence[int]]) -> Iterator[Array]:
        """Yield for each set the values (rows, columns) at B with those inputs taken from A."""
        return self._at_mixtures(self._B, self._A, sets)

    def _at_mixtures(self, base: Array, donor: Array, sets: Sequence[Sequence[int]]) -> Iterator[Array]:
        """Yield the values at `base` with each set taken from the `donor`. If the rows are few, sets share a call."""
        per_call = max(1, _batch_rows(len(self.centre), base.shape[1]) // len(base))
        for start in range(0, len(sets), per_call):
            together = sets[start : start + per_call]
            mixed = np.tile(base, (len(together), 1, 1))
            for rows, inputs in zip(mixed, together, strict=True):
                rows[:, inputs] = donor[:, inputs]
            yield from np.split(self._function(mixed.reshape(-1, base.shape[1])), len(together))


def _batch_rows(n_columns: int, n_inputs: int) -> int:
    """Return the most rows that the function gets in one call."""
    return batch_size(max(n_columns, n_inputs, _MIN_VALUES_PER_SAMPLE))


class Product(NamedTuple):
    """A `factor` times two arrays (rows, columns). It is summed without being formed, which halves the time."""

    factor: float
    left: Array
    right: Array

    def sums(self, starts: Array) -> Array:
        """Return the sums (parts, columns) over the rows `starts[k]:starts[k + 1]`, for each k."""
        parts = map(slice, starts[:-1], starts[1:])
        return self.factor * np.array([np.einsum("ij,ij->j", self.left[rows], self.right[rows]) for rows in parts])


Terms = Iterator[tuple[Product, Product]]


class Estimator(NamedTuple):
    """A way to estimate two partial variances of a set, of which the second is at least the first.

    `terms` yields a `Product` for each of the two and each set, whose mean over the rows is that estimate. A sample
    costs about so many `evaluations` for each set, and by default all get this share of the usual budget.
    """

    terms: Callable[[Batch, Sequence[Sequence[int]]], Terms]
    evaluations: int
    share_of_budget: float


def _first_and_total_terms(batch: Batch, sets: Sequence[Sequence[int]]) -> Terms:
    """Yield Saltelli's terms for each set's first-order variance, and Jansen's for its total."""
    centred = batch.at_b - batch.centre
    for at_ab in batch.at_ab(sets):
        change = at_ab - batch.at_a
        yield Product(1, centred, change), Product(1 / 2, change, change)


def _interaction_terms(batch: Batch, pairs: Sequence[Sequence[int]]) -> Terms:
    """Yield the terms for each pair's second-order variance, and for that of all the interactions that hold the pair.

    The mixed difference in two inputs keeps only what depends on both. It is taken with the other inputs at A, and
    again at B. The two have only the second-order part in common, so their product is as small as the interaction.
    """
    inputs = sorted({j for pair in pairs for j in pair})
    singles = [[j] for j in inputs]
    ab, ba = (dict(zip(inputs, values, strict=True)) for values in (batch.at_ab(singles), batch.at_ba(singles)))
    for (i, j), at_ab, at_ba in zip(pairs, batch.at_ab(pairs), batch.at_ba(pairs), strict=True):
        around_a = at_ab - ab[i] - ab[j] + batch.at_a
        around_b = at_ba - ba[i] - ba[j] + batch.at_b
        yield Product(1 / 4, around_a, around_b), Product(1 / 4, around_a, around_a)


FIRST_AND_TOTAL = Estimator(_first_and_total_terms, evaluations=1, share_of_budget=1)
INTERACTIONS = Estimator(_interaction_terms, evaluations=3, share_of_budget=0.2)


@one_blas_thread()
def pick_freeze(
    function: Callable[[Array], Array],
    laws: Sequence[Law],
    active: Array,
    sets: Sequence[Sequence[int]],
    targets: Array,
    samples: int,
    seed: int,
    estimator: Estimator = FIRST_AND_TOTAL,
    refine: Callable[[VarianceDecomposition, list[int]], list[int]] | None = None,
) -> VarianceDecomposition:
    """Estimate the partial variances of `function`, which maps (runs, inputs) to (runs, columns).

    The function depends on the `active` inputs alone, which are listed with the most important first. `targets`
    (columns, targets) holds each target's weights. The `samples` are several scramblings of a Sobol' sequence, whose
    spread gives the error.

    `refine` takes the estimate so far and the numbers of the sets that were just sampled. Those that it returns get as
    many samples again, until it returns none.
    """
    check_number("samples", samples, at_least=2 * _REPLICATES, whole=True)
    # Stream 0 is that of the plain samples, for moments and densities.
    streams = [uniform_stream(2 * len(active), seed, stream) for stream in range(1, _REPLICATES + 1)]
    batch_rows = _batch_rows(len(targets), len(laws))
    sums = _Sums(len(sets), targets)
    sampled = [k for k, inputs in enumerate(sets) if np.isin(inputs, active).any()]
    count = samples
    while True:
        for start in range(0, count, batch_rows):
            if not refine:  # else the end is not known here
                report_done(start / count)
            replicate = np.sort(np.arange(start, min(start + batch_rows, count)) % _REPLICATES)
            points = np.vstack([streams[k](rows) for k, rows in enumerate(np.bincount(replicate)) if rows])
            # A and B take alternate dimensions, so the leading inputs of both get the sequence's first, most even ones.
            A, B = (inputs_from_probabilities(laws, active, points[:, side::2].copy()) for side in (0, 1))
            batch = Batch(function, A, B, sums.centre)
            sums.add(batch, replicate, sampled, estimator.terms(batch, [sets[k] for k in sampled]))
        decomposition = sums.decomposition()
        sampled = refine(decomposition, sampled) if refine else []
        if not sampled:
            return decomposition
        count = decomposition.samples


class _Sums:
    """The sums over the samples so far. Each set has its own sum for the variance, over the samples that it got."""

    def __init__(self, n_sets: int, targets: Array) -> None:
        n_columns, n_targets = targets.shape
        self.centre: Array | None = None
        self._targets, self._count = targets, 0
        self._values, self._variance = np.zeros((2, n_columns))
        self._partial, self._own_variance = np.zeros((2, n_sets, n_columns)), np.zeros((n_sets, n_columns))
        # The same for the targets, by replicate.
        self._numerators = np.zeros((_REPLICATES, 2, n_sets, n_targets))
        self._denominators = np.zeros((_REPLICATES, 1, n_sets, n_targets))

    def add(self, batch: Batch, replicate: Array, sampled: list[int], terms: Terms) -> None:
        """Add a batch, with the `terms` of the `sampled` sets. `replicate` (rows,) numbers each row's scrambling."""
        starts, difference = np.searchsorted(replicate, np.arange(_REPLICATES + 1)), batch.at_a - batch.at_b
        variance = Product(1 / 2, difference, difference).sums(starts)
        self.centre = batch.centre
        self._count += len(replicate)
        self._values += (batch.at_a - batch.centre).sum(axis=0)
        self._variance += variance.sum(axis=0)
        self._own_variance[sampled] += variance.sum(axis=0)
        self._denominators[:, 0, sampled] += (variance @ self._targets)[:, None]
        for k, both in zip(sampled, terms, strict=True):
            for kind, term in enumerate(both):
                by_replicate = term.sums(starts)
                self._partial[kind, k] += by_replicate.sum(axis=0)
                self._numerators[:, kind, k] += by_replicate @ self._targets

    def decomposition(self) -> VarianceDecomposition:
        """Return the estimate from the samples so far. A set that got none has no share."""
        assert self.centre is not None
        mean, variance = self.centre + self._values / self._count, self._variance / self._count
        partial = self._partial * variance / np.where(self._own_variance > 0, self._own_variance, np.inf)
        # The ratio is linearized about its overall value, so that the mean of the replicates is the ratio of the sums.
        denominator = self._denominators.sum(axis=0)
        denominator[denominator == 0] = np.inf
        indices = self._numerators.sum(axis=0) / denominator
        replicates = indices + _REPLICATES * (self._numerators - indices * self._denominators) / denominator
        varies = variance @ self._targets > ROUNDING_VARIANCE * (mean**2 @ self._targets)
        return VarianceDecomposition(partial, variance, mean, np.where(varies, replicates, np.nan), self._count)
