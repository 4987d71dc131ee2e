app_name: bispectral calibrate
header: ""
footer: ""
template: |
  usage: bispectral calibrate MODEL OBSERVATIONS [MODEL OBSERVATIONS ...] [-m] [--cfg job] [KEY=VALUE ...]

  The posterior of a surrogate's inputs, given measurements.

  examples:
    bispectral calibrate surrogate.npz measured.csv noise=0.05
    bispectral calibrate flux.npz well.csv pressure.npz well.csv discrepancy=true 'fixed={depth: 500}'
    bispectral calibrate flux.npz well.csv 'predict.models=[pressure.npz]' 'predict.thresholds={peak: 2e6}'

  keys:

  $CONFIG
