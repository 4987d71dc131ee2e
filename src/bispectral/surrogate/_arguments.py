"""Turning the tables that the estimator is given into checked arrays of floats.

A table may be a DataFrame, an array or nested lists. A DataFrame is read by its column names. A word is a cell that
does not read as a number. The words of a categorical input become their positions among its sorted levels: a column
"sand", "clay", "sand" becomes 1, 0, 1. Masked grid points, at which no run has a value, are dropped.

Drawn runs are a random sample of the inputs' laws (probability distributions). Chosen runs were placed by a sequential
design, so they cannot be used to judge the fit.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bispectral._files import coded_failures, missing_everywhere
from bispectral._grids.ends import cut, ends_early, ends_of, find_own_ends, held
from bispectral._grids.points import grid_and_weights, grid_of_shape
from bispectral._inputs import InputField, fields_of_columns, flattened, rows_among
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_RUNS, check_size, finite_array
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding
from bispectral._support.text import listing
from bispectral.surrogate._domain import declared_laws
from bispectral.surrogate.fidelity import StackedLevels, with_inputs_filled, with_outputs_filled

Levels = Mapping[str, tuple[str, ...]]  # the sorted words of each categorical input, by the input's name


@dataclass(frozen=True)
class FitArguments:
    """The arguments of `BispectralSurrogate.fit`, checked and as arrays.

    Attributes
    ----------
    X, Y, ids
        The inputs (runs, inputs), the outputs (runs, unmasked points) and the ids of the runs to fit. An output is
        NaN past its own end.
    names, levels
        The inputs' names, and the words of the categorical ones.
    mask : (points,)
        True at the grid points that were dropped from `Y`, or None if there are none.
    scalar
        True if the outputs came as one number a run.
    planned, failed, chosen
        Inputs of all runs, of the failed ones among those, and of the runs that a sequential design chose.
    screen_on, reduce_on
        The (inputs, outputs) to screen on and the curves to take the modes from, in place of `X` and `Y`; or None.
    grid, fields
        The estimator's grid, or else that of outputs which came as maps; and the maps and series among the inputs.
    fidelity
        The runs' levels of fidelity, or None if there is one level.
    findings
        What the user should know about how the tables were read.
    """

    X: Array
    Y: Array
    ids: Array
    names: tuple[str, ...]
    levels: Levels
    mask: Array | None
    scalar: bool
    planned: Array
    failed: Array
    chosen: Array | None
    screen_on: tuple[Array, Array] | None
    reduce_on: Array | None
    grid: Any
    fields: tuple[InputField, ...]
    fidelity: StackedLevels | None
    findings: tuple[Finding, ...] = ()

    def of_level(self, X: Array, Y: Array, ids: Array) -> "FitArguments":
        """Return the arguments of a fit to one level of fidelity alone, which has these runs."""
        planned = np.vstack([X, self.planned[~rows_among(self.planned, self.X)]])
        return replace(self, X=X, Y=Y, ids=ids, planned=planned, fidelity=None)


def check_fit_arguments(
    model: Any,
    X: Any,
    y: Any,
    screen_on: Any,
    reduce_on: Any,
    planned: Any,
    failed: Any,
    run_ids: Any,
    levels: Levels | None,
    chosen: Any,
    fidelity: Any,
    costs: Any,
) -> FitArguments:
    """Return the checked arguments of `model.fit`, where `model` is a `BispectralSurrogate`.

    As scikit-learn asks, this also sets the model's `n_features_in_` and `feature_names_in_`.
    """
    X, names_of_cells, fields = flattened(X) or (X, None, None)
    grid = model.grid
    if getattr(y, "ndim", 0) > 2:
        grid = grid_of_shape(y.shape[1:], math.prod(y.shape[1:])) if grid is None else grid
        y = np.reshape(np.asanyarray(y), (len(y), -1))
    is_frame = hasattr(X, "columns")
    if run_ids is None and is_frame and hasattr(X, "index"):
        run_ids = X.index
    # If `input_names` are the DataFrame's own columns, they set the order. Other names relabel it by position.
    if model.input_names is not None and is_frame and set(model.input_names) == set(X.columns):
        X = np.asarray(X[list(model.input_names)])
    names = _input_names(X, names_of_cells if model.input_names is None else model.input_names)
    levels = _category_levels(X, names, levels or {}, model.laws)
    output_columns = getattr(y, "columns", None)
    stacked = StackedLevels.of(fidelity, costs, 0 if fidelity is None else len(y))
    if stacked:
        y = with_outputs_filled(y, grid, stacked)
    y, mask, ends = _split_outputs(y, model, grid)
    X = words_to_numbers(X, names, levels)
    if stacked and len(X) == len(y):
        X, stacked = with_inputs_filled(X, stacked)
    X, y = model._validated(X, y, multi_output=True, y_numeric=True, ensure_min_samples=2)
    Y = cut(np.asarray(y, dtype=float).reshape(len(X), -1), ends)
    if len(names) != X.shape[1] or len(set(names)) != len(names):
        raise InputError(f"input_names must be {X.shape[1]} different names, one an input; got {listing(names)}.")
    check_size(len(X), X.shape[1], Y.shape[1])
    ids = np.arange(len(X)) if run_ids is None else np.asarray(run_ids)
    if ids.shape != (len(X),):
        raise InputError(f"run_ids must hold one id for each of the {len(X)} runs.")
    inputs_are_named = model.input_names is not None or hasattr(model, "feature_names_in_")
    input_columns = names if inputs_are_named else None

    def as_inputs(argument: str, table: Any) -> Array:
        """Return another table of inputs in the form of `X`."""
        return array_like(X, argument, table, input_columns, levels)

    def as_outputs(argument: str, table: Any) -> Array:
        """Return another table of outputs in the form of `Y`."""
        return checked_outputs(argument, _in_column_order(table, output_columns), mask, Y.shape[1], ends is not None)

    screen_on = screen_on or None  # an empty one must not turn on the paper's protocol
    if screen_on:
        screen_on = (as_inputs("screen_on", screen_on[0]), as_outputs("screen_on", screen_on[1]))
    if reduce_on is not None:
        reduce_on = as_outputs("reduce_on", reduce_on)
    planned = X if planned is None else as_inputs("planned", planned)
    if stacked:
        planned = stacked.distinct_inputs(X, planned)
    failed = X[:0] if failed is None else as_inputs("failed", failed)
    if len(failed):
        planned = np.vstack([planned, failed])
    chosen = _chosen_inputs(X, chosen, input_columns, levels)
    is_scalar = y.ndim == 1
    fields = fields or fields_of_columns(model.fields, names)
    arguments = FitArguments(
        X, Y, ids, names, levels, mask, is_scalar, planned, failed, chosen, screen_on, reduce_on, grid, fields, stacked
    )
    return _without_coded_failures(arguments)


def _without_coded_failures(arguments: FitArguments) -> FitArguments:
    """Move the runs whose output holds a failure code or a fill value to the `failed` ones, with a finding."""
    reasons = coded_failures(held(arguments.Y))
    rows = list(reasons)
    arguments = replace(arguments, failed=np.vstack([arguments.failed, arguments.X[rows]]))
    if not rows:
        return arguments
    runs = listing((f"{arguments.ids[row]} ({reason})" for row, reason in reasons.items()), 3)
    facts = {"runs": runs, "count": len(rows)}
    finding = Finding("coded_failures", "Left out as failed: run {runs}.", "Run them again.", facts)
    X, Y, ids = (np.delete(values, rows, axis=0) for values in (arguments.X, arguments.Y, arguments.ids))
    fidelity = arguments.fidelity and arguments.fidelity.without(rows)
    return replace(arguments, X=X, Y=Y, ids=ids, fidelity=fidelity, findings=(finding,))


def array_like(
    reference: Array, argument: str, values: Any, columns: Any = None, levels: Levels | None = None
) -> Array:
    """Return the table `values` as a finite array with as many columns as `reference`. Errors name the `argument`.

    A DataFrame is put in the order of the names `columns`, and words become numbers by `levels`.
    """
    values = _in_column_order(values, columns)
    names = columns or _input_names(values, None)
    array = finite_array(argument, words_to_numbers(values, names, levels or {}))
    if array.ndim == 1:
        array = array[:, None]
    if array.shape[1:] != reference.shape[1:]:
        raise InputError(
            f"{argument} has rows of shape {array.shape[1:]}, where {reference.shape[1]} values are expected."
        )
    return array


def _in_column_order(table: Any, columns: Any) -> Any:
    """Return a DataFrame cut to the named `columns`, in their order.

    The table is returned as it is if it is no DataFrame, if its columns are merely numbered, or if `columns` is None.
    Otherwise a missing column raises `InputError`.
    """
    if columns is None or not hasattr(table, "columns"):
        return table
    present = list(map(str, table.columns))
    wanted = list(map(str, columns))
    if present == wanted:
        return table
    lacking = [name for name in wanted if name not in present]
    if not lacking:
        return table.iloc[:, [present.index(name) for name in wanted]]
    if present == list(map(str, range(len(present)))):
        return table
    raise InputError(f"The table lacks the columns {listing(lacking)}; name them as in the training table.")


def _input_names(X: Any, given: Sequence[str] | None) -> tuple[str, ...]:
    """Return the inputs' names: the `given` ones, or else a DataFrame's, or else x1, x2, ..."""
    if given is not None:
        return tuple(map(str, given))
    if hasattr(X, "columns") and all(isinstance(column, str) for column in X.columns):
        return tuple(X.columns)
    shape = X.shape if hasattr(X, "shape") else np.array(X, dtype=object).shape
    return tuple(f"x{j + 1}" for j in range(shape[1] if len(shape) > 1 else 0))


# Categorical inputs.


def _category_levels(X: Any, names: tuple[str, ...], given: Levels, laws: Any) -> Levels:
    """Return the words of each categorical input: from its declared law, or else from `given`, or else from `X`.

    Raise `InputError` if an input with words has a declared law without words, or with other words than those `given`;
    or if an input's words are not two or more, different and sorted.
    """
    levels = {name: tuple(words) for name, words in (_words_by_column(X, names) | dict(given)).items()}
    declared = declared_laws(laws, names) if names else []
    for name, law in zip(names, declared, strict=True):
        if law is None:
            continue
        differs_from_given = name in given and levels[name] != law._words
        if name in levels and (not law._words or differs_from_given):
            raise InputError(f"{name} is a category of {listing(levels[name])}, but its law is {law}; mend the law.")
        if law._words:
            levels[name] = law._words
    for name, words in levels.items():
        if len(words) < 2 or list(words) != sorted(set(words)):
            raise InputError(f"The category {name} has the levels {listing(words)}; give two or more, sorted.")
    return levels


def _words_by_column(X: Any, names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Return the sorted different words of each column that holds nothing but words, by the column's name."""
    # Columns beyond the names are skipped here. The caller reports that mismatch.
    columns = {names[j]: column for j, column in _untyped_columns(X).items() if j < len(names)}
    return {
        name: tuple(sorted(set(map(str, column)))) for name, column in columns.items() if all(map(_is_word, column))
    }


