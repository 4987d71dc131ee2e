"""The noise of a group of experiments, in the coordinates in which the likelihood works.

Residuals are divided by their `units`, which are the given standard deviations if there are any. A given correlation is
then taken out by a fixed `transform`. A row `u` holds the sampler's standard normal numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from bispectral._support.arrays import Array, squared_distances
from bispectral._support.errors import InputError
from bispectral.calibration._observations import Experiment
from bispectral.calibration.errors._scales import ErrorScale, Scales

# The checks and the sampler's proposals factor a matrix of all the correlated values of an experiment.
_MOST_CORRELATED_VALUES = 4000
# Censored values' correlations with one another get at most so many modes. The rest is taken as independent.
_MOST_CENSORED_MODES = 8


@dataclass(frozen=True)
class GroupNoise:
    """The parts of the noise. Each array has an entry for each value, unless it says otherwise.

    Attributes
    ----------
    units
        What each residual is divided by.
    transform : (values, values)
        Makes such residuals uncorrelated, or is None.
    absolute, relative, scale, relative_scale
        The standard deviation is the hypotenuse of `absolute * scale` and `relative * relative_scale * prediction`.
    modes : (values, modes)
        A root of the covariance that the transform leaves among censored values, before the `scale`.
    order, steps
        The values series by series along the grid, and each one's distance from the one before; infinite for the first.
    length, share
        The length of a correlation along the grid, and the share of the variance that has it; None if there is none.
    sides, heavy_tails
        As in `Noise`.
    """

    units: Array
    transform: Array | None
    absolute: Array
    relative: Array
    scale: ErrorScale
    relative_scale: ErrorScale
    modes: Array
    order: Array
    steps: Array
    length: ErrorScale | None
    share: ErrorScale
    sides: Array
    heavy_tails: bool

    @classmethod
    def of(cls, members: Sequence[Experiment], inferred: Scales) -> Self:
        """Return the noise of these experiments. A group that needs the filter has exactly one experiment."""
        first = members[0]
        units = np.concatenate([m.units if (given := m.noise.at(m.values)) is None else given for m in members])
        sides = np.concatenate([member.noise.sides for member in members])
        absolute = np.concatenate([m.units if m.noise.absolute is None else m.noise.absolute for m in members]) / units
        relative = (
            np.concatenate([np.ones(len(m.values)) if m.noise.relative is None else m.noise.relative for m in members])
            / units
        )
        correlations = [_correlation_matrix(member) for member in members]
        transform, modes = None, np.empty((len(units), 0))
        if any(matrix is not None for matrix in correlations):
            blocks = [
                np.eye(len(m.values)) if one is None else one for m, one in zip(members, correlations, strict=True)
            ]
            transform, absolute, modes = _decorrelation(scipy.linalg.block_diag(*blocks), sides != 0)
            relative = np.zeros(len(units))

        order, steps, length = np.arange(len(units)), np.full(len(units), np.inf), None
        if first.noise.length != 0 and transform is None:
            order = np.lexsort([first.places, first.noise.series])
            steps[1:] = np.where(np.diff(first.noise.series[order]), np.inf, np.diff(first.places[order]))
            length = inferred.get("correlation_length") or ErrorScale(np.log(first.noise.length or 1))
        scale, relative_scale, share = (
            inferred.get(kind, ErrorScale()) for kind in ("noise", "relative_noise", "correlated_share")
        )
        heavy_tails = first.noise.heavy_tails
        return cls(
            units,
            transform,
            absolute,
            relative,
            scale,
            relative_scale,
            modes,
            order,
            steps,
            length,
            share,
            sides,
            heavy_tails,
        )

    @property
    def is_given(self) -> bool:
        """True if the noise's size is known, so that it is about one in these coordinates."""
        return self.scale.column is None and self.relative_scale.column is None

    def standardized(self, residuals: Array) -> Array:
        """Return residuals (..., values) in the output's own unit in these coordinates."""
        residuals = residuals / self.units
        return residuals if self.transform is None else residuals @ self.transform.T

    def variances(self, predictions: Array, u: Array) -> Array:
        """Return the variance (rows, values) of the noise, where the surrogate has these `predictions`."""
        absolute = np.outer(self.scale.at(u), self.absolute)
        relative = np.outer(self.relative_scale.at(u), self.relative) * predictions
        return absolute**2 + relative**2 + 1e-24 * self.is_given  # a prediction of zero has no relative error


def _correlation_matrix(experiment: Experiment) -> Array | None:
    """Return the correlation of an experiment's errors, unless there is none or it is one along a line.

    Such a matrix is fixed, so a relative part of the noise is taken of the measured values, and not of the predictions.
    """
    noise, places = experiment.noise, experiment.places
    if (noise.correlation is not None or noise.length != 0) and len(places) > _MOST_CORRELATED_VALUES:
        raise InputError(
            f"{len(places):,} correlated values of one experiment are past the limit of {_MOST_CORRELATED_VALUES:,}; "
            "use their averages over stretches of the grid."
        )
    if noise.heavy_tails and (noise.correlation is not None or (noise.length != 0 and places.ndim > 1)):
        raise InputError(
            "heavy_tails cannot go with a covariance, or with a correlation_length on a map, since a wild value would "
            "spread to the others. Leave it out: a value that the others contradict is then named and left out."
        )
    if noise.correlation is not None:
        shares = np.asarray(noise.absolute) / np.asarray(noise.at(experiment.values))
        return noise.correlation * np.outer(shares, shares) + np.diag(1 - shares**2)
    if noise.length == 0 or places.ndim == 1:
        return None
    if noise.length is None or noise.relative is None or (noise.absolute is None and noise.relative.any()):
        raise InputError(
            "On a map, neither a correlation_length nor a relative_noise beside one can be inferred; give the numbers, "
            "or set discrepancy=true."
        )
    distances = np.sqrt(squared_distances(places - places[0], places - places[0]))
    return np.exp(-distances / noise.length) * (noise.series[:, None] == noise.series)


def _decorrelation(correlation: Array, is_censored: Array) -> tuple[Array, Array, Array]:
    """Return the `transform`, `absolute` and `modes` of errors with this correlation.

    Measured values are whitened. A censored one only loses what the measured ones predict of it, so that it keeps its
    limit; what the censored ones then still share goes into the modes.
    """
    measured, censored = np.flatnonzero(~is_censored), np.flatnonzero(is_censored)
    whitening = np.linalg.inv(np.linalg.cholesky(correlation[np.ix_(measured, measured)]))
    cross = correlation[np.ix_(censored, measured)] @ whitening.T
    transform, absolute = np.eye(len(correlation)), np.ones(len(correlation))
    transform[np.ix_(measured, measured)] = whitening
    transform[np.ix_(censored, measured)] = -cross @ whitening

    left = correlation[np.ix_(censored, censored)] - cross @ cross.T
    variances, axes = np.linalg.eigh(left)
    variances, axes = (variances - variances[:1])[1:][-_MOST_CENSORED_MODES:], axes[:, 1:][:, -_MOST_CENSORED_MODES:]
    modes = np.zeros((len(correlation), len(variances)))
    modes[censored] = axes * np.sqrt(variances)
    absolute[censored] = np.sqrt(left.diagonal() - (modes[censored] ** 2).sum(axis=1))
    return transform, absolute, modes
