# @package _global_
# The paper's own protocol, in which screening and the output expansion see test runs, and its mode counts.
protocol: paper
surrogate:
  modes: ${qoi.paper_modes}
analysis:
  sobol_samples: [1000, 10000, 50000]
