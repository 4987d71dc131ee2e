# `bispectral run`. A section with a _target_ is checked against that dataclass, and built from it.
defaults:
  - _hydra
  - _study
  - solver: paper
  - field: paper
  - qoi: inlet_saturation
  - screening: linear
  - surrogate: l1_chaos
  - ensemble: default
  - source: flow
  - analysis: default
  - tracking: mlflow
  - goal: accuracy
  - override hydra/help: run
