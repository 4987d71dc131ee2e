_target_: bispectral.ensemble.CommandSimulator
command: ???        # [program, argument, ...], started without a shell in a folder of its own
output: null        # the file it writes there; null reads what it prints
templates: []       # written there with each {{name}} filled in, and without a .template ending
files: []           # files and folders copied there as they are
postprocess: []     # a second command, to turn its results into a table
quantity: null      # which column or variable to study, if the output has several
grid_column: null   # name or number, if the output has more than two columns
value_column: null
scratch: null       # where the folders are made; null is the system's place
keep_folders: false
timeout: null   # seconds a run
depends_on: []  # other files or folders whose change must start a new cache
grid: null      # a file with one row a grid point
weights: null   # a file with the weight of each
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
