"""Statistics of a fitted surrogate: moments, correlations, Sobol' indices, observables, and the sources of its error.

Moments and Sobol' indices of a polynomial chaos come from its coefficients. Any other surrogate is sampled, in batches,
with no change to the call. An observable is a number read off each curve, such as its peak.
"""

from bispectral.analysis._budget import ErrorBudget, error_budget
from bispectral.analysis._distributions import Distribution, distributions, sample_distributions
from bispectral.analysis._learning import LearningCurve, learning_curve
from bispectral.analysis._moments import MOMENT_SAMPLES, CurveSums, Moments, correlation, covariance, moments
from bispectral.analysis._observables import (
    BUILT_IN_NAMES,
    END,
    ONSET_SHARE,
    Observable,
    ObservableError,
    Observables,
    by_name,
    observe,
)
from bispectral.analysis._sampling import closed_form_chaos
from bispectral.analysis._scalar_surrogates import ScalarSurrogate, predict_observables, scalar_surrogates
from bispectral.analysis.indices import (
    InfluenceMap,
    PairIndices,
    ShapleyEffects,
    SobolIndices,
    estimate_indices,
    influence_maps,
    input_sets,
    leading_pairs,
    maps_of_fields,
    observable_indices,
    pair_indices,
    shapley_effects,
    sobol_indices,
)

# Public. The other names are for the other packages.
__all__ = [
    "Distribution", "ErrorBudget", "InfluenceMap", "LearningCurve", "Moments", "PairIndices", "ShapleyEffects",
    "SobolIndices", "correlation", "covariance", "distributions", "error_budget", "influence_maps", "learning_curve",
    "moments", "observable_indices", "pair_indices", "shapley_effects", "sobol_indices",
]  # fmt: skip
