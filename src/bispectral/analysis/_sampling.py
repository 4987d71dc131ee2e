"""What every analysis starts from: the checked model, batches of inputs, and the grid points that can be trusted.

A law is a probability distribution. The joint law of dependent inputs is a Gaussian copula (`domain.copula`), or else
the runs' own inputs (`domain.sample`). Q2 is the share of the variance that is explained in held-out runs, which
cross-validation predicted without having seen them. Active inputs are those that a prediction depends on.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bispectral._inputs import JointLaws, Law, from_probabilities, sobol_stream
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral._support.findings import warn
from bispectral.surrogate import (
    MIN_USABLE_Q2,
    BispectralSurrogate,
    ChaosExpansion,
    ReducedModel,
    domain_of,
    evidence_of,
    reduced_model_of,
)

# A variance under this share of the squared mean is rounding: a standard deviation of 1e-12 of the values.
ROUNDING_VARIANCE = 1e-24
# Without held-out runs, a point with under this share of the largest variance counts as having none. Ratios such as
# indices would there be mostly the surrogate's error.
_NEGLIGIBLE_VARIANCE = 1e-8
# Values in a batch, 8 MB, so that memory does not grow with the samples.
_BATCH_VALUES = 1_000_000
# Smaller batches of long curves would spend their time on the overhead of each call.
_MIN_BATCH_SIZE = 32
# Each of the runs' fields is combined with so many draws of the other inputs, for at least so many samples.
_SAMPLES_PER_FIELD, _MIN_FIELD_SAMPLES = 8, 2048


def checked_reduced_model(model: BispectralSurrogate, *, independent: bool = False) -> ReducedModel:
    """Return the surrogate's map from inputs to curves; raise `InputError` unless the inputs' joint law is known.

    With `independent`, dependent inputs are refused too. The warnings of the fit that bear on analysis under that law
    are given again, since the surrogate may have come from a file.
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


def closed_form_chaos(model: BispectralSurrogate) -> ChaosExpansion | None:
    """Return the chaos expansion if moments and indices follow from its coefficients, and otherwise None."""
    # With levels of fidelity, a chaos of the fine runs alone is in the laws that those few runs suggest.
    return None if domain_of(model).dependent or model.fidelities_ else reduced_model_of(model).chaos


def batch_size(values_per_sample: int) -> int:
    """Return the number of samples in a batch, if each takes up so many values."""
    return max(_MIN_BATCH_SIZE, _BATCH_VALUES // values_per_sample)


def uniform_stream(dimensions: int, seed: int, stream: int) -> Callable[[int], Array]:
    """Return a function that gives the next so many scrambled Sobol' points (count, dimensions) in the unit cube.

    Each `stream` is an independent scrambling. It also keeps the points from repeating the inputs of training runs that
    were drawn with the same seed.
    """
    check_number("seed", seed, at_least=0, whole=True)
    return sobol_stream(dimensions, np.random.SeedSequence(seed, spawn_key=(stream,)))


def uniform_batches(samples: int, dimensions: int, values_per_sample: int, seed: int, stream: int) -> Iterator[Array]:
    """Return batches of a `uniform_stream`, `samples` rows in all. `values_per_sample` sets the size of a batch."""
    check_number("samples", samples, at_least=2, whole=True)
    next_points, rows = uniform_stream(dimensions, seed, stream), batch_size(values_per_sample)
    return (next_points(min(rows, samples - start)) for start in range(0, samples, rows))


def inputs_from_probabilities(laws: Sequence[Law], active: Array, probabilities: Array) -> Array:
    """Return inputs (runs, inputs) whose `active` columns are the laws' quantiles at `probabilities` (runs, active).

    The other columns are not drawn, and stay zero, but for the cells of a given field whose first is active.
    """
    X = np.zeros((len(probabilities), len(laws)))
    X[:, active] = from_probabilities([laws[j] for j in active], probabilities.copy())
    if isinstance(laws, JointLaws):
        laws.fill(X, active, probabilities)
    return X


def input_batches(model: BispectralSurrogate, active: Array, samples: int, n_points: int, seed: int) -> Iterator[Array]:
    """Return batches (runs, inputs) from the inputs' joint law, of a size that suits curves of `n_points` points.

    There are `samples` rows in all. Of independent inputs, only the `active` ones are drawn. If no copula fits
    dependent inputs, the joint law is the runs' own inputs, and each of those rows comes once.
    """
    domain = domain_of(model)
    values_per_sample = max(n_points, model.n_features_in_)
    if domain.sample is not None:
        n_batches = math.ceil(len(domain.sample) / batch_size(values_per_sample))
        return iter(np.array_split(domain.sample, n_batches))
    if domain.dependent:
        return map(domain.draw, uniform_batches(samples, len(domain.laws), values_per_sample, seed, stream=0))
    if domain.field_samples:  # more samples would only repeat the runs' fields
        samples = min(samples, max(_SAMPLES_PER_FIELD * len(domain.field_samples[0]), _MIN_FIELD_SAMPLES))
    batches = uniform_batches(samples, len(active), values_per_sample, seed, stream=0)
    return (inputs_from_probabilities(domain.joint_laws, active, batch) for batch in batches)


def determined_points(model: BispectralSurrogate, variance: Array, mean: Array) -> Array:
    """Return a mask (points,) of where ratios to the surrogate's `variance`, such as indices, can be trusted.

    There the variance is more than rounding, and Q2 is at least `MIN_USABLE_Q2`. Without held-out runs there is no Q2,
    and the variance must instead not be negligible beside its largest value.
    """
    q2_along = evidence_of(model).q2_along
    exceeds_rounding = variance > ROUNDING_VARIANCE * mean**2
    if q2_along is None:
        return exceeds_rounding & (variance > _NEGLIGIBLE_VARIANCE * variance.max())
    return exceeds_rounding & (q2_along >= MIN_USABLE_Q2)
