"""The make-up of a batch of runs in a sequential design.

Most runs are chosen among random candidates, where they will most reduce the surrogate's error. Chosen runs are no
sample of the inputs' probability distributions, so the other runs are plain random draws, on which the surrogate can
be judged.
"""

import numpy as np

from bispectral._support.arrays import Array

# Choosing holds the covariance matrix of all candidates, which grows as the square of the batch.
MAX_BATCH = 1000
# One run in so many is drawn. More draws would measure the error better, and leave fewer runs to be placed well.
_DRAWN_EVERY = 4
# More candidates cover the inputs better, and their covariance matrix costs more time and memory.
_MIN_CANDIDATES = 2000
_MIN_CANDIDATES_PER_RUN = 3


def drawn_mask(before: int, size: int) -> Array:
    """Return a mask of the runs that are drawn at random, in a batch of `size` runs that follows `before` runs.

    >>> drawn_mask(12, 8).astype(int)
    array([0, 0, 0, 1, 0, 0, 0, 1])
    """
    return np.arange(before + 1, before + size + 1) % _DRAWN_EVERY == 0


def candidate_count(size: int) -> int:
    """Return the number of random candidates among which a batch of `size` runs is chosen."""
    return max(_MIN_CANDIDATES, _MIN_CANDIDATES_PER_RUN * size)
