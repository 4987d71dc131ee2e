"""Telling the inputs from the outputs where one table holds both."""

import itertools
import re

import numpy as np
import scipy

from bispectral._files._names import fold, name_and_unit
from bispectral._files._options import ReadOptions
from bispectral._files._roles import data_columns
from bispectral._files._sheet import Sheet, is_numbering
from bispectral._files.runs.forms._choice import Choice, picked
from bispectral._files.runs.forms._wide import UNNAMED, curves_in
from bispectral._support.arrays import Array
from bispectral._support.errors import ChoiceError
from bispectral._support.text import listing

# Dakota's default names among them.
_OUTPUT = re.compile(r"(?:response_fn|obj_fn|least_sq_term|nln_(?:in)?eq_con|outputs?|response|qoi)(?:[\W_\d].*)?")
_MOST_TESTED = 60


def input_columns(sheet: Sheet, options: ReadOptions, choice: Choice, *, outputs_apart: bool = False) -> list[int]:
    """Inputs stand together, beside the columns that the header or the choice shows to be outputs.

    A column that those before it explain is an output too: taken for an input, it would flatter the fit. In doubt the
    user is asked. With `outputs_apart`, the outputs are elsewhere, but for any such column.
    """
    columns = data_columns(sheet, options)
    names = sheet.names if sheet.names and not is_numbering(sheet.names) else None
    outputs = _named_outputs(sheet, names, columns, choice) if names else set()
    blocks = [list(block) for apart, block in itertools.groupby(columns, outputs.__contains__) if not apart]
    inputs, later = (blocks[0], [k for block in blocks[1:] for k in block]) if blocks else ([], [])
    numeric = [k for k in inputs if not sheet.words(k) and _varies(sheet.values[:, k])]
    explained = [_explained(sheet, numeric[:place], k) for place, k in enumerate(numeric[:_MOST_TESTED])]
    first = next((place for place, share in enumerate(explained) if share), None)
    is_dakota = names is not None and names[0] == "eval_id"
    sure = bool(outputs or outputs_apart)
    if first is not None and (max(explained) > 0.8 or not sure):
        inputs = inputs[: inputs.index(numeric[first])]
        sure = all(explained[first:]) and (explained[first] > 0.8 or (is_dakota and numeric[first] == columns[-1]))
    elif not sure:
        inputs, sure = inputs[:-1], is_dakota
    # Past a curve, a column is listed as a quantity. Past a single output, it might be an input that is then missed.
    if (choice.quantity or choice.columns) and not is_dakota:
        sure &= all(_explained(sheet, numeric, k) for k in later if _varies(sheet.values[:, k]))
    if sure and inputs:
        return inputs
    titles = names or [str(column + 1) for column in range(sheet.width)]
    guess = [titles[k] for k in inputs or columns[:1]]
    raise ChoiceError(
        f"{sheet.path} is given as both inputs and outputs, and does not show where its inputs end; its columns are "
        f"{listing((titles[k] for k in columns), 20)}. Name the inputs in the option input_columns, or give two files.",
        {"input_columns": guess if len(guess) < 8 else [f"{guess[0]}:{guess[-1]}"]},
    )


def _named_outputs(sheet: Sheet, names: tuple[str, ...], columns: list[int], choice: Choice) -> set[int]:
    found = {k for k in columns if _OUTPUT.fullmatch(fold(names[k]))}
    wanted = fold(choice.quantity or "")
    for name, points in curves_in(names, columns).items():
        stated = name == UNNAMED or " @ " in names[min(points)] or wanted in (fold(name), fold(name_and_unit(name)[0]))
        if stated or _is_smooth(sheet.values[:500, list(points)]):
            found |= points.keys()
    found |= {k for k in columns if wanted in (fold(names[k]), fold(name_and_unit(names[k])[0])) and wanted}
    return found | set(picked(choice.columns, names, "columns") if choice.columns and not wanted else ())


def _varies(values: Array) -> bool:
    return len(np.unique(values[np.isfinite(values)])) > 1


def _is_smooth(values: Array) -> bool:
    """Neighbours on a curve rise and fall together from run to run, as x1, x2, x3 do not."""
    values = values[:, ~np.isnan(values).all(axis=0)]
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < 3 or (varying := np.ptp(values, axis=0) > 0).sum() < 2:
        return False
    unit = scipy.stats.zscore(scipy.stats.rankdata(values[:, varying], axis=0))
    return bool(np.median(np.abs((unit[:, 1:] * unit[:, :-1]).mean(axis=0))) > max(0.5, min(0.8, 2 / len(unit) ** 0.5)))


def _explained(sheet: Sheet, by: list[int], column: int) -> float:
    """The share of a column's ranks that a quadratic in the others' explains; zero if chance could do as much."""
    values = sheet.values[:2000, [*by, column]]
    ranks = scipy.stats.rankdata(values[np.isfinite(values).all(axis=1)], axis=0)
    runs, best = len(ranks), 0.0
    if not by or runs < len(by) + 4 or not np.ptp(ranks[:, -1]):
        return best
    *others, target = (2 * ranks / (runs + 1) - 1).T
    terms = [np.ones(runs), *others]
    squares, pairs = [x**2 for x in others], [a * b for a, b in itertools.combinations(others[:12], 2)]
    for design in (terms, terms + squares, terms + squares + [x**3 for x in others] + pairs):
        if (free := runs - len(design)) >= 3:
            basis = np.array(design).T
            left = (target - basis @ np.linalg.lstsq(basis, target)[0]).var() / target.var()
            if scipy.stats.beta.cdf(left, free / 2, (len(design) - 1) / 2) < 1e-4:
                best = max(best, 1 - left * (runs - 1) / free)
    return best
