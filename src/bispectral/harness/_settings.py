"""The sections of the config that only the harness reads. `conf/` holds their defaults, with a comment on each."""

from dataclasses import dataclass, field
from typing import Any

from bispectral._checks import check_number
from bispectral._errors import InputError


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

    def __post_init__(self) -> None:
        if self.test is not None:
            check_number("test", self.test, at_least=0)
        if self.test == 1:
            raise InputError("test must be 2 runs or more, or 0 to rely on cross-validation.")


@dataclass(frozen=True)
class AnalysisSettings:
    """What is computed from the fitted surrogate."""

    enabled: bool = True
    figures: bool = True
    learning_curve: bool = True
    samples: int = 100_000
    sobol_samples: list[int] | None = None
    observables: list[str] = field(default_factory=lambda: ["peak", "onset"])
    thresholds: dict[str, float] = field(default_factory=dict)
    band_level: float = 0.9
    assume_independent: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        check_number("samples", self.samples, at_least=100, at_most=100_000_000)
        for count in self.sobol_samples or ():
            check_number("sobol_samples", count, at_least=100, at_most=100_000_000)
        check_number("band_level", self.band_level, above=0, below=1)
        check_number("seed", self.seed, at_least=0)
        names = [entry.rpartition(":")[2] for entry in self.observables]
        if len(set(names)) < len(names):
            raise InputError("observables must have different names; rename one of the functions.")
        for name, threshold in self.thresholds.items():
            check_number(f"thresholds for {name}", threshold)
            if name not in names:
                raise InputError(f"thresholds names {name}, which is not among analysis.observables; add it there.")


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
