"""Telling the inputs from the outputs where one table holds both.

The table, a `Sheet`, has a row for each run of a simulator. A *quantity* is one kind of result, and a *curve* is a
quantity with a column for each grid point, such as p_0, p_5, p_10. The `Request` says which quantity or columns the
user has asked for.
"""

import itertools
import json
import re
import shlex
from collections.abc import Collection

import numpy as np
import scipy

from bispectral._files._columns import columns_with_role, data_columns
from bispectral._files._names import AT, find_patterns, fold, is_numbering, without_unit
from bispectral._files._options import ReadOptions
from bispectral._files._roles import Role
from bispectral._files._sheet import Sheet
from bispectral._files.runs._counters import NUMBERS_THE_RUNS, numbers_the_runs, warn_of_counters
from bispectral._files.runs._request import Request
from bispectral._files.runs.forms._wide import UNNAMED_CURVE, curves_in_header
from bispectral._files.runs.forms._words import may_be_input
from bispectral._support.arrays import Array
from bispectral._support.errors import ChoiceError
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing

_SURELY_AN_OUTPUT = 0.8  # adjusted R2 of a column on those before it; correlated inputs seldom reach it
_SIGNIFICANCE = 1e-4  # of a regression; low, since dozens of columns are tested and none should be taken by chance
_SIGNIFICANCE_IF_SUSPECT = 1e-3  # for the one column at which the names change
_WAVES = 4  # half periods over an input's range, at most
_FEWEST_SPARE_RUNS = 3  # degrees of freedom that a regression must leave
# Neighbouring columns of a curve have at least the first rank correlation. With few runs they must also exceed what
# chance gives, but never need more than the second.
_LEAST_CORRELATION, _MOST_CORRELATION_NEEDED = 0.5, 0.8
# These keep the tests quick for any table.
_COLUMNS_TESTED, _COLUMNS_PAIRED, _RUNS_REGRESSED, _RUNS_CORRELATED = 60, 12, 2000, 500
_LONGEST_SUGGESTION = 7  # columns to list in a command; more are given as a range
_NETLOGO_STEP = "[step]"
_FIRST_DAKOTA_RESPONSES = ("response_fn_1", "obj_fn_1", "least_sq_term_1")


def without_bookkeeping(
    sheet: Sheet, options: ReadOptions, request: Request, inputs: list[int], declared: Collection[str]
) -> Sheet:
    """Skip the columns that belong to neither side: those that only number the runs, and NetLogo's last step.

    Requested columns stay, as do the `inputs` that the user has named and those whose laws are `declared` by name. A
    column that numbers the runs also stays if the format makes it an input, or if nothing else could be one.
    """
    columns = data_columns(sheet, options)
    outputs = _marked_outputs(sheet, columns, request)
    free = [column for column in columns if column not in outputs and column not in inputs]
    if _is_netlogo(sheet):
        return sheet.without([k for k in free if sheet.name(k) == _NETLOGO_STEP], "the step at which the run ended")
    counters = [k for k in free if numbers_the_runs(sheet.values[:, k]) and sheet.name(k) not in declared]
    if not counters or _end_of_inputs(sheet) or (options.id_column or "").lower() == "none":
        return sheet
    if not inputs:
        others = [column for column in free if column not in counters and _varies(sheet.values[:, column])]
        if outputs and not _marked_outputs(sheet, columns, Request()):  # what follows a requested output may be one too
            others = [column for column in others if column < min(outputs)]
        if not others:
            return sheet
        warn_of_counters(sheet.path, list(map(sheet.label, counters)))
    return sheet.without(counters, NUMBERS_THE_RUNS)


def find_input_columns(sheet: Sheet, options: ReadOptions, request: Request, outputs_are_elsewhere: bool) -> list[int]:
    """Return the columns of the inputs: by the rules of the table's format, or else by its names and its numbers.

    `outputs_are_elsewhere` says that the table need hold no output at all.
    """
    columns = data_columns(sheet, options)
    by_format = [column for column in columns if column < _end_of_inputs(sheet)]
    return by_format or _inferred_inputs(sheet, columns, request, outputs_are_elsewhere)


def has_only_outputs(sheet: Sheet, options: ReadOptions, request: Request) -> bool:
    """True if a table has a single column of data, or if the header or the request marks all of them as outputs."""
    columns = data_columns(sheet, options)
    return len(columns) == 1 or set(columns) <= _marked_outputs(sheet, columns, request)


def _end_of_inputs(sheet: Sheet) -> int:
    """Return the column before which the table's format has its inputs, or 0 if the format does not show that.

    NetLogo writes them before [step]. Dakota writes them before its responses, which it numbers unless they have names.
    """
    names = sheet.names_or_numbers
    if _is_netlogo(sheet):
        return names.index(_NETLOGO_STEP)
    return next((k for k, name in enumerate(names) if _is_dakota(sheet) and name in _FIRST_DAKOTA_RESPONSES), 0)


