"""From a recipe to a surrogate with its evidence: cross-validation, `auto`, mending, and doubts."""

from bispectral.surrogate.training._auto import Auto
from bispectral.surrogate.training._averaging import shares
from bispectral.surrogate.training._cross_validation import CrossValidation, Fold, rows_held_out
from bispectral.surrogate.training._doubts import (
    CONSTANT_OUTPUT,
    NO_BETTER_THAN_THE_MEAN,
    describe_points,
    of_accuracy,
    unexplained_runs_finding,
)
from bispectral.surrogate.training._outliers import MAX_OUTLIER_SHARE, outlier_mask
from bispectral.surrogate.training._scale import spans_decades
from bispectral.surrogate.training._training import (
    fit_values,
    refit,
    train,
    with_doubts_of_the_laws,
    with_evidence,
    without_rounding,
)
from bispectral.surrogate.training._trials import Trial
