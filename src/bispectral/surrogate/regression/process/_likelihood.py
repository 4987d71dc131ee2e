"""Fitting a Gaussian process's kernel by marginal likelihood, under weak priors.

The parameters are a precision (1 / length^2) for each input column, the nugget, the rational kernel's tail, and
optionally a bend of each column and some learned directions; `Metric` in `_kernel.py` says how they act. `Z` is
always an array (runs, columns) of standardized inputs, and `targets` (runs, targets) are the values to fit.

The nugget is the noise variance over the amplitude, and the tail is the rational quadratic kernel's exponent. A bend b
warps a column z to (exp(b z) - 1) / b. A direction is a linear combination of the columns that serves as a further
coordinate. A kernel's "slope" is minus twice its derivative by the squared distance.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.surrogate.regression._replicates import Replicates
from bispectral.surrogate.regression.process._inversion import Inverter
from bispectral.surrogate.regression.process._kernel import Metric, values_and_slopes

# Standard deviations of the normal priors. Narrower ones overfit few runs less, and adapt less to many.
_PRECISION_WIDTH = 2.0  # of each log precision about the prior kernel's, apart from a common factor
_BEND_WIDTH = 0.25
_TAIL_WIDTH = 5.0  # of its logarithm
# Past so many columns the prior on directions tightens, since each direction has a parameter for every column.
_FEW_COLUMNS = 40
# In the prior on directions, each column's precision is raised by this share of the mean, so that none is barred.
_PRECISION_FLOOR = 0.1
# Targets come by falling weight, and later ones would add time and change little.
_MAX_TARGETS = 32
# The value where the covariance has no Cholesky factor. It is far above any real one, so the search turns back.
_INFEASIBLE = 1e6
# Below this, a bend's derivative is taken from its series, since the exact form cancels.
_SMALL_BEND = 1e-4
# Limits of the search, which keep the exponentials in range. They are on a log precision, the log nugget, half of the
# log tail, a scaled bend and a scaled entry of a direction.
_LOWER_BOUNDS = (-30, -21, -2, -6, -1e3)
_UPPER_BOUNDS = (8, 2, 4, 6, 1e3)
# Line searches may use so many evaluations beyond one for each iteration, which bounds the time.
_SPARE_EVALUATIONS = 10

# The search starts from the likeliest of a smooth, a middling and a rough kernel, whose precisions have these sums.
# The priors lie about the middle one.
_START_PRECISIONS = (0.05, 0.5, 5)
_START_NUGGET = 1e-3
# First directions are taken from the gradients of so many leading targets. Together they get this share of the
# precision, and each gets at least this share of the strongest's, since a direction of length zero could never grow.
_DIRECTION_TARGETS = 5
_DIRECTIONS_SHARE = 0.7
_WEAKEST_DIRECTION = 1e-3
# The search magnifies differences in the last digits, such as a change of units leaves, so its data is rounded.
_DECIMALS = 8


@dataclass(frozen=True)
class Kernel:
    """A kernel: its `name` in `KERNELS`, its `metric`, and its `nugget`, which is the noise over the amplitude."""

    name: str
    metric: Metric
    nugget: float


class Likelihood:
    """The negative log posterior of a kernel's parameters, given `targets` at the inputs `Z`. Call it to evaluate it.

    The targets share the kernel and count by their `weights`. Each has its own amplitude, which is set to its likeliest
    value. A constant in the kernel stands for the unknown mean. The priors lie about the kernel `prior`, whose bends
    stay fixed unless `bend` is true. With `replicates`, a run's noise is the nugget over its precision, and the scatter
    of the replicates is further evidence of the nugget.

    A vector of parameters holds the log precisions, the log nugget, half of the log tail, any bends, and any
    directions; each in units that make them about equally stiff.
    """

    def __init__(
        self, Z: Array, targets: Array, weights: Array, prior: Kernel, bend: bool, replicates: Replicates | None = None
    ) -> None:
        runs, columns = Z.shape
        replicates = replicates or Replicates.none(*targets.shape)
        self._noise_factors = (1 / replicates.precisions).round(_DECIMALS)
        self._scatter = replicates.scatter.diagonal()[:_MAX_TARGETS].round(_DECIMALS)
        self._repeats = replicates.repeats
        self._Z = Z
        self._targets = targets[:, :_MAX_TARGETS].copy()
        self._weights = weights[:_MAX_TARGETS]
        self._prior = prior
        self._fits_bends = bend

        # Where each kind of parameter lies in the vector. The log precisions are the first `_columns`.
        self._columns = columns
        self._nugget_at = columns
        self._tail_at = columns + 1
        self._bends_at = slice(columns + 2, columns + 2 + (columns if bend else 0))
        self._directions_at = slice(self._bends_at.stop, None)

        self._prior_log_precisions = 2 * np.log(prior.metric.inverse_lengths)
        # An input that hardly matters alone may not matter much in a direction either.
        precisions = np.exp(self._prior_log_precisions)
        precisions += _PRECISION_FLOOR * precisions.mean()
        # The search's unit for each column's entry in a direction. It follows the column's inverse length, up to one.
        # The 0.7 scales the search's steps, and is no part of the prior.
        self._direction_units = 0.7 * np.sqrt(np.minimum(precisions, 1))[:, None]
        self._direction_prior_precision = (max(1, columns / _FEW_COLUMNS) ** 2 / precisions)[:, None]

        # Work arrays for `values_and_slopes`, which every evaluation reuses.
        self._squared, self._values, self._slopes = np.empty((3, runs, runs))
        self._inverter = Inverter(runs)

    def parameters(self, kernel: Kernel) -> Array:
        """Return the vector of parameters of a kernel."""
        metric = kernel.metric
        logs = [*2 * np.log(metric.inverse_lengths), np.log(kernel.nugget), np.log(metric.tail) / 2]
        bends = metric.bends / _BEND_WIDTH if self._fits_bends else np.empty(0)
        return np.concatenate([logs, bends, (metric.directions / self._direction_units).ravel()])

    def kernel(self, parameters: Array) -> Kernel:
        """Return the kernel that a vector of parameters stands for."""
        metric = Metric(
            inverse_lengths=np.exp(parameters[: self._columns] / 2),
            directions=parameters[self._directions_at].reshape(self._columns, -1) * self._direction_units,
            bends=parameters[self._bends_at] * _BEND_WIDTH if self._fits_bends else self._prior.metric.bends,
            tail=float(np.exp(2 * parameters[self._tail_at])),
        )
        return Kernel(self._prior.name, metric, nugget=float(np.exp(parameters[self._nugget_at])))

    def _invert_covariance(self, kernel: Kernel, points: Array) -> tuple[Array, float] | None:
        """Return the inverse and the log determinant of the runs' covariance, or None if it is not positive definite.

        `points` are the runs in the metric's coordinates. The kernel's values and slopes stay in the work arrays.
        """
        squared = np.matmul(points, points.T, self._squared)  # becomes the squared distances, in place
        half_norms = squared.diagonal() / 2
        squared -= half_norms
        squared -= half_norms[:, None]
        squared *= 2
        np.abs(squared, out=squared)  # the lines above gave minus the squared distances, up to rounding
        values_and_slopes(kernel.name, squared, kernel.metric.tail, self._values, self._slopes)
        covariance = np.add(self._values, 1, out=self._inverter.matrix)  # the 1 stands for the unknown mean
        covariance.flat[:: len(squared) + 1] += kernel.nugget * self._noise_factors  # on the diagonal
        return self._inverter()

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        """Return the negative log posterior over the number of runs, and its gradient.

        With the covariance K, twice the negative log likelihood of a target y is  runs log(y K^-1 y) + log det K.
        Each repeat counts as one more run, whose deviation has the nugget as its variance.
        Below, `by_x` is the derivative by x of the weighted sum of those over the targets. If K has no Cholesky factor,
        the result is `_INFEASIBLE` with a zero gradient.
        """
        runs, columns = self._Z.shape
        kernel = self.kernel(parameters)
        metric = kernel.metric
        bent = metric.bent(self._Z)
        points = metric.project(bent)
        inverted = self._invert_covariance(kernel, points)
        if inverted is None:
            return _INFEASIBLE, np.zeros_like(parameters)
        inverse, log_determinant = inverted
        weights = self._weights
        total_weight = weights.sum()
        solved = inverse @ self._targets
        misfit = np.maximum(np.einsum("ij,ij->j", solved, self._targets), 1e-300)  # positive, for the logarithm
        misfit += self._scatter / kernel.nugget
        count = runs + self._repeats
        value = count * weights @ np.log(misfit) + total_weight * (
            log_determinant + self._repeats * np.log(kernel.nugget)
        )

        # The likelihood's gradient, by the chain rule. `by_covariance` is divided by the total weight.
        by_covariance = inverse
        by_covariance -= np.dot(solved * (count / total_weight * weights / misfit), solved.T, out=self._inverter.matrix)
        gradient = np.zeros(len(parameters))
        gradient[self._nugget_at] = total_weight * kernel.nugget * (by_covariance.diagonal() @ self._noise_factors)
        gradient[self._nugget_at] += (
            total_weight * self._repeats - count * weights @ (self._scatter / misfit) / kernel.nugget
        )
        if kernel.name == "rational":
            by_tail = np.vdot(by_covariance, self._rational_kernel_by_tail())
            gradient[self._tail_at] = 2 * total_weight * metric.tail * by_tail
        self._slopes *= by_covariance
        by_points = 2 * total_weight * (self._slopes @ points - self._slopes.sum(axis=1)[:, None] * points)
        by_scaled, by_projected = by_points[:, :columns], by_points[:, columns:]
        by_log_precisions = np.einsum("ij,ij->j", by_scaled, points[:, :columns]) / 2

        # The priors. Each z is a parameter's distance from its prior mean, in standard deviations.
        shifts = parameters[:columns] - self._prior_log_precisions
        z_precisions = (shifts - shifts.mean()) / _PRECISION_WIDTH
        z_tail = 2 * parameters[self._tail_at] / _TAIL_WIDTH  # the parameter is half of the log tail
        pull = self._direction_prior_precision * metric.directions
        value += z_precisions @ z_precisions + z_tail**2 + np.vdot(pull, metric.directions)
        gradient[:columns] = by_log_precisions + 2 * z_precisions / _PRECISION_WIDTH
        gradient[self._tail_at] += 4 * z_tail / _TAIL_WIDTH
        gradient[self._directions_at] = ((bent.T @ by_projected + 2 * pull) * self._direction_units).ravel()
        if self._fits_bends:
            by_bent = by_scaled * metric.inverse_lengths + by_projected @ metric.directions.T
            by_bends = np.einsum("ij,ij->j", by_bent, self._bent_by_bends(metric.bends, bent))
            z_bends = (metric.bends - self._prior.metric.bends) / _BEND_WIDTH
            value += z_bends @ z_bends
            gradient[self._bends_at] = by_bends * _BEND_WIDTH + 2 * z_bends
        return float(value) / (2 * runs), gradient / (2 * runs)

    def _rational_kernel_by_tail(self) -> Array:
        """Return the derivative (runs, runs) of the rational kernel by its tail. This spoils `_squared` and `_values`.

        The kernel is k = exp(-tail L), with L = log(1 + r^2 / (2 tail)) in `_squared`, and its slope is k exp(-L). The
        derivative is  k - slope - k L.
        """
        self._squared *= self._values
        self._values -= self._slopes
        self._values -= self._squared
        return self._values

    def _bent_by_bends(self, bends: Array, bent: Array) -> Array:
        """Return the derivative (runs, columns) of each `bent` column, (exp(b z) - 1) / b, by its bend b."""
        is_small = np.abs(bends) < _SMALL_BEND
        safe_bends = np.where(is_small, 1, bends)
        return np.where(is_small, self._Z**2 / 2, (self._Z * (1 + safe_bends * bent) - bent) / safe_bends)

    def optimise(self, starts: list[Kernel], iterations: int) -> Kernel:
        """Return the kernel that so many iterations of L-BFGS-B reach, from the likeliest of the `starts`."""
        vectors = [self.parameters(kernel) for kernel in starts]
        start = min(vectors, key=lambda parameters: self(parameters)[0]) if len(vectors) > 1 else vectors[0]
        counts = [self._columns, 1, 1, len(start[self._bends_at]), len(start[self._directions_at])]
        bounds = scipy.optimize.Bounds(np.repeat(_LOWER_BOUNDS, counts), np.repeat(_UPPER_BOUNDS, counts))
        options = {"maxiter": iterations, "maxfun": iterations + _SPARE_EVALUATIONS}
        result = scipy.optimize.minimize(self, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return self.kernel(result.x)

    def start_with_directions(self, count: int) -> Kernel:
        """Return the prior kernel, with most of its precision moved to `count` directions in which its fit varies.

        The directions are the leading eigenvectors of the summed outer products of the fit's gradients: its active
        subspace. If they cannot be found, the prior kernel is returned as it is.
        """
        prior = self._prior
        metric = prior.metric
        bent = metric.bent(self._Z)
        # The 1e-9 is jitter, which helps the factorisation to succeed.
        inverted = self._invert_covariance(replace(prior, nugget=prior.nugget + 1e-9), metric.project(bent))
        if inverted is None:
            return prior
        inverse, _ = inverted
        precisions = metric.inverse_lengths**2
        outer_products = np.zeros((self._columns, self._columns))
        # Not strict: there may be more weights than leading targets.
        for solved, weight in zip((inverse @ self._targets[:, :_DIRECTION_TARGETS]).T, self._weights, strict=False):
            gradients = self._slopes @ (solved[:, None] * bent) - (self._slopes @ solved)[:, None] * bent
            gradients *= weight * precisions
            outer_products += gradients.T @ gradients
        strengths, axes = scipy.linalg.eigh(outer_products, subset_by_index=(self._columns - count, self._columns - 1))
        strengths, axes = strengths[::-1], axes[:, ::-1]
        if not strengths[0] > 0:
            return prior
        shares = np.maximum(strengths, _WEAKEST_DIRECTION * strengths[0]) / strengths.sum()
        directions = axes * np.sqrt(shares * _DIRECTIONS_SHARE * min(precisions.sum(), 1))
        # The columns' own lengths grow by the factor e, since the directions now carry most of the precision.
        metric = replace(metric, inverse_lengths=metric.inverse_lengths / np.e, directions=directions)
        return replace(prior, metric=metric)


def _rounded(*arrays: Array) -> list[Array]:
    """Return the arrays without their last digits, so that the search does not depend on those."""
    return [values.round(_DECIMALS) for values in arrays]


def fit_kernel(
    name: str,
    Z: Array,
    targets: Array,
    weights: Array,
    importance: Array,
    iterations: int,
    bend: bool = False,
    replicates: Replicates | None = None,
) -> Kernel:
    """Return the kernel `name` with a fitted nugget, and a length scale for each column. `bend` also fits the bends.

    The search starts from precisions in proportion to `importance` (columns,). Their sum does not depend on the number
    of columns, so the lengths grow with the square root of that number. The targets count by their `weights`.
    """
    Z, targets, weights, log_shares = _rounded(Z, targets, weights, np.log(importance / importance.sum()))
    starts = [
        Kernel(name, Metric.of_lengths(np.sqrt(total * np.exp(log_shares))), _START_NUGGET)
        for total in _START_PRECISIONS
    ]
    return Likelihood(Z, targets, weights, starts[1], bend, replicates).optimise(starts, iterations)


def refine_kernel(
    shared: Kernel,
    Z: Array,
    targets: Array,
    weights: Array,
    directions: int,
    iterations: int,
    bend: bool = False,
    replicates: Replicates | None = None,
) -> Kernel:
    """Return a kernel for these `targets` alone, with so many learned `directions`.

    The search starts from the kernel `shared`, which `fit_kernel` fitted to the whole output, and the priors lie there.
    """
    Z, targets, weights = _rounded(Z, targets, weights)
    likelihood = Likelihood(Z, targets, weights, shared, bend, replicates)
    start = likelihood.start_with_directions(directions) if directions else shared
    return likelihood.optimise([start], iterations)
