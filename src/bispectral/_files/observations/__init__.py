"""Measurements in a file: which columns or arrays are the places, the values, their noise and the known inputs.

A *place* is the time or position of a measurement, and its *noise* is a standard deviation. A table has a row for each
measurement (`_rows`), or a whole curve in each row (`_table`). The `Target` describes what the surrogate predicts,
which helps to tell the columns apart. `_limits` reads censored values, `_spreads` the noise, and `_observables` a table
of numbers that sum up a curve.
"""

from bispectral._files.observations._measurements import NO_NOISE, MeasurementRequest, Measurements, Target
from bispectral._files.observations._reader import read_measurements
