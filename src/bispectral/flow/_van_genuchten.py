"""The van Genuchten-Mualem laws, and their table for the compiled scheme.

These *laws* give the gas saturation and the relative permeabilities as functions of the capillary pressure p_c. Near
zero they are powers of p_c, so the table is spaced like floating-point numbers: the same count of cubic pieces in each
octave (a doubling of p_c). The leading bits of p_c are then the number of its piece, with no logarithm.
"""

import functools

import numpy as np

from bispectral._support.arrays import Array
from bispectral.flow._model import YEAR, FlowModel

PIECE_BITS = 4  # 16 pieces an octave, which keeps the table within 2e-5 of the formulas
# Below the table, a cell counts as free of gas. Above it, the saturation is NaN, which fails the step.
LOWEST_OCTAVE, HIGHEST_OCTAVE = -40, 40
LOWEST_PRESSURE, HIGHEST_PRESSURE = 2.0**LOWEST_OCTAVE, 2.0**HIGHEST_OCTAVE  # Pa


def laws(capillary_pressure: Array, model: FlowModel) -> Array:
    """Return (3, points): the gas saturation and the relative permeabilities of liquid and gas, at p_c > 0 in Pa.

    The solver needs p_c = 0 to mean no gas, so the residual gas saturation enters only the gas's relative permeability.
    """
    n = model.van_genuchten_n
    m = 1 - 1 / n
    log_u = n * np.log(capillary_pressure / model.entry_pressure)
    drained = -np.expm1(-m * np.logaddexp(0, log_u))  # one less the effective liquid saturation
    gas_saturation = (1 - model.residual_liquid_saturation) * drained
    liquid = np.sqrt(1 - drained) * np.expm1(-m * np.logaddexp(0, -log_u)) ** 2

    mobile_range = 1 - model.residual_liquid_saturation - model.residual_gas_saturation
    # The gas's effective saturation, kept below 1 so that the logarithm in the next line is finite.
    mobile = np.clip((gas_saturation - model.residual_gas_saturation) / mobile_range, 0, 1 - 1e-16)
    gas = np.sqrt(mobile) * (-np.expm1(np.log1p(-mobile) / m)) ** (2 * m)
    return np.array([gas_saturation, liquid, gas])


@functools.lru_cache(maxsize=8)
def tabulate(model: FlowModel) -> Array:
    """Return the gas saturation and the two mobilities as monotone Hermite cubics in the distance from a piece's start.

    A mobility is a relative permeability over the viscosity, in 1/(Pa year). The table is a flattened array of the
    shape (pieces, 3 laws, 4 powers).
    """
    octaves = 2.0 ** np.arange(LOWEST_OCTAVE, HIGHEST_OCTAVE)
    nodes = np.append(np.outer(octaves, 1 + np.arange(2**PIECE_BITS) / 2**PIECE_BITS), HIGHEST_PRESSURE)
    values = laws(nodes, model)
    # Central differences, with a relative step of 1e-4.
    slopes = (laws(nodes * (1 + 1e-4), model) - laws(nodes * (1 - 1e-4), model)) / (2e-4 * nodes)
    width = np.diff(nodes)
    secant = np.diff(values) / width
    # Fritsch and Carlson's condition: slopes between zero and three times the secant keep a cubic monotone.
    low, high = np.minimum(0, 3 * secant), np.maximum(0, 3 * secant)
    left, right = np.clip(slopes[:, :-1], low, high), np.clip(slopes[:, 1:], low, high)
    powers = [values[:, :-1], left, (3 * secant - 2 * left - right) / width, (left + right - 2 * secant) / width**2]
    factors = np.array([1, YEAR / model.liquid_viscosity, YEAR / model.gas_viscosity])
    return (np.transpose(powers, (2, 1, 0)) * factors[:, None]).ravel()
