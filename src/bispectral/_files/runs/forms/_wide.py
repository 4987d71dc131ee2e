"""Quantities in a table with one row a run: the curves that its header names, and single columns."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bispectral._files._dates import is_date
from bispectral._files._names import is_time_name, name_and_unit, name_parts
from bispectral._files._numbers import is_number
from bispectral._files._options import ReadOptions
from bispectral._files._roles import counts, data_columns
from bispectral._files._sheet import Sheet, is_numbering
from bispectral._files.runs.forms._choice import Choice, choose, picked
from bispectral._files.runs.forms._grid import titled
from bispectral._files.runs.forms._readings import Reading, names_runs
from bispectral._support.arrays import Array
from bispectral._support.errors import ChoiceError
from bispectral._support.text import listing

UNNAMED = "output"
_ALIKE = 10  # the ratio of sizes past which one column would hide another


def curves_in(names: Sequence[str], columns: Sequence[int]) -> dict[str, dict[int, str]]:
    """The curves of a header, each with the grid point of its columns. Bare points are the curve `UNNAMED`."""
    found: dict[str, dict[int, str]] = defaultdict(dict)
    for column in columns:
        name = names[column]
        quantity, point = (UNNAMED, name) if is_number(name) or is_date(name) else name_parts(name) or ("", "")
        # Columns such as x1_y1, x1_y2, x2_y1 are one field.
        found[quantity if " @ " in name else re.sub(r"\d+(?=\D*[^\W\d_]$)", "", quantity)][column] = point
    found.pop("", None)
    return {name: points for name, points in found.items() if len(points) > 2 or " @ " in names[min(points)]}


def one_quantity(sheet: Sheet, options: ReadOptions, choice: Choice) -> tuple[Sheet, Choice, str]:
    """The sheet with one of its curves or columns, what is left to choose, and its title."""
    names, columns = sheet.names, data_columns(sheet, options)
    if names is None or names_runs(names) or (choice.columns and not choice.quantity):
        return sheet, choice, ""
    curves = curves_in(names, columns)
    if not curves:
        return sheet, choice, ""
    within = {column for points in curves.values() for column in points}
    others = [column for column in columns if column not in within and not _is_key(sheet, column, columns[0])]
    scalars = {names[column]: column for column in others if sheet.words(column) or _is_filled(sheet, column)}
    for column in set(others) - set(scalars.values()):
        sheet = sheet.without([column]).noting(f"passed over {sheet.title(column)}, which is empty.")
    if choice.scale and not choice.quantity:
        return sheet, choice, ""
    singles = {names[column]: column for column in within} | scalars
    name = choose([*curves, *scalars], choice.quantity, sheet.path, [one for one in singles if one not in scalars])
    points = curves.get(name) or {singles[name]: name}
    sheet = sheet.without((within | set(scalars.values())) - points.keys())
    if name not in curves:
        return sheet, replace(choice, quantity=None), ""
    # Alone, V1, V2, V3 may be features as well as a curve, so they keep their names.
    is_numbered = all(point.isdecimal() and " @ " not in names[column] for column, point in points.items())
    if is_numbered and not choice.quantity:
        return sheet, choice, ""
    if len(set(points.values())) == len(points):
        sheet = replace(sheet, names=tuple(points.get(column, old) for column, old in enumerate(names)))
    bare, unit = name_and_unit(name)
    title = "" if is_time_name(name) or name in (UNNAMED, "x", "z") else titled(bare, unit or sheet.unit(min(points)))
    return sheet, replace(choice, quantity=None), title


def _is_filled(sheet: Sheet, column: int) -> bool:
    return not np.isnan(sheet.values[:, column]).all()


def _is_key(sheet: Sheet, column: int, first: int) -> bool:
    """A first column may be an index, or the grid of runs in columns; the pairing decides that."""
    values = sheet.values[:, column]
    return column == first and (not _is_filled(sheet, column) or counts(values) or bool((np.diff(values) > 0).all()))


def with_columns_picked(outputs: Reading, choice: Choice, has_grid: bool) -> Reading:
    """The columns that were asked for. Named ones make a curve unasked only if they are of one unit and size."""
    if not (outputs.names or choice.quantity or choice.columns):
        return outputs
    names = outputs.names or tuple(str(number + 1) for number in range(outputs.values.shape[1]))
    columns: list[int] | None
    if choice.quantity and (choice.quantity != UNNAMED or UNNAMED in names):
        columns = [names.index(choose(names if outputs.names else [UNNAMED], choice.quantity, outputs.path))]
    else:
        columns = picked(choice.columns, names, "columns") if choice.columns else None
    if columns is not None:
        return outputs.with_columns(columns).noting(f"took {listing(names[column] for column in columns)}.")
    if outputs.names is None or len(names) == 1 or is_numbering(names) or choice.scale:
        return outputs
    if outputs.grid or has_grid:
        return outputs
    if difference := _difference(outputs, names):
        alike = _alike(outputs)
        raise ChoiceError(
            f"{outputs.path} has the columns {listing(names, 40)}, which make no one curve: {difference}. Study one "
            "(the option quantity), pick those of a curve (the option columns), or scale each by its spread "
            "(scale=true).",
            {"columns": [names[k] for k in alike]} if 1 < len(alike) <= 20 else {"quantity": names[alike[0]]},
        )
    return outputs.noting(f"the columns {listing(names, 3)} are alike in unit and size, and are taken as one curve.")


def _log_sizes(values: Array) -> Array:
    """Between the size of each column's values and that of their spread; NaN for one that does not vary."""
    values = np.ma.masked_invalid(values[:2000])
    middle = np.ma.median(values, axis=0)
    spread = np.ma.median(np.abs(values - middle), axis=0)
    spread = np.ma.where(spread > 0, spread, values.std(axis=0))
    return np.ma.filled(np.ma.log10(spread * np.ma.hypot(middle, spread)) / 2, np.nan)


