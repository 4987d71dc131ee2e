"""Fitting a kernel's metric and nugget by marginal likelihood, under weak priors."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.surrogate.regression._inversion import Inverter
from bispectral.surrogate.regression._kernel import Metric, values_and_slopes

# Standard deviations of the priors.
_PRECISION_WIDTH = 2.0  # of each log precision about the start's, apart from a common factor
_BEND_WIDTH = 0.25
_TAIL_WIDTH = 5.0  # of its logarithm
_MOST_TARGETS = 32  # they come by falling weight
_FEW_COLUMNS = 40  # past these, the prior on directions tightens


@dataclass(frozen=True)
class Kernel:
    """A kernel by `name`, with its metric, and its noise over its amplitude."""

    name: str
    metric: Metric
    nugget: float


class Likelihood:
    """That of `targets` (runs, targets) at inputs `Z`, as a function of a kernel's parameters.

    The targets share the kernel, each with its own amplitude, and count by their `weights`. A constant in the kernel
    stands for the unknown mean. The priors lie about the kernel `usual`, whose bends stay unless they are to `bend`.
    Parameters are the log precisions (1 / length^2), the log nugget, the log tail, the bends and the directions; each
    in units that make them about equally stiff.
    """

    def __init__(self, Z: Array, targets: Array, weights: Array, usual: Kernel, bend: bool) -> None:
        self._Z, self._usual = Z, usual
        self._targets, self._weights = targets[:, :_MOST_TARGETS].copy(), weights[:_MOST_TARGETS]
        self._columns = columns = Z.shape[1]
        self._bends = slice(columns + 2, columns + 2 + columns * bend)
        self._bend, self._centre = bend, 2 * np.log(usual.metric.inverse_lengths)
        # An input that hardly matters alone may not matter much in a direction either.
        precisions = np.exp(self._centre)
        precisions += 0.1 * precisions.mean()
        self._reach = 0.7 * np.sqrt(np.minimum(precisions, 1))[:, None]
        self._stiffness = (max(1, columns / _FEW_COLUMNS) ** 2 / precisions)[:, None]
        self._squared, self._values, self._slopes = np.empty((3, len(Z), len(Z)))
        self._inverter = Inverter(len(Z))

    def parameters(self, kernel: Kernel) -> Array:
        metric = kernel.metric
        logs = [*2 * np.log(metric.inverse_lengths), np.log(kernel.nugget), np.log(metric.tail) / 2]
        bends = metric.bends / _BEND_WIDTH if self._bend else np.empty(0)
        return np.concatenate([logs, bends, (metric.directions / self._reach).ravel()])

    def kernel(self, parameters: Array) -> Kernel:
        columns = self._columns
        bends = parameters[self._bends] * _BEND_WIDTH if self._bend else self._usual.metric.bends
        directions = parameters[self._bends.stop :].reshape(columns, -1) * self._reach
        metric = Metric(np.exp(parameters[:columns] / 2), directions, bends, float(np.exp(2 * parameters[columns + 1])))
        return Kernel(self._usual.name, metric, float(np.exp(parameters[columns])))

    def _inverse(self, kernel: Kernel, places: Array) -> tuple[Array, float] | None:
        """Of the covariance, with its log determinant."""
        squared = np.matmul(places, places.T, self._squared)
        halves = squared.diagonal() / 2
        squared -= halves
        squared -= halves[:, None]
        squared *= 2
        np.abs(squared, out=squared)
        values_and_slopes(kernel.name, squared, kernel.metric.tail, self._values, self._slopes)
        covariance = np.add(self._values, 1, out=self._inverter.matrix)
        covariance.flat[:: len(squared) + 1] += kernel.nugget
        return self._inverter()

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        """The negative log posterior for each run, and its gradient."""
        kernel, (runs, columns), weights = self.kernel(parameters), self._Z.shape, self._weights
        metric, total = kernel.metric, weights.sum()
        bent = metric.bent(self._Z)
        places = metric.project(bent)
        if (found := self._inverse(kernel, places)) is None:
            return 1e6, np.zeros_like(parameters)
        inverse, log_determinant = found
        solved = inverse @ self._targets
        misfit = np.maximum(np.einsum("ij,ij->j", solved, self._targets), 1e-300)
        value = runs * weights @ np.log(misfit) + total * log_determinant

        # The derivative by the covariance, over `total`.
        by_covariance = inverse
        by_covariance -= np.dot(solved * (runs / total * weights / misfit), solved.T, out=self._inverter.matrix)
        gradient = np.zeros(len(parameters))
        gradient[columns] = total * kernel.nugget * by_covariance.trace()
        if kernel.name == "rational":  # its logarithm is -tail L, where L is in _squared, and its slope exp(-L) of it
            self._squared *= self._values
            self._values -= self._slopes
            self._values -= self._squared
            gradient[columns + 1] = 2 * total * metric.tail * np.vdot(by_covariance, self._values)
        self._slopes *= by_covariance
        by_place = 2 * total * (self._slopes @ places - self._slopes.sum(axis=1)[:, None] * places)
        by_scaled, by_projected = by_place[:, :columns], by_place[:, columns:]

        surprise = parameters[:columns] - self._centre
        surprise = (surprise - surprise.mean()) / _PRECISION_WIDTH
        odd_tail, pull = 2 * parameters[columns + 1] / _TAIL_WIDTH, self._stiffness * metric.directions
        value += surprise @ surprise + odd_tail**2 + np.vdot(pull, metric.directions)
        gradient[:columns] = np.einsum("ij,ij->j", by_scaled, places[:, :columns]) / 2 + 2 * surprise / _PRECISION_WIDTH
        gradient[columns + 1] += 4 * odd_tail / _TAIL_WIDTH
        gradient[self._bends.stop :] = ((bent.T @ by_projected + 2 * pull) * self._reach).ravel()
        if self._bend:
            by_bent = by_scaled * metric.inverse_lengths + by_projected @ metric.directions.T
            small = np.abs(metric.bends) < 1e-4
            bends = np.where(small, 1, metric.bends)
            moves = np.where(small, self._Z**2 / 2, (self._Z * (1 + bends * bent) - bent) / bends)
            odd = (metric.bends - self._usual.metric.bends) / _BEND_WIDTH
            value += odd @ odd
            gradient[self._bends] = np.einsum("ij,ij->j", by_bent, moves) * _BEND_WIDTH + 2 * odd
        return float(value) / (2 * runs), gradient / (2 * runs)

    def best(self, starts: list[Kernel], iterations: int) -> Kernel:
        """Search from the likeliest of the `starts`."""
        points = [self.parameters(start) for start in starts]
        point = min(points, key=lambda parameters: self(parameters)[0]) if len(points) > 1 else points[0]
        counts = [self._columns, 1, 1, self._bends.stop - self._bends.start, len(point) - self._bends.stop]
        bounds = scipy.optimize.Bounds(
            np.repeat([-30, -21, -2, -6, -1e3], counts), np.repeat([8, 2, 4, 6, 1e3], counts)
        )
        options = {"maxiter": iterations, "maxfun": iterations + 10}
        return self.kernel(
            scipy.optimize.minimize(self, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        )

    def with_directions(self, count: int) -> Kernel:
        """The usual kernel, with most of its precision moved to the directions in which its fit changes most."""
        usual, metric = self._usual, self._usual.metric
        bent = metric.bent(self._Z)
        if (found := self._inverse(replace(usual, nugget=usual.nugget + 1e-9), metric.project(bent))) is None:
            return usual
        precisions, activity = metric.inverse_lengths**2, np.zeros((self._columns, self._columns))
        for solved, weight in zip((found[0] @ self._targets[:, :5]).T, self._weights, strict=False):
            gradients = self._slopes @ (solved[:, None] * bent) - (self._slopes @ solved)[:, None] * bent
            gradients *= weight * precisions
            activity += gradients.T @ gradients
        sizes, axes = scipy.linalg.eigh(activity, subset_by_index=(self._columns - count, self._columns - 1))
        sizes, axes = sizes[::-1], axes[:, ::-1]
        if not sizes[0] > 0:
            return usual
        lengths = np.sqrt(np.maximum(sizes, 1e-3 * sizes[0]) / sizes.sum() * 0.7 * min(precisions.sum(), 1))
        return replace(
            usual, metric=replace(metric, inverse_lengths=metric.inverse_lengths / np.e, directions=axes * lengths)
        )


def _rounded(*arrays: Array) -> list[Array]:
    """The search magnifies differences in the last digits, such as a change of units leaves, so those are dropped."""
    return [values.round(8) for values in arrays]


def fit_kernel(
    name: str, Z: Array, targets: Array, weights: Array, importance: Array, iterations: int, bend: bool = False
) -> Kernel:
    """A length scale for each column, searched from precisions in proportion to `importance`.

    Those add up to about one, so that the lengths grow with the square root of the number of columns.
    """
    Z, targets, weights, guess = _rounded(Z, targets, weights, np.log(importance / importance.sum()))
    starts = [
        Kernel(name, Metric(np.sqrt(scale * np.exp(guess)), np.empty((len(guess), 0)), np.zeros(len(guess)), 1.0), 1e-3)
        for scale in (0.05, 0.5, 5)
    ]
    return Likelihood(Z, targets, weights, starts[1], bend).best(starts, iterations)


def refine_kernel(
    usual: Kernel, Z: Array, targets: Array, weights: Array, directions: int, iterations: int, bend: bool = False
) -> Kernel:
    """A kernel of these targets' own, with so many learned directions, from one that was fitted to more of them."""
    Z, targets, weights = _rounded(Z, targets, weights)
    likelihood = Likelihood(Z, targets, weights, usual, bend)
    return likelihood.best([likelihood.with_directions(directions) if directions else usual], iterations)
