"""Quick tests of an encoding of the output, which need no regression.

An encoding turns curves into codes that depend more simply on the inputs; see `surrogate/output/_encoding.py`.
"""

from dataclasses import replace

from bispectral.surrogate._method import encoding_of, reduce
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.output import CONTINUED, ENCODINGS, STRETCHED, steps_of
from bispectral.surrogate.validation import differences, squared_norms

# Modes are counted up to this share of the variance.
_COUNTED_VARIANCE = 0.99
# Curves that fewer modes describe have no feature that moves by more than its own width.
_FEW_MODES = 4


def applies(recipe: Recipe, runs: TrainingSet) -> bool:
    """True if the recipe's named encoding suits these runs, and so adds a step to how they are encoded."""
    with_it, without = (encoding_of(one, runs.averaged()) for one in (recipe, replace(recipe, encoding="")))
    return len(steps_of(with_it)) > len(steps_of(without))


def is_worth_trying(recipe: Recipe, runs: TrainingSet) -> bool:
    """True if the recipe's named encoding is allowed, suits the runs, and passes the tests of its `EncodingKind`."""
    kind = ENCODINGS[recipe.encoding]
    if kind.changes_scale and recipe.output_scale != "auto":
        return False
    modes = _count_modes(replace(recipe, encoding=""), runs)
    if (kind.needs_motion and modes < _FEW_MODES) or not applies(recipe, runs):
        return False
    return not kind.is_costly or 2 * _count_modes(recipe, runs) <= modes


def _count_modes(recipe: Recipe, runs: TrainingSet) -> int:
    """Return the number of modes that hold nearly all the variance of the runs, as the recipe encodes them."""
    return reduce(recipe, runs.averaged()).whole.modes_for(_COUNTED_VARIANCE)


def with_best_ending(recipe: Recipe, runs: TrainingSet) -> Recipe:
    """Return the recipe with the way to one length under which a few modes rebuild the runs best."""
    runs = runs.averaged()

    def truncation_error(candidate: Recipe) -> float:
        output = reduce(candidate, runs)
        assert output.transform is not None
        modes = output.whole.truncate(_FEW_MODES)
        rebuilt = output.transform.decode(modes.curves(modes.scores(output.codes)))
        return float(squared_norms(differences(runs.curves, rebuilt), runs.weights).sum())

    return min((replace(recipe, ending=way) for way in (STRETCHED, CONTINUED)), key=truncation_error)
