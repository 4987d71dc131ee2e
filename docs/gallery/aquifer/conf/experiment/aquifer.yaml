# @package _global_
# Steady flow through a confined aquifer of 200 x 100 m, from a river on the left to a lake on the right, past a well.
defaults:
  - override /source: command
  - override /surrogate: auto
source:
  command: [ogs, aquifer.prj]
  templates: [aquifer.prj.template]
  files: [aquifer.gml]
  output: result_ts_1_t_1.000000.vtu
  quantity: pressure
  label: pressure [Pa]
  laws:
    permeability:  # m2
      law: field
      centres: aquifer.vtu
      covariance: matern
      length: [60, 30]
      marginal: {law: lognorm, s: 0.8, scale: 1.0e-12}
      file: aquifer.vtu  # each run gets the mesh, with its own permeability as an array of the cells
    river: {law: uniform, low: 90000, high: 110000}  # Pa
    pumping: {law: uniform, low: 1.0e-5, high: 3.0e-5}  # m3/s for each metre of thickness
ensemble:
  size: 200
analysis:
  observables: [average]
