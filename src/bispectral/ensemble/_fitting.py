"""Setting up a surrogate for an ensemble.

*Laws* are the inputs' probability distributions. The *mask* marks grid points at which no run has a value. *Chosen*
runs were picked to improve a surrogate, and not drawn at random. *Levels* are the values of categorical inputs.
"""

from typing import Any

import numpy as np
from sklearn.base import clone

from bispectral.ensemble._ensemble import Ensemble
from bispectral.surrogate import BispectralSurrogate


def surrogate_for(surrogate: BispectralSurrogate, ensemble: Ensemble, independent: bool = False) -> BispectralSurrogate:
    """Return an unfitted copy of the surrogate, set up with what the ensemble knows of its grid and its inputs.

    The surrogate's own laws and correlation take precedence. `assume_independent` is set if `independent`, and also
    if the ensemble's design is known, since any dependence is then declared and need not be looked for.
    """
    return clone(surrogate).set_params(
        grid=ensemble.grid if ensemble.mask is None else ensemble.full_grid,
        mask=ensemble.mask,
        origin=ensemble.labels.origin,
        weights=ensemble.weights,
        input_names=ensemble.input_names,
        laws=ensemble.laws if surrogate.laws is None else surrogate.laws,
        correlation=ensemble.correlation if surrogate.correlation is None else surrogate.correlation,
        assume_independent=independent or surrogate.assume_independent or ensemble.design is not None,
    )


def input_arguments(ensemble: Ensemble) -> dict[str, Any]:
    """Return the keyword arguments of `BispectralSurrogate.fit` that describe the ensemble's inputs.

    The arguments cover all runs, also the failed ones and those not yet made (pending), and hold no output.
    """
    pending = [] if ensemble.pending_inputs is None else [ensemble.pending_inputs]
    planned = np.vstack([ensemble.X, *pending])
    return {
        "planned": planned,
        "failed": ensemble.failed_inputs,
        "levels": ensemble.levels,
        "chosen": ensemble.chosen_inputs,
    }
