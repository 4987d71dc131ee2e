"""The candidates of `auto`: those that it starts from, and the moves by which it goes on from the best.

A *move* takes a recipe with a Gaussian process, and returns the changed recipes that are worth a trial on these runs.
The moves come in stages, and each stage starts from the leaders so far. A new kind of candidate is a function here, and
a place in `FORM_STAGES` or `KERNEL_STAGES`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from bispectral._support.arrays import Array
from bispectral.surrogate._method import reduce, screen
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.output import CONTINUED, ENCODINGS, STRETCHED
from bispectral.surrogate.regression import (
    AdaptiveChaos,
    FieldProcess,
    FieldPyramids,
    GaussianProcess,
    L1Chaos,
    spans_a_decade,
)
from bispectral.surrogate.screening import MIN_SCREENING_Q2, QuadraticScreening, ScreeningResult
from bispectral.surrogate.training._encodings import is_worth_trying
from bispectral.surrogate.training._trials import FEW_INPUTS

# A move also takes the number of windows that the user allows.
Move = Callable[[Recipe, TrainingSet, int], list[Recipe]]

# Past so many inputs, the screening's word is final, and one mode cannot settle a length scale for each.
_MANY_INPUTS = 60
# The paper's regression, cut down to what is quick. With up to so many inputs its higher degrees are quick too.
_QUICK_L1_CHAOS = L1Chaos(max_degree=2, tau_step=0.25, folds=5, max_terms=2000)
_INPUTS_FOR_ALL_DEGREES = 2
# Over a smaller ratio of its greatest to its least value, an input is as good as linear in its logarithm.
_MIN_LOG_INPUT_RATIO = 1.4
# The directions that are learned for the whole output, and for a window. One mode gets one. More overfit few runs.
_DIRECTIONS = 2
# The leading modes that get a kernel of their own, and the fewest points of a window that does.
_OWN_MODES, _MIN_POINTS_PER_WINDOW = 5, 8


class Stage(NamedTuple):
    """Moves that are made together, from at most so many leaders."""

    leaders: int
    moves: tuple[Move, ...]


def starts(base: Recipe, runs: TrainingSet, folds: int) -> list[Recipe]:
    """Return the plain candidates: each regression on each choice of inputs, the simplest first."""
    on_inputs = replace(base, features=None)
    if isinstance(base.features, FieldPyramids):  # the cells are mostly too many for any but a sparse chaos
        processes = [FieldProcess(), *([FieldProcess(other_scale=True)] if base.features.has_other_scale else [])]
        on_features = (replace(base, regression=one) for one in (AdaptiveChaos(), GaussianProcess(), *processes))
        on_cells = [replace(on_inputs, regression=AdaptiveChaos())]
        if 2 * runs.X.shape[1] <= len(runs.X):
            on_cells.append(replace(on_inputs, regression=GaussianProcess(), screened=False))
        return [*on_cells, *on_features]
    choices = _screenings(on_inputs, runs, folds)
    l1_chaos = _QUICK_L1_CHAOS
    if runs.X.shape[1] <= _INPUTS_FOR_ALL_DEGREES:
        l1_chaos = replace(l1_chaos, max_degree=L1Chaos.max_degree)
    return [
        *(replace(recipe, regression=AdaptiveChaos()) for recipe in choices),
        replace(on_inputs, regression=l1_chaos),
        *(replace(recipe, regression=GaussianProcess()) for recipe in choices),
        *([replace(base, regression=GaussianProcess())] if base.features else []),
    ]


def _screenings(recipe: Recipe, runs: TrainingSet, folds: int) -> list[Recipe]:
    """Return the recipe with and without its screening, and with a quadratic one if a linear model explains little.

    Few inputs are screened only if every fold keeps the same ones, since the folds would else judge another surrogate.
    """
    if not recipe.drops_inputs:
        return [recipe]
    screening, unscreened = _screening_of(recipe, runs), replace(recipe, screened=False)
    if len(screening.kept) > FEW_INPUTS:
        if screening.q2 >= MIN_SCREENING_Q2:
            return [recipe, unscreened]
        quadratic = QuadraticScreening(recipe.screening.tolerance, bootstrap=recipe.screening.bootstrap)
        return [recipe, unscreened, replace(recipe, screening=quadratic)]
    parts = (runs.fold(folds, recipe.seed, k) for k in range(len(runs.folds(folds, recipe.seed))))
    if any((_screening_of(recipe, part).kept != screening.kept).any() for part in parts):
        return [unscreened]
    return [recipe] if screening.kept.all() else [recipe, unscreened]


def _screening_of(recipe: Recipe, runs: TrainingSet) -> ScreeningResult:
    """Return the recipe's screening of these runs."""
    runs = runs.averaged()
    return screen(recipe, runs, reduce(recipe, runs))


def _with(recipe: Recipe, **settings: Any) -> Recipe:
    """Return the recipe with these settings of its Gaussian process."""
    return replace(recipe, regression=replace(_process_of(recipe), **settings))


