"""Ensembles at several levels of fidelity: joining them, and stacking them into the one table that a fit takes.

The joined ensemble is that of the finest level, so every test and statistic of a study is of that level. It carries
the coarser ones, each on its own grid and with its own inputs.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._grids.points import grid_of_shape
from bispectral._grids.resampling import onto_points
from bispectral._inputs import InputField, rows_among
from bispectral._support.arrays import Array
from bispectral._support.checks import checked_costs
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, recorded_findings, sentences, warn
from bispectral._support.labels import Labels
from bispectral._support.text import counted, listing
from bispectral.ensemble._ensemble import Ensemble

# A coarse grid that spans less than the first share of the fine one is refused, and under the second gets a warning.
# The centres of ten cells span nine tenths of their line.
_LEAST_COVER, _USUAL_COVER = 0.5, 0.85
# A random field is the same on two meshes if so many leading terms each have this cosine, or more.
_COMPARED_TERMS, _LEAST_LIKENESS = 5, 0.9


def join_levels(ensembles: Sequence[Ensemble], costs: Any = None) -> Ensemble:
    """Return the last and finest of the `ensembles`, with the others as its `coarse` levels.

    Each may have its own grid, runs and inputs, which are matched by name. Levels are numbered from 0, unless each
    has its `fidelity` already. `costs` has the cost of one run at each level, in any unit.
    """
    if len(ensembles) < 2 or not all(isinstance(one, Ensemble) and not one.coarse for one in ensembles):
        raise InputError("join_levels takes two or more ensembles of one level each, the coarsest first.")
    numbers = [one.fidelity for one in ensembles if one.fidelity is not None]
    if len(numbers) < len(ensembles) or numbers != sorted(set(numbers)):
        numbers = list(map(float, range(len(ensembles))))
    checked_costs(costs, numbers)
    *coarse, fine = (replace(one, fidelity=number) for one, number in zip(ensembles, numbers, strict=True))
    with recorded_findings() as findings:
        coarse = [_comparable(level, fine) for level in coarse]
    for level in coarse:
        fine = _with_merged_categories(level, fine)
    notes = [f"Level {level.fidelity:g}: {note}" for level in coarse for note in level.notes[:1]]
    words = [
        f"{one.fidelity:g} is {one._fidelity_cell[1]}"
        for one in (*coarse, fine)
        if one._fidelity_cell and one._fidelity_cell[1].isalpha()
    ]
    notes += [f"Level {listing(words)}."] if words else []
    notes += [
        f"Level {level.fidelity:g}: {counted(len(level.failures), 'run')} failed: {listing(level.failures)}."
        for level in coarse
        if level.failures
    ]
    warnings = [f"Level {level.fidelity:g}: {line}" for level in coarse for line in level.warnings]
    return replace(
        fine,
        coarse=tuple(coarse),
        costs=costs,
        notes=(*fine.notes, *notes),
        warnings=(*fine.warnings, *warnings, *sentences(findings)),
    )


def _comparable(level: Ensemble, fine: Ensemble) -> Ensemble:
    """Return a coarse level whose grid is in the fine one's coordinates; raise `InputError` if the two cannot meet."""
    name = f"Level {level.fidelity:g}"
    if not set(level.input_names) & set(fine.input_names):
        raise InputError(
            f"{name} has the inputs {listing(level.input_names)}, and the finest {listing(fine.input_names)}; give "
            "the same input the same name."
        )
    if own := [column for column in level.input_names if column not in fine.input_names]:
        statement = "{level} has inputs that the finest level lacks: {inputs}. Their effect counts as noise."
        remedy = "If they are the finest level's under other names, rename them."
        warn(Finding("inputs_of_coarse_runs_alone", statement, remedy, {"level": name, "inputs": listing(own)}))
    finest = {field.name: field for field in fine.fields}
    for field in (field for field in level.fields if field.name in finest):
        _check_same_field(field, finest[field.name], name)
    if level.grid.shape[1:] != fine.grid.shape[1:] or (len(level.grid) == 1) != (len(fine.grid) == 1):
        raise InputError(f"{name} has another kind of output than the finest; check that both are the same quantity.")
    if level.labels.points and fine.labels.points and level.labels.points != fine.labels.points:
        raise InputError(f"{name} has other output columns than the finest; give both the same, in the same order.")
    if _is_numbered(level) and _is_numbered(fine) and len(level.grid) != len(fine.grid):
        statement = (
            "{level} has {own} points and the finest {fine}, with no grids, so both are taken to span one range."
        )
        facts = {"level": name, "own": len(level.grid), "fine": len(fine.grid)}
        warn(Finding("levels_without_grids", statement, "If they do not, give each its source.grid.", facts))
        shares = (level.grid - level.grid[0]) / np.maximum(np.ptp(level.grid, axis=0), 1)
        return replace(level, grid=fine.grid[0] + shares * np.ptp(fine.grid, axis=0))
    _check_cover(level.grid, fine.grid, name)
    return level


def _check_same_field(coarse: InputField, fine: InputField, name: str) -> None:
    """Raise `InputError` unless the columns of a field mean the same on a coarse level as on the finest."""
    if coarse.basis is None or fine.basis is None:
        if coarse.shape != fine.shape:
            raise InputError(f"{name} has {coarse.name} on other cells than the finest; give it on the finest cells.")
        return
    terms = min(_COMPARED_TERMS, coarse.basis.shape[1], fine.basis.shape[1])
    if coarse.coordinates.shape[1] == fine.coordinates.shape[1]:
        own, other = (
            coarse.basis[:, :terms].T,
            onto_points(fine.coordinates, fine.basis[:, :terms].T, coarse.coordinates),
        )
        if np.all(
            (own * other).sum(axis=1) > _LEAST_LIKENESS * np.linalg.norm(own, axis=1) * np.linalg.norm(other, axis=1)
        ):
            return
    raise InputError(
        f"{name} has other terms of the field {coarse.name} than the finest, so the same inputs are different fields. "
        "Let its law differ in its cells alone; from Python, give it the finest law as terms_of."
    )


