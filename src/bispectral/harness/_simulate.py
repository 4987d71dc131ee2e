"""`bispectral simulate`: one flow solve as a tracked job."""

import time

import numpy as np

from bispectral._checks import MAX_RUNS, check_number
from bispectral.ensemble import Law, design
from bispectral.fields import PorosityField, kozeny_carman
from bispectral.flow import solve
from bispectral.flow._solve import check_rock
from bispectral.harness._job import Job, log
from bispectral.harness._schema import build, check_keys
from bispectral.harness._settings import TrackingSettings
from bispectral.harness._tracking import track

_CURVES = (
    "inlet_saturation",
    "inlet_liquid_pressure",
    "inlet_gas_pressure",
    "outlet_hydrogen_flux",
    "outlet_water_flux",
)
_DIAGNOSTICS = ("steps", "rejected_steps", "iterations", "water_balance", "hydrogen_balance")


def simulate(job: Job) -> None:
    """Solve, and write the curves, the profiles and their figures."""
    config = job.config
    check_keys("", config, ("solver", "field", "tracking", "realization", "ensemble"))
    check_keys("ensemble", config["ensemble"], ("seed",))
    model, field = build("solver", config["solver"]), build("field", config["field"])
    tracking = build("tracking", config["tracking"], TrackingSettings)
    check_number("realization", config["realization"], at_least=0, below=MAX_RUNS, whole=True)
    random = isinstance(field, PorosityField)
    if random:
        xi = design([Law("norm")] * field.terms, config["realization"] + 4, seed=config["ensemble"]["seed"])
        fields = field.realize(xi[-4:])
    porosity, _ = check_rock(fields[0] if random else field.realize(), None, model)

    from bispectral.plots import _flow
    from bispectral.plots._style import save

    figures = (f"figures/{name}.png" for name in ("inlet", "outlet", "space_time", "rock"))
    job.set_aside(["curves.csv", "profiles.csv", "rock.csv", *figures])
    with track(tracking, job, tracking.run_name or job.name("simulate"), job.parameters({})) as tracked:
        start = time.perf_counter()
        solution = solve(porosity, model, profile_times=np.linspace(0, model.final_time, 201))
        metrics = {name: getattr(solution, name).item() for name in _DIAGNOSTICS}
        metrics |= {f"peak_{name}": float(getattr(solution, name).max()) for name in _CURVES}
        metrics["seconds_solve"] = round(time.perf_counter() - start, 3)

        permeability = kozeny_carman(porosity, model.porosity, model.permeability)
        job.write_table(
            "curves",
            ["time", *_CURVES],
            np.column_stack([solution.times, *(getattr(solution, name) for name in _CURVES)]),
        )
        job.write_table(
            "profiles",
            ["time", *solution.centres],
            np.column_stack([solution.profile_times, solution.saturation_profiles]),
        )
        job.write_table(
            "rock", ["x", "porosity", "permeability"], np.column_stack([solution.centres, porosity, permeability])
        )
        job.write_metrics(metrics)
        save(_flow.inlet(solution), job.path("figures/inlet.png"))
        save(_flow.outlet(solution), job.path("figures/outlet.png"))
        save(_flow.space_time(solution, porosity), job.path("figures/space_time.png"))
        if random:
            save(_flow.rock(field, model, fields), job.path("figures/rock.png"))

        summary = (
            f"Solved {len(porosity)} cells in {solution.steps} steps and {solution.iterations} iterations. "
            f"Mass balance: water {solution.water_balance:.1e}, hydrogen {solution.hydrogen_balance:.1e}. "
            f"Peak gas saturation at the inlet: {solution.inlet_saturation.max():.4g}."
        )
        log.info("%s\nFiles: %s", summary, job.folder)
        tracked.log(metrics, {}, {}, summary)
