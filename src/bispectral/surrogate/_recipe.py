"""The two things that a fit is made from: the runs, as a `TrainingSet`, and the settings, as a `Recipe`.

A fit expands the output curves in Karhunen-Loeve modes, screens out the inputs that hardly matter, and regresses each
mode's coefficient on the remaining inputs. A law is an input's probability distribution. Field features are spatial
averages of a random field whose coefficients are the inputs.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from bispectral._grids.ends import cut
from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored
from bispectral.surrogate._model import Features
from bispectral.surrogate.output import ALIGNED, ENCODINGS, LOG_OUTPUT
from bispectral.surrogate.regression import Regression
from bispectral.surrogate.screening import Screening
from bispectral.surrogate.validation import split_folds, squared_norms

Value = TypeVar("Value")
# The cache holds a copy of the data for each fold, and more. Past this many values (40 MB), memory counts for more
# than the time saved.
_MAX_CACHED_VALUES = 5_000_000
# A variance from fewer repeated runs would be too rough to report.
_MIN_REPEATS = 5


@dataclass(frozen=True)
class TrainingSet:
    """Checked training runs, with a cache of the results that many recipes need of them.

    Attributes
    ----------
    X, Y
        The inputs (runs, inputs) and the outputs (runs, points).
    grid, weights
        The output's points, and their quadrature weights.
    laws
        The law of each input.
    groups : (runs,)
        Runs with the same number stay together in folds.
    copies : (runs,)
        Runs with the same number are replicates.
    screen_on, reduce_on
        (Inputs, outputs) to screen on, and curves to take the modes from, in place of `X` and `Y`, as the paper does.
    chosen : (runs,)
        True for the runs that a sequential design chose. They are no sample of the laws, so every fold trains on them.
    ends : (runs,)
        The runs' own ends in steps of the grid, past which `Y` is held at its last value; or None.
    averaged_from
        The runs whose replicates were averaged into these, or None.
    """

    X: Array
    Y: Array
    grid: Array
    weights: Array
    laws: tuple[Law, ...]
    groups: Array
    copies: Array
    screen_on: tuple[Array, Array] | None = None
    reduce_on: Array | None = None
    chosen: Array | None = None
    ends: Array | None = None
    averaged_from: "TrainingSet | None" = None
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def curves(self) -> Array:
        """The outputs as an encoding takes them: with NaN past any own ends."""
        return cut(self.Y, self.ends)

    @property
    def is_small(self) -> bool:
        """True if the data is small enough to cache intermediate results, and to fit many folds at once."""
        return self.X.size + self.Y.size < _MAX_CACHED_VALUES

    def cached(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Return `compute()`. If the data is small, the result is kept under `key` and computed only once."""
        if not self.is_small:
            return compute()
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    def folds(self, count: int, seed: int) -> list[tuple[Array, Array]]:
        """Return the (training, held-out) rows of each of `count` folds, or of fewer if there are fewer groups."""
        return self.cached(("folds", count, seed), lambda: split_folds(self.groups, count, seed, self.chosen))

    def fold(self, count: int, seed: int, k: int) -> "TrainingSet":
        """Return the training runs of fold `k` of `folds(count, seed)`."""
        return self.cached(("fold", count, seed, k), lambda: self.take(self.folds(count, seed)[k][0]))

    @property
    def drawn(self) -> Array:
        """A mask of the runs that were drawn at random, and not chosen by a sequential design."""
        return np.ones(len(self.X), dtype=bool) if self.chosen is None else ~self.chosen

    @property
    def paper_protocol(self) -> bool:
        """True if `screen_on` or `reduce_on` is given. The method is then left just as the paper has it."""
        return self.screen_on is not None or self.reduce_on is not None

    def take(self, rows: Array | slice) -> "TrainingSet":
        """Return a set of these rows alone, without `screen_on`, `reduce_on`, the `chosen` mask or the cache."""
        ends = None if self.ends is None else self.ends[rows]
        X, Y, groups, copies = self.X[rows], self.Y[rows], self.groups[rows], self.copies[rows]
        return TrainingSet(X, Y, self.grid, self.weights, self.laws, groups, copies, ends=ends)

    def averaged(self) -> "TrainingSet":
        """Return one run for each set of replicates, with their mean output.

        Otherwise a regression's leave-one-out error would predict each replicate from its twins, and be too small.
        """
        if len(np.unique(self.copies)) == len(self.copies):
            return self
        return self.cached("averaged", self._average_replicates)

    def _average_replicates(self) -> "TrainingSet":
        """Compute `averaged`. A mean is the first replicate plus the mean difference, so equal values stay exact."""
        _, first_rows, copy = np.unique(self.copies, return_index=True, return_inverse=True)
        means = self.Y[first_rows]
        np.add.at(means, copy, (self.Y - means[copy]) / np.bincount(copy)[copy, None])
        ends = None if self.ends is None else np.bincount(copy, self.ends) / np.bincount(copy)
        protocol: dict[str, Any] = {"screen_on": self.screen_on, "reduce_on": self.reduce_on}
        return replace(self.take(first_rows), Y=means, ends=ends, averaged_from=self, **protocol)

    @property
    def noise_share(self) -> float:
        """The share of the output's variance among replicates. NaN with too few repeats, or a constant output."""
        copy = np.unique(self.copies, return_inverse=True)[1]
        repeats = len(copy) - copy.max() - 1  # all runs less the distinct ones: the degrees of freedom
        if repeats < _MIN_REPEATS or not np.ptp(self.Y, axis=0).any():
            return math.nan
        within = squared_norms(self.Y - self.averaged().Y[copy], self.weights).sum() / repeats
        return float(min(within / (self.Y.var(axis=0, ddof=1) @ self.weights), 1))