def _is_numbered(ensemble: Ensemble) -> bool:
    """True if no grid was given, so that the outputs are merely numbered, along one axis or several."""
    grid = ensemble.grid if ensemble.full_grid is None else ensemble.full_grid
    if grid.ndim == 1:
        return ensemble.labels.grid == Labels().grid and grid[0] in (0, 1) and bool(np.all(np.diff(grid) == 1))
    shape = np.round(grid[-1] + 1).astype(int).tolist()
    return math.prod(shape) == len(grid) and min(shape) > 0 and np.array_equal(grid, grid_of_shape(shape, len(grid)))


def _check_cover(coarse: Array, fine: Array, name: str) -> None:
    """Warn if the `coarse` grid leaves out part of the `fine` one, and raise `InputError` if it leaves out most."""
    coarse, fine = coarse.reshape(len(coarse), -1), fine.reshape(len(fine), -1)
    shared = np.minimum(coarse.max(axis=0), fine.max(axis=0)) - np.maximum(coarse.min(axis=0), fine.min(axis=0))
    spans = np.ptp(fine, axis=0)
    cover = max(float(np.min(shared[spans > 0] / spans[spans > 0], initial=1)), 0)
    if cover < _LEAST_COVER:
        raise InputError(
            f"{name} covers {cover:.0%} of the finest level's grid. Check the units and the source.grid of each."
        )
    if cover < _USUAL_COVER and len(coarse) > 2 ** coarse.shape[1] / (1 - _USUAL_COVER):
        statement = "{level} covers {cover:.0%} of the finest level's grid. Beyond that, its last values are held."
        warn(Finding("short_coarse_grid", statement, facts={"level": name, "cover": cover}))


def _with_merged_categories(level: Ensemble, fine: Ensemble) -> Ensemble:
    """Return the fine ensemble with its categories numbered by the words of both, as a few runs may lack some."""
    for name in set(level.input_names) & set(fine.input_names):
        if (name in level.levels) != (name in fine.levels):
            raise InputError(f"{name} has words on one level and numbers on another; write it alike on all.")
        if name in fine.levels:
            fine = fine._with_words(name, tuple(sorted({*level.levels[name], *fine.levels[name]})))
    return fine


def without_test_inputs(training: Ensemble, test: Ensemble) -> Ensemble:
    """Return the training runs without the coarse ones at a test run's inputs, since those would flatter the test."""
    levels, notes = [], []
    for level in training.coarse:
        known = [k for k, name in enumerate(test.input_names) if name in level.input_names]
        is_twin = rows_among(_in_columns_of(training, level, level.X)[:, known], test.X[:, known])
        levels.append(level.take(~is_twin))
        if is_twin.any():
            count = counted(int(is_twin.sum()), "run")
            notes.append(
                f"Level {level.fidelity:g}: left out {count} at the inputs of test runs, to keep the test fair."
            )
    return replace(training, coarse=tuple(levels), notes=(*training.notes, *notes))


def stacked_levels(fine: Ensemble) -> dict[str, Any]:
    """Return the runs of all levels on the finest one's grid and inputs, as arguments of `BispectralSurrogate.fit`."""
    if not fine.coarse:
        return {"X": fine.X, "y": fine.Y, "run_ids": fine.run_ids}
    levels = (*fine.coarse, fine)
    chosen = np.concatenate([level.chosen for level in levels])
    coarse_ids = [f"{run} (level {level.fidelity:g})" for level in fine.coarse for run in level.run_ids]
    return {
        "X": np.vstack([_in_columns_of(fine, level, level.X) for level in levels]),
        "y": np.vstack([onto_points(level.grid, level.Y, fine.grid) for level in levels]),
        "run_ids": np.array([*coarse_ids, *map(str, fine.run_ids)]),
        "chosen": chosen if chosen.any() else None,
        "fidelity": np.repeat([level.fidelity for level in levels], [len(level) for level in levels]),
        "costs": _costs_by_number(fine.costs, levels),
    }


def _costs_by_number(costs: Any, levels: Sequence[Ensemble]) -> Any:
    """Return the costs, with any level that they name by the word in the user's table under its number."""
    numbers = {level._fidelity_cell[1]: level.fidelity for level in levels if level._fidelity_cell}
    return {numbers.get(str(key), key): cost for key, cost in costs.items()} if isinstance(costs, Mapping) else costs


def _in_columns_of(fine: Ensemble, level: Ensemble, X: Array) -> Array:
    """Return a level's inputs `X` in the fine ensemble's columns and numbers of words, with NaN for what it lacks."""
    columns = np.full((len(X), len(fine.input_names)), np.nan)
    own = {name: k for k, name in enumerate(level.input_names)}
    for k, name in enumerate(fine.input_names):
        if name in own:
            columns[:, k] = X[:, own[name]]
            if name in fine.levels:
                numbers = np.array([fine.levels[name].index(word) for word in level.levels[name]])
                columns[:, k] = numbers[columns[:, k].astype(int)]
    return columns
