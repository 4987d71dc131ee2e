"""From the bytes of a file to a `Sheet` or to `NamedArrays`. `load` tells the format from the first bytes."""

from bispectral._files.formats._loading import PathLike, as_sheet, load, load_sheet
