"""Running the commands `run`, `simulate` and `calibrate` as Hydra apps, and putting Hydra's errors into one line.

An override is a KEY=VALUE of the command line. With -m, Hydra runs a sweep: a job for each combination of the values.
A law is an input's probability distribution, which `with_whole_laws` keeps from being merged with an earlier one.
"""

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
from bispectral._support.errors import OUT_OF_MEMORY, BispectralError, ChoiceError, InputError
from bispectral.harness._job import SWEEP_VARIABLE, Job, log
from bispectral.harness._terminal import COMMAND_VARIABLE, VALUE_FLAGS, prepare_output
from bispectral.harness.config import (
    USER_MAPPINGS,
    call_with_overrides,
    decode_names,
    escape_interpolations,
    flatten,
    for_hydra,
    keep_names_in_yaml,
    plain_values,
    unknown_key_error,
    with_whole_laws,
)

# The built-in configs: inside an installed package, or else at the root of a checkout.
_SHIPPED = Path(__file__).with_name("conf")
CONF = _SHIPPED if _SHIPPED.is_dir() else Path(__file__).parents[3] / "conf"
_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, YAMLError, UnicodeDecodeError)
keep_names_in_yaml()  # on import: a launcher's worker composes a config before it calls the job


def quoted(text: str) -> str:
    """Return `text` quoted and escaped, so that an override takes it literally as its value."""
    return QuotedString(escape_interpolations(text), Quote.single).with_quotes()


def override_value(value: Any) -> str:
    """Return a value as an override would have it, with quotes unless it is a plain word, a digit or a boolean."""
    if isinstance(value, list):
        return f"[{','.join(map(override_value, value))}]"
    if isinstance(value, dict):
        return f"{{{','.join(f'{override_value(key)}:{override_value(item)}' for key, item in value.items())}}}"
    if isinstance(value, bool):
        return str(value).lower()
    if value is None:
        return "null"
    is_plain = re.fullmatch(r"(?!(?:null|true|false|inf|nan)$)[a-z_][\w./-]*|\d", str(value), re.ASCII | re.I)
    return str(value) if is_plain or value == 0 else quoted(str(value))


def _command_with(setting: dict[str, Any]) -> str:
    """Return the command that was typed, with these keys of the section `source` added or replaced."""
    added = {f"source.{key}": override_value(value) for key, value in setting.items()}
    typed = shlex.split(os.environ.get(COMMAND_VARIABLE, ""))
    kept = [word for word in typed if word.partition("=")[0] not in added]
    return shlex.join(["bispectral", *kept, *(f"{key}={value}" for key, value in added.items())])


class _JobError(BispectralError):
    """A job of a sweep failed. Its two `args`, the cause and the sweep's folder, survive the way back from a worker."""

    def __str__(self) -> str:
        return self.args[0]


def _run_job(task: str, config: DictConfig) -> Any:
    """Return the result of `bispectral.harness._<task>.<task>(job)`, which is imported late to keep --help quick.

    Outside a sweep, our own errors and those of the system exit with one line, and any other is raised. In a sweep,
    any error is logged, left in the sweep's folder .failed for `launch` to collect, and raised as a `_JobError`.
    """
    from bispectral.harness._tracking import prepare_side_process

    settings = HydraConfig.get()
    prepare_output()
    if settings.runtime.cwd not in sys.path:
        sys.path.append(settings.runtime.cwd)  # for a _target_ in the user's own module
    try:
        with contextlib.chdir(settings.runtime.cwd):  # paths are as typed, whatever hydra.job.chdir says
            job = Job.current(with_whole_laws(decode_names(plain_values(config)), settings))
            prepare_side_process(job)
            return getattr(importlib.import_module(f"bispectral.harness._{task}"), task)(job)
    except Exception as error:
        is_expected = isinstance(error, BispectralError | OSError | MemoryError)
        cause = str(error) if is_expected else traceback.format_exc()
        if isinstance(error, MemoryError):
            cause = OUT_OF_MEMORY
        if isinstance(error, ChoiceError) and error.settings:
            cause += f" Try: {'  or:  '.join(map(_command_with, error.settings))}"
        if settings.mode != RunMode.MULTIRUN:
            if is_expected:  # Hydra would add a line of its own to an exception
                sys.exit(f"error: {cause}")
            raise
        # Hydra runs the other jobs, and then raises the first failure alone. A job's output may be in a file.
        log.error("error: %s", cause)
        cause = f"Job {settings.job.num} failed: {cause}"
        sweep_folder = Path(settings.runtime.cwd, settings.sweep.dir)
        with contextlib.suppress(OSError):
            write_text(sweep_folder / ".failed" / f"{_sweep_id()}-{settings.job.num:06}.txt", cause)
        raise _JobError(cause, str(sweep_folder)) from None


