_target_: bispectral.fields.PorosityField
covariance:
  _target_: bispectral.fields.Exponential
  correlation_length: 10.0  # m
terms: 100                  # of the KL expansion: the inputs of the study
cells: 200
length: ${solver.length}
nominal_porosity: ${solver.porosity}  # the mode of the Beta law
alpha: 20.0                 # its first shape; larger is narrower
