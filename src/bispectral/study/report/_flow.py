"""Figures of the flow problem and its rock."""

import numpy as np
import scipy
from matplotlib.figure import Figure

from bispectral._arrays import Array
from bispectral._drawing import label, panels
from bispectral.fields import PorosityField, kozeny_carman
from bispectral.flow import FlowModel, Solution

_TIME = "time [thousand years]"


def inlet(solution: Solution) -> Figure:
    """Gas saturation and both pressures at the inlet."""
    figure, (left, right) = panels(2)
    left.plot(solution.times / 1e3, solution.inlet_saturation)
    right.plot(solution.times / 1e3, solution.inlet_liquid_pressure / 1e6, label="liquid")
    right.plot(solution.times / 1e3, solution.inlet_gas_pressure / 1e6, "--", label="gas")
    label(left, _TIME, "gas saturation at the inlet [-]")
    label(right, _TIME, "pressure at the inlet [MPa]")
    right.legend()
    return figure


def outlet(solution: Solution) -> Figure:
    """Water and hydrogen leaving the column."""
    figure, axes = panels(2)
    fluxes = {"water": solution.outlet_water_flux, "hydrogen": solution.outlet_hydrogen_flux}
    for ax, (component, flux) in zip(axes, fluxes.items(), strict=True):
        ax.plot(solution.times / 1e3, flux)
        label(ax, _TIME, f"{component} flux at the outlet [kg/m²/year]")
    return figure


def space_time(solution: Solution, porosity: Array) -> Figure:
    """The porosity, beside the gas saturation over the column and time."""
    figure, (left, right) = panels(2, width_ratios=(1, 3), sharey=True)
    left.plot(porosity, solution.centres)
    left.locator_params(axis="x", nbins=3)
    label(left, "porosity [-]", "x [m]")
    drawn = right.pcolormesh(
        solution.profile_times / 1e3, solution.centres, solution.saturation_profiles.T, shading="nearest"
    )
    right.set_xlabel(_TIME)
    figure.colorbar(drawn, label="gas saturation [-]")
    return figure


def rock(field: PorosityField, model: FlowModel, realizations: Array) -> Figure:
    """The Kozeny-Carman law, the laws of porosity and permeability in a cell, and a few porosity fields."""
    figure, axes = panels(2, 2, height=3)
    law = scipy.stats.beta(field.alpha, field.beta)
    porosity = np.linspace(law.ppf(1e-5), law.isf(1e-4), 300)
    permeability = kozeny_carman(porosity, model.porosity, model.permeability)
    axes[0].plot(porosity, permeability)
    axes[1].plot(porosity, law.pdf(porosity))
    axes[2].plot(permeability, law.pdf(porosity) / np.gradient(permeability, porosity))
    axes[3].plot(field.centres, realizations.T, linewidth=1)
    label(axes[0], "porosity [-]", "permeability [m²]")
    label(axes[1], "porosity [-]", "density [-]")
    label(axes[2], "permeability [m²]", "density [1/m²]")
    label(axes[3], "x [m]", "porosity [-]")
    return figure
