from ._runner import EnsembleSettings as EnsembleSettings, input_laws as input_laws, run_ensemble as run_ensemble
