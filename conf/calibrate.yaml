# `bispectral calibrate`: the posterior of a surrogate's inputs, given measurements. See docs/reference/calibration.md.
defaults:
  - _hydra
  - _self_
  - tracking: mlflow
  - override hydra/help: calibrate

model: ???               # a surrogate.npz
observations: ???        # a table or arrays. Columns go by name, or by number from 1; whatever is null is detected
quantity: null           # the column of the values
grid_column: null        # that of their places; several with commas between, in quotes; none for a row at each grid point
noise_column: null       # that of their standard deviations, or none
censored_column: null    # that which flags the values that are limits, or none
observable: null         # what the values are of, such as peak or module:function, if not of places on the grid
columns: null            # or, for a curve in each row, its columns in the surrogate's order
input_columns: null      # inputs that are known for each row, such as {mass: 3}
factor: 1                # takes the values, the noise and the discrepancy to the surrogate's unit
offset: 0                # is then added to the values, such as 273.15 from degrees Celsius to kelvin
grid_factor: 1           # takes the places to the unit of the surrogate's grid
noise: null              # a standard deviation, a list of them, 5%, or the file of a covariance; with no column either, it is inferred
relative_noise: null     # a further standard deviation, as a share of the true value; true infers it
correlation_length: null # for errors that drift, in the unit of the grid; true infers it
heavy_tails: false       # Student's t, under which wild values count for little
discrepancy: false       # a smooth error of the simulator: true infers its size, or give its standard deviation
discrepancy_length: 0.3  # over which it is correlated, as a share of the grid
read: {}                 # reading options, as in source.read, each added with a plus
also: []                 # further quantities, each a mapping of the keys above; what one leaves out is as above

fixed: null              # inputs that are known, such as {mass: 2.0}
keep_outliers: false     # a value that the others contradict is named and left out; true keeps it
laws: null               # priors in place of the inputs' laws, such as {k: {law: norm, loc: 1, scale: 0.1}}
draws: null              # 2,000, or 1,000 for over 30 inputs
max_evaluations: null    # 1,000 for each draw
seed: 0

predict:
  models: []             # surrogates to evaluate under the posterior
  fixed: null            # at these inputs, such as those of a new experiment
  observables: [peak]    # as in analysis.observables
  thresholds: null       # for the chance of exceeding, such as {peak: 0.02}
