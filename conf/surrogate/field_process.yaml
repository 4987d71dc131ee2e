# For maps and series among the inputs: local kernels, and a correction that all points of the output share.
_target_: bispectral.surrogate.FieldProcess
parts: 20           # of the output, each with its own weights of the cells
steps: 2000         # of the shared correction's training; 0 leaves it out
other_scale: false  # take a positive field on its more skewed scale: by its values, or by their logarithms
