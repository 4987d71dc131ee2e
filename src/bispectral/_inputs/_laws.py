"""The probability law of one input."""

import functools
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number, finite_array
from bispectral._support.errors import InputError
from bispectral._support.text import listing

_ALIASES = {"normal": "norm", "lognormal": "lognorm", "reciprocal": "loguniform"}
_LISTED = {"discrete": "values", "categorical": "levels"}
_MOST_LEVELS = 200
_DEFAULTS = {"loc": 0.0, "scale": 1.0}


@dataclass(frozen=True, init=False, repr=False)
class Law:
    """A `scipy.stats` distribution, by its name and keyword parameters.

    `uniform` and `loguniform` also take `low` and `high`. `empirical` takes `quantiles`, values at evenly spaced
    probabilities from 0 to 1 or at its `probabilities`, and is uniform between them.
    `integer` takes `low` and `high`, both included.
    `discrete` takes numbers as its `values`, and `categorical` takes `levels` that have no order, words or numbers;
    both may have `probabilities`. In an array of inputs, a word is its number among the sorted levels, from 0.

    >>> Law("uniform", low=10, high=12)
    uniform(low=10, high=12)
    """

    name: str
    parameters: tuple[tuple[str, Any], ...]

    def __init__(self, name: str, /, **parameters: Any) -> None:
        name = _ALIASES.get(name, name)
        if name == "empirical":
            parameters = _check_quantiles(parameters)
        elif name in _LISTED:
            parameters = _check_levels(name, parameters)
        elif name == "integer":
            name, parameters = "randint", _check_ends(parameters)
        else:
            for key, value in parameters.items():
                if key in (*_DEFAULTS, "low", "high") or not (isinstance(value, float) and math.isinf(value)):
                    check_number(f"The parameter {key} of the law {name}", value)
            parameters = {key: float(value) for key, value in _from_bounds(name, parameters).items()}
            parameters = ({"loc": 0.0} if _counts(name) else _DEFAULTS) | parameters
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "parameters", tuple(sorted(parameters.items())))
        if not (name in ("norm", "uniform") and parameters.keys() == _DEFAULTS.keys() and parameters["scale"] > 0):
            _frozen(self)

    @classmethod
    def of(cls, law: Any) -> "Law":
        """A law from a frozen `scipy.stats` distribution, or from a mapping such as {"law": "norm", "scale": 2}."""
        if isinstance(law, Law):
            return law
        if isinstance(law, Mapping) and isinstance(law.get("law"), str):
            return cls(law["law"], **{str(key): value for key, value in law.items() if key != "law"})
        family = getattr(law, "dist", law)
        if family is not law and type(family) is type(getattr(scipy.stats, str(getattr(family, "name", "")), None)):
            names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
            return cls(law.dist.name, **dict(zip(names, law.args, strict=False)), **law.kwds)
        if isinstance(law, scipy.stats.rv_discrete) and hasattr(law, "xk"):
            return cls("discrete", values=law.xk.tolist(), probabilities=law.pk.tolist())
        if (kind := type(law).__name__) in ("Normal", "StandardNormal", "Uniform") and hasattr(law, "icdf"):
            ends = {"low": float(law.a), "high": float(law.b)} if kind == "Uniform" else {}
            return (
                cls("uniform", **ends)
                if ends
                else cls("norm", loc=float(law.mean()), scale=float(law.standard_deviation()))
            )
        is_own = isinstance(family, scipy.stats.rv_continuous) and law is not getattr(scipy.stats, family.name, None)
        if is_own or hasattr(law, "icdf"):
            return _tabulated(law, family)
        raise InputError(
            f"{law!r} is no law; give a mapping such as {{law: uniform, low: 0, high: 1}}, "
            "or in Python a frozen scipy.stats distribution."
        )

    def as_dict(self) -> dict[str, Any]:
        """The mapping that `of` turns back into this law."""
        return {"law": self.name, **dict(self.parameters)}

    def __repr__(self) -> str:
        if self.name in ("uniform", "empirical"):
            return "{}(low={:.6g}, high={:.6g})".format(self.name, *self.support)
        if self.name == "randint":
            return "integer(low={:.0f}, high={:.0f})".format(*self.support)
        if self.name in _LISTED:
            levels, chances = self._words or [f"{value:.6g}" for value in self._atoms[0]], self._atoms[1]
            shares = [f": {chance:.3g}" * bool(np.ptp(chances) > 1e-9) for chance in chances]
            return f"{self.name}({listing(map(str.__add__, levels, shares))})"
        shown = [(key, value) for key, value in self.parameters if self.name == "norm" or _DEFAULTS.get(key) != value]
        return f"{self.name}({', '.join(f'{key}={value:.6g}' for key, value in shown)})"

    @property
    def distribution(self) -> Any:
        """The frozen `scipy.stats` distribution."""
        return _frozen(self)

    @property
    def _is_discrete(self) -> bool:
        """Whether it takes only separate values."""
        return self.name in _LISTED or _counts(self.name)

    @property
    def _words(self) -> tuple[str, ...]:
        """The levels of a category that has words; else none."""
        levels = dict(self.parameters).get("levels", ())
        return levels if levels and isinstance(levels[0], str) else ()

    @property
    def _atoms(self) -> tuple[Array, Array]:
        """A discrete law's values and their chances. Of very many, each stands for those around it."""
        return _atoms(self)

    def _as_written(self, value: float) -> Any:
        """A discrete input's value as a simulator or a file gets it: a word, or a whole number if it is one."""
        return self._words[int(value)] if self._words else int(value) if value == int(value) else value

    @property
    def support(self) -> tuple[float, float]:
        """The least and greatest possible values."""
        given = dict(self.parameters)
        if self.name == "norm":
            return -math.inf, math.inf
        if self.name == "uniform":
            return given["loc"], given["loc"] + given["scale"]
        low, high = self.distribution.support()
        return float(low), float(high)

    def quantile(self, probability: Array) -> Array:
        """The inverse of the distribution function."""
        given = dict(self.parameters)
        if self.name in ("norm", "uniform"):
            return given["loc"] + given["scale"] * (
                scipy.special.ndtri(probability) if self.name == "norm" else probability
            )
        if self.name in _LISTED:
            values, chances = self._atoms
            return values[np.searchsorted(np.cumsum(chances)[:-1], probability, side="right")]
        return self.distribution.ppf(probability)