def _is_netlogo(sheet: Sheet) -> bool:
    """True for a table of NetLogo's BehaviorSpace."""
    return sheet.name(0) == "[run number]" and _NETLOGO_STEP in sheet.names_or_numbers


def _is_dakota(sheet: Sheet) -> bool:
    """True for a tabular file of the Dakota toolkit, which has its variables first and then at least one response."""
    return sheet.name(0) == "eval_id"


def _inferred_inputs(sheet: Sheet, columns: list[int], request: Request, outputs_are_elsewhere: bool) -> list[int]:
    """Return the first block of columns that neither the header nor the request marks as outputs.

    A column that a regression on the earlier ones explains is an output too, and ends the block: taken for an input, it
    would make the surrogate look better than it is. Warn unless the header alone shows where the block ends. Raise,
    with guesses, if the numbers leave doubt.
    """
    outputs = _marked_outputs(sheet, columns, request)
    blocks = [list(block) for is_output, block in itertools.groupby(columns, outputs.__contains__) if not is_output]
    unmarked = blocks[0] if blocks else []
    numeric = [column for column in unmarked if not sheet.has_words(column) and _varies(sheet.values[:, column])]
    has_outputs = bool(outputs or outputs_are_elsewhere)
    inputs, is_sure = _before_explained_columns(sheet, unmarked, numeric, has_outputs)
    # With no request, columns after the first outputs are listed as quantities. With one they are ignored, so each must
    # be explained by the inputs: otherwise it might be an input itself.
    stray = []
    if (request.quantity or request.columns) and not _is_dakota(sheet):
        later = [column for block in blocks[1:] for column in block if _varies(sheet.values[:, column])]
        stray = [column for column in later if not _explained_share(sheet, numeric, column)]
    if stray or not (is_sure and inputs):
        all_possible = [*(unmarked if has_outputs else unmarked[:-1]), *stray]
        without_counters = [column for column in all_possible if not numbers_the_runs(sheet.values[:, column])]
        raise _unclear_split(sheet, columns, inputs or columns[:1], without_counters)
    header_shows_outputs = outputs_are_elsewhere or _marked_outputs(sheet, columns, Request())
    if inputs != unmarked or not header_shows_outputs:
        _warn_of_inference(sheet, inputs)
    return inputs


def _before_explained_columns(
    sheet: Sheet, block: list[int], numeric: list[int], has_outputs: bool
) -> tuple[list[int], bool]:
    """Return the columns of the `block` up to the first that the earlier ones explain, and whether that is sure.

    Only its `numeric` columns are regressed. Unless the table `has_outputs` elsewhere, the block must hold one.
    """
    after_family = _first_after_numbered_names(sheet, numeric) if _is_dakota(sheet) else None
    shares = [
        _explained_share(sheet, numeric[:k], column, is_suspect=column == after_family)
        for k, column in enumerate(numeric[:_COLUMNS_TESTED])
    ]
    first = next((k for k, share in enumerate(shares) if share), None)
    if first is None:  # if an output is needed, the last column is the likeliest, and in Dakota's tables it is one
        return (block, True) if has_outputs else (block[:-1], _is_dakota(sheet))
    first_output = numeric[first]
    starts_clearly = shares[first] > _SURELY_AN_OUTPUT or first_output == after_family
    if has_outputs and not starts_clearly and max(shares) <= _SURELY_AN_OUTPUT:  # inputs may be so correlated
        return block, True
    is_last_response = _is_dakota(sheet) and first_output == sheet.width - 1
    return block[: block.index(first_output)], (starts_clearly or is_last_response) and all(shares[first:])


def _warn_of_inference(sheet: Sheet, inputs: list[int]) -> None:
    """Warn that the numbers have chosen these columns as the `inputs`, and give the key that settles it."""
    names = _as_setting(sheet, inputs)
    value = ",".join(name if re.fullmatch(r"[\w:]+", name) else json.dumps(name, ensure_ascii=False) for name in names)
    finding = Finding(
        "inputs_were_inferred",
        "{file} does not say which columns are inputs. Its numbers suggest {inputs}.",
        "Check that, and settle it with {key}.",
        {"file": sheet.path.name, "inputs": listing(names, 12), "key": shlex.quote(f"source.input_columns=[{value}]")},
    )
    warn(finding)


def _unclear_split(sheet: Sheet, columns: list[int], *guesses: list[int]) -> ChoiceError:
    """Return the error that asks for the option `input_columns`, with each of the `guesses` as a setting."""
    settings = dict.fromkeys(tuple(_as_setting(sheet, guess)) for guess in guesses if guess)
    return ChoiceError(
        f"{sheet.path} is given as both inputs and outputs, and does not show where its inputs end; its columns are "
        f"{listing(_as_names(sheet, columns), 20)}. Name the inputs in the option input_columns, or give two files.",
        *({"input_columns": list(setting)} for setting in settings),
    )


def _as_names(sheet: Sheet, columns: list[int]) -> list[str]:
    """Return what an option calls these columns: their names, or else their numbers from 1."""
    has_names = sheet.names and not is_numbering(sheet.names)
    return [sheet.name(column) if has_names else str(column + 1) for column in columns]


