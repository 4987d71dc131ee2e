"""The candidates whose runs would most reduce the squared error over the inputs' law."""

import numpy as np
import scipy

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.threads import one_blas_thread
from bispectral.surrogate._method import mode_data, reduce, screen
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.planning._process import Process
from bispectral.surrogate.regression import (
    FieldProjection,
    GaussianProcess,
    KernelInputs,
    fit_kernel,
    refine_kernel,
    target_weights,
)
from bispectral.surrogate.screening import NoScreening

_TUNING_RUNS, _MOST_RUNS = 300, 2000
_NEIGHBOURS = 4


def pick(
    runs: TrainingSet,
    features: FieldProjection | None,
    candidates: Array,
    count: int,
    *,
    worked: Array,
    failed: Array,
    unfitted: Array | None = None,
) -> Array:
    """The rows of `count` of the `candidates`, the most useful first. Those are draws from the law that matters.

    Only the outputs of `runs` are known, though more will be at the inputs `unfitted`. The inputs that `worked` and
    that `failed` tell where runs are of no use.
    """
    runs, unfitted = runs.averaged().take(slice(-_MOST_RUNS, None)), runs.X[:0] if unfitted is None else unfitted
    with one_blas_thread():
        covariance, need, nugget = _uncertainty(runs, features, unfitted, candidates)
        chance = _chance_of_success(worked, failed, runs.laws, candidates)
        # Discrete inputs repeat, and a repeat is only picked when there is nothing else.
        earlier = np.vstack([worked, failed, unfitted])
        first = np.unique(np.vstack([earlier, candidates]), axis=0, return_index=True)[1] - len(earlier)
        worth = chance**4 * np.where(np.isin(np.arange(len(candidates)), first), 1, 1e-30)
        return _greedy(covariance, need * chance, nugget, worth, count)


def _uncertainty(
    runs: TrainingSet, features: FieldProjection | None, unfitted: Array, candidates: Array
) -> tuple[Array, Array, float]:
    """The covariance of a process's errors at the candidates, a factor on each one's variance, and the nugget.

    The process is alike everywhere, and a simulator seldom is. So the factor follows the errors of the runs nearby.
    """
    recipe = Recipe(NoScreening(bootstrap=0), GaussianProcess(), None, None, features, False, None, 0)
    output = reduce(recipe, runs)
    kept, data = mode_data(recipe, runs, output, screen(recipe, runs, output))
    if not (data.scores.size and len(kept)):  # nothing has varied yet, so draws are as good as picks
        return np.eye(len(candidates)), np.ones(len(candidates)), 1.0
    inputs = KernelInputs.of(data.X, data.laws, True)
    Z, coming, new = (inputs((features(X) if features else X)[:, kept]) for X in (runs.X, unfitted, candidates))
    rows, eigenvalues = np.random.default_rng(0).permutation(len(Z))[:_TUNING_RUNS], data.expansion.eigenvalues
    tuning = Z[rows], data.scores[rows], target_weights(eigenvalues)
    importance = data.importance[inputs.owners(len(kept))]
    kernel = fit_kernel("matern", *tuning, importance, 25)
    if not features and 2 < Z.shape[1] <= len(Z) / 2:
        kernel = refine_kernel(kernel, *tuning, 2, 25)
    process = Process.of(kernel, Z)
    surprises = process.surprises(data.scores * np.sqrt(eigenvalues))
    need = process.nearby(new, surprises / max(surprises.mean(), 1e-300), _NEIGHBOURS) + 0.1
    return Process.of(kernel, np.vstack([Z, coming])).covariance(new), need, kernel.nugget + 1e-8


def _chance_of_success(worked: Array, failed: Array, laws: tuple[Law, ...], candidates: Array) -> Array:
    """By a process through ones and zeros. Failures that have no pattern become its noise."""
    if not len(failed):
        return np.ones(len(candidates))
    X = np.vstack([failed[-_TUNING_RUNS:], worked[-2 * _TUNING_RUNS :]])
    labels = (np.arange(len(X)) >= len(failed[-_TUNING_RUNS:]))[:, None].astype(float)
    inputs, centred = KernelInputs.of(X, laws, False), labels - labels.mean()
    Z = inputs(X)
    hints = (Z.T @ centred)[:, 0] ** 2
    kernel = fit_kernel("matern32", Z, centred, np.ones(1), hints + 0.1 * hints.mean() + 1e-9, 25)
    return np.clip(labels.mean() + Process.of(kernel, Z).mean(inputs(candidates), centred)[:, 0], 0.01, 1)


def _greedy(covariance: Array, need: Array, nugget: float, worth: Array, count: int) -> Array:
    """A run at j takes sum_i need_i covariance_ij^2 / (covariance_jj + nugget) off the integrated variance."""
    picks: list[int] = []
    for _ in range(count):
        variances = np.maximum(covariance.diagonal(), 0) + nugget
        gains = worth * np.einsum("i,ij,ij->j", need, covariance, covariance) / variances
        gains[picks] = -1
        picks.append(best := int(gains.argmax()))
        row = covariance[best] / np.sqrt(variances[best])
        covariance = scipy.linalg.blas.dger(-1.0, row, row, a=covariance.T, overwrite_a=True).T
    return np.array(picks, dtype=int)
