"""The probability law of one input: a hashable description that can be saved, with a `scipy.stats` law behind it.

"Law" means probability distribution. A listed law is `discrete` or `categorical`, and names each of its values. A law
of counts is one of SciPy's discrete families, such as `poisson`. The atoms of either are its values with their
probabilities. Words are levels that are text, such as "clay" and "sand".
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from bispectral._inputs._law_parameters import DEFAULTS, LISTED_LAWS, canonical_form, is_scipy_discrete
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing

# A distribution without a name is tabulated at evenly spaced normal scores. These leave out 2e-8 of each tail.
_TABLE_POINTS = 1025
_TABLE_REACH = 5.5
# A law of counts may have infinitely many values. Its table leaves out tails of this probability, and is thinned to
# this many values, so that memory stays bounded.
_NEGLECTED_TAIL = 1e-14
_MAX_ATOMS = 100_000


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
        name, parameters = canonical_form(name, parameters)
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "parameters", tuple(sorted(parameters.items())))
        is_plainly_valid = (
            name in ("norm", "uniform") and parameters.keys() == DEFAULTS.keys() and parameters["scale"] > 0
        )
        if not is_plainly_valid:  # the commonest laws are spared the slow import of scipy.stats
            _scipy_distribution(self)  # raises if SciPy refuses the name or the parameters

    @classmethod
    def of(cls, law: Any) -> "Law":
        """Return the `Law` of a `scipy.stats` distribution, or of a mapping such as {"law": "norm", "scale": 2}.

        A frozen distribution of one of SciPy's own families keeps its name and parameters. Any other distribution is
        tabulated by its quantiles. A `Law` is returned as it is.
        """
        if isinstance(law, Law):
            return law
        if isinstance(law, Mapping) and isinstance(law.get("law"), str):
            return cls(law["law"], **{str(key): value for key, value in law.items() if key != "law"})

        family = getattr(law, "dist", law)
        is_frozen = family is not law
        if is_frozen and type(family) is type(getattr(scipy.stats, str(getattr(family, "name", "")), None)):
            # SciPy's positional parameters, in order. A law may give only the first few, so the zip is not strict.
            names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
            return cls(law.dist.name, **dict(zip(names, law.args, strict=False)), **law.kwds)
        if isinstance(law, scipy.stats.rv_discrete) and hasattr(law, "xk"):  # rv_discrete(values=...)
            return cls("discrete", values=law.xk.tolist(), probabilities=law.pk.tolist())

        is_random_variable = hasattr(law, "icdf")  # SciPy's newer interface, such as scipy.stats.Normal()
        if is_random_variable and type(law).__name__ == "Uniform":
            return cls("uniform", low=float(law.a), high=float(law.b))
        if is_random_variable and type(law).__name__ in ("Normal", "StandardNormal"):
            return cls("norm", loc=float(law.mean()), scale=float(law.standard_deviation()))
        # A user's own distribution, as opposed to one of SciPy's families that was not frozen, such as
        # scipy.stats.norm.
        is_custom = isinstance(family, scipy.stats.rv_continuous) and law is not getattr(scipy.stats, family.name, None)
        if is_custom or is_random_variable:
            return _tabulated(law, family)
        raise InputError(
            f"{law!r} is no law; give a mapping such as {{law: uniform, low: 0, high: 1}}, "
            "or in Python a frozen scipy.stats distribution."
        )

    def as_dict(self) -> dict[str, Any]:
        """Return the mapping that `of` turns back into this law."""
        return {"law": self.name, **dict(self.parameters)}

    def __repr__(self) -> str:
        if self.name in ("uniform", "empirical"):
            return "{}(low={:.6g}, high={:.6g})".format(self.name, *self.support)
        if self.name == "randint":
            return "integer(low={:.0f}, high={:.0f})".format(*self.support)
        if self.name in LISTED_LAWS:
            values, probabilities = self._atoms
            levels = self._words or [f"{value:.6g}" for value in values]
            if np.ptp(probabilities) > 1e-9:  # equal probabilities go without saying
                levels = [f"{level}: {share:.3g}" for level, share in zip(levels, probabilities, strict=True)]
            return f"{self.name}({listing(levels)})"
        shown = [(key, value) for key, value in self.parameters if self.name == "norm" or DEFAULTS.get(key) != value]
        return f"{self.name}({', '.join(f'{key}={value:.6g}' for key, value in shown)})"

    @property
    def distribution(self) -> Any:
        """The frozen `scipy.stats` distribution."""
        return _scipy_distribution(self)

    @property
    def _is_discrete(self) -> bool:
        """True if the law takes only separate values: listed numbers, categories or counts."""
        return self.name in LISTED_LAWS or is_scipy_discrete(self.name)

    @property
    def _words(self) -> tuple[str, ...]:
        """The sorted levels of a categorical law whose levels are words. Empty for any other law."""
        levels = dict(self.parameters).get("levels", ())
        return levels if levels and isinstance(levels[0], str) else ()

    @property
    def _atoms(self) -> tuple[Array, Array]:
        """A discrete law's rising values, and their probabilities. Words are given as their numbers, from 0."""
        return _atoms(self)

    def _as_written(self, value: float) -> Any:
        """Return a discrete input's value as a simulator or a file gets it: a word, an int if whole, or a float."""
        if self._words:
            return self._words[int(value)]
        return int(value) if value == int(value) else value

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
        """Return the value at each cumulative `probability`: the inverse of the distribution function."""
        given = dict(self.parameters)
        if self.name == "norm":
            return given["loc"] + given["scale"] * scipy.special.ndtri(probability)
        if self.name == "uniform":
            return given["loc"] + given["scale"] * probability
        if self.name in LISTED_LAWS:
            values, probabilities = self._atoms
            return values[np.searchsorted(np.cumsum(probabilities)[:-1], probability, side="right")]
        return self.distribution.ppf(probability)

    def _cut(self, low: float, high: float) -> "Law":
        """Return this continuous law between two values, as a table of its quantiles at even normal scores."""
        chances = np.concatenate([[0], scipy.special.ndtr(np.linspace(-4, 4, 129)), [1]])
        quantiles = self.quantile(np.interp(chances, [0, 1], self.distribution.cdf([low, high]))).clip(low, high)
        quantiles, first = np.unique(quantiles, return_index=True)
        return Law("empirical", quantiles=quantiles, probabilities=[*chances[first[:-1]], 1])


