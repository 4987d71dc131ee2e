"""Which inputs matter, from a cheap model of the output (section 5.1 of the paper)."""

from bispectral.surrogate.screening._linear import LinearScreening, NoScreening
from bispectral.surrogate.screening._quadratic import QuadraticScreening
from bispectral.surrogate.screening._screening import MIN_SCREENING_Q2, Screening, ScreeningResult
