"""Dividing an ensemble into training and test runs."""

from dataclasses import replace

import numpy as np

from bispectral._inputs import structure_of
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_RUNS, usual_test
from bispectral._support.errors import InputError
from bispectral.ensemble import SEQUENTIAL, Ensemble
from bispectral.study._settings import check_test


def split_runs(ensemble: Ensemble, test: int | None, seed: int) -> tuple[Ensemble, Ensemble]:
    """Training and test runs, with replicates, stencils and blocks each on one side.

    The test is the last `test` runs. With None it is a fifth, drawn at random for files since their rows may be
    sorted; or nothing if the runs are few, which leaves the verdict to cross-validation. No chosen run is tested on.
    """
    check_test(0, len(ensemble))
    held_out, notes = np.zeros(len(ensemble), dtype=bool), list[str]()
    if ensemble.design:
        held_out = (_of_batches if ensemble.design == SEQUENTIAL else _of_a_design)(ensemble, test)
    elif (drawn := ~ensemble.chosen).sum() >= MIN_RUNS or test:
        held_out[drawn], notes = _of_a_table(ensemble if drawn.all() else ensemble.take(drawn), test, seed)
    if held_out.sum() < 2:
        held_out[:] = False
    # Slices are views, which matters for a large ensemble.
    first = int((~held_out).sum())
    sides = (slice(first), slice(first, None)) if not held_out[:first].any() else (~held_out, held_out)
    return replace(ensemble.take(sides[0]), notes=(*ensemble.notes, *notes)), ensemble.take(sides[1])


def _of_a_design(ensemble: Ensemble, test: int | None) -> Array:
    """Its runs are independent draws. The failed ones count, so that they shift no other run's side."""
    planned = np.sort([*ensemble.run_ids, *map(int, ensemble.failures)])
    check_test(test, len(planned))
    count = usual_test(len(planned)) * bool(usual_test(len(ensemble))) if test is None else test
    return np.isin(ensemble.run_ids, planned[len(planned) - count :])


def _of_batches(ensemble: Ensemble, test: int | None) -> Array:
    """A sequential design has drawn its test runs apart, under odd numbers."""
    check_test(test)
    drawn = sorted(number for number in (*ensemble.run_ids, *map(int, ensemble.failures)) if number % 2)
    if test and test > len(drawn):
        raise InputError(f"This sequential design drew {len(drawn)} test runs; give test={test} to run_ensemble too.")
    return np.isin(ensemble.run_ids, drawn[0 if test is None else len(drawn) - test :])


def _of_a_table(ensemble: Ensemble, test: int | None, seed: int) -> tuple[Array, list[str]]:
    check_test(test, len(ensemble))
    layout, runs = structure_of(ensemble.X), len(ensemble)
    groups, count = layout.group, int(layout.group.max()) + 1
    if test is None:
        held_out = np.random.default_rng(seed).permutation(count)[groups] < usual_test(runs, count)
    else:  # whole groups, from the end
        order = np.array(list(dict.fromkeys(groups[::-1])))
        sizes = np.bincount(groups)[order]
        held_out = np.isin(groups, order[np.cumsum(sizes) - sizes / 2 < test])
        if len(np.unique(layout.copy[~held_out])) < MIN_RUNS or len(np.unique(groups[~held_out])) < 3:
            raise InputError(f"ensemble.test = {test} leaves too few of the {count} groups of related runs; lower it.")
    notes = []
    if repeats := runs - layout.copy.max() - 1:
        notes.append(f"{repeats} runs repeat another's inputs, up to rounding; they stay together in folds and tests.")
    if count < 0.9 * (runs - repeats):
        notes.append(f"The runs form {count} groups, such as stencils or Saltelli or Morris blocks; each stays whole.")
    return held_out, notes
