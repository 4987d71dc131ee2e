"""Bayesian calibration of a surrogate's inputs: `calibrate` has the steps from measurements to a posterior.

A quantity is one measured output, with its own surrogate. Places are the coordinates on its grid, such as times, at
which it was measured. An experiment is a set of measurements of one quantity at one setting of the fixed, or known,
inputs; the other inputs are free. A law is a probability distribution. Islands are the sampler's separate populations
of draws.
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, recorded_findings, sentences, warn
from bispectral._support.text import format_with_interval, listing
from bispectral._support.threads import one_blas_thread
from bispectral.calibration import checks
from bispectral.calibration._likelihood import Doubt, Likelihood
from bispectral.calibration._observations import Experiment, Observations, as_columns, check_fixed, checked_model
from bispectral.calibration._posterior import Posterior
from bispectral.calibration._prior import Prior
from bispectral.calibration._sampler import ISLANDS, Sampler
from bispectral.surrogate import BispectralSurrogate

# The default number of draws. It is halved for many free inputs, where each draw takes many more evaluations.
_DRAWS = 2000
_DRAWS_FOR_MANY_INPUTS = 1000
_MANY_INPUTS = 30
# With fewer draws, each island is too small for its R-hat to mean much. The upper limits bound the memory.
_LEAST_DRAWS = 400
_MOST_DRAWS = 1_000_000
_MOST_DRAWN_VALUES = 50_000_000
# The default budget. It only ends a run that does not converge, since the sampler stops once it has.
_EVALUATIONS_PER_DRAW = 1000

# The draws of the prior, with which the checks and the report compare the posterior.
_PRIOR_DRAWS = 2000
# Predictions under the prior stop at so many values in all (32 MB), but take enough draws to show their spread.
_MOST_PRIOR_VALUES = 4_000_000
_LEAST_PRIOR_PREDICTIONS = 100

# The posterior is sampled again at most so often, each time without the outliers that the last one shows.
_OUTLIER_ROUNDS = 3
# The kinds of finding that do not say that the values fail to fit.
_NOT_OF_THE_FIT = {"posterior_at_edge", "posterior_out_of_range"}


def calibrate(
    model: BispectralSurrogate | Observations | Sequence[Observations],
    grid: Any = None,
    values: Any = None,
    *,
    noise: Any = None,
    relative_noise: Any = None,
    correlation_length: bool | float | None = None,
    heavy_tails: bool = False,
    censored: Any = None,
    replicate: Any = None,
    observable: Any = None,
    fixed: Mapping[str, Any] | None = None,
    discrepancy: bool | float = False,
    keep_outliers: bool = False,
    laws: Mapping[str, Any] | None = None,
    draws: int | None = None,
    max_evaluations: int | None = None,
    seed: int = 0,
    _error_factor: float = 1,
) -> Posterior:
    """Return the posterior of a surrogate's inputs, given measured `values` at the places `grid`.

    Parameters
    ----------
    model, grid, values, and noise to discrepancy
        As for `Observations`. Or let `model` be an `Observations`, or a list of them for several quantities, whose
        surrogates share inputs by name. The other settings then hold for each that has none of its own, and `fixed`
        adds to its fixed inputs.
    keep_outliers
        A value that the others contradict is named in a warning, and left out. With True it is named, and kept.
    laws : optional
        Priors by name, in place of the inputs' laws.
    draws : optional
        The number of samples: by default 2,000, or 1,000 for over 30 free inputs. It is rounded up to a multiple of 8.
    max_evaluations : optional
        The evaluations of the likelihood after which the sampler stops, converged or not. By default 1,000 for each
        draw.
    seed
        The seed of all random draws.

    Examples
    --------
    >>> t, X = np.linspace(0, 1, 20), np.random.default_rng(0).uniform(0, 2, (40, 2))
    >>> model = BispectralSurrogate(t, regression="adaptive_chaos").fit(X, X[:, :1] + X[:, 1:] * t)
    >>> calibrate(model, [0.2, 0.9], [0.8, 1.5], noise=0.01).mean.round(1)
    array([0.6, 1. ])
    """
    start = time.perf_counter()
    settings = {
        "noise": noise, "relative_noise": relative_noise, "correlation_length": correlation_length,
        "heavy_tails": heavy_tails, "censored": censored, "replicate": replicate, "observable": observable,
        "discrepancy": discrepancy,
    }  # fmt: skip
    data = _as_observations(model, grid, values, fixed, settings)
    with recorded_findings() as findings, one_blas_thread():
        experiments = []
        for quantity, observations in enumerate(data):
            experiments += Experiment.all_of(quantity, observations)
        prior = Prior.of(experiments, laws)
        draws, budget = _draws_and_budget(draws, max_evaluations, len(prior.free))
        check_number("seed", seed, at_least=0, whole=True)

        # The 1 sets this stream apart from the sampler's, which has the same seed.
        prior_inputs = prior.draw(_PRIOR_DRAWS, np.random.default_rng([seed, 1]))
        _warn_of(checks.check_surrogates(experiments))

        def sample(chosen: Sequence[Experiment]) -> Posterior:
            """Return the posterior of these experiments, with the findings of its checks, which are not yet issued."""
            prior_predictions = _prior_predictions(chosen, prior_inputs)
            likelihood = Likelihood(chosen, prior, prior_predictions, doubt)
            sampler = Sampler(likelihood, prior.discrete, prior.bounded, draws, budget, seed)
            return _checked(Posterior(likelihood, sampler.run(), prior_inputs, seed), prior_predictions)

        doubt = Doubt(_error_factor)
        posterior = sample(experiments)
        if unfamiliar := checks.check_familiarity(experiments, prior, posterior._inputs):
            _warn_of(unfamiliar[:1])
            doubt = unfamiliar[1]._replace(factor=max(unfamiliar[1].factor, _error_factor))
            posterior = sample(experiments)
        posterior = _refit_without_outliers(posterior, sample, keep_outliers)
        _warn_of(posterior._findings)
    seconds = time.perf_counter() - start
    return replace(posterior, warnings=sentences(findings), _findings=tuple(findings), _seconds=seconds)


def _checked(posterior: Posterior, prior_predictions: Sequence[Array]) -> Posterior:
    """Return the posterior with the findings of its checks."""
    likelihood = posterior._likelihood
    experiments, prior = likelihood.experiments, likelihood.prior
    found = list(checks.check_prior_predictions(experiments, prior_predictions))
    if posterior._non_convergence:
        found.append(posterior._non_convergence)
    elif not found:  # a conflict between the prior and the data would be the cause of all that these find
        found += checks.check_residuals(likelihood, posterior._draws.u)
        found += checks.check_extrapolation(experiments, prior, posterior._inputs)
        found += checks.check_edges(experiments, prior, posterior._inputs, posterior._prior_inputs)
    return replace(posterior, _findings=tuple(found))


def _refit_without_outliers(
    whole: Posterior, sample: Callable[[Sequence[Experiment]], Posterior], keep: bool
) -> Posterior:
    """Return the posterior without the values that the others contradict, or if they are to be kept the `whole` one.

    Outliers drag the posterior at which they are sought, so they are sought again at the one without them. If the other
    values do not fit either, the fault is not theirs, and the whole posterior stands with its own findings.
    """
    likelihood, rest = whole._likelihood, whole
    outliers: list[checks.Outlier] = []
    for round_ in range(_OUTLIER_ROUNDS + 1):
        # The inputs of one draw, with the typical sizes of the errors. That of the surrogate's error stays as it was.
        u, n_free = np.median(whole._draws.u, axis=0), len(likelihood.prior.free)
        n_shared = n_free + len(likelihood.inferred)
        u[:n_free], u[n_free:n_shared] = rest._draws.u[0, :n_free], np.median(rest._draws.u[:, n_free:n_shared], axis=0)
        found, are_many = checks.find_outliers(likelihood, u)
        if are_many and not whole._findings:
            return replace(whole, _findings=(checks.too_many_outliers(found),))
        if are_many or not found:
            return whole
        is_settled = {outlier.key for outlier in found} == {outlier.key for outlier in outliers}
        if is_settled or round_ == _OUTLIER_ROUNDS:
            outliers = found if is_settled else outliers
            break
        outliers, left_out = found, {outlier.key for outlier in found}
        kept = [
            [(one.quantity, number) not in left_out for number in one.numbers.tolist()]
            for one in likelihood.experiments
        ]
        rest = sample(
            [
                one.take(np.flatnonzero(rows))
                for one, rows in zip(likelihood.experiments, kept, strict=True)
                if any(rows)
            ]
        )
    if {finding.kind for finding in rest._findings} - _NOT_OF_THE_FIT:
        return whole if whole._findings else replace(whole, _findings=rest._findings)
    finding = checks.outlier_finding(outliers, keep, _change_between(whole, rest))
    if keep:
        return replace(whole, _findings=(finding, *whole._findings))
    return replace(rest, _findings=(finding, *rest._findings), _left_out=tuple(outliers))


def _change_between(whole: Posterior, rest: Posterior) -> str:
    """Return a sentence on the input that the outliers move most; or nothing, if they let the sampler not converge."""
    if not whole.converged:
        return ""
    moves = np.abs(whole.interval() - rest.interval()).max(axis=1) / np.maximum(rest.std, 1e-300)
    k = int(moves.argmax())
    quantiles = (np.quantile(one.samples[:, k], [0.5, 0.05, 0.95]) for one in (rest, whole))
    texts = [format_with_interval(median, low, high, parts=10) for median, low, high in quantiles]
    return f" {rest.names[k]} is {texts[0]} without, and {texts[1]} with."


def _warn_of(findings: Iterable[Finding]) -> None:
    """Issue a warning for each finding, at the caller of `calibrate`."""
    for finding in findings:
        warn(finding, stacklevel=3)


def _as_observations(model: Any, grid: Any, values: Any, fixed: Any, settings: dict[str, Any]) -> list[Observations]:
    """Return the arguments of `calibrate`, in any of their forms, as one `Observations` for each quantity."""
    if not isinstance(fixed, Mapping | None):
        raise InputError("fixed must map names of inputs to their values, such as {'mass': 2.0}.")
    if not isinstance(model, Observations | list | tuple):
        if values is None:
            raise InputError(
                "Give the measurements: calibrate(model, grid, values), with a grid of None for the model's."
            )
        return [Observations(model, grid, values, fixed=fixed, **settings)]
    data = [model] if isinstance(model, Observations) else list(model)
    if not data or not all(isinstance(item, Observations) for item in data) or grid is not None or values is not None:
        raise InputError("For several quantities, give one list of Observations(model, grid, values), and no more.")
    return _with_shared_settings(data, fixed or {}, settings)


def _with_shared_settings(
    data: list[Observations], fixed: Mapping[str, Any], settings: dict[str, Any]
) -> list[Observations]:
    """Return the observations, with the `settings` filled in where they have none of their own.

    Each also gets the `fixed` inputs that its surrogate takes. Raise `InputError` for a name in `fixed` that no
    surrogate takes, or that the observations fix already.
    """
    names = {name: None for observations in data for name in getattr(observations.model, "input_names_", ())}
    fixed = as_columns(fixed, [checked_model(observations.model) for observations in data])
    check_fixed(fixed, names)
    if twice := [name for name in fixed if any(name in (observations.fixed or {}) for observations in data)]:
        raise InputError(f"{listing(twice)} is given with the observations and in fixed too; give it only once.")
    completed = []
    for observations in data:
        shared = {name: value for name, value in fixed.items() if name in observations.model.input_names_}
        own = vars(observations)
        unset = {name: value for name, value in settings.items() if own[name] is None or own[name] is False}
        completed.append(replace(observations, fixed=shared | dict(observations.fixed or {}), **unset))
    return completed


def _draws_and_budget(draws: int | None, max_evaluations: int | None, n_free: int) -> tuple[int, int]:
    """Return both settings checked, or their defaults. The draws are rounded up so that the islands are equal."""
    if draws is None:
        draws = _DRAWS_FOR_MANY_INPUTS if n_free > _MANY_INPUTS else _DRAWS
    most_draws = min(_MOST_DRAWS, _MOST_DRAWN_VALUES // n_free)
    check_number("draws", draws, at_least=_LEAST_DRAWS, at_most=most_draws, whole=True)
    if max_evaluations is None:
        max_evaluations = _EVALUATIONS_PER_DRAW * draws
    # The first evaluation of the draws, and one move of each.
    check_number("max_evaluations", max_evaluations, at_least=2 * draws, whole=True)
    return math.ceil(draws / ISLANDS) * ISLANDS, max_evaluations


def _prior_predictions(experiments: Sequence[Experiment], prior_inputs: dict[str, Array]) -> list[Array]:
    """Return each experiment's predicted values (draws, values) for the first draws of the prior."""
    n_values = sum(len(experiment.values) for experiment in experiments)
    n_draws = max(_LEAST_PRIOR_PREDICTIONS, _MOST_PRIOR_VALUES // n_values)
    inputs = {name: column[:n_draws] for name, column in prior_inputs.items()}
    predictions = [experiment.predict(inputs) for experiment in experiments]
    is_whole = np.isfinite(np.hstack(predictions)).all(axis=1)
    if not is_whole.any():
        raise InputError(f"No prediction has a value of {experiments[0].subject}; check the observable.")
    return [predicted[is_whole] for predicted in predictions]
