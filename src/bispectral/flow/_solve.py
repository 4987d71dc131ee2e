"""Solve the flow of water and hydrogen through rock, for one porosity field or many.

The rock is a *column* (1D) or, with a height, a *section* (2D). Hydrogen enters at the *inlet*, x = 0, and leaves at
the *outlet*. A *curve* is an output over time, and a *profile* is the gas saturation of every cell at one time.
"""

import functools
import hashlib
import itertools
import math
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bispectral._support.arrays import Array
from bispectral._support.checks import check_fits_in_memory, finite_array
from bispectral._support.errors import InputError, SimulationError
from bispectral.fields import kozeny_carman
from bispectral.flow._mesh import Fluids, Mesh, discretize
from bispectral.flow._model import FlowModel

# Part of the key of cached ensembles. Raise it with any change that moves the results by more than the time error.
NUMERICS_VERSION = 1
PAPER_PROFILE_TIMES = (1e5, 3e5, 6e5)  # years
# By the number of space dimensions. Each is compiled apart.
_GEOMETRIES = {1: "column", 2: "section"}
_N_CURVES = 5  # the rows of `kernels.Outputs.curves`
# An allowance for the arrays of one solve, in numbers a cell, without the factors of a section's Jacobian.
_NUMBERS_PER_CELL = 240


class ConvergenceError(SimulationError):
    """The solver could not reach the final time; the message says where and when it stopped."""


@dataclass(frozen=True)
class Solution:
    """Results of `solve`. All but the grids have a leading axis of runs if the porosity had one.

    In a section, a curve is the mean over the inlet or over the outlet.

    A balance is the largest mass imbalance after any step. `hydrogen_balance` is divided by all the hydrogen injected,
    and `water_balance` by the volume which that hydrogen would fill as gas at the initial pressure.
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
    Raise `ConvergenceError` if any run cannot reach the final time.

    >>> round(float(solve(np.full(200, 0.15)).inlet_saturation.max()), 4)
    0.0172
    """
    model = model or FlowModel()
    fields, permeabilities = check_rock(porosity, permeability, model)
    profile_times = _check_profile_times(profile_times, model)
    n_profiles = len(profile_times)
    order = np.argsort(profile_times)  # the kernels need rising times
    times = model.output_times()
    dimensions = _dimensions(model)
    runs, shape = fields.shape[:-dimensions], fields.shape[-dimensions:]  # `runs` is () for a single field
    # The profiles count twice, since they are copied into the order of `profile_times` at the end.
    check_memory(shape, math.prod(runs) * (n_profiles * math.prod(shape) * 2 + _N_CURVES * len(times)))
    sides = (model.length, model.height or 0.0)
    centres = [(np.arange(n) + 0.5) * side / n for n, side in zip(shape, sides, strict=False)]  # a column has only x

    from bispectral.flow import kernels  # imported late, since it loads numba

    nx, ny = (*shape, 1)[:2]  # a column has ny = 1
    curves = np.empty((*runs, _N_CURVES, len(times)))
    profiles = np.empty((*runs, n_profiles, nx, ny))
    counts = np.empty((3, *runs), dtype=int)
    balances = np.empty((2, *runs))
    run: Any
    for run in itertools.product(*map(range, runs)):
        mesh, fluids, stepping = discretize(model, fields[run], permeabilities[run])
        outputs = kernels.Outputs(times, curves[run], profile_times[order], profiles[run])
        work = kernels.workspace(mesh)
        outcome = kernels.march(_compiled_name(dimensions), mesh, fluids, stepping, work, outputs)
        if outcome.status != kernels.FINISHED:
            which = f" of row {run[0]}" if run else ""
            place = _place_of_largest_correction(work.system.correction, mesh, fluids, centres)
            if outcome.status == kernels.TOO_MANY_STEPS:
                cause = f"it took max_steps = {model.max_steps} steps. Raise max_steps or tolerance"
            else:
                cause = "its step shrank to nothing. Check the physical values, or change max_iterations or tolerance"
            raise ConvergenceError(
                f"The flow solve{which} stopped at t = {outcome.time:.6g} years, struggling most at {place}: {cause}."
            )
        counts[:, *run] = outcome.steps, outcome.rejected_steps, outcome.iterations
        balances[:, *run] = outcome.water_balance, outcome.hydrogen_balance
    profiles = profiles.take(np.argsort(order), axis=-3).reshape(*runs, n_profiles, *shape)
    # In the order of the fields of Solution.
    results: list[Any] = [*curves.swapaxes(-2, 0), profiles, *counts, *balances, *centres[1:]]
    return Solution(times, centres[0], profile_times, *results)


