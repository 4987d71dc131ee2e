"""The partial variances of a surrogate, behind its Sobol' indices: from chaos coefficients, or by sampling.

A set is a list of input indices, such as [0, 3]. An observable is a number read off a curve, such as its peak;
`scalars` predict those. In a result, the columns are the grid points and then any observables. The targets, which get
Sobol' indices, are the variance integrated over the grid, and then each observable's. An input is active if a
prediction depends on it, which one that was screened out does not.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.analysis._moments import surrogate_moments
from bispectral.analysis._pick_freeze import VarianceDecomposition, pick_freeze
from bispectral.analysis._scalar_surrogates import ScalarSurrogate, active_inputs, predict_observables
from bispectral.surrogate import BispectralSurrogate, reduced_model_of

# Evaluations of the surrogate that the default number of samples aims at. More take longer, and lower the noise.
_EVALUATION_BUDGET = 200_000
# The default is a power of two, where Sobol' points are most even: from 512 for very many sets to 16,384 for few.
_MIN_LOG2_SAMPLES, _MAX_LOG2_SAMPLES = 9, 14
# The most sets for which the budget gives 8,192 samples. With more, sampling takes two passes.
_MAX_SETS_IN_ONE_PASS = 22
# The most sets for which the second pass, with two thirds of the budget, gives 8,192 samples.
_SETS_IN_SECOND_PASS = 14


def exact_decomposition(model: BispectralSurrogate, sets: Sequence[Sequence[int]]) -> VarianceDecomposition:
    """Return the partial variances of a chaos surrogate's curves, from its coefficients.

    A term counts in the total of each set that holds any of its inputs, and in the first order of each that holds all.
    """
    reduced_model = reduced_model_of(model)
    moments = surrogate_moments(model)
    chaos = reduced_model.chaos
    assert chaos is not None
    shapes = reduced_model.expansion.shapes  # the output's Karhunen-Loeve modes, (modes, points)
    is_factor = chaos.degrees > 0  # a row for each term, padded with factors of degree zero
    partial = np.zeros((2, len(sets), shapes.shape[1]))
    for k, inputs in enumerate(sets):
        kept_columns = np.flatnonzero(np.isin(reduced_model.kept, inputs))  # the chaos numbers only the kept inputs
        factor_in_set = np.isin(chaos.inputs, kept_columns) & is_factor
        total_terms = factor_in_set.any(axis=1)
        if not total_terms.any():
            continue
        first_order_terms = total_terms & (factor_in_set == is_factor).all(axis=1)
        for kind, terms in enumerate((first_order_terms, total_terms)):
            coefficients = chaos.coefficients[terms]
            partial[kind, k] = np.einsum("ip,ip->p", shapes, coefficients.T @ coefficients @ shapes)
    integrated_variance = moments.std**2 @ model.weights_
    indices = partial @ model.weights_ / (integrated_variance or np.nan)
    replicates = np.array([indices[..., None]] * 2)  # two that agree, so that the sampling error comes out as zero
    return VarianceDecomposition(partial, moments.std**2, moments.mean, replicates)


def sampled_decomposition(
    model: BispectralSurrogate,
    scalars: Sequence[ScalarSurrogate],
    sets: list[list[int]],
    samples: int | None,
    seed: int,
) -> tuple[VarianceDecomposition, int]:
    """Return the partial variances of the curves and the observables by pick-freeze, and the number of samples.

    By default the work is about the same however many sets there are. Many sets are first ranked by a rough pass, and
    the leading ones get most of the samples in a second pass, whose number of samples is the one returned.
    """
    active = active_inputs(model, scalars)
    targets = scipy.linalg.block_diag(model.weights_[:, None], np.eye(len(scalars)))

    def curves_and_observables(X: Array) -> Array:
        curves = reduced_model_of(model).predict(X)
        return np.hstack([curves, predict_observables(model, scalars, X, curves)]) if scalars else curves

    def decompose(some_sets: list[list[int]], count: int) -> VarianceDecomposition:
        return pick_freeze(curves_and_observables, model.laws_, active, some_sets, targets, count, seed)

    n_active_sets = sum(bool(np.isin(inputs, active).any()) for inputs in sets)
    if samples is None and n_active_sets <= _MAX_SETS_IN_ONE_PASS:
        samples = _affordable_samples(n_active_sets, _EVALUATION_BUDGET)
    if samples is not None:
        return decompose(sets, samples), samples

    rough = decompose(sets, _affordable_samples(n_active_sets, _EVALUATION_BUDGET / 3))
    largest_total = np.nan_to_num(rough.replicates[:, 1].mean(axis=0)).max(axis=1)  # of each set, over the targets
    leading = np.argsort(-largest_total, kind="stable")[:_SETS_IN_SECOND_PASS]
    samples = _affordable_samples(len(leading), 2 * _EVALUATION_BUDGET / 3)
    fine = decompose([sets[k] for k in leading], samples)
    # The other sets keep their rough shares, of the finer estimate of the variance.
    partial = rough.partial * fine.variance / np.where(rough.variance > 0, rough.variance, np.inf)
    partial[:, leading] = fine.partial
    replicates = rough.replicates
    replicates[:, :, leading] = fine.replicates
    return VarianceDecomposition(partial, fine.variance, fine.mean, replicates), samples


def _affordable_samples(n_sets: int, evaluations: float) -> int:
    """Return the number of samples that `evaluations` pay for, rounded down to a power of two within the limits.

    A sample costs an evaluation for each set, and two more for the base samples A and B.
    """
    return 2 ** int(np.clip(np.log2(evaluations / (n_sets + 2)), _MIN_LOG2_SAMPLES, _MAX_LOG2_SAMPLES))
