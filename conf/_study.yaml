# Keys of `run` and `fit` that belong to no one option of a group.

# strict: only the test sees a test run. paper: screening and the output expansion see them too.
protocol: strict

# The metric that a job returns to a sweeper such as Optuna, or a list of them. One of the test would use it up.
objective: e_rel_cv

# Coarser levels of fidelity, the coarsest first. Each has the keys of solver, field, source and ensemble that differ.
coarse: []
costs: null  # of one run at each level, the finest last: [1,30]

# Keys that every surrogate has.
surrogate:
  modes: null            # keep this many output modes,
  variance: null         # or this share of the variance; null leaves it to the regression
  features: false        # regress on averages of the physical fields
  output_scale: auto     # log fits the logarithm, for relative errors; auto does so where that pays; or linear
  align: false           # align moving fronts before the expansion
  bounds: null           # [lower, upper] for predictions, with null for an open end
  validation_folds: 5    # behind the band, e_rel_cv and the choice of auto; 0 skips them
  seed: 0                # of the folds and the bootstrap

# Keys that every source has.
source:
  laws: null             # {name: {law: uniform, low: 0, high: 1}, ...}
  correlation: null      # rank correlations of the inputs: {a: {b: 0.5}, ...}
  constraints: null      # linear, such as ["a + b <= 1"]
  label: null            # of the output in figures, with its unit
  grid_label: null  # for a map, a title for each axis, with commas between
  grid_scale: auto       # log weighs and draws the grid by decade; auto does so if it is even in the logarithm; or linear
  ends: auto             # own if runs end where their physics ends; shared if a short run has failed; auto looks at the runs
  features: null         # module:function that returns the FieldFeatures of your own field
