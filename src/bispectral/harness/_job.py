"""A Hydra job: its config, its folder, and the name and parameters of its MLflow run.

A command is one job, or a sweep of several. An override is a KEY=VALUE of the command line.
"""

import contextlib
import logging
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import OmegaConf

from bispectral._report import RunFolder
from bispectral._support.errors import BispectralError, BispectralWarning
from bispectral._support.findings import recorded_findings
from bispectral.harness.config import decode_names, escape_interpolations, flatten

SWEEP_VARIABLE = "BISPECTRAL_SWEEP"  # an id, then the keys swept on the command line; workers inherit it
log = logging.getLogger("bispectral")

# The overrides that an MLflow run's name leaves out. Some do not bear on the surrogate or the posterior. The others are
# files and definitions, for which the `words` of `Job.run_name` stand.
_NOT_IN_NAME = re.compile(
    r"(tracking|analysis)\b|ensemble\.(jobs|backend|scheduler|cache_dir|progress|keep)$"
    r"|source(\.(inputs|outputs|laws|function|label|grid_label))?$|(model|observations|also|predict\..*)$"
)
# So that a name stays legible in a table of runs, it is cut to MOST_NAME_LENGTH characters. A value in it that is
# longer than _MOST_VALUE_LENGTH keeps only its end, which tells paths apart.
MOST_NAME_LENGTH = 200
_MOST_VALUE_LENGTH = 24
_KEPT_VALUE_END = 20


def without_secrets(text: str) -> str:
    """Return the text with the user and password of any address blanked."""
    return re.sub(r"(?<=://)[^/@\s]+@", "***@", text)


@contextlib.contextmanager
def warnings_only_on_failure() -> Iterator[None]:
    """Silence our warnings in the block, and log them only if it raises a `BispectralError`.

    A job that succeeds lists them in its summary, and would otherwise show them twice.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BispectralWarning)
        try:
            with recorded_findings() as findings:
                yield
        except BispectralError:
            for finding in findings:
                log.warning("Warning: %s", finding)
            raise


@dataclass
class Job:
    """One job of a Hydra command.

    Attributes
    ----------
    config
        The resolved config, as plain values.
    folder
        Where the job writes its files.
    overrides
        The value of each overridden key, as text and without passwords.
    choices
        The option that is in use for each config group, such as {"surrogate": "auto"}.
    sweep
        The sweep's id and then its swept keys, with spaces between; None outside a sweep.
    concurrent_jobs
        How many jobs run side by side. As in joblib, -1 is one for each core, and -2 one fewer.
    optimises
        True if a sweeper such as Optuna's steers by the metric that the job returns.
    directions
        For each such metric, "minimize" or "maximize", if the sweeper is Optuna's.
    """

    config: dict[str, Any]
    folder: RunFolder
    overrides: dict[str, str]
    choices: dict[str, str]
    sweep: str | None
    concurrent_jobs: int
    optimises: bool = False
    directions: tuple[str, ...] = ()

    @classmethod
    def current(cls, config: dict[str, Any]) -> "Job":
        """Return the job that Hydra is running, whose resolved config is `config`."""
        hydra = HydraConfig.get()
        overrides = {}
        for override in hydra.overrides.task:
            key, _, value = override.lstrip("+~").partition("=")
            overrides[decode_names(key)] = without_secrets(decode_names(value))
        # Groups with a slash, such as hydra/launcher, are left out.
        choices = {group: option for group, option in hydra.runtime.choices.items() if "/" not in group and option}
        folder = RunFolder(Path(hydra.runtime.output_dir))
        if hydra.mode != RunMode.MULTIRUN:
            return cls(config, folder, overrides, choices, sweep=None, concurrent_jobs=1)
        sweep = " ".join([os.environ[SWEEP_VARIABLE], *(hydra.sweeper.get("params") or ())])
        optimises = not hydra.sweeper._target_.endswith("BasicSweeper")
        stated = hydra.sweeper.get("direction") or []  # one or a list, each as text or as a member of an enum
        listed = [stated] if isinstance(stated, str | Enum) else list(stated)
        directions = tuple(str(getattr(direction, "name", direction)) for direction in listed)
        return cls(config, folder, overrides, choices, sweep, hydra.launcher.get("n_jobs", 1), optimises, directions)

    @property
    def config_text(self) -> str:
        """The resolved config as YAML, from which the job can be run again."""
        return without_secrets(OmegaConf.to_yaml(escape_interpolations(self.config)))

    def run_name(self, *words: str) -> str:
        """Return a name for the run: the swept overrides, these `words`, and the other overrides that matter."""

        def shortened(key: str) -> str:
            """Return an override as name=value, or as its value alone if that is among the `words` anyway."""
            value = self.overrides[key].strip("'")
            if value in words:
                return value
            if len(value) > _MOST_VALUE_LENGTH:
                value = "…" + value[-_KEPT_VALUE_END:]
            return f"{key.rpartition('.')[2]}={value}"

        swept = [shortened(key) for key in self.overrides if key in self.swept]
        others = [shortened(key) for key in self.overrides if not _NOT_IN_NAME.match(key)]
        return " ".join(dict.fromkeys([*swept, *words, *others]))[:MOST_NAME_LENGTH]

    @property
    def swept(self) -> list[str]:
        """The keys that this job's sweep varies."""
        return decode_names(self.sweep).split()[1:] if self.sweep else []  # the first word is the sweep's id

    def parameters(self, hidden_defaults: Mapping[str, Any], unused_sections: tuple[str, ...] = ()) -> dict[str, str]:
        """Return the MLflow parameters: the groups' options, and the config's values by their dotted keys.

        These are left out unless they were overridden: empty values, values that equal their entry in
        `hidden_defaults`, all of `tracking` and of the `unused_sections`, and the options of the groups `ensemble` and
        `analysis`. The `_target_` keys are always left out.
        """
        hidden_groups = ("ensemble", "analysis", "tracking", *unused_sections)
        parameters = {group: option for group, option in self.choices.items() if group in self.overrides}
        parameters |= {group: option for group, option in self.choices.items() if group not in hidden_groups}
        for key, value in flatten(self.config).items():
            is_hidden = (
                value in (None, [], {})
                or (key in hidden_defaults and hidden_defaults[key] == value)
                or key.partition(".")[0] in (*unused_sections, "tracking")
            )
            if (key in self.overrides or not is_hidden) and not key.endswith("_target_"):
                parameters[key] = without_secrets(str(value))
        return parameters
