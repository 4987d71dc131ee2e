"""From the bytes of a file to a `Sheet` or to `NamedArrays`. `load` tells the format from the first bytes.

A `Sheet` is one table, and `NamedArrays` are the variables of a NetCDF, HDF5, MATLAB or NumPy file.
"""

from bispectral._files.formats._loading import PathLike, as_sheet, load, load_sheet
from bispectral._files.formats._vtu import write_vtu
