# `bispectral calibrate`: the posterior of a surrogate's inputs, given measurements. See docs/calibration.md.
defaults:
  - _hydra
  - _self_
  - tracking: mlflow
  - override hydra/help: calibrate

model: ???               # a surrogate.npz
observations: ???        # a table or arrays. Columns go by name, or by number from 1; whatever is null is detected
quantity: null           # the column of the values
grid_column: null        # that of their places; several with commas between, in quotes
noise_column: null       # that of their standard deviations, or none
columns: null            # or, for a curve in each row, its columns in the surrogate's order
input_columns: null      # inputs that are known for each row, such as {mass: 3}
factor: 1                # takes the values, the noise and the discrepancy to the surrogate's unit
noise: null              # a standard deviation, or a list of one for each value; with neither this nor a column, it is inferred
discrepancy: false       # a smooth error of the simulator: true infers its size, or give its standard deviation
discrepancy_length: 0.3  # over which it is correlated, as a share of the grid
read: {}                 # reading options, as in source.read, each added with a plus
also: []                 # further quantities, each a mapping of the keys above; what one leaves out is as above

fixed: null              # inputs that are known, such as {mass: 2.0}
laws: null               # priors in place of the inputs' laws, such as {k: {law: norm, loc: 1, scale: 0.1}}
draws: null              # 2,000, or 1,000 for over 30 inputs
max_evaluations: null    # 1,000 for each draw
seed: 0

predict:
  models: []             # surrogates to evaluate under the posterior
  fixed: null            # at these inputs, such as those of a new experiment
  observables: [peak]    # as in analysis.observables
  thresholds: null       # for the chance of exceeding, such as {peak: 0.02}
