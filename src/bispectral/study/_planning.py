"""What a sequential design needs of surrogates."""

import hashlib
import warnings

import numpy as np
from sklearn.base import clone

from bispectral._arrays import Array
from bispectral._errors import BispectralWarning, InputError
from bispectral._inputs import structure_of
from bispectral.ensemble import Ensemble, FlowSimulator, Simulator
from bispectral.fields import kozeny_carman
from bispectral.study._study import adapted, of_the_inputs
from bispectral.surrogate import BispectralSurrogate, FieldFeatures, TrainingSet, check_settings, pick, without_rounding


def field_features(simulator: object) -> FieldFeatures | None:
    """Those of porosity and permeability, for the flow problem."""
    if not isinstance(simulator, FlowSimulator):
        return None
    field, model = simulator.field, simulator.model
    fields = [field.transform, lambda z: kozeny_carman(field.transform(z))]
    x = field.centres if model.height is None else field.centres[:, 0]
    ramps = np.transpose([x**0, x / field.length, 1 - x / field.length])
    if model.height is None:
        return FieldFeatures(field.basis, fields, n_global=4, n_local=None, averages=ramps)
    # A plane needs more bumps than a line, and its rock is not in series. What is near the inlet matters most.
    from_inlet = np.hypot(x, np.maximum(field.centres[:, 1] - model.inlet_share * model.height, 0)) / field.length
    averages = np.hstack([ramps, np.exp(-from_inlet[:, None] / [0.025, 0.075, 0.225])])
    return FieldFeatures(field.basis, fields, reciprocals=False, n_global=4, n_local=80, averages=averages)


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
        if isinstance(features, FieldFeatures):
            features = clone(features).fit(X)._projection
        layout = structure_of(X)
        known = TrainingSet(X, Y, runs.grid, runs.weights, runs.laws, layout.group, layout.copy)
        return pick(known, features, candidates, count, worked=runs.X, failed=runs.failed_inputs)

    def q2(self, runs: Ensemble) -> float:
        """The lower limit of the surrogate's Q2."""
        model = adapted(self._surrogate, runs).set_params(validation_folds=self._surrogate.validation_folds or 5)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BispectralWarning)  # those of the last fit are the study's to give
            held_out = model.fit(runs.X, runs.Y, **of_the_inputs(runs))._state.held_out
        assert held_out is not None
        return held_out.q2_least
