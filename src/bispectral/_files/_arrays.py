"""Named arrays with named axes: what each self-describing format becomes. Nothing is read until it is asked for."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bispectral._files._dates import DATES, counted_from
from bispectral._files._names import positions, tidy
from bispectral._files._sheet import Sheet, words_sheet
from bispectral._support.arrays import Array
from bispectral._support.checks import MAX_RUNS, MAX_VALUES
from bispectral._support.errors import InputError
from bispectral._support.text import listing

_SLAB_VALUES = 2_000_000
_NEVER_WRITTEN = 9.969209968386869e36  # NetCDF's default fill value, which a file need not declare


@dataclass(frozen=True)
class Variable:
    """An array of numbers, or of `words`. `axes` is empty where the format names none.

    `read` gives the part that a slice for each axis cuts out, with NaN for no value. `chunks` is the shape of
    the pieces in which the file stores it, or the whole shape if it can only be read whole. `as_stored` says that
    reading it whole gives floats of its own, with no copy on the way.
    """

    name: str
    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], Array]
    axes: tuple[str, ...] = ()
    unit: str = ""
    words: bool = False
    chunks: tuple[int, ...] | None = None
    as_stored: bool = False
    downward: bool = False  # a vertical coordinate with positive = "down"

    @classmethod
    def of(cls, name: str, values: Array) -> Variable:
        """An array that is in memory."""
        return cls(name, values.shape, lambda part: values[part], words=values.dtype.kind in "OSU")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_axes(self) -> list[int]:
        """Axes of length one change nothing, so a column is a vector."""
        return [axis for axis, length in enumerate(self.shape) if length != 1]

    @property
    def short_name(self) -> str:
        """Without the groups that hold it."""
        return self.name.rpartition("/")[2]

    def dated(self, calendar: str) -> Variable:
        """The same in `DATES`, if its unit counts from a date."""
        if self.words or not (found := counted_from(self.unit, calendar)):
            return self
        return replace(
            self, unit=DATES, read=lambda part: np.asarray(self.read(part), float) / (1 / found[0]) + found[1]
        )

    def at(self, axis: int, index: int, name: str) -> Variable:
        """The part at one index of an axis, which keeps the length one."""

        def read(part: tuple[slice, ...]) -> Array:
            return self.read((*part[:axis], slice(index, index + 1), *part[axis + 1 :]))

        return replace(self, name=name, shape=(*self.shape[:axis], 1, *self.shape[axis + 1 :]), read=read)

    def text(self) -> tuple[str, ...]:
        """Its values as ids or names."""
        if not self.words:
            return tuple(f"{value:.15g}" for value in self.numbers().ravel())
        self._check(MAX_RUNS)
        cells = np.ravel(self.read((slice(None),) * len(self.shape))).tolist()
        return tuple(tidy(cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)) for cell in cells)

    def numbers(self, first: int | None = None) -> Array:
        """Its values as floats, with the axis `first` in front. It is read in slabs, so that it is in memory once."""
        self._check(MAX_VALUES)
        if self.words:
            raise InputError(f"{self.name} holds words, not numbers; choose another variable.")
        order = sorted(range(len(self.shape)), key=lambda axis: axis != first)
        if self.as_stored and order == sorted(order) and self.size > _SLAB_VALUES:
            return self.read((slice(None),) * len(order))  # what was never written is then found as a fill value
        try:
            values = np.empty([self.shape[axis] for axis in order])
        except MemoryError:
            raise InputError(f"{self.name}, of shape {self.shape}, does not fit in memory; save a part.") from None
        for part in self._slabs():
            with np.errstate(all="ignore"):
                slab = np.asarray(self.read(part))
                if slab.dtype.kind == "f" and (unwritten := slab == _NEVER_WRITTEN).any():
                    slab = np.where(unwritten, np.nan, slab)
                values.transpose(np.argsort(order))[part or ...] = slab
        return values

    def _slabs(self) -> Iterator[tuple[slice, ...]]:
        """Whole chunks, along the first axis that has several."""
        whole, chunks = (slice(None),) * len(self.shape), self.chunks or (1,) * len(self.shape)
        axis = next((axis for axis, length in enumerate(self.shape) if length > chunks[axis]), None)
        if axis is None:
            yield whole
            return
        step = chunks[axis] * max(1, _SLAB_VALUES * self.shape[axis] // self.size // chunks[axis])
        for start in range(0, self.shape[axis], step):
            yield (*whole[:axis], slice(start, start + step), *whole[axis + 1 :])

    def _check(self, limit: int) -> None:
        if not 0 < self.size <= limit:
            raise InputError(
                f"{self.name or 'The array'}, of shape {self.shape}, is {'past the limit' if self.size else 'empty'}; "
                f"save an array of 1 to {limit:,} values."
            )


@dataclass(frozen=True)
class NamedArrays:
    """The `variables` of a file of some `form`. `coordinates` names those that only describe the others."""

    path: Path
    form: str
    variables: Mapping[str, Variable]
    coordinates: frozenset[str] = frozenset()

    def find(self, *names: str) -> Variable | None:
        """The first of these that one variable is called, in any letter case, with or without its groups."""
        variables = list(self.variables.values())
        for name in names:
            for known in ([one.name for one in variables], [one.short_name for one in variables]):
                if len(found := positions(name, known)) == 1:
                    return variables[found[0]]
        return None

    def chosen(self, chosen: str | None, preferred: str | None) -> Variable:
        """The `chosen`, `preferred` or only array."""
        numeric = [one for one in self.variables.values() if not one.words and one.name not in self.coordinates]
        found = self.find(chosen or preferred or "") or (numeric[0] if len(numeric) == 1 and not chosen else None)
        if found is None:
            names = [one.name for one in numeric]
            raise InputError(
                f"{self.path} holds the arrays {listing(names, 12) or 'none'}; set the option sheet to one of them."
            )
        return found

    def as_sheet(self, variable: Variable) -> Sheet:
        """A table with a row for each index of the first axis."""
        values = np.atleast_1d(variable.numbers())
        rows = len(values)
        dated = frozenset(range(values[0].size if variable.unit == DATES else 0))
        sheet = Sheet(self.path, values.reshape(rows, -1), np.arange(1, rows + 1), shape=values.shape, dated=dated)
        return sheet.noting(f"read the array {variable.name}.") if variable.name else sheet

    def as_columns(self, variables: list[Variable]) -> Sheet:
        """A table with a column for each of these vectors."""
        columns = [one.text() if one.words else one.numbers().ravel() for one in variables]
        dated = frozenset(column for column, one in enumerate(variables) if one.unit == DATES)
        sheet = words_sheet(self.path, [one.short_name for one in variables], columns)
        return replace(sheet, dated=dated, units=tuple(one.unit for one in variables))


@contextlib.contextmanager
def reading(path: Path, form: str) -> Iterator[None]:
    """Turn whatever a format's library raises for a damaged file into one error, and its absence into another."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"{path} is {form}, whose reader is missing ({str(error).splitlines()[0]}). Install the extra formats: "
            "pip install '.[formats]' in bispectral's folder."
        ) from None
    except Exception as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(
            f"{path} is damaged, or is {form} of a kind that cannot be read ({reason}). Copy or save it again."
        ) from None
