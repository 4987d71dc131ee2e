"""The encodings of the output that `auto` tries, and the quick tests that spare it the hopeless ones.

An encoding turns curves into codes that depend more simply on the inputs; see `surrogate/output/_encoding.py`. Each
function in `_OFFERS` takes a recipe and the runs, and returns that recipe with its encoding, if that is worth a trial.
"""

from dataclasses import replace

import numpy as np

from bispectral.surrogate._method import encoding_of, reduce
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.output import (
    CONTINUED,
    STRETCHED,
    Alignment,
    Logarithm,
    Registration,
    log_magnitudes,
    steps_of,
)
from bispectral.surrogate.validation import differences, squared_norms

# Over a smaller range of its logarithm, a factor of 1.35, an output is as good as linear in that logarithm.
_MIN_LOG_RANGE = 0.3
# A shift, and a shift with a stretch. A third term, which bends, did no better on any problem that was tried.
_WARP_TERMS = (1, 2)
# Modes are counted up to this share of the variance.
_COUNTED_VARIANCE = 0.99
# Curves that fewer modes describe have no feature that moves by more than its own width.
_MIN_MODES_TO_REGISTER = 4
# The ways to one length are compared by what so many modes hold. With many more, both would be exact.
_COMPARED_MODES = 4


def encoded_variants(recipe: Recipe, runs: TrainingSet) -> list[Recipe]:
    """Return the recipe with each encoding that is worth a trial; none if the user has asked for aligned fronts."""
    if recipe.align:
        return []
    return [variant for offer in _OFFERS for variant in offer(recipe, runs)]


def _aligned(recipe: Recipe, runs: TrainingSet) -> list[Recipe]:
    """Offer aligned fronts if the curves have a front that moves."""
    aligned = replace(recipe, align=True)
    return [aligned] if _applies(Alignment, aligned, runs) else []


def _logarithmic(recipe: Recipe, runs: TrainingSet) -> list[Recipe]:
    """Offer the logarithm if the output's scale is left open, and the runs keep their signs and differ by a factor."""
    if recipe.output_scale != "auto" or not Logarithm.suits(runs.Y):
        return []
    log_range = np.ptp(log_magnitudes(runs.averaged().Y), axis=0).max()
    return [replace(recipe, logarithm=True)] if log_range > _MIN_LOG_RANGE else []


def _registered(recipe: Recipe, runs: TrainingSet) -> list[Recipe]:
    """Offer each warp under which at most half as many modes describe the curves. Less seldom repays the time."""
    modes = _count_modes(recipe, runs)
    if modes < _MIN_MODES_TO_REGISTER:
        return []
    warped = [replace(recipe, warp_terms=terms) for terms in _WARP_TERMS]
    return [one for one in warped if _applies(Registration, one, runs) and 2 * _count_modes(one, runs) <= modes]


def _other_ending(recipe: Recipe, runs: TrainingSet) -> list[Recipe]:
    """Offer the other way to bring runs with their own ends to one length."""
    return [replace(recipe, ending=way) for way in (STRETCHED, CONTINUED) if recipe.ending not in ("", way)]


def with_best_ending(recipe: Recipe, runs: TrainingSet) -> Recipe:
    """Return the recipe with the way to one length under which a few modes rebuild the runs best."""
    runs = runs.averaged()

    def truncation_error(candidate: Recipe) -> float:
        output = reduce(candidate, runs)
        assert output.transform is not None
        modes = output.whole.truncate(_COMPARED_MODES)
        rebuilt = output.transform.decode(modes.curves(modes.scores(output.encode(runs.curves))))
        return float(squared_norms(differences(runs.curves, rebuilt), runs.weights).sum())

    return min((replace(recipe, ending=way) for way in (STRETCHED, CONTINUED)), key=truncation_error)


_OFFERS = (_other_ending, _aligned, _logarithmic, _registered)


def _applies(kind: type, recipe: Recipe, runs: TrainingSet) -> bool:
    """True if the recipe's encoding of these runs has a step of this `kind`."""
    return any(isinstance(step, kind) for step in steps_of(encoding_of(recipe, runs.averaged())))


def _count_modes(recipe: Recipe, runs: TrainingSet) -> int:
    """Return the number of modes that hold nearly all the variance of the runs, as the recipe encodes them."""
    return reduce(recipe, runs.averaged()).whole.modes_for(_COUNTED_VARIANCE)
