"""The discrete problem as plain numbers and arrays, in years, ready for the compiled scheme.

The rock is a column (1D) or a vertical or horizontal section (2D). A *row* is the cells at one y, from the inlet to the
outlet, and a column is a mesh of one row. A *line* is a run of cells that are neighbours in memory: the whole of a
column, or the cells along a section's shorter side. Every mass and flux is divided by the area of the whole left edge,
x = 0, where the inlet lies. A *vector* is WIDTH neighbouring cells in one SIMD register.
"""

import math
from typing import NamedTuple

import numpy as np

from bispectral._support.arrays import Array
from bispectral.flow._model import YEAR, FlowModel
from bispectral.flow._van_genuchten import tabulate

WIDTH = 8  # cells that the scheme takes at once, in the lanes of one vector; see kernels/_lanes.py
# When many steps are rejected, a section tightens its nonlinear tolerance by up to this factor. A column does not.
_SECTION_MIN_TOLERANCE_FACTOR = 1e-3


class Fluids(NamedTuple):
    """Constants of the two phases, and how their faces are weighted."""

    water_density: float  # kg/m3
    pressure_per_density: float  # 1 / (M H), from Henry's law p_g = rho / (M H)
    density_ratio: float  # the paper's C: the density of the gas over that of the dissolved hydrogen
    liquid_fluidity: float  # 1 / viscosity, in 1/(Pa year)
    outlet_pressure: float  # Pa, at the top of the outlet
    centred: bool  # True if faces take centred mobilities as far as is safe, and False for upwind ones
    # A phase's drive is the pressure difference across a face, with gravity. Its reach is the drive at which the cell
    # Peclet number is two, so that centred mobilities would no longer be monotone.
    gas_reach: float  # as a multiple of the capillary pressure
    liquid_reach: float  # Pa


class Faces(NamedTuple):
    """The coefficients of faces between cells: arrays over many faces, numbers for one, or a vector's lanes.

    A closed face has zeros.
    """

    transmissibility: Array  # area times harmonic permeability, over distance
    conductance: Array  # area times harmonic porosity times diffusivity, over distance
    head: Array  # gravity times distance


class Mesh(NamedTuple):
    """The rock on the mesh. The cells are numbered line by line, and a section's lines follow its shorter side.

    Arrays over the cells are padded to whole vectors, and by a line and a vector more. The padding is zero, except that
    `at_rest` and the unknowns hold the outlet's state there. So a column's outlet is just the face after its last cell.
    """

    cells: int
    shape: tuple[int, int]  # cells along x and y
    strides: tuple[int, int]  # from a cell to the next along x and y
    line: int  # the cells in a line, and so the stride to the next line; 0 in a column
    pore_volume: Array  # m3/m2
    at_rest: Array  # the hydrostatic pressure, in Pa
    along: Faces  # from each cell to the next of its line
    across: Faces | None  # from each cell to the next line; None in a column
    inlet: Array  # each row's share of the injection
    outlet: Faces  # of each row, half a cell from its last centre
    outlet_pressure: Array  # of each row
    law_table: Array  # the van Genuchten-Mualem laws, from `tabulate`


class Stepping(NamedTuple):
    """The schedule of injection, and the controls of the time steps."""

    injection_rate: float  # kg/year over a m2 of the left edge
    injection_time: float
    final_time: float
    order: int  # 2 for BDF2, 1 for implicit Euler
    newton: bool  # False for the fixed-point iteration, which freezes the mobilities
    tolerance: float  # of the local time error
    density_scale: float  # the dissolved density that errors are measured against
    nonlinear_tolerance: float
    min_tolerance_factor: float  # the smallest factor by which rejected steps may tighten `nonlinear_tolerance`
    first_step: float
    max_step: float
    max_iterations: int
    max_steps: int


def padded_zeros(rows: int, cells: int) -> Array:
    """Return zeros (rows, padded cells), aligned so that no vector straddles two cache lines.

    Each row has room for `cells`, rounded up to whole vectors, and for one vector more.
    """
    length = (math.ceil(cells / WIDTH) + 1) * WIDTH
    memory = np.zeros(rows * length + WIDTH)
    start = -memory.ctypes.data // memory.itemsize % WIDTH  # the first index whose address is a multiple of a vector
    return memory[start : start + rows * length].reshape(rows, length)


def _faces(conductivities: Array, width: float, area: float, gravity: float) -> Array:
    """Return the fields of `Faces`, as (3, cells, rows), for the face after each cell along one axis.

    `conductivities` (2, cells, rows) holds the permeability, and the porosity times the diffusivity. The last face is
    on the edge of the domain, half a cell from the last centre.
    """
    faces = np.empty((3, *conductivities.shape[1:]))
    resistance = width / 2 / conductivities
    resistance[:, :-1] += resistance[:, 1:]
    faces[:2] = area / resistance
    faces[2] = gravity * width
    faces[2, -1] = gravity * width / 2
    return faces


