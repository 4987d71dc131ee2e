"""Checking the parameters of a `BispectralSurrogate`, and turning them into the `Recipe` of a fit.

A recipe is the frozen set of all settings that go into one fit, so that each fold can repeat that fit. A step is the
screening or the regression, given as an object or by its name.
"""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import check_random_state

from bispectral._grids.ends import ENDS
from bispectral._grids.points import SCALES
from bispectral._support.checks import check_choice, check_number
from bispectral._support.errors import InputError
from bispectral.surrogate._model import Features
from bispectral.surrogate._recipe import Recipe
from bispectral.surrogate.output import ALIGNED
from bispectral.surrogate.regression import (
    AdaptiveChaos,
    FieldFeatures,
    FieldProcess,
    GaussianProcess,
    L1Chaos,
    Regression,
)
from bispectral.surrogate.screening import LinearScreening, NoScreening, QuadraticScreening, Screening
from bispectral.surrogate.training import Auto

_REGRESSIONS = (L1Chaos, AdaptiveChaos, GaussianProcess, FieldProcess, Auto)
_SCREENINGS = (LinearScreening, QuadraticScreening, NoScreening)


def check_settings(model: Any) -> tuple[Recipe, Auto | None]:
    """Return the recipe of a `BispectralSurrogate`, and its `Auto` search among regressions (None if it has none).

    This needs no data, so a bad setting can raise `InputError` before any run is made. Under a search, the recipe's
    regression is a placeholder. `FieldFeatures` need the runs, so they are left for the fit to add.
    """
    regression = _checked_step("regression", model.regression, (Regression, Auto), _REGRESSIONS)
    screening = _checked_step("screening", model.screening, (Screening,), _SCREENINGS)
    auto = regression if isinstance(regression, Auto) else None
    if model.modes is not None:
        check_number("modes", model.modes, at_least=1, whole=True)
    if model.variance is not None:
        check_number("variance", model.variance, above=0, at_most=1)
    # Zero folds skips cross-validation, which a search cannot do without.
    if auto or model.validation_folds != 0:
        check_number("validation_folds", model.validation_folds, at_least=2, whole=True)
    check_choice("output_scale", model.output_scale, SCALES)
    check_choice("grid_scale", model.grid_scale, SCALES)
    check_choice("ends", model.ends, ENDS)
    seed = _checked_seed(model.random_state)
    if not isinstance(model.features, FieldFeatures | Features | bool | None):
        raise InputError(f"features must be a FieldFeatures, True, False or None; got {model.features!r}.")
    recipe = Recipe(
        screening=screening,
        regression=L1Chaos() if auto else regression,
        modes=model.modes,
        variance=model.variance,
        features=model.features if isinstance(model.features, Features) else None,
        encoding=ALIGNED if model.align else "",
        bounds=_checked_bounds(model.bounds),
        seed=seed,
        output_scale=model.output_scale,
    )
    return recipe, auto


def _checked_step(parameter: str, given: Any, base_classes: tuple[type, ...], built_in: tuple[Any, ...]) -> Any:
    """Return a checked copy of the step `given`, or a default instance of the `built_in` class that it names."""
    if isinstance(given, base_classes):
        step = clone(given)
    else:
        classes_by_name = {step_class.name: step_class for step_class in built_in}
        check_choice(parameter, given, classes_by_name)
        step = classes_by_name[given]()
    step._check()
    return step


def _checked_seed(random_state: Any) -> int:
    """Return a seed of 32 bits: the given integer, or one drawn from the given generator, or from NumPy's for None."""
    if isinstance(random_state, np.random.Generator):
        return int.from_bytes(random_state.bytes(4))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int.from_bytes(check_random_state(random_state).bytes(4))
    check_number("random_state", random_state, at_least=0, below=2**32, whole=True)
    return int(random_state)


def _checked_bounds(bounds: Any) -> tuple[float, float] | None:
    """Return the lower and upper bound as floats, with an infinity for an open end; or None for no bounds."""
    if bounds is None:
        return None
    try:
        lower, upper = bounds
        lower = -np.inf if lower is None else float(lower)
        upper = np.inf if upper is None else float(upper)
    except (TypeError, ValueError):
        lower = upper = np.nan  # fails the test below
    if not lower < upper:
        raise InputError(f"bounds must be [lower, upper], rising, with null or None for an open end; got {bounds!r}.")
    return lower, upper
