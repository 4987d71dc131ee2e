"""The inputs of a model: their laws, what a table says of those, and designs."""

from bispectral._inputs._dependence import deciding_inputs, dependent_pairs
from bispectral._inputs._designs import DESIGNS, design, from_probabilities
from bispectral._inputs._inference import contradicted, infer_laws, laws_of_levels, uncovered
from bispectral._inputs._laws import Law
from bispectral._inputs._structure import FACTORIAL, ONE_AT_A_TIME, SCATTERED, Structure, structure_of
