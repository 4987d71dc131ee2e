"""Random fields: as the law of any input, and the porosity and permeability of section 3.1 of the paper."""

from bispectral.fields._covariance import Covariance, Exponential, Gaussian, Matern
from bispectral.fields._fixed import FileField, UniformField
from bispectral.fields._laws import FieldInputs
from bispectral.fields._permeability import kozeny_carman
from bispectral.fields._porosity import PorosityField, truncation_notes
from bispectral.fields._random import RandomField

# Public. The other names are for the other packages.
__all__ = [
    "Covariance",
    "Exponential",
    "FileField",
    "Gaussian",
    "Matern",
    "PorosityField",
    "RandomField",
    "UniformField",
    "kozeny_carman",
]
