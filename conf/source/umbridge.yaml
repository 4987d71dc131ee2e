_target_: bispectral.ensemble.UMBridgeSimulator
url: ???        # such as http://127.0.0.1:4242
model: forward
config: {}      # passed to the model
quantity: null  # output_1, output_2, ...; null joins the output vectors
version: ""     # change it when the model changes: the cache cannot tell
timeout: null   # seconds a run
depends_on: []  # other files or folders whose change must start a new cache
grid: null      # a file with one row a grid point
weights: null   # a file with the weight of each
