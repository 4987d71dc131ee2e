"""Mean, covariance and correlation of a surrogate's curves, or between two surrogates (section 5.3 of the paper).

They follow from the coefficients of a chaos expansion where there is a closed form, and are sampled otherwise.

A curve is built from Karhunen-Loeve modes (`shapes`) and its scores, the coefficients on them. The `ReducedModel` is
the fitted map from inputs to curves, and laws are the inputs' probability distributions. Held-out runs were predicted
in cross-validation by a fit that had not seen them. A grid point is undetermined if those predictions explain under
half of its variance.
"""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral.analysis._index_intervals import clustered_standard_error, student_quantile, tail_allowance
from bispectral.analysis._sampling import checked_reduced_model, closed_form_chaos, determined_points, input_batches
from bispectral.analysis._scalar_surrogates import active_inputs
from bispectral.surrogate import (
    BispectralSurrogate,
    HeldOut,
    ReducedModel,
    Term,
    domain_of,
    evidence_of,
    reduced_model_of,
)

# Widens every interval by this share of its value, so that rounding cannot put an exact moment outside it.
_ROUNDING = 1e-12
# The samples behind moments and covariances, unless the caller gives a number.
MOMENT_SAMPLES = 20_000


@dataclass(frozen=True)
class Moments:
    """`mean` and `std` along the grid. `samples` is zero if they are exact, from the coefficients.

    The intervals (points, 2) hold the simulator's values at 95%, each at its point. They are NaN without held-out runs,
    and unbounded where the runs are no sample of the laws.
    """

    mean: Array
    std: Array
    samples: int
    _: KW_ONLY
    mean_interval: Array = None  # type: ignore[assignment]
    std_interval: Array = None  # type: ignore[assignment]


def moments(model: BispectralSurrogate, *, samples: int = MOMENT_SAMPLES, seed: int = 0) -> Moments:
    """Return the mean and standard deviation along the grid, under the inputs' laws.

    Where the surrogate explains under half of the variance (`q2_along_`), they are those of the runs themselves,
    provided that the runs are a sample of the laws. A run that has ended counts with its last value.
    See `Moments` for the intervals.
    """
    return _with_evidence(model, surrogate_moments(model, samples, seed))


def _with_evidence(model: BispectralSurrogate, estimate: Moments) -> Moments:
    """Return what `moments` does, given those of the surrogate itself."""
    evidence = evidence_of(model)
    shape = (len(estimate.mean), 2)
    if not evidence.held_out:
        return replace(estimate, mean_interval=np.full(shape, np.nan), std_interval=np.full(shape, np.nan))
    if not evidence.follows_the_laws:
        unbounded, positive = np.full(shape, [-np.inf, np.inf]), np.full(shape, [0, np.inf])
        return replace(estimate, mean_interval=unbounded, std_interval=positive)
    return _with_intervals(estimate, evidence.held_out, evidence.undetermined, evidence.law_error)


def _with_intervals(estimate: Moments, held_out: HeldOut, undetermined: Array, law_error: float) -> Moments:
    """Return the surrogate's moments with 95% intervals, and with the runs' own moments at `undetermined` points.

    The held-out runs measure what the surrogate's mean and variance lack. At an undetermined point the surrogate is
    set aside: it counts as predicting no deviation from the mean, so the runs measure the whole variance. `law_error`
    is zero unless laws were inferred from the runs.
    """
    mean = np.where(undetermined, held_out.Y.mean(axis=0), estimate.mean)
    std = np.where(undetermined, held_out.Y.std(axis=0, ddof=1), estimate.std)
    true = held_out.Y - mean
    predicted = np.where(undetermined, 0, held_out.predicted - mean)

    # The variance that inferred laws and sampling add to a mean, over the variance of what is averaged.
    relative_variance = law_error
    if estimate.samples:
        relative_variance += 1 / estimate.samples
    std_of_squares = np.maximum((true**2).std(axis=0), 2**0.5 * std**2)  # at least that of a normal law
    mean_error = std * np.sqrt(relative_variance)
    variance_error = std_of_squares * np.sqrt(relative_variance)

    predicted_variance = np.where(undetermined, 0, std**2)
    mean_limits = _corrected_limits(mean, mean, true - predicted, mean_error, held_out.groups)
    variance_limits = _corrected_limits(
        std**2, predicted_variance, true**2 - predicted**2, variance_error, held_out.groups
    )
    std_limits = np.sqrt(np.maximum(variance_limits, 0))
    return Moments(mean, std, estimate.samples, mean_interval=mean_limits, std_interval=std_limits)


