"""The solver's distance from OpenGeoSys, from the published benchmark, and from its own converged solution."""

import argparse
from pathlib import Path

import numpy as np
from common import markdown

from bispectral.ensemble import Law, design
from bispectral.fields import PorosityField
from bispectral.flow import FlowModel, solve

MOMAS = FlowModel(van_genuchten_n=1.49, temperature=303)
OPENGEOSYS = {
    "inlet_saturation": ("inlet", "gas_saturation"),
    "inlet_gas_pressure": ("inlet", "gas_pressure_pa"),
    "outlet_hydrogen_flux": ("outlet", "hydrogen_outflow_kg_m2_yr"),
}


def against_opengeosys(folder: Path) -> str:
    def table(name: str) -> np.ndarray:
        return np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)

    rows = []
    for case, porosity in (("uniform", np.full(200, 0.15)), ("sine", table("sine_porosity")["porosity"])):
        solution, row = solve(porosity, MOMAS), [case]
        for name, (side, column) in OPENGEOSYS.items():
            reference = table(f"{case}_{side}")
            theirs, weights = (
                np.interp(solution.times, reference["time_years"], reference[column]),
                np.gradient(solution.times),
            )
            row.append(f"{np.sqrt(weights @ (getattr(solution, name) - theirs) ** 2 / (weights @ theirs**2)):.2%}")
        rows.append(row)
    return markdown(["porosity", *OPENGEOSYS], rows)


def against_published() -> str:
    solution = solve(np.full(200, 0.15), MOMAS)
    values = {
        "peak gas saturation": (solution.inlet_saturation.max(), 0.01597),
        "peak liquid pressure, MPa": (solution.inlet_liquid_pressure.max() / 1e6, 1.1456),
        "peak gas pressure, MPa": (solution.inlet_gas_pressure.max() / 1e6, 1.4360),
        "lowest liquid pressure, MPa": (solution.inlet_liquid_pressure.min() / 1e6, 0.7563),
    }
    rows = [
        [name, f"{ours:.4g}", f"{theirs:.4g}", f"{ours / theirs - 1:+.2%}"] for name, (ours, theirs) in values.items()
    ]
    return markdown(["at the inlet", "ours", "IRSN", "difference"], rows)


def against_converged() -> str:
    fields = PorosityField().realize(design([Law("norm")] * 100, 200, seed=21))
    solution, converged = solve(fields), solve(fields, FlowModel(tolerance=1e-8, nonlinear_tolerance=1e-7))
    rows = []
    for name in (*OPENGEOSYS, "saturation_profiles", "inlet_liquid_pressure", "outlet_water_flux"):
        ours, reference = getattr(solution, name), getattr(converged, name)
        errors = np.linalg.norm(ours - reference, axis=-1) / np.linalg.norm(reference, axis=-1)
        rows.append([f"`{name}`", f"{errors.mean():.1e}", f"{errors.max():.1e}"])
    balance = max(solution.water_balance.max(), solution.hydrogen_balance.max())
    effort = (
        f"{solution.steps.mean():.0f} steps, {solution.iterations.mean():.0f} iterations, worst balance {balance:.1e}"
    )
    return f"{markdown(['output', 'mean', 'worst'], rows)}\n\n{effort}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, help="a folder of OpenGeoSys solutions, as CSV files")
    folder = parser.parse_args().reference
    print(*([against_opengeosys(folder)] if folder else []), against_published(), against_converged(), sep="\n\n")
