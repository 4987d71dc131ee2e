"""The fitted maps from inputs to a fine level's output that draw on coarse runs.

Each gives the scores (coefficients) of the output's modes, as a regression does, so it can be a member of an average.
A *code* is the output, or an encoding of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bispectral._grids.ends import cut
from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate.fidelity._link import Link
from bispectral.surrogate.output import Encoding, OutputExpansion
from bispectral.surrogate.regression import Predictor


@dataclass(frozen=True)
class CoarseCodes(Stored):
    """The predictions of a coarse level's `model` under an `encoding`.

    No code is under the `floor` (entries,), since a prediction that comes near zero would have a wild logarithm.
    """

    model: ReducedModel
    encoding: Encoding | None
    floor: Array

    def __call__(self, X: Array) -> Array:
        """Return the codes (runs, entries) at the inputs `X`."""
        curves = self.model.predict(X)
        if self.encoding is None:
            return curves
        return np.maximum(self.encoding.encode(cut(curves, self.model.ends(X))), self.floor)


@dataclass(frozen=True)
class Correction(Stored):
    """A `model` of what a link leaves. It takes the inputs if `sees_inputs`, and the coarse scores in any `modes`."""

    model: ReducedModel
    sees_inputs: bool
    modes: OutputExpansion | None

    @staticmethod
    def columns(X: Array, coarse: Array, sees_inputs: bool, modes: OutputExpansion | None) -> Array:
        """Return what such a model takes at the inputs `X`, where the coarse level has these codes."""
        return np.hstack([X if sees_inputs else X[:, :0], modes.scores(coarse) if modes else X[:, :0]])

    def __call__(self, X: Array, coarse: Array) -> Array:
        """Return the correction (runs, entries) to add to the linked codes."""
        return self.model.predict(self.columns(X, coarse, self.sees_inputs, self.modes))


@dataclass(frozen=True)
class LinkedSurrogate(Stored):
    """The surrogate of a coarse level, its link to the fine one, and any learned correction."""

    coarse: CoarseCodes
    link: Link
    correction: Correction | None

    def from_coarse(self, X: Array, coarse: Array) -> Array:
        """Return the fine codes (runs, entries) at the inputs `X`, where the coarse level has these codes."""
        linked = self.link(X, coarse)
        return linked + self.correction(X, coarse) if self.correction else linked

    def predict(self, X: Array, coarse: Array | None = None) -> Array:
        """Return the fine curves (runs, points) at the inputs `X`: from these `coarse` codes, or predicted ones."""
        codes = self.from_coarse(X, self.coarse(X) if coarse is None else coarse)
        return self.coarse.encoding.decode(codes) if self.coarse.encoding else codes


def average_codes(members: Sequence[LinkedSurrogate], shares: Array, X: Array) -> Array:
    """Return the average code of linked surrogates that have one coarse surrogate, which is evaluated once."""
    coarse = members[0].coarse(X)
    return np.asarray(sum(share * one.from_coarse(X, coarse) for share, one in zip(shares, members, strict=True)))


@dataclass(frozen=True)
class LinkedPredictor(Predictor):
    """The scores, in this `expansion`, of the `average_codes` of the `members`."""

    members: tuple[LinkedSurrogate, ...]
    shares: Array
    expansion: OutputExpansion

    @property
    def n_terms(self) -> int:
        """The work of the coarse surrogate and of the corrections, and that of linking and projecting the codes."""
        corrections = sum(member.correction.model.work for member in self.members if member.correction)
        return self.members[0].coarse.model.work + corrections + (len(self.members) + 1) * len(self.expansion.mean)

    def predict(self, X: Array) -> Array:
        """Return the scores (runs, modes) at the inputs `X`."""
        return self.expansion.scores(average_codes(self.members, self.shares, X))

    def first_modes(self, modes: int) -> Self:
        """Return the predictor of the first `modes` scores alone."""
        return replace(self, expansion=self.expansion.truncate(modes))


@dataclass(frozen=True)
class AtFineLevel(Predictor):
    """The scores of a `model` whose last input is the level, at the fine level, which is 1."""

    model: ReducedModel

    @property
    def n_terms(self) -> int:
        """The terms of the model's regression."""
        return self.model.predictor.n_terms

    def predict(self, X: Array) -> Array:
        """Return the scores (runs, modes) at the inputs `X`."""
        return self.model.scores(np.column_stack([X, np.ones(len(X))]))

    def first_modes(self, modes: int) -> Self:
        """Return the predictor of the first `modes` scores alone."""
        return replace(self, model=self.model.first_modes(modes))
