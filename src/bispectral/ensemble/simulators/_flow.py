"""The paper's flow problem as a simulator."""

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

_CURVES = {
    "inlet_saturation": "gas saturation at the inlet [-]",
    "outlet_hydrogen_flux": "hydrogen flux at the outlet [kg/m²/year]",
    "inlet_gas_pressure": "gas pressure at the inlet [Pa]",
    "inlet_liquid_pressure": "liquid pressure at the inlet [Pa]",
    "outlet_water_flux": "water flux at the outlet [kg/m²/year]",
}
_ALWAYS_KEPT = ("inlet_saturation", "outlet_hydrogen_flux", "inlet_gas_pressure")
PROFILE = "saturation_profile"
# A column's cache key leaves these out, so that it is the same in every release.
_OF_A_SECTION = ("height", "inlet_share", "gravity_y", "cells_y", "correlation_length_y")


@dataclass(frozen=True)
class FlowQoI:
    """A quantity of interest: a curve of `flow.Solution` by its name, or the `saturation_profile` at `time`.

    In a section that is a map, with y running fastest.
    """

    output: str = "inlet_saturation"
    time: float | None = None  # years

    def __post_init__(self) -> None:
        check_choice("output", self.output, [*_CURVES, PROFILE])
        if self.output == PROFILE:
            check_number("time", self.time, above=0)
        elif self.time is not None:
            raise InputError(f"time applies to a profile, not to {self.output}; choose qoi=profile_100k with it.")


@dataclass(frozen=True)
class FlowSimulator(Simulator):
    """The coefficients xi of a porosity field in; the quantity of interest and the paper's other outputs out."""

    model: FlowModel = FlowModel()  # noqa: RUF009
    field: PorosityField = PorosityField()  # noqa: RUF009
    qoi: FlowQoI = FlowQoI()

    batch_size: ClassVar[int] = 150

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
        if self.model.height is not None:  # a batch should take under a second, since a run is stored with its batch
            object.__setattr__(self, "batch_size", max(1, 15_000 // math.prod(self.field.shape)))

    def identity(self) -> dict[str, Any]:
        def settings(items: list[tuple[str, Any]]) -> dict[str, Any]:
            if self.model.height is None:
                return {key: one for key, one in items if key not in _OF_A_SECTION and (key, one) != ("mobility", None)}
            return {key: float(one) if type(one) is int else one for key, one in items}  # 120 is 120.0

        rock = asdict(self.field, dict_factory=settings) | {"kernel": type(self.field.covariance).__name__}
        if not all(type(part).__module__.startswith("bispectral.") for part in (self.field, self.field.covariance)):
            # A user's class may change under the same name, so a field that it makes is part of the key.
            probe = self.field.realize(np.cos(np.arange(self.field.terms)))
            rock["probe"] = hashlib.sha256(probe.round(6).tobytes()).hexdigest()
        solver = asdict(self.model, dict_factory=settings)
        return {"simulator": "flow", "numerics": NUMERICS_VERSION, "solver": solver, "field": rock}

    def run(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        times = [time for time in {*PAPER_PROFILE_TIMES, self.qoi.time} if time and time <= self.model.final_time]
        xi = np.fromiter(inputs.values(), float, len(inputs))
        solution = solve(self.field.realize(xi), self.model, profile_times=times)
        curves = {name: getattr(solution, name) for name in _CURVES if name in (*_ALWAYS_KEPT, self.qoi.output)}
        profiles = map(np.ravel, solution.saturation_profiles)
        return curves | dict(zip(map(_profile_name, times), profiles, strict=True))

    def check(self, names: tuple[str, ...]) -> None:
        """Compile the solver once, here, and not in every worker behind the progress bar."""
        compile_once(self.model)

    def laws(self) -> dict[str, Law]:
        return {f"xi_{j + 1}": Law("norm") for j in range(self.field.terms)}

    def output_name(self) -> str:
        return self.qoi.output if self.qoi.time is None else _profile_name(self.qoi.time)

    def output_grid(self) -> tuple[Array, Array | None]:
        if self.qoi.time is None:
            return self.model.output_times(), None
        centres = self.field.centres
        return centres, np.full(len(centres), self.model.length * (self.model.height or 1) / len(centres))

    def labels(self) -> Labels:
        if self.qoi.time is None:
            return Labels(_CURVES[self.qoi.output], "time [years]")
        axes = () if self.model.height is None else ("x [m]", "y [m]")
        return Labels(f"gas saturation at {self.qoi.time:,.10g} years [-]", ", ".join(axes) or "x [m]", axes=axes)

    def _field(self) -> dict[str, Any]:
        gaussian = np.linspace(-8, 8, 801) * np.linalg.norm(self.field.basis, axis=1).max()
        table = np.array([gaussian, self.field.transform(gaussian)])
        return {"title": "porosity [-]", "cells": self.field.centres, "basis": self.field.basis, "table": table}


def _profile_name(time: float) -> str:
    return f"{PROFILE}_{float(time)!r}"
