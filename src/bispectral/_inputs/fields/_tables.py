"""From maps and series as users give them to the columns of a table of inputs.

The cell (3, 4) of the field k is the column "k[3,4]". Users give an array (runs, nx, ny), arrays by name, or a table in
which the setting `fields` says which columns belong together.
"""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bispectral._inputs._groups import group_columns
from bispectral._inputs.fields._field import InputField, input_blocks
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing

UNNAMED_FIELD = "field"
_MAX_DIMENSIONS = 3
_NUMBER = re.compile(r"(?<![\d.])-?\d+(?:\.\d+)?(?:e[+-]?\d+)?")


def cell_names(name: str, shape: Sequence[int]) -> list[str]:
    """Return the names of a field's columns.

    >>> cell_names("k", (2, 2))
    ['k[0,0]', 'k[0,1]', 'k[1,0]', 'k[1,1]']
    """
    return [f"{name}[{','.join(map(str, index))}]" for index in itertools.product(*map(range, shape))]


def _by_name(X: Any) -> Mapping[Any, Any] | None:
    """Return inputs that are a mapping or an xarray Dataset as they are, maps without a name under one; else None."""
    if hasattr(X, "iloc") or hasattr(X, "toarray"):  # a DataFrame; or a sparse matrix, which may be a mapping too
        return None
    if isinstance(X, Mapping):
        return X
    dimensions = X.ndim if hasattr(X, "ndim") else np.array(X[:1] if isinstance(X, list) else (), dtype=object).ndim
    return {UNNAMED_FIELD: X} if dimensions > 2 else None


def _joined(columns: list[Array]) -> Array:
    """Return the arrays (runs, columns) side by side; raise unless they have as many runs."""
    if len({len(block) for block in columns}) != 1:
        raise InputError(f"The inputs have {listing(map(len, columns))} runs; give each the runs along its first axis.")
    has_words = any(block.dtype.kind in "OSU" for block in columns)
    return np.hstack([block.astype(object if has_words else float) for block in columns])


