"""Measurements in a file: which columns or arrays are the places, the values, their noise and the known inputs.

A table has a row for each measurement (`_rows`), or a whole curve in each row (`_table`). What the surrogate predicts,
the `Target`, helps to tell the columns apart.
"""

from bispectral._files.observations._measurements import NO_NOISE, MeasurementRequest, Measurements, Target
from bispectral._files.observations._reader import read_measurements
