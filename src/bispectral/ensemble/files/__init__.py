"""Runs that a user already has: reading the files, and finding which output belongs to which inputs."""

from bispectral.ensemble.files._chosen import CHOSEN_SUFFIX
from bispectral.ensemble.files._source import FileSource, read_ensemble
from bispectral.ensemble.files.forms import (
    Choice,
    Curve,
    Grid,
    NoneChosenError,
    choose,
    grid_in_header,
    is_place_name,
    is_table,
    labelled,
    picked,
    read_grid,
    read_run,
    read_weights,
)
