"""Curves and profiles, interpolated between the steps. They never force a step, so asking for more changes none."""

from typing import NamedTuple

from bispectral._arrays import Array
from bispectral.flow._cells import Cell, cell_state
from bispectral.flow._column import Column, Fluids
from bispectral.flow._history import History, Weights, blend
from bispectral.flow._jit import kernel
from bispectral.flow._scheme import outlet_flux


class Outputs(NamedTuple):
    """Where `march` writes. Both lists of times rise."""

    times: Array
    curves: Array  # (5, times): inlet saturation, p_l and p_g; outlet hydrogen and water fluxes
    profile_times: Array
    profiles: Array  # (profile times, cells): gas saturation


@kernel
def _interpolated(unknowns: History, weights: Weights, i: int, column: Column, fluids: Fluids) -> Cell:
    pressure = blend(unknowns[1][0, i], unknowns[2][0, i], unknowns[3][0, i], weights)
    density = blend(unknowns[1][1, i], unknowns[2][1, i], unknowns[3][1, i], weights)
    return cell_state(pressure, density, column.law_table, fluids)


@kernel
def record_curves(unknowns: History, weights: Weights, column: Column, fluids: Fluids, into: Array) -> None:
    """One column of `Outputs.curves`."""
    inlet = _interpolated(unknowns, weights, 0, column, fluids)
    flux, _, _ = outlet_flux(_interpolated(unknowns, weights, column.cells - 1, column, fluids), column, fluids, True)
    into[0], into[1], into[2] = inlet.gas_saturation, inlet.pressure, inlet.density * fluids.pressure_per_density
    into[3], into[4] = flux[1], flux[0] * fluids.water_density


@kernel
def record_profile(unknowns: History, weights: Weights, column: Column, fluids: Fluids, into: Array) -> None:
    """One row of `Outputs.profiles`."""
    for i in range(column.cells):
        into[i] = _interpolated(unknowns, weights, i, column, fluids).gas_saturation
