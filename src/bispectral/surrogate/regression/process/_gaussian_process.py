"""Gaussian-process regression of the modes' scores.

One kernel is first fitted to all the scores by marginal likelihood. The output may then be divided into parts, which
are windows of the grid or single modes, and each part refines that kernel for itself. The parts' predictions add up.

The modes are the output's Karhunen-Loeve modes, and the scores are a run's coefficients on them, of unit variance. A
part's targets are the combinations of scores that it fits. The nugget is the noise variance over the kernel's
amplitude, and the centres are the runs on which kernels are placed.
"""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from bispectral._support.arrays import Array, squared_distances
from bispectral._support.checks import check_choice, check_number
from bispectral._support.errors import InputError
from bispectral._support.text import counted
from bispectral._support.threads import parallel_map
from bispectral.surrogate.output import OutputExpansion
from bispectral.surrogate.regression._regression import THREADED_RUNS, ModeData, Predictor, Regression, Tuning
from bispectral.surrogate.regression.process._kernel import KERNELS, correlation
from bispectral.surrogate.regression.process._kernel_expansion import KernelExpansion, KernelInputs
from bispectral.surrogate.regression.process._likelihood import Kernel, fit_kernel, refine_kernel

# Each target tries these multiples of the kernel's nugget. They reach far upwards, since small modes are mostly noise.
_NUGGET_FACTORS = 10.0 ** np.arange(-1, 6.1, 0.5)
# A target counts in the likelihood by this power of its variance. At zero the small modes, which are the noisiest,
# would set the length scales; at one, the first mode alone would.
_TARGET_WEIGHT_POWER = 0.35
# A mode gets no kernel of its own if it and all later ones hold under this share of the variance: too little to gain.
_MIN_SHARE_FOR_OWN_KERNEL = 0.005
# A window's mode is dropped as negligible below this share of the least kept eigenvalue.
_MIN_WINDOW_VARIANCE = 1e-6
# Eigenvalues of a kernel matrix below this share of the largest are rounding.
_ROUNDING_EIGENVALUE = 1e-13
# Factors on `iterations` when a kernel is refined. A single part can take longer. Many parts share the time, and each
# starts close to its end; with many columns, each iteration costs more.
_ITERATIONS_OF_SINGLE_PART = 1.6
_ITERATIONS_WITH_MANY_COLUMNS = 0.7
_MANY_COLUMNS = 50


class OutputPart(NamedTuple):
    """A part of the output that has a kernel of its own.

    Its targets are `scores @ rotation`, with `rotation` (modes, targets), and they carry these `variances` (targets,).
    Over all parts, the matrices  rotation diag(variances) rotation.T  add up to diag(eigenvalues), and so blend the
    parts' predictions into scores.
    """

    variances: Array
    rotation: Array


