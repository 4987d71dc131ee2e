"""The chance of the measurements: Gaussian, with their noise, the surrogate's misses and any discrepancy added up.

The sizes of those three that are not known are sampled with the inputs, as further standard normal numbers.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._support.arrays import Array, squared_distances
from bispectral.calibration._misses import Misses, held_out_runs
from bispectral.calibration._observations import Experiment
from bispectral.calibration._prior import Prior

_MOST_MODES = 40  # of a discrepancy


@dataclass(frozen=True)
class Size:
    """A factor on a variance: exp(2 `centre`) (`least` + exp(2 `width` u)), with u from a `column` if it has one."""

    centre: float = 0.0
    width: float = 0.0
    column: int | None = None
    least: float = 0.0

    def deviation(self, u: Array) -> Array:
        """Its square root."""
        return np.exp(self.centre) * np.sqrt(
            self.least + np.exp(2 * (np.zeros(len(u)) if self.column is None else self.width * u[:, self.column]))
        )


@dataclass(frozen=True)
class Group:
    """Experiments whose errors are correlated, in `units` that make their noise alike.

    `axes` (values, axes) are orthonormal. The surrogate misses `variances` along them, and `floor` along all others. In
    their coordinates, `modes` (axes, modes) are those of the discrepancies, each with its size among `sizes`.
    """

    experiments: Sequence[Experiment]
    units: Array
    axes: Array
    variances: Array
    floor: float
    modes: Array
    misses: Size
    noise: Size
    sizes: Sequence[Size]

    def residuals(self, inputs: dict[str, Array]) -> Array:
        """(runs, values) in those units."""
        return np.hstack([one.values - one.predict(inputs) for one in self.experiments]) / self.units

    def terms(self, residuals: Array, u: Array) -> tuple[Array, Array]:
        """The squared Mahalanobis distance, and the log determinant of the covariance, by Woodbury's identity."""
        misses, noise = self.misses.deviation(u) ** 2, self.noise.deviation(u) ** 2
        along, others = residuals @ self.axes, len(self.units) - len(self.variances)
        precisions, rest = 1 / (np.outer(misses, self.variances) + noise[:, None]), misses * self.floor + noise
        distance = (along**2 * precisions).sum(axis=1)
        if others:
            distance += ((residuals - along @ self.axes.T) ** 2).sum(axis=1) / rest
        determinant = others * np.log(rest) - np.log(precisions).sum(axis=1)
        if count := len(self.sizes):
            sizes = np.column_stack([size.deviation(u) for size in self.sizes])
            products = (self.modes[:, :, None] * self.modes[:, None, :]).reshape(len(self.modes), -1)
            inner = (precisions @ products).reshape(-1, count, count) * sizes[:, :, None] * sizes[:, None, :]
            inner += np.eye(count) * (1 + 1e-13 * np.einsum("ijj->i", inner))[:, None, None]
            pull = (along * precisions) @ self.modes * sizes
            distance -= np.einsum("ij,ij->i", pull, np.linalg.solve(inner, pull[..., None])[..., 0])
            determinant += np.linalg.slogdet(inner)[1]
        return distance, determinant

    def whitened(self, residuals: Array, u: Array) -> Array:
        """Over the symmetric square root of the covariance, at the median sizes of `u`."""
        u = np.median(u, axis=0, keepdims=True)
        misses, noise = self.misses.deviation(u)[0] ** 2, self.noise.deviation(u)[0] ** 2
        modes, rest = self.modes * [size.deviation(u)[0] for size in self.sizes], misses * self.floor + noise
        variances, rotation = np.linalg.eigh(np.diag(misses * self.variances + noise) + modes @ modes.T)
        axes = self.axes @ rotation
        return (
            residuals * rest**-0.5 + (residuals @ axes * (np.maximum(variances, noise) ** -0.5 - rest**-0.5)) @ axes.T
        )


