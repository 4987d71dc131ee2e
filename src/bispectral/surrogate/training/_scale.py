"""Deciding whether an output that spans decades is fitted on the log scale.

The span alone does not decide. A sum of squares spans decades and is simplest as it is, and the tail of a front may be
the solver's rounding. So the two scales are compared on held-out runs, by their relative and their absolute errors.
"""

import numpy as np

from bispectral._support.arrays import Array
from bispectral.surrogate.output import Logarithm
from bispectral.surrogate.validation import HeldOut

# Over two decades, an absolute error of 1% of the largest values is as large as the smallest ones.
_MIN_SPAN = 100
# With a relative error under 10%, at most one value in 400 has the wrong sign. The log scale is then not tried.
_TOLERATED_RELATIVE_ERROR = 0.1
# The log scale must cut the relative error to this share, so that chance does not change the scale.
_RELATIVE_GAIN = 0.7
# It may raise an error by this factor. More would give up a front or a peak for the sake of its tails.
_TOLERATED_LOSS = 1.25


def spans_decades(curves: Array) -> bool:
    """True if each point keeps its sign in all runs, and the magnitudes that are not zero span two decades or more."""
    return Logarithm.suits(curves) and _is_wide(np.abs(curves[:, curves[0] != 0]))


def log_scale_may_pay(linear: HeldOut, curves: Array) -> bool:
    """True if the `curves` span decades, and either whole runs do or the `linear` predictions miss the small values."""
    if not spans_decades(curves):
        return False
    return _runs_span_decades(linear.Y) or _relative_error(linear) > _TOLERATED_RELATIVE_ERROR


def log_scale_pays(log: HeldOut, linear: HeldOut) -> bool:
    """True if the predictions on the `log` scale are clearly better in relative error, at little cost in the absolute.

    If whole runs differ in size by decades, the absolute error speaks only for the few largest, and one band cannot
    suit all. The log scale then pays unless its relative error is clearly worse.
    """
    if _runs_span_decades(linear.Y):
        return _relative_error(log) <= _TOLERATED_LOSS * _relative_error(linear)
    gains = _relative_error(log) <= _RELATIVE_GAIN * _relative_error(linear)
    return gains and log.e_rel <= _TOLERATED_LOSS * linear.e_rel


def _runs_span_decades(curves: Array) -> bool:
    """True if the runs' greatest magnitudes span two decades or more."""
    return _is_wide(np.abs(curves).max(axis=1))


def _is_wide(magnitudes: Array) -> bool:
    """True if these positive numbers span two decades or more."""
    return bool(magnitudes.max() >= _MIN_SPAN * magnitudes.min())


def _relative_error(held_out: HeldOut) -> float:
    """Return the root mean square of the residuals over the mean magnitude of the true and the predicted value.

    Each such ratio is at most 2, which a prediction of the wrong sign has, so no single value decides.
    """
    sizes = (np.abs(held_out.Y) + np.abs(held_out.predicted)) / 2
    ratios = (held_out.Y - held_out.predicted) / np.where(sizes > 0, sizes, 1)
    return float(np.sqrt(np.average((ratios**2).mean(axis=0), weights=held_out.weights)))
