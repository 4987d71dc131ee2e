"""Measurements of one quantity: as the user gives them, and checked and placed on the surrogate's grid.

A quantity is one output of the simulator, with its own surrogate. A place is the coordinate on its grid, such as a
time, at which a value was measured. Fixed inputs are known, and so not calibrated. An input's law is its probability
distribution, and a category's words are its named levels. Masked points are grid points that no training run has.
"""

import math
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from bispectral._files import gaps_in_measurements, read_field
from bispectral._inputs import Law, field_columns, is_level_of
from bispectral._support.arrays import Array
from bispectral._support.checks import MAX_EXPERIMENTS, MAX_OBSERVATIONS, check_choice, check_number
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing
from bispectral.analysis import BUILT_IN_NAMES, Observable, observe
from bispectral.calibration._noise import Noise, as_numbers, for_each_value, values_and_sides
from bispectral.calibration._placing import as_places, interpolation
from bispectral.surrogate import BispectralSurrogate, domain_of, ensemble_info_of, evidence_of, reduced_model_of

# Curves are predicted in blocks of about so many values (32 MB), which bounds the memory; but of at least so many
# rows, over which the cost of a call is spread.
_BLOCK_VALUES = 4_000_000
_LEAST_BLOCK_ROWS = 256
# If more than this share of the observations lie off the grid, their places are likely in another unit or column, so
# they are refused. Up to it, those observations are left out with a warning.
_MOST_OFF_GRID = 0.5


@dataclass(frozen=True, eq=False)
class Observations:
    """Measured `values` of the quantity that `model` predicts.

    Parameters
    ----------
    model
        A fitted surrogate.
    grid : (values,) or (values, dimensions), optional
        Where the values were measured: anywhere on the surrogate's grid, as dates if that has them. By default, at the
        grid's own points.
    values : (values,) or (repeats, values)
        The measurements. NaN is a gap, and so is a code such as -999 that lies far from all else. Text such as "<0.4"
        or ">9" is a limit.
    noise : optional
        The standard deviation of the measurements: one for all, or one for each. Or their covariance matrix, of all the
        values or of one row of repeats. By default one standard deviation is inferred, unless `relative_noise` is
        given.
    relative_noise : optional
        A further standard deviation, as a share of the true value: 0.05 for 5%. True infers it.
    correlation_length : optional
        For errors that drift: the distance along the grid at which their correlation has fallen to 1 / e. True infers
        it, and also which share of the noise drifts.
    heavy_tails
        Take the noise as Student's t with four degrees of freedom, so that wild values count for little.
    censored : optional
        For each value, "<" if it is a limit that the truth lies below, ">" if above, and else "="; or -1, 1 and 0.
    replicate : optional
        For each value, a label of the record that it is from. Records drift independently, and are checked against one
        another. By default each row of `values` is a record, and a second value at one place starts another.
    observable : optional
        What was measured of the curve, in place of its values on the `grid`: "peak", "minimum", "average", "onset",
        "end", or a function of a curve and the grid. One for all the values, or one for each.
    fixed : optional
        Inputs that are known, by name: one value, or one for each measurement if there are several experiments.
    discrepancy : False, True or a standard deviation
        A smooth error of the simulator itself, with that size or an inferred one. It is correlated over
        `discrepancy_length`, a share of the grid's extent.
    notes
        What a reader should know of the data.
    """

    model: BispectralSurrogate
    grid: Any
    values: Any
    _: KW_ONLY
    noise: Any = None
    relative_noise: Any = None
    correlation_length: bool | float | None = None
    heavy_tails: bool = False
    censored: Any = None
    replicate: Any = None
    observable: Any = None
    fixed: Mapping[str, Any] | None = None
    discrepancy: bool | float = False
    discrepancy_length: float = 0.3
    notes: tuple[str, ...] = ()
    _rows: Any = None  # what the user's file calls the row of each value, for messages

    def _name_of(self, number: int) -> str:
        """Return what a message calls the value that has this number among the flattened ones."""
        shape = np.shape(self.values)
        if self._rows is not None:
            return str(np.broadcast_to(self._rows, shape or (1,)).ravel()[number])
        if len(shape) == 2:
            return "row {}, column {}".format(*np.add(divmod(number, shape[1]), 1))
        return f"row {number + 1}"


