"""Figures of one solve of the paper's flow problem, and of its random rock.

Hydrogen is injected at the inlet of water-saturated rock, which is a column (1D) or a vertical section (2D). A solution
has times in years and pressures in Pa, which are drawn in thousands of years and in MPa.
"""

import numpy as np
import scipy
from matplotlib import ticker
from matplotlib.figure import Figure

from bispectral._report import RED, panels, set_labels
from bispectral._support.arrays import Array
from bispectral.fields import PorosityField, kozeny_carman
from bispectral.flow import FlowModel, Solution

_TIME = "time [thousand years]"
# When a plume is shown, as shares of the way from the first stored profile with gas to the last. They keep clear of
# the ends, where there may be next to no gas to see.
_PLUME_STAGES = (0.08, 0.25, 0.5, 0.8, 0.95)


def inlet(solution: Solution) -> Figure:
    """Draw the gas saturation, and the liquid and gas pressures, at the inlet against time."""
    figure, (left, right) = panels(2)
    left.plot(solution.times / 1e3, solution.inlet_saturation)
    right.plot(solution.times / 1e3, solution.inlet_liquid_pressure / 1e6, label="liquid")
    right.plot(solution.times / 1e3, solution.inlet_gas_pressure / 1e6, "--", label="gas")
    set_labels(left, _TIME, "gas saturation at the inlet [-]")
    set_labels(right, _TIME, "pressure at the inlet [MPa]")
    right.legend()
    return figure


def outlet(solution: Solution) -> Figure:
    """Draw the fluxes of water and hydrogen that leave the rock, against time."""
    figure, axes = panels(2)
    fluxes = {"water": solution.outlet_water_flux, "hydrogen": solution.outlet_hydrogen_flux}
    for ax, (component, flux) in zip(axes, fluxes.items(), strict=True):
        ax.plot(solution.times / 1e3, flux)
        set_labels(ax, _TIME, f"{component} flux at the outlet [kg/m²/year]")
    return figure


def space_time(solution: Solution, porosity: Array) -> Figure:
    """Draw a column's `porosity` (cells,), beside a map of its gas saturation over time and position."""
    figure, (left, right) = panels(2, width_ratios=(1, 3), sharey=True)
    left.plot(porosity, solution.centres)
    left.locator_params(axis="x", nbins=3)
    set_labels(left, "porosity [-]", "x [m]")
    drawn = right.pcolormesh(
        solution.profile_times / 1e3, solution.centres, solution.saturation_profiles.T, shading="nearest"
    )
    right.set_xlabel(_TIME)
    figure.colorbar(drawn, label="gas saturation [-]")
    return figure


def plume(solution: Solution, porosity: Array, model: FlowModel) -> Figure:
    """Draw a section's `porosity` (nx, ny), and its gas saturation at five times that span the life of the gas."""
    assert solution.heights is not None and model.height is not None
    with_gas = np.flatnonzero(solution.saturation_profiles.any(axis=(1, 2)))
    ends = with_gas[[0, -1]] if with_gas.size else (0, len(solution.profile_times) - 1)  # without gas, the whole run
    profiles = np.rint(np.interp(_PLUME_STAGES, [0, 1], ends)).astype(int)
    times, saturations = solution.profile_times[profiles], solution.saturation_profiles[profiles]
    figure, axes = panels(3, 2, height=2.5, sharex=True, sharey=True)
    edges = np.linspace(0, model.length, porosity.shape[0] + 1), np.linspace(0, model.height, porosity.shape[1] + 1)
    rock_map = axes[0].pcolormesh(*edges, porosity.T, cmap="copper")
    figure.colorbar(rock_map, label="porosity [-]", location="top", ticks=ticker.MaxNLocator(3))
    for ax, saturation in zip(axes[1:], saturations, strict=False):
        gas = np.ma.masked_equal(saturation.T, 0)
        drawn = ax.pcolormesh(*edges, gas, vmin=0, vmax=saturations.max() or 1)
        ax.set_facecolor("0.92")
    titles = ["", *(f"{time:,.10g} years" for time in times)]
    inlet_top = model.inlet_share * model.height
    for k, (ax, title) in enumerate(zip(axes, titles, strict=False)):
        # The bar that marks the inlet.
        ax.plot([0, 0], [0, inlet_top], color=RED, linewidth=4, solid_capstyle="butt", clip_on=False, zorder=3)
        row, column = divmod(k, 3)
        set_labels(ax, "x [m]" if row == 1 else "", "y [m]" if column == 0 else "")
        ax.set_title(title, fontsize="medium")
    figure.colorbar(drawn, ax=axes, label="gas saturation [-]", pad=0.02)
    figure.supxlabel("The bar marks the inlet. Grey is rock without gas.", fontsize="medium")
    return figure


def rock(field: PorosityField, model: FlowModel, realizations: Array) -> Figure:
    """Draw the Kozeny-Carman relation, the densities of a cell's porosity and permeability, and examples of the field.

    `realizations` are porosities (examples, cells) of a column, or (examples, nx, ny) of a section. Of a section, only
    the first is drawn.
    """
    figure, axes = panels(2, 2, height=3)
    law = scipy.stats.beta(field.alpha, field.beta)  # of a cell's porosity
    porosity = np.linspace(law.ppf(1e-5), law.isf(1e-4), 300)  # all but the far tails
    permeability = kozeny_carman(porosity, model.porosity, model.permeability)
    axes[0].plot(porosity, permeability)
    axes[1].plot(porosity, law.pdf(porosity))
    axes[2].plot(permeability, law.pdf(porosity) / np.gradient(permeability, porosity))  # by a change of variables
    set_labels(axes[0], "porosity [-]", "permeability [m²]")
    set_labels(axes[1], "porosity [-]", "density [-]")
    set_labels(axes[2], "permeability [m²]", "density [1/m²]")
    if field.height is None:  # a column
        axes[3].plot(field.centres, realizations.T, linewidth=1)
        set_labels(axes[3], "x [m]", "porosity [-]")
    else:
        drawn = axes[3].imshow(
            realizations[0].T, "copper", aspect="auto", origin="lower", extent=(0, field.length, 0, field.height)
        )
        set_labels(axes[3], "x [m]", "y [m]")
        figure.colorbar(drawn, label="porosity [-]")
    return figure
