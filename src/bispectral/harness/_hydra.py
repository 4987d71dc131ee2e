"""Running a job under Hydra, with its errors as one line."""

import contextlib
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
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from bispectral._support.atomic import write_text
from bispectral._support.errors import BispectralError, ChoiceError, InputError
from bispectral.harness._job import SWEEP_VARIABLE, Job, log
from bispectral.harness._terminal import COMMAND_VARIABLE, VALUE_FLAGS, prepare_output
from bispectral.harness.config import (
    FREE,
    decoded,
    escaped,
    flatten,
    for_hydra,
    keep_names_in_yaml,
    plain,
    replacing,
    unknown_key,
    with_whole_laws,
)

_SHIPPED = Path(__file__).with_name("conf")
CONF = _SHIPPED if _SHIPPED.is_dir() else Path(__file__).parents[3] / "conf"
_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, YAMLError, UnicodeDecodeError)
keep_names_in_yaml()  # on import: a launcher's worker composes a config before it calls the job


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


class _JobError(BispectralError):
    """A job of a sweep failed. Its arguments are the cause and the sweep's folder."""

    def __str__(self) -> str:
        return self.args[0]


def _run_job(task: str, config: DictConfig) -> Any:
    """Call `bispectral.harness._<task>.<task>`, which is imported only now to keep --help quick."""
    settings = HydraConfig.get()
    prepare_output()
    if settings.runtime.cwd not in sys.path:
        sys.path.append(settings.runtime.cwd)  # for a _target_ in the user's own module
    try:
        with contextlib.chdir(settings.runtime.cwd):  # paths are as typed, whatever hydra.job.chdir says
            job = Job.current(with_whole_laws(decoded(plain(config)), settings))
            return getattr(importlib.import_module(f"bispectral.harness._{task}"), task)(job)
    except Exception as error:
        expected = isinstance(error, BispectralError | OSError)
        cause = str(error) if expected else traceback.format_exc()
        if isinstance(error, ChoiceError) and error.settings:
            cause += f" Try: {'  or:  '.join(map(_command_with, error.settings))}"
        if settings.mode != RunMode.MULTIRUN:
            if expected:  # Hydra would add a line of its own to an exception
                sys.exit(f"error: {cause}")
            raise
        # Hydra runs the other jobs, and then raises the first failure alone. A job's output may be in a file.
        log.error("error: %s", cause)
        cause, sweep = f"Job {settings.job.num} failed: {cause}", Path(settings.runtime.cwd, settings.sweep.dir)
        with contextlib.suppress(OSError):
            write_text(sweep / ".failed" / f"{_sweep_id()}-{settings.job.num:06}.txt", cause)
        raise _JobError(cause, str(sweep)) from None


def _sweep_id() -> str:
    return os.environ[SWEEP_VARIABLE].split()[0]


def launch(command: str, config_name: str, arguments: list[str]) -> None:
    """Run a command as a Hydra app. Flags and overrides may come in any order."""
    overrides, flags = _separate(arguments)
    _refuse_shadowed_configs(flags)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises what it would print at length

    def job(config: DictConfig) -> Any:
        return _run_job(command, config)

    def start(lines: list[str]) -> None:
        sys.argv = [f"bispectral {command}", *lines, *flags]
        hydra.main(str(CONF), config_name, version_base="1.3")(job)()

    try:
        parsed = _parsed(overrides)
        swept = [override.key_or_group for override in parsed if override.is_sweep_override()]
        os.environ[SWEEP_VARIABLE] = " ".join([uuid.uuid4().hex, *swept])
        replacing(parsed, start)
    except _CONFIG_ERRORS as error:
        raise _explain(error, config_name, overrides) from None
    except _JobError as error:
        files = sorted(Path(error.args[1]).glob(f".failed/{_sweep_id()}-*.txt"))
        raise BispectralError("\n".join(file.read_text(encoding="utf-8") for file in files) or str(error)) from None
    except Exception as error:
        if type(error).__module__.partition(".")[0] not in ("submitit", "joblib"):
            raise
        raise BispectralError(f"A job of the sweep ended with no result: {str(error).strip()[-1500:]}") from None


def _parsed(overrides: list[str]) -> list[Override]:
    return OverridesParser.create().parse_overrides(list(map(for_hydra, overrides)))


def _separate(arguments: list[str]) -> tuple[list[str], list[str]]:
    overrides: list[str] = []
    flags: list[str] = []
    for before, word in itertools.pairwise(["", *arguments]):
        is_flag = word.startswith("-") or before in VALUE_FLAGS or (before in ("--info", "-i") and "=" not in word)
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
    text = " ".join(decoded(str(error)).split())
    if isinstance(error, UnicodeDecodeError):
        return InputError(f"A config file is not UTF-8, near {error.object[error.start :][:20]!r}; save it as that.")
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        return InputError(f"There is no {group}={option}; choose from {', '.join(error.options)}.")
    if isinstance(error, OverrideParseException):
        return InputError(
            f"Cannot read {decoded(error.override)}; write KEY=VALUE, and quote a value with spaces or signs as "
            "\"KEY='VALUE'\"."
        )
    if text.startswith("Ambiguous value"):
        return InputError(f"{str(error).splitlines()[0]}; add -m to sweep over the values, or write a list as [a,b].")
    if key := re.match(r"Could not override '([^']+)'\. (To append|No match)", text):
        if key[1] == "experiment":
            return InputError("Add an experiment with a plus: +experiment=NAME.")
        if re.match(rf"({FREE}|ensemble\.cluster)\b", key[1]):
            return InputError(f"{key[1]} is a new key; add it with a plus: +{key[1]}=...")
        return unknown_key(key[1], _known_keys(config_name, overrides))
    return InputError(text[:400] + (f": {' '.join(str(error.__cause__).split())[:200]}" if error.__cause__ else ""))


def _known_keys(config_name: str, overrides: list[str]) -> list[str]:
    """The keys of the config with the built-in options that these overrides choose."""
    groups = [word for word in overrides if (CONF / f"{word.lstrip('+').replace('=', '/', 1)}.yaml").is_file()]
    values: Any = OmegaConf.to_container(
        _compose(config_name if (CONF / f"{config_name}.yaml").is_file() else "config", groups)
    )
    return [*values, *flatten(values)]


def _compose(config_name: str, overrides: list[str], return_hydra_config: bool = False) -> DictConfig:
    GlobalHydra.instance().clear()
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return hydra.compose(config_name, overrides, return_hydra_config)


def composed(overrides: list[str], config_dir: str | None = None) -> dict[str, Any]:
    """The config of `run` with these overrides, without starting a job. Values that are not yet set stay "???"."""
    search = []
    if config_dir:
        _refuse_shadowed_configs(["--config-dir", config_dir])
        search = [f"hydra.searchpath=[{quoted(f'file://{Path(config_dir).resolve()}')}]"]
    try:
        config = replacing(
            _parsed(overrides), lambda lines: _compose("config", [*search, *lines], return_hydra_config=True)
        )
        own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        values: Any = decoded(OmegaConf.to_container(own, resolve=True))
    except _CONFIG_ERRORS as error:
        raise _explain(error, "config", overrides) from None
    return with_whole_laws(values, config.hydra)
