"""The sections of the config that only the harness reads. `conf/` holds their defaults, with a comment on each."""

from dataclasses import dataclass
from typing import Any

from bispectral._support.checks import check_number
from bispectral._support.errors import InputError


@dataclass(frozen=True)
class SurrogateKeys:
    """What every surrogate has, besides the settings of its regression."""

    modes: int | None = None
    variance: float | None = None
    features: bool = False
    align: bool = False
    bounds: list[float | None] | None = None
    validation_folds: int = 5
    seed: int = 0

    def __post_init__(self) -> None:
        check_number("seed", self.seed, at_least=0, below=2**32)


@dataclass(frozen=True)
class SourceKeys:
    """What every source has, besides its own settings."""

    laws: dict[str, Any] | None = None
    correlation: dict[str, Any] | None = None
    label: str | None = None
    grid_label: str | None = None
    features: str | None = None


@dataclass(frozen=True)
class QoiKeys:
    """What a quantity of interest has, besides the output it names."""

    name: str = "qoi"
    paper_modes: int | None = None


@dataclass(frozen=True)
class SplitKeys:
    """How many runs of the ensemble are held out."""

    test: int | None = None


@dataclass(frozen=True)
class TrackingSettings:
    """Where runs are logged."""

    enabled: bool = True
    experiment: str = "bispectral"
    run_name: str | None = None
    dir: str = "mlruns"
    uri: str | None = None

    def __post_init__(self) -> None:
        if not self.experiment.strip():
            raise InputError("experiment must have a name.")
