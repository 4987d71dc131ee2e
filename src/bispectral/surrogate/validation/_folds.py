"""Shuffling and splitting runs, with the runs of one group kept together."""

import numpy as np

from bispectral._support.arrays import Array


def shuffled_rows(groups: Array, seed: int) -> Array:
    """The rows in random order, with those of a group next to each other."""
    return np.argsort(np.random.default_rng(seed).permutation(groups.max() + 1)[groups], kind="stable")


def split_folds(groups: Array, folds: int, seed: int, always: Array | None = None) -> list[tuple[Array, Array]]:
    """Shuffled (training, held-out) rows, such that no run is predicted from another of its group.

    The runs marked as `always` are never held out.
    """
    from sklearn.model_selection import GroupKFold

    rows = np.arange(len(groups))
    free, groups = (rows, groups) if always is None else (rows[~always], groups[~always])
    count = len(np.unique(groups))
    if count < 3:  # only within a fold of a very small design
        groups, count = free, len(free)
    splits = GroupKFold(min(folds, count), shuffle=True, random_state=seed).split(groups, groups=groups)
    return [(np.delete(rows, free[held_out]), free[held_out]) for _, held_out in splits]
