# @package _global_
# The error against the screening tolerance, on one ensemble.
tracking:
  experiment: screening_tolerance
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      screening.tolerance: 0.001,0.002,0.005,0.02,0.05
