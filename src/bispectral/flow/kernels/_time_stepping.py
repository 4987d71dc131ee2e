"""The march of the flow problem through time, by variable-step BDF2 or implicit Euler.

Each step is predicted by extrapolation and solved by `solve_step`. The gap between the two estimates the local error,
which accepts or rejects the step and sizes the next. Times are in years.

The rock is a *column* (1D) or a *section* (2D). The *storage* is the water and hydrogen in unit pore volume. A *level*
is the state after one step. A *restart* forgets the older levels, and begins again with the first step's size.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH, Fluids, Mesh, Stepping, padded_zeros
from bispectral.flow.kernels._assembly import CROSSING, System
from bispectral.flow.kernels._cells import LAWS
from bispectral.flow.kernels._fluxes import outlet_cell
from bispectral.flow.kernels._history import History, extrapolate, lagrange, shift
from bispectral.flow.kernels._iteration import reset_storage, solve_step
from bispectral.flow.kernels._jit import announcing_compilation, entry_point, kernel
from bispectral.flow.kernels._lanes import broadcast, load, total
from bispectral.flow.kernels._outputs import Outputs, record_curves, record_profile
from bispectral.flow.kernels._tridiagonal import ROW_SIZE
from bispectral.flow.kernels.section import Krylov, empty_krylov

FINISHED, STEP_TOO_SMALL, TOO_MANY_STEPS = 0, 1, 2
# More rejected steps than this show that what the iteration leaves undone is upsetting the next steps. A section's
# nonlinear tolerance then tightens with the cube of their number.
_TOLERATED_REJECTIONS = 25
# From this many cells on, a march may take over a second, so it must be possible to interrupt it.
_MIN_CELLS_FOR_THREAD = 5000

# The error estimate is smoothed over one part in this many of the length; see `_predictor_gap`.
_SMOOTHING_PARTS = 20
# The weight of the inlet's own squared error beside the mean over all cells. The curves are read at the inlet.
_INLET_WEIGHT = 0.02
# The first step after a restart has no predictor, so this share of its whole change counts as its error.
_FIRST_STEP_ERROR_SHARE = 0.1
# The next step is this share of the one that would just meet the tolerance, so that few are rejected.
_SAFETY = 0.85
# Limits on the ratio of one step to the last. BDF2 is stable for ratios under 1 + sqrt(2).
_MIN_STEP_RATIO, _MAX_STEP_RATIO = 0.2, 2.0
# A step is rejected above this multiple of the tolerance. A lower limit would repeat steps that barely missed it.
_REJECTED_ERROR = 1.5
# A step whose iteration fails has no error estimate to size the next try, and is divided by this.
_CUT_AFTER_FAILURE = 4
# A step under this share of the time is near the rounding of the time itself, so the march is stuck.
_STUCK_STEP = 1e-13


class Workspace(NamedTuple):
    """The state and the scratch arrays of a march."""

    unknowns: History  # the liquid pressure and the dissolved density
    stored: History  # the water and hydrogen in unit pore volume
    past: Array  # the storage that an implicit step starts from, and afterwards the predicted storage
    system: System
    krylov: Krylov | None  # None in a column, which is solved directly
    stop: Array  # (1,): another thread sets it to end the march


class Outcome(NamedTuple):
    """How the march ended, with the largest relative mass imbalance of any step."""

    status: int  # FINISHED, STEP_TOO_SMALL or TOO_MANY_STEPS
    time: float
    steps: int
    rejected_steps: int
    iterations: int
    water_balance: float
    hydrogen_balance: float


def workspace(mesh: Mesh) -> Workspace:
    """Allocate the arrays of a march in one aligned block, with pure water at rest as the initial state."""
    # Ten pairs of rows come first: four time levels of the unknowns, four of the storage, `past` and the correction.
    laws_row = 20
    jacobian_row = laws_row + LAWS
    crossing_row = jacobian_row + ROW_SIZE
    memory = padded_zeros(crossing_row + (CROSSING if mesh.line else 0), mesh.cells + mesh.line)
    pairs = tuple(memory[:laws_row].reshape(10, 2, -1))
    memory[0:8:2] = mesh.at_rest  # the pressure at each time level
    system = System(
        laws=memory[laws_row:jacobian_row],
        correction=pairs[9],
        jacobian=memory[jacobian_row:crossing_row].ravel(),
        crossing=memory[crossing_row:],
    )
    krylov = empty_krylov(mesh) if mesh.line else None
    return Workspace(pairs[:4], pairs[4:8], pairs[8], system, krylov, np.zeros(1))


@kernel
def _predictor_gap(stored: Array, expected: Array, mesh: Mesh, fluids: Fluids, stepping: Stepping) -> float:
    """Return how far the new storage is from its extrapolation, as a root mean square that counts the inlet more.

    The difference is smoothed over a twentieth of the length first. Each cell that the front enters has a kink
    in time, which moves mass between neighbours but would hold the steps to the pace of the mesh.
    """
    # Row 0 of the storage is minus the gas saturation. The smoothing is exponential, from the outlet towards the inlet.
    per_density, smoothing = 1 / stepping.density_scale, min(1.0, _SMOOTHING_PARTS / mesh.shape[0])
    gas_squares = hydrogen_squares = inlet_gas = inlet_hydrogen = 0.0
    for row in range(mesh.shape[1]):
        gas = hydrogen = 0.0
        for k in range(mesh.shape[0]):
            i = np.uint64(outlet_cell(row, mesh) - k * mesh.strides[0])
            gas = stored[0, i] - expected[0, i] + (1 - smoothing) * gas
            hydrogen = stored[1, i] - expected[1, i] + (1 - smoothing) * hydrogen
            gas_squares, hydrogen_squares = gas_squares + gas * gas, hydrogen_squares + hydrogen * hydrogen
        first = row * mesh.strides[1]
        inlet_gas += mesh.inlet[row] * (stored[0, first] - expected[0, first]) ** 2
        inlet_hydrogen += mesh.inlet[row] * (stored[1, first] - expected[1, first]) ** 2
    gas = smoothing**2 * gas_squares / mesh.cells + _INLET_WEIGHT * inlet_gas
    hydrogen = smoothing**2 * hydrogen_squares / mesh.cells + _INLET_WEIGHT * inlet_hydrogen
    return math.sqrt(gas * fluids.density_ratio**2 + hydrogen * per_density**2)


@kernel
def _totals(stored: Array, mesh: Mesh) -> tuple[float, float]:
    """Return the total water and hydrogen of a storage array, over all cells."""
    water = hydrogen = broadcast(0.0)
    for i in range(0, mesh.cells, WIDTH):
        volume = load(mesh.pore_volume, i)
        water, hydrogen = water + volume * load(stored[0], i), hydrogen + volume * load(stored[1], i)
    return total(water), total(hydrogen)


@kernel
def _march(mesh: Mesh, fluids: Fluids, stepping: Stepping, work: Workspace, outputs: Outputs) -> Outcome:
    """Step from time zero to the final time, fill `outputs` on the way, and return how the march ended."""
    # Balances are relative to all the hydrogen injected, and to the water it would displace as gas.
    injected = stepping.injection_rate * stepping.injection_time
    hydrogen_scale = injected if injected > 0 else stepping.density_scale * mesh.pore_volume[0]  # never zero
    water_scale = hydrogen_scale * fluids.pressure_per_density / (fluids.density_ratio * fluids.outlet_pressure)
    water_out = earlier_water_out = hydrogen_out = earlier_hydrogen_out = water_balance = hydrogen_balance = 0.0

    unknowns, stored = work.unknowns, work.stored
    # `time`, `t1` and `t2` are the times of the last three levels. Only the newest `levels` of them are usable.
    time = t1 = t2 = 0.0
    step, levels = min(stepping.first_step, stepping.max_step), 1
    status, steps, rejected, iterations, next_curve, next_profile = FINISHED, 0, 0, 0, 0, 0
    while time < stepping.final_time and not work.stop[0]:
        stuck = step < _STUCK_STEP * max(time, min(stepping.first_step, 1.0))  # the floor serves near time zero
        if stuck and levels > 1:
            # The last step may have stored less than no gas in a cell, which no short step repairs. So restart.
            reset_storage(unknowns[1], stored[1], mesh, fluids, work.system.laws)
            step, levels = min(stepping.first_step, stepping.max_step), 1
        elif stuck or steps + rejected >= stepping.max_steps:
            status = TOO_MANY_STEPS if steps + rejected >= stepping.max_steps else STEP_TOO_SMALL
            break

        # Land exactly on the end of injection and on the final time, and leave no sliver of a step before either.
        injecting = time < stepping.injection_time
        stop = stepping.injection_time if injecting else stepping.final_time
        remaining = stop - time
        lands = remaining <= step * (1 + 1e-9)  # with an allowance for rounding
        step = remaining if lands else min(step, remaining / 2)
        new_time = stop if lands else time + step

        # BDF2 is implicit Euler from a blend of two levels, over a shortened step.
        ratio = step / (time - t1) if stepping.order == 2 and levels > 1 else 0.0
        history_weight = ratio * ratio / (1 + 2 * ratio)
        implicit_step = step * (1 + ratio) / (1 + 2 * ratio)
        extrapolate(stored, (1 + history_weight, -history_weight, 0.0), work.past)
        predictor = lagrange(new_time, time, t1, t2, min(levels, stepping.order + 1))
        extrapolate(unknowns, predictor, unknowns[0])
        result = solve_step(
            unknowns[0],
            stored[0],
            work.past,
            implicit_step,
            stepping.injection_rate if injecting else 0.0,
            stepping.nonlinear_tolerance
            * max(stepping.min_tolerance_factor, (_TOLERATED_REJECTIONS / max(rejected, _TOLERATED_REJECTIONS)) ** 3),
            (water_scale, hydrogen_scale),
            mesh,
            fluids,
            stepping,
            work.system,
            work.krylov,
        )
        iterations += result.iterations
        if not result.converged:
            rejected += 1
            step /= _CUT_AFTER_FAILURE
            continue

        # Milne's estimate of the local error; the first step after a restart is judged by its whole change.
        order = min(stepping.order, max(levels - 1, 1))
        span = new_time - (t2 if order == 2 else t1)
        extrapolate(stored, predictor, work.past)
        error = _predictor_gap(stored[0], work.past, mesh, fluids, stepping) / stepping.tolerance
        error *= implicit_step / (span + implicit_step) if levels > 1 else _FIRST_STEP_ERROR_SHARE
        # The 1e-12 keeps an error of zero from being raised to a negative power.
        factor = min(_MAX_STEP_RATIO, max(_MIN_STEP_RATIO, _SAFETY * (error + 1e-12) ** (-1 / (order + 1))))
        if error > _REJECTED_ERROR:
            rejected += 1
            step *= factor
            continue

        # The step is accepted. The outflow is integrated by the same formula as the storage, so that the two balance.
        water_out, earlier_water_out = (
            water_out + history_weight * (water_out - earlier_water_out) + implicit_step * result.outflow[0],
            water_out,
        )
        hydrogen_out, earlier_hydrogen_out = (
            hydrogen_out + history_weight * (hydrogen_out - earlier_hydrogen_out) + implicit_step * result.outflow[1],
            hydrogen_out,
        )
        water, hydrogen = _totals(stored[0], mesh)
        hydrogen_in = stepping.injection_rate * min(new_time, stepping.injection_time)
        water_balance = max(water_balance, abs(water + result.imbalance[0] + water_out) / water_scale)
        hydrogen_balance = max(
            hydrogen_balance, abs(hydrogen + result.imbalance[1] + hydrogen_out - hydrogen_in) / hydrogen_scale
        )

        unknowns, stored = shift(unknowns), shift(stored)
        time, t1, t2 = new_time, time, t1
        steps, levels, step = steps + 1, min(levels + 1, 3), min(step * factor, stepping.max_step)
        while next_curve < len(outputs.times) and outputs.times[next_curve] <= time:
            weights = lagrange(outputs.times[next_curve], time, t1, t2, levels)
            record_curves(unknowns, weights, mesh, fluids, outputs.curves[:, next_curve])
            next_curve += 1
        while next_profile < len(outputs.profile_times) and outputs.profile_times[next_profile] <= time:
            weights = lagrange(outputs.profile_times[next_profile], time, t1, t2, levels)
            record_profile(unknowns, weights, mesh, fluids, outputs.profiles[next_profile])
            next_profile += 1
        if lands:  # the injection jumps here, so the history is no guide
            step, levels = min(stepping.first_step, stepping.max_step), 1
    return Outcome(status, time, steps, rejected, iterations, water_balance, hydrogen_balance)


@functools.cache
def _compiled(name: str) -> Callable[[Mesh, Fluids, Stepping, Workspace, Outputs], Outcome]:
    """Return `_march`, compiled on first use and, if possible, cached on disk under this name."""

    def march(mesh: Mesh, fluids: Fluids, stepping: Stepping, work: Workspace, outputs: Outputs) -> Outcome:
        return _march(mesh, fluids, stepping, work, outputs)

    march.__qualname__ = name
    return entry_point(march)


def march(name: str, mesh: Mesh, fluids: Fluids, stepping: Stepping, work: Workspace, outputs: Outputs) -> Outcome:
    """Run the compiled march that is cached under this name, fill `outputs`, and return how it ended.

    Compiled code hears no Ctrl-C, so a large mesh gets a thread of its own while this thread listens.
    """
    compiled: Any = _compiled(name)
    is_kept = compiled.stats.cache_path is not None
    with contextlib.nullcontext() if compiled.overloads else announcing_compilation(is_kept):
        if mesh.cells < _MIN_CELLS_FOR_THREAD:
            return compiled(mesh, fluids, stepping, work, outputs)
        with ThreadPoolExecutor(1) as pool:
            try:
                return pool.submit(compiled, mesh, fluids, stepping, work, outputs).result()
            finally:
                work.stop[0] = 1.0  # after a Ctrl-C, this ends the march, for which the pool waits
