"""The tables that the estimator is given, as plain arrays: words become numbers, and masked points go."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bispectral._files import coded_failures, missing_everywhere
from bispectral._inputs import among
from bispectral._support.arrays import Array
from bispectral._support.checks import MIN_RUNS, check_size, finite_array
from bispectral._support.errors import InputError
from bispectral._support.grids import grid_and_weights
from bispectral._support.text import listing
from bispectral.surrogate._domain import declared_laws

Levels = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True)
class CheckedTables:
    """The arguments of `fit`. Runs that hold a failure code are among the `failed`, and all those are `planned`."""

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
    warnings: tuple[str, ...]


def checked_tables(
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
) -> CheckedTables:
    """Those of an estimator's `fit`. As scikit-learn asks, this notes the inputs' count and names on the estimator."""
    run_ids = X.index if run_ids is None and hasattr(X, "columns") and hasattr(X, "index") else run_ids
    if model.input_names is not None and hasattr(X, "columns") and set(model.input_names) == set(X.columns):
        X = np.asarray(X[list(model.input_names)])
    names = names_of(X, model.input_names)
    levels = levels_of(X, names, levels or {}, model.laws)
    points, (y, mask) = getattr(y, "columns", None), without_masked(y, model.mask)
    X, y = model._validated(numbered(X, names, levels), y, multi_output=True, y_numeric=True, ensure_min_samples=2)
    Y: Array = np.asarray(y, dtype=float).reshape(len(X), -1)
    if len(names) != X.shape[1] or len(set(names)) != len(names):
        raise InputError(f"input_names must be {X.shape[1]} different names, one an input; got {listing(names)}.")
    check_size(len(X), X.shape[1], Y.shape[1])
    ids = np.arange(len(X)) if run_ids is None else np.asarray(run_ids)
    if ids.shape != (len(X),):
        raise InputError(f"run_ids must hold one id for each of the {len(X)} runs.")
    columns = names if model.input_names is not None or hasattr(model, "feature_names_in_") else None

    def inputs(name: str, table: Any) -> Array:
        return like(X, name, table, columns, levels)

    def outputs(name: str, table: Any) -> Array:
        return like(Y, name, without_masked(in_order(table, points), mask)[0])

    screen_on = screen_on and (inputs("screen_on", screen_on[0]), outputs("screen_on", screen_on[1]))
    reduce_on = None if reduce_on is None else outputs("reduce_on", reduce_on)
    planned = X if planned is None else inputs("planned", planned)
    failed = X[:0] if failed is None else inputs("failed", failed)
    planned = np.vstack([planned, failed]) if len(failed) else planned
    chosen = chosen_inputs(X, chosen, columns, levels)

    failures = coded_failures(Y)
    failed = np.vstack([failed, X[list(failures)]])
    left_out = [f"{ids[row]} ({reason})" for row, reason in failures.items()]
    dropped = (f"Left out as failed: run {listing(left_out, 3)}. Run them again.",) * bool(failures)
    if failures:
        X, Y, ids = (np.delete(values, list(failures), axis=0) for values in (X, Y, ids))
    return CheckedTables(
        X, Y, ids, names, levels, mask, y.ndim == 1, planned, failed, chosen, screen_on, reduce_on, dropped
    )


def _columns(X: Any) -> dict[int, Array]:
    """Those of a table that may hold words."""
    if hasattr(X, "iloc") and X.ndim == 2:
        return {j: X.iloc[:, j].to_numpy(object) for j, kind in enumerate(X.dtypes) if kind.kind not in "iuf"}
    if isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.dtype.kind in "OU"):
        table = np.array(X, dtype=object)
        return dict(enumerate(table.T)) if table.ndim == 2 else {}
    return {}


def _is_word(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return isinstance(value, str)
    return False


def _levels_in(X: Any, names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The sorted words of each column that holds nothing else."""
    columns = {names[j]: column for j, column in _columns(X).items() if j < len(names)}
    return {name: tuple(sorted(set(map(str, one)))) for name, one in columns.items() if all(map(_is_word, one))}


def numbered(X: Any, names: Sequence[str], levels: Levels) -> Any:
    """The table with numbers for words. One that has numbers for a category is taken to hold them already."""
    codes = {}
    for j, column in _columns(X).items() if levels else ():
        known = levels.get(names[j], ()) if j < len(names) else ()
        if known and any(isinstance(value, str | bool | np.bool_) for value in column):
            if unknown := sorted(set(map(str, column)) - set(known)):
                raise InputError(f"{names[j]} = {unknown[0]!r} is no level of it; give one of {listing(known, 12)}.")
            codes[j] = np.array([known.index(str(value)) for value in column])
    if not codes:
        return X
    X = X.copy() if hasattr(X, "iloc") else np.array(X, dtype=object)
    for j, column in codes.items():
        if hasattr(X, "iloc"):
            X.isetitem(j, column)
        else:
            X[:, j] = column
    return X