def _sweep_id() -> str:
    """Return the random id that `launch` gave this command, which all its jobs share."""
    return os.environ[SWEEP_VARIABLE].split()[0]


def launch(command: str, config_name: str, arguments: list[str]) -> None:
    """Run a command as a Hydra app, on the config `config_name`. Its flags and overrides may come in any order.

    A mistake in the config, and the failures of a sweep's jobs, are raised as a `BispectralError`.
    """
    overrides, flags = _separate(arguments)
    _refuse_shadowed_configs(flags)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises what it would print at length

    def job(config: DictConfig) -> Any:
        """Run one job. Hydra calls this, perhaps in a worker."""
        return _run_job(command, config)

    def start(lines: list[str]) -> None:
        """Start Hydra with these overrides, which it reads from `sys.argv`."""
        sys.argv = [f"bispectral {command}", *lines, *flags]
        hydra.main(str(CONF), config_name, version_base="1.3")(job)()

    try:
        parsed = _parsed(overrides)
        swept = [override.key_or_group for override in parsed if override.is_sweep_override()]
        os.environ[SWEEP_VARIABLE] = " ".join([uuid.uuid4().hex, *swept])
        call_with_overrides(parsed, start)
    except _CONFIG_ERRORS as error:
        raise _explain(error, config_name, overrides) from None
    except _JobError as error:
        files = sorted(Path(error.args[1]).glob(f".failed/{_sweep_id()}-*.txt"))
        raise BispectralError("\n".join(file.read_text(encoding="utf-8") for file in files) or str(error)) from None
    except Exception as error:
        # These two are the launchers of sweeps, and raise when a job's process dies. The cause ends their message.
        if type(error).__module__.partition(".")[0] not in ("submitit", "joblib"):
            raise
        raise BispectralError(f"A job of the sweep ended with no result: {str(error).strip()[-1500:]}") from None


def _parsed(overrides: list[str]) -> list[Override]:
    """Parse the overrides, with users' names in them encoded so that Hydra's grammar takes them."""
    return OverridesParser.create().parse_overrides(list(map(for_hydra, overrides)))


