"""Finding runs whose inputs lie much nearer to one another than separate random draws would.

Such runs are replicates, jittered copies or the points of a gradient stencil. Links between runs are arrays (pairs, 2)
of row numbers, and `connected_labels` turns links into clusters.

The "typical distance" is how far a new, separate draw would lie from its nearest run. Two runs are linked if they are
much nearer than that. All distances are measured with the inputs mapped to the unit cube, as the array `U`.
"""

import numpy as np
import scipy

from bispectral._support.arrays import Array, squared_distances

# About this share of independent draws lie near enough to another to be linked to it. A larger share would catch wider
# stencils, and would link more runs of a plain random design.
_CHANCE_OF_LINK = 0.002
# With many inputs that share would allow nearly any distance, so a link is also at most half of the typical one.
_MAX_LINK_RATIO = 0.5
# If chance alone can explain the number of links, at this confidence, the longest allowed link shrinks by this factor.
_CHANCE_CONFIDENCE = 0.999
_CHANCE_SHRINKAGE = 0.1
# Copies differ by less than about this share of each input's range, which allows for rounding to four or five digits.
_COPY_DISTANCE = 1e-4

# Each run is compared with so many nearest neighbours. Larger clusters are still joined, through chains of links.
_NEIGHBOURS = 8
# The search for neighbours grows as the square of the runs. Past this many, only consecutive rows are compared.
_MAX_SEARCHED_RUNS = 20_000
# The typical distance to the runs is the median over so many trial draws.
_TRIAL_DRAWS = 200
# An input with no more values than this is taken to be discrete, and trial draws keep to its values.
_MAX_DISCRETE_LEVELS = 10
# The typical distance is lowered in rounds, until a round would leave at least this share of it.
_SETTLED_RATIO = 0.95
_MAX_ROUNDS = 60
# Quartiles closer than this, relative to their size, may differ by rounding alone, which must not be stretched.
_MIN_QUARTILE_GAP = 1e-5

# Cross-validation needs clusters to deal into folds: many, or a few of which none holds most of the runs.
_MANY_CLUSTERS = 10
_MIN_CLUSTERS = 3


def near_pairs(X: Array) -> tuple[Array, Array]:
    """Return the links between rows that are copies up to rounding, and the links between all near rows, copies too.

    `X` (runs, inputs) must have three rows or more, no two of them equal, and no constant column.
    """
    U = _in_unit_cube(X)
    runs, inputs = U.shape
    pairs, lengths = _neighbour_pairs(U)
    # A ball of this share of the typical distance has _CHANCE_OF_LINK of the volume.
    ratio = min(_MAX_LINK_RATIO, _CHANCE_OF_LINK ** (1 / inputs))

    # A new draw is first taken to have independent inputs. If they are dependent it lies nearer: as near as one
    # cluster lies to the next. So the distance shrinks until the clusters stand clear of one another.
    typical = _distance_of_new_draw(U)
    for _ in range(_MAX_ROUNDS):
        labels = connected_labels(runs, pairs[lengths <= ratio * typical])
        # If the links join nearly all runs into a few clusters, the distance is too long, and is halved.
        gap = _gap_between_clusters(labels, pairs, lengths, typical) if can_be_split(labels) else typical / 2
        if not gap < _SETTLED_RATIO * typical:
            break
        typical = gap

    radius = ratio * typical
    # sqrt(inputs) turns a difference in each input into a distance. A copy must also lie well inside the radius.
    are_copies = lengths <= min(_COPY_DISTANCE * np.sqrt(inputs), radius / 2)
    merged_runs = runs - labels.max() - 1  # the runs less the clusters
    merged_by_chance = scipy.special.pdtrik(_CHANCE_CONFIDENCE, _CHANCE_OF_LINK * runs) + 1  # a Poisson quantile
    if merged_runs <= merged_by_chance:
        radius *= _CHANCE_SHRINKAGE
    return pairs[are_copies], pairs[are_copies | (lengths <= radius)]


def _in_unit_cube(X: Array) -> Array:
    """Return each column mapped to [0, 1] by its quartiles, so that an input that spans decades has no crowded end.

    A column whose quartiles nearly coincide is scaled linearly.
    """
    shares = np.linspace(0, 1, 5)
    U = np.empty(X.shape)
    for j, column in enumerate(X.T):
        knots = np.quantile(np.unique(column), shares)
        if (np.diff(knots) > _MIN_QUARTILE_GAP * np.maximum(np.abs(knots[1:]), np.abs(knots[:-1]))).all():
            U[:, j] = np.interp(column, knots, shares)
        else:
            U[:, j] = (column - knots[0]) / np.ptp(knots)
    return U


def _neighbour_pairs(U: Array) -> tuple[Array, Array]:
    """Return the links from each row to its nearest neighbours, and the length of each link.

    In a very long table, each row is linked only to the row before it.
    """
    from sklearn.neighbors import NearestNeighbors

    runs = len(U)
    if runs <= _MAX_SEARCHED_RUNS:
        neighbours = NearestNeighbors(n_neighbors=min(_NEIGHBOURS, runs - 1)).fit(U).kneighbors(return_distance=False)
    else:
        neighbours = np.roll(np.arange(runs), 1)[:, None]
    pairs = np.column_stack([np.tile(np.arange(runs), neighbours.shape[1]), neighbours.T.ravel()])
    lengths = np.concatenate([np.linalg.norm(U - U[column], axis=1) for column in neighbours.T])
    return pairs, lengths


def _distance_of_new_draw(U: Array) -> float:
    """Return the median distance from a random point, with independent coordinates, to the nearest row of `U`."""
    generator = np.random.default_rng(0)
    columns = []
    for levels in map(np.unique, U.T):
        if len(levels) <= _MAX_DISCRETE_LEVELS:
            columns.append(generator.choice(levels, _TRIAL_DRAWS))
        else:
            columns.append(generator.random(_TRIAL_DRAWS))
    blocks = np.split(np.column_stack(columns), 10)  # to keep the tables of distances small
    return float(np.sqrt(np.median([squared_distances(block, U).min(axis=1) for block in blocks])))


def _gap_between_clusters(labels: Array, pairs: Array, lengths: Array, cap: float) -> float:
    """Return the median, over the runs, of the shortest link that leaves the run's cluster. No gap exceeds `cap`."""
    leaving = labels[pairs[:, 0]] != labels[pairs[:, 1]]
    gaps = np.full(labels.max() + 1, cap)
    np.minimum.at(gaps, labels[pairs[leaving]], lengths[leaving, None])
    return float(np.median(gaps[labels]))


def connected_labels(runs: int, *links: Array) -> Array:
    """Return a cluster number for each run, such that runs joined by any chain of the `links` share a number."""
    first, second = np.vstack(links).T
    graph = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), shape=(runs, runs))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1].astype(int)


def can_be_split(labels: Array) -> bool:
    """True if the clusters with these labels are enough to be dealt into folds."""
    sizes = np.bincount(labels)
    return len(sizes) >= _MANY_CLUSTERS or (len(sizes) >= _MIN_CLUSTERS and sizes.max() <= len(labels) / 2)