@dataclass(frozen=True)
class Recipe(Stored):
    """Every setting that goes into a fit, so that the fit can be made again on other runs.

    Attributes
    ----------
    screening, regression
        The methods of those two steps, with their own settings.
    modes, variance
        The number of modes to regress, or else the share of the variance that they must hold. If both are None, the
        regression's default applies.
    features
        Field features that the regression sees in place of the inputs, or None. With them, no input is dropped.
    encoding
        The name in `ENCODINGS` of how the curves are encoded before the expansion. Empty to leave them as they are.
    bounds
        The lower and upper limit to which predictions are clipped, or None.
    seed
        Seeds the folds, the bootstrap and any subsampling of runs.
    screened
        If False, the screening indices are computed, but the regression sees every input.
    first_modes
        Keep only so many modes after the regression, or None for all.
    emphasised
        The numbers of the "quiet" grid points, which get extra weight so that together they count as much as the whole
        curve, in the expansion and the screening.
    output_scale
        "log" takes the logarithm ahead of any `encoding`, and aims at a small relative error, in which the band is also
        described. "auto" lets the training change to "log". "linear" rules out every change of scale.
    log_grid
        True if features are taken to move along the logarithm of the grid.
    ending
        How runs with their own ends are brought to one length: "stretched" or "continued". Empty for a shared end.
    share, partners
        With `partners`, the fit is a weighted average of their fits and this recipe's. Each has its `share` as weight.
    """

    screening: Screening
    regression: Regression
    modes: int | None
    variance: float | None
    features: Features | None
    encoding: str
    bounds: tuple[float, float] | None
    seed: int
    screened: bool = True
    first_modes: int | None = None
    emphasised: tuple[int, ...] = ()
    share: float = 1.0
    partners: tuple["Recipe", ...] = ()
    output_scale: str = "auto"
    log_grid: bool = False
    ending: str = ""

    @classmethod
    def _upgraded(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Return the fields with the encoding's name. Files of version 1 and 2 have a flag for each encoding."""
        names = [name for flag, name in (("align", ALIGNED), ("logarithm", LOG_OUTPUT)) if fields.pop(flag, False)]
        return {"encoding": "".join(names), **fields}

    @classmethod
    def average(cls, recipes: Sequence["Recipe"], shares: Iterable[float]) -> "Recipe":
        """Return the recipe of a weighted average: the first of the `recipes`, with the others as its partners."""
        first, *others = (replace(recipe, share=float(share)) for recipe, share in zip(recipes, shares, strict=True))
        return replace(first, partners=tuple(others))

    @property
    def members(self) -> tuple["Recipe", ...]:
        """The single recipes of the average: this one without its partners, and then each partner."""
        return (replace(self, partners=()), *self.partners)

    def changed(self, **settings: Any) -> "Recipe":
        """Return a copy with these fields replaced in every member."""
        return replace(self, **settings, partners=tuple(replace(partner, **settings) for partner in self.partners))

    @property
    def is_relative(self) -> bool:
        """True if the output is on the log scale, so that its errors count relative to its values."""
        return self.output_scale == "log"

    @property
    def encodings(self) -> tuple[object, ...]:
        """The settings that say how the curves are encoded before they are expanded."""
        return self.is_relative, self.encoding, self.log_grid, self.ending

    @property
    def keeps_points(self) -> bool:
        """True if the code starts with an entry for each point of the grid, so that points can be `emphasised`."""
        return not self.ending and (not self.encoding or ENCODINGS[self.encoding].keeps_points)

    @property
    def drops_inputs(self) -> bool:
        """True if every member's regression sees only the inputs that pass the screening."""
        # A tolerance of zero keeps every input.
        return all(member.screened and member.screening.tolerance and not member.features for member in self.members)

    def __str__(self) -> str:
        """Return a description for people, such as "gaussian_process, all inputs, log output"."""
        if self.partners:
            return "the average of " + " and ".join(f"{member.share:.0%} ({member})" for member in self.members)
        if self.features:
            inputs = "field features"
        elif self.drops_inputs:
            inputs = f"{self.screening.name} screening"
        else:
            inputs = "all inputs"
        phrases = [self.regression.name, inputs, *self.regression._options()]
        if self.ending:
            phrases.append(f"runs {self.ending} to one length")
        if self.encoding:
            phrases.append(self.encoding)
        if self.is_relative:
            phrases.append("log scale")
        if self.emphasised and self.keeps_points:
            phrases.append("quiet points weighted")
        return ", ".join(phrases)
