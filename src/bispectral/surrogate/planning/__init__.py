"""Choosing the inputs at which further runs would most improve a surrogate."""

from bispectral.surrogate.planning._picks import chance_of_success, choose_runs, greedy_picks, unseen_mask
from bispectral.surrogate.planning._process import prior_covariance
from bispectral.surrogate.planning._region import constraints_of, familiarity_test, space_of
from bispectral.surrogate.planning._suggest import Suggestion, suggest
