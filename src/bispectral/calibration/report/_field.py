"""The random field whose coefficients were calibrated, before and after the measurements.

The inputs xi are the coefficients of the field's Karhunen-Loeve expansion. A band is the 5% quantile, the median and
the 95% quantile (`LEVELS`). Field features are a description of such a field that the user gave to the fit.
"""

import math
from dataclasses import dataclass

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.labels import Labels
from bispectral.calibration._samples import PosteriorSamples
from bispectral.calibration.report._forecast import LEVELS
from bispectral.surrogate import drawn_fields_of

# The names of the fields' tables and figures, in the order of the fields.
FIELD_NAMES = ("field", *(f"field_{number}" for number in range(2, 10)))
_BLOCK_CELLS = 500  # whose values are held for all the samples at once


@dataclass(frozen=True)
class FieldBands:
    """The quantiles of a random field in each of its cells.

    Attributes
    ----------
    title
        The name of the field's quantity.
    cells : (cells,) or (cells, dimensions)
        The cells' coordinates, or None if they are not known.
    labels
        The titles of their axes, and any mesh.
    prior_band, posterior_band : (3, cells)
        The quantiles at `LEVELS`.
    """

    title: str
    cells: Array | None
    labels: Labels
    prior_band: Array
    posterior_band: Array

    @property
    def places(self) -> Array:
        """The cells' coordinates, or else their numbers from one."""
        return np.arange(self.posterior_band.shape[1]) + 1 if self.cells is None else self.cells


def field_bands(posterior: PosteriorSamples) -> list[FieldBands]:
    """Return the bands of each random field behind the first surrogate's inputs."""
    model = posterior._likelihood.experiments[0].model
    found = []
    for field in drawn_fields_of(model):
        bands = []
        for inputs in (posterior._prior_inputs, posterior._inputs):
            X = np.column_stack([inputs[name] for name in model.input_names_])
            blocks = (slice(start, start + _BLOCK_CELLS) for start in range(0, math.prod(field.shape), _BLOCK_CELLS))
            bands.append(np.hstack([np.quantile(field.values(X, cells), LEVELS, axis=0) for cells in blocks]))
        cells = field.places[:, 0] if field.places is not None and field.places.shape[1] == 1 else field.places
        found.append(FieldBands(field.name, cells, Labels(axes=field.axes, mesh=field.mesh), *bands))
    return found
