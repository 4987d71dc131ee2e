"""The nonlinear solve of one implicit step."""

from typing import NamedTuple

from bispectral._arrays import Array
from bispectral.flow._cells import Pair, cell_state, cells_from, look_up_saturation, storage
from bispectral.flow._column import WIDTH, Column, Fluids, Stepping
from bispectral.flow._jit import kernel
from bispectral.flow._lanes import Values, anywhere, load, spread, store, total, where
from bispectral.flow._scheme import assemble, outlet_flux
from bispectral.flow._tridiagonal import less_product, solve_in_place

# A step is not converged while its storage differs from what the fluxes delivered by more than this share.
_BALANCE_TOLERANCE = 5e-7


class Scratch(NamedTuple):
    """The arrays that an iteration works in. `correction` is the residual until the linear solve."""

    laws: Array
    correction: Array
    jacobian: Array


class Step(NamedTuple):
    """How an iteration ended. Imbalances are the mass at the unknowns less the mass that the fluxes left."""

    converged: bool
    iterations: int
    outflow: Pair
    imbalance: Pair


@kernel
def _size(values: Values) -> Values:
    return where(values >= 0, values, -values)


@kernel
def _judge(unknowns: Array, correction: Array, fluids: Fluids, stepping: Stepping) -> tuple[bool, bool]:
    """Whether some pressure would change by more than the tolerance, and whether by ten times itself."""
    large = wild = False
    for i in range(0, unknowns.shape[1] - WIDTH, WIDTH):
        liquid, gas = _size(load(correction[0], i)), _size(load(correction[1], i)) * fluids.pressure_per_density
        change = where(liquid > gas, liquid, gas)
        large |= anywhere(change > stepping.nonlinear_tolerance * fluids.outlet_pressure)
        wild |= anywhere(change >= 10 * (_size(load(unknowns[0], i)) + fluids.outlet_pressure))
    return large, wild


@kernel
def _correct(unknowns: Array, stored: Array, scratch: Scratch, fluids: Fluids) -> None:
    """Apply the correction to the unknowns, and linearly to their storage."""
    for i in range(0, unknowns.shape[1] - WIDTH, WIDTH):
        cell, correction = cells_from(i, unknowns, scratch.laws), _pairs_from(i, scratch.correction)
        value, slope = storage(cell, fluids)
        water, hydrogen = less_product(value, slope, correction)
        store(stored[0], i, water)
        store(stored[1], i, hydrogen)
        store(unknowns[0], i, cell.pressure - correction[0])
        store(unknowns[1], i, cell.density - correction[1])


@kernel
def _pairs_from(i: int, array: Array) -> Pair:
    return load(array[0], i), load(array[1], i)


@kernel
def _imbalance(unknowns: Array, stored: Array, column: Column, fluids: Fluids, laws: Array) -> Pair:
    look_up_saturation(unknowns, column.law_table, fluids, laws)
    water = hydrogen = spread(0.0)
    for i in range(0, column.cells, WIDTH):
        (held, _), delivered = storage(cells_from(i, unknowns, laws), fluids), _pairs_from(i, stored)
        volume = load(column.pore_volume, i)
        water, hydrogen = water + volume * (held[0] - delivered[0]), hydrogen + volume * (held[1] - delivered[1])
    return total(water), total(hydrogen)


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
    scratch: Scratch,
) -> Step:
    """Iterate from the guess in `unknowns`, and leave the solution there and its storage in `stored`.

    `stored` is the storage as the last linear solve saw it, which the fluxes balance exactly. The next step
    starts from it, so what the iteration leaves undone is made good there and does not add up.
    """
    last, (laws, correction, jacobian) = column.cells - 1, scratch
    # What is left over must also be far below the time error, or no step would be short enough to pass.
    allowed = max(min(_BALANCE_TOLERANCE, 0.005 * stepping.tolerance), 1e-13)
    for iteration in range(1, stepping.max_iterations + 1):
        assemble(unknowns, past, step, injection, column, fluids, stepping.newton, laws, correction, jacobian)
        solve_in_place(jacobian, correction, column.cells)
        large, wild = _judge(unknowns, correction, fluids, stepping)
        if wild:
            return Step(False, iteration, (0.0, 0.0), (0.0, 0.0))
        last_cell = cell_state(unknowns[0, last], unknowns[1, last], column.law_table, fluids)
        _correct(unknowns, stored, scratch, fluids)
        if large:
            continue
        water, hydrogen = _imbalance(unknowns, stored, column, fluids, laws)
        # A NaN anywhere reaches these sums, and fails the comparison.
        if abs(water) <= allowed * mass_scale[0] and abs(hydrogen) <= allowed * mass_scale[1]:
            flux, slope, _ = outlet_flux(last_cell, column, fluids, stepping.newton)
            outflow = less_product(flux, slope, (correction[0, last], correction[1, last]))
            return Step(True, iteration, outflow, (water, hydrogen))
    return Step(False, stepping.max_iterations, (0.0, 0.0), (0.0, 0.0))
