"""Shuffling and splitting runs, with repeats of a run kept together."""

import numpy as np

from bispectral._arrays import Array


def row_groups(X: Array) -> Array:
    """A number for each row, shared by equal rows and rising in order of first appearance."""
    first: dict[bytes, int] = {}
    return np.array([first.setdefault((row + 0.0).tobytes(), len(first)) for row in X])


def shuffled_rows(X: Array, seed: int) -> Array:
    """The rows in random order, with equal rows next to each other."""
    groups = row_groups(X)
    return np.argsort(np.random.default_rng(seed).permutation(groups.max() + 1)[groups], kind="stable")


def split_folds(X: Array, folds: int, seed: int) -> list[tuple[Array, Array]]:
    """Shuffled (training, held-out) rows. Repeats of a run stay together, so that none predicts its twin."""
    from sklearn.model_selection import GroupKFold

    groups = row_groups(X)
    if groups.max() + 1 < folds:  # so few distinct rows that the twins cannot be kept apart
        groups = groups if groups.max() >= 2 else np.arange(len(X))
    return list(GroupKFold(min(folds, groups.max() + 1), shuffle=True, random_state=seed).split(X, groups=groups))
