"""Variable-step BDF2 and implicit Euler."""

import contextlib
import functools
import hashlib
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH, Fluids, Mesh, Stepping, padded_zeros
from bispectral.flow.kernels._assembly import CROSSING, System
from bispectral.flow.kernels._cells import LAWS
from bispectral.flow.kernels._fluxes import last_of
from bispectral.flow.kernels._history import History, extrapolate, lagrange, shift
from bispectral.flow.kernels._iteration import iterate, reconcile
from bispectral.flow.kernels._jit import announcing_compilation, kernel
from bispectral.flow.kernels._krylov import Krylov, empty_krylov
from bispectral.flow.kernels._lanes import load, spread, total
from bispectral.flow.kernels._outputs import Outputs, record_curves, record_profile
from bispectral.flow.kernels._tridiagonal import ROW_SIZE

FINISHED, STEP_TOO_SMALL, TOO_MANY_STEPS = 0, 1, 2
# More rejected steps than this show that what the iteration leaves undone is upsetting the next steps.
_USUAL = 25
_LONG = 5000  # cells, from which a march may take over a second


class Workspace(NamedTuple):
    """The state and the scratch arrays of a march."""

    unknowns: History
    stored: History
    past: Array
    system: System
    krylov: Krylov | None
    stop: Array  # (1,): another thread sets it to end the march


class Outcome(NamedTuple):
    """How the march ended, with the largest relative mass imbalance of any step."""

    status: int
    time: float
    steps: int
    rejected_steps: int
    iterations: int
    water_balance: float
    hydrogen_balance: float


def workspace(mesh: Mesh) -> Workspace:
    """Pure water at rest."""
    first = 20 + LAWS + ROW_SIZE
    memory = padded_zeros(first + (CROSSING if mesh.line else 0), mesh.cells + mesh.line)
    pairs = tuple(memory[:20].reshape(10, 2, -1))
    memory[0:8:2] = mesh.at_rest
    system = System(memory[20 : 20 + LAWS], pairs[9], memory[20 + LAWS : first].ravel(), memory[first:])
    return Workspace(pairs[:4], pairs[4:8], pairs[8], system, empty_krylov(mesh) if mesh.line else None, np.zeros(1))


@kernel
def _surprise(stored: Array, expected: Array, mesh: Mesh, fluids: Fluids, stepping: Stepping) -> float:
    """How far the new storage is from its extrapolation, as a root mean square that counts the inlet more.

    The difference is smoothed over a twentieth of the length first. Each cell that the front enters has a kink
    in time, which moves mass between neighbours but would hold the steps to the pace of the mesh.
    """
    per_density, uptake = 1 / stepping.density_scale, min(1.0, 20 / mesh.shape[0])
    gas_squares = hydrogen_squares = inlet_gas = inlet_hydrogen = 0.0
    for row in range(mesh.shape[1]):
        gas = hydrogen = 0.0
        for k in range(mesh.shape[0]):
            i = np.uint64(last_of(row, mesh) - k * mesh.strides[0])
            gas = stored[0, i] - expected[0, i] + (1 - uptake) * gas
            hydrogen = stored[1, i] - expected[1, i] + (1 - uptake) * hydrogen
            gas_squares, hydrogen_squares = gas_squares + gas * gas, hydrogen_squares + hydrogen * hydrogen
        first = row * mesh.strides[1]
        inlet_gas += mesh.inlet[row] * (stored[0, first] - expected[0, first]) ** 2
        inlet_hydrogen += mesh.inlet[row] * (stored[1, first] - expected[1, first]) ** 2
    gas = uptake**2 * gas_squares / mesh.cells + 0.02 * inlet_gas
    hydrogen = uptake**2 * hydrogen_squares / mesh.cells + 0.02 * inlet_hydrogen
    return math.sqrt(gas * fluids.density_ratio**2 + hydrogen * per_density**2)


@kernel
def _totals(stored: Array, mesh: Mesh) -> tuple[float, float]:
    water = hydrogen = spread(0.0)
    for i in range(0, mesh.cells, WIDTH):
        volume = load(mesh.pore_volume, i)
        water, hydrogen = water + volume * load(stored[0], i), hydrogen + volume * load(stored[1], i)
    return total(water), total(hydrogen)