def _difference(outputs: Reading, names: Sequence[str]) -> str:
    if len(units := dict.fromkeys(filter(None, outputs.units))) > 1:
        return f"their units are {listing(units)}"
    sizes = _log_sizes(outputs.values)
    varying = np.flatnonzero(np.isfinite(sizes))
    if len(varying) < 2:
        return ""
    sizes, limit = sizes[varying], np.log10(_ALIKE)
    if len({re.sub(r"[\d.]+", "", name) for name in names}) > 1:
        small, large = int(sizes.argmin()), int(sizes.argmax())
        unlike = np.ptp(sizes) > limit
    else:  # a curve may span decades, but not by jumping to and fro, or from one level to another
        steps = np.diff(sizes)
        k = int(np.abs(steps).argmax())
        small, large = (k, k + 1) if steps[k] > 0 else (k + 1, k)
        to_and_fro = min((steps > limit / 2).sum(), (steps < -limit / 2).sum()) > max(1, len(steps) / 6)
        levels = max(np.ptp(sizes[: k + 1]), np.ptp(sizes[k + 1 :])) < limit and abs(steps[k]) > 2 * limit
        unlike = abs(steps[k]) > limit and (to_and_fro or (levels and (1 <= k < len(steps) - 1 or len(steps) < 4)))
    ratio = 10 ** min(sizes[large] - sizes[small], 300)
    return f"{names[varying[large]]} is {ratio:.2g} times the size of {names[varying[small]]}" if unlike else ""


def _alike(outputs: Reading) -> list[int]:
    """The most columns that have one unit and size."""
    sizes, units = _log_sizes(outputs.values)[:500], np.array(outputs.units or [""] * outputs.values.shape[1])[:500]
    near = (np.abs(sizes - sizes[:, None]) <= np.log10(_ALIKE) / 2) & (units == units[:, None])
    return np.flatnonzero(near[near.sum(axis=1).argmax()]).tolist() or [0]