class Likelihood:
    """A function of rows u of standard normal numbers: first those of the free inputs, then those of the sizes.

    `usual` (draws, values) are the predictions of each experiment under the prior. `inferred` has the sizes of noise
    and discrepancy that were not given, by their kind and quantity.
    """

    def __init__(self, experiments: Sequence[Experiment], prior: Prior, usual: Sequence[Array]) -> None:
        self.experiments, self.prior, self.dimensions = experiments, prior, len(prior.free)
        self.inferred: dict[tuple[str, int], Size] = {}
        for quantity, first in {one.quantity: one for one in experiments}.items():
            own = [draws / one.units for one, draws in zip(experiments, usual, strict=True) if one.quantity == quantity]
            scale = np.sqrt(np.hstack(own).var(axis=0).mean()) or np.abs(first.values).max() or 1.0
            if first.noise is None:  # from 0.03% to 300% of the outputs' spread, nineteen times in twenty
                self.inferred["noise", quantity] = self._size(np.log(0.03 * scale), 2.3)
            if first.source.discrepancy is True:
                self.inferred["discrepancy", quantity] = self._size(np.log(0.3 * scale), 1.0)

        together: dict[object, list[Experiment]] = {}
        runs = {one.quantity: held_out_runs(one.model)[0].tobytes() for one in experiments}
        for one in experiments:
            key = (runs[one.quantity], tuple(sorted(one.fixed.items())), one.quantity if one.noise is None else None)
            together.setdefault(key, []).append(one)
        # How the misses of two groups on the same runs go together is not known. However they do, this bounds them.
        sharing = Counter(runs[members[0].quantity] for members in together.values())
        factors: dict[tuple[int, ...], Size] = {}
        self.groups = [self._group(one, sharing[runs[one[0].quantity]], factors) for one in together.values()]

    def _size(self, centre: float, width: float) -> Size:
        self.dimensions += 1
        return Size(centre, width, self.dimensions - 1)

    def _group(self, members: list[Experiment], sharing: int, factors: dict[tuple[int, ...], Size]) -> Group:
        first, noisy = members[0], members[0].noise is not None
        units = np.concatenate([one.units if one.noise is None else one.noise for one in members])
        found, misses = Misses.of(members, units, noisy), Size(np.log(sharing) / 2)
        if len(found.variances) and (not noisy or sharing * found.variances[0] * np.exp(found.spread) > 0.01):
            key = tuple(one.quantity for one in members)
            factors[key] = factors.get(key) or self._size(0, 0)
            # The data may show the misses to be larger than usual, but small ones along some axes vouch for no other.
            misses = Size(misses.centre, found.spread / 2, factors[key].column, least=1)

        blocks = [_discrepancy_modes(one) * one.units[:, None] for one in members]
        modes = scipy.linalg.block_diag(*blocks) / units[:, None]
        sizes = [
            self.inferred.get(("discrepancy", one.quantity)) or Size(np.log(one.source.discrepancy))
            for one, block in zip(members, blocks, strict=True)
            for _ in block.T
        ]
        axes = np.linalg.qr(np.hstack([found.axes, modes]))[0]
        variances = np.append(found.variances, [found.floor] * (axes.shape[1] - len(found.variances)))
        noise = Size() if noisy else self.inferred["noise", first.quantity]
        return Group(members, units, axes, variances, found.floor, axes.T @ modes, misses, noise, sizes)

    def inputs(self, u: Array) -> dict[str, Array]:
        """Their columns by name."""
        return self.prior.inputs(u[:, : len(self.prior.free)])

    def terms(self, u: Array) -> Array:
        """(groups, 2, rows): the distance and the log determinant of each group."""
        inputs = self.inputs(u)
        return np.array([group.terms(group.residuals(inputs), u) for group in self.groups])

    def __call__(self, u: Array) -> Array:
        """Its logarithm, up to a constant."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.nan_to_num(-self.terms(u).sum(axis=(0, 1)) / 2, nan=-1e300, neginf=-1e300)

    def slopes(self, u: Array) -> Array:
        """(rows, free inputs, values): those of the whitened residuals, which show the directions that data inform."""
        free, step = len(self.prior.free), 0.02
        inputs = self.inputs((u[:, None, :free] + step * np.eye(free + 1, free, -1)).reshape(-1, free))
        found = []
        for group in self.groups:
            residuals = group.residuals(inputs).reshape(len(u), free + 1, -1)
            found.append(group.whitened(residuals[:, 1:] - residuals[:, :1], u) / step)
        return np.concatenate(found, axis=2)


def _discrepancy_modes(experiment: Experiment) -> Array:
    """(values, modes): a square root of a Gaussian correlation between the places, by pivoted Cholesky steps."""
    count = len(experiment.values)
    if not experiment.source.discrepancy:
        return np.empty((count, 0))
    extent = np.ptp(experiment.model.grid_, axis=0)
    places = (experiment.places / np.where(extent > 0, extent, 1)).reshape(count, -1)
    places, modes = (places - places.mean(axis=0)) / experiment.source.discrepancy_length, np.empty((count, 0))
    while (left := 1 - (modes**2).sum(axis=1)).max() > 1e-6 and modes.shape[1] < _MOST_MODES:
        column = np.exp(-squared_distances(places, places[[left.argmax()]])[:, 0] / 2) - modes @ modes[left.argmax()]
        modes = np.column_stack([modes, column / np.sqrt(left.max())])
    return modes
