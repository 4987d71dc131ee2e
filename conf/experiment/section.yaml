# @package _global_
# A vertical section of layered rock, with the inlet over the lower half of its left edge.
defaults:
  - override /qoi: profile_300k
  - override /surrogate: auto
ensemble:
  test: 200
analysis:  # a map costs more to sample than a curve
  samples: 20000
  sobol_samples: [1024]
solver:
  height: 120.0
  inlet_share: 0.5
field:
  covariance:
    correlation_length: 40.0
    correlation_length_y: 20.0
  cells: 40
  cells_y: 12
