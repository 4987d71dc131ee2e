"""Judging a surrogate on runs that it has not seen: folds, errors and bands."""

from bispectral.surrogate.validation._band import Band
from bispectral.surrogate.validation._folds import ENOUGH_HELD_OUT, shuffled_rows, split_folds
from bispectral.surrogate.validation._held_out import MIN_RELIABLE_Q2, MIN_USABLE_Q2, USELESS_Q2, HeldOut
from bispectral.surrogate.validation._metrics import differences, mean_curve, q2, relative_error, squared_norms
