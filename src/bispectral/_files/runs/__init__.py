"""Runs that a user already has: reading the files, and finding which output belongs to which inputs."""

from bispectral._files.runs._advice import working
from bispectral._files.runs._matching import Matching
from bispectral._files.runs._reader import Reader, path_of
from bispectral._files.runs._run_files import RunFiles
from bispectral._files.runs.forms import (
    Choice,
    Curve,
    Grid,
    NoneChosenError,
    Reading,
    choose,
    describe,
    grid_in_header,
    is_place_name,
    is_table,
    labelled,
    picked,
    read_grid,
    read_run,
    read_weights,
    titled,
)
