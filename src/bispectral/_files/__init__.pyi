from ._arrays import NamedArrays as NamedArrays
from ._dates import DATES as DATES, dates_after as dates_after, from_stamps as from_stamps, to_days as to_days
from ._gaps import coded_failures as coded_failures, missing_everywhere as missing_everywhere
from ._maps import read_column as read_column, read_map as read_map
from ._model_inputs import read_inputs as read_inputs
from ._names import fold as fold, is_unnamed as is_unnamed, name_and_unit as name_and_unit
from ._options import ReadOptions as ReadOptions
from ._sheet import is_numbering as is_numbering
from .formats import as_sheet as as_sheet, load as load
from .observations import (
    NOISE as NOISE,
    Measured as Measured,
    Picks as Picks,
    Target as Target,
    of_a_table as of_a_table,
)
from .runs import (
    Choice as Choice,
    Curve as Curve,
    Grid as Grid,
    Matching as Matching,
    NoneChosenError as NoneChosenError,
    Reader as Reader,
    Reading as Reading,
    RunFiles as RunFiles,
    choose as choose,
    describe as describe,
    is_table as is_table,
    labelled as labelled,
    path_of as path_of,
    read_grid as read_grid,
    read_run as read_run,
    read_weights as read_weights,
    titled as titled,
    working as working,
)
