"""Gaussian-process regression of the scores."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bispectral._support.arrays import Array, squared_distances
from bispectral._support.checks import check_choice, check_number
from bispectral._support.errors import InputError
from bispectral._support.threads import spread
from bispectral.surrogate.output import OutputExpansion
from bispectral.surrogate.regression._kernel import KERNELS, correlation
from bispectral.surrogate.regression._kernel_expansion import KernelExpansion, KernelInputs
from bispectral.surrogate.regression._likelihood import Kernel, fit_kernel, refine_kernel
from bispectral.surrogate.regression._regression import THREADED_RUNS, ModeData, Predictor, Regression, Tuning

_NUGGET_FACTORS = 10.0 ** np.arange(-1, 6.1, 0.5)


@dataclass
class GaussianProcess(Regression):
    """A kernel with a length scale for each input, shared by the modes. It needs no independent inputs.

    With `windows` above one, overlapping stretches of the grid each get their own length scales, which pays where
    different inputs act at different times or places. With `own_modes`, so many leading modes do instead. Each of those
    parts also learns so many `directions`: linear combinations of the inputs along which it varies. With `warp`, each
    input is bent by a learned amount. With `logarithms`, a positive input that spans more than a decade is offered as
    its logarithm too. Length scales are fitted to at most `tuning_runs` runs. Past `max_centres` runs, that many carry
    the kernels and all are fitted (the subset of regressors), so the cost grows in proportion to the runs.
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
        return replace(self, windows=1, own_modes=0)

    def _options(self) -> list[str]:
        return [
            *filter(None, [KERNELS[self.kernel]]),
            *["warped inputs"] * self.warp,
            *[f"{self.windows} windows"] * (self.windows > 1),
            *["a kernel for each leading mode"] * bool(self.own_modes),
            *[f"{self.directions} direction{'s' * (self.directions > 1)}"] * bool(self.directions),
        ]

    def _regress(self, data: ModeData) -> tuple[Predictor, Tuning]:
        inputs = KernelInputs.of(data.X, data.laws, self.logarithms)
        Z, order = inputs(data.X), np.random.default_rng(data.seed).permutation(len(data.X))
        tuning, centres = order[: self.tuning_runs], order[: self.max_centres]
        eigenvalues, shared = data.expansion.eigenvalues, self._shared(data, inputs, tuning)
        parts = local_modes(data.expansion, self.windows) if self.windows > 1 else _leading(eigenvalues, self.own_modes)
        directions = min(self.directions, Z.shape[1]) * (Z.shape[1] > 1)

        def fit_part(part: tuple[Array, Array]) -> tuple[Kernel, Array, float]:
            (variances, rotation), kernel = part, shared
            targets = data.scores @ rotation
            if directions or len(parts) > 1:
                # Many parts share the time, and each starts close to its end.
                iterations = round(self.iterations * (1.6 if len(parts) == 1 else 1 if Z.shape[1] < 50 else 0.7))
                kernel = refine_kernel(
                    shared, Z[tuning], targets[tuning], target_weights(variances), directions, iterations, self.warp
                )
            solution, errors = _ridge(kernel, Z[order], len(centres), targets[order])
            return (
                kernel,
                (solution * variances) @ rotation.T / eigenvalues,
                float(errors @ variances / variances.sum()),
            )

        fits = spread(fit_part, parts, len(Z) >= THREADED_RUNS)
        rows = ({"window": k, "nugget": one.nugget, "loo_error": error} for k, (one, _, error) in enumerate(fits, 1))
        metrics, weights = [one.metric for one, *_ in fits], [weights for _, weights, _ in fits]
        return KernelExpansion.of(self.kernel, inputs, Z[centres], metrics, weights), Tuning(self, tuple(rows))

    def _shared(self, data: ModeData, inputs: KernelInputs, rows: Array) -> Kernel:
        """One kernel for all the modes. Every process on the same data starts from it."""
        Z, scores, shares = inputs(data.X[rows]), data.scores[rows], target_weights(data.expansion.eigenvalues)
        key = (self.kernel, self.warp, self.logarithms, self.iterations, self.tuning_runs)
        if key not in data.found:
            importance = data.importance[inputs.owners(len(data.laws))]
            data.found[key] = fit_kernel(self.kernel, Z, scores, shares, importance, self.iterations, self.warp)
        return data.found[key]


