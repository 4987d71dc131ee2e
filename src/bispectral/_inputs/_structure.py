"""Recognising the design of a table of inputs, and which of its runs must not be used to test one another.

A run that is predicted from its own replicate, or from the rest of its Saltelli block, flatters the surrogate. So
related runs are found here, and folds keep them together. In this module `codes` is the table with each value replaced
by its index among the sorted values of its column, and links between runs are arrays (pairs, 2) of row numbers.

A Saltelli block is two random points and the rows that mix their values. A Morris path changes one input at each step.
A stencil is a point with small steps round it, for finite differences. `levels` counts each input's different values.
"""

from dataclasses import dataclass

import numpy as np

from bispectral._inputs._near_runs import can_be_split, connected_labels, near_pairs
from bispectral._support.arrays import Array

SCATTERED, ONE_AT_A_TIME, FACTORIAL = "scattered", "one at a time", "factorial"

# A design is one at a time if this share of its runs move at most one input. A few other runs do not make up for that.
_ONE_AT_A_TIME_SHARE = 0.75
# A design is factorial if its lattice of levels has at most this many points for each run, since some runs may fail.
_MAX_LATTICE_RATIO = 1.5
# A sparser design is a fractional factorial if no input has more levels than this, as is usual in such designs.
_MAX_FRACTIONAL_LEVELS = 5
# Runs share a value by chance in an input of about this many levels or fewer, so there it shows no relation.
_FEW_LEVELS = 10
# If this share of the one-input steps between consecutive rows change the same input, they are no Morris path.
_MAX_STEP_SHARE = 0.9
# Links count as a design if their number exceeds  factor * (links in a table with each column shuffled) + excess.
_CHANCE_LINK_FACTOR = 2
_CHANCE_LINK_EXCESS = 2
# A Saltelli block joins two draws. A much larger group comes of values that are shared by chance.
_MAX_GROUP_GROWTH = 2.5
# Draws are not merged into fewer groups than the default number of folds.
_MIN_GROUPS = 5


@dataclass(frozen=True)
class Structure:
    """The kind of a design, and three numberings of its rows, each (runs,) and each coarser than the last.

    The numbers start at 0, and rise in order of first appearance.

    Attributes
    ----------
    kind
        `SCATTERED`, `ONE_AT_A_TIME` or `FACTORIAL`.
    copy
        Equal for replicates: rows that have the same inputs, up to rounding.
    draw
        Equal for rows that were derived from one random point, as a gradient stencil or a Morris path is.
    group
        Equal for rows that must stay together in folds and test splits.
    """

    kind: str
    copy: Array
    draw: Array
    group: Array

    @property
    def independent_rows(self) -> Array:
        """The first row of each draw."""
        return _first_rows(self.draw)


def structure_of(X: Array) -> Structure:
    """Return the structure of the inputs `X` (runs, inputs).

    It recognises replicates, stencils, Saltelli and Morris blocks, and one-at-a-time and factorial designs.

    >>> structure_of(np.array([[0.1, 0.7], [0.9, 0.2], [0.1, 0.7000001], [0.4, 0.3], [0.6, 0.9], [0.3, 0.1]])).group
    array([0, 1, 0, 2, 3, 4])
    """
    X = X[:, np.ptp(X, axis=0) > 0]
    exact_copy = _number_equal_rows(X)
    if len(np.unique(exact_copy)) < 3:  # `near_pairs` needs three different rows
        return Structure(SCATTERED, exact_copy, exact_copy, exact_copy)

    # The search is on one row of each set of exact copies. Indexing by `exact_copy` leads back to all the rows.
    X = X[_first_rows(exact_copy)]
    codes = np.column_stack([np.unique(column, return_inverse=True)[1] for column in X.T])
    copy_links, near_links = near_pairs(X)
    copy = connected_labels(len(X), copy_links)
    distinct = codes[_first_rows(copy)]
    levels = np.array([len(np.unique(column)) for column in distinct.T])
    if _is_one_at_a_time(distinct, levels):
        kind, draw, group = ONE_AT_A_TIME, copy, copy
    elif _fills_lattice(len(distinct), levels):
        kind, draw, group = FACTORIAL, copy, copy
    else:
        draw, group = _draws_and_groups(codes, near_links)
        kind = FACTORIAL if _is_fractional_factorial(len(distinct), levels, draw) else SCATTERED
    return Structure(kind, copy[exact_copy], draw[exact_copy], group[exact_copy])


