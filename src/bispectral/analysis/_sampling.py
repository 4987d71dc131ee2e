"""Drawing a surrogate's inputs, a batch at a time."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import check_number
from bispectral._errors import BispectralWarning, InputError
from bispectral._inputs import Law, from_probabilities
from bispectral.surrogate import DETERMINED, BispectralSurrogate, ReducedModel

_BATCH_VALUES = 250_000


def fit_of(model: BispectralSurrogate) -> ReducedModel:
    """The surrogate's fit, if its inputs are independent, as all analysis by their laws assumes.

    The warnings that bear on such analysis are given again, since the surrogate may have come from a file.
    """
    if model.dependent_inputs_:
        raise InputError(
            f"{model._state.domain.dependence()} Analysis assumes independent inputs. Predict on samples of your "
            "own, or fit with assume_independent=True if the independent laws are the question."
        )
    for caveat in model._state.caveats:
        warnings.warn(caveat, BispectralWarning, stacklevel=3)
    return model._state.fit


def draw(laws: Sequence[Law], active: Array, samples: int, points: int, seed: int, stream: int = 0) -> Iterator[Array]:
    """Batches (runs, inputs) of `samples` draws in all. Inputs not `active` are not drawn, and stay zero."""
    check_number("samples", samples, at_least=2, whole=True)
    check_number("seed", seed, at_least=0, whole=True)
    # Its own stream: with the ensemble's seed alone, these would be the training inputs again.
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream,)))
    size = max(32, _BATCH_VALUES // max(points, len(laws)))
    for start in range(0, samples, size):
        X = np.zeros((min(size, samples - start), len(laws)))
        X[:, active] = from_probabilities([laws[j] for j in active], generator.random((len(X), len(active))))
        yield X


def determined(model: BispectralSurrogate, variance: Array, mean: Array) -> Array:
    """Where the runs vary and held-out ones bear the surrogate out. With none, where its `variance` is not tiny."""
    along = model._state.q2_along
    trusted = variance > 1e-8 * variance.max() if along is None else along >= DETERMINED
    return trusted & (variance > 1e-24 * mean**2)
