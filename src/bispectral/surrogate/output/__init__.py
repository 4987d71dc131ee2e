"""Reducing the output: its Karhunen-Loeve expansion, and the encodings that may come before it."""

from bispectral.surrogate.output._alignment import Alignment, first_crossing
from bispectral.surrogate.output._catalogue import ALIGNED, ENCODINGS, LOG_OUTPUT
from bispectral.surrogate.output._encoding import Encoding, EncodingMaker, compose, steps_of
from bispectral.surrogate.output._ending import CONTINUED, STRETCHED, Ending
from bispectral.surrogate.output._expansion import OutputExpansion, expand
from bispectral.surrogate.output._logarithm import Logarithm, log_magnitudes
from bispectral.surrogate.output._reduction import Reduction, emphasise
from bispectral.surrogate.output._registration import Registration
