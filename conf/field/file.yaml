_target_: bispectral.fields.FileField
path: ???         # a table with one porosity a cell, from the inlet onwards
column: porosity  # if it has several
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
