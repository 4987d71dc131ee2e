from ._command import CommandSimulator as CommandSimulator
from ._external import ExternalSimulator as ExternalSimulator, plain_curve as plain_curve
from ._flow import FlowQoI as FlowQoI, FlowSimulator as FlowSimulator
from ._flow_features import field_features as field_features
from ._function import FunctionSimulator as FunctionSimulator
from ._importing import user_function as user_function
from ._simulator import RunError as RunError, Simulator as Simulator, file_digest as file_digest
from ._umbridge import UMBridgeSimulator as UMBridgeSimulator
