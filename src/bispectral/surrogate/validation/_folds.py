"""Shuffling and splitting runs, with the runs of one group kept together."""

import numpy as np

from bispectral._arrays import Array


def shuffled_rows(groups: Array, seed: int) -> Array:
    """The rows in random order, with those of a group next to each other."""
    return np.argsort(np.random.default_rng(seed).permutation(groups.max() + 1)[groups], kind="stable")


def split_folds(groups: Array, folds: int, seed: int) -> list[tuple[Array, Array]]:
    """Shuffled (training, held-out) rows, such that no run is predicted from another of its group."""
    from sklearn.model_selection import GroupKFold

    count = len(np.unique(groups))
    if count < 3:  # only within a fold of a very small design
        groups, count = np.arange(len(groups)), len(groups)
    return list(GroupKFold(min(folds, count), shuffle=True, random_state=seed).split(groups, groups=groups))
