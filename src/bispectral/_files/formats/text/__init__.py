"""Tables whose header and numbers have to be found among rows of cells: text files and workbooks.

Bytes become lines (`_encoding`), and lines become rows of cells (`_splitting`); a workbook gives rows directly. The
first rows show where the header and the numbers are (`_two_row_header`, `_layout`), and `_parsing` then reads them all.
"""

from bispectral._files.formats.text._parsing import text_sheet
from bispectral._files.formats.text._workbooks import workbook_sheet
