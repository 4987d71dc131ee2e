"""The inputs of a fitted model, from a file whose columns may come in any order.

These are the points at which to predict, with a row for each. A `Sheet` is the file's table as it was loaded, and *ids*
are its rows' labels. A categorical input takes *words* (text), and its *levels* are the words that the model knows.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bispectral._files._arrays import NamedArrays
from bispectral._files._columns import counts_rows, id_columns, ignored_columns
from bispectral._files._header import settle_header
from bispectral._files._names import find_name, fold, is_numbering, is_unnamed, tidy
from bispectral._files._options import DETECT, ReadOptions
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._files._table import Table
from bispectral._files.formats import PathLike, as_sheet, load
from bispectral._inputs import InputField
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing

# A first column may go 0, 1, 2, ... by chance in a short table. These are the fewest rows at which it is dropped as an
# index, if there is one column too many; and at which the user is asked about it, if there is none too many.
_ROWS_TO_DROP_AN_INDEX, _ROWS_TO_SUSPECT_AN_INDEX = 3, 5


def read_inputs(
    path: PathLike,
    names: Sequence[str],
    options: ReadOptions = DETECT,
    levels: Mapping[str, Sequence[str]] | None = None,
) -> Table:
    """Return the columns called `names`, in that order. Raise if one is missing, or has a value that is not finite.

    Columns are taken by position if the file names none. The same holds if the model's inputs are just x1, x2, ..., and
    the header has none of these names or goes x0, x1, ... Each word of an input in `levels` becomes its position among
    that input's levels.
    """
    sheet = _load_inputs(path, names, options)
    ignored, ids = ignored_columns(sheet, options), id_columns(sheet, options)
    usable = [column for column in range(sheet.width) if column not in ignored]
    without_ids = [column for column in usable if column not in ids]
    header = [sheet.names[column] for column in without_ids] if sheet.names else []
    has_names = not is_numbering(header) and not all(map(is_unnamed, header))
    column_of = _columns_by_name(sheet, names, usable) if has_names else {}

    model_is_unnamed = all(name == f"x{number}" for number, name in enumerate(names, 1))
    # x0, x1, ... is another way to count the same columns; any other overlap with x1, x2, ... is a mistake.
    counts_from_zero = [fold(name) for name in header] == [f"x{number}" for number in range(len(names))]
    if len(column_of) == len(names):
        columns = [column_of[name] for name in names]
    elif not has_names or (model_is_unnamed and (counts_from_zero or not column_of)):
        columns = _columns_by_position(sheet, names, without_ids, options)
        if columns != without_ids:  # the first was an index
            ids = [*ids, 0]
        reason = "the model's inputs have no names of their own" if has_names else "the file does not name them"
        sheet = sheet.with_note(f"columns are taken in order as {listing(names)}, since {reason}.")
    else:
        missing = listing(name for name in names if name not in column_of)
        raise InputError(
            f"{sheet.path} has no column for the input {missing}; "
            f"its columns are {listing(header, 12)}. Add or rename the column."
        )

    used = set(columns)
    ids = [column for column in ids if column not in used]
    if extra := [sheet.describe_column(column) for column in usable if column not in used and column not in ids]:
        sheet = sheet.with_note(f"ignored {listing(extra)}, which the model does not take.")
    if after_empty := [row for row in sheet.empty_rows if row < len(sheet.values)]:
        sheet = sheet.with_note(f"passed over empty rows before line {listing(sheet.lines[after_empty])}.")
    for name, column in zip(names, columns, strict=True):
        if levels and name in levels and sheet.array_shape is None:
            sheet = _with_level_numbers(sheet, column, levels[name])
    return Table(sheet.finite_numbers(columns), tuple(names), sheet.as_ids(ids[0]) if ids else None, sheet.notes)


def read_field_inputs(path: PathLike, blocks: Sequence[str], fields: Sequence[InputField]) -> dict[str, Array] | None:
    """Return the arrays of a surrogate's inputs, some of which are `fields`, by the names `blocks`; None for a table.

    A lone field may be the file's only array, or the one called X. Named axes are put in the order of the field's.
    """
    data = load(path, DETECT, "X")
    if not isinstance(data, NamedArrays):
        return None
    variables = {name: data.find(name) for name in blocks}
    if len(blocks) == 1 and not variables[blocks[0]]:
        variables = {blocks[0]: data.select(None, "X")}
    arrays, axes_of = {}, {field.name: field.axes for field in fields}
    for name, variable in variables.items():
        if variable is None:
            return None
        values, axes = np.array(variable.text()) if variable.is_text else variable.numbers(), axes_of.get(name, ())
        if axes and set(axes) <= set(variable.axes):
            values = np.moveaxis(values, list(map(variable.axes.index, axes)), range(-len(axes), 0))
        arrays[name] = values
    return arrays


def read_field(path: PathLike, field: InputField) -> Array:
    """Return the values of one field: an array of a file, or a table's column of its name, or else its last column."""
    if arrays := read_field_inputs(path, [field.name], [field]):
        return arrays[field.name]
    sheet = settle_header(as_sheet(load(path, DETECT, "X", vector=True), DETECT, "X"))
    if sheet.values.size == len(field.coordinates):
        return sheet.finite_numbers(list(range(sheet.width))).reshape(1, -1)
    return sheet.finite_numbers(find_name(field.name, sheet.names or ())[:1] or [sheet.width - 1]).T


