"""The one model of the measurements' errors, as the user declares it.

A value's error has the standard deviation  sqrt(absolute^2 + (relative * prediction)^2).  Errors may be correlated, by
a matrix or along the grid, and may have heavy tails. A *censored* value is known only to lie below or above a limit. A
*series* is one record along the grid; replicates are separate series, whose errors are independent.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bispectral._files import censored_number, percentage
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError

BELOW, MEASURED, ABOVE = -1, 0, 1
_SIDES = {"<": BELOW, "<=": BELOW, "=": MEASURED, "": MEASURED, ">": ABOVE, ">=": ABOVE}
# A published covariance is rounded, so its correlations may differ from their mirror images by this much.
_ASYMMETRY = 1e-3


@dataclass(frozen=True)
class Noise:
    """The errors of some values. Each array has an entry for each value.

    Attributes
    ----------
    absolute, relative
        The two parts of the standard deviation. Either is None if one size for all values is to be inferred.
    correlation : (values, values)
        The correlation of the absolute parts, or None.
    length
        The distance along the grid at which the correlation has fallen to 1 / e. Zero for none; None to infer it.
    heavy_tails
        True for Student's t in place of the normal law.
    sides
        `BELOW`, `MEASURED` or `ABOVE`.
    series
        The number of each value's series.
    """

    absolute: Array | None
    relative: Array | None
    correlation: Array | None
    length: float | None
    heavy_tails: bool
    sides: Array
    series: Array

    @classmethod
    def of(cls, source: Any, values: Array, sides: Array) -> Self:
        """Return the checked errors of the `Observations` `source`, which has these `values` with NaN for gaps.

        `sides` are those that were written with the values. The result is for the flattened values.
        """
        shape, is_used = values.shape, ~np.isnan(values.ravel())
        relative = None
        if source.relative_noise is not True:
            given = 0 if source.relative_noise is None else source.relative_noise
            if isinstance(given, str):
                given = percentage(given) or given
            relative = for_each_value("relative_noise", as_numbers("relative_noise", given), shape)
            if not ((relative >= 0) & (relative <= 1))[is_used].all():
                raise InputError("relative_noise must be a share from 0 to 1 for each value, such as 0.05 for 5%.")
        absolute, correlation = _absolute_part(source.noise, shape, is_used)
        if absolute is None and relative is not None and relative[is_used].any():
            absolute = np.zeros(values.size)  # errors that are given in per cent have no other part
        if absolute is not None:
            total = absolute + (1 if relative is None else relative * np.abs(values.ravel()))
            if (is_bad := is_used & ~(np.isfinite(absolute) & (absolute >= 0) & (total > 0))).any():
                raise InputError(
                    f"noise must be a standard deviation above zero for each value, and is not for "
                    f"{source._name_of(int(is_bad.argmax()))}; leave it out to infer it. With relative_noise it may be "
                    "zero, but not where a value is zero."
                )
        length = source.correlation_length
        if not isinstance(length, bool | None):
            check_number("correlation_length", length, above=0)
        if correlation is not None and (length or relative is None):
            raise InputError("noise is a covariance, which leaves no correlation or relative noise to set; drop one.")
        if source.censored is not None:
            sides = np.where(sides, sides, for_each_value("censored", _as_sides(source.censored), shape))
        length = None if length is True else float(length or 0)
        series = np.arange(values.size) // (shape[-1] if shape else 1)
        if source.replicate is not None:
            labels = for_each_value("replicate", np.asarray(source.replicate).astype(str), shape)
            series = series * values.size + np.unique(labels, return_inverse=True)[1]
        return cls(absolute, relative, correlation, length, bool(source.heavy_tails), sides, series)

    def take(self, rows: Array) -> Self:
        """Return the errors of these values alone."""
        names = ("absolute", "relative", "sides", "series")
        parts: dict[str, Any] = {name: part[rows] for name in names if (part := getattr(self, name)) is not None}
        correlation = None if self.correlation is None else self.correlation[np.ix_(rows, rows)]
        return replace(self, correlation=correlation, **parts)

    def in_series(self, places: Array) -> Self:
        """Return the errors with no place twice in a series: a second value there starts another series."""
        place = np.unique(np.column_stack([self.series, places]), axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(place, kind="stable")
        repeat = np.empty(len(place), dtype=int)
        repeat[order] = np.arange(len(place)) - np.searchsorted(place[order], place[order])
        return replace(self, series=np.unique(self.series * len(place) + repeat, return_inverse=True)[1])

    def at(self, values: Array) -> Array | None:
        """Return the standard deviations of values of these sizes, or None if a part is to be inferred."""
        if self.absolute is None or self.relative is None:
            return None
        return np.hypot(self.absolute, self.relative * values)

    @property
    def is_fixed_and_normal(self) -> bool:
        """True if the errors are normal, and their covariance is known up to a factor, whatever the inputs."""
        has_relative = self.relative is None or self.relative.any()
        return not (has_relative or self.length != 0 or self.heavy_tails or self.sides.any())


def is_covariance(noise: Array, shape: tuple[int, ...]) -> bool:
    """True if the argument `noise` is a square matrix, and not a standard deviation for each value of this `shape`.

    If the values are such a square too, it is a covariance only if it is symmetric and its diagonal is the greatest.
    """
    if not (noise.ndim == 2 and noise.shape[0] == noise.shape[1] > 1):
        return False
    bounds = np.sqrt(np.abs(np.outer(noise.diagonal(), noise.diagonal())))
    is_like_one = (
        np.allclose(noise, noise.T, atol=0)
        and (np.abs(noise) < bounds * (1 - 1e-9) + 2 * np.diag(bounds.diagonal())).all()
    )
    return noise.shape != shape or bool(is_like_one)


def _absolute_part(noise: Any, shape: tuple[int, ...], is_used: Array) -> tuple[Array | None, Array | None]:
    """Return the standard deviations and any correlation matrix of the flattened values, from the argument `noise`.

    A matrix is the covariance of all the values, or of each row of repeats.
    """
    if noise is None:
        return None, None
    if isinstance(noise, str) and percentage(noise) is not None:
        raise InputError(f"noise is in the unit of the values; for a share of them, give relative_noise={noise!r}.")
    given, n_values = as_numbers("noise", noise), len(is_used)
    if not is_covariance(given, shape):
        return for_each_value("noise", given, shape), None
    if len(given) not in (n_values, *shape[-1:]):
        raise InputError(
            f"noise is a covariance of {len(given)} values, and there are {n_values}; give a row for each."
        )
    covariance = np.kron(np.eye(n_values // len(given)), given)
    deviations = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.nan))
    correlation = covariance / np.outer(deviations, deviations)
    used = correlation[np.ix_(is_used, is_used)]
    if not np.isfinite(used).all() or np.abs(used - used.T).max() > _ASYMMETRY:
        raise InputError("noise is a matrix, so it must be a covariance: symmetric, with variances above zero.")
    if np.linalg.eigvalsh((used + used.T) / 2)[0] < 1e-12:
        raise InputError(
            "The covariance in noise is not positive definite. If it has only the systematic errors, add the variances "
            "of the random ones to its diagonal; if it was rounded, give more digits."
        )
    return deviations, (correlation + correlation.T) / 2


def values_and_sides(given: Any) -> tuple[Array, Array]:
    """Return the values as numbers in their shape, and the side of each flattened one. "<0.4" is a limit."""
    cells = np.asarray(given, dtype=object) if isinstance(given, list | tuple) else np.asanyarray(given)
    sides = np.zeros(cells.size, dtype=int)
    if cells.dtype.kind in "OU":
        flat = cells.astype(object).ravel()
        for k, cell in enumerate(flat):
            if isinstance(cell, str) and (limit := censored_number(cell)):
                flat[k], sides[k] = limit
        given = flat.reshape(cells.shape) if sides.any() else given
    return as_numbers("values", given), sides


def _as_sides(censored: Any) -> Array:
    """Return the argument `censored` as `BELOW`, `MEASURED` or `ABOVE`; raise `InputError` if a side is unclear."""
    flags = np.asarray(censored)
    if flags.dtype.kind == "O":  # None, NaN and pandas' NA flag nothing
        flags = np.where(np.isin(flags.astype(str), ("None", "nan", "<NA>")), "", flags.astype(str))
    if flags.dtype.kind == "U" and set(map(str, flags.ravel())) <= set(_SIDES):
        return np.reshape([_SIDES[str(flag)] for flag in flags.ravel()], flags.shape)
    if flags.dtype.kind in "iuf" and np.isin(flags, (BELOW, MEASURED, ABOVE)).all():
        return flags.astype(int)
    raise InputError(
        'censored must say for each value where the truth lies: "<" or -1 below it, "=" or 0 at it, ">" or 1 above it. '
        'For a mask of values under a limit, give np.where(mask, "<", "=").'
    )


def as_numbers(name: str, given: Any) -> Array:
    """Return `given` as floats, with NaN for masked entries; raise an `InputError` about `name` if it is no numbers."""
    try:
        return np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers; got {str(given)[:60]!r}.") from None


def for_each_value(name: str, given: Array, shape: tuple[int, ...]) -> Array:
    """Return `given` broadcast to the values' `shape` and flattened; raise `InputError` if it does not fit."""
    try:
        return np.broadcast_to(given, shape or (1,)).ravel()
    except ValueError:
        raise InputError(f"{name} must be one value, or one for each observation {shape}; got {given.shape}.") from None
