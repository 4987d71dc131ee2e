"""How the rows of a table of inputs were laid out, and which of them must not be used to test one another."""

from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._support.arrays import Array, squared_distances

SCATTERED, ONE_AT_A_TIME, FACTORIAL = "scattered", "one at a time", "factorial"
_CHANCE = 0.002  # about the share of independent draws that lie near enough to another to be grouped with it
_MOST_SEARCHED = 20_000  # past this many rows, near ones are looked for in the next row alone
_DRAWS = 200


@dataclass(frozen=True)
class Structure:
    """Three numberings of the rows, each coarser than the last, and rising in order of first appearance.

    Rows of one `copy` have the same inputs, up to rounding. Rows of one `draw` were derived from one point, as a
    gradient stencil or a Morris path is. Rows of one `group` stay together in folds and test splits.
    """

    kind: str
    copy: Array
    draw: Array
    group: Array

    @property
    def independent_rows(self) -> Array:
        """One row of each draw."""
        return np.unique(self.draw, return_index=True)[1]


def structure_of(X: Array) -> Structure:
    """Recognise replicates, stencils, Saltelli and Morris blocks, and one-at-a-time and factorial designs.

    >>> structure_of(np.array([[0.1, 0.7], [0.9, 0.2], [0.1, 0.7000001], [0.4, 0.3], [0.6, 0.9], [0.3, 0.1]])).group
    array([0, 1, 0, 2, 3, 4])
    """
    X = X[:, np.ptp(X, axis=0) > 0]
    first: dict[bytes, int] = {}
    row = np.array([first.setdefault((values + 0.0).tobytes(), len(first)) for values in X])
    if len(first) < 3:
        return Structure(SCATTERED, row, row, row)
    X = X[np.unique(row, return_index=True)[1]]
    codes = np.column_stack([np.unique(column, return_inverse=True)[1] for column in X.T])
    copies, near = _near_pairs(_evened(X))
    copy = _components(len(X), copies)
    distinct = codes[np.unique(copy, return_index=True)[1]]
    levels = np.array([len(np.unique(column)) for column in distinct.T])
    moved = (distinct != [np.bincount(column).argmax() for column in distinct.T]).sum(axis=1)
    if len(levels) > 1 and (moved <= 1).mean() >= 0.75 and (levels < len(distinct)).all():
        return Structure(ONE_AT_A_TIME, copy[row], copy[row], copy[row])
    if len(levels) > 1 and np.log(levels).sum() <= np.log(1.5 * len(distinct)):
        return Structure(FACTORIAL, copy[row], copy[row], copy[row])
    draw, group = _blocks(codes, near)
    is_fraction = len(levels) > 1 and levels.max() <= min(5, len(distinct) // 2) and draw.max() > len(distinct) / 2
    return Structure(FACTORIAL if is_fraction else SCATTERED, copy[row], draw[row], group[row])


def _evened(X: Array) -> Array:
    """Each column spread over (0, 1), so that an input that spans decades has no crowded end."""
    shares, evened = np.linspace(0, 1, 5), np.empty(X.shape)
    for j, column in enumerate(X.T):
        knots = np.quantile(np.unique(column), shares)
        apart = (np.diff(knots) > 1e-5 * np.maximum(np.abs(knots[1:]), np.abs(knots[:-1]))).all()
        evened[:, j] = np.interp(column, knots, shares) if apart else (column - knots[0]) / np.ptp(knots)
    return evened


def _near_pairs(U: Array) -> tuple[Array, Array]:
    """The (pairs, 2) of rows that are copies up to rounding; and all that are much nearer than a new draw would be."""
    from sklearn.neighbors import NearestNeighbors

    (runs, inputs), generator = U.shape, np.random.default_rng(0)
    if runs <= _MOST_SEARCHED:
        others = NearestNeighbors(n_neighbors=min(8, runs - 1)).fit(U).kneighbors(return_distance=False)
    else:
        others = np.roll(np.arange(runs), 1)[:, None]
    pairs = np.column_stack([np.tile(np.arange(runs), others.shape[1]), others.T.ravel()])
    lengths = np.concatenate([np.linalg.norm(U - U[column], axis=1) for column in others.T])

    # A new draw is first taken to have independent inputs. If they are dependent it lies nearer: as near as one
    # group lies to the next. So the radius shrinks until the groups stand clear of one another.
    levels = [np.unique(column) for column in U.T]
    draws = np.column_stack([generator.choice(v, _DRAWS) if len(v) <= 10 else generator.random(_DRAWS) for v in levels])
    reach = float(np.sqrt(np.median([squared_distances(part, U).min(axis=1) for part in np.split(draws, 10)])))
    share = min(0.5, _CHANCE ** (1 / inputs))
    for _ in range(60):
        label = _components(runs, pairs[lengths <= share * reach])
        leaving = label[pairs[:, 0]] != label[pairs[:, 1]]
        gaps = np.full(label.max() + 1, reach)
        np.minimum.at(gaps, label[pairs[leaving]], lengths[leaving, None])
        gap = float(np.median(gaps[label])) if _can_be_split(label) else reach / 2
        if not gap < 0.95 * reach:
            break
        reach = gap
    copies = lengths <= min(1e-4 * np.sqrt(inputs), share * reach / 2)
    by_chance = runs - label.max() - 1 <= scipy.special.pdtrik(0.999, _CHANCE * runs) + 1
    return pairs[copies], pairs[copies | (lengths <= share * reach * (0.1 if by_chance else 1))]


def _blocks(codes: Array, near: Array) -> tuple[Array, Array]:
    """Draws and groups, where rows were made from one another by changing one input."""
    runs, inputs = codes.shape
    plain = _components(runs, near)
    if inputs < 2 or (codes.max(axis=0) == runs - 1).all():  # no value is shared
        return plain, plain
    walks = np.flatnonzero(_walks(codes))
    if len(walks) >= runs / 2:  # Morris paths, which on their few levels also meet by chance
        steps = np.column_stack([walks, walks + 1])
    else:
        steps = _one_apart(codes)
        shuffled = _one_apart(np.random.default_rng(0).permuted(codes, axis=0))
        rectangles = inputs == 2 and len(steps) >= runs > len(np.unique(codes[:, 0])) >= runs / 4
        if len(steps) <= 2 * len(shuffled) + 2 and not rectangles:
            return plain, plain
    draw = _components(runs, near, steps)
    if not _can_be_split(draw):
        return plain, plain
    # The two base points of a Saltelli block are separate draws, but the rows between them share values with both.
    fine = codes[:, codes.max(axis=0) + 1 >= max(10, draw.max() / 2)]
    group = _components(runs, near, steps, *map(_equal_pairs, fine.T))
    return draw, group if np.bincount(group).max() <= 2.5 * np.bincount(draw).max() and group.max() >= 4 else draw


def _walks(codes: Array) -> Array:
    """Whether each row differs from the next in one input. If that is always the same one, the others are switches."""
    changed = codes[1:] != codes[:-1]
    single = changed.sum(axis=1) == 1
    return single & (changed[single].sum(axis=0).max() < 0.9 * single.sum())


def _one_apart(codes: Array) -> Array:
    """Enough pairs to connect all rows that differ in one input, or only in inputs of a few levels."""
    parts = codes.astype(np.uint64) * np.random.default_rng(0).integers(2**63, size=codes.shape[1], dtype=np.uint64)
    whole = parts.sum(axis=1)
    fine = codes.max(axis=0) >= 10
    crossed = [parts[:, fine].sum(axis=1)] if 1 < fine.sum() < len(fine) - 1 else []
    return np.vstack([*(_equal_pairs(whole - part) for part in parts.T), *map(_equal_pairs, crossed)])


def _equal_pairs(values: Array) -> Array:
    order = np.argsort(values, kind="stable")
    return np.column_stack([order[:-1], order[1:]])[values[order[:-1]] == values[order[1:]]]


def _components(runs: int, *pairs: Array) -> Array:
    first, second = np.vstack(pairs).T
    links = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), shape=(runs, runs))
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1].astype(int)


def _can_be_split(label: Array) -> bool:
    sizes = np.bincount(label)
    return len(sizes) >= 10 or (len(sizes) >= 3 and sizes.max() <= len(label) / 2)
