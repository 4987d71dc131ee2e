"""Telling the inputs from the outputs where one table holds both.

The table, a `Sheet`, has a row for each run of a simulator. A *quantity* is one kind of result, and a *curve* is a
quantity with a column for each grid point, such as p_0, p_5, p_10. The `Request` says which quantity or columns the
user has asked for.
"""

import itertools

import numpy as np
import scipy

from bispectral._files._columns import columns_with_role, data_columns
from bispectral._files._names import AT, find_patterns, fold, is_numbering, without_unit
from bispectral._files._options import ReadOptions
from bispectral._files._roles import Role
from bispectral._files._sheet import Sheet
from bispectral._files.runs._request import Request
from bispectral._files.runs.forms._wide import UNNAMED_CURVE, curves_in_header
from bispectral._support.arrays import Array
from bispectral._support.errors import ChoiceError
from bispectral._support.text import listing

_SURELY_AN_OUTPUT = 0.8  # adjusted R2 of a column on those before it; correlated inputs seldom reach it
_SIGNIFICANCE = 1e-4  # of a regression; low, since dozens of columns are tested and none should be taken by chance
_FEWEST_SPARE_RUNS = 3  # degrees of freedom that a regression must leave
# Neighbouring columns of a curve have at least the first rank correlation. With few runs they must also exceed what
# chance gives, but never need more than the second.
_LEAST_CORRELATION, _MOST_CORRELATION_NEEDED = 0.5, 0.8
# These keep the tests quick for any table.
_COLUMNS_TESTED, _COLUMNS_PAIRED, _RUNS_REGRESSED, _RUNS_CORRELATED = 60, 12, 2000, 500
_LONGEST_SUGGESTION = 7  # columns to list in a command; more are given as a range


def find_input_columns(sheet: Sheet, options: ReadOptions, request: Request, outputs_are_elsewhere: bool) -> list[int]:
    """Return the columns of the inputs; raise, with a guess, if the table does not show where they end.

    The inputs are the first block of columns that neither the header nor the request marks as outputs. A column that
    a regression on the earlier ones explains is an output too, and ends the block: taken for an input, it would make
    the surrogate look better than it is.
    `outputs_are_elsewhere` says that the table need hold no output at all.
    """
    columns = data_columns(sheet, options)
    names = sheet.names if sheet.names and not is_numbering(sheet.names) else None
    outputs = _marked_outputs(sheet, names, columns, request) if names else set()
    blocks = [list(block) for is_output, block in itertools.groupby(columns, outputs.__contains__) if not is_output]
    inputs = blocks[0] if blocks else []
    numeric = [column for column in inputs if not sheet.has_words(column) and _varies(sheet.values[:, column])]
    shares = [_explained_share(sheet, numeric[:k], column) for k, column in enumerate(numeric[:_COLUMNS_TESTED])]
    first_explained = next((k for k, share in enumerate(shares) if share), None)

    is_dakota = names is not None and names[0] == "eval_id"  # in the Dakota toolkit's tables, outputs come last
    is_sure = bool(outputs or outputs_are_elsewhere)
    if first_explained is not None and (max(shares) > _SURELY_AN_OUTPUT or not is_sure):
        first_output = numeric[first_explained]
        inputs = inputs[: inputs.index(first_output)]
        starts_clearly = shares[first_explained] > _SURELY_AN_OUTPUT or (is_dakota and first_output == columns[-1])
        is_sure = starts_clearly and all(shares[first_explained:])
    elif not is_sure:  # the last column is the likeliest output
        inputs, is_sure = inputs[:-1], is_dakota
    # With no request, columns after the first outputs are listed as quantities. With one they are dropped in silence,
    # so each must be explained by the inputs: otherwise it might be an input itself.
    if (request.quantity or request.columns) and not is_dakota:
        later = [column for block in blocks[1:] for column in block if _varies(sheet.values[:, column])]
        is_sure = is_sure and all(_explained_share(sheet, numeric, column) for column in later)
    if is_sure and inputs:
        return inputs

    titles = names or [str(column + 1) for column in range(sheet.width)]
    guess = [titles[column] for column in inputs or columns[:1]]
    raise ChoiceError(
        f"{sheet.path} is given as both inputs and outputs, and does not show where its inputs end; its columns are "
        f"{listing((titles[column] for column in columns), 20)}. Name the inputs in the option input_columns, or give "
        "two files.",
        {"input_columns": guess if len(guess) <= _LONGEST_SUGGESTION else [f"{guess[0]}:{guess[-1]}"]},
    )


def _marked_outputs(sheet: Sheet, names: tuple[str, ...], columns: list[int], request: Request) -> set[int]:
    """Return the columns that are named like outputs, are requested, or are the points of a curve."""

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


def _explained_share(sheet: Sheet, predictors: list[int], column: int) -> float:
    """Return the adjusted R2 of a column's ranks on a polynomial in the `predictors`' ranks; 0 if it may be chance.

    It is the best of three polynomials: linear, with squares, and with cubes and products of pairs.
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
    best = 0.0
    for terms in (linear, quadratic, cubic):
        spare = runs - len(terms)
        if spare < _FEWEST_SPARE_RUNS:
            continue
        basis = np.array(terms).T
        unexplained = (target - basis @ np.linalg.lstsq(basis, target)[0]).var() / target.var()
        # If the column is independent of the others, 1 - R2 has this Beta distribution.
        if scipy.stats.beta.cdf(unexplained, spare / 2, (len(terms) - 1) / 2) < _SIGNIFICANCE:
            best = max(best, 1 - unexplained * (runs - 1) / spare)
    return best