def with_smooth_kernel(recipe: Recipe) -> Recipe:
    """Return the recipe with the rational kernel and bent inputs, which suit the smoothest responses."""
    return _with(recipe, kernel="rational", warp=True)


def _process_of(recipe: Recipe) -> GaussianProcess:
    """Return the recipe's regression, which is a Gaussian process."""
    assert isinstance(recipe.regression, GaussianProcess)
    return recipe.regression


def _inputs_seen(recipe: Recipe, runs: TrainingSet) -> Array:
    """Return the columns of the inputs that the regression sees; none if it sees field features."""
    return runs.X[:, :0] if recipe.features else runs.X[:, _screening_of(recipe, runs).kept]


def _other_kernels(recipe: Recipe, runs: TrainingSet, windows: int) -> list[Recipe]:
    """Try a smoother kernel and a rougher one, each with bent inputs."""
    return [with_smooth_kernel(recipe), _with(recipe, kernel="matern32", warp=True)]


def _other_input_scales(recipe: Recipe, runs: TrainingSet, windows: int) -> list[Recipe]:
    """Try positive inputs by their logarithms alone, and those that span decades without their logarithms."""
    X, moves = _inputs_seen(recipe, runs), []
    least, greatest = X.min(axis=0), X.max(axis=0)
    if ((least > 0) & (greatest > _MIN_LOG_INPUT_RATIO * least)).any():
        moves.append(_with(recipe, log_inputs=True))
    if spans_a_decade(X).any():
        moves.append(_with(recipe, logarithms=False))
    return moves


def _encodings(recipe: Recipe, runs: TrainingSet, windows: int) -> list[Recipe]:
    """Try each encoding of the output that suits the runs, unless the user has asked for one."""
    if recipe.encoding:
        return []
    recipe = with_smooth_kernel(recipe)  # a good code is smooth, though the curves are not
    # What a moving front or large values hid from the screening may matter once those are gone.
    if runs.X.shape[1] <= _MANY_INPUTS:
        recipe = replace(recipe, screened=False)
    encoded = (replace(recipe, encoding=name) for name in ENCODINGS)
    return [candidate for candidate in encoded if is_worth_trying(candidate, runs)]


def output_scales(recipe: Recipe, runs: TrainingSet) -> list[Recipe]:
    """Return the recipe under each encoding that suits the runs and changes only the scale of their values."""
    encoded = (replace(recipe, encoding=name) for name, kind in ENCODINGS.items() if kind.changes_scale)
    return [] if recipe.encoding else [candidate for candidate in encoded if is_worth_trying(candidate, runs)]


def _other_ending(recipe: Recipe, runs: TrainingSet, windows: int) -> list[Recipe]:
    """Try the other way to bring runs with their own ends to one length."""
    return [replace(recipe, ending=way) for way in (STRETCHED, CONTINUED) if recipe.ending]


def _unscreened(recipe: Recipe, runs: TrainingSet, windows: int) -> list[Recipe]:
    """Keep all the inputs unless they are many, since small ones may add up."""
    if runs.X.shape[1] > _MANY_INPUTS or _screening_of(recipe, runs).kept.all():
        return []
    return [replace(recipe, screened=False)]


def chaos(recipe: Recipe, runs: TrainingSet, windows: int) -> list[Recipe]:
    """Try a chaos on the leader's form of the output, with as many modes as a Gaussian process keeps."""
    if recipe.features or recipe.modes or recipe.variance:
        return []
    return [replace(recipe, regression=AdaptiveChaos(), variance=GaussianProcess._default_variance)]


def _directions(recipe: Recipe, runs: TrainingSet, windows: int) -> list[Recipe]:
    """Learn combinations of the inputs for the whole output."""
    return [_with(recipe, directions=_DIRECTIONS)] if runs.X.shape[1] > 1 else []


def _parts(recipe: Recipe, runs: TrainingSet, windows: int) -> list[Recipe]:
    """Give each leading mode a kernel of its own, and each window of the grid; with directions, if those have paid."""
    if runs.Y.shape[1] == 1:
        return []
    directions = _process_of(recipe).directions
    windows = min(windows, runs.Y.shape[1] // _MIN_POINTS_PER_WINDOW)
    moves = []
    if windows < 2 or not (recipe.features or runs.X.shape[1] > _MANY_INPUTS):
        moves.append(_with(recipe, own_modes=_OWN_MODES, directions=min(directions, 1)))
    if windows > 1:
        moves.append(_with(recipe, windows=windows, directions=directions))
    return moves


# These settle the form of the inputs and of the output, with one kernel for all modes.
FORM_STAGES = (
    Stage(1, (_other_kernels, _encodings, _other_ending)),
    Stage(2, (_other_kernels, _other_input_scales)),
    Stage(1, (chaos, _unscreened)),
)
# These refine the kernel, and cost the most. Directions may change which form is best, so more leaders try them.
KERNEL_STAGES = (Stage(3, (_directions,)), Stage(1, (_parts,)))
