"""Solve the flow problem for one porosity field or many."""

import itertools
import math
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bispectral._support.arrays import Array
from bispectral._support.checks import check_room, finite_array
from bispectral._support.errors import InputError, SimulationError
from bispectral.fields import kozeny_carman
from bispectral.flow._mesh import discretize
from bispectral.flow._model import FlowModel

# Part of the key of cached ensembles. Raise it with any change that alters what `solve` returns.
NUMERICS_VERSION = 1
PAPER_PROFILE_TIMES = (1e5, 3e5, 6e5)
_KINDS = {1: "column", 2: "section"}


class ConvergenceError(SimulationError):
    """The solver could not reach the final time; the message says where and when it stopped."""


@dataclass(frozen=True)
class Solution:
    """Results of `solve`. All but the grids have a leading axis of runs if the porosity had one.

    In a section, a curve is the mean over the inlet or over the outlet.

    A balance is the largest mass imbalance of any step, over all the hydrogen injected, or for water over the
    volume which that hydrogen would fill as gas at the initial pressure.
    """

    times: Array  # years
    centres: Array  # m, along x
    profile_times: Array  # years
    inlet_saturation: Array  # (times,): of gas, in the first cell
    inlet_liquid_pressure: Array  # Pa
    inlet_gas_pressure: Array  # Pa; by Henry's law where there is no gas
    outlet_hydrogen_flux: Array  # kg/m2/year, positive outwards; dissolved and gas together
    outlet_water_flux: Array  # kg/m2/year
    saturation_profiles: Array  # (profile times, nx), or in a section (profile times, nx, ny)
    steps: Array
    rejected_steps: Array
    iterations: Array
    water_balance: Array
    hydrogen_balance: Array
    heights: Array | None = None  # m: the centres along y, in a section


def solve(
    porosity: ArrayLike,
    model: FlowModel | None = None,
    *,
    permeability: ArrayLike | None = None,
    profile_times: ArrayLike | None = None,
) -> Solution:
    """Solve on one thread, on as many equal cells as `porosity` has: (nx,), or with `model.height` (nx, ny).

    A leading axis holds several runs. The permeability (m2) follows Kozeny-Carman unless it is given. Saturation
    profiles are kept at `profile_times`: by default those of the paper's three that the solve reaches.

    >>> round(float(solve(np.full(200, 0.15)).inlet_saturation.max()), 4)
    0.0172
    """
    model = model or FlowModel()
    fields, permeabilities = check_rock(porosity, permeability, model)
    at = _check_profile_times(profile_times, model)
    order, times, axes = np.argsort(at), model.output_times(), _axes(model)
    runs, shape = fields.shape[:-axes], fields.shape[-axes:]
    check_memory(shape, math.prod(runs) * (len(at) * math.prod(shape) * 2 + 5 * len(times)))
    sides = (model.length, model.height or 0.0)
    centres = [(np.arange(n) + 0.5) * side / n for n, side in zip(shape, sides, strict=False)]

    from bispectral.flow import kernels

    curves, profiles = np.empty((*runs, 5, len(times))), np.empty((*runs, len(at), *(*shape, 1)[:2]))
    counts, balances = np.empty((3, *runs), dtype=int), np.empty((2, *runs))
    run: Any
    for run in itertools.product(*map(range, runs)):
        mesh, fluids, stepping = discretize(model, fields[run], permeabilities[run])
        outputs = kernels.Outputs(times, curves[run], at[order], profiles[run])
        work = kernels.workspace(mesh)
        outcome = kernels.march(_KINDS[axes], mesh, fluids, stepping, work, outputs)
        if outcome.status != kernels.FINISHED:
            change = np.abs(work.system.correction[:, : mesh.cells]) * [[1], [fluids.pressure_per_density]]
            worst = change.max(axis=0).argmax()
            place = [f"{'xy'[k]} = {centres[k][worst // mesh.strides[k] % shape[k]]:.4g} m" for k in range(axes)]
            cause = (
                f"it took max_steps = {model.max_steps} steps. Raise max_steps or tolerance"
                if outcome.status == kernels.TOO_MANY_STEPS
                else "its step shrank to nothing. Check the physical values, or change max_iterations or tolerance"
            )
            raise ConvergenceError(
                f"The flow solve{f' of row {run[0]}' if run else ''} stopped at t = {outcome.time:.6g} years, "
                f"struggling most at {', '.join(place)}: {cause}."
            )
        counts[:, *run] = outcome.steps, outcome.rejected_steps, outcome.iterations
        balances[:, *run] = outcome.water_balance, outcome.hydrogen_balance
    profiles = profiles.take(np.argsort(order), axis=-3).reshape(*runs, len(at), *shape)
    results: list[Any] = [*curves.swapaxes(-2, 0), profiles, *counts, *balances, *centres[1:]]
    return Solution(times, centres[0], at, *results)


