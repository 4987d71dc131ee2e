"""Writing an ensemble as plain tables, which `read_ensemble` and `bispectral fit` read back.

A *chosen* run was picked to improve a surrogate, and not drawn at random. A *masked* point has no value in any run.
"""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files import dates_after
from bispectral._grids.points import has_default_weights
from bispectral._inputs import InputField, fields_of_columns
from bispectral._report import write_csv
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral.ensemble._chosen import CHOSEN_SUFFIX
from bispectral.ensemble._ensemble import Ensemble

_INPUTS, _OUTPUTS, _GRID, _CHOSEN = "inputs.csv", "outputs.csv", "grid.csv", f"inputs{CHOSEN_SUFFIX}"


def write_ensemble(ensemble: Ensemble, folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Write inputs.csv and outputs.csv to `folder`, and return the arguments with which `read_ensemble` reads them.

    Each has a row for each run, with its id first. A run that failed has its inputs, and empty outputs. A field, or a
    line with weights of its own, also gets grid.csv, and chosen runs are listed in inputs.chosen. The inputs' laws are
    not written. Raise `InputError` rather than overwrite one of these files.
    """
    folder = Path(folder)
    for name in (_INPUTS, _OUTPUTS, _GRID, _CHOSEN):
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists, and may have runs added to it; choose another folder.")
    grid = ensemble.grid if ensemble.full_grid is None else ensemble.full_grid
    is_kept = np.ones(len(grid), dtype=bool) if ensemble.mask is None else ~ensemble.mask
    ids, X = list(map(str, ensemble.run_ids)), ensemble.X
    if ensemble.failed_inputs is not None and len(ensemble.failed_inputs) == len(ensemble.failures):
        ids, X = [*ids, *ensemble.failures], np.vstack([X, ensemble.failed_inputs])
    order = np.argsort(list(map(int, ids))).tolist() if all(map(str.isdecimal, ids)) else range(len(ids))

    def outputs_of(row: int) -> list[Any]:
        values = np.full(len(grid), np.nan)
        if row < len(ensemble):
            values[is_kept] = ensemble.Y[row]
        return [ids[row], *values.tolist()]

    header = ["run", *ensemble.input_names]
    write_csv(folder / _INPUTS, header, ([ids[row], *_as_written(ensemble, X[row])] for row in order))
    write_csv(folder / _OUTPUTS, ["run", *_point_names(ensemble, grid)], map(outputs_of, order))
    if len(chosen := np.flatnonzero(ensemble.chosen)):
        write_csv(folder / _CHOSEN, header, ([ids[row], *_as_written(ensemble, X[row])] for row in chosen))
    arguments: dict[str, Any] = {"inputs": str(folder / _INPUTS), "outputs": str(folder / _OUTPUTS)}
    if (X.round() == X).all(axis=0).any():  # whole numbers and words might else pass for counters, seeds or labels
        arguments["input_columns"] = [f"2:{len(header)}"]
    if given := [field for field in ensemble.fields if field.is_given]:
        arguments["fields"] = {field.name: _field_setting(field, ensemble.input_names) for field in given}
    if ensemble.labels.points:  # they might else be refused as no one curve
        arguments["columns"] = ["*"]
    if ensemble.scaled:
        arguments["scale"] = True
    elif _needs_grid_file(ensemble, grid):
        _write_grid(folder / _GRID, ensemble, grid, is_kept)
        arguments["grid"] = str(folder / _GRID)
    if np.isnan(ensemble.Y).any():
        arguments["ends"] = "own"
    return arguments


def _field_setting(field: InputField, names: Sequence[str]) -> dict[str, Any]:
    """Return what the option `fields` needs to find a field's columns: nothing if their names alone show them."""
    with contextlib.suppress(InputError):
        (by_name,) = fields_of_columns([field.name], names)
        if by_name.shape == field.shape and np.array_equal(by_name.columns, field.columns):
            return {}
    return {"columns": [names[column] for column in field.columns], "shape": list(field.shape)}


def _as_written(ensemble: Ensemble, inputs: Array) -> list[Any]:
    """Return one run's inputs, with each category's word in place of its number."""
    cells: list[Any] = inputs.tolist()
    for column, name in enumerate(ensemble.input_names):
        if name in ensemble.levels:
            cells[column] = ensemble.levels[name][int(cells[column])]
    return cells


def _point_names(ensemble: Ensemble, grid: Array) -> list[Any]:
    """Return the header of the outputs: their names, dates or coordinates. The points of a field are numbered."""
    labels = ensemble.labels
    if len(grid) == 1:
        return [labels.output]
    if labels.points:
        return list(labels.points)
    if grid.ndim > 1:
        return list(range(len(grid)))
    return dates_after(labels.origin, grid) if labels.origin else grid.tolist()


def _needs_grid_file(ensemble: Ensemble, grid: Array) -> bool:
    """True if the header of the outputs cannot hold the grid and its weights."""
    if len(grid) == 1 or ensemble.labels.points:
        return False
    return not has_default_weights(grid, ensemble.mask, ensemble.weights, "auto")


def _write_grid(path: Path, ensemble: Ensemble, grid: Array, is_kept: Array) -> None:
    """Write a row for each grid point, with its coordinates and its weight. A masked point has the weight 1."""
    weights = np.ones(len(grid))
    weights[is_kept] = ensemble.weights
    if grid.ndim == 1:
        names, rows = [ensemble.labels.grid], [[point] for point in _point_names(ensemble, grid)]
    else:
        titles = ensemble.labels.axes or ("",) * grid.shape[1]
        names, rows = [title or letter for title, letter in zip(titles, "xyz", strict=False)], grid.tolist()
    write_csv(path, [*names, "weight"], ([*row, weight] for row, weight in zip(rows, weights.tolist(), strict=True)))
