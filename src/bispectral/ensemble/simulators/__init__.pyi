from ._command import CommandSimulator as CommandSimulator
from ._flow import FlowQoI as FlowQoI, FlowSimulator as FlowSimulator
from ._function import FunctionSimulator as FunctionSimulator
from ._importing import import_function as import_function
from ._simulator import Simulator as Simulator
from ._umbridge import UMBridgeSimulator as UMBridgeSimulator
