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
from bispectral._support.progress import report_done
from bispectral.analysis._moments import surrogate_moments
from bispectral.analysis._scalar_surrogates import ScalarSurrogate, active_inputs, predict_observables
from bispectral.analysis.indices._pick_freeze import (
    FIRST_AND_TOTAL,
    Estimator,
    VarianceDecomposition,
    mean_and_error,
    pick_freeze,
)
from bispectral.surrogate import BispectralSurrogate, domain_of, evidence_of, reduced_model_of

# By default every set first gets the samples that so many evaluations pay for. Each count is a power of two, where
# Sobol' points are most even, and lies within these limits.
_FIRST_EVALUATIONS = 14_000
_FIRST_SAMPLES, _MAX_SAMPLES = (128, 1024), 16_384
# A set then gets more until its sampling error is under this share of the surrogate's error, and under this amount.
_SHARE_OF_ERROR, _MAX_ERROR = 0.5, 0.01
# All sets together get the evaluations that this much `ReducedModel.work` pays for, within these limits.
_WORK, _EVALUATION_LIMITS = 1.5e8, (50_000, 200_000)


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
    estimator: Estimator = FIRST_AND_TOTAL,
) -> VarianceDecomposition:
    """Return the partial variances of the curves and the observables by pick-freeze.

    Unless `samples` is given, each set is sampled until its error is small beside the surrogate's; see `_Refinement`.
    """
    active = active_inputs(model, scalars)
    targets = scipy.linalg.block_diag(model.weights_[:, None], np.eye(len(scalars)))

    def curves_and_observables(X: Array) -> Array:
        curves = reduced_model_of(model).predict(X)
        return np.hstack([curves, predict_observables(model, scalars, X, curves)]) if scalars else curves

    refine = None
    if samples is None:
        cost = 2 + estimator.evaluations * sum(bool(np.isin(inputs, active).any()) for inputs in sets)
        samples = 2 ** int(np.log2(np.clip(estimator.share_of_budget * _FIRST_EVALUATIONS / cost, *_FIRST_SAMPLES)))
        refine = _Refinement(model, scalars, estimator, spent=samples * cost)
    laws = domain_of(model).joint_laws
    return pick_freeze(curves_and_observables, laws, active, sets, targets, samples, seed, estimator, refine)


def bounded_indices(replicates: Array) -> tuple[Array, Array]:
    """Return the indices (2, sets, targets) and the half-widths of their 95% sampling errors.

    A first-order index lies between zero and the total one. For a weak input that says more than its own samples do,
    since a total's error shrinks with the index itself, and a first-order one's only with its root.
    """
    (first, total), (first_error, total_error) = mean_and_error(replicates)
    bounded = np.clip(first, 0, total)
    return np.array([bounded, total]), np.array([np.minimum(first_error, total + total_error), total_error])


class _Refinement:
    """Picks the sets whose samples are doubled: the `refine` of `pick_freeze`.

    A set's *need* is its largest sampling error that is above the tolerance. If the evaluations will not meet every
    need, they go to the greatest.
    """

    def __init__(
        self, model: BispectralSurrogate, scalars: Sequence[ScalarSurrogate], estimator: Estimator, spent: int
    ) -> None:
        held_out = evidence_of(model).held_out
        self._n_runs = len(np.unique(held_out.groups)) if held_out else 1
        self._unexplained = np.nan_to_num(1 - np.array([model.q2_cv_, *(scalar.q2 for scalar in scalars)])).clip(0, 1)
        self._cost = estimator.evaluations
        self._budget = estimator.share_of_budget * np.clip(_WORK / reduced_model_of(model).work, *_EVALUATION_LIMITS)
        self._evaluations_left = self._budget - spent

    def __call__(self, decomposition: VarianceDecomposition, sampled: list[int]) -> list[int]:
        report_done(1 - self._evaluations_left / self._budget)
        samples = decomposition.samples
        if samples >= _MAX_SAMPLES or not sampled:
            return []
        indices, errors = np.nan_to_num(bounded_indices(decomposition.replicates[:, :, sampled]))
        needs = np.where(errors > self._tolerance(indices.clip(0, 1)), errors, 0).max(axis=(0, 2))
        affordable = max((self._evaluations_left / samples - 2) / self._cost, 0)  # in sets, for one doubling
        # The needy sets' samples, with the affordable ones, are allotted in proportion to need. A set is doubled if its
        # allotment is nearer to twice its present count than to that count.
        allotments = needs / (needs.sum() or 1) * (np.count_nonzero(needs) + affordable)
        deserved = allotments.round() >= 2
        picked = sorted(sampled[k] for k in np.argsort(-needs, kind="stable")[: int(affordable)] if deserved[k])
        self._evaluations_left -= samples * (2 + self._cost * len(picked))
        return picked

    def _tolerance(self, indices: Array) -> Array:
        """Return the sampling error that is tolerated in each of these indices.

        The surrogate's own error is about the half-width of `index_intervals`: a cross term, and the unexplained share.
        """
        cross_term = 4 * np.sqrt(indices * (1 - indices) * self._unexplained / self._n_runs)
        return np.minimum(_SHARE_OF_ERROR * (cross_term + self._unexplained / 2), _MAX_ERROR)