@dataclass
class GaussianProcess(Regression):
    """A Gaussian process with a length scale for each input, shared by the modes. It needs no independent inputs.

    Parameters
    ----------
    kernel : "matern", "matern32", "gaussian" or "rational"
        Matern 5/2 (the default) or 3/2, Gaussian, or rational quadratic with a fitted tail.
    windows : int, default 1
        Above one, so many overlapping stretches of the grid each get their own length scales. That pays where different
        inputs act at different times or places.
    logarithms : bool, default True
        Offer a positive input that spans more than a decade as its logarithm too.
    iterations : int, default 25
        The iterations of the search for the length scales.
    tuning_runs : int, default 600
        Length scales are fitted to at most so many runs.
    max_centres : int, default 1500
        With more runs than this, kernels are placed on a random subset of this size, and fitted to all the runs (the
        subset of regressors). The cost then grows only in proportion to the runs.
    directions : int, default 0
        Each kernel also learns so many linear combinations of the inputs, along which its part of the output varies.
    own_modes : int, default 0
        Up to so many leading modes each get their own length scales. This cannot be combined with `windows`.
    warp : bool, default False
        Bend each input by a learned amount b, to (exp(b z) - 1) / b.
    log_inputs : bool, default False
        Take every positive input by its logarithm alone, which suits a response that is a product of powers.
    """

    kernel: str = "matern"
    _: KW_ONLY
    windows: int = 1
    logarithms: bool = True
    iterations: int = 25
    tuning_runs: int = 600
    max_centres: int = 1500
    directions: int = 0
    own_modes: int = 0
    warp: bool = False
    log_inputs: bool = False

    name: ClassVar[str] = "gaussian_process"

    def _check(self) -> None:
        check_choice("kernel", self.kernel, KERNELS)
        check_number("windows", self.windows, at_least=1, at_most=100, whole=True)
        check_number("iterations", self.iterations, at_least=1, whole=True)
        check_number("tuning_runs", self.tuning_runs, at_least=10, whole=True)
        check_number("max_centres", self.max_centres, at_least=10, whole=True)
        check_number("directions", self.directions, at_least=0, at_most=20, whole=True)
        check_number("own_modes", self.own_modes, at_least=0, at_most=60, whole=True)
        if self.own_modes and self.windows > 1:
            raise InputError("own_modes and windows each divide the output, in its own way; set only one of them.")

    def _quick(self) -> Self:
        """Return the process with one kernel for the whole output."""
        return replace(self, windows=1, own_modes=0)

    def _options(self) -> list[str]:
        """Return a phrase for each setting that makes this more than the default process."""
        phrases = []
        if KERNELS[self.kernel]:
            phrases.append(KERNELS[self.kernel])
        if self.log_inputs:
            phrases.append("log inputs")
        elif not self.logarithms:
            phrases.append("no logarithms of inputs")
        if self.warp:
            phrases.append("warped inputs")
        if self.windows > 1:
            phrases.append(f"{self.windows} windows")
        if self.own_modes:
            phrases.append("a kernel for each leading mode")
        if self.directions:
            phrases.append(counted(self.directions, "direction"))
        return phrases

    def _regress(self, data: ModeData) -> tuple[Predictor, Tuning]:
        """Return the sum of the parts' kernel expansions, and a table row on each part's fit."""
        inputs = KernelInputs.of(data.X, data.laws, self.logarithms, self.log_inputs)
        Z = inputs(data.X)
        runs, columns = Z.shape
        shuffled = np.random.default_rng(data.seed).permutation(runs)
        tuning_rows = shuffled[: self.tuning_runs]
        centre_rows = shuffled[: self.max_centres]
        eigenvalues = data.expansion.eigenvalues
        shared = self._shared_kernel(data, inputs, tuning_rows)
        if self.windows > 1:
            parts = window_parts(data.expansion, self.windows)
        else:
            parts = _mode_parts(eigenvalues, self.own_modes)
        directions = min(self.directions, columns) if columns > 1 else 0  # one column has nothing to combine with
        iterations = self._refining_iterations(len(parts), columns)

        def fit_part(part: OutputPart) -> tuple[Kernel, Array, float]:
            """Return the part's kernel, its weights (centres, modes) in the scores, and its leave-one-out error."""
            variances, rotation = part
            targets = data.scores @ rotation
            kernel, replicates = shared, data.replicates.rotated(rotation)
            if directions or len(parts) > 1:
                tuning_data = Z[tuning_rows], targets[tuning_rows], target_weights(variances)
                kernel = refine_kernel(
                    shared, *tuning_data, directions, iterations, self.warp, replicates.take(tuning_rows)
                )
            kernel = replace(kernel, metric=kernel.metric.compressed(Z[centre_rows]))
            weights, errors = _ridge(
                kernel, Z[shuffled], len(centre_rows), targets[shuffled], replicates.precisions[shuffled]
            )
            weights_in_scores = (weights * variances) @ rotation.T / eigenvalues
            return kernel, weights_in_scores, float(errors @ variances / variances.sum())

        kernels, weights, errors = zip(*parallel_map(fit_part, parts, runs >= THREADED_RUNS), strict=True)
        rows = tuple(
            {"window": number, "nugget": kernel.nugget, "loo_error": error}
            for number, (kernel, error) in enumerate(zip(kernels, errors, strict=True), 1)
        )
        metrics = [kernel.metric for kernel in kernels]
        return KernelExpansion.of(self.kernel, inputs, Z[centre_rows], metrics, list(weights)), Tuning(self, rows)

    def _refining_iterations(self, n_parts: int, columns: int) -> int:
        """Return the iterations that each of so many parts gets to refine the shared kernel."""
        if n_parts == 1:
            return round(self.iterations * _ITERATIONS_OF_SINGLE_PART)
        if columns >= _MANY_COLUMNS:
            return round(self.iterations * _ITERATIONS_WITH_MANY_COLUMNS)
        return round(self.iterations)

    def _shared_kernel(self, data: ModeData, inputs: KernelInputs, rows: Array) -> Kernel:
        """Return one kernel for all modes, fitted to these `rows`. It is cached for other processes on this data."""
        key = (self.kernel, self.warp, self.logarithms, self.log_inputs, self.iterations, self.tuning_runs)
        if key not in data.cache:
            Z = inputs(data.X[rows])
            weights = target_weights(data.expansion.eigenvalues)
            importance = data.importance[inputs.input_of_column(len(data.laws))]
            data.cache[key] = fit_kernel(
                self.kernel,
                Z,
                data.scores[rows],
                weights,
                importance,
                self.iterations,
                self.warp,
                data.replicates.take(rows),
            )
        return data.cache[key]


def target_weights(variances: Array) -> Array:
    """Return the weight in the likelihood of each target that carries one of these variances. The largest is one."""
    return (variances / variances.max()) ** _TARGET_WEIGHT_POWER


