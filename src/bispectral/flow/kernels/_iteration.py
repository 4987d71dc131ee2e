"""The nonlinear solve of one implicit step."""

from typing import NamedTuple

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH, Fluids, Mesh, Stepping
from bispectral.flow.kernels._assembly import System, assemble, outflow_after
from bispectral.flow.kernels._cells import Pair, cells_from, look_up_saturation, pairs_from, storage
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._krylov import Krylov, solve_reusing
from bispectral.flow.kernels._lanes import Values, anywhere, load, spread, store, total, where
from bispectral.flow.kernels._tridiagonal import less_product, solve_in_place

# A step is not converged while its storage differs from what the fluxes delivered by more than this share.
_BALANCE_TOLERANCE = 5e-7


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
def _judge(unknowns: Array, correction: Array, cells: int, fluids: Fluids, tolerance: float) -> tuple[bool, bool]:
    """Whether some pressure would change by more than the tolerance, and whether by ten times itself."""
    large = wild = False
    for i in range(0, cells, WIDTH):
        liquid, gas = _size(load(correction[0], i)), _size(load(correction[1], i)) * fluids.pressure_per_density
        change = where(liquid > gas, liquid, gas)
        large |= anywhere(change > tolerance * fluids.outlet_pressure)
        wild |= anywhere(change >= 10 * (_size(load(unknowns[0], i)) + fluids.outlet_pressure))
    return large, wild


@kernel
def _correct(unknowns: Array, stored: Array, system: System, cells: int, fluids: Fluids) -> None:
    """Apply the correction to the unknowns, and linearly to their storage."""
    for i in range(0, cells, WIDTH):
        cell, correction = cells_from(i, unknowns, system.laws), pairs_from(i, system.correction)
        value, slope = storage(cell, fluids)
        water, hydrogen = less_product(value, slope, correction)
        store(stored[0], i, water)
        store(stored[1], i, hydrogen)
        store(unknowns[0], i, cell.pressure - correction[0])
        store(unknowns[1], i, cell.density - correction[1])


@kernel
def _book(left_over: Array, step: float, mesh: Mesh, stored: Array) -> None:
    """Set the storage to what the fluxes delivered, where the linear solve left a residual."""
    for i in range(0, mesh.cells, WIDTH):
        volume = load(mesh.pore_volume, i)
        per_flux = where(volume > 0, step / volume, 0.0)
        for part in range(2):
            store(stored[part], i, load(stored[part], i) - per_flux * load(left_over[part], i))


@kernel
def _imbalance(unknowns: Array, stored: Array, mesh: Mesh, fluids: Fluids, laws: Array) -> Pair:
    look_up_saturation(unknowns, mesh.law_table, fluids, laws)
    water = hydrogen = spread(0.0)
    for i in range(0, mesh.cells, WIDTH):
        (held, _), delivered = storage(cells_from(i, unknowns, laws), fluids), pairs_from(i, stored)
        volume = load(mesh.pore_volume, i)
        water, hydrogen = water + volume * (held[0] - delivered[0]), hydrogen + volume * (held[1] - delivered[1])
    return total(water), total(hydrogen)


@kernel
def reconcile(unknowns: Array, stored: Array, mesh: Mesh, fluids: Fluids, laws: Array) -> None:
    """Set the storage to that of the unknowns. The balances then show what this gains or loses."""
    look_up_saturation(unknowns, mesh.law_table, fluids, laws)
    for i in range(0, mesh.cells, WIDTH):
        held, _ = storage(cells_from(i, unknowns, laws), fluids)
        store(stored[0], i, held[0])
        store(stored[1], i, held[1])


@kernel
def iterate(
    unknowns: Array,
    stored: Array,
    past: Array,
    step: float,
    injection: float,
    tolerance: float,
    mass_scale: Pair,
    mesh: Mesh,
    fluids: Fluids,
    stepping: Stepping,
    system: System,
    krylov: Krylov | None,
) -> Step:
    """Iterate from the guess in `unknowns`, and leave the solution there and its storage in `stored`.

    `stored` is the storage as the last linear solve saw it, which the fluxes balance exactly. The next step
    starts from it, so what the iteration leaves undone is made good there and does not add up.
    """
    # What is left over must also be far below the time error, or no step would be short enough to pass.
    allowed = max(min(_BALANCE_TOLERANCE, 0.005 * stepping.tolerance), 1e-13)
    for iteration in range(1, stepping.max_iterations + 1):
        assemble(unknowns, past, step, injection, mesh, mesh.across, fluids, stepping.newton, system)
        if krylov is None:
            solve_in_place(system.jacobian, system.correction, mesh.cells)
        else:
            solve_reusing(system, mesh, fluids.density_ratio * stepping.density_scale, krylov)
        large, wild = _judge(unknowns, system.correction, mesh.cells, fluids, tolerance)
        if wild:
            return Step(False, iteration, (0.0, 0.0), (0.0, 0.0))
        outflow = (0.0, 0.0) if large else outflow_after(unknowns, mesh, fluids, stepping.newton, system)
        _correct(unknowns, stored, system, mesh.cells, fluids)
        if large:
            continue
        if krylov is not None:
            _book(krylov.left_over, step, mesh, stored)
        water, hydrogen = _imbalance(unknowns, stored, mesh, fluids, system.laws)
        # A NaN anywhere reaches these sums, and fails the comparison.
        if abs(water) <= allowed * mass_scale[0] and abs(hydrogen) <= allowed * mass_scale[1]:
            return Step(True, iteration, outflow, (water, hydrogen))
    return Step(False, stepping.max_iterations, (0.0, 0.0), (0.0, 0.0))