def _untyped_columns(X: Any) -> dict[int, Array]:
    """Return, by position, the columns of a table that have no numeric type and so may hold words."""
    # NumPy's kinds: "iuf" are integers and floats, and "OU" are objects and strings.
    if hasattr(X, "iloc") and X.ndim == 2:
        return {j: X.iloc[:, j].to_numpy(object) for j, dtype in enumerate(X.dtypes) if dtype.kind not in "iuf"}
    if isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.dtype.kind in "OU"):
        table = np.array(X, dtype=object)
        return dict(enumerate(table.T)) if table.ndim == 2 else {}
    return {}


def _is_word(value: Any) -> bool:
    """True if the value is a string that does not read as a number."""
    try:
        float(value)
    except (TypeError, ValueError):
        return isinstance(value, str)
    return False


def words_to_numbers(X: Any, names: Sequence[str], levels: Levels) -> Any:
    """Return the table with each word replaced by its number among its input's `levels`. `X` itself is not changed.

    A categorical column that holds only numbers is taken to be converted already. A word that is no level of its
    input raises `InputError`.
    """
    if not levels:
        return X
    converted = {}
    for j, column in _untyped_columns(X).items():
        words = levels.get(names[j], ()) if j < len(names) else ()
        if words and any(isinstance(value, str | bool | np.bool_) for value in column):
            if unknown := sorted(set(map(str, column)) - set(words)):
                raise InputError(f"{names[j]} = {unknown[0]!r} is no level of it; give one of {listing(words, 12)}.")
            converted[j] = np.array([words.index(str(value)) for value in column])
    if not converted:
        return X
    X = X.copy() if hasattr(X, "iloc") else np.array(X, dtype=object)
    for j, column in converted.items():
        if hasattr(X, "iloc"):
            X.isetitem(j, column)
        else:
            X[:, j] = column
    return X


