# `bispectral simulate`: one flow solve.
defaults:
  - _hydra
  - _self_
  - solver: paper
  - field: paper
  - surrogate: null  # these two are for an experiment to choose, and are not used
  - qoi: null
  - tracking: mlflow
  - override hydra/help: simulate

# A random field is that of run number `realization` in the ensemble of this seed.
realization: 0
ensemble:
  seed: 0
