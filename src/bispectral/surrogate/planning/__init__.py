"""Choosing the next runs."""

from bispectral.surrogate.planning._picks import pick
from bispectral.surrogate.planning._suggest import Suggestion, suggest
