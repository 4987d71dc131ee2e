"""Cell-centred finite volumes for the two mass balances, and their Jacobian."""

from bispectral._arrays import Array
from bispectral.flow._cells import Block, Cell, Pair, cells_from, look_up_laws, outlet_state, storage
from bispectral.flow._column import WIDTH, Column, Fluids
from bispectral.flow._jit import kernel
from bispectral.flow._lanes import Values, anywhere, load, preceding, spread, store, where
from bispectral.flow._tridiagonal import DIAGONAL, LOWER, UPPER, put_blocks

Flux = tuple[Pair, Block, Block]  # towards the outlet, and its derivatives by the left and the right unknowns


@kernel
def _liquid_flow(left: Cell, right: Cell, transmissibility: Values, head: Values, fluids: Fluids, newton: bool) -> Flux:
    """Darcy flow of the liquid with upwind mobility, carrying its dissolved hydrogen."""
    drive = left.pressure - right.pressure + (fluids.water_density + (left.density + right.density) / 2) * head
    forward = drive >= 0
    conductivity = transmissibility * where(forward, left.liquid_mobility, right.liquid_mobility)
    flow, density = conductivity * drive, where(forward, left.density, right.density)
    weight = conductivity * head / 2
    # The upwind cell also acts through its mobility, which the fixed-point iteration freezes.
    by_mobility = transmissibility * drive * (1.0 if newton else 0.0)
    left_slope = where(forward, by_mobility * left.liquid_slope, 0.0)
    right_slope = where(forward, 0.0, by_mobility * right.liquid_slope)
    left_p, left_rho = conductivity - left_slope, weight + left_slope * fluids.pressure_per_density
    right_p, right_rho = -conductivity - right_slope, weight + right_slope * fluids.pressure_per_density
    return (
        (flow, density * flow),
        (left_p, left_rho, density * left_p, density * left_rho + where(forward, flow, 0.0)),
        (right_p, right_rho, density * right_p, density * right_rho + where(forward, 0.0, flow)),
    )


@kernel
def _gas_flow(
    left: Cell, right: Cell, transmissibility: Values, head: Values, fluids: Fluids, newton: bool
) -> tuple[Values, Pair, Pair]:
    """Darcy flow of the gas with upwind mobility. It carries no water, so this is the hydrogen row alone."""
    henry, ratio = fluids.pressure_per_density, fluids.density_ratio
    weight = ratio / 2 * head
    drive = henry * (left.density - right.density) + (left.density + right.density) * weight
    forward = drive >= 0
    mobility = transmissibility * where(forward, left.gas_mobility, right.gas_mobility)
    velocity, density = mobility * drive, ratio * where(forward, left.density, right.density)
    by_mobility = density * transmissibility * drive * (1.0 if newton else 0.0)
    upwind_p = -by_mobility * where(forward, left.gas_slope, right.gas_slope)
    upwind_rho = ratio * velocity - upwind_p * henry
    conductivity = density * mobility
    return (
        density * velocity,
        (where(forward, upwind_p, 0.0), conductivity * (weight + henry) + where(forward, upwind_rho, 0.0)),
        (where(forward, 0.0, upwind_p), conductivity * (weight - henry) + where(forward, 0.0, upwind_rho)),
    )


@kernel
def _diffusion(left: Cell, right: Cell, conductance: Values, fluids: Fluids, newton: bool) -> Flux:
    """Fick's law in the liquid: hydrogen moves down its gradient, and the same mass of water moves up it."""
    specific_volume = 1 / (fluids.water_density + (left.density + right.density) / 2)
    liquid_saturation = 1 - (left.gas_saturation + right.gas_saturation) / 2
    difference = left.density - right.density
    in_full_pores = conductance * fluids.water_density * specific_volume
    coefficient = in_full_pores * liquid_saturation
    flux = coefficient * difference
    dilution = -flux * specific_volume / 2
    blocking = in_full_pores * difference * (0.5 if newton else 0.0)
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
def _add_hydrogen(block: Block, row: Pair) -> Block:
    return block[0], block[1], block[2] + row[0], block[3] + row[1]


