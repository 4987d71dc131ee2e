"""`bispectral simulate`: one flow solve as a tracked job."""

import time

import numpy as np

from bispectral._checks import MAX_RUNS, check_number
from bispectral._inputs import Law, design
from bispectral.fields import PorosityField, kozeny_carman
from bispectral.flow import check_rock, solve
from bispectral.harness._job import Job, log
from bispectral.harness._tracking import track
from bispectral.harness.config import TrackingSettings, build, check_keys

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

    from bispectral._drawing import png
    from bispectral.study import inlet, outlet, rock, space_time

    figures = (f"figures/{name}.png" for name in ("inlet", "outlet", "space_time", "rock"))
    folder = job.folder
    folder.start(["curves.csv", "profiles.csv", "rock.csv", *figures], job.config_text)
    with track(tracking, job, tracking.run_name or job.name("simulate"), job.parameters({})) as tracked:
        start = time.perf_counter()
        solution = solve(porosity, model, profile_times=np.linspace(0, model.final_time, 201))
        metrics = {name: getattr(solution, name).item() for name in _DIAGNOSTICS}
        metrics |= {f"peak_{name}": float(getattr(solution, name).max()) for name in _CURVES}
        metrics["seconds_solve"] = round(time.perf_counter() - start, 3)

        permeability = kozeny_carman(porosity, model.porosity, model.permeability)
        folder.write_table(
            "curves",
            ["time", *_CURVES],
            np.column_stack([solution.times, *(getattr(solution, name) for name in _CURVES)]),
        )
        folder.write_table(
            "profiles",
            ["time", *solution.centres],
            np.column_stack([solution.profile_times, solution.saturation_profiles]),
        )
        folder.write_table(
            "rock", ["x", "porosity", "permeability"], np.column_stack([solution.centres, porosity, permeability])
        )
        folder.write_metrics(metrics)
        folder.write("figures/inlet.png", png(inlet(solution)))
        folder.write("figures/outlet.png", png(outlet(solution)))
        folder.write("figures/space_time.png", png(space_time(solution, porosity)))
        if random:
            folder.write("figures/rock.png", png(rock(field, model, fields)))

        summary = (
            f"Solved {len(porosity)} cells in {solution.steps} steps and {solution.iterations} iterations. "
            f"Mass balance: water {solution.water_balance:.1e}, hydrogen {solution.hydrogen_balance:.1e}. "
            f"Peak gas saturation at the inlet: {solution.inlet_saturation.max():.4g}."
        )
        log.info("%s\nFiles: %s", summary, folder.path)
        if tracked:
            tracked.log(metrics, {}, {}, summary)
