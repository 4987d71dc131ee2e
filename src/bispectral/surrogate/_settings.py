"""From the estimator's parameters to a checked recipe."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import check_random_state

from bispectral._support.checks import check_choice, check_number
from bispectral._support.errors import InputError
from bispectral.surrogate._recipe import Recipe
from bispectral.surrogate.regression import (
    AdaptiveChaos,
    FieldFeatures,
    FieldProjection,
    GaussianProcess,
    L1Chaos,
    Regression,
)
from bispectral.surrogate.screening import LinearScreening, NoScreening, QuadraticScreening, Screening
from bispectral.surrogate.training import Auto

_REGRESSIONS = (L1Chaos, AdaptiveChaos, GaussianProcess, Auto)
_SCREENINGS = (LinearScreening, QuadraticScreening, NoScreening)


def check_settings(model: Any) -> tuple[Recipe, Auto | None]:
    """The recipe of a `BispectralSurrogate`, and the search that is to refine it, if any. Needs no data."""
    regression = _method("regression", model.regression, (Regression, Auto), _REGRESSIONS)
    screening = _method("screening", model.screening, (Screening,), _SCREENINGS)
    auto = regression if isinstance(regression, Auto) else None
    if model.modes is not None:
        check_number("modes", model.modes, at_least=1, whole=True)
    if model.variance is not None:
        check_number("variance", model.variance, above=0, at_most=1)
    if auto or model.validation_folds != 0:
        check_number("validation_folds", model.validation_folds, at_least=2, whole=True)
    seed = model.random_state
    if seed is None or isinstance(seed, np.random.RandomState | np.random.Generator):
        seed = int.from_bytes((seed if isinstance(seed, np.random.Generator) else check_random_state(seed)).bytes(4))
    check_number("random_state", seed, at_least=0, below=2**32, whole=True)
    if not isinstance(model.features, FieldFeatures | FieldProjection | None):
        raise InputError(f"features must be a FieldFeatures or None; got {model.features!r}.")
    recipe = Recipe(
        screening,
        L1Chaos() if auto else regression,
        model.modes,
        model.variance,
        model.features if isinstance(model.features, FieldProjection) else None,
        bool(model.align),
        _bounds(model.bounds),
        int(seed),
    )
    return recipe, auto


def _method(what: str, given: Any, kinds: tuple[type, ...], built_in: tuple[Any, ...]) -> Any:
    if isinstance(given, kinds):
        method = clone(given)
    else:
        by_name = {method.name: method for method in built_in}
        check_choice(what, given, by_name)
        method = by_name[given]()
    method._check()
    return method


def _bounds(bounds: Any) -> tuple[float, float] | None:
    if bounds is None:
        return None
    try:
        lower, upper = (
            float(end if given is None else given) for given, end in zip(bounds, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        lower = upper = np.nan
    if not lower < upper:
        raise InputError(f"bounds must be [lower, upper], rising, with null or None for an open end; got {bounds!r}.")
    return lower, upper
