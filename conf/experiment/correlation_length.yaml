# @package _global_
# How the correlation length of the porosity, in m, changes the inputs that matter.
tracking:
  experiment: correlation_length
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      field.covariance.correlation_length: 2.5,5,10,20,40
