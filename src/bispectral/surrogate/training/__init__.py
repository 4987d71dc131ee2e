"""From a recipe to a surrogate with its evidence: cross-validation, `auto`, mending, and doubts."""

from bispectral.surrogate.training._auto import Auto
from bispectral.surrogate.training._doubts import (
    CONSTANT_OUTPUT,
    NO_BETTER_THAN_THE_MEAN,
    describe_points,
    unexplained_runs_finding,
)
from bispectral.surrogate.training._outliers import MAX_OUTLIER_SHARE, outlier_mask
from bispectral.surrogate.training._scale import spans_decades
from bispectral.surrogate.training._training import fit_values, refit, train, with_doubts_of_the_laws, without_rounding
from bispectral.surrogate.training._trials import Trial
