enabled: true              # Sobol' indices, densities, correlation
figures: true
learning_curve: true
samples: null              # behind each density; null is 20,000, or 100,000 with a threshold
sobol_samples: null        # a list of sample counts; null samples until the surrogate's own error is the larger
observables: [peak, onset] # also minimum, average, or module:function of (curve, grid)
thresholds: {}             # {peak: 0.02} reports the chance of a peak above 0.02
groups: null               # {rock: [xi_*], fluid: [a, b]} reports the indices of each group
band_level: 0.9
assume_independent: false  # analyse inputs from files as independent, whatever the data say
seed: 0
