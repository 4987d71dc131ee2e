"""Slack along the grid: the values that a curve takes within some steps of each point."""

import numpy as np
import scipy

from bispectral._support.arrays import Array

# Each slack that is tried is about this many times the one before, up to this share of the grid.
_LADDER_RATIO = 1.25
_MAX_SHARE = 0.25


def slack_ladder(points: int) -> list[int]:
    """Return the slacks, in steps, that are tried on a grid of so many points.

    >>> slack_ladder(50)
    [1, 2, 3, 4, 5, 6, 8, 10, 12]
    """
    ladder, steps = [], 1
    while steps <= _MAX_SHARE * points:
        ladder.append(steps)
        steps = max(steps + 1, round(_LADDER_RATIO * steps))
    return ladder


def envelope(curves: Array, slack: Array | int) -> tuple[Array, Array]:
    """Return each curve's least and greatest value within `slack` steps of each point. Each run may have its own.

    >>> envelope(np.array([[0, 0, 0, 5, 5]]), 1)
    (array([[0, 0, 0, 0, 5]]), array([[0, 0, 5, 5, 5]]))
    """
    # The addition keeps rounding from taking a whole number of steps down by one.
    steps = np.broadcast_to(np.minimum(slack + 1e-9, curves.shape[1]).astype(int), len(curves))
    lowest, highest = curves.copy(), curves.copy()
    for count in np.unique(steps[steps > 0]):
        rows, window = steps == count, 2 * count + 1
        lowest[rows] = scipy.ndimage.minimum_filter1d(curves[rows], window, mode="nearest")
        highest[rows] = scipy.ndimage.maximum_filter1d(curves[rows], window, mode="nearest")
    return lowest, highest
