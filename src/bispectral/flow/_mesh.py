"""The discrete problem as plain numbers and arrays, in years, ready for the compiled scheme.

A column is a mesh of one row. Every mass and flux is over the area of the whole left edge.
"""

import math
from typing import NamedTuple

import numpy as np

from bispectral._support.arrays import Array
from bispectral.flow._model import YEAR, FlowModel
from bispectral.flow._van_genuchten import tabulate

WIDTH = 8  # cells that the scheme takes at once


class Fluids(NamedTuple):
    """Constants of the two phases, and how their faces are weighted."""

    water_density: float
    pressure_per_density: float  # Henry's law: p_g = rho / (M H)
    density_ratio: float  # C
    liquid_fluidity: float  # 1 / viscosity, in 1/(Pa year)
    outlet_pressure: float
    centred: bool
    gas_reach: float  # the drive at a cell Peclet number of two, over the capillary pressure
    liquid_reach: float  # the same for the liquid, in Pa


class Faces(NamedTuple):
    """Some faces, or one face, or one in each lane. A closed face has zeros."""

    transmissibility: Array  # area times harmonic permeability, over distance
    conductance: Array  # area times harmonic porosity times diffusivity, over distance
    head: Array  # gravity times distance


class Mesh(NamedTuple):
    """Rock on the mesh. The cells are numbered line by line, and a section's lines follow its shorter side.

    Arrays over the cells are padded to whole vectors, and by a line and a vector more: with zeros here, and with the
    outlet's state among the unknowns. So the outlet of a column is simply the face after its last cell.
    """

    cells: int
    shape: tuple[int, int]  # cells along x and y
    strides: tuple[int, int]  # from a cell to the next along x and y
    line: int  # from a cell to its neighbour in the next line; 0 in a column
    pore_volume: Array  # m3/m2
    at_rest: Array  # the hydrostatic pressure
    along: Faces  # from each cell to the next of its line
    across: Faces | None  # from each cell to the next line; None in a column
    inlet: Array  # each row's share of the injection
    outlet: Faces  # of each row, half a cell from its last centre
    outlet_pressure: Array  # of each row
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
    strictest: float  # the share of that to which rejected steps may tighten it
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


def _faces(conductivities: Array, width: float, area: float, gravity: float) -> Array:
    """(3, cells, rows): the face after each of (2, cells, rows). The last is on the edge, half a cell away."""
    faces = np.empty((3, *conductivities.shape[1:]))
    resistance = width / 2 / conductivities
    resistance[:, :-1] += resistance[:, 1:]
    faces[:2], faces[2], faces[2, -1] = area / resistance, gravity * width, gravity * width / 2
    return faces


def _mesh(model: FlowModel, porosity: Array, permeability: Array) -> Mesh:
    nx, ny = shape = len(porosity), porosity.size // len(porosity)
    cells, width = nx * ny, model.length / nx
    conductivities = np.array([permeability, porosity * (model.diffusivity * YEAR)]).reshape(2, nx, ny)
    x_faces = _faces(conductivities, width, 1 / ny, model.gravity)
    outlet = Faces(*x_faces[:, -1].copy())
    outlet_pressure, inlet = np.full(ny, float(model.initial_pressure)), np.ones(ny)
    heads = x_faces[2, ::-1].cumsum(axis=0)[::-1]
    faces, strides, line = [x_faces], (1, nx), 0
    if model.height is not None:
        height = model.height / ny
        y_faces = _faces(conductivities.swapaxes(1, 2), height, width / model.height, model.gravity_y).swapaxes(1, 2)
        x_faces[:, -1] = y_faces[:, :, -1] = 0.0
        faces, strides = ([y_faces, x_faces], (ny, 1)) if ny <= nx else ([x_faces, y_faces], (1, nx))
        line = max(strides)
        top = model.height if model.gravity_y < 0 else 0.0
        outlet_pressure += model.water_density * model.gravity_y * ((np.arange(ny) + 0.5) * height - top)
        inlet = np.clip(model.inlet_share * ny - np.arange(ny), 0, 1) / (model.inlet_share * ny)

    rock = padded_zeros(2 + 3 * len(faces), cells + line)
    volume, at_rest, *_ = rock
    at_rest[cells:] = model.initial_pressure
    values = [porosity.reshape(shape) * (width / ny), outlet_pressure - model.water_density * heads]
    for row, value in zip(rock, [*values, *(part for kind in faces for part in kind)], strict=True):
        row[:cells] = value.ravel("C" if strides[1] == 1 else "F")
    along, across = Faces(*rock[2:5]), Faces(*rock[5:]) if line else None
    return Mesh(
        cells, shape, strides, line, volume, at_rest, along, across, inlet, outlet, outlet_pressure, tabulate(model)
    )


def discretize(model: FlowModel, porosity: Array, permeability: Array) -> tuple[Mesh, Fluids, Stepping]:
    """Two-point finite volumes on equal cells, (nx,) or (nx, ny)."""
    # A mobility that goes like a power a of the capillary pressure has the cell Peclet number  a drive / p_c.
    n = model.van_genuchten_n
    fluids = Fluids(
        float(model.water_density),
        1 / (model.molar_mass * model.henry_constant),
        model.density_ratio,
        YEAR / model.liquid_viscosity,
        float(model.initial_pressure),
        model.mobility == "centred" if model.mobility else model.height is not None,
        2 / (2.5 * n - 2),
        2 / (2.5 * n - 0.5) * model.entry_pressure,
    )
    # A weak injection never reaches the solubility: its scale is what diffusion alone would build up.
    solubility = model.initial_pressure / fluids.pressure_per_density
    injection_time = min(model.injection_time, model.final_time)
    reach = min(model.length, (model.diffusivity * YEAR * injection_time) ** 0.5)
    built_up = model.injection_rate * reach / (model.porosity * model.diffusivity * YEAR)
    # Where the entry pressure is low, a small change of pressure is a large one of saturation. A column bears that.
    softness = 1.0 if model.height is None else min(1.0, model.entry_pressure / model.initial_pressure)
    stepping = Stepping(
        float(model.injection_rate * model.inlet_share),
        float(injection_time),
        float(model.final_time),
        2 if model.scheme == "bdf2" else 1,
        model.nonlinear == "newton",
        float(model.tolerance),
        float(min(solubility, built_up or solubility)),
        float(model.nonlinear_tolerance * softness),
        1.0 if model.height is None else 1e-3,
        float(model.first_step),
        float(model.max_step),
        int(model.max_iterations),
        int(model.max_steps),
    )
    return _mesh(model, porosity, permeability), fluids, stepping
