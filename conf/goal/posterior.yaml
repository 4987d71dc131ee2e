# @package _global_
defaults:
  - override /surrogate: gaussian_process
  - _self_
ensemble:
  design: sequential
  size: 80  # the budget of all runs
  test: 0
goal:
  name: posterior
  tolerance: null          # stop once the surrogate's error is under this share of the noise
  # The other keys are those of calibrate.yaml.
  observations: ???
  quantity: null
  grid_column: null
  noise_column: null
  censored_column: null
  observable: null
  columns: null
  input_columns: null
  factor: 1
  offset: 0
  grid_factor: 1
  noise: null
  relative_noise: null
  correlation_length: null
  heavy_tails: false
  discrepancy: false
  discrepancy_length: 0.3
  read: {}
  fixed: null
  keep_outliers: false
  laws: null
  draws: null
  max_evaluations: null
  seed: 0
