"""The forms in which runs are stored: wide and long tables, named arrays, and a file or a group for each run.

A *wide* table has a row or a column for each run, and a *long* one a row for each run and grid point. Each form turns a
loaded file into a `RunTable`, a matrix with a row for each run; or into several, where the file alone cannot settle how
it is to be read.
"""

from bispectral._files.runs.forms._array_fields import field_variables, other_inputs, with_fields
from bispectral._files.runs.forms._array_inputs import ArrayInputs, inputs_of_arrays
from bispectral._files.runs.forms._array_outputs import outputs_of_arrays
from bispectral._files.runs.forms._both_sides import find_input_columns, has_only_outputs, without_bookkeeping
from bispectral._files.runs.forms._long import LongTable
from bispectral._files.runs.forms._long_layout import (
    batch_and_id_columns,
    shared_id_column,
    with_batches_in_ids,
    with_levels_in_ids,
)
from bispectral._files.runs.forms._one_run import is_table, read_run
from bispectral._files.runs.forms._orientation import candidate_tables, header_holds_ids, names_are_runs
from bispectral._files.runs.forms._per_run import files_of_runs, groups_of_runs, scalars_of_runs
from bispectral._files.runs.forms._wide import (
    UNNAMED_CURVE,
    curves_in_header,
    with_one_quantity,
    with_requested_columns,
)
from bispectral._files.runs.forms._words import inputs_only, outputs_only
