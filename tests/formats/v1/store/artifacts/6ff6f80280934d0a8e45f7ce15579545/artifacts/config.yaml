protocol: strict
surrogate:
  modes: null
  variance: null
  features: false
  align: false
  bounds: null
  validation_folds: 5
  seed: 0
  _target_: bispectral.surrogate.AdaptiveChaos
  max_degree: 20
  max_terms: 400
  max_candidates: 1500
source:
  laws:
    a:
      law: uniform
    b:
      law: norm
  label: null
  grid_label: null
  features: null
  _target_: bispectral.ensemble.FunctionSimulator
  function: line.py:line
  options: {}
  timeout: null
  depends_on: []
  grid: null
  weights: null
solver:
  _target_: bispectral.flow.FlowModel
  length: 200.0
  porosity: 0.15
  permeability: 5.0e-20
  entry_pressure: 2000000.0
  van_genuchten_n: 1.54
  residual_liquid_saturation: 0.4
  residual_gas_saturation: 0.0
  diffusivity: 3.0e-09
  liquid_viscosity: 0.001
  gas_viscosity: 9.0e-06
  henry_constant: 7.65e-06
  molar_mass: 0.002
  water_density: 1000.0
  temperature: 299.4
  gravity: 0.0
  initial_pressure: 1000000.0
  injection_rate: 5.57e-06
  injection_time: 500000.0
  final_time: 1000000.0
  scheme: bdf2
  nonlinear: newton
  tolerance: 0.0001
  nonlinear_tolerance: 0.01
  first_step: 20.0
  max_step: 50000.0
  max_iterations: 20
  max_steps: 1000000
  output_intervals: 400
field:
  _target_: bispectral.fields.PorosityField
  covariance:
    _target_: bispectral.fields.Exponential
    correlation_length: 10.0
  terms: 100
  cells: 200
  length: 200.0
  nominal_porosity: 0.15
  alpha: 20.0
qoi:
  name: inlet_saturation
  output: inlet_saturation
  time: null
  paper_modes: 5
screening:
  _target_: bispectral.surrogate.LinearScreening
  tolerance: 0.002
  bootstrap: 100
ensemble:
  size: 12
  test: null
  seed: 0
  design: random
  jobs: 1
  backend: loky
  scheduler: null
  cache_dir: ensembles
  keep: all
  max_failed_share: 0.1
  retry_failed: true
  progress: false
analysis:
  enabled: false
  figures: false
  learning_curve: false
  samples: 100000
  sobol_samples: null
  observables:
  - peak
  - onset
  thresholds: {}
  band_level: 0.9
  assume_independent: false
  seed: 0
tracking:
  enabled: true
  experiment: bispectral
  run_name: null
  dir: mlruns
  uri: null
