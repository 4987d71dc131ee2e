"""The ways in which a level's runs can be fitted with the help of a coarser level.

A *twin* of a run is a run of another level at the same inputs. A new input has no twin, so a fit that is to predict
held-out runs must see neither them nor their twins. Every fit here therefore takes the inputs to leave out.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bispectral._grids.ends import held
from bispectral._inputs import Law, rows_among
from bispectral._support.arrays import Array, squared_distances
from bispectral.surrogate._method import encoding_of, fit
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate._state import SurrogateState
from bispectral.surrogate.fidelity._link import OFFSET, Link
from bispectral.surrogate.fidelity._predictors import (
    AtFineLevel,
    CoarseCodes,
    Correction,
    LinkedSurrogate,
)
from bispectral.surrogate.output import Encoding, expand
from bispectral.surrogate.regression import FieldPyramids, GaussianProcess
from bispectral.surrogate.screening import NoScreening

# A correction may take so many scores of the coarse output, and beside them the inputs if those are at most so many.
_COARSE_SCORES, _FEW_INPUTS = 4, 20


@dataclass(frozen=True)
class Level:
    """A level of fidelity whose surrogate has been trained.

    Attributes
    ----------
    number, runs, state
        The level, its runs and its surrogate.
    input_columns
        The columns of the inputs that it has.
    refit
        Fits the same surrogate again, without the runs at the given inputs on this level and on those below.
    below
        The coarser levels.
    """

    number: float
    runs: TrainingSet
    state: SurrogateState
    input_columns: Array
    refit: Callable[[Array], ReducedModel]
    below: tuple["Level", ...] = ()
    _models: dict[bytes, ReducedModel] = field(default_factory=dict)

    @property
    def recipe(self) -> Recipe:
        """The recipe that suits this level's runs: its own, or if it draws on coarser runs, that of the coarsest."""
        return self.below[0].recipe if self.state.is_helped else self.state.recipe

    def twins(self, X: Array) -> Array:
        """Return a mask of this level's runs that lie at any of the inputs `X`."""
        return rows_among(self.runs.X[:, self.input_columns], X[:, self.input_columns])

    def model_without(self, X: Array) -> ReducedModel:
        """Return the level's surrogate as fitted to no run at the inputs `X`."""
        left_out = np.concatenate([level.twins(X) for level in (self, *self.below)])
        if not left_out.any():
            return self.state.fit
        if left_out.tobytes() not in self._models:
            self._models[left_out.tobytes()] = self.refit(X)
        return self._models[left_out.tobytes()]

    def twin_of(self, X: Array) -> Array:
        """Return for each of the inputs `X` the row of its twin among this level's runs, or -1."""
        rows = np.flatnonzero(self.twins(X))
        if not len(rows):
            return np.full(len(X), -1)
        own, other = self.runs.X[rows][:, self.input_columns], X[:, self.input_columns]
        spans = np.maximum(np.ptp(self.runs.X[:, self.input_columns], axis=0), 1e-300)
        nearest = squared_distances((other - own[0]) / spans, (own - own[0]) / spans).argmin(axis=1)
        return np.where(rows_among(other, own), rows[nearest], -1)


def pooled(coarse: TrainingSet, fine: TrainingSet) -> TrainingSet:
    """Return the runs of both levels, with the level as a last input: 0 for the coarse, and 1 for the fine."""
    X = np.column_stack([np.vstack([coarse.X, fine.X]), np.repeat([0, 1], [len(coarse.X), len(fine.X)])])
    curves = np.vstack([coarse.curves, fine.curves])
    groups = np.append(coarse.groups, fine.groups + coarse.groups.max() + 1)
    copies = np.append(coarse.copies, fine.copies + coarse.copies.max() + 1)
    ends = None if fine.ends is None else np.append(np.asarray(coarse.ends), fine.ends)
    laws = (*fine.laws, Law("uniform", low=0, high=1))
    return TrainingSet(X, held(curves), fine.grid, fine.weights, laws, groups, copies, ends=ends)


def plain_process(template: Recipe) -> Recipe:
    """Return the recipe of one Gaussian process of all inputs and plain outputs, with the `template`'s features."""
    features = next((member.features for member in template.members if member.features), None)
    return Recipe(NoScreening(bootstrap=0), GaussianProcess(), None, None, features, "", None, template.seed)