def _place_of_largest_correction(correction: Array, mesh: Mesh, fluids: Fluids, centres: list[Array]) -> str:
    """Return, as text, the coordinates of the cell in which the last iteration changed a pressure most."""
    # The rows are the liquid pressure and the dissolved density, which Henry's law turns into a gas pressure.
    pressure_change = np.abs(correction[:, : mesh.cells]) * [[1], [fluids.pressure_per_density]]
    worst = pressure_change.max(axis=0).argmax()
    return ", ".join(
        f"{name} = {along[worst // stride % len(along)]:.4g} m"
        for name, along, stride in zip("xy", centres, mesh.strides, strict=False)  # a column has only x
    )


def _dimensions(model: FlowModel) -> int:
    """Return the number of space dimensions: 1 for a column, and 2 for a section."""
    return 1 if model.height is None else 2


def check_memory(shape: tuple[int, ...], results: int = 0, workers: int = 1) -> None:
    """Raise `InputError` if a solve on a mesh (nx,) or (nx, ny), and `results` floats more, would not fit in memory.

    With several `workers`, each makes such a solve at the same time.
    """
    factors_per_cell = 4 * min(shape) if len(shape) > 1 else 0  # a dense block for each line of a section
    numbers = math.prod(shape) * (_NUMBERS_PER_CELL + factors_per_cell) + results
    cause = f"A solve on {' x '.join(f'{count:,}' for count in shape)} cells"
    check_fits_in_memory(8 * numbers, cause, "use fewer cells, runs or profile times")
    check_fits_in_memory(8 * numbers * workers, f"{cause} in each of {workers} workers", "lower ensemble.jobs")


def check_rock(porosity: ArrayLike, permeability: ArrayLike | None, model: FlowModel) -> tuple[Array, Array]:
    """Return the checked porosity and permeability as arrays of one shape. The default is Kozeny-Carman's law."""
    dimensions = _dimensions(model)
    if isinstance(porosity, np.ndarray) and porosity.ndim >= dimensions:
        check_memory(porosity.shape[-dimensions:])  # before the array is copied or scanned
    fields = finite_array("porosity", porosity)
    if fields.ndim not in (dimensions, dimensions + 1) or fields.shape[-dimensions] < 2 or not fields.shape[-1]:
        raise InputError(
            f"porosity must be (cells,) or (runs, cells) with 2 cells or more; got {fields.shape}."
            if dimensions == 1
            else f"With a height, porosity must be (nx, ny) or (runs, nx, ny), with nx at least 2; got {fields.shape}."
        )
    outside = fields[(fields <= 0) | (fields >= 1)]
    if outside.size:
        raise InputError(f"porosity must be between 0 and 1, a fraction and not a percentage; got {outside[0]:g}.")
    if permeability is None:
        return fields, kozeny_carman(fields, model.porosity, model.permeability)
    values = finite_array("permeability", permeability)
    if values.shape not in ((), fields.shape, fields.shape[-dimensions:]) or (values <= 0).any():
        raise InputError(f"permeability must be positive: one number, or one a cell like porosity {fields.shape}.")
    return fields, np.broadcast_to(values, fields.shape)


def _check_profile_times(profile_times: ArrayLike | None, model: FlowModel) -> Array:
    """Return the checked times in years. The default is those of the paper's times that the solve reaches."""
    if profile_times is None:
        return np.array([time for time in PAPER_PROFILE_TIMES if time <= model.final_time])
    times = finite_array("profile_times", profile_times).ravel()
    if ((times < 0) | (times > model.final_time)).any():
        raise InputError(f"profile_times must be between 0 and final_time = {model.final_time:g} years.")
    return times


@functools.cache
def _compiled_name(dimensions: int) -> str:
    """Return the name of a geometry's compiled code in numba's cache, which ends in a digest of this package's source.

    numba itself notices edits to only one file, and fails on a cache that names a class which has since been moved.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return f"{_GEOMETRIES[dimensions]}_{hashlib.sha256(sources).hexdigest()[:15]}"


def compile_once(model: FlowModel) -> None:
    """Fill numba's cache for the model's geometry, by a tiny solve.

    If the cache beside the source files has it already, do nothing, which saves the time of loading numba.
    """
    dimensions = _dimensions(model)
    index_file = f"kernels/__pycache__/*.{_compiled_name(dimensions)}-*.py3{sys.version_info.minor}.nbi"
    if not any(Path(__file__).parent.glob(index_file)):
        solve(np.full((8, 2)[:dimensions], 0.15), FlowModel(height=model.height))  # 8 or 8 x 2 cells of any porosity