def target_weights(variances: Array) -> Array:
    """In the likelihood. The small modes are the noisiest: at equal weight they would set the length scales."""
    return (variances / variances.max()) ** 0.35


def _leading(eigenvalues: Array, count: int) -> list[tuple[Array, Array]]:
    """As `local_modes`: up to `count` modes one by one, as far as they matter, and then the rest together."""
    left = np.cumsum(eigenvalues[::-1])[::-1] / eigenvalues.sum()
    count, modes = min(count, int((left > 0.005).sum())), np.arange(len(eigenvalues))
    return [
        (eigenvalues[part], np.eye(len(modes))[:, part]) for part in np.split(modes, range(1, count + 1)) if len(part)
    ]


def local_modes(expansion: OutputExpansion, windows: int) -> list[tuple[Array, Array]]:
    """For each window, the variances of its own modes and the rotation (modes, own modes) from scores to theirs.

    The windows are hat functions that add up to one, closer together where the output varies more. So the
    matrices  rotation diag(variances) rotation.T  add up to diag(eigenvalues), and blend the windows' scores.
    """
    shapes = expansion.shapes
    position = np.cumsum(expansion.weights * (shapes**2).sum(axis=0) ** 0.25)
    position *= (windows - 1) / position[-1]
    found = []
    for k in range(windows):
        hat = np.maximum(1 - np.abs(position - k), 0)
        variances, rotation = np.linalg.eigh((shapes * expansion.weights * hat) @ shapes.T)
        present = np.flatnonzero(variances > 1e-6 * expansion.eigenvalues[-1])[::-1]
        if len(present):
            found.append((variances[present], rotation[:, present]))
    return found


def _ridge(kernel: Kernel, Z: Array, centres: int, targets: Array) -> tuple[Array, Array]:
    """Weights of the first `centres` rows' kernels, each target with the nugget of least leave-one-out error."""
    scaled = kernel.metric(Z)
    cross = correlation(kernel.name, squared_distances(scaled, scaled[:centres]), kernel.metric.tail) + 1
    spectrum, basis = np.linalg.eigh(cross[:centres])
    to_weights = basis
    if centres < len(scaled):  # the eigenvectors of the Nystrom approximation of the whole matrix
        real = spectrum > 1e-13 * spectrum[-1]
        whitening = basis[:, real] / np.sqrt(spectrum[real])
        features = cross @ whitening
        spectrum, rotation = np.linalg.eigh(features.T @ features)
        roots = np.sqrt(np.maximum(spectrum, 1e-14 * spectrum[-1]))
        basis, to_weights = features @ rotation / roots, whitening @ rotation * roots
    spectrum, along, squares = np.maximum(spectrum, 0), basis.T @ targets, basis**2
    outside, outside_leverage = (targets - basis @ along, 1 - squares.sum(axis=1)) if centres < len(scaled) else (0, 0)

    best, solution = np.full(targets.shape[1], np.inf), np.zeros_like(along)
    for ridge in np.maximum(kernel.nugget * _NUGGET_FACTORS, 1e-13 * spectrum[-1]):
        left = ridge / (spectrum + ridge)
        left_out = (outside + basis @ (left[:, None] * along)) / (outside_leverage + squares @ left)[:, None]
        errors = (left_out**2).mean(axis=0)
        better = errors < best
        best[better], solution[:, better] = errors[better], along[:, better] / (spectrum + ridge)[:, None]
    return to_weights @ solution, best
