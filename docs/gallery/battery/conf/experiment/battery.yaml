# @package _global_
# How a cell has aged, from one measured discharge.
defaults:
  - override /source: python
  - override /goal: posterior
source:
  function: cell.py:voltage
  label: voltage [V]
  grid_label: time [min]
  laws:  # what is believed before the measurement
    lithium_lost: {law: uniform, low: 0, high: 0.25}
    resistance: {law: uniform, low: 0, high: 0.03}             # ohm
    diffusivity: {law: loguniform, low: 1.0e-15, high: 1.0e-14}  # m2/s
goal:
  observations: measured.csv
analysis:
  observables: [end]
