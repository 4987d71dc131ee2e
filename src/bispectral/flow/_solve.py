"""Solve the flow problem for one porosity field or many."""

import contextlib
import itertools
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bispectral._arrays import Array
from bispectral._checks import finite_array
from bispectral._errors import InputError, SimulationError
from bispectral.fields import kozeny_carman
from bispectral.flow._column import discretize
from bispectral.flow._model import FlowModel

# Part of the key of cached ensembles. Raise it with any change that alters what `solve` returns.
NUMERICS_VERSION = 1
PAPER_PROFILE_TIMES = (1e5, 3e5, 6e5)


class ConvergenceError(SimulationError):
    """The solver could not reach the final time; the message says where and when it stopped."""


@dataclass(frozen=True)
class Solution:
    """Results of `solve`. All but the three grids have a leading axis of runs if the porosity had one.

    A balance is the largest mass imbalance of any step, over all the hydrogen injected, or for water over the
    volume which that hydrogen would fill as gas at the initial pressure.
    """

    times: Array  # years
    centres: Array  # m
    profile_times: Array  # years
    inlet_saturation: Array  # (times,): of gas, in the first cell
    inlet_liquid_pressure: Array  # Pa
    inlet_gas_pressure: Array  # Pa; by Henry's law where there is no gas
    outlet_hydrogen_flux: Array  # kg/m2/year, positive outwards; dissolved and gas together
    outlet_water_flux: Array  # kg/m2/year
    saturation_profiles: Array  # (profile times, cells)
    steps: Array
    rejected_steps: Array
    iterations: Array
    water_balance: Array
    hydrogen_balance: Array


def solve(
    porosity: ArrayLike,
    model: FlowModel | None = None,
    *,
    permeability: ArrayLike | None = None,
    profile_times: ArrayLike | None = None,
) -> Solution:
    """Solve on one thread, on as many equal cells as `porosity`, (cells,) or (runs, cells), has.

    The permeability (m2) follows Kozeny-Carman unless it is given. Saturation profiles are kept at
    `profile_times`: by default those of the paper's three that the solve reaches.

    >>> round(float(solve(np.full(200, 0.15)).inlet_saturation.max()), 4)
    0.0172
    """
    from bispectral.flow import _time_stepping as stepper  # numba takes a while to import
    from bispectral.flow._jit import announcing_compilation

    model = model or FlowModel()
    fields, permeabilities = check_rock(porosity, permeability, model)
    at = _check_profile_times(profile_times, model)
    order = np.argsort(at)
    times, runs, cells = model.output_times(), fields.shape[:-1], fields.shape[-1]
    centres = (np.arange(cells) + 0.5) * model.length / cells

    curves, profiles = np.empty((*runs, 5, len(times))), np.empty((*runs, len(at), cells))
    counts, balances = np.empty((3, *runs), dtype=int), np.empty((2, *runs))
    run: Any
    for run in itertools.product(*map(range, runs)):
        column, fluids, stepping = discretize(model, fields[run], permeabilities[run])
        outputs = stepper.Outputs(times, curves[run], at[order], profiles[run])
        work = stepper.workspace(column, fluids)
        march: Any = stepper.compiled_march()
        with contextlib.nullcontext() if march.signatures else announcing_compilation():
            outcome = march(column, fluids, stepping, work, outputs)
        if outcome.status != stepper.FINISHED:
            change = np.abs(work.scratch.correction[:, :cells]) * [[1], [fluids.pressure_per_density]]
            cause = (
                f"it took max_steps = {model.max_steps} steps. Raise max_steps or tolerance"
                if outcome.status == stepper.TOO_MANY_STEPS
                else "its step shrank to nothing. Check the physical values, or change max_iterations or tolerance"
            )
            raise ConvergenceError(
                f"The flow solve{f' of row {run[0]}' if run else ''} stopped at t = {outcome.time:.6g} years, "
                f"struggling most at x = {centres[change.max(axis=0).argmax()]:.4g} m: {cause}."
            )
        counts[:, *run] = outcome.steps, outcome.rejected_steps, outcome.iterations
        balances[:, *run] = outcome.water_balance, outcome.hydrogen_balance
    results: list[Any] = [*curves.swapaxes(-2, 0), profiles[..., np.argsort(order), :], *counts, *balances]
    return Solution(times, centres, at, *results)


def check_rock(porosity: ArrayLike, permeability: ArrayLike | None, model: FlowModel) -> tuple[Array, Array]:
    """The porosity and the permeability as arrays of one shape."""
    fields = finite_array("porosity", porosity)
    if fields.ndim not in (1, 2) or fields.shape[-1] < 2:
        raise InputError(f"porosity must be (cells,) or (runs, cells) with 2 cells or more; got {fields.shape}.")
    outside = fields[(fields <= 0) | (fields >= 1)]
    if outside.size:
        raise InputError(f"porosity must be between 0 and 1, a fraction and not a percentage; got {outside[0]:g}.")
    if permeability is None:
        return fields, kozeny_carman(fields, model.porosity, model.permeability)
    given = finite_array("permeability", permeability)
    if given.shape not in ((), fields.shape, fields.shape[-1:]) or (given <= 0).any():
        raise InputError(f"permeability must be positive: one number, or one a cell like porosity {fields.shape}.")
    return fields, np.broadcast_to(given, fields.shape)


def _check_profile_times(profile_times: ArrayLike | None, model: FlowModel) -> Array:
    if profile_times is None:
        return np.array([time for time in PAPER_PROFILE_TIMES if time <= model.final_time])
    times = finite_array("profile_times", profile_times).ravel()
    if ((times < 0) | (times > model.final_time)).any():
        raise InputError(f"profile_times must be between 0 and final_time = {model.final_time:g} years.")
    return times


def compile_once() -> None:
    """Fill numba's cache. Where that is beside the source and newer, save the second that loading numba takes."""
    folder = Path(__file__).parent
    changed = max(path.stat().st_mtime for path in folder.glob("*.py"))
    if not any(
        path.stat().st_mtime > changed for path in folder.glob(f"__pycache__/*.py3{sys.version_info.minor}.nbi")
    ):
        solve(np.full(8, 0.15))
