"""From a file of each format to a sheet or to named arrays. `load` tells the format from the first bytes."""

from bispectral._files.formats._layout import like_a_number
from bispectral._files.formats._loading import PathLike, as_sheet, load, load_sheet