def _as_setting(sheet: Sheet, columns: list[int]) -> list[str]:
    """Return the value of the option `input_columns` that picks these columns: a range, if many stand side by side.

    That option takes each column as it is, so those that are no inputs by default are left out.
    """
    columns = [column for column in columns if may_be_input(sheet, column)] or columns
    names = _as_names(sheet, columns)
    is_range = len(names) > _LONGEST_SUGGESTION and columns == list(range(columns[0], columns[-1] + 1))
    return [f"{names[0]}:{names[-1]}"] if is_range else names


def _first_after_numbered_names(sheet: Sheet, columns: list[int]) -> int | None:
    """Return the column that follows two or more at the start with names such as x1, x2, x3; or None."""
    stems = [re.sub(r"\d+$", "#", sheet.name(column)) for column in columns]
    count = len(list(itertools.takewhile(lambda stem: stem == stems[0] and stem.endswith("#"), stems)))
    return columns[count] if 1 < count < len(columns) else None


def _marked_outputs(sheet: Sheet, columns: list[int], request: Request) -> set[int]:
    """Return the columns that are named like outputs, are requested, or are the points of a curve."""
    names = sheet.names
    if not names or is_numbering(names):
        return set()

    def is_requested(name: str) -> bool:
        return bool(request.quantity) and fold(request.quantity or "") in (fold(name), fold(without_unit(name)))

    outputs = set(columns_with_role(sheet, Role.OUTPUT, columns))
    outputs |= {column for column in columns if is_requested(names[column])}
    for quantity, points in curves_in_header(names, columns).items():
        is_stated = quantity == UNNAMED_CURVE or AT in names[min(points)] or is_requested(quantity)
        if is_stated or _is_smooth(sheet.values[:_RUNS_CORRELATED, list(points)]):
            outputs |= points.keys()
    if request.columns and not request.quantity:
        outputs |= set(find_patterns(request.columns, names, "columns"))
    return outputs


def _varies(values: Array) -> bool:
    """True if a column has at least two different finite values."""
    return len(np.unique(values[np.isfinite(values)])) > 1


def _is_smooth(values: Array) -> bool:
    """True if neighbouring columns rise and fall together from run to run: as a curve's do, and x1, x2, x3 do not."""
    values = values[:, ~np.isnan(values).all(axis=0)]
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < 3:  # the ranks of two runs are always perfectly correlated
        return False
    values = values[:, np.ptp(values, axis=0) > 0]
    if values.shape[1] < 2:
        return False
    scores = scipy.stats.zscore(scipy.stats.rankdata(values, axis=0))
    correlations = np.abs((scores[:, 1:] * scores[:, :-1]).mean(axis=0))
    by_chance = 2 / len(scores) ** 0.5  # two standard errors
    return bool(np.median(correlations) > max(_LEAST_CORRELATION, min(_MOST_CORRELATION_NEEDED, by_chance)))


def _explained_share(sheet: Sheet, predictors: list[int], column: int, *, is_suspect: bool = False) -> float:
    """Return the adjusted R2 of a column's ranks on a polynomial in the `predictors`' ranks; 0 if it may be chance.

    It is the best of three polynomials: linear, with squares, and with cubes and products of pairs. A column that
    `is_suspect` by its name needs less evidence, and is tried on waves too, which follow a rough response.
    """
    values = sheet.values[:_RUNS_REGRESSED, [*predictors, column]]
    ranks = scipy.stats.rankdata(values[np.isfinite(values).all(axis=1)], axis=0)
    runs = len(ranks)
    if not predictors or runs < len(predictors) + 1 + _FEWEST_SPARE_RUNS or not np.ptp(ranks[:, -1]):
        return 0.0
    *xs, target = (2 * ranks / (runs + 1) - 1).T  # the ranks, scaled to lie within -1 and 1
    linear = [np.ones(runs), *xs]
    quadratic = linear + [x**2 for x in xs]
    cubic = quadratic + [x**3 for x in xs] + [a * b for a, b in itertools.combinations(xs[:_COLUMNS_PAIRED], 2)]
    bases = [linear, quadratic, cubic]
    if is_suspect:
        bases.append([linear[0], *(np.cos(k * np.pi * (x + 1) / 2) for x in xs for k in range(1, _WAVES + 1))])
    significance = _SIGNIFICANCE_IF_SUSPECT if is_suspect else _SIGNIFICANCE
    best = 0.0
    for terms in bases:
        spare = runs - len(terms)
        if spare < _FEWEST_SPARE_RUNS:
            continue
        basis = np.array(terms).T
        unexplained = (target - basis @ np.linalg.lstsq(basis, target)[0]).var() / target.var()
        # If the column is independent of the others, 1 - R2 has this Beta distribution.
        if scipy.stats.beta.cdf(unexplained, spare / 2, (len(terms) - 1) / 2) < significance:
            best = max(best, 1 - unexplained * (runs - 1) / spare)
    return best
