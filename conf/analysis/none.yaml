# The errors and the surrogate alone, for large sweeps.
defaults:
  - default
  - _self_
enabled: false
figures: false
learning_curve: false
