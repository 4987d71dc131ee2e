"""The inputs of a fitted model, from a file whose columns may come in any order."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bispectral._files._arrays import NamedArrays
from bispectral._files._names import fold, is_id_name, is_unnamed, tidy
from bispectral._files._options import DETECT, ReadOptions
from bispectral._files._roles import counts, id_columns, ids_in, ignored_columns, settle_header, words_in
from bispectral._files._sheet import Sheet, is_numbering
from bispectral._files._table import Table
from bispectral._files.formats import PathLike, as_sheet, load
from bispectral._support.errors import InputError
from bispectral._support.text import listing


def _by_name(sheet: Sheet, names: Sequence[str], usable: list[int]) -> dict[str, int]:
    """The column of each input that has one. Letter case counts only where it tells two names apart."""
    header = sheet.names or ()
    columns, inputs = defaultdict(list), defaultdict(list)
    for column in usable:
        columns[fold(header[column])].append(column)
    for name in names:
        inputs[fold(name)].append(name)
    found = {}
    for name in names:
        alike = columns[fold(name)]
        exact = [column for column in alike if header[column] == tidy(name)]
        matches = exact if exact or len(inputs[fold(name)]) > 1 else alike
        if len(matches) > 1:
            raise InputError(
                f"{sheet.path}: columns {listing(column + 1 for column in matches)} could each be the input "
                f"{name!r}. Rename or remove all but one."
            )
        if matches:
            found[name] = matches[0]
    return found


def _by_position(sheet: Sheet, names: Sequence[str], columns: list[int], options: ReadOptions) -> list[int]:
    """The columns in their own order, less a first one that counts the rows and is one too many."""
    first = sheet.values[:, 0]
    counting = options.id_column is None and columns[:1] == [0] and sheet.shape is None and counts(first)
    if counting and len(columns) == len(names) + 1 and len(first) > 2:
        return columns[1:]
    if len(columns) != len(names):
        raise InputError(
            f"{sheet.path} has {len(columns)} columns of numbers, but the model takes {len(names)} inputs "
            f"({listing(names)}). Give one column for each and one row a run, or a header with these names."
        )
    if counting and len(first) > 4 and len(columns) > 1:
        raise InputError(
            f"{sheet.path}: the first column counts the rows. If it is an index, an input is missing; if it "
            f"is the input {names[0]!r}, set the option id_column to none."
        )
    return columns


def _with_codes(sheet: Sheet, column: int, levels: Sequence[str]) -> Sheet:
    cells, number = words_in(sheet, column), {level: k for k, level in enumerate(levels)}
    if unknown := [row for row, cell in enumerate(cells) if cell not in number]:
        raise InputError(
            f"{sheet.place(unknown[0], column)}: {cells[unknown[0]][:40]!r} is no level of this input. Write one of "
            f"{listing(levels, 12)}."
        )
    return sheet.with_numbers({column: np.array([number[cell] for cell in cells])})


def read_inputs(
    path: PathLike,
    names: Sequence[str],
    options: ReadOptions = DETECT,
    levels: Mapping[str, Sequence[str]] | None = None,
) -> Table:
    """The columns called `names`, in that order and all finite; by position where the file names none.

    The words of an input that has `levels` become their numbers among them.
    """
    data = load(path, options, "X", vector=len(names) == 1)
    vectors = [data.find(name) for name in names] if isinstance(data, NamedArrays) and not options.sheet else [None]
    if isinstance(data, NamedArrays) and all(vectors) and len({one.shape for one in filter(None, vectors)}) == 1:
        named_ids = [one for one in data.variables.values() if is_id_name(one.name) and one not in vectors]
        own = list(filter(None, vectors))
        data = data.as_columns([*(one for one in named_ids[:1] if one.shape == own[0].shape), *own])
    sheet = settle_header(as_sheet(data, options, "X"))
    if sheet.shape == (len(names),) and sheet.names is None:  # one run, saved as a vector
        sheet = replace(sheet, values=sheet.values.T, lines=sheet.lines[:1])
    ignored, ids = ignored_columns(sheet, options), id_columns(sheet, options)
    usable = [column for column in range(sheet.width) if column not in ignored]
    plain = [column for column in usable if column not in ids]
    header = tuple(sheet.names[column] for column in plain) if sheet.names else None
    named = header is not None and not is_numbering(header) and not all(map(is_unnamed, header))
    found = _by_name(sheet, names, usable) if named else {}
    default = all(name == f"x{number}" for number, name in enumerate(names, 1))
    # x0, x1, ... is another way to count the same columns; any other overlap with x1, x2, ... is a mistake.
    from_zero = [fold(name) for name in header or ()] == [f"x{number}" for number in range(len(names))]
    if len(found) == len(names):
        columns = [found[name] for name in names]
    elif not named or (default and (from_zero or not found)):
        columns = _by_position(sheet, names, plain, options)
        if columns != plain:
            ids = [*ids, 0]
        reason = "the model's inputs have no names of their own" if named else "the file does not name them"
        sheet = sheet.noting(f"columns are taken in order as {listing(names)}, since {reason}.")
    else:
        missing = listing(name for name in names if name not in found)
        raise InputError(
            f"{sheet.path} has no column for the input {missing}; "
            f"its columns are {listing(header or (), 12)}. Add or rename the column."
        )
    used = set(columns)
    ids = [column for column in ids if column not in used]
    if extra := [sheet.title(column) for column in usable if column not in used and column not in ids]:
        sheet = sheet.noting(f"ignored {listing(extra)}, which the model does not take.")
    if empty := [row for row in sheet.gaps if row < len(sheet.values)]:
        sheet = sheet.noting(f"passed over empty rows before line {listing(sheet.lines[empty])}.")
    for name, column in zip(names, columns, strict=True):
        if levels and name in levels and sheet.shape is None:
            sheet = _with_codes(sheet, column, levels[name])
    return Table(sheet.complete(columns), tuple(names), ids_in(sheet, ids[0]) if ids else None, sheet.notes)
