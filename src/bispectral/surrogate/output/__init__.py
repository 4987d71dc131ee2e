"""Reducing the output: its Karhunen-Loeve expansion, and the alignment or the logarithm before it."""

from bispectral.surrogate.output._alignment import Alignment, first_crossing
from bispectral.surrogate.output._expansion import OutputExpansion, expand
from bispectral.surrogate.output._logarithm import Logarithm
from bispectral.surrogate.output._reduction import Reduction, emphasise
