"""The checks of a calibration: of its ranges, of its residuals, and for single values that the others contradict."""

from bispectral.calibration.checks._outliers import Outlier, find_outliers, outlier_finding, too_many_outliers
from bispectral.calibration.checks._ranges import (
    check_edges,
    check_extrapolation,
    check_familiarity,
    check_prior_predictions,
    check_surrogates,
)
from bispectral.calibration.checks._residuals import check_residuals
