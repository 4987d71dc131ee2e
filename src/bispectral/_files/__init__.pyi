from ._dates import DATES as DATES, dates_after as dates_after, from_datetime64 as from_datetime64, to_days as to_days
from ._gaps import (
    coded_failures as coded_failures,
    gaps_in_measurements as gaps_in_measurements,
    missing_everywhere as missing_everywhere,
)
from ._maps import read_column as read_column, read_map as read_map
from ._model_inputs import read_field as read_field, read_field_inputs as read_field_inputs, read_inputs as read_inputs
from ._names import (
    find_name as find_name,
    fold as fold,
    is_numbering as is_numbering,
    is_unnamed as is_unnamed,
    name_and_unit as name_and_unit,
    with_unit as with_unit,
)
from ._numbers import censored_number as censored_number, is_number as is_number, percentage as percentage
from ._options import MeasurementOptions as MeasurementOptions, ReadOptions as ReadOptions
from ._table import Table as Table
from .formats import load as load, load_sheet as load_sheet, write_vtu as write_vtu
from .observations import (
    NO_NOISE as NO_NOISE,
    MeasurementRequest as MeasurementRequest,
    Measurements as Measurements,
    Target as Target,
    read_measurements as read_measurements,
)
from .runs import (
    FIDELITY as FIDELITY,
    INPUT as INPUT,
    OUTPUT as OUTPUT,
    Curve as Curve,
    Grid as Grid,
    MatchedRuns as MatchedRuns,
    Matching as Matching,
    Reader as Reader,
    Request as Request,
    RunFiles as RunFiles,
    RunTable as RunTable,
    SeveralQuantitiesError as SeveralQuantitiesError,
    account as account,
    assumptions as assumptions,
    coordinates_and_labels as coordinates_and_labels,
    declaring_inputs as declaring_inputs,
    path_of as path_of,
    read_grid as read_grid,
    read_run as read_run,
    read_weights as read_weights,
    requested_quantity as requested_quantity,
    settings_that_work as settings_that_work,
    uses_of as uses_of,
)
