"""The settings of the flow problem, two-phase flow of water and hydrogen in rock, and of its solver.

The rock is a *column* (1D) or a *section* (2D). The *inlet* is at x = 0, and the *outlet* at x = `length`.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_choice, check_number
from bispectral._support.errors import InputError

YEAR = 365.25 * 86400  # s
GAS_CONSTANT = 8.314462618  # J/mol/K

# The outputs change fastest just after the injection starts or stops. For this share of the final time after each,
# the output times are this many times closer.
_TRANSIENT_SHARE = 0.03
_TRANSIENT_REFINEMENT = 5

_POSITIVE = (
    "length",
    "permeability",
    "entry_pressure",
    "diffusivity",
    "liquid_viscosity",
    "gas_viscosity",
    "henry_constant",
    "molar_mass",
    "water_density",
    "temperature",
    "initial_pressure",
    "injection_time",
    "final_time",
    "tolerance",
    "nonlinear_tolerance",
    "first_step",
    "max_step",
)


@dataclass(frozen=True, kw_only=True)
class FlowModel:
    """Rock with hydrogen injected at x = 0 and pure water held at x = `length`: a column, or with `height` a section.

    The defaults are Table 1 of the paper. `FlowModel(van_genuchten_n=1.49, temperature=303)` is the MoMaS
    benchmark. Times are in years, and all else is in SI units.
    """

    length: float = 200.0  # m
    height: float | None = None  # m along y; both edges y = 0 and y = `height` are closed
    inlet_share: float = 1.0  # of the height, from y = 0 upwards; the rest of that edge is closed
    porosity: float = 0.15  # nominal: where Kozeny-Carman gives `permeability`
    permeability: float = 5e-20  # m2
    entry_pressure: float = 2e6  # p_r, Pa
    van_genuchten_n: float = 1.54
    residual_liquid_saturation: float = 0.4
    residual_gas_saturation: float = 0.0  # below it, gas does not move
    diffusivity: float = 3e-9  # m2/s
    liquid_viscosity: float = 1e-3  # Pa s
    gas_viscosity: float = 9e-6  # Pa s
    henry_constant: float = 7.65e-6  # mol/Pa/m3
    molar_mass: float = 2e-3  # kg/mol
    water_density: float = 1e3  # kg/m3
    temperature: float = 299.4  # K; gives the paper's C = 52.51
    gravity: float = 0.0  # m/s2 along x, so -9.81 puts the inlet at the bottom
    gravity_y: float = 0.0  # m/s2 along y, so -9.81 puts y = 0 at the bottom
    initial_pressure: float = 1e6  # Pa, at the top of the outlet; hydrostatic elsewhere
    injection_rate: float = 5.57e-6  # kg/year over a m2 of inlet
    injection_time: float = 5e5
    final_time: float = 1e6

    mobility: str | None = None  # at a face: "upwind", or "centred" as far as is safe; None centres in a section only
    scheme: str = "bdf2"  # or "euler", which is implicit too
    nonlinear: str = "newton"  # or "fixed_point"
    tolerance: float = 1e-4  # local time error in stored mass, over the solubility
    nonlinear_tolerance: float = 1e-2  # last change of either pressure, over `initial_pressure`
    first_step: float = 20.0
    max_step: float = 5e4
    max_iterations: int = 20  # in one step, before the step is cut
    max_steps: int = 1_000_000
    output_intervals: int = 400  # sets the spacing of `output_times`

    def __post_init__(self) -> None:
        for name in _POSITIVE:
            check_number(name, getattr(self, name), above=0)
        check_number("porosity", self.porosity, above=0, below=1)
        check_number("van_genuchten_n", self.van_genuchten_n, above=1, at_most=20)
        check_number("residual_liquid_saturation", self.residual_liquid_saturation, at_least=0, below=1)
        mobile = 1 - self.residual_liquid_saturation
        check_number("residual_gas_saturation", self.residual_gas_saturation, at_least=0, below=mobile)
        check_number("injection_rate", self.injection_rate, at_least=0)
        check_number("gravity", self.gravity)
        check_number("gravity_y", self.gravity_y)
        check_number("inlet_share", self.inlet_share, above=0, at_most=1)
        if self.height is not None:
            check_number("height", self.height, above=0)
        elif self.inlet_share != 1 or self.gravity_y:
            key = "gravity_y" if self.gravity_y else "inlet_share"
            raise InputError(f"{key} applies to a section, and a column has no y; set solver.height too, in m.")
        check_choice("mobility", self.mobility, ("upwind", "centred", None))
        check_choice("scheme", self.scheme, ("bdf2", "euler"))
        check_choice("nonlinear", self.nonlinear, ("newton", "fixed_point"))
        check_number("max_iterations", self.max_iterations, at_least=1, whole=True)
        check_number("max_steps", self.max_steps, at_least=1, whole=True)
        check_number("output_intervals", self.output_intervals, at_least=2, at_most=1_000_000, whole=True)
        if self.water_density * self.gravity * self.length >= self.initial_pressure:
            raise InputError(
                f"gravity of {self.gravity} puts the inlet on top, at a negative water pressure; "
                "raise initial_pressure, or use a negative gravity to put the inlet at the bottom."
            )

    @property
    def density_ratio(self) -> float:
        """C, the density of hydrogen gas over that of the dissolved hydrogen in equilibrium with it."""
        return 1 / (self.henry_constant * GAS_CONSTANT * self.temperature)

    def output_times(self) -> Array:
        """Return the times of the curves, in years.

        They are spaced by `final_time / output_intervals`, and five times closer after each change of injection.
        """
        return _output_times(self.injection_time, self.final_time, self.output_intervals).copy()


@functools.lru_cache(maxsize=8)
def _output_times(injection_time: float, final_time: float, output_intervals: int) -> Array:
    """Return the times of `FlowModel.output_times`. The array is cached, so it must not be changed."""
    coarse = final_time / output_intervals
    stop = min(injection_time, final_time)
    pieces = [np.zeros(1)]
    for start, end in ((0.0, stop), (stop, final_time)):
        settled = min(start + _TRANSIENT_SHARE * final_time, end)
        for low, high, step in ((start, settled, coarse / _TRANSIENT_REFINEMENT), (settled, end, coarse)):
            intervals = math.ceil((high - low) / step - 1e-9)  # rounding must not add an interval
            pieces.append(np.linspace(low, high, intervals + 1)[1:])
    return np.concatenate(pieces)
