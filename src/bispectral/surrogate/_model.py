"""A fitted map from inputs to curves."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bispectral._arrays import Array
from bispectral._threads import spread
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
        """(runs, modes), computed in blocks so that memory does not grow with the runs."""
        scores = np.empty((len(X), len(self.expansion.functions)))

        def fill(rows: slice) -> None:
            columns = self.features(X[rows]) if self.features else X[rows]
            scores[rows] = self.predictor.predict(columns[:, self.kept])

        costly = not isinstance(self.predictor, ChaosExpansion) and len(X) >= 256
        size = -(-len(X) // (2 * -(-len(X) // (2 * _BLOCK_RUNS)))) if costly else _BLOCK_RUNS  # an even number of them
        spread(fill, (slice(start, start + size) for start in range(0, len(X), size)), costly)
        return scores

    def curves(self, scores: Array) -> Array:
        """(runs, points) from the scores of the first modes."""
        curves = self.expansion.curves(scores)
        if self.alignment:
            curves = self.alignment.decode(curves)
        return np.clip(curves, *self.bounds, out=curves) if self.bounds else curves

    def predict(self, X: Array) -> Array:
        """(runs, points) from all the inputs, unchecked."""
        curves = self.curves(self.scores(X))
        # As differences, so that what all members agree on, such as a bound, stays exact.
        changes = [one.share * (one.predict(X) - curves) for one in self.partners]
        return curves + sum(changes[1:], changes[0]) if changes else curves

    def project(self, curves: Array) -> Array:
        """What the kept modes can hold of these curves."""
        return self.curves(self.expansion.scores(self.alignment.encode(curves) if self.alignment else curves))

    def first_modes(self, modes: int) -> "ReducedModel":
        """The same fit with at most this many modes."""
        return replace(self, predictor=self.predictor.first_modes(modes), expansion=self.expansion.truncate(modes))
