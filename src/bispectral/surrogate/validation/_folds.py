"""Shuffling and splitting runs, with the runs of one group kept together.

`groups` (runs,) gives the same number to related runs, such as replicates, which must not predict one another.
"""

import numpy as np

from bispectral._support.arrays import Array

# With fewer groups, a fold would train on a single group. That happens only within a fold of a very small design.
_MIN_GROUPS = 3
# Cross-validation of a large ensemble stops at the fold in which so many runs have been held out.
ENOUGH_HELD_OUT = 1000


def shuffled_rows(groups: Array, seed: int) -> Array:
    """Return the row numbers in random order, with those of a group next to each other."""
    return np.argsort(np.random.default_rng(seed).permutation(groups.max() + 1)[groups], kind="stable")


def split_folds(groups: Array, folds: int, seed: int, always: Array | None = None) -> list[tuple[Array, Array]]:
    """Return the (training, held-out) rows of each random fold, such that no run is predicted from its own group.

    There are no more folds than groups, and if the groups are too few to split, each run counts as its own. The runs
    in the mask `always` are in every training set, and are never held out.
    """
    from sklearn.model_selection import GroupKFold

    rows = np.arange(len(groups))
    eligible = rows if always is None else rows[~always]
    groups = groups[eligible]
    if len(np.unique(groups)) < _MIN_GROUPS:
        groups = eligible
    splitter = GroupKFold(min(folds, len(np.unique(groups))), shuffle=True, random_state=seed)
    splits = splitter.split(groups, groups=groups)
    return [(np.delete(rows, eligible[held_out]), eligible[held_out]) for _, held_out in splits]
