"""Users' names in configs. YAML reads NO as false, and Hydra's command line takes no φ and no quoted key.

So a name travels through Hydra with its other characters spelt in ASCII, and is spelt back in the job.
"""

import functools
import re
from collections.abc import Mapping
from typing import Any

import omegaconf._utils
import yaml

_FOREIGN = re.compile(r"[^\x00-\x7f]|[()\[\]{},=:'\"#&!;<>^]")
_SPELT = re.compile(r"_U([0-9A-F]{6})_")
_QUOTED = r"""('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_BY_NAME = ("laws", "correlation", "options", "config", "thresholds", "groups")
_OF_NAMES = ("levels", "groups", "quantity", "columns", "input_columns", "grid_column", "value_column", "id_column")
_BOOL, _TEXT = "tag:yaml.org,2002:bool", "tag:yaml.org,2002:str"


def _encoded(name: str, characters: re.Pattern[str] = _FOREIGN) -> str:
    return characters.sub(lambda found: f"_U{ord(found[0]):06X}_", name)


def decoded(values: Any) -> Any:
    """Plain values with their names as the user wrote them."""
    if isinstance(values, Mapping):
        return {decoded(key): decoded(value) for key, value in values.items()}
    if isinstance(values, list):
        return list(map(decoded, values))
    return _SPELT.sub(lambda found: chr(int(found[1], 16)), values) if isinstance(values, str) else values


def for_hydra(override: str) -> str:
    """An override that Hydra's grammar takes. What Hydra reads itself, such as a folder, is quoted instead.

    >>> for_hydra("source.laws={φ: 1, 'k (m)': 'é'}"), for_hydra("hydra.run.dir=été")
    ("source.laws={_U0003C6_: 1, k _U000028_m_U000029_: 'é'}", "hydra.run.dir='été'")
    """
    key, sign, value = override.partition("=")
    if key.lstrip("+~").startswith("hydra"):
        return override if value.isascii() or re.search("['\"]", value) else f"{key}='{value}'"
    parts = re.split(_QUOTED, value)
    for k, part in enumerate(parts):
        if not k % 2:
            parts[k] = _encoded(part, re.compile(r"[^\x00-\x7f]"))
        elif parts[k + 1].lstrip().startswith(":"):
            parts[k] = _encoded(part[1:-1])
    return _encoded(key) + sign + "".join(parts)


def _as_text(node: yaml.Node) -> None:
    if isinstance(node, yaml.ScalarNode):
        node.tag = _TEXT if node.tag == _BOOL and node.value.lower() not in ("true", "false") else node.tag
    else:
        for item in node.value:
            _as_text(item[1] if isinstance(item, tuple) else item)


def _spell_keys(node: yaml.Node) -> None:
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if key.tag in (_BOOL, _TEXT):
            key.tag, key.value = _TEXT, _encoded(key.value)
        _spell_keys(value)


@functools.cache
def keep_names_in_yaml() -> None:
    """From now on, keys and lists of names stay text in the configs that OmegaConf loads, which has no such setting."""
    usual = omegaconf._utils.get_yaml_loader

    def loader() -> Any:
        class NamesStayText(usual()):  # type: ignore[misc]
            def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
                for key, value in node.value:
                    if key.value in _BY_NAME:
                        _spell_keys(value)
                    if key.value in _OF_NAMES:
                        _as_text(value)
                return super().construct_mapping(node, deep)

        return NamesStayText

    omegaconf._utils.get_yaml_loader = loader
