_target_: bispectral.ensemble.FileSource
# Runs that you already have. Whatever is null is detected; see docs/reference/files.md.
inputs: ???  # a table (text, .xlsx, Parquet) or arrays (NumPy, NetCDF, HDF5, MATLAB)
outputs: ???  # such a file, the same file, or a folder with one file a run
quantity: null  # which to study, if there are several
columns: null  # or the columns that make a curve: [a,b], [p_*] or [FIRST:LAST]
scale: false  # weigh each column by its own spread, for outputs of unlike units
input_columns: null  # the inputs, listed in the same way
fields: null  # inputs that are maps or series: [rain] for an array or the columns rain_0, ...; or {rain: 'r*'}
fidelity: null  # the column with each run's level of fidelity; the highest number is the truth
run_axis: null  # name, or number from 1, of the axis of an array along which the runs lie
grid: null  # file with a row for each output value: one, two or three coordinates
weights: null  # file with a quadrature weight for each output value
shape: null  # cells along each axis of a row-major field with no coordinates, such as [50,50]
inputs_by: null  # a run is a row or a column
outputs_by: null  # a run is a row or a column
match: null  # outputs go to inputs by id or in order
first_run: null  # number of the first row of inputs, where outputs are numbered and inputs are not
ends: auto  # own if a run may end where its physics ends; shared if a short run has failed
chosen: null  # tables of the inputs of runs that were chosen; null finds the *.chosen of `suggest`

# For a folder of outputs, and but for the pattern a long table
pattern: "*"  # which files, such as "*.csv" or "*/out.txt"
grid_column: null  # name, or number from 1
value_column: null  # name, or number from 1
points: null  # interpolate to this many even steps; null takes the grid of a typical run

read:  # for all files
  encoding: null  # such as cp1250
  delimiter: null  # comma, semicolon, tab, space, pipe, or one character
  decimal: null  # point or comma
  header: null  # whether the first row is a header
  skip_rows: null  # lines to pass over at the top
  sheet: null  # sheet of a workbook, or array of a file that has several
  id_column: null  # name or number of the column of run ids, or none
  ignore_columns: null  # names or numbers, separated by commas
  dates: null  # for dates such as 01/02/2024: day_first or month_first
read_inputs:  # the same, for the inputs alone
  encoding: null
  delimiter: null
  decimal: null
  header: null
  skip_rows: null
  sheet: null
  id_column: null
  ignore_columns: null
  dates: null
read_outputs:  # the same, for the outputs alone
  encoding: null
  delimiter: null
  decimal: null
  header: null
  skip_rows: null
  sheet: null
  id_column: null
  ignore_columns: null
  dates: null
