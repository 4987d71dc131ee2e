"""Choosing the candidates whose runs would most reduce the squared error, integrated over the inputs' law.

A Gaussian process is fitted to the runs so far, whatever regression the surrogate uses. The candidates are draws from
the law, so they also serve as the points of the integral. They are picked one after another, each as if the earlier
picks had been run.

A candidate is a row of inputs at which the simulator could be run, and the law is the inputs' joint probability
distribution. The process models the scores, which are the runs' coefficients on the output's Karhunen-Loeve modes. Its
nugget is its noise variance over its amplitude. Field `features` are spatial averages of a random field, which stand in
for the inputs.
"""

from collections.abc import Callable

import numpy as np
import scipy

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.threads import one_blas_thread
from bispectral.surrogate._method import mode_data, reduce, screen
from bispectral.surrogate._model import Features
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate.planning._process import JITTER, ConditionedProcess
from bispectral.surrogate.regression import (
    GaussianProcess,
    Kernel,
    KernelInputs,
    ModeData,
    fit_kernel,
    refine_kernel,
    target_weights,
)
from bispectral.surrogate.screening import NoScreening

# A process costs the cube of its runs, and picks are made again for each batch. So it sees only the latest runs, its
# kernel is tuned on fewer still, and the tuning stops after so many iterations.
_MAX_RUNS = 2000
_MAX_TUNING_RUNS = 300
_ITERATIONS = 25
# The kernel learns this many directions (linear combinations of its input columns), if it has more columns than that,
# and at least this many runs for each column.
_DIRECTIONS = 2
_MIN_RUNS_PER_COLUMN = 2
# The local difficulty is the mean error of so many nearest runs. Fewer would be more local, and noisier.
_NEIGHBOURS = 4
# Added to the local difficulty, whose mean over the runs is one, so that a region with no error yet still counts.
_MIN_DIFFICULTY = 0.1
# A pick's gain is multiplied by this power of its chance of success. No run informs the process where runs fail, so its
# variance is large there, and would outweigh the plain chance.
_SUCCESS_POWER = 4
# No candidate is ruled out, so that picks can still be ranked where all are likely to fail.
_MIN_CHANCE = 0.01
# Discrete inputs repeat. With this factor on its gain, a repeat is picked only when there is nothing else.
_REPEAT_FACTOR = 1e-30


def choose_runs(
    runs: TrainingSet,
    features: Features | None,
    candidates: Array,
    count: int,
    *,
    worked: Array,
    failed: Array,
    unfitted: Array | None = None,
    weights: Array | float = 1.0,
) -> Array:
    """Return the row numbers of the `count` most useful `candidates` (draws, inputs), the most useful first.

    The candidates are draws from the law under which the error matters, by any `weights`. Only the outputs of `runs`
    are known; the process takes their field `features`, if there are any. Runs at the inputs `unfitted` will be known
    later, so picks keep away from them. The inputs of all runs that `worked` and that `failed` tell where a new run
    would fail.
    """
    if unfitted is None:
        unfitted = runs.X[:0]
    runs = runs.averaged().take(slice(-_MAX_RUNS, None))
    with one_blas_thread():
        covariance, difficulty, nugget = _uncertainty(runs, features, unfitted, candidates)
        chance = chance_of_success(worked, failed, runs.laws)(candidates)
        is_new = unseen_mask(candidates, earlier=np.vstack([worked, failed, unfitted]))
        gain_factors = chance**_SUCCESS_POWER * np.where(is_new, 1, _REPEAT_FACTOR)
        return greedy_picks(covariance, difficulty * chance * weights, nugget, gain_factors, count)


def unseen_mask(candidates: Array, earlier: Array) -> Array:
    """Return a mask of the candidates that repeat neither a row of `earlier` nor a candidate before them."""
    first_rows = np.unique(np.vstack([earlier, candidates]), axis=0, return_index=True)[1]
    return np.isin(np.arange(len(candidates)), first_rows - len(earlier))


