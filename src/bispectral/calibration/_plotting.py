"""Measurements as plain arrays, for whoever draws them without a calibration."""

from typing import Any

import numpy as np

from bispectral.calibration._noise import is_covariance
from bispectral.calibration._observations import Observations, place_of_each_value


def plotted_values(data: Observations) -> dict[str, Any]:
    """Return an entry in each of these for every value that `read_observations` has found, leaving out the gaps.

    "values" and "places" are the measurements and where they lie. "errors" are their standard deviations, or zero
    where none is given. "sides" are -1 or 1 for a limit that the truth lies below or above, and else 0. "observables"
    name what was measured of the curve; they are empty for values on the grid.
    """
    values = np.asarray(data.values, dtype=float)
    noise = np.asarray(0.0 if data.noise is None else data.noise)
    if is_covariance(noise, values.shape):
        noise = np.resize(np.sqrt(noise.diagonal()), values.shape)  # it may cover just one replicate
    errors = np.hypot(noise, values * (0.0 if data.relative_noise is None else data.relative_noise))
    grid = data.grid if data.observable is None else data.model.grid_[:1]  # an observable has no place
    is_measured = np.isfinite(values)

    def of_each(given: Any) -> Any:
        return np.broadcast_to(given, values.shape)[is_measured]

    return {
        "values": values[is_measured],
        "places": place_of_each_value(grid, values.shape, data.model)[is_measured.ravel()],
        "errors": of_each(np.nan_to_num(errors)),
        "sides": of_each(0 if data.censored is None else data.censored),
        "observables": of_each("" if data.observable is None else data.observable),
    }
