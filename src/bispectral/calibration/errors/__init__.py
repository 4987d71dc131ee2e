"""The errors between measurements and a surrogate: the noise, the surrogate's own error, and any discrepancy."""

from bispectral.calibration.errors._covariance import FixedCovariance
from bispectral.calibration.errors._filter import DEGREES_OF_FREEDOM
from bispectral.calibration.errors._group import ExperimentGroup
from bispectral.calibration.errors._group_noise import GroupNoise
from bispectral.calibration.errors._scales import ErrorScale, Scales, Share
from bispectral.calibration.errors._surrogate_error import LEAST_NEAR_RUNS, ErrorCovariance, held_out_runs
