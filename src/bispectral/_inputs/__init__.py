"""The inputs of a model: their laws, what a table says of those, and designs."""

from bispectral._inputs._dependence import dependent_pairs
from bispectral._inputs._designs import DESIGNS, design, from_probabilities, holds_sobol_design
from bispectral._inputs._inference import contradicted, infer_laws
from bispectral._inputs._laws import Law
