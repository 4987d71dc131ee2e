"""Tables of numbers as people save them: read rightly, or refused with the option that settles it."""

from bispectral._tables._curves import read_column, read_curve, resample
from bispectral._tables._inputs import read_inputs
from bispectral._tables._names import fold, is_unnamed, tidy
from bispectral._tables._numbers import is_number, to_number
from bispectral._tables._options import ReadOptions
from bispectral._tables._roles import counts, data_columns, id_columns, ignored_columns, settle_header, surely_numbered
from bispectral._tables._sheet import Sheet, is_numbering
from bispectral._tables._table import to_table
from bispectral._tables._writing import write_csv
from bispectral._tables.formats import array_names, load_sheet
