"""From a file of each format to a sheet. `load_sheet` tells the format from the first bytes."""

from bispectral._tables.formats._layout import like_a_number
from bispectral._tables.formats._loading import PathLike, load_sheet
from bispectral._tables.formats._numpy_files import array_names