def names_of(X: Any, given: Sequence[str] | None) -> tuple[str, ...]:
    """The inputs' names: as given, a DataFrame's, or x1, x2, ..."""
    if given is not None:
        return tuple(map(str, given))
    if hasattr(X, "columns") and all(isinstance(column, str) for column in X.columns):
        return tuple(X.columns)
    shape = X.shape if hasattr(X, "shape") else np.array(X, dtype=object).shape
    return tuple(f"x{j + 1}" for j in range(shape[1] if len(shape) > 1 else 0))


def levels_of(X: Any, names: tuple[str, ...], given: Levels, laws: Any) -> Levels:
    """The words of each category: those of its declared law, or else those given or found."""
    found = {name: tuple(words) for name, words in (_levels_in(X, names) | dict(given)).items()}
    for name, law in zip(names, declared_laws(laws, names) if names else (), strict=True):
        if law and name in found and (not law._words or (name in given and found[name] != law._words)):
            raise InputError(f"{name} is a category of {listing(found[name])}, but its law is {law}; mend the law.")
        if law and law._words:
            found[name] = law._words
    for name, words in found.items():
        if len(words) < 2 or list(words) != sorted(set(words)):
            raise InputError(f"The category {name} has the levels {listing(words)}; give two or more, sorted.")
    return found


def without_masked(y: Any, given: Any) -> tuple[Any, Array | None]:
    """Outputs without their masked points, and the mask if there is one."""
    Y: Array | None
    try:
        Y = np.ma.filled(np.ma.asarray(y, dtype=float), np.nan) if np.asarray(y).dtype.kind in "iuf" else None
    except ValueError:
        Y = None
    if Y is None or Y.ndim != 2 or not Y.size:
        return y, None  # for the checks that follow
    mask = missing_everywhere(Y) if given is None else np.asarray(given, dtype=bool).ravel()
    if Y.shape[1] not in (len(mask), np.sum(~mask)):
        raise InputError(f"The outputs have {Y.shape[1]} values, and the mask {len(mask)}; give one for each point.")
    return (Y[:, ~mask] if Y.shape[1] == len(mask) else Y, mask) if mask.any() else (Y, None)


def quadrature(grid: Any, weights: Any, mask: Array | None, points: int) -> tuple[Array | None, Array, Array]:
    """The whole grid if some of it is masked, and the grid and the weights of the rest."""
    if mask is None:
        return None, *grid_and_weights(grid, weights, points)
    if weights is not None and np.size(weights) == len(mask):
        weights = np.ravel(weights)[~mask]
    whole, rule = grid_and_weights(grid, None if weights is None else np.ones(len(mask)), len(mask))
    return whole, *grid_and_weights(whole[~mask], rule[~mask] if weights is None else weights, points)


def in_order(table: Any, columns: Any) -> Any:
    """A DataFrame with these columns, by their names. One whose columns are only numbered stays as it is."""
    if columns is None or not hasattr(table, "columns"):
        return table
    own, wanted = list(map(str, table.columns)), list(map(str, columns))
    if own != wanted and (lacking := [name for name in wanted if name not in own]):
        if own == list(map(str, range(len(own)))):
            return table
        raise InputError(f"The table lacks the columns {listing(lacking)}; name them as in the training table.")
    return table if own == wanted else table.iloc[:, [own.index(name) for name in wanted]]


def like(reference: Array, name: str, values: Any, columns: Any = None, levels: Levels | None = None) -> Array:
    """`values` as a finite array with rows like those of `reference`; a DataFrame by the names of its `columns`."""
    values = in_order(values, columns)
    array = finite_array(name, numbered(values, columns or names_of(values, None), levels or {}))
    array = array[:, None] if array.ndim == 1 else array
    if array.shape[1:] != reference.shape[1:]:
        raise InputError(f"{name} has rows of shape {array.shape[1:]}, where {reference.shape[1]} values are expected.")
    return array


def chosen_inputs(X: Array, chosen: Any, columns: Any, levels: Levels) -> Array | None:
    """From a table of them, or from a mask of the rows of `X`."""
    if chosen is None or not len(chosen):
        return None
    if np.ndim(chosen) > 1:
        return like(X, "chosen", chosen, columns, levels)
    if np.asarray(chosen).dtype != bool or len(chosen) != len(X):
        raise InputError(f"chosen must be a table of inputs, or true or false for each of the {len(X)} runs.")
    return X[np.asarray(chosen)]


def chosen_rows(X: Array, chosen: Array | None, copies: Array) -> tuple[Array | None, list[str]]:
    """The mask of those rows, if there are any; or a doubt, if they leave too few others to judge by."""
    rows = among(X, chosen)
    if rows.any() and (drawn := len(np.unique(copies[~rows]))) < MIN_RUNS:
        return None, [
            f"All but {drawn} runs were chosen, and are no sample of the inputs. Laws, Q2 and the band come from them "
            "all the same, and may mislead. Fit them together with the earlier runs, or add random ones."
        ]
    return rows if rows.any() else None, []
