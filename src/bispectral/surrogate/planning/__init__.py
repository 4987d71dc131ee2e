"""Choosing the inputs at which further runs would most improve a surrogate."""

from bispectral.surrogate.planning._picks import pick
from bispectral.surrogate.planning._suggest import Suggestion, suggest
