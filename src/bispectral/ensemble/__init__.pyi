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
from .files import CHOSEN_SUFFIX as CHOSEN_SUFFIX
from .running import SEQUENTIAL as SEQUENTIAL, input_laws as input_laws
from .simulators import import_function as import_function

# Public too, from the packages below. The loader follows relative imports alone.
Law = bispectral._inputs.Law
ReadOptions = bispectral._tables.ReadOptions
design = bispectral._inputs.design
