# @package _global_
# The section on a fine mesh, with few runs, helped by many runs on a mesh of a sixteenth of the cells.
defaults:
  - section
  - _self_
field:
  cells: 80
  cells_y: 24
ensemble:
  size: 70
  test: 50
coarse:
  - field: {cells: 20, cells_y: 6}
    ensemble: {size: 300}
costs: [1, 15]  # as measured in docs/evidence.md
