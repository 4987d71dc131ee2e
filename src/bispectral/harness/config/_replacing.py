"""Hydra merges a mapping into the one before it. For a law, that would keep a parameter of the law it replaces."""

import contextlib
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from hydra.core.override_parser.types import Glob, Override
from hydra.errors import ConfigCompositionException
from omegaconf import OmegaConf

from bispectral.harness.config._names import decoded

Result = TypeVar("Result")

# The mappings whose keys are the user's own.
FREE = r"source\.(?:laws|correlation|options|config)|analysis\.(?:thresholds|groups)"


def _is_whole(value: Any) -> bool:
    return isinstance(value, dict) and ("law" in value or "_target_" in value)


def _lines(override: Override, renewed: Collection[str]) -> list[str]:
    """An override, after one that empties what it must not be merged with."""
    line, key = str(override.input_line), override.key_or_group
    if override.is_delete() or override.is_interval_sweep() or isinstance(override.value(), Glob):
        return [line]
    values: list[Any] = list(override.sweep_iterator()) if override.is_sweep_override() else [override.value()]
    mappings = [value for value in map(Override._convert_value, values) if isinstance(value, dict)]
    setting, force = f"+{line.lstrip('+')}", "++" * line.startswith("+")  # with no plus, a misspelt name is refused
    if any(map(_is_whole, mappings)):
        return [f"{force}{key}=null", setting]
    if key in renewed and mappings:
        return [f"++{key}=null", setting]
    whole = dict.fromkeys(name for laws in mappings for name, law in laws.items() if _is_whole(law))
    if key != "source.laws" or not whole:
        return [line]
    return [f"{force}{key}={{{','.join(f'{name}:null' for name in whole)}}}", setting]


def replacing(overrides: list[Override], use: Callable[[list[str]], Result]) -> Result:
    """Call `use` with the overrides, so that a law is set whole, and a mapping with a new key replaces the old one.

    Hydra finds a new key while it composes, before any job runs.
    """
    renewed: set[str] = set()
    while True:
        try:
            return use([line for override in overrides for line in _lines(override, renewed)])
        except ConfigCompositionException as error:
            found = re.match(rf"Could not override '((?:{FREE})[^']*)'", str(error))
            if not found or found[1] in renewed:
                raise
            renewed.add(found[1])


def with_whole_laws(config: dict[str, Any], hydra: Any) -> dict[str, Any]:
    """The same between files: a law that a chosen file states has nothing of one in a file that it builds on."""
    laws: Any = (config.get("source") or {}).get("laws")
    typed = [line.lstrip("+~").partition("=")[0] for line in decoded(list(hydra.overrides.task))]
    folders = [Path(source.path) for source in hydra.runtime.config_sources if source.schema == "file"]
    chosen = [f"{group}/{hydra.runtime.choices.get(group)}" for group in ("experiment", "source")]
    stated: dict[str, Any] = {}
    for path in (folder / f"{name}.yaml" for name in (*chosen, hydra.job.config_name) for folder in folders):
        with contextlib.suppress(OSError, AttributeError, TypeError):
            own: Any = decoded(OmegaConf.to_container(OmegaConf.load(path)))
            stated = ((own.get("source") or own).get("laws") or {}) | stated
    for name, law in stated.items() if isinstance(laws, dict) and "source.laws" not in typed else ():
        prefix = f"source.laws.{name}"
        if _is_whole(law) and _is_whole(laws.get(name)) and law["law"] == laws[name]["law"] and prefix not in typed:
            laws[name] = {key: value for key, value in laws[name].items() if key in law or f"{prefix}.{key}" in typed}
    return config
