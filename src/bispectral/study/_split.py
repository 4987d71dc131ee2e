"""Dividing an ensemble into training and test runs."""

from dataclasses import replace

import numpy as np

from bispectral._checks import listing
from bispectral.ensemble import Ensemble
from bispectral.study._settings import check_test
from bispectral.surrogate import row_groups

_FEWEST_FOR_A_TEST = 50
_LARGEST_TEST = 2000


def split_runs(ensemble: Ensemble, test: int | None, seed: int) -> tuple[Ensemble, Ensemble]:
    """Training and test runs. The failed runs of a design count, so that they shift no other run's side.

    The test is the last `test` runs. With None it is a fifth, drawn at random for files since their rows may be
    sorted; or nothing if the runs are few, which leaves the verdict to cross-validation.
    """
    size = len(ensemble) + len(ensemble.failures) if ensemble.design else None
    check_test(0, len(ensemble))
    check_test(test, size or len(ensemble))
    groups = row_groups(ensemble.X)
    distinct = int(groups.max()) + 1
    count = test if test is not None else min((size or distinct) // 5, _LARGEST_TEST) * (distinct >= _FEWEST_FOR_A_TEST)
    if size is not None:
        planned = np.sort([*ensemble.run_ids, *map(int, ensemble.failures)])
        held_out = np.isin(ensemble.run_ids, planned[size - count :])
    elif test is None:
        held_out = np.random.default_rng(seed).permutation(distinct)[groups] < count
    else:
        held_out = np.arange(len(ensemble)) >= len(ensemble) - count
    notes = []
    if distinct < len(ensemble):
        twins = held_out & np.isin(groups, groups[~held_out])
        held_out &= ~twins
        notes.append(f"{len(ensemble) - distinct} runs repeat another's inputs; no test run repeats a training run.")
        if twins.any():
            notes.append(f"Moved from the test to training, where their twins are: {listing(ensemble.run_ids[twins])}.")
    if held_out.sum() < 2:
        held_out[:] = False
    # Slices are views, which matters for a large ensemble.
    first = int((~held_out).sum())
    sides = (slice(first), slice(first, None)) if not held_out[:first].any() else (~held_out, held_out)
    return replace(ensemble.take(sides[0]), notes=(*ensemble.notes, *notes)), ensemble.take(sides[1])