# Masked grid points, and runs with their own ends.


def _split_outputs(y: Any, model: Any, grid: Any) -> tuple[Any, Array | None, Array | None]:
    """Return the outputs without their masked points and held past their own ends; the mask; and the ends.

    The mask and the ends are None if there are none. Raise `InputError` for runs that end early, but may not.
    """
    Y, mask = without_masked(y, model.mask)
    is_table = isinstance(Y, np.ndarray) and Y.ndim == 2 and Y.dtype.kind == "f" and Y.size > 0
    is_line = grid is None or np.ndim(np.squeeze(grid)) == 1
    if not (is_table and is_line and np.isnan(Y[:, -1]).any()):
        return Y, mask, None
    has_ended, _ = find_own_ends(Y, np.isnan(Y).all(axis=0), model.ends)
    if model.ends == "own":
        has_ended = ends_early(Y)
    has_gaps = np.isnan(Y).any(axis=1) & ~has_ended
    if has_gaps.any():
        raise InputError(
            f"y holds NaN in {has_gaps.sum()} of its {len(Y)} runs, the first in row {has_gaps.argmax()}. Leave those "
            'runs out. If they have merely ended, and are NaN only from there on, set ends="own".'
        )
    if mask is not None and model.mask is None:
        all_points, _ = without_masked(y, np.zeros_like(mask))
        Y, mask = without_masked(y, find_own_ends(all_points, mask, "own")[1])
    return held(Y), mask, ends_of(Y)


