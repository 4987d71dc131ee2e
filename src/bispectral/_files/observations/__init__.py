"""Measurements."""

from bispectral._files.observations._table import NOISE, Measured, Picks, Target, of_a_table
