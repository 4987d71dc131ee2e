_target_: bispectral.ensemble.FunctionSimulator
function: ???   # module:function or file.py:function, called as function(x, **options)
options: {}
quantity: null  # which to study, if it returns a dict
timeout: null   # seconds a run
depends_on: []  # other files or folders whose change must start a new cache
grid: null      # a file with one row a grid point
weights: null   # a file with the weight of each
