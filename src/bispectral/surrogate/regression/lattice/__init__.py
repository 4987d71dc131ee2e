"""Regression on maps and series that the runs were given: their features, and a process that is local in them."""

from bispectral.surrogate.regression.lattice._field_process import FieldProcess
from bispectral.surrogate.regression.lattice._pyramid import FieldPyramids
