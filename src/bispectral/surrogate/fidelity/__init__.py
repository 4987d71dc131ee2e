"""Runs at several levels of fidelity: many cheap and coarse ones, and a few costly ones of the finest level."""

from bispectral.surrogate.fidelity._stacked import StackedLevels, with_inputs_filled, with_outputs_filled
from bispectral.surrogate.fidelity._training import train_levels
