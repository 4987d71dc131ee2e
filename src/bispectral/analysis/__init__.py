"""What a surrogate tells: moments, correlations, Sobol' indices, observables, and where its error comes from.

Chaos surrogates answer from their coefficients. Any other is sampled, in batches, with no change to the call.
"""

from bispectral.analysis._budget import ErrorBudget, error_budget
from bispectral.analysis._distributions import Distribution, distributions, sample
from bispectral.analysis._learning import LearningCurve, learning_curve
from bispectral.analysis._moments import Moments, correlation, covariance, moments
from bispectral.analysis._observables import (
    BUILT_IN,
    Observable,
    ObservableError,
    Observables,
    Observer,
    by_name,
    observe,
    observers,
    predict_values,
)
from bispectral.analysis._sampling import closed_form
from bispectral.analysis._shapley import ShapleyEffects, shapley_effects
from bispectral.analysis._sobol import (
    PairIndices,
    SobolIndices,
    estimate,
    leading_pairs,
    observable_indices,
    pair_indices,
    sets_of,
    sobol_indices,
)

# Public. The other names are for the other packages.
__all__ = [
    "Distribution", "ErrorBudget", "LearningCurve", "Moments", "PairIndices", "ShapleyEffects", "SobolIndices",
    "correlation", "covariance", "distributions", "error_budget", "learning_curve", "moments", "observable_indices",
    "pair_indices", "shapley_effects", "sobol_indices",
]  # fmt: skip
