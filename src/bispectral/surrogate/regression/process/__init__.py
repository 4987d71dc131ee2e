"""The Gaussian process: its kernels, the fit of their parameters, and the fitted sums of kernels."""

from bispectral.surrogate.regression.process._gaussian_process import GaussianProcess, target_weights
from bispectral.surrogate.regression.process._kernel import correlation
from bispectral.surrogate.regression.process._kernel_expansion import KernelInputs, spans_a_decade
from bispectral.surrogate.regression.process._likelihood import Kernel, fit_kernel, refine_kernel
