# `bispectral fit`: as config.yaml, but for the source and the surrogate.
defaults:
  - _hydra
  - _study
  - solver: paper
  - field: paper
  - qoi: inlet_saturation
  - screening: linear
  - surrogate: auto
  - ensemble: default
  - source: files
  - analysis: default
  - tracking: mlflow
  - goal: accuracy
  - override hydra/help: run
