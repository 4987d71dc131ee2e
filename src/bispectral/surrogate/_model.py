"""A fitted map from inputs to curves."""

from dataclasses import dataclass, replace

import numpy as np

from bispectral._arrays import Array
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output import Alignment, OutputExpansion
from bispectral.surrogate.regression import ChaosExpansion, FieldProjection, Predictor

_BLOCK_RUNS = 1024


@dataclass(frozen=True)
class ReducedModel(Stored, stored_as="Fit"):
    """inputs -> features -> the columns `kept` -> scores -> curves -> unaligned -> within `bounds`."""

    features: FieldProjection | None
    kept: Array
    predictor: Predictor
    expansion: OutputExpansion
    alignment: Alignment | None
    bounds: tuple[float, float] | None

    @property
    def linear(self) -> bool:
        """Whether a curve is a linear function of its scores."""
        return self.alignment is None and self.bounds is None

    @property
    def chaos(self) -> ChaosExpansion | None:
        """The predictor, if moments and Sobol' indices of the curves follow from its coefficients."""
        exact = self.linear and self.features is None
        return self.predictor if exact and isinstance(self.predictor, ChaosExpansion) else None

    def scores(self, X: Array) -> Array:
        """(runs, modes), computed in blocks so that memory does not grow with the runs."""
        scores = np.empty((len(X), len(self.expansion.functions)))
        for start in range(0, len(X), _BLOCK_RUNS):
            block = X[start : start + _BLOCK_RUNS]
            columns = self.features(block) if self.features else block
            scores[start : start + _BLOCK_RUNS] = self.predictor.predict(columns[:, self.kept])
        return scores

    def curves(self, scores: Array) -> Array:
        """(runs, points) from the scores of the first modes."""
        curves = self.expansion.curves(scores)
        if self.alignment:
            curves = self.alignment.decode(curves)
        return np.clip(curves, *self.bounds, out=curves) if self.bounds else curves

    def predict(self, X: Array) -> Array:
        """(runs, points) from all the inputs, unchecked."""
        return self.curves(self.scores(X))

    def project(self, curves: Array) -> Array:
        """What the kept modes can hold of these curves."""
        return self.curves(self.expansion.scores(self.alignment.encode(curves) if self.alignment else curves))

    def first_modes(self, modes: int) -> "ReducedModel":
        """The same fit with at most this many modes."""
        return replace(self, predictor=self.predictor.first_modes(modes), expansion=self.expansion.truncate(modes))
