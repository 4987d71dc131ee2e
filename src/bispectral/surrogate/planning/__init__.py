"""Choosing the inputs at which further runs would most improve a surrogate."""

from bispectral.surrogate.planning._picks import choose_runs
from bispectral.surrogate.planning._suggest import Suggestion, suggest
