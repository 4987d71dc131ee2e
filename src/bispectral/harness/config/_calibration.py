"""The keys of `bispectral calibrate`. conf/calibrate.yaml has a comment on each."""

from dataclasses import dataclass, field, fields
from typing import Any

from bispectral._files import ReadOptions
from bispectral._inputs import Law
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral.harness.config._schema import build, check_keys, in_section, split
from bispectral.harness.config._settings import TrackingSettings


@dataclass(frozen=True)
class QuantityKeys:
    """A surrogate with its measurements."""

    model: str
    observations: str
    quantity: str | None = None
    grid_column: str | None = None
    noise_column: str | None = None
    columns: list[str] | None = None
    input_columns: dict[str, Any] | None = None
    factor: float = 1.0
    noise: Any = None
    discrepancy: Any = False
    discrepancy_length: float = 0.3
    read: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        if not isinstance(self.discrepancy, bool):
            check_number("discrepancy", self.discrepancy, above=0)


@dataclass(frozen=True)
class SamplerKeys:
    """The other arguments of `calibrate`."""

    fixed: dict[str, Any] | None = None
    laws: dict[str, Any] | None = None
    draws: int | None = None
    max_evaluations: int | None = None
    seed: int = 0


@dataclass(frozen=True)
class PredictKeys:
    """What is predicted under the posterior."""

    models: list[str] = field(default_factory=list)
    fixed: dict[str, Any] | None = None
    observables: list[str] = field(default_factory=lambda: ["peak"])
    thresholds: dict[str, float] | None = None

    def __post_init__(self) -> None:
        if (self.thresholds or self.fixed) and not self.models:
            raise InputError("models must list the surrogates to predict with, such as [surrogate.npz].")
        for name in self.thresholds or ():
            if name not in [one.rpartition(":")[2] for one in self.observables]:
                raise InputError(f"thresholds names {name}, which is not among predict.observables; add it there.")


def _inherited(first: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Either way to give the noise replaces both."""
    return first | {"noise": None, "noise_column": None} | own if {"noise", "noise_column"} & set(own) else first | own


def read_calibration(config: dict[str, Any]) -> tuple[list[QuantityKeys], SamplerKeys, PredictKeys, TrackingSettings]:
    """With every key and value checked."""
    known = [one.name for schema in (QuantityKeys, SamplerKeys) for one in fields(schema)]
    check_keys("", config, [*known, "also", "predict", "tracking"])
    first, also = split(config, QuantityKeys)[0], config["also"] or []
    if not isinstance(also, list) or not all(isinstance(one, dict) and "model" in one for one in also):
        raise InputError("also must be a list such as [{model: other.npz, observations: other.csv}].")
    if first["quantity"] and any(
        "quantity" not in one and one.get("observations", first["observations"]) == first["observations"]
        for one in also
    ):
        raise InputError("Two surrogates would get one column; give each entry of also its own quantity.")
    quantities = [
        build("", first, QuantityKeys),
        *(build("also", _inherited(first, one), QuantityKeys) for one in also),
    ]
    sampler = build("", split(config, SamplerKeys)[0], SamplerKeys)
    with in_section("laws", ()):
        for law in (sampler.laws or {}).values():
            Law.of(law)
    return (
        quantities,
        sampler,
        build("predict", config["predict"], PredictKeys),
        build("tracking", config["tracking"], TrackingSettings),
    )
