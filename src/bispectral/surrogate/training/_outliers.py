"""Finding runs that no fit of the other runs explains, such as failed solves or outputs in another unit.

Several such runs hide one another, since they spoil the fit by which each is judged. So the suspects are set aside,
all runs are judged again by a fit of the rest, and that is repeated until the suspects stay the same. These are the
concentration steps of least trimmed squares (Rousseeuw and Van Driessen, 2006).
"""

import math
from dataclasses import replace

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral.surrogate._recipe import TrainingSet
from bispectral.surrogate.training._trials import Trial, try_recipe
from bispectral.surrogate.validation import MIN_USABLE_Q2, HeldOut

# At most this share of the runs are outliers. If more stand out, the fault is likelier the surrogate's.
MAX_OUTLIER_SHARE = 0.25
# With fewer independent runs, those that are left cannot show what a usual error is.
_MIN_GROUPS = 12
# An outlier's squared error is this many times that of any run of the fit, and at least this share of their variance.
_GAP, _MIN_SHARE_OF_VARIANCE = 16, 0.5
# A long tail of errors has no outliers, so a gap must also part them from the next run. It is the same factor for a
# lone outlier. Under many, chance gaps are narrower, and it shrinks to this factor.
_MIN_GAP = 3
# A suspect need only stand out by this factor from the bulk, since the fit that judges it may be spoiled.
_SUSPECT_GAP = 5
_MAX_REFITS = 3
# Runs that cut one another's squared errors to this share are a regime of the simulator, and no outliers.
_LEFT_IN_A_REGIME = 0.5


def unexplained_runs(trial: Trial, runs: TrainingSet, folds: int) -> tuple[Array, float]:
    """Return the rows that a fit of the other runs misses by far more than it misses any of those, and that fit's Q2.

    On the log scale the misses are relative, since otherwise the largest runs would always stand out.
    """
    relative = trial.recipe.is_relative
    held_out = trial.held_out.on_scale(relative)
    found, q2_without = np.empty(0, dtype=int), math.nan
    if len(np.unique(runs.groups)) < _MIN_GROUPS:
        return found, q2_without
    distances = replace(held_out, predicted=np.median(held_out.Y, axis=0)).errors
    # Many outliers spoil the prediction of every run. Only they are then also far from the median curve.
    suspects = _suspects(np.minimum(held_out.errors, distances), distances) | _suspects(held_out.errors, distances)
    for _ in range(_MAX_REFITS if suspects.any() else 0):
        others = np.delete(np.arange(len(runs.X)), held_out.rows[suspects])
        try:
            clean = _quick_trial(trial, runs.take(others), folds)
        except InputError:
            break
        usual = clean.held_out.on_scale(relative)
        judged = replace(trial.held_out, predicted=clean.model.predict(held_out.X)).on_scale(relative)
        outliers = np.flatnonzero(suspects)[outlier_mask(judged.take(suspects), usual)]
        # The first fit saw the other outliers, and the clean one did not.
        explain_one_another = held_out.errors[outliers].sum() <= _LEFT_IN_A_REGIME * judged.errors[outliers].sum()
        if len(outliers) >= len(found) and not explain_one_another:
            found, q2_without = held_out.rows[outliers], clean.q2

        # The runs that the clean fit has seen are judged by its folds.
        errors = np.zeros(len(runs.X))
        errors[judged.rows] = judged.errors
        errors[others[usual.rows]] = usual.errors
        previous, suspects = suspects, _suspects(errors[judged.rows], distances)
        if not (suspects & ~previous).any():
            break
    return found, q2_without


def _suspects(errors: Array, distances: Array) -> Array:
    """Return a mask of the runs whose squared `errors` stand out, and are not small beside the spread of the rest.

    `distances` are the runs' squared distances from the median curve. Unlike the errors, no outlier can spoil them.
    """
    most = max(1, int(MAX_OUTLIER_SHARE * len(errors)))
    order = np.argsort(-errors)
    largest, bulk = order[:most], order[most:]
    least = max(_SUSPECT_GAP * np.median(errors), _MIN_SHARE_OF_VARIANCE * distances[bulk].mean())
    suspects = np.zeros(len(errors), dtype=bool)
    suspects[largest] = errors[largest] > least
    # If the errors only tail off, there is no outlier, and a refit would be wasted.
    return suspects & (errors.max() > _SUSPECT_GAP * errors[~suspects].max(initial=0))


def _quick_trial(trial: Trial, runs: TrainingSet, folds: int) -> Trial:
    """Return a trial on these runs of the recipe's leading member, with the quick settings of its regression."""
    lead = trial.given.members[0]
    quick = replace(lead, regression=lead.regression._quick(), first_modes=None)
    return try_recipe(quick, runs, folds, intervals=False)


def outlier_mask(runs: HeldOut, usual: HeldOut) -> Array:
    """Return which runs are missed by about the spread of the `usual` runs, and by another order than those are.

    Two such runs of one group bear each other out, so the fault is the surrogate's.
    """
    if not usual.q2 > MIN_USABLE_Q2:
        return np.zeros(len(runs.errors), dtype=bool)
    ranked = np.sort([usual.errors.max(), *runs.errors])
    below, above = ranked[:-1], ranked[1:]
    runs_above = np.arange(len(above), 0, -1)
    required_gaps = np.maximum(_GAP ** (1 / np.sqrt(runs_above)), _MIN_GAP)
    least = max(_MIN_SHARE_OF_VARIANCE * usual.squared_deviations.mean(), _GAP * usual.errors.max())
    threshold = above[(above > required_gaps * below) & (above > least)].min(initial=np.inf)
    stands_out = runs.errors >= threshold
    is_alone_in_group = np.bincount(runs.groups, stands_out)[runs.groups] == 1
    return stands_out & is_alone_in_group