def _mesh(model: FlowModel, porosity: Array, permeability: Array) -> Mesh:
    """Return the mesh of a porosity and a permeability field, each (nx,) or (nx, ny)."""
    nx, ny = shape = len(porosity), porosity.size // len(porosity)
    cells = nx * ny
    dx = model.length / nx
    conductivities = np.array([permeability, porosity * (model.diffusivity * YEAR)]).reshape(2, nx, ny)
    x_faces = _faces(conductivities, dx, 1 / ny, model.gravity)
    outlet = Faces(*x_faces[:, -1].copy())
    outlet_pressure = np.full(ny, float(model.initial_pressure))
    head_to_outlet = x_faces[2, ::-1].cumsum(axis=0)[::-1]

    # `faces` lists those within the lines, and then any between the lines.
    if model.height is None:
        faces = [x_faces]
        strides = (1, nx)
        line = 0
        inlet = np.ones(ny)
    else:
        dy = model.height / ny
        y_faces = _faces(conductivities.swapaxes(1, 2), dy, dx / model.height, model.gravity_y).swapaxes(1, 2)
        x_faces[:, -1] = y_faces[:, :, -1] = 0.0  # the edge in y is closed, and `outlet` holds the edge in x
        if ny <= nx:
            faces = [y_faces, x_faces]
            strides = (ny, 1)
        else:
            faces = [x_faces, y_faces]
            strides = (1, nx)
        line = max(strides)
        top = model.height if model.gravity_y < 0 else 0.0
        outlet_pressure += model.water_density * model.gravity_y * ((np.arange(ny) + 0.5) * dy - top)
        # The inlet covers the lowest rows, and the last of them perhaps in part.
        inlet = np.clip(model.inlet_share * ny - np.arange(ny), 0, 1) / (model.inlet_share * ny)

    # One aligned block holds the pore volume, the pressure at rest, and three arrays for each set of faces.
    rock = padded_zeros(2 + 3 * len(faces), cells + line)
    volume, at_rest, *_ = rock
    at_rest[cells:] = model.initial_pressure
    cell_values = [porosity.reshape(shape) * (dx / ny), outlet_pressure - model.water_density * head_to_outlet]
    face_values = [coefficient for direction in faces for coefficient in direction]
    for padded, values in zip(rock, [*cell_values, *face_values], strict=True):
        padded[:cells] = values.ravel("C" if strides[1] == 1 else "F")
    along = Faces(*rock[2:5])
    across = Faces(*rock[5:]) if line else None
    return Mesh(
        cells, shape, strides, line, volume, at_rest, along, across, inlet, outlet, outlet_pressure, tabulate(model)
    )


def _fluids(model: FlowModel) -> Fluids:
    """Return the constants of the two phases."""
    # A mobility that goes like a power a of the capillary pressure has the cell Peclet number  a drive / p_c.
    # The gas has a = 2.5 n - 2 at low p_c, and the liquid |a| = 2.5 n - 0.5 at high p_c.
    n = model.van_genuchten_n
    return Fluids(
        water_density=float(model.water_density),
        pressure_per_density=1 / (model.molar_mass * model.henry_constant),
        density_ratio=model.density_ratio,
        liquid_fluidity=YEAR / model.liquid_viscosity,
        outlet_pressure=float(model.initial_pressure),
        centred=model.mobility == "centred" if model.mobility else model.height is not None,
        gas_reach=2 / (2.5 * n - 2),
        liquid_reach=2 / (2.5 * n - 0.5) * model.entry_pressure,
    )


def _stepping(model: FlowModel, fluids: Fluids) -> Stepping:
    """Return the schedule and the step controls, with the tolerances scaled to the problem."""
    # A weak injection never reaches the solubility: its scale is the density that diffusion alone would build up.
    solubility = model.initial_pressure / fluids.pressure_per_density
    injection_time = min(model.injection_time, model.final_time)
    diffusion_length = min(model.length, (model.diffusivity * YEAR * injection_time) ** 0.5)
    built_up = model.injection_rate * diffusion_length / (model.porosity * model.diffusivity * YEAR)
    # Where the entry pressure is low, a small change of pressure is a large one of saturation. A section then needs a
    # tighter nonlinear tolerance; a column does without.
    is_column = model.height is None
    tightening = 1.0 if is_column else min(1.0, model.entry_pressure / model.initial_pressure)
    return Stepping(
        injection_rate=float(model.injection_rate * model.inlet_share),
        injection_time=float(injection_time),
        final_time=float(model.final_time),
        order=2 if model.scheme == "bdf2" else 1,
        newton=model.nonlinear == "newton",
        tolerance=float(model.tolerance),
        density_scale=float(min(solubility, built_up or solubility)),  # `built_up` is 0 without injection
        nonlinear_tolerance=float(model.nonlinear_tolerance * tightening),
        min_tolerance_factor=1.0 if is_column else _SECTION_MIN_TOLERANCE_FACTOR,
        first_step=float(model.first_step),
        max_step=float(model.max_step),
        max_iterations=int(model.max_iterations),
        max_steps=int(model.max_steps),
    )


def discretize(model: FlowModel, porosity: Array, permeability: Array) -> tuple[Mesh, Fluids, Stepping]:
    """Return the problem as two-point finite volumes on equal cells. The two fields are (nx,) or (nx, ny)."""
    fluids = _fluids(model)
    return _mesh(model, porosity, permeability), fluids, _stepping(model, fluids)