def _axes(model: FlowModel) -> int:
    return 1 if model.height is None else 2


def check_memory(shape: tuple[int, ...], results: int = 0) -> None:
    """Refuse a mesh, (nx,) or (nx, ny), on which a solve and this many numbers of results would not fit in memory."""
    cells, band = math.prod(shape), min(shape) if len(shape) > 1 else 0
    cause = f"A solve on {' x '.join(f'{count:,}' for count in shape)} cells"
    check_room(8 * (cells * (150 + 4 * band) + results), cause, "use fewer cells, runs or profile times")


def check_rock(porosity: ArrayLike, permeability: ArrayLike | None, model: FlowModel) -> tuple[Array, Array]:
    """The porosity and the permeability as arrays of one shape."""
    axes, given = _axes(model), np.shape(porosity) if isinstance(porosity, np.ndarray) else ()
    if len(given) >= axes:
        check_memory(given[-axes:])
    fields = finite_array("porosity", porosity)
    if fields.ndim not in (axes, axes + 1) or fields.shape[-axes] < 2 or not fields.shape[-1]:
        raise InputError(
            f"porosity must be (cells,) or (runs, cells) with 2 cells or more; got {fields.shape}."
            if axes == 1
            else f"With a height, porosity must be (nx, ny) or (runs, nx, ny), with nx at least 2; got {fields.shape}."
        )
    outside = fields[(fields <= 0) | (fields >= 1)]
    if outside.size:
        raise InputError(f"porosity must be between 0 and 1, a fraction and not a percentage; got {outside[0]:g}.")
    if permeability is None:
        return fields, kozeny_carman(fields, model.porosity, model.permeability)
    values = finite_array("permeability", permeability)
    if values.shape not in ((), fields.shape, fields.shape[-axes:]) or (values <= 0).any():
        raise InputError(f"permeability must be positive: one number, or one a cell like porosity {fields.shape}.")
    return fields, np.broadcast_to(values, fields.shape)


def _check_profile_times(profile_times: ArrayLike | None, model: FlowModel) -> Array:
    if profile_times is None:
        return np.array([time for time in PAPER_PROFILE_TIMES if time <= model.final_time])
    times = finite_array("profile_times", profile_times).ravel()
    if ((times < 0) | (times > model.final_time)).any():
        raise InputError(f"profile_times must be between 0 and final_time = {model.final_time:g} years.")
    return times


def compile_once(model: FlowModel) -> None:
    """Fill numba's cache. Where that is beside the source and newer, save the second that loading numba takes."""
    folder, axes = Path(__file__).parent, _axes(model)
    changed = max(path.stat().st_mtime for path in folder.rglob("*.py"))
    indices = folder.glob(f"kernels/__pycache__/*.{_KINDS[axes]}-*.py3{sys.version_info.minor}.nbi")
    if not any(path.stat().st_mtime > changed for path in indices):
        solve(np.full((8, 2)[:axes], 0.15), FlowModel(height=model.height))
