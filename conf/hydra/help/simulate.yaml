app_name: bispectral simulate
header: ""
footer: ""
template: |
  usage: bispectral simulate [-m] [--cfg job] [KEY=VALUE ...]

  One flow solve, with its curves and figures.

  examples:
    bispectral simulate solver=momas field=uniform
    bispectral simulate realization=3 field=matern
    bispectral simulate field=file field.path=porosity.csv solver.gravity=-9.81
    bispectral simulate +experiment=section realization=3
    bispectral simulate -m solver.scheme=bdf2,euler

  keys:

  $CONFIG
