"""The nonlinear solve of one implicit time step, by Newton's method or the fixed-point iteration.

`unknowns` (2, padded cells) holds the liquid pressure and the dissolved density, and `stored` the water and hydrogen in
unit pore volume: the *storage*. The *correction* is what one iteration subtracts from the unknowns, and `laws` holds
each cell's saturation and mobilities. The loops take WIDTH cells at once, one in each lane of a SIMD vector.
"""

from typing import NamedTuple

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH, Fluids, Mesh, Stepping
from bispectral.flow.kernels._assembly import System, assemble, outflow_after
from bispectral.flow.kernels._cells import Pair, cells_from, look_up_saturation, pairs_from, storage
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import Values, anywhere, broadcast, load, store, total, where
from bispectral.flow.kernels._tridiagonal import less_product, solve_in_place
from bispectral.flow.kernels.section import Krylov, solve_reusing

# A step is not converged while its storage differs from what the fluxes delivered by more than this share.
_BALANCE_TOLERANCE = 5e-7
# The imbalance must also be within this share of the time tolerance, or no step would be short enough to pass.
_SHARE_OF_TIME_TOLERANCE = 0.005
# A smaller imbalance is never asked for, since rounding could prevent it.
_MIN_BALANCE_TOLERANCE = 1e-13
# A correction of this many times the pressure shows divergence. The step is then cut without more iterations.
_DIVERGENCE_FACTOR = 10


class StepResult(NamedTuple):
    """How the iteration of one step ended. Each pair is (water, hydrogen), and is zero unless it converged."""

    converged: bool
    iterations: int
    outflow: Pair  # the flux through the outlet
    imbalance: Pair  # the mass at the unknowns, less the mass that the fluxes delivered


@kernel
def _absolute(values: Values) -> Values:
    return where(values >= 0, values, -values)


@kernel
def _check_correction(
    unknowns: Array, correction: Array, cells: int, fluids: Fluids, tolerance: float
) -> tuple[bool, bool]:
    """Return whether some pressure changes by over `tolerance` times the outlet's, and whether some change diverges."""
    large = diverging = False
    for i in range(0, cells, WIDTH):
        liquid, gas = _absolute(load(correction[0], i)), _absolute(load(correction[1], i)) * fluids.pressure_per_density
        change = where(liquid > gas, liquid, gas)
        large |= anywhere(change > tolerance * fluids.outlet_pressure)
        diverging |= anywhere(change >= _DIVERGENCE_FACTOR * (_absolute(load(unknowns[0], i)) + fluids.outlet_pressure))
    return large, diverging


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
def _subtract_linear_residual(left_over: Array, step: float, mesh: Mesh, stored: Array) -> None:
    """Set the storage to what the fluxes delivered, where an inexact linear solve left the residual `left_over`."""
    for i in range(0, mesh.cells, WIDTH):
        volume = load(mesh.pore_volume, i)
        per_flux = where(volume > 0, step / volume, 0.0)  # the padding past the last cell has no volume
        for part in range(2):
            store(stored[part], i, load(stored[part], i) - per_flux * load(left_over[part], i))


@kernel
def _imbalance(unknowns: Array, stored: Array, mesh: Mesh, fluids: Fluids, laws: Array) -> Pair:
    """Return the total water and hydrogen at the unknowns, less the totals in `stored`."""
    look_up_saturation(unknowns, mesh.law_table, fluids, laws)
    water = hydrogen = broadcast(0.0)
    for i in range(0, mesh.cells, WIDTH):
        (actual, _), delivered = storage(cells_from(i, unknowns, laws), fluids), pairs_from(i, stored)
        volume = load(mesh.pore_volume, i)
        water, hydrogen = water + volume * (actual[0] - delivered[0]), hydrogen + volume * (actual[1] - delivered[1])
    return total(water), total(hydrogen)


@kernel
def reset_storage(unknowns: Array, stored: Array, mesh: Mesh, fluids: Fluids, laws: Array) -> None:
    """Set `stored` to the storage at the unknowns. The mass balances then show what this gains or loses."""
    look_up_saturation(unknowns, mesh.law_table, fluids, laws)
    for i in range(0, mesh.cells, WIDTH):
        actual, _ = storage(cells_from(i, unknowns, laws), fluids)
        store(stored[0], i, actual[0])
        store(stored[1], i, actual[1])


@kernel
def solve_step(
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
) -> StepResult:
    """Iterate from the guess in `unknowns`, and leave the solution there and its storage in `stored`.

    `stored` is the storage as the last linear solve saw it, which the fluxes balance exactly. The next step
    starts from it, so what the iteration leaves undone is made good there and does not add up.

    `past` is the storage that the implicit `step` starts from. `tolerance` bounds the last change of either pressure,
    as a share of the outlet's pressure. The imbalances of water and hydrogen are measured against `mass_scale`.
    `krylov` is None in 1D, where the linear system is solved directly. If the iteration diverges or reaches
    `max_iterations`, the result is not `converged`, and the two arrays hold no solution.
    """
    allowed = max(min(_BALANCE_TOLERANCE, _SHARE_OF_TIME_TOLERANCE * stepping.tolerance), _MIN_BALANCE_TOLERANCE)
    for iteration in range(1, stepping.max_iterations + 1):
        assemble(unknowns, past, step, injection, mesh, mesh.across, fluids, stepping.newton, system)
        if krylov is None:
            solve_in_place(system.jacobian, system.correction, mesh.cells)
        else:
            solve_reusing(system, mesh, fluids.density_ratio * stepping.density_scale, krylov)
        large, diverging = _check_correction(unknowns, system.correction, mesh.cells, fluids, tolerance)
        if diverging:
            return StepResult(False, iteration, (0.0, 0.0), (0.0, 0.0))
        outflow = (0.0, 0.0) if large else outflow_after(unknowns, mesh, fluids, stepping.newton, system)
        _correct(unknowns, stored, system, mesh.cells, fluids)
        if large:
            continue
        if krylov is not None:
            _subtract_linear_residual(krylov.left_over, step, mesh, stored)
        water, hydrogen = _imbalance(unknowns, stored, mesh, fluids, system.laws)
        # A NaN anywhere reaches these sums, and fails the comparison.
        if abs(water) <= allowed * mass_scale[0] and abs(hydrogen) <= allowed * mass_scale[1]:
            return StepResult(True, iteration, outflow, (water, hydrogen))
    return StepResult(False, stepping.max_iterations, (0.0, 0.0), (0.0, 0.0))