def _load_inputs(path: PathLike, names: Sequence[str], options: ReadOptions) -> Sheet:
    """Load the file as a table with one row a run. Named arrays may hold a vector for each input, or one table."""
    # "X" is the usual name of the array or the worksheet of inputs.
    data = load(path, options, "X", vector=len(names) == 1)
    if isinstance(data, NamedArrays) and not options.sheet:
        vectors = [vector for vector in map(data.find, names) if vector]
        if len(vectors) == len(names) and len({vector.shape for vector in vectors}) == 1:
            ids = [var for var in data.variables.values() if has_role(var.name, Role.ID) and var not in vectors]
            if ids and ids[0].shape == vectors[0].shape:
                vectors.insert(0, ids[0])
            data = data.as_columns(vectors)
    sheet = settle_header(as_sheet(data, options, "X"))
    if sheet.array_shape == (len(names),) and sheet.names is None:  # one run, saved as a vector
        return replace(sheet, values=sheet.values.T, lines=sheet.lines[:1])
    return sheet


def _columns_by_name(sheet: Sheet, names: Sequence[str], usable: list[int]) -> dict[str, int]:
    """Return the column of each input that has one. Letter case counts only where it tells two names apart."""
    # Grouping first keeps the search short where there are thousands of inputs.
    columns_alike, inputs_alike = defaultdict(list), defaultdict(list)
    for column in usable:
        columns_alike[fold(sheet.name(column))].append(column)
    for name in names:
        inputs_alike[fold(name)].append(name)
    column_of = {}
    for name in names:
        candidates = columns_alike[fold(name)]
        if len(inputs_alike[fold(name)]) > 1:  # a column "T" is not the input t, if T is an input too
            candidates = [column for column in candidates if sheet.name(column) == tidy(name)]
        matches = [candidates[k] for k in find_name(name, [sheet.name(column) for column in candidates])]
        if len(matches) > 1:
            raise InputError(
                f"{sheet.path}: columns {listing(column + 1 for column in matches)} could each be the input "
                f"{name!r}. Rename or remove all but one."
            )
        if matches:
            column_of[name] = matches[0]
    return column_of


def _columns_by_position(sheet: Sheet, names: Sequence[str], columns: list[int], options: ReadOptions) -> list[int]:
    """Return `columns`, one for each input. If there is one too many, a first that counts the rows is dropped.

    Raise if the number of columns is still wrong, or if it is right but the first column may be an index.
    """
    rows = len(sheet.values)
    may_be_index = options.id_column is None and columns[:1] == [0] and sheet.array_shape is None
    first_counts = may_be_index and counts_rows(sheet.values[:, 0])
    if first_counts and len(columns) == len(names) + 1 and rows >= _ROWS_TO_DROP_AN_INDEX:
        return columns[1:]
    if len(columns) != len(names):
        raise InputError(
            f"{sheet.path} has {len(columns)} columns of numbers, but the model takes {len(names)} inputs "
            f"({listing(names)}). Give one column for each and one row a run, or a header with these names."
        )
    if first_counts and rows >= _ROWS_TO_SUSPECT_AN_INDEX and len(columns) > 1:
        raise InputError(
            f"{sheet.path}: the first column counts the rows. If it is an index, an input is missing; if it "
            f"is the input {names[0]!r}, set the option id_column to none."
        )
    return columns


def _with_level_numbers(sheet: Sheet, column: int, levels: Sequence[str]) -> Sheet:
    """Replace a column's words by their positions in `levels`; raise if a word is not among them."""
    words = sheet.as_words(column)
    position = {level: k for k, level in enumerate(levels)}
    for row, word in enumerate(words):
        if word not in position:
            raise InputError(
                f"{sheet.describe_cell(row, column)}: {word[:40]!r} is no level of this input. Write one of "
                f"{listing(levels, 12)}."
            )
    return sheet.with_numbers({column: np.array([position[word] for word in words])})