def _as_floats(field: Any) -> Array:
    """Return a field's values as floats, with NaN where they are masked."""
    try:
        return np.ma.filled(np.ma.asarray(field, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"A field must be an array of numbers ({error}); number any kinds of rock.") from None


def flattened(X: Any) -> tuple[Array, tuple[str, ...], tuple[InputField, ...]] | None:
    """Return maps, or arrays by name, as a table with its columns' names and its fields; or None for a table.

    An array with more axes than that of the runs is a field.
    """
    arrays = _by_name(X)
    if arrays is None:
        return None
    blocks, names, fields = [], list[str](), []
    for key, given in arrays.items():
        name, values = str(key), np.atleast_1d(np.asarray(given))
        shape = tuple(length for length in values.shape[1:] if length > 1)
        if len(shape) > _MAX_DIMENSIONS:
            raise InputError(f"{name} has the shape {values.shape}; a field has the runs and up to three more axes.")
        values = values.reshape(len(values), -1)
        if shape:
            values = _as_floats(given).reshape(values.shape)
            masked: Array = np.asarray(np.isnan(values).all(axis=0))
            has_mask = masked.any() and not masked.all()
            fields.append(
                InputField(name, len(names) + np.arange(len(masked)), shape, masked=masked if has_mask else None)
            )
            values = fields[-1].as_columns(values)
        names += cell_names(name, shape) if shape else [name]
        blocks.append(values)
    return _joined(blocks), tuple(names), tuple(fields)


def in_columns_of(X: Any, names: Sequence[str], fields: Sequence[InputField]) -> Any:
    """Return new maps, or arrays by name, as a table with the columns `names`. Any other table is returned as it is.

    One field or number may stand for all the runs. Raise `InputError` for a missing input or a field of another shape.
    """
    arrays, blocks = _by_name(X), input_blocks(names, fields)
    is_one_map = len(blocks) == 1 and len(fields[0].shape) > 1 and np.shape(X) == fields[0].shape
    if len(blocks) == 1 and (is_one_map or (arrays is not None and not isinstance(X, Mapping))):
        arrays = {fields[0].name: X}
    if arrays is None or all(name in arrays for name in names):
        return X if arrays is None else _joined([np.atleast_1d(arrays[name])[:, None] for name in names])
    if lacking := [name for name in blocks if name not in arrays]:
        raise InputError(
            f"The inputs lack {listing(lacking)}; give a dict with an array for each of {listing(blocks)}."
        )
    by_name = {field.name: field for field in fields}
    columns = [
        field_columns(by_name[name], arrays[name]) if name in by_name else np.reshape(np.asarray(arrays[name]), (-1, 1))
        for name in blocks
    ]
    runs = max(map(len, columns))
    table = _joined([block.repeat(runs, axis=0) if len(block) == 1 else block for block in columns])
    return table[:, np.argsort(np.concatenate(list(blocks.values())))]


def field_columns(field: InputField, given: Any) -> Array:
    """Return the columns (runs, columns) of one field or of several; raise unless they have the field's shape."""
    values, cells = _as_floats(given), math.prod(field.shape)
    long_axes = tuple(length for length in values.shape if length > 1)
    if field.shape not in (long_axes, long_axes[1:]) and values.shape[1:] != (cells,):
        expected = ", ".join(map(str, field.shape))
        raise InputError(f"{field.name} has the shape {values.shape}, where (runs, {expected}) is expected.")
    if field.table is not None and not field.table[1, 0] <= values.min() <= values.max() <= field.table[1, -1]:
        low, high = field.table[1, [0, -1]]
        raise InputError(f"{field.name} has values outside its law, which runs from {low:.3g} to {high:.3g}.")
    return field.as_columns(values.reshape(-1, cells))


def fields_of_columns(setting: Any, names: Sequence[str]) -> tuple[InputField, ...]:
    """Return the given fields that the setting `fields` makes of the columns `names`.

    The setting maps each field's name to its columns, as names or patterns such as "rain_*", or to a mapping with those
    `columns` and their `shape`. A list of names stands for the columns that start with each and end in numbers.

    >>> fields_of_columns(["k"], ["q", "k_0_5", "k_0_9", "k_1_5", "k_1_9"])[0].shape
    (2, 2)
    """
    if isinstance(setting, list | tuple) and all(isinstance(field, InputField) for field in setting):
        return tuple(setting)
    if isinstance(setting, list | tuple):
        setting = dict.fromkeys(setting)
    if not isinstance(setting, Mapping | None):
        raise InputError(f"fields must list names, or map each to its columns, as {{rain: 'rain_*'}}; got {setting!r}.")
    fields = tuple(_field_of_columns(str(name), value, names) for name, value in (setting or {}).items())
    taken = [column for field in fields for column in field.columns.tolist()]
    if len(set(taken)) < len(taken) or len(input_blocks(names, fields)) != len(names) - len(taken) + len(fields):
        raise InputError("The fields share a column, or one has another input's name; give each its own.")
    return fields


def _field_of_columns(name: str, value: Any, names: Sequence[str]) -> InputField:
    """Return one field, laid out by its `shape`, or else by the numbers in its columns' names, or else as a line."""
    options = dict(value) if isinstance(value, Mapping) else {"columns": value}
    if unknown := options.keys() - {"columns", "shape"}:
        raise InputError(f"The field {name} has the key {listing(unknown)}; it takes columns and shape.")
    of_its_name = [other for other in names if re.fullmatch(rf"{re.escape(name)}[\W_]*[xyztij]?\d.*", other)]
    columns = np.array(group_columns({name: options.get("columns") or of_its_name or f"{name}_*"}, names)[name])
    if len(columns) < 2:
        raise InputError(f"The field {name} has only one column; leave it out of fields.")
    if (shape := options.get("shape")) is not None:
        shape = tuple(np.ravel(shape).tolist())
        if math.prod(shape) != len(columns) or len(shape) > _MAX_DIMENSIONS or min(shape) < 1:
            raise InputError(f"The field {name} has {len(columns)} columns, which make no shape {list(shape)}.")
        return InputField(name, columns, tuple(int(length) for length in shape if length > 1))
    numbers = [_NUMBER.findall(names[column].removeprefix(name)) for column in columns]
    if len(set(map(len, numbers))) == 1:
        places = np.array(numbers, dtype=float)
        places = places[:, np.ptp(places, axis=0) > 0]
        shape = tuple(len(np.unique(coordinate)) for coordinate in places.T)
        is_lattice = math.prod(shape) == len(columns) == len(np.unique(places, axis=0))
        if is_lattice and len(shape) <= _MAX_DIMENSIONS:
            order = np.lexsort(places.T[::-1])
            only_count = all(np.ptp(line) == length - 1 for line, length in zip(places.T, shape, strict=True))
            return InputField(name, columns[order], shape, None if only_count else places[order])
    return InputField(name, columns, (len(columns),))
