"""A small neural network of one output, trained by Adam.

scikit-learn's has no falling rate for Adam, no weights that decay apart from the loss, and takes several times as long.
"""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored

# These were tuned on a map of two kinds of rock, a lognormal map, a catchment and a forced oscillator.
_WIDTH, _BATCH = 64, 256
_RATE, _WARM_UP_STEPS, _DECAY = 5e-3, 50, 0.5
_MAX_PULL = 2  # an error of more standard deviations than this pulls no harder, as under Huber's loss


@dataclass(frozen=True)
class Network(Stored):
    """Two hidden layers of rectified linear units. `weights` has the three layers' matrices, and then their offsets."""

    weights: tuple[Array, ...]

    def __call__(self, features: Array) -> Array:
        """Return the output (samples,) at these features (samples, columns)."""
        return self._layers(features)[2][:, 0]

    def _layers(self, features: Array) -> tuple[Array, Array, Array]:
        """Return the values of the two hidden layers, and of the output."""
        first = np.maximum(features @ self.weights[0] + self.weights[3], 0)
        second = np.maximum(first @ self.weights[1] + self.weights[4], 0)
        return first, second, second @ self.weights[2] + self.weights[5]

    @classmethod
    def fit(cls, features: Array, targets: Array, importance: Array, steps: int, seed: int) -> Self:
        """Return the network that gives the `targets` (samples,), whose squared errors count by their `importance`."""
        generator = np.random.default_rng(seed)
        mean, spread = features.mean(axis=0), features.std(axis=0)
        spread[spread < 1e-6] = np.inf
        size = float(targets.std()) or 1.0
        features, targets = (features - mean) / spread, (targets / size).astype("f4")[:, None]
        importance = (importance / importance.mean() / _BATCH).astype("f4")[:, None]

        sizes = (features.shape[1], _WIDTH, _WIDTH, 1)
        matrices = [generator.normal(size=shape) / np.sqrt(shape[0]) for shape in itertools.pairwise(sizes)]
        matrices[-1][:] = 0  # so that it starts as no correction
        network = cls(tuple(array.astype("f4") for array in (*matrices, *map(np.zeros, sizes[1:]))))
        momenta, squares = ([np.zeros_like(array) for array in network.weights] for _ in range(2))
        for step in range(steps):
            rows = generator.integers(len(features), size=_BATCH)
            gradients = network._gradients(features[rows], targets[rows], importance[rows])
            rate = _RATE * (1 - step / steps) * min(1, (step + 1) / _WARM_UP_STEPS)
            for weights, momentum, square, gradient in zip(network.weights, momenta, squares, gradients, strict=True):
                momentum += 0.1 * (gradient - momentum)
                square += 0.01 * (gradient**2 - square)
                weights -= rate * (momentum / (np.sqrt(square) + 1e-8) + _DECAY * weights)

        # The scaling of the features and of the targets moves into the first and the last layer.
        first, second, last, first_offset, second_offset, last_offset = network.weights
        first = first / spread[:, None]
        return cls((first, second, last * size, first_offset - mean @ first, second_offset, last_offset * size))

    def _gradients(self, features: Array, targets: Array, importance: Array) -> tuple[Array, ...]:
        """Return the gradient of the loss on a batch, for each of the `weights`."""
        first, second, output = self._layers(features)
        at_output = np.clip(output - targets, -_MAX_PULL, _MAX_PULL) * importance
        at_second = at_output * self.weights[2].T * (second > 0)
        at_first = at_second @ self.weights[1].T * (first > 0)
        of_matrices = features.T @ at_first, first.T @ at_second, second.T @ at_output
        return *of_matrices, at_first.sum(axis=0), at_second.sum(axis=0), at_output.sum(axis=0)
