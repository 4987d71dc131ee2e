import bispectral._files
import bispectral._inputs
import bispectral._support.labels

# isort: split
# Public.
from ._ensemble import Ensemble as Ensemble
from ._export import write_ensemble as write_ensemble
from ._fidelity import join_levels as join_levels
from ._file_source import FileSource as FileSource, read_ensemble as read_ensemble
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
from ._chosen import CHOSEN_SUFFIX as CHOSEN_SUFFIX
from ._ensemble import scaling_weights as scaling_weights, without_coded_failures as without_coded_failures
from ._fidelity import stacked_levels as stacked_levels, without_test_inputs as without_test_inputs
from ._fitting import (
    ensemble_of as ensemble_of,
    input_arguments as input_arguments,
    on_grid_scale as on_grid_scale,
    surrogate_for as surrogate_for,
    with_fields_of as with_fields_of,
)
from .running import SEQUENTIAL as SEQUENTIAL, input_laws as input_laws
from .simulators import field_features as field_features, file_digest as file_digest, user_function as user_function

# Public too, from the packages below. The loader follows relative imports alone.
Labels = bispectral._support.labels.Labels
Law = bispectral._inputs.Law
ReadOptions = bispectral._files.ReadOptions
design = bispectral._inputs.design
