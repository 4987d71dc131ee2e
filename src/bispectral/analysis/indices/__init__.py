"""How the variance divides among the inputs: Sobol' indices, Shapley effects, and maps of where a field matters."""

from bispectral.analysis.indices._influence_maps import InfluenceMap, influence_maps, maps_of_fields
from bispectral.analysis.indices._shapley import ShapleyEffects, shapley_effects
from bispectral.analysis.indices._sobol import (
    PairIndices,
    SobolIndices,
    estimate_indices,
    input_sets,
    leading_pairs,
    observable_indices,
    pair_indices,
    sobol_indices,
)
