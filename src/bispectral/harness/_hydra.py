"""Running a job under Hydra, with its errors as one line."""

import importlib
import itertools
import os
import re
import shlex
import sys
import traceback
import uuid
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from bispectral._errors import BispectralError, ChoiceError, InputError
from bispectral.harness._cli import COMMAND_VARIABLE
from bispectral.harness._job import SWEEP_VARIABLE, Job, log
from bispectral.harness._schema import escaped, flatten, plain, unknown_key

_SHIPPED = Path(__file__).with_name("conf")
CONF = _SHIPPED if _SHIPPED.is_dir() else Path(__file__).parents[3] / "conf"
_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, YAMLError)
_VALUE_FLAGS = ("--cfg", "-c", "--package", "-p", "--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd")


def quoted(text: str) -> str:
    """Any text as the value of an override."""
    return QuotedString(escaped(text), Quote.single).with_quotes()


def _command_with(setting: dict[str, Any]) -> str:
    """The command that was typed, with these keys of the source."""

    def word(value: Any) -> str:
        if isinstance(value, list):
            return f"[{','.join(map(word, value))}]"
        is_plain = re.fullmatch(r"(?!(?:null|true|false|inf|nan)$)[a-z_][\w./-]*|\d", str(value), re.ASCII | re.I)
        return (
            str(value).lower()
            if isinstance(value, bool)
            else str(value)
            if is_plain or value == 0
            else quoted(str(value))
        )

    keys = {f"source.{key}": word(value) for key, value in setting.items()}
    typed = [one for one in shlex.split(os.environ.get(COMMAND_VARIABLE, "")) if one.partition("=")[0] not in keys]
    return shlex.join(["bispectral", *typed, *(f"{key}={value}" for key, value in keys.items())])


def _run_job(task: str, config: DictConfig) -> None:
    """Call `bispectral.harness._<task>.<task>`, which is imported only now to keep --help quick."""
    try:
        getattr(importlib.import_module(f"bispectral.harness._{task}"), task)(Job.current(plain(config)))
    except Exception as error:
        expected = isinstance(error, BispectralError | OSError)
        if isinstance(error, ChoiceError) and error.settings:
            error = InputError(f"{error} Try: {'  or:  '.join(map(_command_with, error.settings))}")
        if HydraConfig.get().mode != RunMode.MULTIRUN:
            if expected:  # Hydra would add a line of its own to an exception
                sys.exit(f"error: {error}")
            raise
        # Hydra runs the other jobs, and then reports only the first failure.
        log.error("error: %s", error if expected else traceback.format_exc())
        raise BispectralError("Jobs of the sweep failed; each has its error above. The others have run.") from None


def launch(command: str, config_name: str, arguments: list[str]) -> None:
    """Run a command as a Hydra app. Flags and overrides may come in any order."""
    overrides, flags = _separate(arguments)
    _refuse_shadowed_configs(flags)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises what it would print at length
    sys.argv = [f"bispectral {command}", *overrides, *flags]
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # for a _target_ in the user's own module

    def job(config: DictConfig) -> None:
        _run_job(command, config)

    try:
        parsed = OverridesParser.create().parse_overrides(overrides)
        swept = [override.key_or_group for override in parsed if override.is_sweep_override()]
        os.environ[SWEEP_VARIABLE] = " ".join([uuid.uuid4().hex, *swept])
        hydra.main(str(CONF), config_name, version_base="1.3")(job)()
    except _CONFIG_ERRORS as error:
        raise _explain(error, config_name, overrides) from None


def _separate(arguments: list[str]) -> tuple[list[str], list[str]]:
    overrides: list[str] = []
    flags: list[str] = []
    for before, word in itertools.pairwise(["", *arguments]):
        is_flag = word.startswith("-") or before in _VALUE_FLAGS or (before in ("--info", "-i") and "=" not in word)
        (flags if is_flag else overrides).append(word)
    return overrides, flags


def _config_dirs(flags: list[str]) -> list[Path]:
    words = [part for word in flags for part in (word.split("=", 1) if word.startswith("-") else [word])]
    return [Path(value).resolve() for flag, value in itertools.pairwise(words) if flag in ("--config-dir", "-cd")]


def _refuse_shadowed_configs(flags: list[str]) -> None:
    """Hydra would silently prefer the built-in file of the same name."""
    for folder in _config_dirs(flags):
        if not folder.is_dir():
            raise InputError(f"There is no folder {folder}; check --config-dir.")
        for built_in in CONF.rglob("*.yaml") if folder != CONF.resolve() else ():
            if (own := folder / built_in.relative_to(CONF)).exists():
                raise InputError(f"{own} has the name of a built-in config, which would win; rename it.")


def _explain(error: Exception, config_name: str, overrides: list[str]) -> InputError:
    text = " ".join(str(error).split())
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        return InputError(f"There is no {group}={option}; choose from {', '.join(error.options)}.")
    if isinstance(error, OverrideParseException):
        return InputError(
            f"Cannot read {error.override}; write KEY=VALUE, and quote a value with spaces or signs as \"KEY='VALUE'\"."
        )
    if text.startswith("Ambiguous value"):
        return InputError(f"{str(error).splitlines()[0]}; add -m to sweep over the values, or write a list as [a,b].")
    if key := re.match(r"Could not override '([^']+)'\. (To append|No match)", text):
        if key[1] == "experiment":
            return InputError("Add an experiment with a plus: +experiment=NAME.")
        if re.match(r"(source\.(options|config|laws|correlation)|analysis\.(thresholds|groups))\.", key[1]):
            return InputError(f"{key[1]} is a new key; add it with a plus: +{key[1]}=...")
        return unknown_key(key[1], _known_keys(config_name, overrides))
    return InputError(text[:400] + (f": {' '.join(str(error.__cause__).split())[:200]}" if error.__cause__ else ""))


def _known_keys(config_name: str, overrides: list[str]) -> list[str]:
    """The keys of the config with the built-in options that these overrides choose."""
    groups = [word for word in overrides if (CONF / f"{word.replace('=', '/', 1)}.yaml").is_file()]
    values: Any = OmegaConf.to_container(
        _compose(config_name if (CONF / f"{config_name}.yaml").is_file() else "config", groups)
    )
    return [*values, *flatten(values)]


def _compose(config_name: str, overrides: list[str]) -> DictConfig:
    GlobalHydra.instance().clear()
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return hydra.compose(config_name, overrides)


def composed(overrides: list[str], config_dir: str | None = None) -> dict[str, Any]:
    """The config of `run` with these overrides, without starting a job. Values that are not yet set stay "???"."""
    search = []
    if config_dir:
        _refuse_shadowed_configs(["--config-dir", config_dir])
        search = [f"hydra.searchpath=[{quoted(f'file://{Path(config_dir).resolve()}')}]"]
    try:
        values: Any = OmegaConf.to_container(_compose("config", [*search, *overrides]), resolve=True)
    except _CONFIG_ERRORS as error:
        raise _explain(error, "config", overrides) from None
    return values