@dataclass(frozen=True, eq=False)
class Experiment:
    """Checked measurements of one quantity, at one setting of the fixed inputs. Gaps are left out.

    Attributes
    ----------
    quantity
        The number, from zero, of `source` in the calibration's list of observations.
    source
        The observations from which these measurements are taken.
    fixed
        The values of the known inputs, and of those that were constant in the surrogate's runs.
    places : (values,) or (values, dimensions)
        Where the values were measured, in the units of the surrogate's grid.
    values, numbers : (values,)
        The measurements, and where each is among the flattened values of the `source`.
    noise
        The model of their errors.
    observable
        What was measured of the curve, or None for its values at the places. If there is one, the places mean nothing.
    operator : (values, points)
        The linear interpolation from a curve on the surrogate's grid to the places.
    operator_error : (values, points)
        The map from a curve to an estimate of that interpolation's error.
    """

    quantity: int
    source: Observations
    fixed: dict[str, float]
    places: Array
    values: Array
    numbers: Array
    noise: Noise
    observable: Observable | None
    operator: scipy.sparse.csr_array
    operator_error: scipy.sparse.csr_array

    @classmethod
    def all_of(cls, quantity: int, data: Observations) -> list[Self]:
        """Check the observations, and return an experiment for each setting of their fixed inputs, in their order.

        Values off the grid are left out with a warning. Raise `InputError` if most are, or for malformed observations.
        """
        model = checked_model(data.model)
        values, sides = values_and_sides(data.values)
        shape = values.shape
        values = values.ravel()
        if (count := np.count_nonzero(~np.isnan(values))) > MAX_OBSERVATIONS:
            raise InputError(
                f"{count:,} observations are past the limit of {MAX_OBSERVATIONS:,}; use a part, or their averages."
            )
        if not isinstance(data.discrepancy, bool):
            check_number("discrepancy", data.discrepancy, above=0)
        check_number("discrepancy_length", data.discrepancy_length, at_least=0.02, at_most=10)
        observables, kinds = _observables_of(data, shape)
        places = place_of_each_value(model.grid_[:1] if observables else data.grid, shape, model)
        values = values if observables else _without_gap_codes(values, data)
        fixed = {}
        known = as_columns(data.fixed or {}, [model])
        for field in domain_of(model).given_fields:
            if model.input_names_[field.columns[0]] not in known:
                raise InputError(
                    f"The law of {field.name} is known only from the runs, so it cannot be calibrated. Give its values "
                    "in fixed, or make the runs with {law: field}."
                )
        for name, given in {**domain_of(model).constants, **known}.items():
            check_fixed([name], model.input_names_)
            law = model.laws_[model.input_names_.index(name)]
            fixed[name] = for_each_value(name, input_values(law, name, given), shape)
        _check_complete(values, {"place": places, **fixed})
        noise = Noise.of(data, values.reshape(shape), sides)

        is_measured = ~np.isnan(values)
        # A gap may have no place. It borrows one, and is dropped below.
        operator, operator_error = interpolation(model, np.where(np.isfinite(places), places, places[is_measured][0]))
        is_on_grid = np.diff(operator.indptr) > 0  # a place off the grid has an empty row
        _report_off_grid(is_measured & ~is_on_grid, is_measured.sum(), places, model)
        parts = _split_by_setting(np.flatnonzero(is_measured & is_on_grid), fixed, kinds)
        _check_independent(parts, noise)
        return [
            cls(
                quantity=quantity,
                source=data,
                fixed={name: float(column[rows[0]]) for name, column in fixed.items()},
                places=places[rows],
                values=values[rows],
                numbers=rows,
                noise=noise.take(rows).in_series(places[rows]),
                observable=observables[kinds[rows[0]]] if observables else None,
                operator=operator[rows],
                operator_error=operator_error[rows],
            )
            for rows in parts
        ]

    def take(self, rows: Array) -> Self:
        """Return the experiment with these of its values alone."""
        names = ("places", "values", "numbers", "operator", "operator_error")
        return replace(self, noise=self.noise.take(rows), **{name: getattr(self, name)[rows] for name in names})

    @property
    def subject(self) -> str:
        """What was measured: the `title`, or an observable of it."""
        name = getattr(self.observable, "__name__", self.observable)
        return self.title if name is None else f"the {'observable' if name == '<lambda>' else name} of {self.title}"

    @property
    def model(self) -> BispectralSurrogate:
        """The surrogate of the measured quantity."""
        return self.source.model

    @property
    def title(self) -> str:
        """The quantity's name in messages and figures. An unnamed quantity after the first goes by its number."""
        output = ensemble_info_of(self.model).labels.output
        return f"quantity {self.quantity + 1}" if output == "output" and self.quantity else output

    @property
    def units(self) -> Array:
        """The unit (values,) of an inferred noise and of a discrepancy.

        It is one, or each output's own spread if the surrogate's study weighted the outputs by that.
        """
        if ensemble_info_of(self.model).scaled and self.observable is None:
            return self.operator @ self.model.weights_**-0.5  # those weights are one over each output's variance
        return np.ones(len(self.values))

    def curves(self, inputs: Mapping[str, Array]) -> Array:
        """Return the surrogate's curves (rows, points) for columns of inputs, with this experiment's fixed values."""
        return reduced_model_of(self.model).predict(input_table(self.model, {**inputs, **self.fixed}))

    def read(self, curves: Array, ends: Array | None) -> Array:
        """Return the values (rows, values) that the experiment would measure of curves that have these own `ends`.

        They are NaN where a curve has no value of the observable.
        """
        if self.observable is None:
            return curves @ self.operator.T
        model = self.model
        found = observe({self.subject: self.observable}, curves, model.grid_, model.weights_, ends, may_lack=True)
        return np.repeat(found, len(self.values), axis=1)

    def predict(self, inputs: Mapping[str, Array]) -> Array:
        """Return what the experiment would measure of the surrogate's `curves`, as (rows, values)."""
        reduced = reduced_model_of(self.model)
        n_rows = len(next(iter(inputs.values())))
        block_rows = max(_LEAST_BLOCK_ROWS, _BLOCK_VALUES // len(self.model.grid_))
        predictions = []
        for start in range(0, n_rows, block_rows):
            block = {name: column[start : start + block_rows] for name, column in inputs.items()}
            X = input_table(self.model, block | self.fixed)
            predictions.append(self.read(reduced.predict(X), None if self.observable is None else reduced.ends(X)))
        return np.vstack(predictions)


def one_per_quantity(experiments: Iterable[Experiment]) -> dict[int, Experiment]:
    """Return the last experiment of each quantity, by the quantity's number. All of a quantity share their `source`."""
    return {experiment.quantity: experiment for experiment in experiments}


def input_table(model: BispectralSurrogate, inputs: Mapping[str, Any]) -> Array:
    """Return an array (rows, inputs) in the surrogate's order of inputs, from columns or single values by name."""
    X = np.empty((max(map(np.size, inputs.values())), model.n_features_in_), order="F")
    for j, name in enumerate(model.input_names_):
        X[:, j] = inputs[name]
    return X


def input_values(law: Law, name: str, given: Any) -> Array:
    """Return the user's value of a fixed input, or a column of them, as numbers. A category's word becomes its index.

    Raise `InputError` for a value that is no number, or no level of a categorical `law`.
    """
    values = np.asarray(given)
    if law._words and values.dtype.kind in "OU":  # objects or text
        if unknown := sorted(set(map(str, values.ravel())) - set(law._words)):
            raise InputError(f"{name} = {unknown[0]!r} is no level of it; give one of {listing(law._words, 12)}.")
        return np.searchsorted(law._words, values.astype(str)).astype(float)  # the words are sorted
    values = as_numbers(f"The fixed input {name}", given)
    if law.name == "categorical" and not is_level_of(law, values[~np.isnan(values)]).all():
        raise InputError(f"The fixed value of {name} is no level of {law}; give one of those.")
    return values


def as_columns(fixed: Mapping[str, Any], models: Iterable[BispectralSurrogate]) -> dict[str, Any]:
    """Return the fixed inputs with each field, given as an array or as the path of a file, replaced by its columns."""
    columns = dict(fixed)
    for model in models:
        for field in domain_of(model).fields:
            if field.name in columns:
                values = columns.pop(field.name)
                if isinstance(values, str | os.PathLike):
                    values = read_field(values, field)
                row = field_columns(field, values)
                if len(row) != 1:
                    raise InputError(f"fixed has {len(row)} fields for {field.name}; give one, of shape {field.shape}.")
                columns |= {model.input_names_[j]: value for j, value in zip(field.columns, row[0], strict=True)}
    return columns


def check_fixed(fixed: Iterable[str], names: Collection[str]) -> None:
    """Raise `InputError` unless every name in `fixed` is among the inputs' `names`."""
    if unknown := [name for name in fixed if name not in names]:
        raise InputError(f"{listing(unknown)} cannot be fixed: the inputs are {listing(names, 12)}. Mend the name.")


def checked_model(model: Any) -> BispectralSurrogate:
    """Return `model`; raise `InputError` unless it is a fitted surrogate."""
    if not isinstance(model, BispectralSurrogate) or not model.__sklearn_is_fitted__():
        raise InputError(
            "Calibration needs a fitted BispectralSurrogate; get one from fit, a study or bispectral.load."
        )
    return model


def place_of_each_value(grid: Any, shape: tuple[int, ...], model: BispectralSurrogate) -> Array:
    """Return a place for each of the flattened values, which had this `shape`.

    `grid` may have one place for all, one for each value, or one for each column of repeats. If it is None, the values
    are at the surrogate's points, with or without the masked ones.
    """
    at_unmasked_points = grid is None and shape[-1:] == (len(model.grid_),)
    places = model.grid_ if at_unmasked_points else as_places(grid, model)
    n_values = math.prod(shape)
    is_one_per_column = len(shape) > 1 and len(places) == shape[-1]
    if len(places) not in (1, n_values) and not is_one_per_column:
        raise InputError(
            f"There are {shape[-1] if shape else 1} values for {len(places)} places; give the grid of the "
            "observations, with one place for each."
        )
    return np.concatenate([places] * (n_values // len(places)))


def _observables_of(data: Observations, shape: tuple[int, ...]) -> tuple[list[Observable], Array]:
    """Return the different observables that were measured, if any, and each flattened value's number among them."""
    if data.observable is None:
        return [], np.zeros(math.prod(shape), dtype=int)
    if data.grid is not None:
        raise InputError("An observable has no place on the grid; give None for the grid, or leave observable out.")
    each = for_each_value("observable", np.asarray(data.observable, dtype=object), shape).tolist()
    observables = list(dict.fromkeys(each))
    for observable in observables:
        if not callable(observable):
            check_choice("observable", observable, BUILT_IN_NAMES)
    is_inferred = data.discrepancy is True or (data.noise is None and isinstance(data.relative_noise, bool | None))
    if is_inferred and len(observables) > 1:
        raise InputError("Different observables cannot share one inferred error; give each value its noise.")
    return observables, np.array([observables.index(observable) for observable in each])


def _without_gap_codes(values: Array, data: Observations) -> Array:
    """Return the flattened values with NaN for any code such as -999 that lies far from all else, and warn of those."""
    held_out = evidence_of(data.model).held_out
    is_gap = gaps_in_measurements(values, held_out.Y if held_out else np.empty(0)) & np.isfinite(values)
    if is_gap.any():
        rows = listing(f"{data._name_of(k)} ({values[k]:g})" for k in np.flatnonzero(is_gap).tolist())
        warn(Finding("gap_codes", "Taken for a gap, and left out: {rows}.", facts={"rows": rows}), stacklevel=4)
    return np.where(is_gap, np.nan, values)


def _check_independent(parts: list[Array], noise: Noise) -> None:
    """Raise `InputError` if a covariance ties values of different experiments, which have the rows `parts`."""
    if noise.correlation is not None and len(parts) > 1:
        for rows in parts:
            if noise.correlation[np.ix_(rows, np.setdiff1d(np.concatenate(parts), rows))].any():
                raise InputError(
                    "The covariance ties values of different observables, or at different known inputs, and those "
                    "are taken as independent; set such entries to zero, and widen the variances to allow for them."
                )


def _check_complete(values: Array, columns: Mapping[str, Array]) -> None:
    """Raise `InputError` if all the `values` are gaps (NaN), or if a measured value is infinite or incomplete.

    A value needs a finite entry in each of the named `columns`.
    """
    is_measured = ~np.isnan(values)
    if np.isinf(values).any() or not is_measured.any():
        raise InputError("The observations hold no number, or an infinite one; write NaN or nothing for a gap.")
    for name, column in columns.items():
        is_lacking = is_measured & ~np.isfinite(column).reshape(len(values), -1).all(axis=1)
        if is_lacking.any():
            number = is_lacking.argmax() + 1
            raise InputError(f"Observation {number} has a value but no {name}; fill that in, or remove its row.")


def _report_off_grid(is_off_grid: Array, n_measured: int, places: Array, model: BispectralSurrogate) -> None:
    """Warn of any observations that lie off the surrogate's grid, or raise `InputError` if most of them do."""
    if not is_off_grid.any():
        return
    statement = "{n_off} of the {n_all} observations, at {places}, lie off the surrogate's grid, {grid}, or on its mask"
    n_off = is_off_grid.sum()
    facts = {"n_off": n_off, "n_all": n_measured, "places": _span(places[is_off_grid]), "grid": _span(model.grid_)}
    if n_off > _MOST_OFF_GRID * n_measured:
        raise InputError(
            f"{statement.format(**facts)}. Check the unit and the column of their places, or remove those rows."
        )
    warn(Finding("observations_off_grid", statement + ", and are left out.", facts=facts), stacklevel=4)


def _span(places: Array) -> str:
    """Return the least and the greatest coordinates in words, such as "0.5 to 8.0"."""
    low, high = np.round([places.min(axis=0), places.max(axis=0)], 6).tolist()
    return f"{low} to {high}"


def _split_by_setting(rows: Array, fixed: Mapping[str, Array], kinds: Array) -> list[Array]:
    """Split the indices `rows` into sets with equal `fixed` inputs and `kinds`, in order of first appearance."""
    settings = np.column_stack([kinds[rows], *(column[rows] for column in fixed.values())])
    _, first_rows, setting_of_row = np.unique(settings, axis=0, return_index=True, return_inverse=True)
    if len(first_rows) > MAX_EXPERIMENTS:
        raise InputError(
            f"The known inputs {listing(fixed)} make {len(first_rows):,} experiments, which is past the limit of "
            f"{MAX_EXPERIMENTS:,}. Round their values, so that more measurements share a setting."
        )
    return [rows[setting_of_row.ravel() == setting] for setting in np.argsort(first_rows)]
