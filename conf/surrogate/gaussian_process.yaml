_target_: bispectral.surrogate.GaussianProcess
kernel: matern     # or matern32, rational, gaussian
windows: 1         # stretches of the grid, each with its own length scales
own_modes: 0       # or so many leading modes, each with its own length scales
directions: 0      # learned combinations of the inputs, beside their length scales
warp: false        # bend each input by a learned amount
logarithms: true   # also offer the logarithm of a positive input that spans a decade
log_inputs: false  # or take every positive input by its logarithm alone
iterations: 25     # of the search for length scales
tuning_runs: 600   # at most this many runs set the length scales
max_centres: 1500  # at most this many carry a kernel; all runs are fitted
