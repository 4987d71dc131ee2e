"""Building typed objects from the sections of a config.

A section is a mapping of plain values, such as `solver`; its name is "" at the top level. Its schema is a dataclass,
which the section may name itself in the key `_target_`.
"""

import contextlib
import dataclasses
import difflib
import importlib
import typing
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from bispectral._support.errors import InputError

# A known key that is this similar to a mistaken one, by difflib's ratio, is likely what was meant. Suggestions go in
# this order: the same name in the same section, so similar a key, the same name elsewhere, and a less similar key.
_TYPO_SIMILARITY = 0.85


def plain_values(config: DictConfig) -> dict[str, Any]:
    """Return the config as dicts and lists, with interpolations resolved; raise `InputError` for a missing value."""
    try:
        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} has no value; add {error.full_key}=... to the command.") from None
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    return values


def escape_interpolations(values: Any) -> Any:
    """Return a text, or nested lists and mappings, with each "${" escaped, so that OmegaConf takes it literally."""
    if isinstance(values, Mapping):
        return {key: escape_interpolations(value) for key, value in values.items()}
    if isinstance(values, list):
        return [escape_interpolations(value) for value in values]
    return values.replace("${", r"\${") if isinstance(values, str) else values


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the values of nested mappings by their dotted keys. An empty mapping counts as a value."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def unknown_key_error(key: str, known: Iterable[str]) -> InputError:
    """Return the error for a dotted key that does not exist, with the likeliest of the `known` keys as a suggestion."""
    known = [name for name in known if not name.endswith("_target_")]
    namesakes = [name for name in known if name.rpartition(".")[2] == key.rpartition(".")[2]]
    suggestions = [
        *(name for name in namesakes if name.partition(".")[0] == key.partition(".")[0]),  # in the same section
        *difflib.get_close_matches(key, known, 1, _TYPO_SIMILARITY),  # 1: the best match only
        *namesakes,
        *difflib.get_close_matches(key, known, 1),
    ]
    advice = f"did you mean {suggestions[0]}?" if suggestions else "--cfg job lists the keys."
    return InputError(f"There is no key {key}; {advice}")


def check_keys(section: str, values: Mapping[str, Any], known: Iterable[str]) -> None:
    """Raise `InputError` for a key of the section that is not `known`, such as a misspelt one added with `+`."""
    prefix = f"{section}." if section else ""
    known = list(known)
    for key in values:
        if key not in known:
            raise unknown_key_error(f"{prefix}{key}", [prefix + name for name in known])


def split_by_schema(values: Mapping[str, Any], schema: type) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the values whose keys are fields of the dataclass `schema`, and the other values."""
    names = {field.name for field in dataclasses.fields(schema)}
    return {k: v for k, v in values.items() if k in names}, {k: v for k, v in values.items() if k not in names}


@contextlib.contextmanager
def in_section(section: str, keys: Iterable[str]) -> Iterator[None]:
    """Put the section's name before the message of an `InputError` from the block, so that it names a config key.

    This reads the words of our own messages. It relies on the convention that an error about a setting starts with
    that setting's name, followed by a space or "=". If the first word is one of `keys`, "size must be..." becomes
    "ensemble.size must be..."; any other message becomes "ensemble: ...". So a check that is worded otherwise gets the
    second form, and still names the section. At the top level, whose `section` is "", the error passes as it is.
    """
    try:
        yield
    except InputError as error:
        if not section:
            raise
        first_word = str(error).partition(" ")[0].partition("=")[0]
        separator = "." if first_word in keys else ": "
        raise InputError(f"{section}{separator}{error}") from None


def target_class(section: str, values: Mapping[str, Any]) -> Any:
    """Import and return the dataclass that the section's `_target_` names; raise `InputError` if there is none."""
    module, _, name = str(values.get("_target_")).rpartition(".")
    try:
        target = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError):
        target = None
    if not dataclasses.is_dataclass(target):
        raise InputError(f"{section}._target_ must name an importable dataclass; got {values.get('_target_')!r}.")
    return target


def build(section: str, values: Any, schema: Any = None) -> Any:
    """Return an instance of `schema`, or else of the section's `_target_`, with every key and type checked.

    A field that is itself a dataclass is built in the same way, from the subsection of its name.
    """
    if not isinstance(values, Mapping):
        raise InputError(f"{section} is a section with keys of its own, and cannot be {values!r}.")
    schema = schema or target_class(section, values)
    values = {key: value for key, value in values.items() if key != "_target_"}
    hints = typing.get_type_hints(schema)
    types = {field.name: hints[field.name] for field in dataclasses.fields(schema)}
    check_keys(section, values, types)
    subsections = {}
    for key, value in values.items():
        if dataclasses.is_dataclass(types[key]):
            names_its_class = isinstance(value, Mapping) and "_target_" in value
            subsections[key] = build(f"{section}.{key}".lstrip("."), value, None if names_its_class else types[key])
    simple_values = {key: value for key, value in values.items() if key not in subsections}
    try:
        # Merging onto a fresh schema is what checks the types: Hydra alone lets `+` add anything.
        typed = OmegaConf.merge(OmegaConf.structured(schema), escape_interpolations(simple_values))
        with in_section(section, types):
            built: Any = OmegaConf.to_object(typed)
            return dataclasses.replace(built, **subsections) if subsections else built
    except (OmegaConfBaseException, TypeError) as error:
        full_key = ".".join(filter(None, [section, getattr(error, "full_key", None)]))
        raise InputError(f"{full_key}: {str(error).splitlines()[0]}.") from None
