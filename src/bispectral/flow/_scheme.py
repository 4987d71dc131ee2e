"""Cell-centred finite volumes for the two mass balances, and their Jacobian.

The unknowns of a cell are the liquid pressure p and the dissolved density rho. The gas pressure follows from
Henry's law, and there is gas wherever it exceeds p, so nothing switches when gas appears. Water is counted
by volume and hydrogen by mass. A pair is (water, hydrogen) or (p, rho), and a 2x2 block is a flat tuple by rows.
"""

from typing import NamedTuple

import numpy as np

from bispectral._arrays import Array
from bispectral.flow._column import Column, Fluids
from bispectral.flow._jit import kernel
from bispectral.flow._van_genuchten import HIGHEST_PRESSURE, LOWEST_OCTAVE, LOWEST_PRESSURE, PIECE_BITS

Pair = tuple[float, float]
Block = tuple[float, float, float, float]

LOWER, DIAGONAL, UPPER = 0, 1, 2
_SHIFT = 52 - PIECE_BITS
_FIRST_PIECE = (1023 + LOWEST_OCTAVE) << PIECE_BITS


class Cell(NamedTuple):
    """The state of one cell. Each slope is with respect to the capillary pressure."""

    pressure: float
    density: float
    gas_saturation: float
    saturation_slope: float
    liquid_mobility: float
    liquid_slope: float
    gas_mobility: float
    gas_slope: float


@kernel
def _cubic(table: Array, piece: int, law: int, x: float) -> Pair:
    c0, c1, c2, c3 = table[piece, law, 0], table[piece, law, 1], table[piece, law, 2], table[piece, law, 3]
    return c0 + x * (c1 + x * (c2 + x * c3)), c1 + x * (2 * c2 + 3 * x * c3)


@kernel
def cell_state(pressure: float, density: float, table: Array, fluids: Fluids) -> Cell:
    """Saturation and mobilities from the two unknowns. Cells without gas skip the laws."""
    capillary_pressure = density * fluids.pressure_per_density - pressure
    if not LOWEST_PRESSURE <= capillary_pressure < HIGHEST_PRESSURE:
        saturation = 0.0 if capillary_pressure < LOWEST_PRESSURE else np.nan
        return Cell(pressure, density, saturation, 0.0, fluids.liquid_fluidity, 0.0, 0.0, 0.0)
    leading_bits = np.float64(capillary_pressure).view(np.int64) >> _SHIFT
    offset = capillary_pressure - np.int64(leading_bits << _SHIFT).view(np.float64)
    piece = np.uint64(leading_bits - _FIRST_PIECE)
    saturation, saturation_slope = _cubic(table, piece, 0, offset)
    k_rl, k_rl_slope = _cubic(table, piece, 1, offset)
    k_rg, k_rg_slope = _cubic(table, piece, 2, offset)
    liquid, gas = fluids.liquid_fluidity, fluids.gas_fluidity
    return Cell(
        pressure,
        density,
        saturation,
        saturation_slope,
        liquid * k_rl,
        liquid * k_rl_slope,
        gas * k_rg,
        gas * k_rg_slope,
    )


@kernel
def outlet_state(fluids: Fluids) -> Cell:
    """Pure water at the outlet's pressure."""
    return Cell(fluids.outlet_pressure, 0.0, 0.0, 0.0, fluids.liquid_fluidity, 0.0, 0.0, 0.0)


@kernel
def storage(cell: Cell, fluids: Fluids) -> tuple[Pair, Block]:
    """Water (less that of full pores) and hydrogen in unit pore volume, and their derivatives."""
    excess = fluids.density_ratio - 1
    capacity = 1 + excess * cell.gas_saturation  # m(S_l)
    by_pressure = -cell.saturation_slope
    by_density = cell.saturation_slope * fluids.pressure_per_density
    gas_density = excess * cell.density
    return (
        (-cell.gas_saturation, capacity * cell.density),
        (-by_pressure, -by_density, gas_density * by_pressure, capacity + gas_density * by_density),
    )


@kernel
def _liquid_flow(
    left: Cell, right: Cell, transmissibility: float, head: float, fluids: Fluids, newton: bool
) -> tuple[Pair, Block, Block]:
    """Darcy flow of the liquid with upwind mobility, carrying its dissolved hydrogen."""
    drive = left.pressure - right.pressure + (fluids.water_density + (left.density + right.density) / 2) * head
    forward = drive >= 0
    source = left if forward else right
    conductivity = transmissibility * source.liquid_mobility
    flow, density = conductivity * drive, source.density
    weight = conductivity * head / 2
    # The upwind cell also acts through its mobility, which the fixed-point iteration freezes.
    slope = transmissibility * source.liquid_slope * drive if newton else 0.0
    by_p = conductivity + (-slope if forward else slope)
    by_rho = weight + slope * fluids.pressure_per_density
    if forward:
        upwind = (by_p, by_rho, density * by_p, density * by_rho + flow)
        downwind = (-conductivity, weight, -density * conductivity, density * weight)
        return (flow, density * flow), upwind, downwind
    upwind = (-by_p, by_rho, -density * by_p, density * by_rho + flow)
    downwind = (conductivity, weight, density * conductivity, density * weight)
    return (flow, density * flow), downwind, upwind


