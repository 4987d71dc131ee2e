"""The nonlinear solve of one implicit step."""

from typing import NamedTuple

from bispectral._arrays import Array
from bispectral.flow._column import Column, Fluids, Stepping
from bispectral.flow._jit import kernel
from bispectral.flow._scheme import Block, Pair, assemble, cell_state, face_flux, outlet_state, storage
from bispectral.flow._tridiagonal import solve_in_place

# A step is not converged while its storage differs from what the fluxes delivered by more than this share.
_BALANCE_TOLERANCE = 5e-7


class Step(NamedTuple):
    """How an iteration ended. Imbalances are the mass at the unknowns less the mass that the fluxes left."""

    converged: bool
    iterations: int
    worst_cell: int
    outflow: Pair
    imbalance: Pair


@kernel
def _linearised(value: Pair, slope: Block, by_pressure: float, by_density: float) -> Pair:
    return (
        value[0] + slope[0] * by_pressure + slope[1] * by_density,
        value[1] + slope[2] * by_pressure + slope[3] * by_density,
    )


@kernel
def iterate(
    unknowns: Array,
    stored: Array,
    past: Array,
    step: float,
    injection: float,
    mass_scale: Pair,
    column: Column,
    fluids: Fluids,
    stepping: Stepping,
    residual: Array,
    jacobian: Array,
) -> Step:
    """Iterate from the guess in `unknowns`, and leave the solution there and its storage in `stored`.

    `stored` is the storage as the last linear solve saw it, which the fluxes balance exactly. The next step
    starts from it, so what the iteration leaves undone is made good there and does not add up.
    """
    last, table = len(unknowns) - 1, column.law_table
    # What is left over must also be far below the time error, or no step would be short enough to pass.
    allowed = max(min(_BALANCE_TOLERANCE, 0.005 * stepping.tolerance), 1e-13)
    worst_cell, outflow, water, hydrogen = 0, (0.0, 0.0), 0.0, 0.0
    for iteration in range(1, stepping.max_iterations + 1):
        assemble(unknowns, past, step, injection, column, fluids, stepping.newton, residual, jacobian)
        solve_in_place(jacobian, residual)

        largest = 0.0
        for i in range(last + 1):
            change = max(abs(residual[i, 0]), abs(residual[i, 1]) * fluids.pressure_per_density)
            if change > largest:
                largest, worst_cell = change, i
        if not largest < 10 * (abs(unknowns[worst_cell, 0]) + fluids.outlet_pressure):
            return Step(False, iteration, worst_cell, outflow, (water, hydrogen))
        if largest > stepping.nonlinear_tolerance * fluids.outlet_pressure:
            for i in range(last + 1):
                unknowns[i, 0] -= residual[i, 0]
                unknowns[i, 1] -= residual[i, 1]
            continue

        cell = cell_state(unknowns[last, 0], unknowns[last, 1], table, fluids)
        flux, flux_slope, _ = face_flux(cell, outlet_state(fluids), last, column, fluids, stepping.newton)
        outflow = _linearised(flux, flux_slope, -residual[last, 0], -residual[last, 1])
        water = hydrogen = 0.0
        for i in range(last + 1):
            value, slope = storage(cell_state(unknowns[i, 0], unknowns[i, 1], table, fluids), fluids)
            stored[i, 0], stored[i, 1] = _linearised(value, slope, -residual[i, 0], -residual[i, 1])
            unknowns[i, 0] -= residual[i, 0]
            unknowns[i, 1] -= residual[i, 1]
            value, _ = storage(cell_state(unknowns[i, 0], unknowns[i, 1], table, fluids), fluids)
            water += column.pore_volume[i] * (value[0] - stored[i, 0])
            hydrogen += column.pore_volume[i] * (value[1] - stored[i, 1])
        # A NaN anywhere reaches these sums, and fails the comparison.
        if abs(water) <= allowed * mass_scale[0] and abs(hydrogen) <= allowed * mass_scale[1]:
            return Step(True, iteration, worst_cell, outflow, (water, hydrogen))
    return Step(False, stepping.max_iterations, worst_cell, outflow, (water, hydrogen))
