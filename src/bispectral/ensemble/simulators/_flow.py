"""The paper's flow problem, hydrogen injected into water-filled rock, as a simulator.

The rock is a *column* (1D) or, with a height, a *section* (2D). Its porosity is a random field, given by standard
normal Karhunen-Loeve (KL) coefficients xi. A *curve* is an output over time, and a *profile* is the gas saturation over
the cells at one time. The *identity* keys the cache of runs.
"""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.checks import check_choice, check_number
from bispectral._support.errors import InputError
from bispectral._support.labels import Labels
from bispectral.ensemble.simulators._simulator import Simulator
from bispectral.fields import PorosityField
from bispectral.flow import NUMERICS_VERSION, PAPER_PROFILE_TIMES, FlowModel, check_memory, compile_once, solve

_CURVE_TITLES = {
    "inlet_saturation": "gas saturation at the inlet [-]",
    "outlet_hydrogen_flux": "hydrogen flux at the outlet [kg/m²/year]",
    "inlet_gas_pressure": "gas pressure at the inlet [Pa]",
    "inlet_liquid_pressure": "liquid pressure at the inlet [Pa]",
    "outlet_water_flux": "water flux at the outlet [kg/m²/year]",
}
# These curves are cached whatever the quantity of interest, so that a study of one of them solves nothing again.
_ALWAYS_KEPT = ("inlet_saturation", "outlet_hydrogen_flux", "inlet_gas_pressure")
PROFILE = "saturation_profile"
# Settings that only a section reads. A column's cache key leaves them out, and so is the same in every release.
_SECTION_SETTINGS = ("height", "inlet_share", "gravity_y", "cells_y", "correlation_length_y")
# A batch of a section has about this many cells in all. It should take under a second, since a run is stored only with
# its batch.
_CELLS_PER_BATCH = 15_000


@dataclass(frozen=True)
class FlowQoI:
    """A quantity of interest: a curve of `flow.Solution` by its name, or the `saturation_profile` at `time`.

    In a section, the profile is a map, with y running fastest.
    """

    output: str = "inlet_saturation"
    time: float | None = None  # years

    def __post_init__(self) -> None:
        check_choice("output", self.output, [*_CURVE_TITLES, PROFILE])
        if self.output == PROFILE:
            check_number("time", self.time, above=0)
        elif self.time is not None:
            raise InputError(f"time applies to a profile, not to {self.output}; choose qoi=profile_100k with it.")


@dataclass(frozen=True)
class FlowSimulator(Simulator):
    """The paper's flow problem on a random porosity field. The inputs are the field's KL coefficients xi.

    A run gives the quantity of interest `qoi`, and the paper's other outputs too, so that they share one cache.
    """

    model: FlowModel = FlowModel()  # noqa: RUF009
    field: PorosityField = PorosityField()  # noqa: RUF009
    qoi: FlowQoI = FlowQoI()

    batch_size: ClassVar[int] = 150  # most runs in one task, for a column; a section's is set by its cells, below

    def __post_init__(self) -> None:
        if (self.qoi.time or 0) > self.model.final_time:
            raise InputError(
                f"The profile's time, {self.qoi.time:g} years, is past final_time = {self.model.final_time:g}; "
                "lower qoi.time."
            )
        for side in ("length", "height"):
            if getattr(self.field, side) != getattr(self.model, side):
                raise InputError(
                    f"The field's {side} differs from the flow model's; set solver.{side} alone, or give both the same."
                )
        check_memory(self.field.shape)
        if self.model.height is not None:
            object.__setattr__(self, "batch_size", max(1, _CELLS_PER_BATCH // math.prod(self.field.shape)))

    def identity(self) -> dict[str, Any]:
        """Return the settings of the solver and of the field, but not the quantity of interest."""
        as_dict = _column_settings if self.model.height is None else _section_settings
        rock = asdict(self.field, dict_factory=as_dict) | {"kernel": type(self.field.covariance).__name__}
        if not all(type(part).__module__.startswith("bispectral.") for part in (self.field, self.field.covariance)):
            # A user's class may change under the same name, so a field that it makes is part of the key.
            probe = self.field.realize(np.cos(np.arange(self.field.terms)))  # any fixed, uneven coefficients would do
            rock["probe"] = hashlib.sha256(probe.round(6).tobytes()).hexdigest()
        solver = asdict(self.model, dict_factory=as_dict)
        return {"simulator": "flow", "numerics": NUMERICS_VERSION, "solver": solver, "field": rock}

    def run(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        """Solve on the field of these coefficients, and return the curves and the flattened saturation profiles."""
        times = [time for time in {*PAPER_PROFILE_TIMES, self.qoi.time} if time and time <= self.model.final_time]
        xi = np.fromiter(inputs.values(), float, len(inputs))
        solution = solve(self.field.realize(xi), self.model, profile_times=times)
        curves = {name: getattr(solution, name) for name in _CURVE_TITLES if name in (*_ALWAYS_KEPT, self.qoi.output)}
        profiles = map(np.ravel, solution.saturation_profiles)
        return curves | dict(zip(map(_profile_name, times), profiles, strict=True))

    def check(self, names: tuple[str, ...]) -> None:
        """Compile the solver once, here, and not in every worker behind the progress bar."""
        compile_once(self.model)

    def _check_workers(self, count: int) -> None:
        """Raise `InputError` if so many solves at once would not fit in memory."""
        check_memory(self.field.shape, workers=count)

    def laws(self) -> dict[str, Law]:
        """Return a standard normal law for each KL coefficient."""
        return {f"xi_{j + 1}": Law("norm") for j in range(self.field.terms)}

    def output_name(self) -> str:
        return self.qoi.output if self.qoi.time is None else _profile_name(self.qoi.time)

    def output_grid(self) -> tuple[Array, Array | None]:
        """Return a curve's times, or a profile's cell centres with each cell's length or area as its weight."""
        if self.qoi.time is None:
            return self.model.output_times(), None
        centres = self.field.centres
        return centres, np.full(len(centres), self.model.length * (self.model.height or 1) / len(centres))

    def labels(self) -> Labels:
        if self.qoi.time is None:
            return Labels(_CURVE_TITLES[self.qoi.output], "time [years]")
        axes = () if self.model.height is None else ("x [m]", "y [m]")
        return Labels(f"gas saturation at {self.qoi.time:,.10g} years [-]", ", ".join(axes) or "x [m]", axes=axes)

    def _field(self) -> dict[str, Any]:
        """Return the porosity field's title, cell centres and KL basis, and a table (2, 801) of its transform.

        The table's rows are values of the Gaussian field, to eight standard deviations either way, and their porosity.
        """
        gaussian = np.linspace(-8, 8, 801) * np.linalg.norm(self.field.basis, axis=1).max()
        table = np.array([gaussian, self.field.transform(gaussian)])
        return {"title": "porosity [-]", "cells": self.field.centres, "basis": self.field.basis, "table": table}


def _profile_name(time: float) -> str:
    """Return the name under which the cache stores the saturation profile at this time, in years."""
    return f"{PROFILE}_{float(time)!r}"


def _column_settings(items: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a dataclass's items as a dict for a column's identity, less `_SECTION_SETTINGS` and mobility=None."""
    return {key: value for key, value in items if key not in _SECTION_SETTINGS and (key, value) != ("mobility", None)}


def _section_settings(items: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a dataclass's items as a dict for a section's identity, in which 120 and 120.0 are the same."""
    return {key: float(value) if type(value) is int else value for key, value in items}
