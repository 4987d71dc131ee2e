"""The keys of `bispectral calibrate`. conf/calibrate.yaml has a comment on each.

A *quantity* is one measured output, with a surrogate of its own. The first one's keys are at the top level of the
config, and the list `also` holds any others. `laws` are the inputs' prior distributions.
"""

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from bispectral._files import ReadOptions, percentage
from bispectral._inputs import Law
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral.harness.config._schema import build, check_keys, in_section, split_by_schema
from bispectral.harness.config._settings import TrackingSettings

if TYPE_CHECKING:
    from bispectral.calibration import Observations
    from bispectral.surrogate import BispectralSurrogate


@dataclass(frozen=True)
class QuantityKeys:
    """The keys of one measured quantity.

    `model` and `observations` are the paths of its surrogate and of its measurements. `discrepancy` is a smooth error
    of the simulator: False for none, True to infer its size, or its standard deviation in the unit of the file. It is
    correlated over the share `discrepancy_length` of the grid. `relative_noise`, `correlation_length` and
    `heavy_tails` are as for `Observations`. The other keys are arguments of `read_observations`.
    """

    model: str
    observations: str
    quantity: str | None = None
    grid_column: str | None = None
    noise_column: str | None = None
    columns: list[str] | None = None
    input_columns: dict[str, Any] | None = None
    factor: float = 1.0
    offset: float = 0.0
    grid_factor: float = 1.0
    noise: Any = None
    relative_noise: Any = None
    correlation_length: Any = None
    heavy_tails: bool = False
    censored_column: str | None = None
    observable: str | None = None
    discrepancy: Any = False
    discrepancy_length: float = 0.3
    read: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        if not isinstance(self.discrepancy, bool):
            check_number("discrepancy", self.discrepancy, above=0)


@dataclass(frozen=True)
class SamplerKeys:
    """The keys that hold for the whole calibration. They are the arguments of `calibrate` of the same names."""

    fixed: dict[str, Any] | None = None
    keep_outliers: bool = False
    laws: dict[str, Any] | None = None
    draws: int | None = None
    max_evaluations: int | None = None
    seed: int = 0


@dataclass(frozen=True)
class PredictKeys:
    """The section `predict`: what is forecast under the posterior.

    Attributes
    ----------
    models
        The paths of the surrogates to evaluate.
    fixed
        The inputs to set, such as those of a new experiment.
    observables
        The numbers to take from each curve: built-in names, or functions as module:function.
    thresholds
        By an observable's name, the value whose chance of being exceeded is reported.
    """

    models: list[str] = field(default_factory=list)
    fixed: dict[str, Any] | None = None
    observables: list[str] = field(default_factory=lambda: ["peak"])
    thresholds: dict[str, float] | None = None

    def __post_init__(self) -> None:
        if (self.thresholds or self.fixed) and not self.models:
            raise InputError("models must list the surrogates to predict with, such as [surrogate.npz].")
        for name in self.thresholds or ():
            if name not in [observable.rpartition(":")[2] for observable in self.observables]:
                raise InputError(f"thresholds names {name}, which is not among predict.observables; add it there.")


def _with_inherited_keys(entry: dict[str, Any], first: dict[str, Any]) -> dict[str, Any]:
    """Return an entry of `also`, with the first quantity's values for the keys that it leaves out.

    An entry that gives its noise in either way inherits neither `noise` nor `noise_column`, as they exclude each other.
    """
    if "noise" in entry or "noise_column" in entry:
        first = first | {"noise": None, "noise_column": None}
    return first | entry


def _read_quantities(config: dict[str, Any]) -> list[QuantityKeys]:
    """Return the keys of each quantity: those at the top level of the config, and then the entries of `also`.

    Raise `InputError` if `also` is malformed, or if an entry would inherit both the first's file and its `quantity`.
    """
    first = split_by_schema(config, QuantityKeys)[0]
    also = config["also"] or []
    if not isinstance(also, list) or not all(isinstance(entry, dict) and "model" in entry for entry in also):
        raise InputError("also must be a list such as [{model: other.npz, observations: other.csv}].")
    for entry in also:
        has_same_file = entry.get("observations", first["observations"]) == first["observations"]
        if (
            isinstance(first.get("noise"), str)
            and "%" not in first["noise"]
            and not {"noise", "noise_column"} & set(entry)
        ):
            raise InputError(
                "noise is the covariance of the first quantity alone; give each entry of also its own noise."
            )
        if first["quantity"] and has_same_file and "quantity" not in entry:
            raise InputError("Two surrogates would get one column; give each entry of also its own quantity.")
    quantities = [build("", first, QuantityKeys)]
    return quantities + [build("also", _with_inherited_keys(entry, first), QuantityKeys) for entry in also]


def read_calibration(config: dict[str, Any]) -> tuple[list[QuantityKeys], SamplerKeys, PredictKeys, TrackingSettings]:
    """Return the settings in a config of `bispectral calibrate`; raise `InputError` for a wrong key or value."""
    known = [key.name for schema in (QuantityKeys, SamplerKeys) for key in fields(schema)]
    check_keys("", config, [*known, "also", "predict", "tracking"])
    quantities = _read_quantities(config)
    sampler = build("", split_by_schema(config, SamplerKeys)[0], SamplerKeys)
    with in_section("laws", ()):
        for law in (sampler.laws or {}).values():
            Law.of(law)  # only to check it
    predict = build("predict", config["predict"], PredictKeys)
    return quantities, sampler, predict, build("tracking", config["tracking"], TrackingSettings)


def observations_for(keys: QuantityKeys, model: "BispectralSurrogate") -> "Observations":
    """Read one quantity's measurements for its surrogate.

    `keys.factor` converts the file's unit to the surrogate's, and so also scales a discrepancy given as a number.
    """
    from bispectral.calibration import read_observations
    from bispectral.goals import named_observable

    options = {key: value for key, value in vars(keys).items() if key != "model"}
    path = options.pop("observations")
    errors = {
        key: options.pop(key) for key in ("discrepancy", "discrepancy_length", "correlation_length", "heavy_tails")
    }
    if not isinstance(keys.discrepancy, bool):
        errors["discrepancy"] *= abs(keys.factor)
    if keys.observable:
        options["observable"] = named_observable("observable", keys.observable)[1]
    relative = options.pop("relative_noise")
    data = read_observations(path, model, **options)
    if relative is not None:
        if data.relative_noise is not None:
            raise InputError(f"{path} or noise gives a relative noise already; leave relative_noise out.")
        errors["relative_noise"] = percentage(relative) or relative if isinstance(relative, str) else relative
    return replace(data, **errors)