@kernel
def _march(mesh: Mesh, fluids: Fluids, stepping: Stepping, work: Workspace, outputs: Outputs) -> Outcome:
    # Balances are relative to all the hydrogen injected, and to the water it would displace as gas.
    injected = stepping.injection_rate * stepping.injection_time
    hydrogen_scale = injected if injected > 0 else stepping.density_scale * mesh.pore_volume[0]
    water_scale = hydrogen_scale * fluids.pressure_per_density / (fluids.density_ratio * fluids.outlet_pressure)
    water_out = earlier_water_out = hydrogen_out = earlier_hydrogen_out = water_balance = hydrogen_balance = 0.0

    unknowns, stored = work.unknowns, work.stored
    time = t1 = t2 = 0.0
    step, levels = min(stepping.first_step, stepping.max_step), 1
    status, steps, rejected, iterations, next_curve, next_profile = FINISHED, 0, 0, 0, 0, 0
    while time < stepping.final_time and not work.stop[0]:
        stuck = step < 1e-13 * max(time, min(stepping.first_step, 1.0))
        if stuck and levels > 1:  # the last step may have booked less than no gas in a cell, which no short one mends
            reconcile(unknowns[1], stored[1], mesh, fluids, work.system.laws)
            step, levels = min(stepping.first_step, stepping.max_step), 1
        elif stuck or steps + rejected >= stepping.max_steps:
            status = TOO_MANY_STEPS if steps + rejected >= stepping.max_steps else STEP_TOO_SMALL
            break
        injecting = time < stepping.injection_time
        stop = stepping.injection_time if injecting else stepping.final_time
        remaining = stop - time
        lands = remaining <= step * (1 + 1e-9)
        step = remaining if lands else min(step, remaining / 2)
        new_time = stop if lands else time + step

        # BDF2 is implicit Euler from a blend of two levels, over a shortened step.
        ratio = step / (time - t1) if stepping.order == 2 and levels > 1 else 0.0
        memory = ratio * ratio / (1 + 2 * ratio)
        implicit_step = step * (1 + ratio) / (1 + 2 * ratio)
        extrapolate(stored, (1 + memory, -memory, 0.0), work.past)
        predictor = lagrange(new_time, time, t1, t2, min(levels, stepping.order + 1))
        extrapolate(unknowns, predictor, unknowns[0])
        result = iterate(
            unknowns[0],
            stored[0],
            work.past,
            implicit_step,
            stepping.injection_rate if injecting else 0.0,
            stepping.nonlinear_tolerance * max(stepping.strictest, (_USUAL / max(rejected, _USUAL)) ** 3),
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
            step /= 4
            continue

        # Milne's estimate of the local error; the first step after a restart is judged by its whole change.
        order = min(stepping.order, max(levels - 1, 1))
        span = new_time - (t2 if order == 2 else t1)
        extrapolate(stored, predictor, work.past)
        error = _surprise(stored[0], work.past, mesh, fluids, stepping) / stepping.tolerance
        error *= implicit_step / (span + implicit_step) if levels > 1 else 0.1
        factor = min(2.0, max(0.2, 0.85 * (error + 1e-12) ** (-1 / (order + 1))))
        if error > 1.5:
            rejected += 1
            step *= factor
            continue

        water_out, earlier_water_out = (
            water_out + memory * (water_out - earlier_water_out) + implicit_step * result.outflow[0],
            water_out,
        )
        hydrogen_out, earlier_hydrogen_out = (
            hydrogen_out + memory * (hydrogen_out - earlier_hydrogen_out) + implicit_step * result.outflow[1],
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
def _compiled(kind: str) -> Callable[[Mesh, Fluids, Stepping, Workspace, Outputs], Outcome]:
    """The march from time zero to the end, compiled on first use and cached on disk, under `kind`, if possible."""
    # numba notices edits to this file only, but keys its cache on a closure's variables too.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    digest = int(hashlib.sha256(sources).hexdigest()[:15], 16)

    def march(mesh: Mesh, fluids: Fluids, stepping: Stepping, work: Workspace, outputs: Outputs) -> Outcome:
        _ = digest
        return _march(mesh, fluids, stepping, work, outputs)

    march.__qualname__ = kind
    try:
        return numba.njit(march, cache=True, nogil=True)
    except RuntimeError:  # no writable folder for the cache
        return numba.njit(march, nogil=True)


def march(kind: str, mesh: Mesh, fluids: Fluids, stepping: Stepping, work: Workspace, outputs: Outputs) -> Outcome:
    """Compiled code hears no Ctrl-C, so a large mesh gets a thread of its own while this one listens."""
    compiled: Any = _compiled(kind)
    with contextlib.nullcontext() if compiled.overloads else announcing_compilation():
        if mesh.cells < _LONG:
            return compiled(mesh, fluids, stepping, work, outputs)
        with ThreadPoolExecutor(1) as pool:
            try:
                return pool.submit(compiled, mesh, fluids, stepping, work, outputs).result()
            finally:
                work.stop[0] = 1.0
