"""Measurements of one quantity, and how they lie on its surrogate's grid."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import scipy

from bispectral._inputs import Law, takes
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import BispectralWarning, InputError
from bispectral._support.labels import Labels
from bispectral._support.text import listing
from bispectral.calibration._placing import as_places, interpolation
from bispectral.surrogate import (
    BispectralSurrogate,
    domain_of,
    ensemble_info_of,
    reduced_model_of,
)


@dataclass(frozen=True, eq=False)
class Observations:
    """Measured `values` of the quantity that `model` predicts.

    Parameters
    ----------
    grid : (values,) or (values, dimensions), optional
        Where they were measured: anywhere on the surrogate's grid, as dates if that has them. By default its points.
    values : (values,) or (repeats, values)
        NaN is a gap.
    noise : optional
        The standard deviation of the measurements: one for all, or one for each. By default one is inferred.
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
    fixed: Mapping[str, Any] | None = None
    discrepancy: bool | float = False
    discrepancy_length: float = 0.3
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Experiment:
    """Checked measurements of quantity number `quantity`, at one setting of the inputs `fixed`.

    `operator` (values, points) takes a curve to the `places`. `rough` takes it to the error of that interpolation.
    """

    quantity: int
    source: Observations
    fixed: dict[str, float]
    places: Array
    values: Array
    noise: Array | None
    operator: scipy.sparse.csr_array
    rough: scipy.sparse.csr_array

    @classmethod
    def all_of(cls, quantity: int, data: Observations) -> list[Self]:
        """One for each setting of the fixed inputs."""
        model, shape = checked_model(data.model), as_numbers("values", data.values).shape
        if not isinstance(data.discrepancy, bool):
            check_number("discrepancy", data.discrepancy, above=0)
        check_number("discrepancy_length", data.discrepancy_length, at_least=0.02, at_most=10)
        unmasked = data.grid is None and shape[-1:] == (len(model.grid_),)
        places = model.grid_ if unmasked else as_places(data.grid, model)
        values = as_numbers("values", data.values).ravel()
        if len(places) not in (1, len(values), *shape[1:][-1:]):
            raise InputError(
                f"There are {shape[-1] if shape else 1} values for {len(places)} places; give the grid of the "
                "observations, with one place for each."
            )
        places = np.concatenate([places] * (len(values) // len(places)))
        noise = None if data.noise is None else _for_each("noise", as_numbers("noise", data.noise), shape)
        known = {**domain_of(model).constants, **(data.fixed or {})}
        fixed = {name: _for_each(name, _setting(model, name, given), shape) for name, given in known.items()}

        kept = ~np.isnan(values)
        if np.isinf(values).any() or not kept.any():
            raise InputError("The observations hold no number, or an infinite one; write NaN or nothing for a gap.")
        if noise is not None and not (np.isfinite(noise) & (noise > 0))[kept].all():
            raise InputError("noise must be a standard deviation above zero for each value; leave it out to infer it.")
        for name, column in {"place": places, **fixed}.items():
            if (lacking := kept & ~np.isfinite(column).reshape(len(kept), -1).all(axis=1)).any():
                number = lacking.argmax() + 1
                raise InputError(f"Observation {number} has a value but no {name}; fill that in, or remove its row.")
        operator, rough = interpolation(model, np.where(np.isfinite(places), places, places[kept][0]))
        kept &= _on_the_grid(np.diff(operator.indptr) > 0, kept, places, model)

        rows = np.flatnonzero(kept)
        settings = np.column_stack([np.zeros(len(rows)), *(column[rows] for column in fixed.values())])
        _, first, setting = np.unique(settings, axis=0, return_index=True, return_inverse=True)
        return [
            cls(
                *(quantity, data, {name: float(column[own[0]]) for name, column in fixed.items()}),
                *(places[own], values[own], None if noise is None else noise[own], operator[own], rough[own]),
            )
            for own in (rows[setting.ravel() == k] for k in np.argsort(first))
        ]

    @property
    def model(self) -> BispectralSurrogate:
        """Its surrogate."""
        return self.source.model

    @property
    def title(self) -> str:
        """What its quantity is called."""
        output = labels_of(self.model).output
        return f"quantity {self.quantity + 1}" if output == "output" and self.quantity else output

    @property
    def units(self) -> Array:
        """Of an inferred noise and of a discrepancy: one, or each output's spread if the study was scaled."""
        return (
            self.operator @ self.model.weights_**-0.5
            if ensemble_info_of(self.model).scaled
            else np.ones(len(self.values))
        )

    def curves(self, inputs: Mapping[str, Array]) -> Array:
        """(runs, points) for these columns of inputs."""
        return reduced_model_of(self.model).predict(table_for(self.model, {**inputs, **self.fixed}))

    def predict(self, inputs: Mapping[str, Array]) -> Array:
        """(runs, values)."""
        runs, size = len(next(iter(inputs.values()))), max(256, 4_000_000 // len(self.model.grid_))
        blocks = ({name: one[start : start + size] for name, one in inputs.items()} for start in range(0, runs, size))
        return np.vstack([self.curves(block) @ self.operator.T for block in blocks])


def table_for(model: BispectralSurrogate, inputs: Mapping[str, Any]) -> Array:
    """(runs, inputs) from columns or single values by name."""
    X = np.empty((max(map(np.size, inputs.values())), model.n_features_in_), order="F")
    for j, name in enumerate(model.input_names_):
        X[:, j] = inputs[name]
    return X


def labels_of(model: BispectralSurrogate) -> Labels:
    """Those that its study left in it."""
    return ensemble_info_of(model).labels


def input_values(law: Law, name: str, given: Any) -> Array:
    """A known value of an input, or a column of them; for a category, the number of its word."""
    values = np.asarray(given)
    if law._words and values.dtype.kind in "OU":
        if unknown := sorted(set(map(str, values.ravel())) - set(law._words)):
            raise InputError(f"{name} = {unknown[0]!r} is no level of it; give one of {listing(law._words, 12)}.")
        return np.searchsorted(law._words, values.astype(str)).astype(float)
    values = as_numbers(f"The fixed input {name}", given)
    if law.name == "categorical" and not takes(law, values[~np.isnan(values)]).all():
        raise InputError(f"The fixed value of {name} is no level of {law}; give one of those.")
    return values


def check_fixed(fixed: Iterable[str], names: Collection[str]) -> None:
    """That each is the name of an input."""
    if unknown := [name for name in fixed if name not in names]:
        raise InputError(f"{listing(unknown)} cannot be fixed: the inputs are {listing(names, 12)}. Mend the name.")


def _setting(model: BispectralSurrogate, name: str, given: Any) -> Array:
    check_fixed([name], model.input_names_)
    return input_values(model.laws_[model.input_names_.index(name)], name, given)


def checked_model(model: Any) -> BispectralSurrogate:
    """It, if it is a fitted surrogate."""
    if not isinstance(model, BispectralSurrogate) or not model.__sklearn_is_fitted__():
        raise InputError(
            "Calibration needs a fitted BispectralSurrogate; get one from fit, a study or bispectral.load."
        )
    return model


def as_numbers(name: str, given: Any) -> Array:
    """With NaN for what is masked."""
    try:
        return np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers; got {str(given)[:60]!r}.") from None


def _for_each(name: str, given: Array, shape: tuple[int, ...]) -> Array:
    try:
        return np.broadcast_to(given, shape or (1,)).ravel()
    except ValueError:
        raise InputError(f"{name} must be one value, or one for each observation {shape}; got {given.shape}.") from None


def _on_the_grid(inside: Array, given: Array, places: Array, model: BispectralSurrogate) -> Array:
    if (outside := given & ~inside).any():
        ends = (
            " to ".join(map(str, np.round([one.min(axis=0), one.max(axis=0)], 6).tolist()))
            for one in (places[outside], model.grid_)
        )
        message = "{} of the {} observations, at {}, lie off the surrogate's grid, {}, or on its mask".format(
            outside.sum(), given.sum(), *ends
        )
        if outside.sum() > given.sum() / 2:
            raise InputError(f"{message}. Check the unit and the column of their places, or remove those rows.")
        warnings.warn(f"{message}, and are left out.", BispectralWarning, stacklevel=4)
    return inside