def _separate(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Return the overrides among the arguments, and Hydra's flags with their values."""
    overrides: list[str] = []
    flags: list[str] = []
    for previous, word in itertools.pairwise(["", *arguments]):
        # The value of --info is optional, so an override may follow that flag.
        is_flag_value = previous in VALUE_FLAGS or (previous in ("--info", "-i") and "=" not in word)
        if word.startswith("-") or is_flag_value:
            flags.append(word)
        else:
            overrides.append(word)
    return overrides, flags


def _config_dirs(flags: list[str]) -> list[Path]:
    """Return the folders that --config-dir names, whether a space or "=" follows the flag."""
    words = [part for word in flags for part in (word.split("=", 1) if word.startswith("-") else [word])]
    return [Path(value).resolve() for flag, value in itertools.pairwise(words) if flag in ("--config-dir", "-cd")]


def _refuse_shadowed_configs(flags: list[str]) -> None:
    """Raise `InputError` if a --config-dir is missing, or has a file of a built-in config's name.

    Hydra would silently prefer the built-in file.
    """
    for folder in _config_dirs(flags):
        if not folder.is_dir():
            raise InputError(f"There is no folder {folder}; check --config-dir.")
        if folder == CONF.resolve():
            continue
        for built_in in CONF.rglob("*.yaml"):
            namesake = folder / built_in.relative_to(CONF)
            if namesake.exists():
                raise InputError(f"{namesake} has the name of a built-in config, which would win; rename it.")


def _explain(error: Exception, config_name: str, overrides: list[str]) -> InputError:
    """Return an error of Hydra, OmegaConf or YAML as one line, with a remedy where its type or its words are known."""
    text = " ".join(decode_names(str(error)).split())
    if isinstance(error, UnicodeDecodeError):
        return InputError(f"A config file is not UTF-8, near {error.object[error.start :][:20]!r}; save it as that.")
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        return InputError(f"There is no {group}={option}; choose from {', '.join(error.options)}.")
    if isinstance(error, OverrideParseException):
        return InputError(
            f"Cannot read {decode_names(error.override)}; write KEY=VALUE, and quote a value with spaces or signs as "
            "\"KEY='VALUE'\"."
        )
    if text.startswith("Ambiguous value"):
        return InputError(f"{str(error).splitlines()[0]}; add -m to sweep over the values, or write a list as [a,b].")
    if refused := re.match(r"Could not override '([^']+)'\. (To append|No match)", text):
        key = refused[1]
        if key == "experiment":
            return InputError("Add an experiment with a plus: +experiment=NAME.")
        if re.match(rf"({USER_MAPPINGS}|ensemble\.cluster)\b", key):
            return InputError(f"{key} is a new key; add it with a plus: +{key}=...")
        known = _known_keys(config_name, overrides)
        if key in known:  # it is among the built-in keys, so one of the user's files has put another option in place
            group = key.partition(".")[0]
            return InputError(
                f"A preset chooses another {group}, which has no key {key}. A preset that names a simulator is for "
                f"`run`; for `fit`, use one without the line 'override /{group}' and that simulator's keys."
            )
        return unknown_key_error(key, known)
    message = text[:400]  # an unknown error and its cause are cut short, since they may quote a whole config
    if error.__cause__:
        message += f": {' '.join(str(error.__cause__).split())[:200]}"
    return InputError(message)


def _known_keys(config_name: str, overrides: list[str]) -> list[str]:
    """Return the config's sections and dotted keys. Only overrides that pick a built-in file (surrogate=auto) apply."""
    groups = [word for word in overrides if (CONF / f"{word.lstrip('+').replace('=', '/', 1)}.yaml").is_file()]
    is_built_in = (CONF / f"{config_name}.yaml").is_file()
    values: Any = OmegaConf.to_container(_compose(config_name if is_built_in else "config", groups))
    return [*values, *flatten(values)]


def _compose(config_name: str, overrides: list[str], return_hydra_config: bool = False) -> DictConfig:
    """Return the config that Hydra composes from the built-in files, after clearing Hydra's global state."""
    GlobalHydra.instance().clear()
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return hydra.compose(config_name, overrides, return_hydra_config)


def composed(overrides: list[str], config_dir: str | None = None) -> dict[str, Any]:
    """Return the config of `run` with these overrides, without starting a job. Values that are not set stay "???"."""
    search = []
    if config_dir:
        _refuse_shadowed_configs(["--config-dir", config_dir])
        search = [f"hydra.searchpath=[{quoted(f'file://{Path(config_dir).resolve()}')}]"]
    try:
        config = call_with_overrides(
            _parsed(overrides), lambda lines: _compose("config", [*search, *lines], return_hydra_config=True)
        )
        without_hydra = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        values: Any = decode_names(OmegaConf.to_container(without_hydra, resolve=True))
    except _CONFIG_ERRORS as error:
        raise _explain(error, "config", overrides) from None
    return with_whole_laws(values, config.hydra)
