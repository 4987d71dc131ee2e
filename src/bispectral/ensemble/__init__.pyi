import bispectral._inputs
import bispectral._tables

# isort: split
# Public.
from ._ensemble import Ensemble as Ensemble, Labels as Labels
from .files import FileSource as FileSource, read_ensemble as read_ensemble
from .running import EnsembleSettings as EnsembleSettings, run_ensemble as run_ensemble
from .simulators import (
    CommandSimulator as CommandSimulator,
    FlowQoI as FlowQoI,
    FlowSimulator as FlowSimulator,
    FunctionSimulator as FunctionSimulator,
    Simulator as Simulator,
    UMBridgeSimulator as UMBridgeSimulator,
)

# isort: split
# For the other packages.
from ._ensemble import scaling_weights as scaling_weights, without_coded_failures as without_coded_failures
from .files import (
    CHOSEN_SUFFIX as CHOSEN_SUFFIX,
    Choice as Choice,
    grid_in_header as grid_in_header,
    is_place_name as is_place_name,
    is_table as is_table,
    picked as picked,
    read_run as read_run,
)
from .running import SEQUENTIAL as SEQUENTIAL, input_laws as input_laws
from .simulators import file_digest as file_digest, import_function as import_function

# Public too, from the packages below. The loader follows relative imports alone.
Law = bispectral._inputs.Law
ReadOptions = bispectral._tables.ReadOptions
design = bispectral._inputs.design
