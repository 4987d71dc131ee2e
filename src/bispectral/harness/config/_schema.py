"""Building typed objects from the sections of a config."""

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


def plain(config: DictConfig) -> dict[str, Any]:
    """The config as plain values, with its interpolations resolved."""
    try:
        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} has no value; add {error.full_key}=... to the command.") from None
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    return values


def escaped(values: Any) -> Any:
    """Plain values whose text OmegaConf will not take for interpolations."""
    if isinstance(values, Mapping):
        return {key: escaped(value) for key, value in values.items()}
    if isinstance(values, list):
        return [escaped(value) for value in values]
    return values.replace("${", r"\${") if isinstance(values, str) else values


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested values by their dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) and value else {f"{prefix}{key}": value}
    return flat


def unknown_key(key: str, known: Iterable[str]) -> InputError:
    """The error for a key that does not exist, with the likeliest one that does."""
    known = [name for name in known if not name.endswith("_target_")]
    last = key.rpartition(".")[2]
    close = [
        name for name in known if name.rpartition(".")[2] == last and name.partition(".")[0] == key.partition(".")[0]
    ]
    close += difflib.get_close_matches(key, known, 1, 0.85)
    close += [name for name in known if name.rpartition(".")[2] == last] + difflib.get_close_matches(key, known, 1)
    return InputError(
        f"There is no key {key}; " + (f"did you mean {close[0]}?" if close else "--cfg job lists the keys.")
    )


def check_keys(section: str, values: Mapping[str, Any], known: Iterable[str]) -> None:
    """Refuse keys that nothing would read, such as a misspelt one added with `+`."""
    prefix, known = f"{section}." if section else "", list(known)
    for key in values:
        if key not in known:
            raise unknown_key(f"{prefix}{key}", [prefix + name for name in known])


def split(values: Mapping[str, Any], schema: type) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values that are fields of the dataclass, and the others."""
    names = {field.name for field in dataclasses.fields(schema)}
    return {k: v for k, v in values.items() if k in names}, {k: v for k, v in values.items() if k not in names}


@contextlib.contextmanager
def in_section(section: str, keys: Iterable[str]) -> Iterator[None]:
    """Turn the name of a setting, at the start of an error, into its full key."""
    try:
        yield
    except InputError as error:
        if not section:
            raise
        is_key = str(error).partition(" ")[0].partition("=")[0] in keys
        raise InputError(f"{section}{'.' if is_key else ': '}{error}") from None


def target_class(section: str, values: Mapping[str, Any]) -> Any:
    """The dataclass that a section's `_target_` names."""
    module, _, name = str(values.get("_target_")).rpartition(".")
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError):
        found = None
    if not dataclasses.is_dataclass(found):
        raise InputError(f"{section}._target_ must name an importable dataclass; got {values.get('_target_')!r}.")
    return found


def build(section: str, values: Any, schema: Any = None) -> Any:
    """An instance of `schema`, or of the section's `_target_`, with every key and type checked."""
    if not isinstance(values, Mapping):
        raise InputError(f"{section} is a section with keys of its own, and cannot be {values!r}.")
    schema = schema or target_class(section, values)
    values = {key: value for key, value in values.items() if key != "_target_"}
    hints = typing.get_type_hints(schema)
    kinds = {field.name: hints[field.name] for field in dataclasses.fields(schema)}
    check_keys(section, values, kinds)
    parts = {
        key: build(
            f"{section}.{key}".lstrip("."),
            value,
            None if isinstance(value, Mapping) and "_target_" in value else kinds[key],
        )
        for key, value in values.items()
        if dataclasses.is_dataclass(kinds[key])
    }
    try:
        # Merging onto a fresh schema is what checks the types: Hydra alone lets `+` add anything.
        typed = OmegaConf.merge(OmegaConf.structured(schema), escaped({k: values[k] for k in values if k not in parts}))
        with in_section(section, kinds):
            built: Any = OmegaConf.to_object(typed)
            return dataclasses.replace(built, **parts) if parts else built
    except (OmegaConfBaseException, TypeError) as error:
        key = getattr(error, "full_key", None)
        raise InputError(f"{'.'.join(filter(None, [section, key]))}: {str(error).splitlines()[0]}.") from None
