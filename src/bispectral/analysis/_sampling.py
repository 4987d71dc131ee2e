"""Drawing a surrogate's inputs, a batch at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from bispectral._inputs import Law, from_probabilities, sobol_batches
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral._support.findings import warn
from bispectral.surrogate import (
    DETERMINED,
    BispectralSurrogate,
    ChaosExpansion,
    ReducedModel,
    domain_of,
    evidence_of,
    reduced_model_of,
)

_BATCH_VALUES = 250_000


def fit_of(model: BispectralSurrogate, *, independent: bool = False) -> ReducedModel:
    """The surrogate's fit, if the joint law of its inputs is known; with `independent`, if they are that.

    The warnings that bear on analysis under that law are given again, since the surrogate may have come from a file.
    """
    domain = domain_of(model)
    if domain.dependent and domain.copula is None and domain.sample is None:
        raise InputError(f"{domain.dependence()} This file is too old to hold their joint law; fit it again.")
    if domain.dependent and independent:
        raise InputError(
            f"{domain.dependence()} Sobol' indices assume independent inputs. Use shapley_effects, or fit with "
            "assume_independent=True if the independent laws are the question."
        )
    for caveat in evidence_of(model).caveats:
        warn(caveat, stacklevel=3)
    return reduced_model_of(model)


def closed_form(model: BispectralSurrogate) -> ChaosExpansion | None:
    """The chaos expansion, if moments and indices follow from its coefficients."""
    return None if domain_of(model).dependent else reduced_model_of(model).chaos


def batch_size(points: int) -> int:
    """The runs in a batch, of so many values each."""
    return max(32, _BATCH_VALUES // points)


def uniform(samples: int, inputs: int, points: int, seed: int, stream: int) -> Iterator[Array]:
    """Batches of scrambled Sobol' points."""
    check_number("samples", samples, at_least=2, whole=True)
    check_number("seed", seed, at_least=0, whole=True)
    # Its own stream: with the ensemble's seed alone, these would be the training inputs again.
    return sobol_batches(samples, inputs, np.random.SeedSequence(seed, spawn_key=(stream,)), batch_size(points))


def filled(laws: Sequence[Law], active: Array, probabilities: Array) -> Array:
    """(runs, inputs) of independent inputs. Those not `active` are not drawn, and stay zero."""
    X = np.zeros((len(probabilities), len(laws)))
    X[:, active] = from_probabilities([laws[j] for j in active], probabilities)
    return X


def draw(model: BispectralSurrogate, active: Array, samples: int, points: int, seed: int) -> Iterator[Array]:
    """Batches (runs, inputs) from the joint law: `samples` in all, or each of the runs' own inputs once."""
    domain, size = domain_of(model), max(points, model.n_features_in_)
    if domain.sample is not None:
        return iter(np.array_split(domain.sample, -(-len(domain.sample) // batch_size(size))))
    if domain.dependent:
        return map(domain.draw, uniform(samples, len(domain.laws), size, seed, 0))
    return (filled(domain.laws, active, batch) for batch in uniform(samples, len(active), size, seed, 0))


def determined(model: BispectralSurrogate, variance: Array, mean: Array) -> Array:
    """Where the runs vary and held-out ones bear the surrogate out. With none, where its `variance` is not tiny."""
    along = evidence_of(model).q2_along
    trusted = variance > 1e-8 * variance.max() if along is None else along >= DETERMINED
    return trusted & (variance > 1e-24 * mean**2)
