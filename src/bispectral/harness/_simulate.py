"""`bispectral simulate`: one solve of hydrogen flow through rock, as a job logged to MLflow.

The domain is a line, or a section in two dimensions if the flow model has a height. A *curve* is an output over time,
and a *profile* is the gas saturation of every cell at one time.
"""

import dataclasses
import io
import time
from typing import Any

import numpy as np

from bispectral._inputs import Law, design
from bispectral._report import RunFolder
from bispectral._support.arrays import Array
from bispectral._support.checks import MAX_RUNS, check_number
from bispectral._support.errors import InputError
from bispectral.fields import PorosityField, truncation_notes
from bispectral.flow import PAPER_PROFILE_TIMES, FlowModel, Solution, check_memory, check_rock, solve
from bispectral.harness._job import Job, log
from bispectral.harness._tracking import track
from bispectral.harness.config import TrackingSettings, build, check_keys, target_class

_CURVES = (
    "inlet_saturation",
    "inlet_liquid_pressure",
    "inlet_gas_pressure",
    "outlet_hydrogen_flux",
    "outlet_water_flux",
)
_DIAGNOSTICS = ("steps", "rejected_steps", "iterations", "water_balance", "hydrogen_balance")
_FIGURES = ("inlet", "outlet", "space_time", "plume", "rock")
_FILES = ("curves.csv", "profiles.csv", "fields.npz", "rock.csv", *(f"figures/{name}.png" for name in _FIGURES))
# At how many evenly spaced times the saturation of every cell is stored. A section has many more cells to store.
_LINE_PROFILES = 201
_SECTION_PROFILES = 51
# How many realizations of a random field the figure of the rock is given: the one that is solved, and the next ones.
_REALIZATIONS = 4


def simulate(job: Job) -> None:
    """Solve the flow problem for one porosity field, and write and log its curves, saturation, figures and metrics."""
    if "experiment" in job.choices:
        _drop_study_keys(job)
    model, field, tracking = _read_config(job.config)
    realizations = None
    if isinstance(field, PorosityField):
        check_memory(field.shape)
        # Realization k is row k of the random design of the field's standard normal coefficients xi.
        n_runs = job.config["realization"] + _REALIZATIONS
        xi = design([Law("norm")] * field.terms, n_runs, seed=job.config["ensemble"]["seed"])
        realizations = field.realize(xi[-_REALIZATIONS:])
    # With None for the permeability, it follows from the porosity by Kozeny-Carman's law.
    porosity, permeability = check_rock(field.realize() if realizations is None else realizations[0], None, model)

    from bispectral._report import png
    from bispectral.study import inlet, outlet, plume, rock, space_time

    folder = job.folder
    is_section = model.height is not None
    folder.start(_FILES, job.config_text)
    name = tracking.run_name or job.run_name("simulate")
    with track(tracking, job, name, job.parameters({}, unused_sections=("surrogate", "qoi"))) as tracked:
        even_times = np.linspace(0, model.final_time, _SECTION_PROFILES if is_section else _LINE_PROFILES)
        paper_times = [moment for moment in PAPER_PROFILE_TIMES if moment <= model.final_time]
        start = time.perf_counter()
        solution = solve(porosity, model, profile_times=np.union1d(even_times, paper_times))
        metrics = _metrics(solution) | {"seconds_solve": round(time.perf_counter() - start, 3)}

        _write_solution(folder, solution, porosity, permeability, even_times)
        folder.write_metrics(metrics)
        folder.write("figures/inlet.png", png(inlet(solution)))
        folder.write("figures/outlet.png", png(outlet(solution)))
        if is_section:
            folder.write("figures/plume.png", png(plume(solution, porosity, model)))
        else:
            folder.write("figures/space_time.png", png(space_time(solution, porosity)))
        summary = _summary(solution, porosity.shape, is_section)
        lines = [summary]
        if realizations is not None:
            folder.write("figures/rock.png", png(rock(field, model, realizations)))
            lines += truncation_notes(field.basis)
        log.info("%s\nFiles: %s", " ".join(lines), folder.path)
        if tracked:
            tracked.log(metrics, {}, {}, summary)  # no series of metrics, and no tags


