"""Dividing an ensemble into training and test runs.

A design is the scheme by which this package drew the inputs; runs from files have none. A sequential design also
chooses runs in the light of earlier ones, and such chosen runs are no random sample, as drawn runs are. A group is a
set of related runs, such as replicates or a finite-difference stencil, which would flatter a test if it were split.
"""

from dataclasses import replace

import numpy as np

from bispectral._inputs import structure_of
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_RUNS, default_test_size
from bispectral._support.errors import InputError
from bispectral.ensemble import SEQUENTIAL, Ensemble
from bispectral.study._settings import check_test

# Cross-validation holds out whole groups, so with fewer than this, a fold would be fitted to a single group.
_MIN_TRAINING_GROUPS = 3
# A note tells of groups if their number is under this share of the distinct runs. A few chance neighbours need none.
_NOTABLE_GROUPS_PER_RUN = 0.9


def split_runs(ensemble: Ensemble, test: int | None, seed: int, least: int = MIN_RUNS) -> tuple[Ensemble, Ensemble]:
    """Return the training runs and the test runs, with replicates, stencils and blocks each wholly on one side.

    The test is the last `test` runs. With None it is a fifth, drawn at random for files since their rows may be
    sorted; or nothing if the runs are few, which leaves the verdict to cross-validation. No run that a sequential
    design chose is tested on. Notes on related runs are added to the training runs, of which there must be the `least`.
    """
    check_test(0, len(ensemble), least)  # refuses an ensemble too small to fit, even with no test
    is_test = np.zeros(len(ensemble), dtype=bool)
    notes: list[str] = []
    if ensemble.design == SEQUENTIAL:
        is_test = _test_mask_of_sequential_design(ensemble, test)
    elif ensemble.design:
        is_test = _test_mask_of_design(ensemble, test, least)
    else:
        is_drawn = ~ensemble.chosen
        if is_drawn.sum() >= MIN_RUNS or test:
            drawn_runs = ensemble if is_drawn.all() else ensemble.take(is_drawn)
            is_test[is_drawn], notes = _test_mask_of_table(drawn_runs, test, seed, least)
    if is_test.sum() < 2:  # a single run has no variance to explain
        is_test[:] = False

    n_training = int((~is_test).sum())
    if is_test[:n_training].any():
        training_runs, test_runs = ensemble.take(~is_test), ensemble.take(is_test)
    else:  # slices are views, which matters for a large ensemble
        training_runs, test_runs = ensemble.take(slice(n_training)), ensemble.take(slice(n_training, None))
    return replace(training_runs, notes=(*ensemble.notes, *notes)), test_runs


def _test_mask_of_design(ensemble: Ensemble, test: int | None, least: int) -> Array:
    """Return a mask of the test runs of a design of independent draws: the last ones that were planned.

    Failed runs count among the planned ones, so that they shift no other run's side.
    """
    planned = np.sort([*ensemble.run_ids, *map(int, ensemble.failures)])
    check_test(test, len(planned), least)
    if test is not None:
        n_test = test
    elif default_test_size(len(ensemble)):
        n_test = default_test_size(len(planned))
    else:  # too few runs succeeded to spare any
        n_test = 0
    return np.isin(ensemble.run_ids, planned[len(planned) - n_test :])


def _test_mask_of_sequential_design(ensemble: Ensemble, test: int | None) -> Array:
    """Return a mask of the test runs of a sequential design, which draws them at random under odd run numbers.

    They are the last `test` of those, or with None all. Raise `InputError` if the design drew fewer than `test`.
    """
    check_test(test)
    planned = (*ensemble.run_ids, *map(int, ensemble.failures))
    test_ids = sorted(number for number in planned if number % 2)
    if test is None:
        return np.isin(ensemble.run_ids, test_ids)
    if test > len(test_ids):
        raise InputError(
            f"This sequential design drew {len(test_ids)} test runs; give test={test} to run_ensemble too."
        )
    return np.isin(ensemble.run_ids, test_ids[len(test_ids) - test :])


def _test_mask_of_table(ensemble: Ensemble, test: int | None, seed: int, least: int) -> tuple[Array, list[str]]:
    """Return a mask of the test runs among runs of unknown design, in whole groups, and notes on those groups.

    The groups are the last ones, or with a `test` of None a random fifth. Raise `InputError` if too few are left.
    """
    n_runs = len(ensemble)
    check_test(test, n_runs, least)
    structure = structure_of(ensemble._design)
    groups = structure.group
    n_groups = int(groups.max()) + 1
    if test is None:
        is_test = np.random.default_rng(seed).permutation(n_groups)[groups] < default_test_size(n_runs, n_groups)
    else:
        is_test = _last_groups(groups, test)
        n_distinct_left = len(np.unique(structure.copy[~is_test]))
        if n_distinct_left < least or len(np.unique(groups[~is_test])) < _MIN_TRAINING_GROUPS:
            raise InputError(
                f"ensemble.test = {test} leaves too few of the {n_groups} groups of related runs; lower it."
            )

    notes = []
    n_distinct = structure.copy.max() + 1  # `copy` numbers the runs from zero, with one number for replicates
    repeats = n_runs - n_distinct
    if repeats:
        notes.append(f"{repeats} runs repeat another's inputs, up to rounding; they stay together in folds and tests.")
    if n_groups < _NOTABLE_GROUPS_PER_RUN * n_distinct:
        notes.append(
            f"The runs form {n_groups} groups, such as stencils or Saltelli or Morris blocks; each stays whole."
        )
    return is_test, notes


def _last_groups(groups: Array, n_runs: int) -> Array:
    """Return a mask of whole groups, taken from the end, that hold as near to `n_runs` runs as they can."""
    from_the_end = np.array(list(dict.fromkeys(groups[::-1])))
    sizes = np.bincount(groups)[from_the_end]
    # A group is taken if over half of it fits within `n_runs`.
    return np.isin(groups, from_the_end[np.cumsum(sizes) - sizes / 2 < n_runs])
