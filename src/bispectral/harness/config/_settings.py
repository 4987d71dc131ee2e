"""The sections of the config that only the command line reads. `conf/` holds their defaults, with a comment on each.

*Modes* are the output's Karhunen-Loeve modes, and *laws* are the inputs' probability distributions. *Features* are
summaries of a random field that the inputs generate, on which a surrogate may regress.
"""

from dataclasses import dataclass
from typing import Any

from bispectral._grids.ends import ENDS
from bispectral._grids.points import SCALES
from bispectral._support.checks import check_choice, check_number
from bispectral._support.errors import InputError

_MAX_EXPERIMENT_LENGTH = 500  # MLflow's limit


@dataclass(frozen=True)
class SurrogateKeys:
    """The keys of the section `surrogate` that are not settings of its regression.

    They are the arguments of `BispectralSurrogate` of the same names, but for two: `seed` is its `random_state`, and
    `features` says whether to give it the features of the source's random field.
    """

    modes: int | None = None
    variance: float | None = None
    features: bool = False
    output_scale: str = "auto"
    align: bool = False
    bounds: list[float | None] | None = None
    validation_folds: int = 5
    seed: int = 0

    def __post_init__(self) -> None:
        check_number("seed", self.seed, at_least=0, below=2**32)  # the range of scikit-learn's `random_state`


@dataclass(frozen=True)
class SourceKeys:
    """The keys of the section `source` that every kind of source has.

    Attributes
    ----------
    laws, correlation
        The inputs' laws and their rank correlations, by the inputs' names.
    constraints
        Linear constraints on the inputs, such as "a + b <= 1".
    label, grid_label
        What the report calls the output and its grid, in place of the source's own names. A map's axes are named
        with commas between them.
    grid_scale
        Whether the grid is weighed and drawn by decade: the argument of `BispectralSurrogate`.
    ends
        Whether the runs may end where their physics ends: the argument of `run_ensemble` and of `FileSource`.
    features
        A function, as module:function, that returns the `FieldFeatures` of the inputs.
    """

    laws: dict[str, Any] | None = None
    correlation: dict[str, Any] | None = None
    constraints: list[str] | None = None
    label: str | None = None
    grid_label: str | None = None
    grid_scale: str = "auto"
    ends: str = "auto"
    features: str | None = None

    def __post_init__(self) -> None:
        check_choice("grid_scale", self.grid_scale, SCALES)
        check_choice("ends", self.ends, ENDS)


@dataclass(frozen=True)
class QoiKeys:
    """The keys of the section `qoi`, the flow model's quantity of interest, that are not fields of `FlowQoI`.

    `name` goes into the run's name. `paper_modes` is the number of output modes that the paper keeps for the quantity.
    """

    name: str = "qoi"
    paper_modes: int | None = None


@dataclass(frozen=True)
class SplitKeys:
    """The key `ensemble.test`: how many runs are held out for the test. None leaves that to the study."""

    test: int | None = None


@dataclass(frozen=True)
class TrackingSettings:
    """Whether and where jobs are logged to MLflow.

    Attributes
    ----------
    enabled
        False logs nothing.
    experiment, run_name
        The names of the MLflow experiment and run. Without a `run_name`, one is made from the settings.
    dir
        The folder of the local store.
    uri
        A tracking server. Without one, MLFLOW_TRACKING_URI is used if it is set, and else the local store.
    """

    enabled: bool = True
    experiment: str = "bispectral"
    run_name: str | None = None
    dir: str = "mlruns"
    uri: str | None = None

    def __post_init__(self) -> None:
        if len(self.experiment) > _MAX_EXPERIMENT_LENGTH:
            raise InputError(
                f"experiment has over {_MAX_EXPERIMENT_LENGTH} characters, which MLflow refuses; shorten it."
            )
        if not self.experiment.strip():
            raise InputError("experiment must have a name.")