@dataclass(frozen=True)
class Pairing:
    """The `fine` runs and a `coarse` level under one encoding, which is of logarithms if `relative`."""

    coarse: Level
    fine: TrainingSet
    relative: bool

    @cached_property
    def encoding(self) -> Encoding | None:
        """The encoding of the scale and of any own ends. It has no parameter that could learn a held-out run."""
        template = self.coarse.recipe
        recipe = replace(plain_process(template), output_scale="log" if self.relative else "linear")
        return encoding_of(
            replace(recipe, ending=template.ending, log_grid=template.log_grid), pooled(self.coarse.runs, self.fine)
        )

    @property
    def weights(self) -> Array:
        """How much each entry of a code counts."""
        return self.encoding.weights if self.encoding else self.fine.weights

    def encode(self, runs: TrainingSet) -> Array:
        """Return the codes of the runs."""
        return self.encoding.encode(runs.curves) if self.encoding else runs.Y

    @cached_property
    def coarse_codes(self) -> Array:
        """The codes of the coarse runs."""
        return self.encode(self.coarse.runs)

    @cached_property
    def twins(self) -> Array:
        """The row of each fine run's twin, or -1."""
        return self.coarse.twin_of(self.fine.X)

    def coarse_without(self, left_out: Array) -> CoarseCodes:
        """Return the codes of the coarse surrogate that has not seen the inputs `left_out`."""
        floor = self.coarse_codes.min(axis=0) - np.ptp(self.coarse_codes, axis=0)
        return CoarseCodes(self.coarse.model_without(left_out), self.encoding, floor)

    def coarse_codes_at(self, rows: Array, coarse: CoarseCodes) -> Array:
        """Return the coarse codes at these fine runs: of their twins, and else as predicted."""
        twins = self.twins[rows]
        return np.where(twins[:, None] >= 0, self.coarse_codes[twins], coarse(self.fine.X[rows]))


@dataclass(frozen=True)
class Linked:
    """The coarse surrogate with a link of this `form`, and any correction: from "the inputs" or "the coarse output"."""

    pairing: Pairing
    form: str
    correction: str = ""

    @property
    def coarse(self) -> Level:
        """The level that it draws on."""
        return self.pairing.coarse

    def __str__(self) -> str:
        form = self.form
        if self.pairing.relative:
            form = "a factor" if form == OFFSET else f"{form} in the logarithm"
        corrected = f", corrected from {self.correction}" if self.correction else ""
        return f"a link from level {self.coarse.number:g} with {form}{corrected}"

    def fit(self, rows: Array, left_out: Array) -> LinkedSurrogate:
        """Fit to these rows of the fine runs, and to the coarse runs that are not at the inputs `left_out`."""
        pairing, recipe = self.pairing, self.coarse.recipe
        runs, coarse = pairing.fine.take(rows), pairing.coarse_without(left_out)
        beside, codes = pairing.coarse_codes_at(rows, coarse), pairing.encode(runs)
        positions = np.log(runs.grid) if recipe.log_grid else runs.grid
        link = Link.of(self.form, runs.X, beside, codes, pairing.weights, positions)
        if not self.correction:
            return LinkedSurrogate(coarse, link, None)

        process, laws, sees_inputs, modes = plain_process(recipe), runs.laws, True, None
        if self.correction != "the inputs":
            modes = expand(pairing.coarse_codes, pairing.weights).truncate(_COARSE_SCORES)
            process, sees_inputs = replace(process, features=None), len(laws) <= _FEW_INPUTS
            laws = (laws if sees_inputs else ()) + (Law("norm"),) * len(modes.functions)
        columns = Correction.columns(runs.X, beside, sees_inputs, modes)
        residuals, entries = codes - link(runs.X, beside), np.arange(codes.shape[1])
        left = TrainingSet(columns, residuals, entries, pairing.weights, laws, runs.groups, runs.copies)
        return LinkedSurrogate(coarse, link, Correction(fit(process, left)[0], sees_inputs, modes))


@dataclass(frozen=True)
class Pooled:
    """One regression of the `fine` runs and those of a `coarse` level, with the level as an input."""

    coarse: Level
    fine: TrainingSet

    def __str__(self) -> str:
        return f"one process of these runs and level {self.coarse.number:g}, with the level as an input"

    @cached_property
    def recipe(self) -> Recipe | None:
        """The coarse level's Gaussian processes, or None if their features cannot take one more input."""
        template = self.coarse.recipe
        members = [member for member in template.members if isinstance(member.regression, GaussianProcess)]
        members = members or [replace(template.members[0], regression=GaussianProcess())]
        features = plain_process(template).features
        if isinstance(features, FieldPyramids):
            return None
        if features:  # the level passes through, as any input that is no coefficient of a field does
            features = replace(features, importance=np.append(features.importance, features.importance.max()))
        members = [replace(one, features=one.features and features) for one in members]
        weights = np.array([member.share for member in members])
        return Recipe.average(members, weights / weights.sum()).changed(screening=NoScreening(bootstrap=0))

    def fit(self, rows: Array, left_out: Array) -> ReducedModel:
        """Fit to these rows of the fine runs, and to the coarse runs that are not at the inputs `left_out`."""
        assert self.recipe is not None
        coarse = self.coarse.runs.take(~self.coarse.twins(left_out))
        first, *others = (
            replace(member, features=None, kept=np.arange(coarse.X.shape[1]), predictor=AtFineLevel(member))
            for member in fit(self.recipe, pooled(coarse, self.fine.take(rows)))[0].members
        )
        return replace(first, partners=tuple(others))


@dataclass(frozen=True)
class Alone:
    """The `fine` runs alone, under this `recipe`."""

    fine: TrainingSet
    recipe: Recipe

    coarse = None

    def __str__(self) -> str:
        return "the fine runs alone"

    def fit(self, rows: Array, left_out: Array) -> ReducedModel:
        """Fit to these rows of the fine runs."""
        return fit(self.recipe, self.fine.take(rows))[0]
