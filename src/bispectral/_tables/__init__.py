"""Tables and arrays as people save them: read rightly, or refused with the option that settles it."""

from bispectral._tables._curves import curve_columns, resample
from bispectral._tables._dates import DATES, date_text, dates_after, from_stamps, is_date, to_days, to_hours
from bispectral._tables._inputs import read_inputs
from bispectral._tables._maps import read_column, read_map
from bispectral._tables._named import NamedArrays, Variable
from bispectral._tables._names import (
    fold,
    is_id_name,
    is_time_name,
    is_unnamed,
    name_and_unit,
    name_parts,
    positions,
    tidy,
)
from bispectral._tables._numbers import is_number, to_number
from bispectral._tables._options import ReadOptions
from bispectral._tables._roles import (
    counts,
    data_columns,
    id_columns,
    ids_in,
    ignored_columns,
    settle_header,
    surely_numbered,
    words_in,
)
from bispectral._tables._sheet import Sheet, is_numbering, words_sheet
from bispectral._tables._table import to_table
from bispectral._tables._writing import write_csv
from bispectral._tables.formats import as_sheet, like_a_number, load, load_sheet
