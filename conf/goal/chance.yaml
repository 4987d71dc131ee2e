# @package _global_
defaults:
  - override /surrogate: gaussian_process
  - _self_
ensemble:
  design: sequential
  size: 150  # the budget of all runs
  test: 0
goal:
  name: chance
  observable: peak  # or minimum, average, onset, end, module:function
  above: null       # the threshold: set this,
  below: null       # or this
  tolerance: null   # stop once the ends of the 95% interval are within this factor
