from ._runner import input_laws as input_laws, run_ensemble as run_ensemble
from ._settings import SEQUENTIAL as SEQUENTIAL, EnsembleSettings as EnsembleSettings