def _number_equal_rows(X: Array) -> Array:
    """Return a number for each row, in order of first appearance, that exactly equal rows share."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault((row + 0.0).tobytes(), len(numbers)) for row in X])  # -0.0 + 0.0 is 0.0


def _first_rows(labels: Array) -> Array:
    """Return the first row that has each label."""
    return np.unique(labels, return_index=True)[1]


def _is_one_at_a_time(codes: Array, levels: Array) -> bool:
    """True if most runs differ from a base point in one input at most, and each of two or more inputs has repeats."""
    base = [np.bincount(column).argmax() for column in codes.T]  # each input's commonest value
    inputs_moved = (codes != base).sum(axis=1)
    all_repeat_a_value = (levels < len(codes)).all()
    return bool(len(levels) > 1 and (inputs_moved <= 1).mean() >= _ONE_AT_A_TIME_SHARE and all_repeat_a_value)


def _fills_lattice(runs: int, levels: Array) -> bool:
    """True if so many distinct runs hold most combinations of the `levels` of two inputs or more."""
    # In logarithms, since the product of the levels could overflow.
    return bool(len(levels) > 1 and np.log(levels).sum() <= np.log(_MAX_LATTICE_RATIO * runs))


def _is_fractional_factorial(runs: int, levels: Array, draw: Array) -> bool:
    """True if every input has few `levels`, and the distinct runs are mostly separate draws and not Morris paths."""
    # runs // 2 lets each level occur twice. "Mostly separate" is more draws than half of the runs.
    return bool(len(levels) > 1 and levels.max() <= min(_MAX_FRACTIONAL_LEVELS, runs // 2) and draw.max() > runs / 2)


def _draws_and_groups(codes: Array, near_links: Array) -> tuple[Array, Array]:
    """Return the `draw` and `group` of each row: near rows are joined, and so are rows made by changing one input."""
    runs = len(codes)
    by_nearness = connected_labels(runs, near_links)
    step_links = _step_links(codes)
    if step_links is None:
        return by_nearness, by_nearness
    draw = connected_labels(runs, near_links, step_links)
    if not can_be_split(draw):
        return by_nearness, by_nearness
    # The two base points of a Saltelli block are separate draws, but the rows between them share values with both.
    # So rows that share a value are joined too, in the inputs that have too many values to share one by chance.
    continuous = codes[:, codes.max(axis=0) + 1 >= max(_FEW_LEVELS, draw.max() / 2)]
    group = connected_labels(runs, near_links, step_links, *map(_links_of_equal_values, continuous.T))
    if np.bincount(group).max() <= _MAX_GROUP_GROWTH * np.bincount(draw).max() and group.max() + 1 >= _MIN_GROUPS:
        return draw, group
    return draw, draw


def _step_links(codes: Array) -> Array | None:
    """Return links between rows that were made from one another by changing one input, or None if there are none."""
    runs, inputs = codes.shape
    if inputs < 2 or (codes.max(axis=0) == runs - 1).all():  # no value is shared
        return None
    # Morris paths also meet by chance on their few levels, so only consecutive rows are linked.
    steps = np.flatnonzero(_is_path_step(codes))
    if len(steps) >= runs / 2:  # at least half of the rows step to the next
        return np.column_stack([steps, steps + 1])
    links = _links_one_input_apart(codes)
    chance_links = _links_one_input_apart(np.random.default_rng(0).permuted(codes, axis=0))
    # With two inputs, shuffling leaves as many links. A Saltelli block is then the four corners of a rectangle:
    # at least one link a run, and values of the first input that repeat, but no more than four times on average.
    are_rectangles = inputs == 2 and len(links) >= runs and runs / 4 <= len(np.unique(codes[:, 0])) < runs
    if are_rectangles or len(links) > _CHANCE_LINK_FACTOR * len(chance_links) + _CHANCE_LINK_EXCESS:
        return links
    return None


def _is_path_step(codes: Array) -> Array:
    """Return, for each row but the last, whether it differs from the next row in one input, as along a Morris path.

    The mask is all false if the input that changes is nearly always the same one.
    """
    changed = codes[1:] != codes[:-1]
    is_single = changed.sum(axis=1) == 1
    if changed[is_single].sum(axis=0).max() < _MAX_STEP_SHARE * is_single.sum():
        return is_single
    return np.zeros_like(is_single)


def _links_one_input_apart(codes: Array) -> Array:
    """Return enough links to connect all rows that differ in one input, or only in inputs of a few levels.

    A row is hashed as a sum of random multiples of its codes. Taking one term away gives the hash of the other inputs.
    """
    terms = codes.astype(np.uint64) * np.random.default_rng(0).integers(2**63, size=codes.shape[1], dtype=np.uint64)
    hashes = terms.sum(axis=1)
    links = [_links_of_equal_values(hashes - term) for term in terms.T]
    is_continuous = codes.max(axis=0) >= _FEW_LEVELS
    if is_continuous.sum() >= 2 and (~is_continuous).sum() >= 2:  # the same draws, crossed with scenarios
        links.append(_links_of_equal_values(terms[:, is_continuous].sum(axis=1)))
    return np.vstack(links)


def _links_of_equal_values(values: Array) -> Array:
    """Return links that chain together the rows that have the same value."""
    order = np.argsort(values, kind="stable")
    return np.column_stack([order[:-1], order[1:]])[values[order[:-1]] == values[order[1:]]]