def _read_config(config: dict[str, Any]) -> tuple[FlowModel, Any, TrackingSettings]:
    """Return the flow model, the random or fixed field, and where to log; raise `InputError` for a wrong setting."""
    check_keys("", config, ("solver", "field", "tracking", "realization", "ensemble"))
    check_keys("ensemble", config["ensemble"], ("seed",))
    model = build("solver", config["solver"])
    field = build("field", config["field"])
    tracking = build("tracking", config["tracking"], TrackingSettings)
    check_number("realization", config["realization"], at_least=0, below=MAX_RUNS, whole=True)
    if getattr(field, "height", model.height) != model.height:
        raise InputError("The field's height differs from the flow model's; set solver.height alone, or both the same.")
    return model, field, tracking


def _drop_study_keys(job: Job) -> None:
    """Remove from the config what a preset (+experiment=NAME) sets for a study, and a single solve has no use for.

    A key that was typed on the command line stays, to be refused.
    """
    field_keys = [key.name for key in dataclasses.fields(target_class("field", job.config["field"]))]
    unused = [f"field.{key}" for key in ("covariance", "cells", "cells_y") if key not in field_keys]
    for key in ("surrogate", "qoi", "analysis", "ensemble.size", "ensemble.test", *unused):
        if not any(f"{typed}.".startswith(f"{key}.") for typed in job.overrides):  # the key itself, or one under it
            section, _, name = key.rpartition(".")
            values = job.config[section] if section else job.config
            values.pop(name, None)


def _metrics(solution: Solution) -> dict[str, float]:
    """Return the solver's counts and mass balances, and the peaks of the curves and of the cells' saturation."""
    metrics = {name: getattr(solution, name).item() for name in _DIAGNOSTICS}
    metrics |= {f"peak_{name}": float(getattr(solution, name).max()) for name in _CURVES}
    metrics["peak_cell_saturation"] = float(solution.saturation_profiles.max())
    return metrics


def _summary(solution: Solution, mesh_shape: tuple[int, ...], is_section: bool) -> str:
    """Return the solve's size, mass balances and peak saturation in words."""
    summary = (
        f"Solved {' x '.join(map(str, mesh_shape))} cells in {solution.steps} steps and {solution.iterations} "
        f"iterations. Mass balance: water {solution.water_balance:.1e}, hydrogen {solution.hydrogen_balance:.1e}. "
        f"Peak gas saturation at the inlet: {solution.inlet_saturation.max():.4g}"
    )
    if is_section:
        summary += f", and in any cell at the stored times: {solution.saturation_profiles.max():.4g}"
    return f"{summary}."


def _write_solution(
    folder: RunFolder, solution: Solution, porosity: Array, permeability: Array, even_times: Array
) -> None:
    """Write curves.csv, rock.csv and fields.npz; and for a line, the saturation at `even_times` as profiles.csv."""
    curves = [solution.times, *(getattr(solution, name) for name in _CURVES)]
    folder.write_table("curves", ["time", *_CURVES], np.column_stack(curves))
    times = solution.profile_times
    saturation = solution.saturation_profiles
    axes = {"x": solution.centres}
    if solution.heights is None:
        rows = np.column_stack([times, saturation])[np.isin(times, even_times)]
        folder.write_table("profiles", ["time", *solution.centres], rows)
    else:
        axes["y"] = solution.heights
    columns = [values.ravel() for values in (*np.meshgrid(*axes.values(), indexing="ij"), porosity, permeability)]
    folder.write_table("rock", [*axes, "porosity", "permeability"], np.column_stack(columns))
    arrays: dict[str, Any] = {"times": times, "gas_saturation": np.atleast_3d(saturation), **axes}
    content = io.BytesIO()
    np.savez_compressed(content, **arrays)
    folder.write("fields.npz", content.getvalue())
