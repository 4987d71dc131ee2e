_target_: bispectral.surrogate.LinearScreening
tolerance: 0.002  # inputs with a smaller index are dropped
bootstrap: 100  # resamples behind the intervals; 0 for none
