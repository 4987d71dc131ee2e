"""Runs that a user already has: reading the files, and finding which output belongs to which inputs."""

from bispectral.ensemble.files._grid import read_grid, read_weights
from bispectral.ensemble.files._source import FileSource
