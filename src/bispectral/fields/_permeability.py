"""Permeability from porosity."""

import numpy as np
from numpy.typing import ArrayLike

from bispectral._support.arrays import Array


def kozeny_carman(porosity: ArrayLike, nominal_porosity: float = 0.15, nominal_permeability: float = 5e-20) -> Array:
    """Return the permeability in m2 at the porosity phi, by Kozeny-Carman's law.

    It is proportional to phi^3 / (1 - phi)^2, and equals `nominal_permeability` at `nominal_porosity`.
    """
    porosity = np.asarray(porosity, dtype=float)
    ratio = porosity / nominal_porosity
    return nominal_permeability * ratio * (ratio * (1 - nominal_porosity) / (1 - porosity)) ** 2
