from . import (
    analysis as analysis,
    ensemble as ensemble,
    fields as fields,
    flow as flow,
    study as study,
    surrogate as surrogate,
)
from ._errors import (
    BispectralError as BispectralError,
    BispectralWarning as BispectralWarning,
    InputError as InputError,
    SimulationError as SimulationError,
    StorageError as StorageError,
)
from .surrogate import BispectralSurrogate as BispectralSurrogate, load as load
