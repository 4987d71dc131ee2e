"""Shapley effects: shares of the variance that add up to one, also for dependent inputs (Owen, 2014).

The inputs are revealed in a random order, and each is credited with the variance that revealing it removes. What is
left with some inputs known is half the mean squared change when the others are drawn again, given the known ones.

The samples for one order are a chain, of shape (inputs in the order + 1, draws, all inputs). Its last entry is a draw
from the joint law. Entry k shares the order's first k inputs with the last entry, and has the others drawn again.

The inputs' joint law, or distribution, is independent, a Gaussian copula, or the runs' own inputs (`domain.sample`). Q2
is the share of the variance that the surrogate explains.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._inputs import input_blocks
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral.analysis._sampling import batch_size, checked_reduced_model, inputs_from_probabilities
from bispectral.surrogate import BispectralSurrogate, ReducedModel, domain_of, evidence_of, squared_norms

# Evaluations of the surrogate that the default number of samples aims at. The error falls with the root of this.
_EVALUATION_BUDGET = 600_000
# The range of that default: many inputs still get enough orders for an error estimate, and few inputs finish early.
_MIN_DEFAULT_SAMPLES, _MAX_DEFAULT_SAMPLES = 512, 65_536
# If the joint law is the runs' own inputs, more samples than this for each run would only repeat runs.
_MAX_SAMPLES_PER_RUN = 16
# Draws for each order. More share the cost of setting up an order, but leave fewer orders to average over.
_DRAWS = 16
# Runs among which the nearest is sought. Each step of each chain takes time in proportion to this.
_MAX_NEIGHBOUR_RUNS = 2000


@dataclass(frozen=True)
class ShapleyEffects:
    """Each input's share `effects` of the surrogate's variance, integrated over the grid. They add up to one.

    `errors` are the half-widths of 95% intervals for the sampling, with `samples` draws. They leave out the
    surrogate's own error, which its cross-validated `q2` measures. For dependent inputs, they include the error of an
    inferred law. Effects and errors are NaN for a constant output, or if the runs cannot show how its variance divides.
    """

    input_names: tuple[str, ...]
    effects: Array
    errors: Array
    samples: int
    q2: float


def shapley_effects(model: BispectralSurrogate, *, samples: int | None = None, seed: int = 0) -> ShapleyEffects:
    """Return the Shapley effects under the inputs' joint law.

    An input that has no effect itself, but depends on an input that has, gets a share.
    """
    reduced_model = checked_reduced_model(model)
    domain = domain_of(model)
    if domain.given_fields:
        raise InputError(
            "Shapley effects need a law for each field, and the runs give only its values; see sobol_indices."
        )
    evidence, blocks = evidence_of(model), input_blocks(domain.names, domain.fields)
    # A dependent input that screening dropped may still tell of a kept one, so then all that vary take part.
    active = np.flatnonzero(domain.low < domain.high if domain.dependent else model.screening_.kept)
    if samples is None:
        samples = _default_samples(len(active), domain.sample)
    check_number("samples", samples, at_least=8 * _DRAWS, whole=True)  # four pairs of orders, for an error estimate
    check_number("seed", seed, at_least=0, whole=True)
    if not (evidence.gives_indices and model.n_modes_ and len(active)):
        unknown = np.full(len(blocks), np.nan)
        return ShapleyEffects(tuple(blocks), unknown, unknown.copy(), 0, model.q2_cv_)

    n_pairs = samples // (2 * _DRAWS)
    generator = np.random.default_rng([seed, 2])  # the 2 sets this stream apart from others of the same seed
    orders = _antithetic_orders(active, n_pairs, generator)
    if domain.sample is None:
        chains = _copula_chains(model, orders, generator)
    else:
        chains = _nearest_run_chains(domain.sample, orders, generator)
    predict, weights = _cheapest_coordinates(reduced_model, model.weights_)
    credits = np.zeros((n_pairs, model.n_features_in_))
    for number, (order, chain) in enumerate(chains):
        # An order and its reverse share a row, so that the rows are independent.
        credits[number // 2, order] -= np.diff(_remaining_variances(predict, weights, chain))

    # A field gets what its coefficients get together.
    effects, errors = _shares_with_errors(np.column_stack([credits[:, own].sum(axis=1) for own in blocks.values()]))
    if domain.dependent and evidence.law_error:  # the joint law was inferred from a finite sample of runs
        # `law_error` stands for 1/n in a binomial variance, and 1.96 makes a 95% half-width.
        errors = np.hypot(errors, 1.96 * np.sqrt(effects * (1 - effects) * evidence.law_error))
    return ShapleyEffects(tuple(blocks), effects, errors, 2 * _DRAWS * n_pairs, model.q2_cv_)


def _default_samples(n_active: int, runs: Array | None) -> int:
    """Return the samples that the budget allows. `runs` are the runs' own inputs, if those are the joint law."""
    most = _MAX_DEFAULT_SAMPLES if runs is None else _MAX_SAMPLES_PER_RUN * len(runs)
    return max(_MIN_DEFAULT_SAMPLES, min(_EVALUATION_BUDGET // (n_active + 1), most))


def _antithetic_orders(active: Array, n_pairs: int, generator: np.random.Generator) -> Iterator[Array]:
    """Yield random orders of the `active` inputs, each followed by its reverse, which cancels much of its noise."""
    for _ in range(n_pairs):
        order = generator.permutation(active)
        yield order
        yield order[::-1]


def _cheapest_coordinates(reduced_model: ReducedModel, weights: Array) -> tuple[Callable[[Array], Array], Array]:
    """Return a function of the inputs, and weights under which its values are as far apart as the curves are.

    Curves that are linear in their scores, the coefficients on the output's Karhunen-Loeve modes, need only one
    coordinate for each mode, however many points there are. For any others, the function gives the curves themselves.
    """
    if not reduced_model.is_linear:
        return reduced_model.predict, weights
    basis = np.linalg.qr((reduced_model.expansion.shapes * np.sqrt(weights)).T).R.T
    return lambda X: reduced_model.scores(X) @ basis, np.ones(basis.shape[1])


def _remaining_variances(predict: Callable[[Array], Array], weights: Array, chain: Array) -> Array:
    """Return the variance that is left with 0, 1, ... and all inputs known, times twice the number of draws."""
    n_active = len(chain) - 1
    entries_per_batch = max(1, batch_size(max(len(weights), n_active)) // _DRAWS)
    reference = predict(chain[-1])
    remaining = np.zeros(len(chain))
    for start in range(0, n_active, entries_per_batch):
        entries = chain[:-1][start : start + entries_per_batch]
        change = predict(entries.reshape(-1, chain.shape[2])) - np.tile(reference, (len(entries), 1))
        remaining[start : start + len(entries)] = squared_norms(change, weights).reshape(len(entries), -1).sum(axis=1)
    return remaining


def _shares_with_errors(credits: Array) -> tuple[Array, Array]:
    """Return each input's share of the `credits` (independent rows, inputs), and the half-width of its 95% interval."""
    row_totals = credits.sum(axis=1)
    shares = credits.sum(axis=0) / row_totals.sum()
    deviations = credits - np.outer(row_totals, shares)  # the delta method for a ratio of sums
    errors = 1.96 * deviations.std(axis=0, ddof=1) * np.sqrt(len(credits)) / row_totals.sum()
    shares = np.maximum(shares, 0)  # only noise makes a share negative
    return shares / shares.sum(), errors


def _copula_chains(
    model: BispectralSurrogate, orders: Iterator[Array], generator: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield each order with its chain, for inputs that are independent or have a Gaussian copula."""
    copula = domain_of(model).copula
    for order in orders:
        size = len(order)
        known, redrawn = generator.standard_normal((2, _DRAWS, size))
        is_known = np.tri(size + 1, size, -1, dtype=bool)  # row k marks the first k inputs
        normal = np.where(is_known[:, None], known, redrawn)
        if copula is not None:  # the factor is triangular, so an input depends only on those before it in the order
            normal = normal @ np.linalg.cholesky(copula[np.ix_(order, order)]).T
        X = inputs_from_probabilities(model.laws_, order, scipy.special.ndtr(normal.reshape(-1, size)))
        yield order, X.reshape(size + 1, _DRAWS, -1)


def _nearest_run_chains(
    runs: Array, orders: Iterator[Array], generator: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield each order with its chain, where the joint law is the inputs `runs` (runs, inputs) themselves.

    The unknown inputs are taken from the other run that is nearest in the ranks of the known ones (Broto et al., 2020).
    """
    runs = runs[:: len(runs) // _MAX_NEIGHBOUR_RUNS + 1]
    ranks = scipy.stats.rankdata(runs, axis=0).astype(np.float32)
    for order in orders:
        rows = generator.integers(len(runs), size=_DRAWS)
        # The random start picks any run while nothing is known, and later breaks ties.
        distances = generator.random((_DRAWS, len(runs)), dtype=np.float32)
        distances[np.arange(_DRAWS), rows] = np.inf  # a run is not its own neighbour
        chain = np.empty((len(order) + 1, _DRAWS, runs.shape[1]))
        for k, j in enumerate(order):
            chain[k] = runs[distances.argmin(axis=1)]
            chain[k][:, order[:k]] = runs[rows][:, order[:k]]
            distances += (ranks[rows, j, None] - ranks[:, j]) ** 2
        chain[-1] = runs[rows]
        yield order, chain
