"""The inputs of a model: their laws, what a table says of those, and designs."""

from bispectral._inputs._batches import MAX_BATCH, candidates_for, drawn_places
from bispectral._inputs._chosen import among
from bispectral._inputs._copula import correlate, declared_copula, infer_copula, rank_correlation, ties_beyond
from bispectral._inputs._dependence import deciding_inputs, dependent_pairs
from bispectral._inputs._designs import DESIGNS, design, from_probabilities
from bispectral._inputs._groups import members
from bispectral._inputs._inference import (
    contradicted,
    infer_laws,
    law_of_few_values,
    laws_of_levels,
    nearest_level,
    takes,
    uncovered,
)
from bispectral._inputs._laws import Law
from bispectral._inputs._sobol_points import sobol_batches
from bispectral._inputs._structure import FACTORIAL, ONE_AT_A_TIME, SCATTERED, Structure, structure_of