@kernel
def _gas_flow(
    left: Cell, right: Cell, transmissibility: float, head: float, fluids: Fluids, newton: bool
) -> tuple[Pair, Block, Block]:
    """Darcy flow of the gas with upwind mobility. It carries no water."""
    henry, ratio = fluids.pressure_per_density, fluids.density_ratio
    weight = ratio * head / 2
    drive = henry * (left.density - right.density) + (left.density + right.density) * weight
    forward = drive >= 0
    source = left if forward else right
    velocity = transmissibility * source.gas_mobility * drive
    density = ratio * source.density
    conductivity = density * transmissibility * source.gas_mobility
    slope = density * transmissibility * source.gas_slope * drive if newton else 0.0
    through_source = slope * henry + ratio * velocity
    by_left, by_right = conductivity * (weight + henry), conductivity * (weight - henry)
    if forward:
        return (
            (0.0, density * velocity),
            (0.0, 0.0, -slope, by_left + through_source),
            (0.0, 0.0, 0.0, by_right),
        )
    return (0.0, density * velocity), (0.0, 0.0, 0.0, by_left), (0.0, 0.0, -slope, by_right + through_source)


@kernel
def _diffusion(left: Cell, right: Cell, conductance: float, fluids: Fluids, newton: bool) -> tuple[Pair, Block, Block]:
    """Fick's law in the liquid: hydrogen moves down its gradient, and the same mass of water moves up it."""
    specific_volume = 1 / (fluids.water_density + (left.density + right.density) / 2)
    liquid_saturation = 1 - (left.gas_saturation + right.gas_saturation) / 2
    difference = left.density - right.density
    in_full_pores = conductance * fluids.water_density * specific_volume
    coefficient = in_full_pores * liquid_saturation
    flux = coefficient * difference
    dilution = -flux * specific_volume / 2
    blocking = in_full_pores * difference / 2 if newton else 0.0
    left_p, right_p = blocking * left.saturation_slope, blocking * right.saturation_slope
    left_rho = coefficient + dilution - left_p * fluids.pressure_per_density
    right_rho = -coefficient + dilution - right_p * fluids.pressure_per_density
    water = -1 / fluids.water_density
    return (
        (water * flux, flux),
        (water * left_p, water * left_rho, left_p, left_rho),
        (water * right_p, water * right_rho, right_p, right_rho),
    )


@kernel
def _add(a: Block, b: Block) -> Block:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@kernel
def face_flux(
    left: Cell, right: Cell, face: int, column: Column, fluids: Fluids, newton: bool
) -> tuple[Pair, Block, Block]:
    """Flux through a face towards the outlet, and its derivatives by the left and the right unknowns."""
    transmissibility, head = column.transmissibility[face], column.head[face]
    liquid, liquid_left, liquid_right = _liquid_flow(left, right, transmissibility, head, fluids, newton)
    fick, fick_left, fick_right = _diffusion(left, right, column.conductance[face], fluids, newton)
    water, hydrogen = liquid[0] + fick[0], liquid[1] + fick[1]
    by_left, by_right = _add(liquid_left, fick_left), _add(liquid_right, fick_right)
    if left.gas_saturation > 0 or right.gas_saturation > 0:
        gas, gas_left, gas_right = _gas_flow(left, right, transmissibility, head, fluids, newton)
        return (water, hydrogen + gas[1]), _add(by_left, gas_left), _add(by_right, gas_right)
    return (water, hydrogen), by_left, by_right


@kernel
def _put(jacobian: Array, cell: int, band: int, block: Block) -> None:
    jacobian[cell, band, 0], jacobian[cell, band, 1], jacobian[cell, band, 2], jacobian[cell, band, 3] = block


@kernel
def _scale(block: Block, factor: float) -> Block:
    return factor * block[0], factor * block[1], factor * block[2], factor * block[3]


@kernel
def assemble(
    unknowns: Array,
    past: Array,
    step: float,
    injection: float,
    column: Column,
    fluids: Fluids,
    newton: bool,
    residual: Array,
    jacobian: Array,
) -> None:
    """Fill the residual (cells, 2) of  volume (storage - past) / step + outflow - inflow,  and its Jacobian.

    The Jacobian is (cells, 3 bands, 4).
    """
    cells = len(unknowns)
    inflow, inflow_by_cell = (0.0, injection), (0.0, 0.0, 0.0, 0.0)
    inflow_by_previous = inflow_by_cell
    cell = cell_state(unknowns[0, 0], unknowns[0, 1], column.law_table, fluids)
    per_step = 1 / step
    for i in range(cells):
        if i + 1 < cells:
            neighbour = cell_state(unknowns[i + 1, 0], unknowns[i + 1, 1], column.law_table, fluids)
        else:
            neighbour = outlet_state(fluids)
        outflow, outflow_by_cell, outflow_by_next = face_flux(cell, neighbour, i, column, fluids, newton)
        stored, stored_by_cell = storage(cell, fluids)
        rate = column.pore_volume[i] * per_step
        residual[i, 0] = rate * (stored[0] - past[i, 0]) + outflow[0] - inflow[0]
        residual[i, 1] = rate * (stored[1] - past[i, 1]) + outflow[1] - inflow[1]
        net_flow = _add(outflow_by_cell, _scale(inflow_by_cell, -1.0))
        _put(jacobian, i, LOWER, _scale(inflow_by_previous, -1.0))
        _put(jacobian, i, DIAGONAL, _add(_scale(stored_by_cell, rate), net_flow))
        _put(jacobian, i, UPPER, outflow_by_next)
        inflow, inflow_by_previous, inflow_by_cell = outflow, outflow_by_cell, outflow_by_next
        cell = neighbour
