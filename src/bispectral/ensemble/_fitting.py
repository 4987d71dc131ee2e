"""Setting up a surrogate for an ensemble."""

from typing import Any

import numpy as np
from sklearn.base import clone

from bispectral.ensemble._ensemble import Ensemble
from bispectral.surrogate import BispectralSurrogate


def surrogate_for(surrogate: BispectralSurrogate, ensemble: Ensemble, independent: bool = False) -> BispectralSurrogate:
    """A copy of the settings, with what the ensemble knows of its grid and its inputs."""
    laws, names = ensemble.laws if surrogate.laws is None else surrogate.laws, ensemble.input_names
    independent = independent or surrogate.assume_independent or ensemble.design is not None
    return clone(surrogate).set_params(
        grid=ensemble.grid if ensemble.mask is None else ensemble.full_grid,
        mask=ensemble.mask,
        origin=ensemble.labels.origin,
        weights=ensemble.weights,
        input_names=names,
        laws=laws,
        correlation=ensemble.correlation if surrogate.correlation is None else surrogate.correlation,
        assume_independent=independent,
    )


def input_arguments(ensemble: Ensemble) -> dict[str, Any]:
    """What a fit may know of all the runs, also of those that it does not fit: their inputs, and no output."""
    pending = [] if ensemble.pending_inputs is None else [ensemble.pending_inputs]
    planned = np.vstack([ensemble.X, *pending])
    return {
        "planned": planned,
        "failed": ensemble.failed_inputs,
        "levels": ensemble.levels,
        "chosen": ensemble.chosen_inputs,
    }
