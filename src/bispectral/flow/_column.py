"""The discrete problem as plain numbers and arrays, in years, ready for the compiled scheme."""

from typing import NamedTuple

import numpy as np

from bispectral._arrays import Array
from bispectral.flow._model import YEAR, FlowModel
from bispectral.flow._van_genuchten import tabulate


class Fluids(NamedTuple):
    """Constants of the two phases."""

    water_density: float
    pressure_per_density: float  # Henry's law: p_g = rho / (M H)
    density_ratio: float  # C
    liquid_fluidity: float  # 1 / viscosity, in 1/(Pa year)
    gas_fluidity: float
    outlet_pressure: float


class Column(NamedTuple):
    """Rock on the mesh. Face i is right of cell i, so the last face is the outlet, half a cell away."""

    pore_volume: Array  # m3/m2
    transmissibility: Array  # harmonic permeability over distance
    conductance: Array  # harmonic porosity times diffusivity, over distance
    head: Array  # gravity times distance
    law_table: Array


class Stepping(NamedTuple):
    """The schedule of injection, and the controls of the time steps."""

    injection_rate: float
    injection_time: float
    final_time: float
    order: int
    newton: bool
    tolerance: float
    density_scale: float  # the dissolved density that errors are measured against
    nonlinear_tolerance: float
    first_step: float
    max_step: float
    max_iterations: int
    max_steps: int


def discretize(model: FlowModel, porosity: Array, permeability: Array) -> tuple[Column, Fluids, Stepping]:
    """Two-point finite volumes on equal cells."""
    width = model.length / len(porosity)

    def in_series(values: Array) -> Array:
        resistance = width / 2 / values
        resistance[:-1] += resistance[1:]
        return 1 / resistance

    distance = np.full(len(porosity), width)
    distance[-1] /= 2
    column = Column(
        porosity * width,
        in_series(permeability),
        in_series(porosity * (model.diffusivity * YEAR)),
        model.gravity * distance,
        tabulate(model),
    )
    fluids = Fluids(
        float(model.water_density),
        1 / (model.molar_mass * model.henry_constant),
        model.density_ratio,
        YEAR / model.liquid_viscosity,
        YEAR / model.gas_viscosity,
        float(model.initial_pressure),
    )
    # A weak injection never reaches the solubility: its scale is what diffusion alone would build up.
    solubility = model.initial_pressure / fluids.pressure_per_density
    injection_time = min(model.injection_time, model.final_time)
    reach = min(model.length, (model.diffusivity * YEAR * injection_time) ** 0.5)
    built_up = model.injection_rate * reach / (model.porosity * model.diffusivity * YEAR)
    stepping = Stepping(
        float(model.injection_rate),
        float(injection_time),
        float(model.final_time),
        2 if model.scheme == "bdf2" else 1,
        model.nonlinear == "newton",
        float(model.tolerance),
        float(min(solubility, built_up or solubility)),
        float(model.nonlinear_tolerance),
        float(model.first_step),
        float(model.max_step),
        int(model.max_iterations),
        int(model.max_steps),
    )
    return column, fluids, stepping