def _tabulated(law: Any, family: Any) -> Law:
    """A distribution that has no name, by its quantiles: a histogram exactly, any other at 1,025 places."""
    if isinstance(family, scipy.stats.rv_histogram):
        low, high = law.support()
        edges = low + (family._hbins - family._hbins[0]) * (high - low) / np.ptp(family._hbins)
        return Law("empirical", quantiles=edges, probabilities=family._hcdf)
    probabilities = scipy.special.ndtr(np.linspace(-5.5, 5.5, 1025))
    values = np.asarray(law.icdf(probabilities) if hasattr(law, "icdf") else law.ppf(probabilities), dtype=float)
    values, first, counts = np.unique(values, return_index=True, return_counts=True)
    if (values == values.round()).all():
        return Law("discrete", values=values, probabilities=np.diff(probabilities[first + counts - 1], prepend=0))
    return Law("empirical", quantiles=values, probabilities=[0, *probabilities[first][1:-1], 1])


def _counts(name: str) -> bool:
    return name not in ("norm", "uniform") and isinstance(getattr(scipy.stats, name, None), scipy.stats.rv_discrete)


def _check_ends(parameters: dict[str, Any]) -> dict[str, float]:
    if parameters.keys() != {"low", "high"}:
        raise InputError(f"The law integer needs low and high alone; got {parameters}.")
    check_number("low, of the law integer,", parameters["low"], whole=True)
    check_number("high, of the law integer,", parameters["high"], above=parameters["low"], whole=True)
    return {"low": float(parameters["low"]), "high": parameters["high"] + 1.0, "loc": 0.0}


