"""All that a fitted estimator knows."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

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

_MOST_OTHERS = 500


@dataclass(frozen=True)
class OtherRuns(Stored):
    """Inputs of runs that `failed`, and of those `unfitted`: held back or not yet made.

    `next_id` is a free number for a run, which is written after `id_prefix` with `id_digits`.
    """

    failed: Array
    unfitted: Array
    next_id: int
    id_prefix: str = ""
    id_digits: int = 1

    @classmethod
    def of(cls, X: Array, planned: Array, failed: Array, ids: Array) -> "OtherRuns":
        """From the inputs of the training runs, of all and of the failed, and the ids of the first."""
        known = {row.tobytes() for row in (*X, *failed)}
        unfitted = [k for k, row in enumerate(planned) if row.tobytes() not in known]
        return cls(failed[-_MOST_OTHERS:], planned[unfitted[-_MOST_OTHERS:]], len(planned) + 1).after(ids)

    def after(self, ids: Iterable[object], more: int = 0) -> "OtherRuns":
        """With ids that follow these, and so many `more`, in the form of the last that ends in a number."""
        parts = [found.groups() for one in ids if (found := re.fullmatch(r"(.*?)([0-9]{1,15})", str(one)))]
        if not parts:
            return self
        prefix = parts[-1][0]
        numbers = [digits for start, digits in parts if start == prefix]
        free = max(max(map(int, numbers)) + more + 1, self.next_id)
        return replace(self, next_id=free, id_prefix=prefix, id_digits=min(map(len, numbers)))

    def ids(self, count: int) -> Array:
        """For so many further runs."""
        numbers = np.arange(count) + self.next_id
        is_plain = not self.id_prefix and len(str(self.next_id)) >= self.id_digits
        return numbers if is_plain else np.array([f"{self.id_prefix}{one:0{self.id_digits}}" for one in numbers])


@dataclass(frozen=True)
class SurrogateState(Stored, stored_as="Trained"):
    """`recipe` is narrowed to the choices that the fit made. The fields with defaults came with version 2.

    `held_out` is cut to the size that a file keeps; the scores are from before that. `noise` is the share of the
    variance between replicates. `caveats` are those of the `warnings` that bear on moments, densities and indices,
    and `sampled` says that the runs pass for a sample of the laws. `chosen` has the inputs, outputs and held-out
    predictions of the runs that are no evidence under those. `about` is what a study knew of the ensemble: its
    `labels`, whether it was `scaled`, and any random `field`.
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
    fold_models: tuple[ReducedModel, ...] = ()  # without their features, which are those of `fit`
    q2_along: Array | None = None
    noise: float = math.nan
    caveats: tuple[Finding, ...] = ()
    sampled: bool = False
    paper_protocol: bool = False
    mask: Array | None = None  # the points of `full_grid` that `grid` leaves out
    full_grid: Array | None = None
    chosen: tuple[Array, Array, Array] | None = None
    others: OtherRuns | None = None
    about: dict[str, Any] = field(default_factory=dict)

    @property
    def runs(self) -> TrainingSet:
        """The training runs that are kept: the held-out ones, and then the chosen."""
        assert self.held_out is not None
        X, Y, groups, chosen = self.held_out.X, self.held_out.Y, self.held_out.groups, None
        if self.chosen:
            groups = np.append(groups, groups.max() + 1 + structure_of(self.chosen[0]).group)
            X, Y, chosen = (
                np.vstack([X, self.chosen[0]]),
                np.vstack([Y, self.chosen[1]]),
                np.arange(len(groups)) >= len(X),
            )
        return TrainingSet(X, Y, self.grid, self.weights, self.domain.laws, groups, structure_of(X).copy, chosen=chosen)


@dataclass(frozen=True)
class SavedSurrogate(Stored):
    """The root of a saved file."""

    settings: dict[str, Any]
    trained: SurrogateState
    columns: tuple[str, ...] | None
