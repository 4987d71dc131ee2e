"""Encoding runs that have their own ends: by a curve of fixed length, and the logarithm of the run's length.

There are two ways to a fixed length. A run is *stretched* to the length of the longest, which suits features that move
with the end, as the knee of a discharge does. Or it is *continued* by `Fill`, which suits a course that the end merely
cuts off. Any other encoding applies to the curves of fixed length.

Ends are positions in steps of the grid, and a decoded curve is held at its last value; see `_grids/ends.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bispectral._grids.ends import held, to_steps
from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output._encoding import Encoding
from bispectral.surrogate.output._fill import Fill
from bispectral.surrogate.output._warping import read_tables

STRETCHED, CONTINUED = "stretched", "continued"
# A predicted length may lie beyond those of the runs by this factor. More is rather a polynomial's swing.
_MAX_EXTRAPOLATION = 2


@dataclass(frozen=True)
class Ending(Stored):
    """The encoding of curves that are NaN past their own ends.

    Attributes
    ----------
    distances : (points,)
        How far each point of the grid lies from the first.
    n_places
        The number of points of the longest run, which is the fixed length.
    limits
        The least and the greatest length that is decoded.
    last_end
        The last point if several runs reach it, as they do under a time limit; and otherwise infinite.
    fill
        Continues the runs. None if they are stretched.
    inner
        The encoding of the curves of fixed length, or None.
    weights : (entries,)
        How much a squared error counts in each entry of the code. The last entry is the logarithm of the length.
    """

    distances: Array
    n_places: int
    limits: Array
    last_end: Array
    fill: Fill | None
    inner: Encoding | None
    weights: Array

    @classmethod
    def of(
        cls,
        curves: Array,
        positions: Array,
        weights: Array,
        way: str,
        make_inner: Callable[[Array, Array], Encoding | None],
    ) -> Self:
        """Return the encoding of these curves, which lie at `positions`. `way` is `STRETCHED` or `CONTINUED`.

        `make_inner` takes the curves of fixed length, which lie at the first of the `positions`, and their weights.
        """
        distances = np.abs(positions - positions[0])
        is_alive = ~np.isnan(curves)
        n_places = int(is_alive.sum(axis=1).max())
        lengths = distances[is_alive.sum(axis=1) - 1]
        limits = np.array([lengths.min() / _MAX_EXTRAPOLATION, lengths.max() * _MAX_EXTRAPOLATION])
        last_end = np.array(len(positions) - 1 if is_alive[:, -1].sum() > 1 else np.inf)
        fill, place_weights = None, weights[:n_places] * lengths.mean() / lengths.max()
        if way == CONTINUED:
            fill = Fill.of(held(curves)[:, :n_places], is_alive[:, :n_places])
            place_weights = (weights * is_alive.mean(axis=0))[:n_places]
        plain = cls(distances, n_places, limits, last_end, fill, None, place_weights)

        codes = plain.encode(curves)[:, :-1]
        inner = make_inner(codes, place_weights)
        if inner:
            codes, place_weights = inner.encode(codes), inner.weights
        # The length gets as much variance as the rest of the code, so that no cut of the modes loses it.
        spreads = codes.var(axis=0) @ place_weights, np.log(lengths).var()
        length_weight = spreads[0] / spreads[1] if min(spreads) > 0 else 1.0
        return replace(plain, inner=inner, weights=np.append(place_weights, length_weight))

    def encode(self, curves: Array) -> Array:
        """Return (runs, entries): the code of each curve at the fixed length, and then the logarithm of its length."""
        is_alive = ~np.isnan(curves)
        lengths = self.distances[is_alive.sum(axis=1) - 1]
        places = self.distances[: self.n_places]
        if self.fill:
            whole = self.fill(held(curves)[:, : self.n_places], is_alive[:, : self.n_places])
        else:
            whole = _read_at(held(curves), self.distances, places * (lengths[:, None] / places[-1]))
        return np.column_stack([self.inner.encode(whole) if self.inner else whole, np.log(lengths)])

    def decode(self, codes: Array) -> Array:
        """Return the curves (runs, points) that have these codes, each held at its last value."""
        whole = self.inner.decode(codes[:, :-1]) if self.inner else codes[:, :-1]
        lengths = self._lengths(codes[:, -1:])
        places = self.distances[: self.n_places]
        reached = np.minimum(self.distances, lengths)
        return _read_at(whole, places, reached if self.fill else reached * (places[-1] / lengths))

    def ends(self, log_lengths: Array) -> Array:
        """Return the ends (runs,) that go with the last entries of codes: half a step after the last value."""
        return np.minimum(to_steps(self._lengths(log_lengths), self.distances) + 0.5, self.last_end)

    def _lengths(self, log_lengths: Array) -> Array:
        """Return the lengths that have these logarithms, within the limits."""
        return np.exp(np.clip(log_lengths, *np.log(self.limits)))


def _read_at(curves: Array, distances: Array, wanted: Array) -> Array:
    """Interpolate `curves` (runs, points) from the rising `distances` to each run's `wanted` ones (runs, any)."""
    return read_tables(curves, np.interp(wanted, distances, np.linspace(0, 1, len(distances))))
