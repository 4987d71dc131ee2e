from . import (
    analysis as analysis,
    calibration as calibration,
    ensemble as ensemble,
    fields as fields,
    flow as flow,
    goals as goals,
    study as study,
    surrogate as surrogate,
)
from ._support.errors import (
    BispectralError as BispectralError,
    BispectralWarning as BispectralWarning,
    InputError as InputError,
    NotConvergedError as NotConvergedError,
    SimulationError as SimulationError,
    StorageError as StorageError,
)
from .surrogate import BispectralSurrogate as BispectralSurrogate, load as load