def _mode_parts(eigenvalues: Array, count: int) -> list[OutputPart]:
    """Return a part for each of up to `count` leading modes, as far as they matter, and one for the remaining modes."""
    share_from_here = np.cumsum(eigenvalues[::-1])[::-1] / eigenvalues.sum()
    count = min(count, int((share_from_here > _MIN_SHARE_FOR_OWN_KERNEL).sum()))
    identity = np.eye(len(eigenvalues))
    modes_of_parts = np.split(np.arange(len(eigenvalues)), range(1, count + 1))
    return [OutputPart(eigenvalues[modes], identity[:, modes]) for modes in modes_of_parts if len(modes)]


def window_parts(expansion: OutputExpansion, windows: int) -> list[OutputPart]:
    """Return a part for each window of the grid. Its targets are the principal modes of the output in that window.

    The windows are hat functions that add up to one, and lie closer together where the output varies more.
    """
    shapes = expansion.shapes
    # Each point's position in units of windows. It advances by the square root of the output's standard deviation.
    position = np.cumsum(expansion.weights * (shapes**2).sum(axis=0) ** 0.25)
    position *= (windows - 1) / position[-1]
    parts = []
    for k in range(windows):
        hat = np.maximum(1 - np.abs(position - k), 0)
        variances, rotation = np.linalg.eigh((shapes * expansion.weights * hat) @ shapes.T)
        present = np.flatnonzero(variances > _MIN_WINDOW_VARIANCE * expansion.eigenvalues[-1])[::-1]
        if len(present):
            parts.append(OutputPart(variances[present], rotation[:, present]))
    return parts


def _ridge(kernel: Kernel, Z: Array, centres: int, targets: Array, precisions: Array) -> tuple[Array, Array]:
    """Fit `targets` (runs, targets) by kernel ridge regression, with kernels on the first `centres` rows of `Z`.

    Return the kernels' weights (centres, targets), and each target's mean squared leave-one-out error. Each target gets
    the nugget at which that error is least; one eigendecomposition serves all the nuggets. A run's nugget is divided by
    its entry of `precisions`.
    """
    points = kernel.metric(Z)
    # The constant 1 stands for the unknown mean.
    cross = correlation(kernel.name, squared_distances(points, points[:centres]), kernel.metric.tail) + 1
    row_factors = np.sqrt(precisions)  # with the rows and columns scaled by these, all runs have the same nugget
    cross *= row_factors[:, None]
    cross *= row_factors[:centres]
    targets = targets * row_factors[:, None]
    is_subset = centres < len(points)
    if is_subset:
        spectrum, basis, to_weights = _nystrom_eigenpairs(cross, centres)
    else:
        spectrum, basis = np.linalg.eigh(cross[:centres])
        to_weights = basis
    spectrum = np.maximum(spectrum, 0)
    along_basis = basis.T @ targets
    squares = basis**2
    # No nugget fits what lies outside the span of the basis.
    residual_outside = targets - basis @ along_basis if is_subset else 0
    share_outside = 1 - squares.sum(axis=1) if is_subset else 0

    least_errors = np.full(targets.shape[1], np.inf)
    solution = np.zeros_like(along_basis)
    for nugget in np.maximum(kernel.nugget * _NUGGET_FACTORS, _ROUNDING_EIGENVALUE * spectrum[-1]):
        unfitted = nugget / (spectrum + nugget)  # the share of each eigenvector that stays in the residual
        residuals = residual_outside + basis @ (unfitted[:, None] * along_basis)
        loo_residuals = residuals / (share_outside + squares @ unfitted)[:, None]  # over one minus the leverage
        errors = (loo_residuals**2).mean(axis=0)
        better = errors < least_errors
        least_errors[better] = errors[better]
        solution[:, better] = along_basis[:, better] / (spectrum + nugget)[:, None]
    return row_factors[:centres, None] * (to_weights @ solution), least_errors


def _nystrom_eigenpairs(cross: Array, centres: int) -> tuple[Array, Array, Array]:
    """Return the eigenvalues and eigenvectors (runs, rank) of the Nystrom approximation of the whole kernel matrix.

    `cross` (runs, centres) has the kernel between each run and the centres, which are the first runs. The third result
    (centres, rank) turns a solution in the eigenvectors into weights of the centres' kernels.
    """
    spectrum, basis = np.linalg.eigh(cross[:centres])
    significant = spectrum > _ROUNDING_EIGENVALUE * spectrum[-1]
    whitening = basis[:, significant] / np.sqrt(spectrum[significant])
    features = cross @ whitening
    spectrum, rotation = np.linalg.eigh(features.T @ features)
    roots = np.sqrt(np.maximum(spectrum, 1e-14 * spectrum[-1]))  # a divisor, and rounding may leave eigenvalues <= 0
    return spectrum, features @ rotation / roots, whitening @ rotation * roots
