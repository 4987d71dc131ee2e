"""The forms in which runs are stored. Each turns a sheet or named arrays into a `Reading` of one quantity."""

from bispectral._files.runs.forms._arrays import inputs_of_arrays, readings_of_arrays, run_groups, scalars_of_runs
from bispectral._files.runs.forms._choice import Choice, NoneChosenError, choose, picked
from bispectral._files.runs.forms._folder import natural, run_files, stack
from bispectral._files.runs.forms._grid import (
    Curve,
    Grid,
    describe,
    grid_in_header,
    is_place_name,
    labelled,
    read_grid,
    read_weights,
    titled,
)
from bispectral._files.runs.forms._long import LongTable, shared_key
from bispectral._files.runs.forms._one_file import input_columns
from bispectral._files.runs.forms._one_run import is_table, read_run
from bispectral._files.runs.forms._readings import Reading, heads_runs, names_runs, readings
from bispectral._files.runs.forms._wide import curves_in, one_quantity, with_columns_picked
from bispectral._files.runs.forms._words import inputs_only, outputs_only
