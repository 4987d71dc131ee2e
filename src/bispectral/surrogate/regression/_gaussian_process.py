"""Gaussian-process regression of the scores."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bispectral._arrays import Array, squared_distances
from bispectral._checks import check_choice, check_number
from bispectral._inputs import Law, nearest_level
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output import OutputExpansion
from bispectral.surrogate.regression._kernel import KERNELS, correlation, fit_kernel
from bispectral.surrogate.regression._regression import ModeData, Predictor, Regression, Tuning

_NUGGET_FACTORS = 10.0 ** np.arange(-1, 6.1, 0.5)


@dataclass(frozen=True)
class KernelInputs(Stored):
    """The inputs, then the logarithms of the columns `logged`; all centred and scaled.

    A category is left at zero, and has a column of ones and zeros for each of its levels instead. So two levels are
    as far apart as any others, until the length scales tell otherwise.
    """

    logged: Array
    floor: Array
    mean: Array
    scale: Array
    categories: tuple[tuple[int, Law], ...] = ()

    @classmethod
    def of(cls, X: Array, laws: tuple[Law, ...], logarithms: bool) -> Self:
        is_category = np.array([law.name == "categorical" for law in laws])
        spans = (X.min(axis=0) > 0) & (X.max(axis=0) > 10 * X.min(axis=0))
        logged, named = np.flatnonzero(spans & logarithms & ~is_category), np.flatnonzero(is_category).tolist()
        plain = cls(logged, X[:, logged].min(axis=0) / 10, np.zeros(1), np.ones(1), tuple((j, laws[j]) for j in named))
        columns = plain(X)
        scale = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1)
        scale[named], scale[X.shape[1] + len(logged) :] = np.inf, 1
        return replace(plain, mean=columns.mean(axis=0), scale=scale)

    def owners(self, inputs: int) -> Array:
        """The input that each column comes from."""
        levels = [np.full(len(law._atoms[0]), j) for j, law in self.categories]
        return np.concatenate([np.arange(inputs), self.logged, *levels])

    def __call__(self, X: Array) -> Array:
        levels = [np.eye(len(law._atoms[0]))[nearest_level(law, X[:, j])] for j, law in self.categories]
        return (np.hstack([X, np.log(np.maximum(X[:, self.logged], self.floor)), *levels]) - self.mean) / self.scale


@dataclass(frozen=True)
class KernelExpansion(Predictor):
    """Scores as sums of kernels: `inverse_lengths` is (windows, columns) and `weights` (windows, centres, modes)."""

    kernel: str
    inputs: KernelInputs
    centres: Array
    inverse_lengths: Array
    weights: Array

    def predict(self, X: Array) -> Array:
        Z = self.inputs(X)
        scores = np.tile(self.weights.sum(axis=(0, 1)), (len(X), 1))  # the constant in each kernel
        rows = max(16, 40_000 // len(self.centres))  # so that a block of kernel values stays in the processor's cache
        for scale, weights in zip(self.inverse_lengths, self.weights, strict=True):
            centres = self.centres * scale
            for start in range(0, len(X), rows):
                block = slice(start, start + rows)
                scores[block] += correlation(self.kernel, squared_distances(Z[block] * scale, centres)) @ weights
        return scores

    def first_modes(self, modes: int) -> Self:
        return replace(self, weights=self.weights[..., :modes].copy())


@dataclass
class GaussianProcess(Regression):
    """A kernel with a length scale for each input, shared by the modes. It needs no independent inputs.

    With `windows` above one, overlapping stretches of the grid each get their own length scales, which pays where
    different inputs act at different times or places. With `logarithms`, a positive input that spans more than
    a decade is offered as its logarithm too. Length scales are fitted to at most `tuning_runs` runs. Past
    `max_centres` runs, that many carry the kernels and all are fitted (the subset of regressors), so the cost
    grows in proportion to the runs.
    """

    kernel: str = "matern"
    _: KW_ONLY
    windows: int = 1
    logarithms: bool = True
    iterations: int = 25
    tuning_runs: int = 600
    max_centres: int = 1500

    name: ClassVar[str] = "gaussian_process"

    def _check(self) -> None:
        check_choice("kernel", self.kernel, KERNELS)
        check_number("windows", self.windows, at_least=1, at_most=100, whole=True)
        check_number("iterations", self.iterations, at_least=1, whole=True)
        check_number("tuning_runs", self.tuning_runs, at_least=10, whole=True)
        check_number("max_centres", self.max_centres, at_least=10, whole=True)

    def _options(self) -> list[str]:
        return ["Gaussian kernel"] * (self.kernel == "gaussian") + [f"{self.windows} windows"] * (self.windows > 1)

    def _regress(self, data: ModeData) -> tuple[Predictor, Tuning]:
        inputs = KernelInputs.of(data.X, data.laws, self.logarithms)
        Z, importance = inputs(data.X), data.importance[inputs.owners(len(data.laws))]
        order = np.random.default_rng(data.seed).permutation(len(Z))
        tuning, centres = order[: self.tuning_runs], order[: self.max_centres]
        scales, weights, rows = [], [], []
        for window, (variances, rotation) in enumerate(local_modes(data.expansion, self.windows), 1):
            targets = data.scores @ rotation
            # The small modes are the noisiest: at equal weight they would set the length scales.
            shares = (variances / variances.max()) ** 0.35
            scale, nugget = fit_kernel(self.kernel, Z[tuning], targets[tuning], shares, importance, self.iterations)
            solution, errors = _ridge(self.kernel, Z[order] * scale, len(centres), targets[order], nugget)
            scales.append(scale)
            weights.append((solution * variances) @ rotation.T / data.expansion.eigenvalues)
            rows.append({"window": window, "nugget": nugget, "loo_error": float(errors @ variances / variances.sum())})
        expansion = KernelExpansion(self.kernel, inputs, Z[centres], np.array(scales), np.array(weights))
        return expansion, Tuning(self, tuple(rows))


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
        present = variances > 1e-6 * expansion.eigenvalues[-1]
        if present.any():
            found.append((variances[present], rotation[:, present]))
    return found


def _ridge(kernel: str, scaled: Array, centres: int, targets: Array, nugget: float) -> tuple[Array, Array]:
    """Weights of the first `centres` rows' kernels, each target with the nugget of least leave-one-out error."""
    cross = correlation(kernel, squared_distances(scaled, scaled[:centres])) + 1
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
    for ridge in np.maximum(nugget * _NUGGET_FACTORS, 1e-13 * spectrum[-1]):
        left = ridge / (spectrum + ridge)
        left_out = (outside + basis @ (left[:, None] * along)) / (outside_leverage + squares @ left)[:, None]
        errors = (left_out**2).mean(axis=0)
        better = errors < best
        best[better], solution[:, better] = errors[better], along[:, better] / (spectrum + ridge)[:, None]
    return to_weights @ solution, best
