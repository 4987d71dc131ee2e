"""The flow solver's outputs, interpolated between its time steps. Asking for more outputs changes no step.

A *curve* is a value at the inlet or the outlet over time, and a *profile* is every cell's gas saturation at one time.
`unknowns[1]` to `unknowns[3]` hold the liquid pressure and the dissolved density after the last three steps, newest
first. A *row* is the cells at one y.
"""

from typing import NamedTuple

from bispectral._support.arrays import Array
from bispectral.flow._mesh import Fluids, Mesh
from bispectral.flow.kernels._cells import Cell, cell_state
from bispectral.flow.kernels._fluxes import outlet_cell, outlet_flux
from bispectral.flow.kernels._history import History, Weights, blend
from bispectral.flow.kernels._jit import kernel


class Outputs(NamedTuple):
    """The arrays that `march` fills, and the times in years at which it does. Both lists of times rise."""

    times: Array
    curves: Array  # (5, times): inlet saturation, liquid and gas pressure; outlet hydrogen and water fluxes
    profile_times: Array
    profiles: Array  # (profile times, nx, ny): gas saturation


@kernel
def _interpolated(unknowns: History, weights: Weights, i: int, mesh: Mesh, fluids: Fluids) -> Cell:
    """Return the state of cell i at an output time, whose Lagrange `weights` blend the last three time levels."""
    pressure = blend(unknowns[1][0, i], unknowns[2][0, i], unknowns[3][0, i], weights)
    density = blend(unknowns[1][1, i], unknowns[2][1, i], unknowns[3][1, i], weights)
    return cell_state(pressure, density, mesh.law_table, fluids)


@kernel
def record_curves(unknowns: History, weights: Weights, mesh: Mesh, fluids: Fluids, into: Array) -> None:
    """Write one time of `Outputs.curves` to `into`: the means over the inlet, and the fluxes through the outlet."""
    saturation = pressure = density = water = hydrogen = 0.0
    for row in range(mesh.shape[1]):
        cell, share = _interpolated(unknowns, weights, row * mesh.strides[1], mesh, fluids), mesh.inlet[row]
        saturation += share * cell.gas_saturation
        pressure, density = pressure + share * cell.pressure, density + share * cell.density
        last = _interpolated(unknowns, weights, outlet_cell(row, mesh), mesh, fluids)
        flux, _, _ = outlet_flux(last, row, mesh, fluids, True)  # `newton` affects only the unused derivatives
        water, hydrogen = water + flux[0], hydrogen + flux[1]
    into[0], into[1], into[2] = saturation, pressure, density * fluids.pressure_per_density
    into[3], into[4] = hydrogen, water * fluids.water_density  # the water flux, from volume to mass


@kernel
def record_profile(unknowns: History, weights: Weights, mesh: Mesh, fluids: Fluids, into: Array) -> None:
    """Write one time of `Outputs.profiles` to `into` (nx, ny)."""
    for row in range(mesh.shape[1]):
        for k in range(mesh.shape[0]):
            i = k * mesh.strides[0] + row * mesh.strides[1]
            into[k, row] = _interpolated(unknowns, weights, i, mesh, fluids).gas_saturation
