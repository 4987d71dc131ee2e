"""The state of a cell from its two unknowns, and the mass that it stores.

The unknowns are the liquid pressure p and the dissolved density rho. The gas pressure follows from Henry's law,
and there is gas wherever it exceeds p, so nothing switches when gas appears. Water is counted by volume and
hydrogen by mass. A pair is (water, hydrogen) or (p, rho), and a 2x2 block is a flat tuple by rows. `Values` are one
number, or a vector with a lane for each of several neighbouring cells; see `_lanes.py`.

The *laws* are van Genuchten and Mualem's: the gas saturation and the two mobilities, as functions of the capillary
pressure p_c (gas less liquid pressure). Their `table` holds a cubic for each *piece* of the range of p_c.
"""

from typing import NamedTuple

import numpy as np

from bispectral._support.arrays import Array
from bispectral.flow._mesh import Fluids
from bispectral.flow._van_genuchten import HIGHEST_PRESSURE, LOWEST_OCTAVE, LOWEST_PRESSURE, PIECE_BITS
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import Values, load

Pair = tuple[Values, Values]
Block = tuple[Values, Values, Values, Values]

LAWS = 6  # the fields of a Cell after its unknowns
# A float64 has 52 bits of mantissa, and an exponent that is biased by 1023. The exponent and the first PIECE_BITS bits
# of the mantissa of p_c number its piece of the table of laws.
_SHIFT = 52 - PIECE_BITS
_FIRST_PIECE = (1023 + LOWEST_OCTAVE) << PIECE_BITS


class Cell(NamedTuple):
    """The state of one cell, or of a cell in each lane. Each slope is with respect to the capillary pressure."""

    pressure: Values
    density: Values
    gas_saturation: Values
    saturation_slope: Values
    liquid_mobility: Values
    liquid_slope: Values
    gas_mobility: Values
    gas_slope: Values


@kernel
def _cubic(table: Array, start: int, law: int, x: float) -> Pair:
    """Return the value and slope of one law's cubic, at `x` past the start of the piece that is stored from `start`."""
    at = start + 4 * law  # the indices are unsigned, so that numba adds no test for a negative one
    c0, c1, c2, c3 = table[np.uint64(at)], table[np.uint64(at + 1)], table[np.uint64(at + 2)], table[np.uint64(at + 3)]
    quadratic = c2 + x * c3
    linear = c1 + x * quadratic
    return c0 + x * linear, linear + x * (quadratic + x * c3)


@kernel
def cell_state(pressure: float, density: float, table: Array, fluids: Fluids) -> Cell:
    """Return a cell's state from its two unknowns and the table of laws.

    Below the table's range of p_c the cell has no gas. Above it, or for NaN, the saturation is NaN, to fail the step.
    """
    capillary_pressure = density * fluids.pressure_per_density - pressure
    if not LOWEST_PRESSURE <= capillary_pressure < HIGHEST_PRESSURE:
        saturation = 0.0 if capillary_pressure < LOWEST_PRESSURE else np.nan
        return Cell(pressure, density, saturation, 0.0, fluids.liquid_fluidity, 0.0, 0.0, 0.0)
    leading_bits = np.float64(capillary_pressure).view(np.int64) >> _SHIFT
    offset = capillary_pressure - np.int64(leading_bits << _SHIFT).view(np.float64)
    start = 12 * (leading_bits - _FIRST_PIECE)  # a piece holds 3 laws of 4 coefficients
    saturation, saturation_slope = _cubic(table, start, 0, offset)
    liquid_mobility, liquid_slope = _cubic(table, start, 1, offset)
    gas_mobility, gas_slope = _cubic(table, start, 2, offset)
    return Cell(pressure, density, saturation, saturation_slope, liquid_mobility, liquid_slope, gas_mobility, gas_slope)


@kernel
def outlet_state(pressure: float, fluids: Fluids) -> Cell:
    """Return the state beyond the outlet: pure water at this pressure."""
    return Cell(pressure, 0.0, 0.0, 0.0, fluids.liquid_fluidity, 0.0, 0.0, 0.0)


@kernel
def look_up_laws(unknowns: Array, table: Array, fluids: Fluids, laws: Array) -> None:
    """Fill `laws` (LAWS, padded cells). Each cell needs its own piece of the table, so this goes one by one."""
    for i in range(unknowns.shape[1]):
        cell = cell_state(unknowns[0, i], unknowns[1, i], table, fluids)
        laws[0, i], laws[1, i], laws[2, i], laws[3, i], laws[4, i], laws[5, i] = cell[2:]


@kernel
def look_up_saturation(unknowns: Array, table: Array, fluids: Fluids, laws: Array) -> None:
    """Fill the first row of `laws` with each cell's gas saturation, and leave the other rows as they are."""
    for i in range(unknowns.shape[1]):
        laws[0, i] = cell_state(unknowns[0, i], unknowns[1, i], table, fluids).gas_saturation


@kernel
def pairs_from(i: int, array: Array) -> Pair:
    """Return both rows of an array (2, padded cells) as vectors, for cell i and the cells after it."""
    return load(array[0], i), load(array[1], i)


@kernel
def cell_at(i: int, unknowns: Array, laws: Array) -> Cell:
    """Return the state of cell i, from the arrays of `look_up_laws`."""
    return Cell(unknowns[0, i], unknowns[1, i], laws[0, i], laws[1, i], laws[2, i], laws[3, i], laws[4, i], laws[5, i])


@kernel
def cells_from(i: int, unknowns: Array, laws: Array) -> Cell:
    """Return the states of cell i and the cells after it, one in each lane."""
    return Cell(
        load(unknowns[0], i),
        load(unknowns[1], i),
        load(laws[0], i),
        load(laws[1], i),
        load(laws[2], i),
        load(laws[3], i),
        load(laws[4], i),
        load(laws[5], i),
    )


@kernel
def storage(cell: Cell, fluids: Fluids) -> tuple[Pair, Block]:
    """Return the water (less that of full pores) and hydrogen in unit pore volume, and their Jacobian by (p, rho)."""
    excess = fluids.density_ratio - 1
    capacity = 1 + excess * cell.gas_saturation  # hydrogen stored per unit of dissolved density: the paper's m(S_l)
    by_pressure = -cell.saturation_slope
    by_density = cell.saturation_slope * fluids.pressure_per_density
    gas_density = excess * cell.density
    return (
        (-cell.gas_saturation, capacity * cell.density),
        (-by_pressure, -by_density, gas_density * by_pressure, capacity + gas_density * by_density),
    )
