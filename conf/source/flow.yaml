# @package _global_
# The paper's problem, as set by `solver`, `field` and `qoi`.
source:
  _target_: bispectral.ensemble.FlowSimulator
ensemble:
  test: 200
