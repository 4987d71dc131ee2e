"""The random field whose coefficients were calibrated, before and after the measurements.

The inputs xi are the coefficients of the field's Karhunen-Loeve expansion. A band is the 5% quantile, the median and
the 95% quantile (`LEVELS`). Field features are a description of such a field that the user gave to the fit.
"""

from dataclasses import dataclass

import numpy as np

from bispectral._support.arrays import Array
from bispectral.calibration._samples import PosteriorSamples
from bispectral.calibration.report._forecast import LEVELS
from bispectral.surrogate import ensemble_info_of, features_of


@dataclass(frozen=True)
class FieldBands:
    """The quantiles of a random field in each of its cells.

    Attributes
    ----------
    title
        The name of the field's quantity.
    cells : (cells,) or (cells, 2)
        The cells' coordinates in metres, or None if they are not known.
    prior_band, posterior_band : (3, cells)
        The quantiles at `LEVELS`.
    """

    title: str
    cells: Array | None
    prior_band: Array
    posterior_band: Array

    @property
    def places(self) -> Array:
        """The cells' coordinates, or else their numbers from one."""
        return np.arange(self.posterior_band.shape[1]) + 1 if self.cells is None else self.cells


def field_bands(posterior: PosteriorSamples) -> FieldBands | None:
    """Return the bands of the random field behind the first surrogate's inputs, or None if it knows of no field.

    The field is the simulator's own, or else the first of the surrogate's field features. Either way it is a Gaussian
    field, basis @ xi, that is mapped to physical values by interpolation in a table.
    """
    model = posterior._likelihood.experiments[0].model
    field = ensemble_info_of(model).field
    features = features_of(model)
    if field:
        columns = np.arange(field["basis"].shape[1])  # the coefficients are the first inputs
    elif features:
        # Evenly spaced values of the Gaussian field, and the physical values to which they map.
        table = [np.linspace(-features.reach, features.reach, features.tables.shape[1]), features.tables[0]]
        field = {"title": "field", "cells": None, "basis": features.basis, "table": table}
        columns = features.columns
    else:
        return None
    bands = []
    for inputs in (posterior._prior_inputs, posterior._inputs):
        xi = np.array([inputs[model.input_names_[j]] for j in columns])
        bands.append(np.quantile(np.interp(field["basis"] @ xi, *field["table"]), LEVELS, axis=1))
    return FieldBands(field["title"], field["cells"], *bands)
