"""`bispectral simulate`: one flow solve as a tracked job."""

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
from bispectral.flow import PAPER_PROFILE_TIMES, Solution, check_memory, check_rock, solve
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


def simulate(job: Job) -> None:
    """Solve, and write the curves, the saturation and their figures."""
    config = job.config
    if "experiment" in job.choices:
        _drop_the_study(job)
    check_keys("", config, ("solver", "field", "tracking", "realization", "ensemble"))
    check_keys("ensemble", config["ensemble"], ("seed",))
    model, field = build("solver", config["solver"]), build("field", config["field"])
    tracking = build("tracking", config["tracking"], TrackingSettings)
    check_number("realization", config["realization"], at_least=0, below=MAX_RUNS, whole=True)
    if getattr(field, "height", model.height) != model.height:
        raise InputError("The field's height differs from the flow model's; set solver.height alone, or both the same.")
    random = isinstance(field, PorosityField)
    if random:
        check_memory(field.shape)
        xi = design([Law("norm")] * field.terms, config["realization"] + 4, seed=config["ensemble"]["seed"])
        fields = field.realize(xi[-4:])
    porosity, permeability = check_rock(fields[0] if random else field.realize(), None, model)

    from bispectral._report import png
    from bispectral.study import inlet, outlet, plume, rock, space_time

    folder, section = job.folder, model.height is not None
    folder.start(_FILES, job.config_text)
    with track(
        tracking, job, tracking.run_name or job.name("simulate"), job.parameters({}, ("surrogate", "qoi"))
    ) as tracked:
        regular = np.linspace(0, model.final_time, 51 if section else 201)
        usual = [time for time in PAPER_PROFILE_TIMES if time <= model.final_time]
        start = time.perf_counter()
        solution = solve(porosity, model, profile_times=np.union1d(regular, usual))
        metrics = {name: getattr(solution, name).item() for name in _DIAGNOSTICS}
        metrics |= {f"peak_{name}": float(getattr(solution, name).max()) for name in _CURVES}
        metrics["peak_cell_saturation"] = float(solution.saturation_profiles.max())
        metrics["seconds_solve"] = round(time.perf_counter() - start, 3)

        _write_solution(folder, solution, porosity, permeability, regular)
        folder.write_metrics(metrics)
        folder.write("figures/inlet.png", png(inlet(solution)))
        folder.write("figures/outlet.png", png(outlet(solution)))
        if section:
            folder.write("figures/plume.png", png(plume(solution, porosity, model)))
        else:
            folder.write("figures/space_time.png", png(space_time(solution, porosity)))
        if random:
            folder.write("figures/rock.png", png(rock(field, model, fields)))

        summary = (
            f"Solved {' x '.join(map(str, porosity.shape))} cells in {solution.steps} steps and {solution.iterations} "
            f"iterations. Mass balance: water {solution.water_balance:.1e}, hydrogen {solution.hydrogen_balance:.1e}. "
            f"Peak gas saturation at the inlet: {solution.inlet_saturation.max():.4g}"
            + (f", and in any cell at the stored times: {metrics['peak_cell_saturation']:.4g}." if section else ".")
        )
        log.info("%s\nFiles: %s", " ".join([summary, *(truncation_notes(field.basis) if random else ())]), folder.path)
        if tracked:
            tracked.log(metrics, {}, {}, summary)


def _drop_the_study(job: Job) -> None:
    """Remove what an experiment sets and this solve has no use for. A key that was typed stays, to be refused."""
    own = [one.name for one in dataclasses.fields(target_class("field", job.config["field"]))]
    unused = [f"field.{key}" for key in ("covariance", "cells", "cells_y") if key not in own]
    for key in ("surrogate", "qoi", "analysis", "ensemble.size", "ensemble.test", *unused):
        if not any(f"{typed}.".startswith(f"{key}.") for typed in job.overrides):
            section, _, name = key.rpartition(".")
            (job.config[section] if section else job.config).pop(name, None)


def _write_solution(
    folder: RunFolder, solution: Solution, porosity: Array, permeability: Array, regular: Array
) -> None:
    curves = [solution.times, *(getattr(solution, name) for name in _CURVES)]
    folder.write_table("curves", ["time", *_CURVES], np.column_stack(curves))
    axes, times, saturation = {"x": solution.centres}, solution.profile_times, solution.saturation_profiles
    if solution.heights is None:
        rows = np.column_stack([times, saturation])[np.isin(times, regular)]
        folder.write_table("profiles", ["time", *solution.centres], rows)
    else:
        axes["y"] = solution.heights
    cells = [*np.meshgrid(*axes.values(), indexing="ij"), porosity, permeability]
    folder.write_table("rock", [*axes, "porosity", "permeability"], np.column_stack([one.ravel() for one in cells]))
    arrays: dict[str, Any] = {"times": times, "gas_saturation": np.atleast_3d(saturation), **axes}
    np.savez_compressed(content := io.BytesIO(), **arrays)
    folder.write("fields.npz", content.getvalue())
