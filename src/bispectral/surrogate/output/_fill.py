"""Continuing registered curves over the places that they do not reach.

A curve goes on from its last value by the increments that other runs have there. These are regressed on the runs'
scores in their leading modes, so that a tall curve goes on as the tall ones do. Increments leave no jump.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output._expansion import expand

# The regression takes so many modes, and at most one for every four runs.
_MAX_MODES, _RUNS_PER_MODE = 8, 4
# The ridge on its coefficients, which steadies them at places that few runs reach.
_RIDGE = 0.1
# A mode's scores are scaled by this power of its share of the first one's variance, so that the ridge holds back the
# lesser modes more.
_SHARE_POWER = 0.25
# A place counts in the modes by this power of the share of runs that reach it, so that filled values have little say.
_REACH_POWER = 4


@dataclass(frozen=True)
class Fill(Stored):
    """The regression of the increments between places on a run's scores.

    Attributes
    ----------
    mean_increments : (places - 1,)
        The increments of the runs that reach each place, averaged. They give a first fill, from which the scores come.
    mean, to_scores : (places,) and (places, modes)
        A run's scores are its deviation from `mean`, times `to_scores`.
    coefficients : (1 + modes, places - 1)
        The intercept of each increment, and its slope on each score.
    """

    mean_increments: Array
    mean: Array
    to_scores: Array
    coefficients: Array

    @classmethod
    def of(cls, curves: Array, reached: Array) -> Self:
        """Return the fill for curves (runs, places) that are known where the mask `reached` is true."""
        mean_increments = _regress_increments(curves, reached, np.empty((len(curves), 0)))[0]
        roughly_filled = _continued(curves, reached, mean_increments)
        weights = reached.mean(axis=0) ** _REACH_POWER + 1e-12  # the expansion divides by them
        modes = expand(roughly_filled, weights).truncate(min(_MAX_MODES, len(curves) // _RUNS_PER_MODE))
        shares = modes.eigenvalues / modes.eigenvalues[:1]
        to_scores = (modes.functions * weights).T * shares**_SHARE_POWER / np.sqrt(modes.eigenvalues)
        coefficients = _regress_increments(curves, reached, (roughly_filled - modes.mean) @ to_scores)
        return cls(mean_increments, modes.mean, to_scores, coefficients)

    def __call__(self, curves: Array, reached: Array) -> Array:
        """Return the curves (runs, places) as they are where `reached`, and continued elsewhere."""
        scores = (_continued(curves, reached, self.mean_increments) - self.mean) @ self.to_scores
        return _continued(curves, reached, self.coefficients[0] + scores @ self.coefficients[1:])


def _regress_increments(curves: Array, reached: Array, scores: Array) -> Array:
    """Return the ridge regression (1 + modes, places - 1) of each increment on the scores of the runs that have it."""
    known = (reached[:, 1:] & reached[:, :-1]).astype(float)
    design = np.column_stack([np.ones(len(curves)), scores])
    ridge = np.diag([1e-9] + [_RIDGE] * scores.shape[1])  # the intercept is free, but zero where no run is known
    normal_matrices = np.tensordot(known.T, design[:, :, None] * design[:, None], axes=1) + ridge
    right_sides = (known * np.diff(curves, axis=1)).T @ design
    return np.linalg.solve(normal_matrices, right_sides[..., None])[..., 0].T


def _continued(curves: Array, reached: Array, increments: Array) -> Array:
    """Return the curves as they are where `reached`, and going on from there, both ways, by these `increments`."""
    steps = np.where(reached[:, 1:] & reached[:, :-1], np.diff(curves, axis=1), increments)
    sums = np.cumsum(np.column_stack([np.zeros(len(curves)), steps]), axis=1)
    first_reached = reached.argmax(axis=1)[:, None]
    return sums + np.take_along_axis(curves - sums, first_reached, axis=1)
