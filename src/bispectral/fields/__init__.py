"""Porosity and permeability fields (section 3.1 of the paper)."""

from bispectral.fields._covariance import Covariance, Exponential, Gaussian, Matern
from bispectral.fields._fixed import FileField, UniformField
from bispectral.fields._permeability import kozeny_carman
from bispectral.fields._porosity import PorosityField, truncation_notes

# Public. The other names are for the other packages.
__all__ = [
    "Covariance",
    "Exponential",
    "FileField",
    "Gaussian",
    "Matern",
    "PorosityField",
    "UniformField",
    "kozeny_carman",
]