def _corrected_limits(reported: Array, predicted: Array, corrections: Array, error: Array, groups: Array) -> Array:
    """Return 95% limits (points, 2) of a moment that is `predicted` plus the mean of `corrections` (runs, points).

    `error` is a further standard error, and `groups` numbers each run's group of related runs. The corrections come
    from the folds' surrogates, which differ from the final one by about as much. So the interval covers both the
    corrected and the `reported` value, with the margin on either side.
    """
    corrected = predicted + corrections.mean(axis=0)
    standard_error = np.hypot(clustered_standard_error(corrections, groups), error)
    # The tail allowance is doubled: room for two more runs as extreme as the worst.
    margin = student_quantile(groups) * standard_error + 2 * tail_allowance(corrections) + _ROUNDING * np.abs(reported)
    return np.column_stack([np.minimum(corrected, reported) - margin, np.maximum(corrected, reported) + margin])


def surrogate_moments(model: BispectralSurrogate, samples: int = MOMENT_SAMPLES, seed: int = 0) -> Moments:
    """Return the moments of the surrogate itself, with no intervals and no help from the runs."""
    reduced_model = checked_reduced_model(model)
    if chaos := closed_form_chaos(model):
        constant, others = chaos.coefficients[:1], chaos.coefficients[1:]
        shapes = reduced_model.expansion.shapes
        variance = np.einsum("ip,ip->p", shapes, others.T @ others @ shapes)
        return Moments(reduced_model.curves(constant)[0], np.sqrt(np.maximum(variance, 0)), samples=0)
    sums = _RunningSums(reduced_model)
    # No observables, so only the curves' inputs.
    for X in input_batches(model, active_inputs(model, []), samples, len(model.grid_), seed):
        sums.add(reduced_model.predict(X))
    return sums.moments()


class _RunningSums:
    """Sums of a model's predicted curves and of their squares, a batch at a time.

    What is summed is each curve's offset from the curve of zero scores, so that the variance suffers no cancellation.
    """

    def __init__(self, reduced_model: ReducedModel) -> None:
        self._origin = reduced_model.curves(np.zeros((1, len(reduced_model.expansion.functions))))[0]
        self.count = 0
        self.offsets = np.zeros(len(self._origin))
        self._squares = np.zeros(len(self._origin))

    def add(self, curves: Array) -> Array:
        """Add predicted curves, and return their offsets (runs, points)."""
        offsets = curves - self._origin
        self.count += len(curves)
        self.offsets += offsets.sum(axis=0)
        self._squares += np.einsum("ij,ij->j", offsets, offsets)
        return offsets

    def moments(self) -> Moments:
        """Return the sample mean and standard deviation of the curves added so far."""
        variance = (self._squares - self.offsets**2 / self.count) / (self.count - 1)
        return Moments(self._origin + self.offsets / self.count, np.sqrt(np.maximum(variance, 0)), self.count)


def covariance(
    model: BispectralSurrogate,
    other: BispectralSurrogate | None = None,
    *,
    stride: int = 1,
    samples: int = MOMENT_SAMPLES,
    seed: int = 0,
) -> Array:
    """Return the covariance (points, other's points) of the output with itself, or with another surrogate's output.

    The two must have the same inputs, and may keep different ones, degrees and grids. A `stride` of k takes every
    k-th grid point.
    """
    return _covariance_and_stds(model, other or model, stride, samples, seed)[0]


def correlation(
    model: BispectralSurrogate,
    other: BispectralSurrogate | None = None,
    *,
    stride: int = 1,
    samples: int = MOMENT_SAMPLES,
    seed: int = 0,
) -> Array:
    """Return `covariance` over the standard deviations; NaN where either curve has no variance or is undetermined."""
    matrix, row_std, column_std = _covariance_and_stds(model, other or model, stride, samples, seed)
    return np.clip(matrix / np.outer(row_std, column_std), -1, 1)


def _covariance_and_stds(
    first: BispectralSurrogate, second: BispectralSurrogate, stride: int, samples: int, seed: int
) -> tuple[Array, Array, Array]:
    """Return the cross-covariance, and each surrogate's standard deviation with NaN at undetermined points."""
    check_number("stride", stride, at_least=1, whole=True)
    _check_same_joint_law(first, second)
    checked_reduced_model(first)
    checked_reduced_model(second)
    if closed_form_chaos(first) and closed_form_chaos(second):
        matrix = _exact_covariance(first, second, stride)
        first_moments, second_moments = surrogate_moments(first), surrogate_moments(second)
    else:
        matrix, first_moments, second_moments = _sampled_covariance(first, second, stride, samples, seed)
    return matrix, _determined_std(first, first_moments)[::stride], _determined_std(second, second_moments)[::stride]


def _check_same_joint_law(first: BispectralSurrogate, second: BispectralSurrogate) -> None:
    """Raise `InputError` unless the two surrogates' inputs have the same names, laws and dependence."""
    a, b = domain_of(first), domain_of(second)
    same_dependence = np.array_equal(a.copula, b.copula) and np.array_equal(a.sample, b.sample)  # type: ignore[arg-type]
    if (a.names, a.laws) != (b.names, b.laws) or not same_dependence:
        raise InputError(
            "The two surrogates must have the same inputs with the same laws; fit both with laws and any "
            "correlation declared."
        )


