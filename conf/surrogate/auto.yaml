# Chooses the regression, its options and the number of modes by cross-validation on the training runs.
_target_: bispectral.surrogate.Auto
features: true  # tried where the source has a field
windows: 8      # tried for a Gaussian process
