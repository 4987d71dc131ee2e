"""The encodings that a recipe may name, and that `auto` tries. A new one is a module, and a line in `ENCODINGS`."""

from collections.abc import Callable
from typing import NamedTuple

from bispectral._support.arrays import Array
from bispectral.surrogate.output._alignment import Alignment
from bispectral.surrogate.output._encoding import Encoding
from bispectral.surrogate.output._logarithm import Logarithm
from bispectral.surrogate.output._logit import Logit
from bispectral.surrogate.output._registration import Registration
from bispectral.surrogate.output._root import SquareRoot


class EncodingKind(NamedTuple):
    """How an encoding is made, and where it applies.

    Attributes
    ----------
    make
        Takes curves, the positions of their points and the points' weights. It returns the encoding for those curves,
        or None if they do not suit it.
    changes_scale
        True if it maps each value by itself. It is then not tried where the user or the log scale has set the scale.
    keeps_points
        True if the code starts with an entry for each point of the grid, so that points can be given extra weight.
    needs_motion
        True if it serves only features that move. It is then not tried where a few modes describe the curves.
    is_costly
        True if it takes longer to make than a regression. It is then tried only where it halves the number of modes.
    """

    make: Callable[[Array, Array, Array], Encoding | None]
    changes_scale: bool = False
    keeps_points: bool = True
    needs_motion: bool = False
    is_costly: bool = False


def _registration(terms: int) -> EncodingKind:
    """Return the registration by warps of so many terms. A third term, which bends, helped on no problem tried."""
    return EncodingKind(
        lambda curves, positions, weights: Registration.of(curves, positions, weights, terms),
        keeps_points=False,
        needs_motion=True,
        is_costly=True,
    )


ALIGNED, LOG_OUTPUT = "aligned", "log output"
# The names stand in descriptions, and in surrogate files.
ENCODINGS = {
    ALIGNED: EncodingKind(Alignment.of),
    LOG_OUTPUT: EncodingKind(lambda curves, _, weights: Logarithm.of(curves, weights), changes_scale=True),
    "square root": EncodingKind(lambda curves, _, weights: SquareRoot.of(curves, weights), changes_scale=True),
    "logit": EncodingKind(lambda curves, _, weights: Logit.of(curves, weights), changes_scale=True, needs_motion=True),
    "registered by a shift": _registration(1),
    "registered by a shift and a stretch": _registration(2),
}
