from ._errors import BispectralError as BispectralError
from ._errors import BispectralWarning as BispectralWarning
from ._errors import InputError as InputError
from ._errors import SimulationError as SimulationError
from ._errors import StorageError as StorageError
from .surrogate._estimator import BispectralSurrogate as BispectralSurrogate
from .surrogate._estimator import load as load