def _tabulated(distribution: Any, family: Any) -> Law:
    """Return a `Law` for a distribution that has no name in SciPy. `family` is its unfrozen form, if it has one.

    A histogram is kept exactly. Any other distribution is replaced by a table of its quantiles, which gives a discrete
    law if they are all whole numbers.
    """
    if isinstance(family, scipy.stats.rv_histogram):
        low, high = distribution.support()
        # The bin edges, moved and stretched by any loc and scale.
        edges = low + (family._hbins - family._hbins[0]) * (high - low) / np.ptp(family._hbins)
        return Law("empirical", quantiles=edges, probabilities=family._hcdf)
    probabilities = scipy.special.ndtr(np.linspace(-_TABLE_REACH, _TABLE_REACH, _TABLE_POINTS))
    quantile = distribution.icdf if hasattr(distribution, "icdf") else distribution.ppf
    quantiles = np.asarray(quantile(probabilities), dtype=float)
    values, first, counts = np.unique(quantiles, return_index=True, return_counts=True)
    if (values == values.round()).all():
        # A value's cumulative probability is taken at its last entry in the table.
        return Law("discrete", values=values, probabilities=np.diff(probabilities[first + counts - 1], prepend=0))
    # The two end values take in the tails that the table left out.
    return Law("empirical", quantiles=values, probabilities=[0, *probabilities[first][1:-1], 1])


@functools.lru_cache(maxsize=4096)
def _atoms(law: Law) -> tuple[Array, Array]:
    """Return `law._atoms`. If a law of counts is thinned, a skipped value's probability goes to the next one up."""
    given = dict(law.parameters)
    if law.name in LISTED_LAWS:
        values = np.arange(len(law._words), dtype=float) if law._words else np.array(given[LISTED_LAWS[law.name]])
        return values, np.array(given["probabilities"])
    low, high = law.distribution.ppf([_NEGLECTED_TAIL, 1 - _NEGLECTED_TAIL])
    values = np.unique(np.linspace(low, high, int(min(high - low + 1, _MAX_ATOMS))).round())
    probabilities = np.diff(law.distribution.cdf(values), prepend=0)
    possible = probabilities > 0
    return values[possible], probabilities[possible] / probabilities.sum()


@functools.lru_cache(maxsize=4096)
def _scipy_distribution(law: Law) -> Any:
    """Return the frozen `scipy.stats` distribution of a law; raise `InputError` for a bad name or bad parameters."""
    parameters = dict(law.parameters)
    if law.name == "empirical":
        edges = np.array(parameters["quantiles"])
        masses = np.diff(parameters.get("probabilities", range(len(edges)))).astype(float)
        return scipy.stats.rv_histogram((masses, edges), density=False)()
    if law.name in LISTED_LAWS:
        return scipy.stats.rv_discrete(values=law._atoms)
    family = getattr(scipy.stats, law.name, None)
    if not isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise InputError(f"{law.name!r} is not a scipy.stats law; try norm, uniform, lognorm, integer or categorical.")
    try:
        distribution = family(**parameters)
    except TypeError:
        accepted = "loc" if law._is_discrete else "loc, scale"
        if family.shapes:
            accepted = f"{family.shapes}, {accepted}"
        raise InputError(f"The law {law.name} takes the parameters {accepted}; got {', '.join(parameters)}.") from None
    if np.isnan(distribution.support()).any():
        raise InputError(f"The law {law.name} is not defined for {parameters}; see scipy.stats.{law.name}.")
    return distribution
