# @package _global_
# The error against the number of runs. The largest comes first, and the others reuse its runs.
tracking:
  experiment: ensemble_size
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      ensemble.size: 1200,800,550,400,300
