"""What the readers of measurements are given, and what they return.

Measurements are read from a file to calibrate a surrogate. A *place* is the time or position of a measurement, and a
*quantity* is what was measured, such as pressure. A *curve* is one set of values along the places.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.labels import Labels

NO_NOISE = "none"  # as the option `noise_column`: no column holds the noise, whatever its name
NO_PLACES = "none"  # as the option `grid_column`: there is a row for each of the surrogate's points


@dataclass(frozen=True)
class Target:
    """What a reader needs to know of the surrogate whose quantity was measured.

    `grid` has the shape (points,) or (points, dimensions), and includes any masked points, at which no run has a value.
    `labels` are the titles of the output and its axes. `has_dates` is True if the grid counts the days since a date.
    `categories` names the inputs whose values are text, and `observables` the numbers that sum up a curve.
    """

    grid: Array
    labels: Labels
    has_dates: bool
    input_names: tuple[str, ...]
    categories: Collection[str]
    observables: Collection[str] = ()

    @property
    def dimensions(self) -> int:
        """The number of coordinates of a grid point."""
        return self.grid[0].size


@dataclass(frozen=True)
class MeasurementRequest:
    """The options of `read_observations` that name columns, which that function describes. None is to be detected."""

    quantity: str | None
    columns: Sequence[str] | None
    grid_column: str | None
    noise_column: str | None
    input_columns: Mapping[str, str | int]
    censored_column: str | None = None
    is_of_an_observable: bool = False  # the user has said which observable the values are

    @property
    def named_noise(self) -> str | None:
        """The column that the user has named for the noise, or None if that is to be detected or there is none."""
        return None if self.noise_column == NO_NOISE else self.noise_column


@dataclass(frozen=True)
class Measurements:
    """Measured `values` as the file has them: an array of shape (values,) or (curves, values).

    Attributes
    ----------
    places : (values,) or (values, dimensions)
        Where they were measured; None stands for the surrogate's own grid.
    units
        The unit of each coordinate of the places.
    title
        What was measured, with its unit.
    noise, relative_noise, noise_source
        Standard deviations that broadcast to the values, if the file has them: absolute ones, and shares of the values.
        For messages, where they are from.
    sides
        For each value, -1 or 1 if it is a limit that the truth lies below or above, and else 0.
    replicates
        The label of each value's record, if a column has those.
    observables
        The name of the observable that each value is of, if they are of such and not of places.
    rows, row_names
        The table's row that each value or curve is from, and what messages call that row.
    uses
        What each column that was read is used as, by its number.
    fixed
        The known value of some inputs, by name, for each value or each curve.
    notes
        The decisions that were taken in reading, for the user.
    """

    values: Array
    places: Array | None
    units: tuple[str, ...] = ()
    title: str = ""
    noise: Array | None = None
    noise_source: str = ""
    fixed: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    relative_noise: Array | None = None
    sides: Array | None = None
    replicates: Array | None = None
    observables: Array | None = None
    rows: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    row_names: Array | None = None
    uses: dict[int, str] = field(default_factory=dict)
