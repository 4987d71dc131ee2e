_target_: bispectral.fields.UniformField
porosity: ${solver.porosity}
cells: 200     # along x
cells_y: null  # in a section; null is 12
height: ${oc.select:solver.height,null}
