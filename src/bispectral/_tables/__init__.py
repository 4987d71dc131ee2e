"""Tables of numbers as people save them: read rightly, or refused with the option that settles it."""

from bispectral._tables._curves import read_column, read_curve, resample
from bispectral._tables._inputs import read_inputs
from bispectral._tables._options import ReadOptions
from bispectral._tables._writing import write_csv

__all__ = ["ReadOptions", "read_column", "read_curve", "read_inputs", "resample", "write_csv"]
