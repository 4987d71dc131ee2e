_target_: bispectral.fields.FileField
path: ???         # one porosity a cell, from the inlet onwards; in a section an array (nx, ny), or columns x, y, porosity
column: porosity  # if it has several
length: ${solver.length}
height: ${oc.select:solver.height,null}
read:  # how to read it; null is detected
  encoding: null
  delimiter: null
  decimal: null
  header: null
  skip_rows: null
  sheet: null
  id_column: null
  ignore_columns: null
  dates: null
