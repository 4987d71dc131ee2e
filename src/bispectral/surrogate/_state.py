"""All that a fitted `BispectralSurrogate` knows. These classes and their fields are the format of a surrogate file.

Drawn runs are a random sample of the inputs' laws (probability distributions). Chosen runs were placed by a sequential
design, such as `suggest`, so they are fitted but never used to judge the fit. Q2 is the share of the variance that
held-out predictions explain. A masked point is a grid point at which no run has a value.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bispectral._grids.ends import ends_of, held
from bispectral._inputs import structure_of
from bispectral._support.arrays import Array
from bispectral._support.findings import Finding
from bispectral.surrogate._domain import Domain
from bispectral.surrogate._format import Stored
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.regression import Row
from bispectral.surrogate.screening import ScreeningResult
from bispectral.surrogate.validation import Band, HeldOut

# At most this many failed runs are kept, the latest, and as many unfitted ones. That bounds the size of a file.
_MAX_OTHER_RUNS = 500
# A run's id as a prefix and a number. Fifteen digits are exact in a float, and so in a spreadsheet.
_NUMBERED_ID = re.compile(r"(.*?)([0-9]{1,15})")


@dataclass(frozen=True)
class OtherRuns(Stored):
    """What `suggest` needs to know besides the fitted runs: where other runs lie, and how to name new ones.

    Attributes
    ----------
    failed : (runs, inputs)
        The inputs of runs that failed.
    unfitted : (runs, inputs)
        The inputs of runs that were held back, or are planned and not yet made.
    next_id, id_prefix, id_digits
        The first free number for a run. An id is the prefix, and then the number padded with zeros to so many digits.
    """

    failed: Array
    unfitted: Array
    next_id: int
    id_prefix: str = ""
    id_digits: int = 1

    @classmethod
    def of(cls, X: Array, planned: Array, failed: Array, ids: Array) -> "OtherRuns":
        """Return the record of the `planned` and `failed` inputs, beside the fitted runs with inputs `X` and `ids`."""
        attempted = {row.tobytes() for row in (*X, *failed)}
        unfitted = [k for k, row in enumerate(planned) if row.tobytes() not in attempted]
        others = cls(failed[-_MAX_OTHER_RUNS:], planned[unfitted[-_MAX_OTHER_RUNS:]], next_id=len(planned) + 1)
        return others.numbered_after(ids)

    def numbered_after(self, ids: Iterable[object], n_pending: int = 0) -> "OtherRuns":
        """Return a copy whose new ids come after these `ids`, and after `n_pending` further runs.

        New ids take the form of the last id that ends in a number: "run007" is followed by "run008". If no id ends in
        a number, nothing changes.
        """
        matches = [_NUMBERED_ID.fullmatch(str(run_id)) for run_id in ids]
        parts = [match.groups() for match in matches if match]
        if not parts:
            return self
        last_prefix = parts[-1][0]
        numbers = [digits for prefix, digits in parts if prefix == last_prefix]
        next_id = max(max(map(int, numbers)) + n_pending + 1, self.next_id)
        return replace(self, next_id=next_id, id_prefix=last_prefix, id_digits=min(map(len, numbers)))

    def new_ids(self, count: int) -> Array:
        """Return ids for so many further runs: integers, or strings if they need a prefix or leading zeros."""
        numbers = np.arange(count) + self.next_id
        if not self.id_prefix and len(str(self.next_id)) >= self.id_digits:
            return numbers
        return np.array([f"{self.id_prefix}{number:0{self.id_digits}}" for number in numbers])


@dataclass(frozen=True)
class FidelityLevel(Stored):
    """What a fit found of one level of fidelity. `BispectralSurrogate.fidelities_` has one for each.

    Attributes
    ----------
    level, runs, cost
        Its number, how many runs it has, and the cost of one; NaN if that was not given.
    q2, e_rel, description
        The cross-validated scores of this level's surrogate on this level's runs, and what it is.
    error_share
        The estimated share of the finest surrogate's squared error that more runs of this level would lower.
    e_rel_alone, is_helped
        The error without any coarser runs, and whether those are used. NaN and False for the coarsest level.
    twins
        For a coarse level, how many of the finest runs have one of its runs at their inputs.
    difference, correlation
        For a coarse level, at the finest runs' inputs: its relative difference from those runs, and the correlation
        of the two levels' departures from their means.
    """

    level: float
    runs: int
    q2: float
    e_rel: float
    description: str
    error_share: float
    cost: float = math.nan
    e_rel_alone: float = math.nan
    is_helped: bool = False
    twins: int = 0
    difference: float = math.nan
    correlation: float = math.nan
    _at_fine_inputs: Array | None = field(
        default=None, repr=False
    )  # its outputs at the inputs of the first finest runs
    _runs: tuple[Array, Array] | None = field(default=None, repr=False)  # a coarse level's X and Y, for `suggest`

    @property
    def gain_per_cost(self) -> float:
        """The share of the squared error that one unit of cost would remove, if that error falls as 1 / runs."""
        return self.error_share / self.runs / self.cost


@dataclass(frozen=True)
class SurrogateState(Stored, stored_as="Trained"):
    """The outcome of a fit. A file of version 1 lacks the fields that have defaults.

    Attributes
    ----------
    fit
        The map from inputs to curves, fitted to all the runs.
    recipe
        The settings that make that fit, narrowed to what cross-validation selected.
    domain
        The inputs' names, laws and training range.
    grid, weights
        The unmasked points of the output, and their quadrature weights.
    scalar
        True if the outputs came as one number a run. Predictions then have the shape (runs,) too.
    screening
        Each input's screening index, and whether it is kept.
    candidates
        A row for each candidate that the regression, or "auto", compared.
    band
        The conformal band, or None without cross-validation.
    e_rel_cv, q2_cv, q2_along
        The cross-validated relative error, Q2, and Q2 at each point. Without cross-validation, NaN, NaN and None.
    warnings, caveats
        `warnings` are all the fit's findings. `caveats` are those that also bear on moments, densities and indices.
    held_out
        The drawn runs with their held-out predictions, thinned to what a file keeps. Q2 is from before the thinning.
    fold_models
        The model of each fold, without its field features, which are those of `fit`; but whole if `is_helped`.
    noise
        The share of the variance that lies between replicates, or NaN.
    sampled
        True if the runs pass for a sample of the inputs' laws.
    paper_protocol
        True if the screening or the output's modes came from separately given runs (`screen_on` or `reduce_on`).
    mask, full_grid
        The grid with its masked points, and a mask that is True at those. Both are None if no point is masked.
    chosen
        The inputs, outputs and held-out predictions of runs that a sequential design chose, or None. The outputs are
        NaN past any own ends.
    others
        The runs that failed or were not fitted.
    about
        What a study knew of the ensemble: its "labels", whether it was "scaled", and any random "field".
    fidelities
        The levels of fidelity, the coarsest first; or none. All the evidence above is of the finest.
    """

    fit: ReducedModel
    recipe: Recipe
    domain: Domain
    grid: Array
    weights: Array
    scalar: bool
    screening: ScreeningResult
    candidates: tuple[Row, ...]
    band: Band | None
    e_rel_cv: float
    q2_cv: float
    warnings: tuple[Finding, ...]
    held_out: HeldOut | None = None
    fold_models: tuple[ReducedModel, ...] = ()
    q2_along: Array | None = None
    noise: float = math.nan
    caveats: tuple[Finding, ...] = ()
    sampled: bool = False
    paper_protocol: bool = False
    mask: Array | None = None
    full_grid: Array | None = None
    chosen: tuple[Array, Array, Array] | None = None
    others: OtherRuns | None = None
    about: dict[str, Any] = field(default_factory=dict)
    fidelities: tuple[FidelityLevel, ...] = ()

    @property
    def is_helped(self) -> bool:
        """True if the fit draws on coarse runs. Its `recipe` then has only the settings, and cannot make it again."""
        return bool(self.fidelities) and self.fidelities[-1].is_helped

    @property
    def next_level(self) -> float | None:
        """The level whose runs would lower the error most for their cost; None without levels or costs."""
        if not self.fidelities or math.isnan(self.fidelities[-1].cost):
            return None
        return max(reversed(self.fidelities), key=lambda record: record.gain_per_cost).level

    @property
    def runs(self) -> TrainingSet:
        """The training runs that the state keeps: first those of `held_out`, and then the `chosen` ones.

        Only a cross-validated fit keeps any.
        """
        assert self.held_out is not None
        X, Y, groups = self.held_out.X, self.held_out.curves, self.held_out.groups
        is_chosen = None
        if self.chosen:
            chosen_X, chosen_Y, _ = self.chosen
            is_chosen = np.arange(len(X) + len(chosen_X)) >= len(X)
            # The chosen runs' groups are numbered on from those of the drawn runs.
            groups = np.append(groups, groups.max() + 1 + structure_of(chosen_X).group)
            X = np.vstack([X, chosen_X])
            Y = np.vstack([Y, chosen_Y])
        copies = structure_of(X).copy
        laws = self.domain.laws
        return TrainingSet(X, held(Y), self.grid, self.weights, laws, groups, copies, chosen=is_chosen, ends=ends_of(Y))


@dataclass(frozen=True)
class SavedSurrogate(Stored):
    """The root of a surrogate file.

    `settings` are the estimator's parameters, and `trained` is what it learned. `columns` are its `feature_names_in_`,
    or None if it was not fitted to a DataFrame.
    """

    settings: dict[str, Any]
    trained: SurrogateState
    columns: tuple[str, ...] | None
