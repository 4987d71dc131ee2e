_target_: bispectral.fields.UniformField
porosity: ${solver.porosity}
cells: 200