def _determined_std(model: BispectralSurrogate, estimate: Moments) -> Array:
    """Return the standard deviation along the grid, with NaN where it is not to be trusted."""
    return np.where(determined_points(model, estimate.std**2, estimate.mean), estimate.std, np.nan)


def _exact_covariance(first: BispectralSurrogate, second: BispectralSurrogate, stride: int) -> Array:
    """Return the cross-covariance of two chaos surrogates. Terms are orthonormal, so only shared terms contribute."""
    first_model, second_model = reduced_model_of(first), reduced_model_of(second)
    left, right = _coefficients_by_term(first_model), _coefficients_by_term(second_model)
    score_covariance = np.zeros((first.n_modes_, second.n_modes_))  # B of the paper
    for term in left.keys() & right.keys():
        score_covariance += np.outer(left[term], right[term])
    return first_model.expansion.shapes[:, ::stride].T @ score_covariance @ second_model.expansion.shapes[:, ::stride]


def _coefficients_by_term(reduced_model: ReducedModel) -> dict[Term, Array]:
    """Return the coefficients (modes,) of each non-constant term, whose inputs are numbered as before screening."""
    assert reduced_model.chaos is not None
    rows = zip(reduced_model.chaos.terms, reduced_model.chaos.coefficients, strict=True)
    return {tuple(reduced_model.kept[list(term)].tolist()): row for term, row in rows if term}


def _sampled_covariance(
    first: BispectralSurrogate, second: BispectralSurrogate, stride: int, samples: int, seed: int
) -> tuple[Array, Moments, Moments]:
    """Return the cross-covariance and the moments of each surrogate, all from one sample of the inputs."""
    first_sums = _RunningSums(reduced_model_of(first))
    second_sums = first_sums if second is first else _RunningSums(reduced_model_of(second))
    products = np.zeros((len(first.grid_[::stride]), len(second.grid_[::stride])))
    active = np.flatnonzero(first.screening_.kept | second.screening_.kept)
    for X in input_batches(
        first, domain_of(first).joint_laws.to_draw(active), samples, max(len(first.grid_), len(second.grid_)), seed
    ):
        first_offsets = first_sums.add(reduced_model_of(first).predict(X))[:, ::stride]
        second_offsets = first_offsets
        if second is not first:
            second_offsets = second_sums.add(reduced_model_of(second).predict(X))[:, ::stride]
        products += first_offsets.T @ second_offsets
    return _covariance_from(products, first_sums, second_sums, stride), first_sums.moments(), second_sums.moments()


def _covariance_from(products: Array, first: _RunningSums, second: _RunningSums, stride: int) -> Array:
    """Return the cross-covariance of two models' curves, given the summed outer `products` of their offsets."""
    return (products - np.outer(first.offsets[::stride], second.offsets[::stride]) / first.count) / (first.count - 1)


class CurveSums:
    """Gives `moments` and `correlation` from curves that are sampled for another purpose, such as densities.

    The correlation is of every `stride`-th point; with None there is none. If too few curves were added, or if there is
    a closed form, the results are computed as usual, with this `seed`.
    """

    def __init__(self, model: BispectralSurrogate, stride: int | None, seed: int) -> None:
        self._model, self._stride, self._seed = model, stride, seed
        self._sums = _RunningSums(reduced_model_of(model))
        self._products = np.zeros((len(model.grid_[::stride]),) * 2 if stride else 0)

    @property
    def _is_complete(self) -> bool:
        """True once there are as many curves as `moments` takes by default."""
        return self._sums.count >= MOMENT_SAMPLES

    def add(self, curves: Array) -> None:
        """Add the surrogate's curves (runs, points) at the next inputs of a sample, as far as more are needed."""
        if self._is_complete or closed_form_chaos(self._model):
            return
        offsets = self._sums.add(curves[: MOMENT_SAMPLES - self._sums.count])
        if self._stride:
            offsets = np.ascontiguousarray(offsets[:, :: self._stride])
            self._products += offsets.T @ offsets

    def moments(self) -> Moments:
        """Return what the function `moments` does."""
        if not self._is_complete:
            return moments(self._model, seed=self._seed)
        checked_reduced_model(self._model)
        return _with_evidence(self._model, self._sums.moments())

    def correlation(self) -> Array | None:
        """Return what the function `correlation` does, or None without a stride."""
        if not self._stride:
            return None
        if not self._is_complete:
            return correlation(self._model, stride=self._stride, seed=self._seed)
        std = _determined_std(self._model, self._sums.moments())[:: self._stride]
        matrix = _covariance_from(self._products, self._sums, self._sums, self._stride)
        return np.clip(matrix / np.outer(std, std), -1, 1)
