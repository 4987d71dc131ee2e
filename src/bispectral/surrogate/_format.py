"""The saved form of a surrogate: a tree of dataclasses as JSON, with its arrays beside it.

The names of `Stored` classes and of their fields are the format. A renamed class keeps its old name in `stored_as`.
To change a field, raise `VERSION` and convert the older fields in `_upgraded`; a new field needs only a default.

The tree may also hold a `Law`, which is an input's probability distribution, and a `Finding`, which is a warning.
"""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from bispectral._grids.mesh import Mesh
from bispectral._inputs import InputField, Law
from bispectral._support.archive import read_archive, write_archive
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding

FORMAT, VERSION = "bispectral surrogate", 3
# Dataclasses of the packages below this one, which are saved as `Stored` ones are.
_FROM_BELOW: dict[str, Any] = {"InputField": InputField, "Mesh": Mesh}


class Stored:
    """A dataclass that may appear in a saved surrogate. Loading builds no other class, and imports nothing.

    Each subclass registers itself under its own name, or under `stored_as` if that is given.
    """

    _classes: ClassVar[dict[str, type["Stored"]]] = {}
    _stored_as: ClassVar[str]

    def __init_subclass__(cls, stored_as: str = "", **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._stored_as = stored_as or cls.__name__
        Stored._classes.setdefault(cls._stored_as, cls)

    @classmethod
    def _upgraded(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Return the fields that a file of any version holds, in the form that the class has now."""
        return fields


def write(path: str | os.PathLike[str], tree: Any) -> None:
    """Save a tree of `Stored` objects, laws, arrays, dicts, sequences and plain values."""
    arrays: dict[str, Array] = {}
    write_archive(path, FORMAT, VERSION, {"content": _encode(tree, "surrogate", arrays, {})}, arrays)


def read(path: str | os.PathLike[str]) -> Any:
    """Return the tree that `write` saved, with each sequence as a tuple, and each `Finding` as its sentence."""
    with read_archive(path, FORMAT, VERSION) as (header, arrays):
        return _decode(header["content"], functools.cache(arrays.__getitem__))


def _encode(value: Any, place: str, arrays: dict[str, Array], places: dict[int, str]) -> Any:
    """Return the JSON node of `value`, and add its arrays to `arrays`.

    `place` is the value's dotted path in the tree, such as "surrogate.trained.grid". It names an array in the archive.
    `places` has those names by the arrays' identity, so that one which occurs again is stored once.
    """
    if isinstance(value, np.ndarray):
        place = places.setdefault(id(value), place)
        arrays[place] = value
        return {"array": place}
    if isinstance(value, Finding):  # a file keeps only its sentence
        return str(value)
    if isinstance(value, Law):
        return {"law": value.as_dict()}
    if isinstance(value, (Stored, *_FROM_BELOW.values())) and dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"class": getattr(value, "_stored_as", type(value).__name__), **_encode(fields, place, arrays, places)}
    if isinstance(value, Mapping):
        return {"fields": {key: _encode(item, f"{place}.{key}", arrays, places) for key, item in value.items()}}
    if isinstance(value, list | tuple | range):
        return [_encode(item, f"{place}.{k}", arrays, places) for k, item in enumerate(value)]
    if value is None or isinstance(value, str | int | float | np.generic):
        return value
    raise InputError(f"{place} is a {type(value).__name__}, which cannot be saved; use arrays and plain values.")


def _decode(node: Any, arrays: Callable[[str], Array]) -> Any:
    """Return the value that `_encode` turned into this JSON node, with its arrays taken from `arrays`.

    A class that is not registered with `Stored` raises `InputError`.
    """
    if isinstance(node, list):
        return tuple(_decode(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays(node["array"])
    if "law" in node:
        return Law.of(node["law"])
    fields = {key: _decode(item, arrays) for key, item in node["fields"].items()}
    if "class" not in node:
        return fields
    if node["class"] in _FROM_BELOW:
        return _FROM_BELOW[node["class"]](**fields)
    if node["class"] not in Stored._classes:
        raise InputError(
            f"The surrogate uses {node['class']}; import the module that defines it, or upgrade bispectral."
        )
    stored_class = Stored._classes[node["class"]]
    return stored_class(**stored_class._upgraded(fields))