def checked_outputs(argument: str, table: Any, mask: Array | None, points: int, may_end: bool) -> Array:
    """Return further outputs as an array (runs, unmasked `points`). Errors name the `argument`.

    They must be finite; or if the runs `may_end`, up to their own ends.
    """
    reference = np.empty((0, points))
    Y, _ = without_masked(table, np.zeros(points, dtype=bool) if mask is None and may_end else mask)
    if not (may_end and isinstance(Y, np.ndarray) and Y.ndim == 2 and Y.dtype.kind == "f"):
        return array_like(reference, argument, Y)
    has_ended = ends_early(Y)
    array_like(reference, argument, np.where(np.isnan(Y) & has_ended[:, None], 0, Y))  # only to check the rest
    return Y


def without_masked(y: Any, given: Any) -> tuple[Any, Array | None]:
    """Return the outputs `y` without their masked points, and the mask (points,), or None if no point is masked.

    The mask is the `given` one, or else it marks the points that are missing in every run. `y` may lack the masked
    points already. Anything but a table of numbers is returned as it is, for later checks to refuse or accept.
    """
    try:
        if np.asarray(y).dtype.kind not in "iuf":
            return y, None
        Y: Array = np.ma.filled(np.ma.asarray(y, dtype=float), np.nan)
    except ValueError:  # rows of different lengths
        return y, None
    if Y.ndim != 2 or not Y.size:
        return y, None
    mask = missing_everywhere(Y) if given is None else np.asarray(given, dtype=bool).ravel()
    if Y.shape[1] not in (len(mask), np.sum(~mask)):
        raise InputError(f"The outputs have {Y.shape[1]} values, and the mask {len(mask)}; give one for each point.")
    if not mask.any():
        return Y, None
    if Y.shape[1] == len(mask):
        Y = Y[:, ~mask]
    return Y, mask


def grids_and_weights(
    grid: Any, weights: Any, mask: Array | None, points: int, scale: str
) -> tuple[Array | None, Array, Array]:
    """Return the full grid (None without a `mask`), the grid of the unmasked `points`, and their quadrature weights.

    `weights` may come with or without the masked points. Default weights are those of the rule on the full grid,
    on this `scale`.
    """
    if mask is None:
        return None, *grid_and_weights(grid, weights, points, scale)
    if weights is None:
        full_grid, full_weights = grid_and_weights(grid, None, len(mask), scale)
        weights = full_weights[~mask]
    else:
        if np.size(weights) == len(mask):
            weights = np.ravel(weights)[~mask]
        # Only the checked grid is wanted here, so the ones are stand-in weights.
        full_grid, _ = grid_and_weights(grid, np.ones(len(mask)), len(mask))
    return full_grid, *grid_and_weights(full_grid[~mask], weights, points)


# Runs that a sequential design chose.


def _chosen_inputs(X: Array, chosen: Any, columns: Any, levels: Levels) -> Array | None:
    """Return the inputs of the chosen runs, from a table of them or a mask of the rows of `X`; None if not given."""
    if chosen is None or not len(chosen):
        return None
    if np.ndim(chosen) > 1:
        return array_like(X, "chosen", chosen, columns, levels)
    if np.asarray(chosen).dtype != bool or len(chosen) != len(X):
        raise InputError(f"chosen must be a table of inputs, or true or false for each of the {len(X)} runs.")
    return X[np.asarray(chosen)]


def chosen_mask(X: Array, chosen: Array | None, copies: Array) -> tuple[Array | None, list[Finding]]:
    """Return a mask of the rows of `X` that are among the `chosen` inputs, or None if none are; and any finding.

    If too few different runs would be left to judge the surrogate by, the mask is None, so that all runs count as
    drawn, and a finding says so. `copies` gives replicates the same number.
    """
    is_chosen = rows_among(X, chosen)
    if not is_chosen.any():
        return None, []
    n_drawn = len(np.unique(copies[~is_chosen]))
    if n_drawn >= MIN_RUNS:
        return is_chosen, []
    statement = (
        "All but {drawn} runs were chosen, and are no sample of the inputs. Laws, Q2 and the band come from them all "
        "the same, and may mislead."
    )
    remedy = "Fit them together with the earlier runs, or add random ones."
    return None, [Finding("too_few_drawn_runs", statement, remedy, {"drawn": n_drawn})]
