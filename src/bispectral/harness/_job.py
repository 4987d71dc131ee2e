"""A Hydra job: its config, its folder, and the name and parameters of its run."""

import contextlib
import logging
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import OmegaConf

from bispectral._report import RunFolder
from bispectral._support.errors import BispectralError, BispectralWarning
from bispectral._support.findings import recorded_findings
from bispectral.harness.config import decoded, escaped, flatten

SWEEP_VARIABLE = "BISPECTRAL_SWEEP"  # an id, then the keys swept on the command line; workers inherit it
log = logging.getLogger("bispectral")


def without_secrets(text: str) -> str:
    """The text with the user and password of any address blanked."""
    return re.sub(r"(?<=://)[^/@\s]+@", "***@", text)


@contextlib.contextmanager
def warnings_only_on_failure() -> Iterator[None]:
    """The summary lists a study's warnings, so they are shown apart only if there is none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BispectralWarning)
        try:
            with recorded_findings() as found:
                yield
        except BispectralError:
            for line in found:
                log.warning("Warning: %s", line)
            raise


@dataclass
class Job:
    """One job of a Hydra command."""

    config: dict[str, Any]
    folder: RunFolder
    overrides: dict[str, str]
    choices: dict[str, str]
    sweep: str | None
    concurrent_jobs: int
    optimises: bool = False

    @classmethod
    def current(cls, config: dict[str, Any]) -> "Job":
        """The job that Hydra is running."""
        hydra = HydraConfig.get()
        pairs = (override.lstrip("+~").partition("=") for override in hydra.overrides.task)
        choices = {group: option for group, option in hydra.runtime.choices.items() if "/" not in group and option}
        sweep = None
        if hydra.mode == RunMode.MULTIRUN:
            sweep = " ".join([os.environ[SWEEP_VARIABLE], *(hydra.sweeper.get("params") or ())])
        concurrent = hydra.launcher.get("n_jobs", 1) if sweep else 1
        overrides = {decoded(key): without_secrets(decoded(value)) for key, _, value in pairs}
        optimises = bool(sweep) and not hydra.sweeper._target_.endswith("BasicSweeper")
        return cls(config, RunFolder(Path(hydra.runtime.output_dir)), overrides, choices, sweep, concurrent, optimises)

    @property
    def config_text(self) -> str:
        """The resolved config as YAML, from which the job can be run again."""
        return without_secrets(OmegaConf.to_yaml(escaped(self.config)))

    def name(self, *words: str) -> str:
        """A run name: what a sweep varies, these words, and the other overrides that bear on the results."""
        quiet = re.compile(
            r"(tracking|analysis)\b|ensemble\.(jobs|backend|scheduler|cache_dir|progress|keep)$"
            r"|source(\.(inputs|outputs|laws|function|label|grid_label))?$|(model|observations|also|predict\..*)$"
        )

        def short(key: str) -> str:
            value = self.overrides[key].strip("'")
            return (
                value
                if value in words
                else f"{key.rpartition('.')[2]}={value if len(value) <= 24 else '…' + value[-20:]}"
            )

        swept = [key for key in self.overrides if key in self.swept]
        others = [key for key in self.overrides if not quiet.match(key)]
        return " ".join(dict.fromkeys([*map(short, swept), *words, *map(short, others)]))[:200]

    @property
    def swept(self) -> list[str]:
        """The keys that this job's sweep varies."""
        return decoded(self.sweep).split()[1:] if self.sweep else []

    def parameters(self, quiet: Mapping[str, Any], unused: tuple[str, ...] = ()) -> dict[str, str]:
        """The config as parameters. Keys of `quiet` at that default, and `unused` sections, show only if overridden."""
        shown = {
            group: option
            for group, option in self.choices.items()
            if group not in ("ensemble", "analysis", "tracking", *unused)
        }
        for key, value in flatten(self.config).items():
            hidden = (
                value in (None, [], {})
                or quiet.get(key, ...) == value
                or key.partition(".")[0] in (*unused, "tracking")
            )
            if (key in self.overrides or not hidden) and not key.endswith("_target_"):
                shown[key] = without_secrets(str(value))
        return {group: option for group, option in self.choices.items() if group in self.overrides} | shown
