"""A fitted map from inputs to curves."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.threads import spread
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output import Alignment, Logarithm, OutputExpansion
from bispectral.surrogate.regression import ChaosExpansion, FieldProjection, Predictor

_BLOCK_RUNS = 1024


@dataclass(frozen=True)
class ReducedModel(Stored, stored_as="Fit"):
    """inputs -> features -> the columns `kept` -> scores -> curves -> transformed back -> within `bounds`.

    With `partners`, that has the weight `share` in an average of models. All but `predict` is of this one alone.
    """

    features: FieldProjection | None
    kept: Array
    predictor: Predictor
    expansion: OutputExpansion
    alignment: Alignment | Logarithm | None  # the output's transform, under the name that files have
    bounds: tuple[float, float] | None
    share: float = 1.0
    partners: tuple["ReducedModel", ...] = ()

    @classmethod
    def average(cls, models: Sequence["ReducedModel"], shares: Iterable[float]) -> "ReducedModel":
        """The first of the models, with the others as its partners."""
        first, *others = (replace(model, share=float(share)) for model, share in zip(models, shares, strict=True))
        return replace(first, partners=tuple(others))

    @property
    def members(self) -> tuple["ReducedModel", ...]:
        """This model alone, and its partners."""
        return (replace(self, partners=()), *self.partners)

    def with_features(self, features: Iterable[FieldProjection | None]) -> "ReducedModel":
        """The same with these features, one for each member. A file holds those of the folds only once."""
        members = [replace(one, features=own) for one, own in zip(self.members, features, strict=False)]
        return replace(members[0], partners=tuple(members[1:]))

    @property
    def linear(self) -> bool:
        """Whether a curve is a linear function of its scores."""
        return self.alignment is None and self.bounds is None and not self.partners

    @property
    def chaos(self) -> ChaosExpansion | None:
        """The predictor, if moments and Sobol' indices of the curves follow from its coefficients."""
        exact = self.linear and self.features is None
        return self.predictor if exact and isinstance(self.predictor, ChaosExpansion) else None

    def scores(self, X: Array) -> Array:
        """(runs, modes)."""
        return self._in_blocks(lambda part: self._scores(self.features(part) if self.features else part), X)

    def _scores(self, columns: Array) -> Array:
        return self.predictor.predict(columns[:, self.kept])

    def _in_blocks(self, function: Callable[[Array], Array], X: Array) -> Array:
        """So that memory does not grow with the runs, and kernels have all the cores."""
        costly = len(X) >= 256 and not all(isinstance(one.predictor, ChaosExpansion) for one in (self, *self.partners))
        count = 2 * -(-len(X) // _BLOCK_RUNS) if costly else -(-len(X) // _BLOCK_RUNS)
        return np.concatenate(spread(function, np.array_split(X, count), costly)) if count > 1 else function(X)

    def curves(self, scores: Array) -> Array:
        """(runs, points) from the scores of the first modes."""
        curves = self.expansion.curves(scores)
        if self.alignment:
            curves = self.alignment.decode(curves)
        return np.clip(curves, *self.bounds, out=curves) if self.bounds else curves

    def predict(self, X: Array) -> Array:
        """(runs, points) from all the inputs, unchecked."""
        return self.curves(self.scores(X)) if self.linear else self._in_blocks(self._predict, X)

    def _predict(self, X: Array) -> Array:
        members = (self, *self.partners)
        features = next((one.features(X) for one in members if one.features), X)  # all have the same
        own, *others = (one.curves(one._scores(features if one.features else X)) for one in members)
        # As differences, so that what all members agree on, such as a bound, stays exact.
        for curves, one in zip(others, self.partners, strict=True):
            curves -= own
            curves *= one.share
        for change in others:
            own += change
        return own

    def project(self, curves: Array) -> Array:
        """What the kept modes can hold of these curves."""
        return self.curves(self.expansion.scores(self.alignment.encode(curves) if self.alignment else curves))

    def first_modes(self, modes: int) -> "ReducedModel":
        """The same fit with at most this many modes."""
        return replace(self, predictor=self.predictor.first_modes(modes), expansion=self.expansion.truncate(modes))
