_target_: bispectral.surrogate.NoScreening
tolerance: 0.0  # so every input is kept
bootstrap: 100  # resamples behind the intervals; 0 for none
