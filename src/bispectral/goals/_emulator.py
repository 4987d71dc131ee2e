"""A quick model of some observables with its own uncertainty, which is fitted anew for every batch.

Gaussian processes are fitted to the scores of the curves' principal modes, and an observable is read off the curves
that they predict. So a peak, or a distance from a target, is smooth in what is modelled even where it has a kink
itself. Each observable also gets a process of its own, which is used if it predicts left-out runs better.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from bispectral._grids.ends import ends_of
from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral.analysis import Observable, observe
from bispectral.ensemble import Ensemble
from bispectral.surrogate import KernelInputs, fit_kernel, prior_covariance, refine_kernel, spans_decades

# A kernel is tuned on at most so many runs, in so many iterations. Past the last number, only one kernel is tried.
_MOST_TUNING_RUNS, _ITERATIONS, _FEW_RUNS = 250, 30, 160
# The modes in each of these ranges share a kernel. Later modes are rougher.
_MODE_BLOCKS = (0, 1, 3, 7, 40)
_LEAST_MODE_SIZE = 1e-6  # of the first mode's standard deviation
_LEAST_RATIO_FOR_LOG = 3  # of the greatest value to the least
_JITTER = 1e-10
# Curves are built in blocks of about so many values.
_BLOCK_VALUES = 2_000_000


@dataclass(frozen=True)
class Process:
    """A Gaussian process of several targets that share a kernel. `Z` is always standardized inputs (rows, columns).

    `points` are the runs in the kernel's metric, and `whitening` is an inverse root of their covariance.
    `weights` give the mean about the `centre`. A target's standard deviation is its `amplitude` times `spread`.
    `left_out` has each run's prediction from the others, and `left_out_spreads` the spread of that.
    """

    kernel: Any
    points: Array
    whitening: Array
    centre: Array
    weights: Array
    amplitudes: Array
    left_out: Array
    left_out_spreads: Array

    @classmethod
    def of(cls, Z: Array, targets: Array, directions: int = 0) -> Self:
        """Return the process whose kernel best predicts left-out runs. It may also learn so many `directions`."""
        sizes = targets.std(axis=0)
        scaled = (targets - targets.mean(axis=0)) / np.where(sizes > 0, sizes, 1)
        relevance = ((Z.T @ scaled) ** 2).sum(axis=1)
        importance = relevance + 0.3 * relevance.mean() + 1e-9
        rows = np.random.default_rng(0).permutation(len(Z))[:_MOST_TUNING_RUNS]
        tuning = Z[rows], scaled[rows], (sizes + 1e-300) / (sizes + 1e-300).sum()
        names = ("matern", "gaussian") if len(Z) <= _FEW_RUNS else ("matern",)
        kernels = [fit_kernel(name, *tuning, importance, _ITERATIONS) for name in names]
        if 0 < directions < Z.shape[1] <= len(Z) / 4:
            kernels.append(refine_kernel(kernels[0], *tuning, directions, _ITERATIONS))
        processes = [cls._conditioned(kernel, Z, targets) for kernel in kernels]
        return min(processes, key=lambda one: np.log(np.abs(one.left_out - targets).sum(axis=1) + 1e-300).mean())

    @classmethod
    def _conditioned(cls, kernel: Any, Z: Array, targets: Array) -> Self:
        """Return the process with this kernel that has seen these runs."""
        points, centre = kernel.metric(Z), targets.mean(axis=0)
        values, axes = np.linalg.eigh(prior_covariance(kernel, points, points))
        whitening = (axes / np.sqrt(values.clip(0) + kernel.nugget + _JITTER)).T
        white = whitening @ (targets - centre)
        weights, precisions = whitening.T @ white, (whitening**2).sum(axis=0)
        left_out = targets - weights / precisions[:, None]
        amplitudes = np.sqrt((white**2).mean(axis=0))
        return cls(kernel, points, whitening, centre, weights, amplitudes, left_out, precisions**-0.5)

    def _cross(self, Z: Array) -> Array:
        """Return the prior covariance (rows, runs) with the runs."""
        return prior_covariance(self.kernel, self.kernel.metric(Z), self.points)

    def mean(self, Z: Array) -> Array:
        """Return the predicted targets (rows, targets)."""
        return self.centre + self._cross(Z) @ self.weights

    def predict(self, Z: Array, planned: Array | None = None) -> tuple[Array, Array]:
        """Return the `mean`, and the spread (rows,) that would be left after further runs at `planned`."""
        cross = self._cross(Z)
        white = cross @ self.whitening.T
        variances = 2 - np.einsum("ij,ij->i", white, white)
        if planned is not None and len(planned):
            between = self.covariance(planned, Z, white)
            among = self.covariance(planned, planned) + (self.kernel.nugget + 100 * _JITTER) * np.eye(len(planned))
            variances -= (between * np.linalg.solve(among, between)).sum(axis=0)
        return self.centre + cross @ self.weights, np.sqrt(variances.clip(1e-14))

    def covariance(self, first: Array, second: Array, white: Array | None = None) -> Array:
        """Return the posterior covariance between two sets of inputs, for an amplitude of one."""
        white = self._cross(second) @ self.whitening.T if white is None else white
        prior = prior_covariance(self.kernel, self.kernel.metric(first), self.kernel.metric(second))
        return prior - self._cross(first) @ self.whitening.T @ white.T


def _on_the_better_scale(Z: Array, values: Array, directions: int) -> tuple[Process, bool]:
    """Return the process of values (runs, 1), or of their logarithms if that predicts them better; and which it is."""
    plain = Process.of(Z, values, directions)
    if not 0 < _LEAST_RATIO_FOR_LOG * values.min() < values.max():
        return plain, False
    logged = Process.of(Z, np.log(values), directions)
    errors = np.abs([plain.left_out - values, np.exp(logged.left_out.clip(max=700)) - values])
    plain_error, logged_error = np.log(errors + 1e-12 * values).mean(axis=(1, 2))
    return (logged, True) if logged_error < plain_error else (plain, False)


class Emulator:
    """The model of the `observables` of some runs.

    `focus` maps the runs' values (runs, observables) to a mask of those runs that matter most to the goal. The way to
    predict each observable is chosen on those. `directions` is as for `Process.of`.

    Attributes
    ----------
    values, left_out : (runs, observables)
        The runs' own values, and the prediction of each from the others.
    own, is_log
        The process of each observable by itself, and whether it is of the logarithm.
    """

    def __init__(
        self,
        runs: Ensemble,
        laws: tuple[Law, ...],
        features: Any,
        observables: Mapping[str, Observable],
        focus: Callable[[Array], Array],
        directions: int = 0,
    ) -> None:
        self._runs, self._observables, self._features = runs, observables, features
        table = features(runs.X) if features else runs.X
        self._columns = KernelInputs.of(table, (Law("norm"),) * table.shape[1] if features else laws, not features)
        Z = self._columns(table)
        self.values = observe(observables, runs.Y, runs.grid, runs.weights)
        fits = [_on_the_better_scale(Z, column[:, None], directions) for column in self.values.T]
        self.own, self.is_log = [process for process, _ in fits], np.array([is_log for _, is_log in fits])
        self.left_out = self._unscaled(np.hstack([process.left_out for process in self.own]))
        self._is_from_curves = np.zeros(len(observables), dtype=bool)
        if runs.Y.shape[1] > 1 and ends_of(runs.Y) is None and np.ptp(runs.Y, axis=0).any():
            self._fit_curves(Z)
            from_curves = self._read(np.hstack([process.left_out for process in self._blocks]))
            rows = focus(self.values)
            errors = [np.abs(one - self.values)[rows].mean(axis=0) for one in (from_curves, self.left_out)]
            self._is_from_curves = errors[0] < errors[1]  # never where a predicted curve has no value
            self.left_out = np.where(self._is_from_curves, from_curves, self.left_out)

    def _unscaled(self, targets: Array) -> Array:
        """Return the observables (..., observables) from the targets of their `own` processes."""
        return np.where(self.is_log, np.exp(targets.clip(max=700)), targets)

    def _fit_curves(self, Z: Array) -> None:
        """Expand the curves, or their logarithms if they span decades, and fit a process to each block of modes."""
        runs = self._runs
        self._has_log_curves = bool(runs.Y.min() > 0 and spans_decades(runs.Y))
        Y = np.log(runs.Y) if self._has_log_curves else runs.Y
        self._mean_curve = Y.mean(axis=0)
        scores, sizes, _ = np.linalg.svd((Y - self._mean_curve) * np.sqrt(runs.weights), full_matrices=False)
        count = min(int(np.sum(sizes > _LEAST_MODE_SIZE * sizes[0])), _MODE_BLOCKS[-1])
        scores = scores[:, :count] * sizes[:count]
        self._modes = (scores / sizes[:count] ** 2).T @ (Y - self._mean_curve)
        starts = [start for start in _MODE_BLOCKS[1:] if start < count]
        self._blocks = [Process.of(Z, block) for block in np.split(scores, starts, axis=1)]

    def columns(self, X: Array) -> Array:
        """Return inputs as the standardized columns that the processes take."""
        return self._columns(self._features(X) if self._features else X)

    def _read(self, scores: Array) -> Array:
        """Return the observables (rows, observables) of the curves with these scores; NaN where one has no value."""
        runs, parts = self._runs, []
        for block in np.array_split(scores, len(scores) * len(runs.grid) // _BLOCK_VALUES + 1):
            curves = self._mean_curve + block @ self._modes
            curves = np.exp(curves.clip(max=700)) if self._has_log_curves else curves
            parts.append(observe(self._observables, curves, runs.grid, runs.weights, may_lack=True))
        return np.vstack(parts)

    def mean(self, Z: Array) -> Array:
        """Return the predicted observables (rows, observables)."""
        own = self._unscaled(np.hstack([process.mean(Z) for process in self.own]))
        if not self._is_from_curves.any():
            return own
        read = self._read(np.hstack([process.mean(Z) for process in self._blocks]))
        return np.where(self._is_from_curves & np.isfinite(read), read, own)

    def draws(self, Z: Array, count: int, planned: Array | None = None) -> Array:
        """Return likely values (count, rows, observables), as they would be spread after further runs at `planned`.

        All rows share their random numbers, so that differences between them are smooth. The first draw is the mean.
        """
        normal = np.concatenate([[0], scipy.special.ndtri((np.arange(count - 1) + 0.5) / (count - 1))])
        generator = np.random.default_rng(0)

        def drawn(process: Process) -> Array:
            """Return draws (count, rows, targets) of one process."""
            mean, spreads = process.predict(Z, planned)
            numbers = np.tile(normal[:, None], len(process.amplitudes))
            numbers[1:] = generator.permuted(numbers[1:], axis=0)
            return mean + spreads[:, None] * (numbers * process.amplitudes)[:, None, :]

        own = self._unscaled(np.concatenate([drawn(process) for process in self.own], axis=2))
        if not self._is_from_curves.any():
            return own
        scores = np.concatenate([drawn(process) for process in self._blocks], axis=2)
        read = self._read(scores.reshape(-1, scores.shape[2])).reshape(own.shape)
        return np.where(self._is_from_curves & np.isfinite(read), read, own)
