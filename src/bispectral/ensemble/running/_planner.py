"""What a sequential design needs of surrogates."""

import hashlib
import warnings

import numpy as np

from bispectral._inputs import structure_of
from bispectral._support.arrays import Array
from bispectral._support.errors import BispectralWarning, InputError
from bispectral.ensemble._ensemble import Ensemble
from bispectral.ensemble._fitting import input_arguments, surrogate_for
from bispectral.ensemble.simulators import Simulator, field_features
from bispectral.surrogate import (
    BispectralSurrogate,
    TrainingSet,
    check_settings,
    evidence_of,
    pick,
    projection_of,
    without_rounding,
)


class Planner:
    """Picks runs by a process of its own, with the surrogate's features. So a sweep over surrogates shares a design."""

    def __init__(self, simulator: Simulator, surrogate: BispectralSurrogate | None) -> None:
        if surrogate is None:
            surrogate = BispectralSurrogate(regression="auto", features=field_features(simulator))
        if not isinstance(surrogate, BispectralSurrogate):
            raise InputError(f"surrogate must be a BispectralSurrogate(regression=...); got {surrogate!r}.")
        check_settings(surrogate)
        self._surrogate, self._features = surrogate, surrogate.features or field_features(simulator)

    def key(self) -> str | None:
        """A digest of the features."""
        if not self._features:
            return None
        return hashlib.sha256(np.float32(np.abs(self._features.basis).sum(axis=0)).round(4).tobytes()).hexdigest()[:12]

    def pick(self, runs: Ensemble, seen: Array, candidates: Array, count: int) -> Array:
        """Rows of the candidates, in the light of the outputs of the runs `seen`."""
        assert runs.laws and runs.failed_inputs is not None
        X, Y, features = runs.X[seen], without_rounding(runs.Y[seen]), self._features
        features = projection_of(features, X)
        layout = structure_of(X)
        known = TrainingSet(X, Y, runs.grid, runs.weights, runs.laws, layout.group, layout.copy)
        return pick(known, features, candidates, count, worked=runs.X, failed=runs.failed_inputs)

    def q2(self, runs: Ensemble) -> float:
        """The lower limit of the surrogate's Q2."""
        model = surrogate_for(self._surrogate, runs).set_params(validation_folds=self._surrogate.validation_folds or 5)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BispectralWarning)  # those of the last fit are the study's to give
            held_out = evidence_of(model.fit(runs.X, runs.Y, **input_arguments(runs))).held_out
        assert held_out is not None
        return held_out.q2_least
