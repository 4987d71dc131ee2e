"""The two fits that a sequential design needs: one to choose the next runs, and one to tell when to stop.

A sequential design adds runs in batches, each chosen from the results so far. Q2 is the share of the output's variance
that the surrogate predicts on held-out runs. *Field features* are summaries, such as averages, of a random field that
the inputs generate; a surrogate may regress on them.
"""

import hashlib
import warnings
from typing import Any

import numpy as np

from bispectral._grids.ends import held
from bispectral._inputs import structure_of
from bispectral._support.arrays import Array
from bispectral._support.errors import BispectralWarning, InputError
from bispectral.ensemble._ensemble import Ensemble
from bispectral.ensemble._fitting import input_arguments, on_grid_scale, surrogate_for
from bispectral.ensemble.simulators import Simulator, field_features
from bispectral.surrogate import (
    BispectralSurrogate,
    TrainingSet,
    check_settings,
    choose_runs,
    evidence_of,
    projection_of,
    without_rounding,
)

# The folds in which Q2 is checked if the surrogate's own cross-validation is switched off.
_FALLBACK_FOLDS = 5


class Planner:
    """Chooses the runs of a sequential design, and estimates the Q2 that the runs so far give.

    Runs are chosen by a Gaussian process of the planner's own, which takes only the field features from the surrogate.
    So a sweep over surrogates shares one design.
    """

    def __init__(self, simulator: Simulator, surrogate: BispectralSurrogate | None) -> None:
        if surrogate is None:
            surrogate = BispectralSurrogate(regression="auto", features=field_features(simulator))
        if not isinstance(surrogate, BispectralSurrogate):
            raise InputError(f"surrogate must be a BispectralSurrogate(regression=...); got {surrogate!r}.")
        check_settings(surrogate)
        self._surrogate = surrogate
        self._features: Any = surrogate.features if surrogate.features is not True else None
        self._features = self._features or field_features(simulator)

    def features_digest(self) -> str | None:
        """Return a digest of the field features' basis, or None without features. It keys the cached batches."""
        if not self._features:
            return None
        # Rounded, and without signs, so that the last bits of an eigensolve do not change the key.
        column_sums = np.float32(np.abs(self._features.basis).sum(axis=0)).round(4)
        return hashlib.sha256(column_sums.tobytes()).hexdigest()[:12]

    def choose(self, runs: Ensemble, visible: Array, candidates: Array, count: int) -> Array:
        """Return the row numbers of the `count` most useful `candidates` (candidates, inputs).

        Only the outputs of the runs in the mask `visible` inform the choice. All runs show where the simulator fails.
        """
        assert runs.laws and runs.failed_inputs is not None
        X = runs.X[visible]
        Y = without_rounding(held(runs.Y[visible]))
        features = projection_of(self._features, X)
        structure = structure_of(X)  # which runs are related, as replicates are
        weights = on_grid_scale(runs, self._surrogate.grid_scale).weights
        training = TrainingSet(X, Y, runs.grid, weights, runs.laws, structure.group, structure.copy)
        return choose_runs(training, features, candidates, count, worked=runs.X, failed=runs.failed_inputs)

    def q2_lower_limit(self, runs: Ensemble) -> float:
        """Fit the surrogate to the runs, and return the one-sided 95% lower limit of its cross-validated Q2."""
        folds = self._surrogate.validation_folds or _FALLBACK_FOLDS
        model = surrogate_for(self._surrogate, runs).set_params(validation_folds=folds)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BispectralWarning)  # the study gives the warnings of its own, final fit
            held_out = evidence_of(model.fit(runs.X, runs.Y, **input_arguments(runs))).held_out
        assert held_out is not None
        return held_out.q2_least
