"""The sizes of errors, each known or sampled with the inputs. A row `u` holds the sampler's standard normal numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._support.arrays import Array


@dataclass(frozen=True)
class ErrorScale:
    """A factor on an error's standard deviation: exp(`log_centre`) sqrt(`offset` + exp(2 `log_spread` z)).

    z is the standard normal number in `column` of u, or zero for a known scale, which has no column. Without an
    `offset`, the factor is log-normal with the median exp(`log_centre`). The default is a factor of one.
    """

    log_centre: float = 0.0
    log_spread: float = 0.0
    column: int | None = None
    offset: float = 0.0

    def at(self, u: Array) -> Array:
        """Return the factor for each row of `u`."""
        exponent = np.zeros(len(u)) if self.column is None else self.log_spread * u[:, self.column]
        return np.exp(self.log_centre) * np.sqrt(self.offset + np.exp(2 * exponent))


@dataclass(frozen=True)
class Share(ErrorScale):
    """A share between 0 and 1, whose odds are such a factor."""

    def at(self, u: Array) -> Array:
        """Return the share for each row of `u`."""
        return scipy.special.expit(np.log(super().at(u)))


# The inferred scales of one quantity, by their kind, such as "noise".
Scales = Mapping[str, ErrorScale]
