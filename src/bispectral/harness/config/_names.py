"""Keeping users' names intact in configs. YAML reads NO as false, and Hydra's command line takes no φ or quoted key.

So a name travels through Hydra with such characters encoded in ASCII, as _U0003C6_ for φ, and is decoded in the job.
"""

import functools
import re
from collections.abc import Mapping
from typing import Any

import omegaconf._utils
import yaml

_NON_ASCII = re.compile(r"[^\x00-\x7f]")
_UNSAFE_IN_KEY = re.compile(r"[^\x00-\x7f]|[()\[\]{},=:'\"#&!;<>^]")
_ENCODED = re.compile(r"_U([0-9A-F]{6})_")
_QUOTED = r"""('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
# The config keys whose values are mappings from users' names, and those whose values are such names.
_NAMES_AS_KEYS = ("laws", "fields", "correlation", "options", "config", "thresholds", "groups")
_NAMES_AS_VALUES = (
    "levels",
    "groups",
    "quantity",
    "columns",
    "input_columns",
    "grid_column",
    "value_column",
    "id_column",
)
_BOOL_TAG = "tag:yaml.org,2002:bool"
_TEXT_TAG = "tag:yaml.org,2002:str"


def _encode(name: str, characters: re.Pattern[str] = _UNSAFE_IN_KEY) -> str:
    """Return `name` with each match of `characters` written as its code point, such as _U0003C6_."""
    return characters.sub(lambda match: f"_U{ord(match[0]):06X}_", name)


def decode_names(values: Any) -> Any:
    """Return a text, or nested lists and mappings, with all encoded characters as the user wrote them."""
    if isinstance(values, Mapping):
        return {decode_names(key): decode_names(value) for key, value in values.items()}
    if isinstance(values, list):
        return list(map(decode_names, values))
    return _ENCODED.sub(lambda match: chr(int(match[1], 16)), values) if isinstance(values, str) else values


def for_hydra(override: str) -> str:
    """Return a KEY=VALUE override with its names encoded, so that Hydra's grammar takes it.

    The value of a hydra.* key, such as a folder, would never be decoded, so it is quoted instead if it is not ASCII.

    >>> for_hydra("source.laws={φ: 1, 'k (m)': 'é'}"), for_hydra("hydra.run.dir=été")
    ("source.laws={_U0003C6_: 1, k _U000028_m_U000029_: 'é'}", "hydra.run.dir='été'")
    """
    key, sign, value = override.partition("=")
    if key.lstrip("+~").startswith("hydra"):
        return override if value.isascii() or re.search("['\"]", value) else f"{key}='{value}'"
    parts = re.split(_QUOTED, value)  # unquoted and quoted text in turns
    for k, part in enumerate(parts):
        if k % 2 == 0:
            parts[k] = _encode(part, _NON_ASCII)
        elif parts[k + 1].lstrip().startswith(":"):  # a quoted key of a mapping
            parts[k] = _encode(part[1:-1])
    return _encode(key) + sign + "".join(parts)


def _keep_values_as_text(node: yaml.Node) -> None:
    """Retag as text, at any depth, the values that YAML would read as booleans (no, on, ...), except true and false."""
    if isinstance(node, yaml.ScalarNode):
        if node.tag == _BOOL_TAG and node.value.lower() not in ("true", "false"):
            node.tag = _TEXT_TAG
    elif isinstance(node, yaml.MappingNode):
        for _, value in node.value:
            _keep_values_as_text(value)
    else:
        for item in node.value:
            _keep_values_as_text(item)


def _encode_keys(node: yaml.Node) -> None:
    """Encode the keys of a mapping and of the mappings in it. A key such as NO becomes text; numbers stay numbers."""
    if not isinstance(node, yaml.MappingNode):
        return
    for key, value in node.value:
        if key.tag in (_BOOL_TAG, _TEXT_TAG):
            key.tag = _TEXT_TAG
            key.value = _encode(key.value)
        _encode_keys(value)


@functools.cache
def keep_names_in_yaml() -> None:
    """Patch OmegaConf's YAML loader, once, so that names and times stay text. OmegaConf has no setting for that."""
    original = omegaconf._utils.get_yaml_loader

    def get_yaml_loader() -> Any:
        """Return a subclass of OmegaConf's loader that retags the names in each mapping before it builds that."""

        class NamesStayText(original()):  # type: ignore[misc]
            def resolve(self, kind: type, value: Any, implicit: Any) -> str:
                # YAML 1.1 reads 12:00:00 as the number 43200, in base 60. As a wall time, that is 30 days.
                is_clock_time = kind is yaml.ScalarNode and re.fullmatch(r"[\d_]+(?::[\d.]+)+", value)
                return _TEXT_TAG if is_clock_time else super().resolve(kind, value, implicit)

            def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
                for key, value in node.value:
                    if key.value in _NAMES_AS_KEYS:
                        _encode_keys(value)
                    if key.value in _NAMES_AS_VALUES:
                        _keep_values_as_text(value)
                return super().construct_mapping(node, deep)

        return NamesStayText

    omegaconf._utils.get_yaml_loader = get_yaml_loader
