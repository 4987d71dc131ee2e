# The paper's method: one degree and one L1 bound tau for all modes, by cross-validation.
_target_: bispectral.surrogate.L1Chaos
min_degree: 1
max_degree: 4
min_tau: 1.0
max_tau: 4.0
tau_step: 0.1
folds: 10        # for choosing the degree and tau
max_terms: 6000  # a degree with a larger basis is skipped
