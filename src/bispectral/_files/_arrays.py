"""Named arrays with named axes: what NetCDF, HDF5, MATLAB and NumPy files become. No value is read until asked for.

A *word* is a value that is text, and a `Sheet` is the package's table of rows and columns. CF stands for NetCDF's
Climate and Forecast conventions.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bispectral._files._dates import DATES, parse_time_unit
from bispectral._files._gaps import NETCDF_DEFAULT_FILL, lies_apart
from bispectral._files._names import find_name, tidy
from bispectral._files._options import OptionError
from bispectral._files._roles import Role, has_role
from bispectral._files._sheet import Sheet
from bispectral._grids.mesh import Mesh
from bispectral._support.arrays import Array
from bispectral._support.checks import COPIES_OF_DATA, MAX_RUNS, MAX_VALUES, check_fits_in_memory
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing

RECORD_AXES = ("record",)  # the `axes` of a field of a NumPy record array, which is a column of a table
POINT_AXIS, CELL_AXIS = "point", "cell"  # of the arrays of a mesh
_SLAB_VALUES = 2_000_000  # read at a time: 16 MB, which is quick to read and small beside a large array


class Format(enum.StrEnum):
    """Where named arrays come from, as a message says it."""

    NETCDF = "NetCDF"
    HDF5 = "HDF5"
    MATLAB = "a MATLAB file"
    NUMPY = "a NumPy file"
    VTU = "a VTU file"
    DATASET = "an xarray Dataset"
    ARRAY = "an array"


@dataclass(frozen=True)
class Variable:
    """One array of a file.

    Attributes
    ----------
    name
        With the groups that hold it, as in "outputs/flux".
    read
        Takes a slice for each axis, and returns that part of the array, with NaN for no value.
    axes
        The names of its axes; empty where the format has none.
    is_text
        True if it holds words, and False if numbers.
    chunks
        The shape of the pieces in which the file stores it, or its whole shape if it can only be read whole.
    needs_no_decoding
        True if the file holds plain float64 values, so that reading it whole makes no copy on the way.
    item_bytes
        What one value takes in memory as it is read: much for a long text, or for a field of a large record.
    initial_value
        The value with which HDF5 initialised the array's storage, unless that is the usual zero.
    points_down
        True for a vertical coordinate with the CF attribute positive = "down".
    """

    name: str
    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], Array]
    axes: tuple[str, ...] = ()
    unit: str = ""
    is_text: bool = False
    chunks: tuple[int, ...] | None = None
    needs_no_decoding: bool = False
    item_bytes: int = 8
    initial_value: float | None = None
    points_down: bool = False

    @classmethod
    def in_memory(cls, name: str, values: Array) -> Variable:
        """Wrap an array that has been read already."""
        return cls(name, values.shape, lambda part: values[part], is_text=values.dtype.kind in "OSU")

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def long_axes(self) -> list[int]:
        """The axes whose length is not one. Only those count, so that an (n, 1) column is a vector."""
        return [axis for axis, length in enumerate(self.shape) if length != 1]

    @property
    def short_name(self) -> str:
        """The name without the groups that hold it."""
        return self.name.rpartition("/")[2]

    def with_dates(self, calendar: str) -> Variable:
        """Return the variable in days since 1970, if its unit counts from a date and the calendar is Gregorian.

        A model's own calendar keeps its numbers. Its name joins a unit that would otherwise pass for `DATES`.
        """
        time_unit = None if self.is_text else parse_time_unit(self.unit, calendar)
        if time_unit is None:
            return (
                replace(self, unit=f"{DATES}, {calendar} calendar") if self.unit == DATES and not self.is_text else self
            )
        length, start = time_unit
        steps_a_day = 1 / length  # dividing by 24 is exact where multiplying by 1/24 is not
        return replace(self, unit=DATES, read=lambda part: np.asarray(self.read(part), float) / steps_a_day + start)

    def at(self, axis: int, index: int, name: str) -> Variable:
        """Return the part at one `index` of an `axis`, as a variable of this `name`. That axis stays, with length 1."""

        def read(part: tuple[slice, ...]) -> Array:
            return self.read((*part[:axis], slice(index, index + 1), *part[axis + 1 :]))

        return replace(self, name=name, shape=(*self.shape[:axis], 1, *self.shape[axis + 1 :]), read=read)

    def text(self) -> tuple[str, ...]:
        """Read all the values as text, in row-major order, to serve as ids or names."""
        self._check_size(MAX_RUNS)
        values = np.ravel(self.read((slice(None),) * len(self.shape)))
        if not self.is_text:  # an integer keeps all its digits, which a float cannot past 2**53
            numbers = values if values.dtype.kind in "iu" else values.astype(float)
            return tuple(repr(number).removesuffix(".0") for number in numbers.tolist())
        cells = values.tolist()
        return tuple(tidy(cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)) for cell in cells)

    def numbers(self, first_axis: int | None = None) -> Array:
        """Read all the values as floats, with `first_axis` moved to the front.

        They are read in slabs, so that the array is in memory only once. NetCDF's default fill value becomes NaN,
        except in a large array that needs no decoding or reordering, which is read whole. Raise if the array holds
        words, or is empty or too large.
        """
        self._check_size(MAX_VALUES)
        if self.is_text:
            raise InputError(f"{self.name} holds words, not numbers; choose another variable.")
        order = sorted(range(len(self.shape)), key=lambda axis: axis != first_axis)
        if self.needs_no_decoding and order == sorted(order) and self.size > _SLAB_VALUES:
            return self.read((slice(None),) * len(order))  # `_gaps` later finds any default fill by its size
        values = np.empty([self.shape[axis] for axis in order])
        in_file_order = values.transpose(np.argsort(order))
        for part in self._slabs():
            with np.errstate(all="ignore"):
                slab = np.asarray(self.read(part))
                if slab.dtype.kind == "f" and (slab == NETCDF_DEFAULT_FILL).any():
                    slab = np.where(slab == NETCDF_DEFAULT_FILL, np.nan, slab)
                in_file_order[part or ...] = slab  # a scalar has no slices
        if self.initial_value is not None:
            self._remove_initial_value(values, self.initial_value)
        return values

    def _remove_initial_value(self, values: Array, initial_value: float) -> None:
        """Put NaN for the storage's initial value, with a warning, if that cannot be a result as the others are."""
        is_initial = values == initial_value
        if is_initial.any() and lies_apart(initial_value, values[~is_initial]):
            values[is_initial] = np.nan
            finding = Finding(
                "initial_value_taken_for_a_gap",
                "{name} holds its HDF5 fill value, {value:g}, far from its other values, so that counts as no value.",
                "Set its attribute _FillValue to that value to confirm this, or to NaN if the value is a result.",
                {"name": self.name, "value": initial_value},
            )
            warn(finding)

    def _slabs(self) -> Iterator[tuple[slice, ...]]:
        """Yield parts that cover the array, each of whole chunks, cut along the first axis that has several chunks."""
        whole = (slice(None),) * len(self.shape)
        chunks = self.chunks or (1,) * len(self.shape)
        axis = next((axis for axis, length in enumerate(self.shape) if length > chunks[axis]), None)
        if axis is None:
            yield whole
            return
        # As many whole chunks as fit in `_SLAB_VALUES`, and at least one.
        step = chunks[axis] * max(1, _SLAB_VALUES * self.shape[axis] // self.size // chunks[axis])
        for start in range(0, self.shape[axis], step):
            yield (*whole[:axis], slice(start, start + step), *whole[axis + 1 :])

    def _check_size(self, limit: int) -> None:
        """Raise if the array is empty, or has more values than `limit`, or cannot be held in memory."""
        if not 0 < self.size <= limit:
            raise InputError(
                f"{self.name or 'The array'}, of shape {self.shape}, is {'past the limit' if self.size else 'empty'}; "
                f"save an array of 1 to {limit:,} values."
            )
        what = f"{self.name or 'The array'}, of shape {self.shape},"
        check_fits_in_memory(COPIES_OF_DATA * max(self.item_bytes, 8) * self.size, what, "save a part of it")


@dataclass(frozen=True)
class NamedArrays:
    """The `variables` of a file, by name. `coordinates` names those that only describe the others.

    If there is a `mesh`, each variable has a value at each of its points or of its cells.
    """

    path: Path
    format: Format
    variables: Mapping[str, Variable]
    coordinates: frozenset[str] = frozenset()
    mesh: Mesh | None = None

    @property
    def numeric(self) -> list[Variable]:
        """The variables that hold numbers, and are no coordinates."""
        return [var for var in self.variables.values() if not var.is_text and var.name not in self.coordinates]

    @property
    def vectors(self) -> list[Variable]:
        """The variables that have one long axis, and are not empty."""
        return [var for var in self.variables.values() if len(var.long_axes) == 1 and var.size]

    @property
    def are_records(self) -> bool:
        """True if all the variables are fields of NumPy record arrays."""
        return all(var.axes == RECORD_AXES for var in self.variables.values())

    def find(self, name: str) -> Variable | None:
        """Return the variable of this name, which may lack its groups; or None unless exactly one is called so."""
        variables = list(self.variables.values())
        matches = find_name(name, [var.name for var in variables], group_optional=True)
        return variables[matches[0]] if len(matches) == 1 else None

    def select(self, requested: str | None, usual_name: str | None) -> Variable:
        """Return the `requested` array; with no request, the one with the `usual_name`, or else the only numeric one.

        Raise if there is no such array.
        """
        variable = self.find(requested or usual_name or "")
        if variable:
            return variable
        if len(self.numeric) == 1 and not requested:
            return self.numeric[0]
        names = [var.name for var in self.numeric]
        message = f"{self.path} holds the arrays {listing(names, 12) or 'none'}; set the option sheet to one of them."
        raise OptionError(message, "sheet", path=self.path, value=names[0] if names else None)

    def as_sheet(self, variable: Variable) -> Sheet:
        """Read one variable as a table, with a row for each index of its first axis."""
        values = np.atleast_1d(variable.numbers())
        rows = len(values)
        sheet = Sheet(self.path, values.reshape(rows, -1), np.arange(1, rows + 1), array_shape=values.shape)
        if variable.unit == DATES:
            sheet = replace(sheet, date_columns=frozenset(range(sheet.width)))
        return sheet.with_note(f"read the array {variable.name}.") if variable.name else sheet

    def as_columns(self, vectors: list[Variable]) -> Sheet:
        """Read vectors of one length as a table, with a column for each."""
        columns = [
            var.text() if var.is_text or has_role(var.short_name, Role.ID) else var.numbers().ravel() for var in vectors
        ]
        sheet = Sheet.from_columns(self.path, [var.short_name for var in vectors], columns)
        date_columns = frozenset(column for column, var in enumerate(vectors) if var.unit == DATES)
        return replace(sheet, date_columns=date_columns, units=tuple(var.unit for var in vectors))