def _check_levels(name: str, parameters: dict[str, Any]) -> dict[str, Any]:
    key = _LISTED[name]
    given = parameters.get(key)
    levels = [] if given is None or isinstance(given, str) or not np.iterable(given) else list(given)
    if all(isinstance(level, numbers.Real) and not isinstance(level, bool) for level in levels) or name == "discrete":
        levels = finite_array(f"The {key} of the law {name}", levels).ravel().tolist()
    else:
        levels = list(map(str, levels))
    if not 1 < len(set(levels)) == len(levels) <= _MOST_LEVELS or not parameters.keys() <= {key, "probabilities"}:
        raise InputError(f"The law {name} needs {key}, a list of 2 to {_MOST_LEVELS} different ones; got {parameters}.")
    chances = finite_array("probabilities", parameters.get("probabilities", [1 / len(levels)] * len(levels)))
    if chances.shape != (len(levels),) or chances.min() <= 0 or abs(chances.sum() - 1) > 0.011:
        raise InputError(f"The law {name} needs a positive probability for each of its {key}, which add up to one.")
    chances = chances if abs(chances.sum() - 1) < 1e-12 else chances / chances.sum()
    ordered, shares = zip(*sorted(zip(levels, chances.tolist(), strict=True)), strict=True)
    return {key: ordered, "probabilities": shares}


@functools.lru_cache(maxsize=4096)
def _atoms(law: Law) -> tuple[Array, Array]:
    given = dict(law.parameters)
    if law.name in _LISTED:
        values = np.arange(len(law._words), dtype=float) if law._words else np.array(given[_LISTED[law.name]])
        return values, np.array(given["probabilities"])
    low, high = law.distribution.ppf([1e-14, 1 - 1e-14])
    values = np.unique(np.linspace(low, high, int(min(high - low + 1, 100_000))).round())
    chances = np.diff(law.distribution.cdf(values), prepend=0)
    return values[chances > 0], chances[chances > 0] / chances.sum()


def _from_bounds(name: str, parameters: dict[str, float]) -> dict[str, float]:
    if name not in ("uniform", "loguniform") or not parameters.keys() & {"low", "high"}:
        return parameters
    if parameters.keys() != {"low", "high"} or parameters["low"] >= parameters["high"]:
        raise InputError(f"The law {name} needs low and high alone, with low below high; got {parameters}.")
    low, high = parameters["low"], parameters["high"]
    return {"loc": low, "scale": high - low} if name == "uniform" else {"a": low, "b": high}


def _check_quantiles(parameters: dict[str, Any]) -> dict[str, Any]:
    quantiles = tuple(float(value) for value in parameters.get("quantiles", ()))
    if not parameters.keys() <= {"quantiles", "probabilities"} or len(quantiles) < 2 or min(np.diff(quantiles)) <= 0:
        raise InputError("The law empirical needs quantiles: a rising list of two numbers or more.")
    if "probabilities" not in parameters:
        return {"quantiles": quantiles}
    shares = finite_array("probabilities", parameters["probabilities"])
    if shares.shape != (len(quantiles),) or np.diff(shares).min() < 0 or not np.allclose(shares[[0, -1]], [0, 1]):
        raise InputError("The law empirical needs a probability for each quantile, rising from 0 to 1.")
    return {"quantiles": quantiles, "probabilities": tuple(shares.tolist())}


@functools.lru_cache(maxsize=4096)
def _frozen(law: Law) -> Any:
    parameters = dict(law.parameters)
    if law.name == "empirical":
        edges = np.array(parameters["quantiles"])
        masses = np.diff(parameters.get("probabilities", range(len(edges)))).astype(float)
        return scipy.stats.rv_histogram((masses, edges), density=False)()
    if law.name in _LISTED:
        return scipy.stats.rv_discrete(values=law._atoms)
    family = getattr(scipy.stats, law.name, None)
    if not isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise InputError(f"{law.name!r} is not a scipy.stats law; try norm, uniform, lognorm, integer or categorical.")
    takes = ", ".join(filter(None, (family.shapes, "loc", "scale" * (not law._is_discrete))))
    try:
        distribution = family(**parameters)
    except TypeError:
        raise InputError(f"The law {law.name} takes the parameters {takes}; got {', '.join(parameters)}.") from None
    if np.isnan(distribution.support()).any():
        raise InputError(f"The law {law.name} is not defined for {parameters}; see scipy.stats.{law.name}.")
    return distribution
