_target_: bispectral.fields.PorosityField
covariance:
  _target_: bispectral.fields.Exponential
  correlation_length: 10.0    # m
  correlation_length_y: null  # m, in a section; null is the same as along x
terms: 100                    # of the KL expansion: the inputs of the study
cells: 200                    # along x
cells_y: null                 # in a section; null is 12
length: ${solver.length}
height: ${oc.select:solver.height,null}
nominal_porosity: ${solver.porosity}  # the mode of the Beta law
alpha: 20.0                   # its first shape; larger is narrower
