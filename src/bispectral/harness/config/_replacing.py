"""Making a mapping in a config replace the one before it, where Hydra would merge the two.

A law is an input's probability distribution. Merged with {law: uniform, low: 0, high: 1}, the law {law: norm} would
keep a `low` and a `high`. An override is a KEY=VALUE of the command line; +KEY=VALUE may add a key, and ++KEY=VALUE
adds or replaces one.
"""

import contextlib
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from hydra.core.override_parser.types import Glob, Override
from hydra.errors import ConfigCompositionException
from omegaconf import OmegaConf

from bispectral.harness.config._names import decode_names

Result = TypeVar("Result")

# A regular expression for the keys of the mappings whose own keys are the user's names.
USER_MAPPINGS = r"source\.(?:laws|fields|correlation|options|config)|analysis\.(?:thresholds|groups)"


def _is_complete(value: Any) -> bool:
    """True if `value` is a mapping that names its own law or class, and so must inherit no keys."""
    return isinstance(value, dict) and ("law" in value or "_target_" in value)


def _override_lines(override: Override, replaced_keys: Collection[str]) -> list[str]:
    """Return the override as lines for Hydra: itself alone, or first a line that clears what it must not merge with.

    So `source.laws.k={law: norm}` becomes `source.laws.k=null` and `+source.laws.k={law: norm}`. The whole old value is
    cleared if the new one is a complete law or object, or is a mapping for one of `replaced_keys`. Otherwise, for
    source.laws itself, the old law of each input that gets a complete new one is cleared.
    """
    line = str(override.input_line)
    key = override.key_or_group
    if override.is_delete() or override.is_interval_sweep() or isinstance(override.value(), Glob):
        return [line]
    values: list[Any] = list(override.sweep_iterator()) if override.is_sweep_override() else [override.value()]
    mappings = [value for value in map(Override._convert_value, values) if isinstance(value, dict)]
    addition = f"+{line.lstrip('+')}"
    force = "++" if line.startswith("+") else ""  # with no plus, a misspelt name is refused
    if any(map(_is_complete, mappings)):
        return [f"{force}{key}=null", addition]
    if key in replaced_keys and mappings:
        return [f"++{key}=null", addition]
    names = dict.fromkeys(name for laws in mappings for name, law in laws.items() if _is_complete(law))
    if key != "source.laws" or not names:
        return [line]
    nulls = ",".join(f"{name}:null" for name in names)
    return [f"{force}{key}={{{nulls}}}", addition]


def call_with_overrides(overrides: list[Override], compose: Callable[[list[str]], Result]) -> Result:
    """Return `compose(lines)`, with the overrides rewritten so that laws, and mappings with a new key, are replaced.

    Only Hydra can tell that a key is new. It refuses one while it composes, before any job runs, and `compose` is then
    called again with that mapping emptied first.
    """
    replaced_keys: set[str] = set()
    while True:
        try:
            return compose([line for override in overrides for line in _override_lines(override, replaced_keys)])
        except ConfigCompositionException as error:
            refused = re.match(rf"Could not override '((?:{USER_MAPPINGS})[^']*)'", str(error))
            if not refused or refused[1] in replaced_keys:
                raise
            replaced_keys.add(refused[1])


def with_whole_laws(config: dict[str, Any], hydra: Any) -> dict[str, Any]:
    """Return `config`, changed in place so that a law from a config file inherits no parameter from an earlier file.

    `hydra` is Hydra's own config of the job. What was typed on the command line stays.
    """
    laws: Any = (config.get("source") or {}).get("laws")
    typed_keys = [line.lstrip("+~").partition("=")[0] for line in decode_names(list(hydra.overrides.task))]
    stated_laws = _laws_in_files(hydra)
    if not isinstance(laws, dict) or "source.laws" in typed_keys:
        return config
    for name, stated in stated_laws.items():
        merged: Any = laws.get(name)
        prefix = f"source.laws.{name}"
        is_same_law = _is_complete(stated) and _is_complete(merged) and stated["law"] == merged["law"]
        if is_same_law and prefix not in typed_keys:
            laws[name] = {
                key: value for key, value in merged.items() if key in stated or f"{prefix}.{key}" in typed_keys
            }
    return config


def _laws_in_files(hydra: Any) -> dict[str, Any]:
    """Return the laws as the job's files state them: the experiment's, else the source's, else the main config's."""
    folders = [Path(source.path) for source in hydra.runtime.config_sources if source.schema == "file"]
    options = [f"{group}/{hydra.runtime.choices.get(group)}" for group in ("experiment", "source")]
    laws: dict[str, Any] = {}
    for name in (*options, hydra.job.config_name):
        for folder in folders:
            with contextlib.suppress(OSError, AttributeError, TypeError):  # there is no such file, or it has no laws
                content: Any = decode_names(OmegaConf.to_container(OmegaConf.load(folder / f"{name}.yaml")))
                source = content.get("source") or content  # a file of the group `source` is that section itself
                laws = (source.get("laws") or {}) | laws
    return laws
