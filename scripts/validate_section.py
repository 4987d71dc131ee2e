"""The solver on a section: its distance from OpenGeoSys and from itself, its failures, and what a column misses.

All of it takes about ten minutes on two cores.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import markdown
from joblib import Parallel, delayed

from bispectral.ensemble import Law, design
from bispectral.fields import Exponential, FileField, PorosityField
from bispectral.flow import ConvergenceError, FlowModel, solve

SECTION = FlowModel(height=120, inlet_share=0.5)
FIELD = PorosityField(Exponential(40, correlation_length_y=20), cells=40, height=120)


def distances(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Relative, for each index of the first axis."""
    difference, size = (np.linalg.norm(one.reshape(len(one), -1), axis=1) for one in (values - reference, reference))
    return difference / size


def against_opengeosys(folder: Path) -> str:
    model, rows = replace(SECTION, van_genuchten_n=1.49, temperature=303, final_time=7e5), []
    fine = FileField(str(folder / "porosity.csv"), height=120).realize()
    for name, porosity in (("fields", fine), ("fields_40x12", fine.reshape(40, 2, 12, 2).mean(axis=(1, 3)))):
        reference = np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)["gas_saturation"]
        for mobility in ("centred", "upwind"):
            solution = solve(porosity, replace(model, mobility=mobility))
            errors = distances(solution.saturation_profiles, reference.reshape(3, *porosity.shape))
            balance = max(solution.water_balance, solution.hydrogen_balance)
            rows.append(["{} x {}".format(*porosity.shape), mobility, *(f"{e:.2%}" for e in errors), f"{balance:.0e}"])
    return markdown(["cells", "mobility", "100,000 years", "300,000", "600,000", "worst balance"], rows)


def orders() -> str:
    rows = []
    for mobility in ("centred", "upwind"):
        model, maps = FlowModel(height=120, mobility=mobility, final_time=6e5, tolerance=1e-6), []
        for k in (2, 4, 8, 16):
            x, y = (np.arange(10 * k)[:, None] + 0.5) / (10 * k), (np.arange(3 * k) + 0.5) / (3 * k)
            solution = solve(0.15 + 0.03 * np.cos(3 * x + 2 * y) + 0.02 * np.sin(4 * y), model)
            maps.append(solution.saturation_profiles.reshape(3, 10, k, 3, k).mean(axis=(2, 4)))
        changes = np.linalg.norm(np.diff(maps, axis=0).reshape(3, 3, -1), axis=2)
        rows.append([mobility, *(f"{one.min():.2f} to {one.max():.2f}" for one in np.log2(changes[:-1] / changes[1:]))])
    return markdown(["mobility", "order on 20, 40 and 80 cells along x", "on 40, 80 and 160"], rows)


def against_converged() -> str:
    fields = FIELD.realize(design([Law("norm")] * 100, 50, seed=21))
    ours, converged = solve(fields, SECTION), solve(fields, replace(SECTION, tolerance=1e-8, nonlinear_tolerance=1e-7))
    names = ("inlet_saturation", "inlet_gas_pressure", "outlet_hydrogen_flux", "saturation_profiles")
    errors = {name: distances(getattr(ours, name), getattr(converged, name)) for name in names}
    return markdown(
        ["output", "mean", "worst"], ([f"`{k}`", f"{e.mean():.1e}", f"{e.max():.1e}"] for k, e in errors.items())
    )


def outcomes(field: PorosityField, model: FlowModel, count: int) -> np.ndarray:
    """(4, count): the peak of the inlet's mean saturation, the highest cell's as injection ends, steps and balance."""

    def one(porosity: np.ndarray) -> list[float]:
        try:
            found = solve(porosity, model, profile_times=[model.injection_time])
        except ConvergenceError:
            return [np.nan] * 4
        balance = max(found.water_balance, found.hydrogen_balance)
        return [found.inlet_saturation.max(), found.saturation_profiles.max(), found.steps, balance]

    fields = field.realize(design([Law("norm")] * field.terms, count, seed=22))
    return np.transpose(Parallel(-1, prefer="threads")(map(delayed(one), fields)))


def failures(count: int = 2000) -> str:
    rough = PorosityField(Exponential(10), terms=480, cells=40, height=120, alpha=4)
    cases = {
        "those of `+experiment=section`": (FIELD, SECTION),
        "rough: all 480 terms, 10 m, `alpha=4`": (rough, SECTION),
        "rough, with `gravity_y=-9.81` and ten times the injection": (
            rough,
            replace(SECTION, gravity_y=-9.81, injection_rate=5.57e-5),
        ),
    }
    rows = []
    for name, (field, model) in cases.items():
        *_, steps, balance = outcomes(field, model, count)
        rows.append([name, np.isnan(steps).sum(), f"{np.nanmax(steps):.0f}", f"{np.nanmax(balance):.0e}"])
    return markdown([f"{count:,} fields", "failed", "most steps", "worst balance"], rows)


def wide_settings(count: int = 1000) -> str:
    """Meshes, physics and rock drawn far around the defaults. Neighbouring cells differ up to 1,500 times in K."""
    generator, outcomes = np.random.default_rng(23), []
    ranges = {
        "height": (1, 1000),
        "length": (20, 1000),
        "inlet_share": (0.02, 1),
        "injection_rate": (1e-7, 3e-4),
        "permeability": (1e-21, 1e-16),
        "entry_pressure": (1e5, 1.5e7),
        "van_genuchten_n": (1.3, 3),
        "initial_pressure": (3e5, 8e6),
    }
    for _ in range(count):
        settings = {name: np.exp(generator.uniform(*np.log(ends))) for name, ends in ranges.items()}
        model = FlowModel(**settings, gravity=generator.choice([0, 0, -9.81]), gravity_y=generator.choice([0, -9.81]))
        try:
            found = solve(generator.choice([0.02, 0.1, 0.2], generator.integers([2, 1], [45, 20])), model)
        except ConvergenceError:
            continue
        outcomes.append([found.steps, max(found.water_balance, found.hydrogen_balance)])
    steps, balance = np.max(outcomes, axis=0)
    return f"{count - len(outcomes)} of {count:,} failed; most steps {steps:.0f}, worst balance {balance:.0e}"


def spread(count: int = 1000, lengths: tuple[float, ...] = (5, 10, 20, 40, 80, 320)) -> str:
    """With every term of the field, since a truncated one would lose more variance at the shorter lengths."""
    cases = {
        f"{length:g} m": PorosityField(
            Exponential(40, correlation_length_y=length), terms=960, cells=40, cells_y=24, height=120
        )
        for length in lengths
    } | {"a column": PorosityField(Exponential(40), terms=40, cells=40)}
    rows = []
    for name, field in cases.items():
        peaks = outcomes(field, FlowModel(height=field.height, mobility="centred", final_time=5.1e5), count)[:2]
        rows.append([name, *(f"{1e3 * value:.2f}" for one in peaks for value in (one.mean(), one.std(ddof=1)))])
    header = [
        "vertical correlation length",
        "inlet: mean",
        "standard deviation",
        "highest cell: mean",
        "standard deviation",
    ]
    return f"Peak gas saturation in thousandths, over {count:,} fields each\n\n{markdown(header, rows)}"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (orders, against_converged, failures, wide_settings, spread)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--reference", type=Path, help="a folder with the OpenGeoSys solution, as CSV files")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= parts.keys():
        parser.error(f"choose parts from {', '.join(parts)}")
    if arguments.reference:
        print(against_opengeosys(arguments.reference), end="\n\n", flush=True)
    for part in arguments.parts or parts:
        print(parts[part](), end="\n\n", flush=True)
