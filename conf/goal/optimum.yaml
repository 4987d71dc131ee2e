# @package _global_
defaults:
  - override /surrogate: gaussian_process
  - _self_
ensemble:
  design: sequential
  size: 60  # the budget of all runs
  test: 0
goal:
  name: optimum
  minimize: null    # an observable: peak, minimum, average, onset, end or module:function. Set this,
  maximize: null    # or this
  over: null        # the inputs to choose, such as [width,height]; null is all. The others stay random
  subject_to: null  # limits on observables, such as ["peak <= 3"]
  quantile: null    # over the random inputs, such as 0.9; null is the mean
  tolerance: null   # stop once no design is expected to gain this much
