"""Hydra merges a mapping into the one before it. For a law, that would keep a parameter of the law it replaces."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Glob, Override
from omegaconf import OmegaConf

from bispectral.harness.config._names import decoded

# The mappings whose keys are the user's own.
FREE = r"source\.(?:laws|correlation|options|config)|analysis\.(?:thresholds|groups)"


def _is_whole(value: Any) -> bool:
    return isinstance(value, dict) and ("law" in value or "_target_" in value)


def _cleared(key: str, value: Any, adding: bool) -> list[str]:
    """The keys to empty before this value is set."""
    if _is_whole(value):
        return [key]
    if not (isinstance(value, dict) and re.fullmatch(rf"(?:{FREE})(?:\..+)?", key)):
        return []
    if key.startswith("source.laws") and (adding or not all(map(_is_whole, value.values()))):  # single parameters
        return [f"{key}.{name}" for name, law in value.items() if _is_whole(law) and re.fullmatch(r"[\w-]+", name)]
    return [] if adding else [key]


def replacing(overrides: list[Override]) -> Iterator[str]:
    """The overrides, so that KEY={...} replaces a mapping of the user's, +KEY={...} adds to it, and a law is whole."""
    for override in overrides:
        line, key = str(override.input_line), override.key_or_group
        values: list[Any] = []
        if not (override.is_delete() or override.is_interval_sweep() or isinstance(override.value(), Glob)):
            values = list(override.sweep_iterator()) if override.is_sweep_override() else [override.value()]
        values = [Override._convert_value(value) for value in values]
        cleared = dict.fromkeys(name for value in values for name in _cleared(key, value, line.startswith("+")))
        yield from (f"++{name}=null" for name in cleared)
        yield f"+{line.lstrip('+')}" if key in cleared else line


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
