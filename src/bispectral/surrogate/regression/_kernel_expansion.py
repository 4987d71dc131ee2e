"""A fitted Gaussian process: its columns, and its sums of kernels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bispectral._inputs import Law, nearest_level
from bispectral._support.arrays import Array, squared_distances
from bispectral.surrogate._format import Stored
from bispectral.surrogate.regression._kernel import Metric, correlation
from bispectral.surrogate.regression._regression import Predictor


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
    """Scores as sums of kernels, with `weights` (parts, centres, modes). The other arrays hold each part's `Metric`."""

    kernel: str
    inputs: KernelInputs
    centres: Array
    inverse_lengths: Array
    weights: Array
    directions: tuple[Array, ...] = ()
    bends: Array | None = None
    tails: Array | None = None

    @classmethod
    def of(cls, kernel: str, inputs: KernelInputs, centres: Array, metrics: list[Metric], weights: list[Array]) -> Self:
        """From the metric and the weights of each part."""
        lengths, directions, bends, tails = zip(*(vars(metric).values() for metric in metrics), strict=True)
        return cls(
            kernel, inputs, centres, np.array(lengths), np.array(weights), directions, np.array(bends), np.array(tails)
        )

    @cached_property
    def _parts(self) -> list[tuple[Metric, Array, Array, Array]]:
        """Each metric, its centres, the modes that it bears on, and their weights."""
        found = []
        for k, (lengths, weights) in enumerate(zip(self.inverse_lengths, self.weights, strict=True)):
            metric = Metric(lengths, np.empty((len(lengths), 0)), np.zeros(len(lengths)), 1.0)
            if self.bends is not None and self.tails is not None:
                metric = Metric(lengths, self.directions[k], self.bends[k], self.tails[k])
            if len(modes := np.flatnonzero(weights.any(axis=0))):
                found.append((metric, metric(self.centres), modes, weights[:, modes]))
        return found

    @cached_property
    def _ends(self) -> Array:
        return np.array([self.centres.min(axis=0), self.centres.max(axis=0)])

    def predict(self, X: Array) -> Array:
        Z = self.inputs(X)
        scores = np.tile(self.weights.sum(axis=(0, 1)), (len(X), 1))  # the constant in each kernel
        rows = max(16, 40_000 // len(self.centres))  # so that a block of kernel values stays in the processor's cache
        for metric, centres, modes, weights in self._parts:
            places = metric.project(metric.bent(Z, self._ends))
            blocks = (squared_distances(places[start : start + rows], centres) for start in range(0, len(X), rows))
            scores[:, modes] += np.concatenate([correlation(self.kernel, one, metric.tail) @ weights for one in blocks])
        return scores

    def first_modes(self, modes: int) -> Self:
        return replace(self, weights=self.weights[..., :modes].copy())