def _uncertainty(
    runs: TrainingSet, features: Features | None, unfitted: Array, candidates: Array
) -> tuple[Array, Array, float]:
    """Return a process's posterior covariance between the candidates, each one's local difficulty, and the nugget.

    The process is stationary, and a simulator seldom is. The difficulty is a factor on a candidate's variance that
    makes up for this: it follows the leave-one-out errors of the runs nearby.
    """
    # This recipe only serves to get the modes' scores, with no input dropped. Its regression is never fitted.
    recipe = Recipe(
        screening=NoScreening(bootstrap=0),
        regression=GaussianProcess(),
        modes=None,
        variance=None,
        features=features,
        encoding="",
        bounds=None,
        seed=0,
    )
    output = reduce(recipe, runs)
    kept, data = mode_data(recipe, runs, output, screen(recipe, runs, output))
    if not (data.scores.size and len(kept)):  # nothing has varied yet, so draws are as good as picks
        return np.eye(len(candidates)), np.ones(len(candidates)), 1.0
    inputs = KernelInputs.of(data.X, data.laws, logarithms=True)

    def kernel_columns(X: Array) -> Array:
        """Return the simulator's inputs `X` as the columns that the kernel takes."""
        return inputs((features(X) if features else X)[:, kept])

    Z = kernel_columns(runs.X)
    Z_unfitted = kernel_columns(unfitted)
    Z_candidates = kernel_columns(candidates)
    kernel = _tuned_kernel(Z, data, inputs, may_learn_directions=not features)
    process = ConditionedProcess.of(kernel, Z)
    errors = process.standardized_loo_errors(data.scores * np.sqrt(data.expansion.eigenvalues))
    # The floor prevents 0 / 0 if every run is predicted exactly.
    relative_errors = errors / max(errors.mean(), 1e-300)
    difficulty = process.local_average(Z_candidates, relative_errors, _NEIGHBOURS) + _MIN_DIFFICULTY
    covariance = ConditionedProcess.of(kernel, np.vstack([Z, Z_unfitted])).covariance(Z_candidates)
    return covariance, difficulty, kernel.nugget + JITTER


def _tuned_kernel(Z: Array, data: ModeData, inputs: KernelInputs, may_learn_directions: bool) -> Kernel:
    """Return a Matern kernel for all modes' scores, fitted to a random subset of the runs at `Z` (runs, columns)."""
    runs, columns = Z.shape
    rows = np.random.default_rng(0).permutation(runs)[:_MAX_TUNING_RUNS]
    weights = target_weights(data.expansion.eigenvalues)
    importance = data.importance[inputs.input_of_column(len(data.laws))]
    kernel = fit_kernel("matern", Z[rows], data.scores[rows], weights, importance, _ITERATIONS)
    if may_learn_directions and _DIRECTIONS < columns <= runs / _MIN_RUNS_PER_COLUMN:
        kernel = refine_kernel(kernel, Z[rows], data.scores[rows], weights, _DIRECTIONS, _ITERATIONS)
    return kernel


def chance_of_success(worked: Array, failed: Array, laws: tuple[Law, ...]) -> Callable[[Array], Array]:
    """Return the chance that a run works, given its inputs: a process fitted to 1 at `worked` and 0 at `failed`.

    Failures that have no pattern become the process's noise, and lower every chance alike. If no run has failed, every
    chance is one.
    """
    if not len(failed):
        return lambda X: np.ones(len(X))
    # To bound the cost, take only the latest failures, and up to twice that limit of the latest successes.
    failed = failed[-_MAX_TUNING_RUNS:]
    X = np.vstack([failed, worked[-2 * _MAX_TUNING_RUNS :]])
    succeeded = (np.arange(len(X)) >= len(failed))[:, None].astype(float)
    centred = succeeded - succeeded.mean()
    inputs = KernelInputs.of(X, laws, logarithms=False)
    Z = inputs(X)
    # The search starts from each column's squared covariance with success, plus a tenth of the mean so that no column
    # is shut out. The 1e-9 keeps the importance positive if every covariance is zero.
    relevance = (Z.T @ centred)[:, 0] ** 2
    importance = relevance + 0.1 * relevance.mean() + 1e-9
    kernel = fit_kernel("matern32", Z, centred, np.ones(1), importance, _ITERATIONS)
    process = ConditionedProcess.of(kernel, Z)
    return lambda X: np.clip(succeeded.mean() + process.mean(inputs(X), centred)[:, 0], _MIN_CHANCE, 1)


def greedy_picks(covariance: Array, weights: Array, nugget: float, gain_factors: Array, count: int) -> Array:
    """Return `count` candidates, each of which most lowers the weighted sum of all the candidates' variances.

    A run at candidate j lowers it by  sum_i weights_i covariance_ij^2 / (covariance_jj + nugget),  and picks are ranked
    by that times `gain_factors`. After each pick, `covariance` is conditioned on it, in place.
    """
    picks: list[int] = []
    for _ in range(count):
        variances = np.maximum(covariance.diagonal(), 0) + nugget
        gains = gain_factors * np.einsum("i,ij,ij->j", weights, covariance, covariance) / variances
        gains[picks] = -1  # below any real gain, so that no candidate is picked twice
        best = int(gains.argmax())
        picks.append(best)
        row = covariance[best] / np.sqrt(variances[best])
        covariance = scipy.linalg.blas.dger(-1.0, row, row, a=covariance.T, overwrite_a=True).T  # less outer(row, row)
    return np.array(picks, dtype=int)
