"""The make-up of a batch of further runs: most are chosen among candidates, and some are drawn."""

import numpy as np

from bispectral._support.arrays import Array

MAX_BATCH = 1000
_DRAWN_EVERY = 4


def drawn_places(before: int, size: int) -> Array:
    """Which runs of a batch are drawn, after so many runs `before` it. They are the check on the chosen ones.

    >>> drawn_places(12, 8).astype(int)
    array([0, 0, 0, 1, 0, 0, 0, 1])
    """
    return np.arange(before + 1, before + size + 1) % _DRAWN_EVERY == 0


def candidates_for(size: int) -> int:
    """How many draws to choose a batch among."""
    return max(2000, 3 * size)
