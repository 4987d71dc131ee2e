"""Checking the name and parameters that a user gives for a `Law`, and putting them in one canonical form.

A law is an input's probability distribution. Two ways to write the same law, such as uniform(low=1, high=3) and
uniform(loc=1, scale=2), then compare equal and give the same cache key. Parameters that are malformed raise
`InputError`.
"""

import math
import numbers
from typing import Any

import numpy as np
import scipy

from bispectral._support.checks import check_number, finite_array
from bispectral._support.errors import InputError

# The laws that list their possible values, each with the name of the parameter that holds the list.
LISTED_LAWS = {"discrete": "values", "categorical": "levels"}
DEFAULTS = {"loc": 0.0, "scale": 1.0}
_ALIASES = {"normal": "norm", "lognormal": "lognorm", "reciprocal": "loguniform"}
# Each level of a category costs the regressions a column, and needs runs of its own.
_MAX_LEVELS = 200
# Probabilities may miss a sum of one by this much, so that 0.33, 0.33, 0.33 is accepted. They are then rescaled.
_SUM_TOLERANCE = 0.011


def canonical_form(name: str, parameters: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return a law's name and parameters as they are stored: without aliases, with defaults, as floats and tuples.

    Whether `scipy.stats` knows the name and takes these parameters is not checked here.
    """
    name = _ALIASES.get(name, name)
    if name == "empirical":
        return name, _empirical_parameters(parameters)
    if name in LISTED_LAWS:
        return name, _listed_parameters(name, parameters)
    if name == "integer":
        return "randint", _randint_parameters(parameters)
    for key, value in parameters.items():
        is_infinite = isinstance(value, float) and math.isinf(value)
        if key in (*DEFAULTS, "low", "high") or not is_infinite:  # a shape may be infinite, as an end of truncnorm is
            check_number(f"The parameter {key} of the law {name}", value)
    parameters = {key: float(value) for key, value in _without_low_and_high(name, parameters).items()}
    defaults = {"loc": 0.0} if is_scipy_discrete(name) else DEFAULTS
    return name, defaults | parameters


def is_scipy_discrete(name: str) -> bool:
    """True if `name` is a discrete family of `scipy.stats`. For the commonest laws this does not import that module."""
    return name not in ("norm", "uniform") and isinstance(getattr(scipy.stats, name, None), scipy.stats.rv_discrete)


def _randint_parameters(parameters: dict[str, Any]) -> dict[str, float]:
    """Return the parameters of SciPy's `randint`, which leaves out `high`, from those of the law `integer`."""
    if parameters.keys() != {"low", "high"}:
        raise InputError(f"The law integer needs low and high alone; got {parameters}.")
    check_number("low, of the law integer,", parameters["low"], whole=True)
    check_number("high, of the law integer,", parameters["high"], above=parameters["low"], whole=True)
    return {"low": float(parameters["low"]), "high": parameters["high"] + 1.0, "loc": 0.0}


def _listed_parameters(name: str, parameters: dict[str, Any]) -> dict[str, Any]:
    """Return the sorted levels of a discrete or categorical law, with their probabilities: by default, equal ones."""
    key = LISTED_LAWS[name]
    given = parameters.get(key)
    # Anything but a list counts as no levels, and is refused below.
    levels = [] if given is None or isinstance(given, str) or not np.iterable(given) else list(given)
    # Levels are all numbers or all text. In a category, one level that is text or a boolean makes all of them text.
    if all(isinstance(level, numbers.Real) and not isinstance(level, bool) for level in levels) or name == "discrete":
        levels = finite_array(f"The {key} of the law {name}", levels).ravel().tolist()
    else:
        levels = list(map(str, levels))
    are_valid = len(set(levels)) == len(levels) and 2 <= len(levels) <= _MAX_LEVELS
    if not are_valid or not parameters.keys() <= {key, "probabilities"}:
        raise InputError(f"The law {name} needs {key}, a list of 2 to {_MAX_LEVELS} different ones; got {parameters}.")

    probabilities = finite_array("probabilities", parameters.get("probabilities", [1 / len(levels)] * len(levels)))
    total = probabilities.sum()
    if probabilities.shape != (len(levels),) or probabilities.min() <= 0 or abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(f"The law {name} needs a positive probability for each of its {key}, which add up to one.")
    if abs(total - 1) >= 1e-12:  # not for mere rounding, or a law would change when it is saved and loaded
        probabilities = probabilities / total
    sorted_levels, sorted_probabilities = zip(*sorted(zip(levels, probabilities.tolist(), strict=True)), strict=True)
    return {key: sorted_levels, "probabilities": sorted_probabilities}


def _without_low_and_high(name: str, parameters: dict[str, float]) -> dict[str, float]:
    """Return SciPy's parameters for a uniform or log-uniform law that is given by its ends. Others pass unchanged."""
    if name not in ("uniform", "loguniform") or not parameters.keys() & {"low", "high"}:
        return parameters
    if parameters.keys() != {"low", "high"} or parameters["low"] >= parameters["high"]:
        raise InputError(f"The law {name} needs low and high alone, with low below high; got {parameters}.")
    low, high = parameters["low"], parameters["high"]
    return {"loc": low, "scale": high - low} if name == "uniform" else {"a": low, "b": high}


def _empirical_parameters(parameters: dict[str, Any]) -> dict[str, Any]:
    """Return the rising `quantiles` of an empirical law, and their cumulative `probabilities` if those are given."""
    quantiles = tuple(float(value) for value in parameters.get("quantiles", ()))
    if not parameters.keys() <= {"quantiles", "probabilities"} or len(quantiles) < 2 or min(np.diff(quantiles)) <= 0:
        raise InputError("The law empirical needs quantiles: a rising list of two numbers or more.")
    if "probabilities" not in parameters:
        return {"quantiles": quantiles}
    shares = finite_array("probabilities", parameters["probabilities"])
    if shares.shape != (len(quantiles),) or np.diff(shares).min() < 0 or not np.allclose(shares[[0, -1]], [0, 1]):
        raise InputError("The law empirical needs a probability for each quantile, rising from 0 to 1.")
    return {"quantiles": quantiles, "probabilities": tuple(shares.tolist())}
