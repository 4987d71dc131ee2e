"""The discrete problem as plain numbers and arrays, in years, ready for the compiled scheme."""

import math
from typing import NamedTuple

import numpy as np

from bispectral._arrays import Array
from bispectral.flow._model import YEAR, FlowModel
from bispectral.flow._van_genuchten import tabulate

WIDTH = 8  # cells that the scheme takes at once


class Fluids(NamedTuple):
    """Constants of the two phases."""

    water_density: float
    pressure_per_density: float  # Henry's law: p_g = rho / (M H)
    density_ratio: float  # C
    liquid_fluidity: float  # 1 / viscosity, in 1/(Pa year)
    outlet_pressure: float


class Column(NamedTuple):
    """Rock on the mesh. Face i is right of cell i, so the last face is the outlet, half a cell away.

    Arrays over the cells are padded to whole vectors, and by one more: with zeros here, and with the outlet's state
    among the unknowns.
    """

    cells: int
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


def padded_zeros(rows: int, cells: int) -> Array:
    """(rows, padded cells), aligned so that no vector straddles two cache lines."""
    length = (math.ceil(cells / WIDTH) + 1) * WIDTH
    memory = np.zeros(rows * length + WIDTH)
    start = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[start : start + rows * length].reshape(rows, length)


def discretize(model: FlowModel, porosity: Array, permeability: Array) -> tuple[Column, Fluids, Stepping]:
    """Two-point finite volumes on equal cells."""
    cells, width = len(porosity), model.length / len(porosity)
    resistance = width / 2 / np.array([permeability, porosity * (model.diffusivity * YEAR)])
    resistance[:, :-1] += resistance[:, 1:]
    rock = padded_zeros(4, cells)
    rock[0, :cells], rock[1:3, :cells], rock[3, :cells] = porosity * width, 1 / resistance, model.gravity * width
    rock[3, cells - 1] /= 2
    column = Column(cells, rock[0], rock[1], rock[2], rock[3], tabulate(model))
    fluids = Fluids(
        float(model.water_density),
        1 / (model.molar_mass * model.henry_constant),
        model.density_ratio,
        YEAR / model.liquid_viscosity,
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
