"""A link, which turns the output of a coarse level into that of a finer one at the same inputs.

A link acts on *codes*: the outputs, or an encoding of them. On logarithms an offset is a factor.

    fine code = offset + gain * (coarse code, read at shifted places) + inputs @ slopes

Each form of link frees some of these parts. All are fitted by least squares, and two runs are enough for most.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored

OFFSET, GAIN, LOCAL_GAIN, SHIFT, TREND = "an offset", "a gain", "a gain at each point", "a shift", "a gain and a trend"
# A point's own gain is drawn to the common one, as by so many runs that vary as the average point does.
_PULL_TO_COMMON_GAIN = 0.2
# A trend needs so many more runs than it has slopes.
_SPARE_RUNS = 4
# The search for a shift starts from the best of these, as shares of the grid's length. It then lets the shift vary
# linearly between so many knots.
_TRIAL_SHIFTS, _KNOTS = np.linspace(-0.3, 0.3, 41), 3
# A shift is fitted to at most so many runs and points, and needs at least so many points.
_SHIFT_RUNS, _SHIFT_POINTS, _MIN_SHIFT_POINTS = 30, 500, 10


def forms_for(n_runs: int, n_inputs: int, n_entries: int, is_curve: bool) -> list[str]:
    """Return the forms that so many runs can settle, the simplest first. `is_curve` if the code lies along a line."""
    possible = {
        OFFSET: True,
        GAIN: True,
        SHIFT: is_curve and n_entries >= _MIN_SHIFT_POINTS,
        LOCAL_GAIN: n_entries > 1,
        TREND: n_runs >= n_inputs + _SPARE_RUNS,
    }
    return [form for form, is_possible in possible.items() if is_possible]


@dataclass(frozen=True)
class Link(Stored):
    """The parts of a link.

    Attributes
    ----------
    offset, gain : (entries,)
    places : (entries,)
        Where the coarse code is read, in steps of the grid; or None for no shift.
    slopes : (inputs, entries)
        The linear trend, or None.
    """

    offset: Array
    gain: Array
    places: Array | None = None
    slopes: Array | None = None

    def __call__(self, X: Array, coarse: Array) -> Array:
        """Return the fine codes (runs, entries) at the inputs `X`, where the coarse level has these codes."""
        fine = self.offset + self.gain * _read_at(coarse, self.places)
        return fine if self.slopes is None else fine + X @ self.slopes

    @classmethod
    def of(cls, form: str, X: Array, coarse: Array, fine: Array, weights: Array, positions: Array) -> Self:
        """Fit a link of this form to the `coarse` and `fine` codes at the inputs `X`. A shift is along `positions`."""
        places = _shifted_places(coarse, fine, weights, positions) if form == SHIFT else None
        read = _read_at(coarse, places)
        source, target = read - read.mean(axis=0), fine - fine.mean(axis=0)
        to_slopes = None
        if form == TREND:  # the gain is fitted to what no trend explains
            centred = X - X.mean(axis=0)
            spreads = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
            to_slopes = np.linalg.pinv(centred / spreads) / spreads[:, None]
            source, target = source - centred @ (to_slopes @ source), target - centred @ (to_slopes @ target)
        products, squares = (source * target).sum(axis=0), (source**2).sum(axis=0)
        gain = np.ones(len(weights))
        if form != OFFSET and squares @ weights > 1e-20 * (read**2).sum(axis=0) @ weights:  # more than rounding
            gain *= products @ weights / (squares @ weights)
            if form == LOCAL_GAIN:
                pull = _PULL_TO_COMMON_GAIN * np.average(squares, weights=weights) / len(X)
                gain = (products + pull * gain) / (squares + pull)
        link = cls(
            np.zeros(len(weights)), gain, places, None if to_slopes is None else to_slopes @ (fine - gain * read)
        )
        return replace(link, offset=_shrunk_mean(fine - link(X, coarse), weights))


def _shrunk_mean(residuals: Array, weights: Array) -> Array:
    """Return the mean residual, drawn to a constant as far as its shape could be scatter (James and Stein)."""
    mean = residuals.mean(axis=0)
    shape = mean - np.average(mean, weights=weights)
    if len(residuals) < 2 or not shape.any():
        return mean
    scatter = (residuals - np.average(residuals, axis=1, weights=weights)[:, None]).var(axis=0, ddof=1) @ weights
    return mean - shape * min(scatter / len(residuals) / (shape**2 @ weights), 1)


def _read_at(codes: Array, places: Array | None) -> Array:
    """Return the codes interpolated linearly to these places, which count steps of the grid."""
    if places is None:
        return codes
    below = np.minimum(places.astype(int), codes.shape[1] - 2)
    return codes[:, below] + (places - below) * (codes[:, below + 1] - codes[:, below])


def _shifted_places(coarse: Array, fine: Array, weights: Array, positions: Array) -> Array:
    """Return the places at which the coarse curves best match the fine ones, up to one gain and one constant."""
    along = (positions - positions[0]) / (positions[-1] - positions[0])
    sample = slice(None, None, len(along) // _SHIFT_POINTS + 1)
    coarse, fine = coarse[:_SHIFT_RUNS], fine[:_SHIFT_RUNS, sample]
    roots = np.sqrt(np.broadcast_to(weights[sample], fine.shape)).ravel()
    target = roots * fine.ravel() / max(fine.std(), 1e-300)

    def places(shifts: Array) -> Array:
        moved = along + np.interp(along, np.linspace(0, 1, _KNOTS), shifts)
        return np.interp(moved, along, np.arange(len(along)))

    def misfit(shifts: Array) -> Array:
        read = _read_at(coarse, places(shifts)[sample]).ravel()
        design = np.column_stack([roots, roots * (read - read.mean()) / max(read.std(), 1e-300)])
        return (target - design @ np.linalg.lstsq(design, target, rcond=None)[0]) / np.linalg.norm(roots)

    start = min(
        (np.full(_KNOTS, shift) for shift in sorted(_TRIAL_SHIFTS, key=abs)), key=lambda one: sum(misfit(one) ** 2)
    )
    return places(scipy.optimize.least_squares(misfit, start, bounds=(-0.5, 0.5), x_scale=0.05, max_nfev=30).x)
