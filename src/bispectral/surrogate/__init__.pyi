# Public.
from ._state import FidelityLevel as FidelityLevel
from .planning import Suggestion as Suggestion, suggest as suggest
from .regression import (
    AdaptiveChaos as AdaptiveChaos,
    FieldFeatures as FieldFeatures,
    FieldProcess as FieldProcess,
    GaussianProcess as GaussianProcess,
    L1Chaos as L1Chaos,
)
from .screening import (
    LinearScreening as LinearScreening,
    NoScreening as NoScreening,
    QuadraticScreening as QuadraticScreening,
    ScreeningResult as ScreeningResult,
)
from .training import Auto as Auto

# isort: split
# For the other packages.
from ._arguments import checked_outputs as checked_outputs
from ._domain import declared_laws as declared_laws
from ._estimator import BispectralSurrogate as BispectralSurrogate, load as load
from ._interface import (
    EnsembleInfo as EnsembleInfo,
    Evidence as Evidence,
    checked_inputs as checked_inputs,
    domain_of as domain_of,
    drawn_fields_of as drawn_fields_of,
    ensemble_info_of as ensemble_info_of,
    evidence_of as evidence_of,
    features_of as features_of,
    fit_observable as fit_observable,
    is_auto as is_auto,
    projection_of as projection_of,
    recipe_of as recipe_of,
    record_ensemble as record_ensemble,
    reduced_model_of as reduced_model_of,
    refit_to as refit_to,
    runs_of as runs_of,
    unchecked_band as unchecked_band,
    with_masked_points as with_masked_points,
)
from ._model import ReducedModel as ReducedModel
from ._recipe import TrainingSet as TrainingSet
from ._settings import check_settings as check_settings
from .output import expand as expand, first_crossing as first_crossing
from .planning import (
    chance_of_success as chance_of_success,
    choose_runs as choose_runs,
    constraints_of as constraints_of,
    familiarity_test as familiarity_test,
    greedy_picks as greedy_picks,
    prior_covariance as prior_covariance,
    space_of as space_of,
    unseen_mask as unseen_mask,
)
from .regression import (
    ChaosExpansion as ChaosExpansion,
    FieldProjection as FieldProjection,
    KernelInputs as KernelInputs,
    Term as Term,
    fit_kernel as fit_kernel,
    refine_kernel as refine_kernel,
)
from .training import (
    CONSTANT_OUTPUT as CONSTANT_OUTPUT,
    MAX_OUTLIER_SHARE as MAX_OUTLIER_SHARE,
    NO_BETTER_THAN_THE_MEAN as NO_BETTER_THAN_THE_MEAN,
    describe_points as describe_points,
    outlier_mask as outlier_mask,
    spans_decades as spans_decades,
    unexplained_runs_finding as unexplained_runs_finding,
    without_rounding as without_rounding,
)
from .validation import (
    MIN_RELIABLE_Q2 as MIN_RELIABLE_Q2,
    MIN_USABLE_Q2 as MIN_USABLE_Q2,
    USELESS_Q2 as USELESS_Q2,
    HeldOut as HeldOut,
    differences as differences,
    mean_curve as mean_curve,
    q2 as q2,
    relative_error as relative_error,
    shuffled_rows as shuffled_rows,
    split_folds as split_folds,
    squared_norms as squared_norms,
)
