"""Runs that a user already has: reading the files, and finding which output belongs to which inputs.

Start at `_reader.py`. It turns each *side* (the inputs, or the outputs) into a `RunTable`, a matrix with a row for each
run, by one of the `forms`. Where a file can be read in several ways, `_pairing` picks the way that fits the other file,
and `_matching` then finds each output's row of inputs.
"""

from bispectral._files.runs._account import (
    FIDELITY,
    FLAG,
    GRID,
    ID,
    INPUT,
    LABEL,
    NOISE,
    OUTPUT,
    VALUE,
    Use,
    account,
    uses_of,
)
from bispectral._files.runs._advice import assumptions, settings_that_work
from bispectral._files.runs._grid import Curve, Grid, coordinates_and_labels, grid_in_header, read_grid, read_weights
from bispectral._files.runs._matching import Matching
from bispectral._files.runs._reader import MatchedRuns, Reader, declaring_inputs
from bispectral._files.runs._request import Request, SeveralQuantitiesError, requested_quantity
from bispectral._files.runs._run_files import RunFiles, path_of
from bispectral._files.runs._run_table import RunTable
from bispectral._files.runs.forms import is_table, read_run
