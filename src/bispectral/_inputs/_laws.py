"""The probability law of one input."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from bispectral._arrays import Array
from bispectral._checks import check_number
from bispectral._errors import InputError

_ALIASES = {"normal": "norm", "lognormal": "lognorm", "reciprocal": "loguniform"}
_DEFAULTS = {"loc": 0.0, "scale": 1.0}


@dataclass(frozen=True, init=False, repr=False)
class Law:
    """A continuous `scipy.stats` distribution, by its name and keyword parameters.

    `uniform` and `loguniform` also take `low` and `high`. `empirical` takes `quantiles`, values at evenly spaced
    probabilities from 0 to 1, and is uniform between them.

    >>> Law("uniform", low=10, high=12)
    uniform(low=10, high=12)
    """

    name: str
    parameters: tuple[tuple[str, Any], ...]

    def __init__(self, name: str, /, **parameters: Any) -> None:
        name = _ALIASES.get(name, name)
        if name == "empirical":
            parameters = _check_quantiles(parameters)
        else:
            for key, value in parameters.items():
                check_number(f"The parameter {key} of the law {name}", value)
            parameters = _DEFAULTS | {key: float(value) for key, value in _from_bounds(name, parameters).items()}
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
        if isinstance(getattr(law, "dist", None), scipy.stats.rv_continuous):
            names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
            return cls(law.dist.name, **dict(zip(names, law.args, strict=False)), **law.kwds)
        raise InputError(
            f"{law!r} is no law; give a mapping such as {{law: uniform, low: 0, high: 1}}, "
            "or in Python a frozen continuous scipy.stats distribution."
        )

    def as_dict(self) -> dict[str, Any]:
        """The mapping that `of` turns back into this law."""
        return {"law": self.name, **dict(self.parameters)}

    def __repr__(self) -> str:
        if self.name in ("uniform", "empirical"):
            return "{}(low={:.6g}, high={:.6g})".format(self.name, *self.support)
        shown = [(key, value) for key, value in self.parameters if self.name == "norm" or _DEFAULTS.get(key) != value]
        return f"{self.name}({', '.join(f'{key}={value:.6g}' for key, value in shown)})"

    @property
    def distribution(self) -> Any:
        """The frozen `scipy.stats` distribution."""
        return _frozen(self)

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
        return self.distribution.ppf(probability)


def _from_bounds(name: str, parameters: dict[str, float]) -> dict[str, float]:
    if name not in ("uniform", "loguniform") or not parameters.keys() & {"low", "high"}:
        return parameters
    if parameters.keys() != {"low", "high"} or parameters["low"] >= parameters["high"]:
        raise InputError(f"The law {name} needs low and high alone, with low below high; got {parameters}.")
    low, high = parameters["low"], parameters["high"]
    return {"loc": low, "scale": high - low} if name == "uniform" else {"a": low, "b": high}


def _check_quantiles(parameters: dict[str, Any]) -> dict[str, Any]:
    quantiles = tuple(float(value) for value in parameters.get("quantiles", ()))
    if len(parameters) != 1 or len(quantiles) < 2 or not (np.diff(quantiles) > 0).all():
        raise InputError("The law empirical needs quantiles alone: a rising list of two numbers or more.")
    return {"quantiles": quantiles}


@functools.lru_cache(maxsize=4096)
def _frozen(law: Law) -> Any:
    parameters = dict(law.parameters)
    if law.name == "empirical":
        edges = np.array(parameters["quantiles"])
        return scipy.stats.rv_histogram((np.ones(len(edges) - 1), edges), density=False)()
    family = getattr(scipy.stats, law.name, None)
    if not isinstance(family, scipy.stats.rv_continuous):
        raise InputError(f"{law.name!r} is not a continuous scipy.stats law; try norm, uniform, lognorm or beta.")
    takes = f"{family.shapes}, loc, scale" if family.shapes else "loc, scale"
    try:
        distribution = family(**parameters)
    except TypeError:
        raise InputError(f"The law {law.name} takes the parameters {takes}; got {', '.join(parameters)}.") from None
    if np.isnan(distribution.support()).any():
        raise InputError(f"The law {law.name} is not defined for {parameters}; see scipy.stats.{law.name}.")
    return distribution
