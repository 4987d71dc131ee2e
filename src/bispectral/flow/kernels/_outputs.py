"""Curves and profiles, interpolated between the steps. They never force a step, so asking for more changes none."""

from typing import NamedTuple

from bispectral._support.arrays import Array
from bispectral.flow._mesh import Fluids, Mesh
from bispectral.flow.kernels._cells import Cell, cell_state
from bispectral.flow.kernels._fluxes import last_of, outlet_flux
from bispectral.flow.kernels._history import History, Weights, blend
from bispectral.flow.kernels._jit import kernel


class Outputs(NamedTuple):
    """Where `march` writes. Both lists of times rise."""

    times: Array
    curves: Array  # (5, times): inlet saturation, p_l and p_g; outlet hydrogen and water fluxes
    profile_times: Array
    profiles: Array  # (profile times, nx, ny): gas saturation


@kernel
def _interpolated(unknowns: History, weights: Weights, i: int, mesh: Mesh, fluids: Fluids) -> Cell:
    pressure = blend(unknowns[1][0, i], unknowns[2][0, i], unknowns[3][0, i], weights)
    density = blend(unknowns[1][1, i], unknowns[2][1, i], unknowns[3][1, i], weights)
    return cell_state(pressure, density, mesh.law_table, fluids)


@kernel
def record_curves(unknowns: History, weights: Weights, mesh: Mesh, fluids: Fluids, into: Array) -> None:
    """One column of `Outputs.curves`: means over the inlet and the outlet."""
    saturation = pressure = density = water = hydrogen = 0.0
    for row in range(mesh.shape[1]):
        cell, share = _interpolated(unknowns, weights, row * mesh.strides[1], mesh, fluids), mesh.inlet[row]
        saturation += share * cell.gas_saturation
        pressure, density = pressure + share * cell.pressure, density + share * cell.density
        last = _interpolated(unknowns, weights, last_of(row, mesh), mesh, fluids)
        flux, _, _ = outlet_flux(last, row, mesh, fluids, True)
        water, hydrogen = water + flux[0], hydrogen + flux[1]
    into[0], into[1], into[2] = saturation, pressure, density * fluids.pressure_per_density
    into[3], into[4] = hydrogen, water * fluids.water_density


@kernel
def record_profile(unknowns: History, weights: Weights, mesh: Mesh, fluids: Fluids, into: Array) -> None:
    """One time of `Outputs.profiles`."""
    for row in range(mesh.shape[1]):
        for k in range(mesh.shape[0]):
            i = k * mesh.strides[0] + row * mesh.strides[1]
            into[k, row] = _interpolated(unknowns, weights, i, mesh, fluids).gas_saturation
