# Sparse chaos that grows its own basis for each mode.
_target_: bispectral.surrogate.AdaptiveChaos
max_degree: 20
max_terms: 400        # for one mode
max_candidates: 1500  # in one round