@kernel
def _scale(block: Block, factor: Values) -> Block:
    return factor * block[0], factor * block[1], factor * block[2], factor * block[3]


@kernel
def _face_flux(
    left: Cell, right: Cell, transmissibility: Values, conductance: Values, head: Values, fluids: Fluids, newton: bool
) -> Flux:
    liquid, liquid_left, liquid_right = _liquid_flow(left, right, transmissibility, head, fluids, newton)
    fick, fick_left, fick_right = _diffusion(left, right, conductance, fluids, newton)
    water, hydrogen = liquid[0] + fick[0], liquid[1] + fick[1]
    by_left, by_right = _add(liquid_left, fick_left), _add(liquid_right, fick_right)
    if anywhere(left.gas_saturation + right.gas_saturation > 0):
        gas, gas_left, gas_right = _gas_flow(left, right, transmissibility, head, fluids, newton)
        return (water, hydrogen + gas), _add_hydrogen(by_left, gas_left), _add_hydrogen(by_right, gas_right)
    return (water, hydrogen), by_left, by_right


@kernel
def outlet_flux(last: Cell, column: Column, fluids: Fluids, newton: bool) -> Flux:
    """The flux out of the last cell."""
    face = column.cells - 1
    transmissibility, conductance = column.transmissibility[face], column.conductance[face]
    return _face_flux(last, outlet_state(fluids), transmissibility, conductance, column.head[face], fluids, newton)


@kernel
def _inward(earlier: Block, block: Block) -> Block:
    """From the derivatives of each cell's outflow, those of minus its inflow."""
    return (
        -preceding(earlier[0], block[0]),
        -preceding(earlier[1], block[1]),
        -preceding(earlier[2], block[2]),
        -preceding(earlier[3], block[3]),
    )


@kernel
def assemble(
    unknowns: Array,
    past: Array,
    step: float,
    injection: float,
    column: Column,
    fluids: Fluids,
    newton: bool,
    laws: Array,
    residual: Array,
    jacobian: Array,
) -> None:
    """Fill `laws`, the residual of  volume (storage - past) / step + outflow - inflow,  and its Jacobian."""
    look_up_laws(unknowns, column.law_table, fluids, laws)
    zero, per_step = spread(0.0), 1 / step
    earlier = (zero, spread(injection)), (zero, zero, zero, zero), (zero, zero, zero, zero)
    for i in range(0, column.cells, WIDTH):
        cell, neighbour = cells_from(i, unknowns, laws), cells_from(i + 1, unknowns, laws)
        transmissibility, conductance = load(column.transmissibility, i), load(column.conductance, i)
        flux = _face_flux(cell, neighbour, transmissibility, conductance, load(column.head, i), fluids, newton)
        outflow, outflow_by_cell, outflow_by_next = flux
        inflow = preceding(earlier[0][0], outflow[0]), preceding(earlier[0][1], outflow[1])
        stored, stored_by_cell = storage(cell, fluids)
        rate = load(column.pore_volume, i) * per_step
        store(residual[0], i, rate * (stored[0] - load(past[0], i)) + outflow[0] - inflow[0])
        store(residual[1], i, rate * (stored[1] - load(past[1], i)) + outflow[1] - inflow[1])
        net_flow = _add(outflow_by_cell, _inward(earlier[2], outflow_by_next))
        put_blocks(jacobian, i, LOWER, _inward(earlier[1], outflow_by_cell))
        put_blocks(jacobian, i, DIAGONAL, _add(_scale(stored_by_cell, rate), net_flow))
        put_blocks(jacobian, i, UPPER, outflow_by_next)
        earlier = flux
    residual[0, column.cells] = residual[1, column.cells] = 0.0  # the outlet is held, whatever flows into it
