"""Bayesian calibration of a surrogate's inputs: `calibrate` has the steps from measurements to a posterior.

A quantity is one measured output, with its own surrogate. Places are the coordinates on its grid, such as times, at
which it was measured. An experiment is a set of measurements of one quantity at one setting of the fixed, or known,
inputs; the other inputs are free. A law is a probability distribution. Islands are the sampler's separate populations
of draws.
"""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, recorded_findings, sentences, warn
from bispectral._support.text import listing
from bispectral._support.threads import one_blas_thread
from bispectral.calibration import _diagnostics
from bispectral.calibration._likelihood import Likelihood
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


def calibrate(
    model: BispectralSurrogate | Observations | Sequence[Observations],
    grid: Any = None,
    values: Any = None,
    *,
    noise: Any = None,
    fixed: Mapping[str, Any] | None = None,
    discrepancy: bool | float = False,
    laws: Mapping[str, Any] | None = None,
    draws: int | None = None,
    max_evaluations: int | None = None,
    seed: int = 0,
) -> Posterior:
    """Return the posterior of a surrogate's inputs, given measured `values` at the places `grid`.

    Parameters
    ----------
    model, grid, values, noise, fixed, discrepancy
        As for `Observations`. Or let `model` be an `Observations`, or a list of them for several quantities, whose
        surrogates share inputs by name. `noise` and `discrepancy` then hold for each that has none of its own, and
        `fixed` adds to its fixed inputs.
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
    data = _as_observations(model, grid, values, noise, fixed, discrepancy)
    with recorded_findings() as findings, one_blas_thread():
        experiments = []
        for quantity, observations in enumerate(data):
            experiments += Experiment.all_of(quantity, observations)
        prior = Prior.of(experiments, laws)
        draws, budget = _draws_and_budget(draws, max_evaluations, len(prior.free))
        check_number("seed", seed, at_least=0, whole=True)

        # The 1 sets this stream apart from the sampler's, which has the same seed.
        prior_inputs = prior.inputs(np.random.default_rng([seed, 1]).standard_normal((_PRIOR_DRAWS, len(prior.free))))
        prior_predictions = _prior_predictions(experiments, prior_inputs)
        _warn_of(_diagnostics.check_surrogates(experiments))
        conflicts = list(_diagnostics.check_prior_predictions(experiments, prior_predictions))
        _warn_of(conflicts)

        likelihood = Likelihood(experiments, prior, prior_predictions)
        sampler = Sampler(likelihood, prior.discrete, prior.bounded, draws, budget, seed)
        posterior = Posterior(likelihood, sampler.run(), prior_inputs, seed)
        if posterior._non_convergence:
            warn(posterior._non_convergence, stacklevel=2)
        elif not conflicts:  # a conflict between the prior and the data would be the cause of all that these find
            _warn_of(_diagnostics.check_residuals(likelihood, posterior._draws.u))
            _warn_of(_diagnostics.check_extrapolation(experiments, prior, posterior._inputs))
            _warn_of(_diagnostics.check_edges(experiments, prior, posterior._inputs, prior_inputs))
    seconds = time.perf_counter() - start
    return replace(posterior, warnings=sentences(findings), _findings=tuple(findings), _seconds=seconds)


def _warn_of(findings: Iterable[Finding]) -> None:
    """Issue a warning for each finding, at the caller of `calibrate`."""
    for finding in findings:
        warn(finding, stacklevel=3)


def _as_observations(
    model: Any, grid: Any, values: Any, noise: Any, fixed: Any, discrepancy: Any
) -> list[Observations]:
    """Return the arguments of `calibrate`, in any of their forms, as one `Observations` for each quantity."""
    if not isinstance(fixed, Mapping | None):
        raise InputError("fixed must map names of inputs to their values, such as {'mass': 2.0}.")
    if not isinstance(model, Observations | list | tuple):
        if values is None:
            raise InputError(
                "Give the measurements: calibrate(model, grid, values), with a grid of None for the model's."
            )
        return [Observations(model, grid, values, noise=noise, fixed=fixed, discrepancy=discrepancy)]
    data = [model] if isinstance(model, Observations) else list(model)
    if not data or not all(isinstance(item, Observations) for item in data) or grid is not None or values is not None:
        raise InputError("For several quantities, give one list of Observations(model, grid, values), and no more.")
    return _with_shared_settings(data, noise, fixed or {}, discrepancy)


def _with_shared_settings(
    data: list[Observations], noise: Any, fixed: Mapping[str, Any], discrepancy: Any
) -> list[Observations]:
    """Return the observations, with `noise` and `discrepancy` filled in where they have none of their own.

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
        completed.append(
            replace(
                observations,
                noise=noise if observations.noise is None else observations.noise,
                fixed=shared | dict(observations.fixed or {}),
                discrepancy=observations.discrepancy or discrepancy,
            )
        )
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
    return [experiment.predict(inputs) for experiment in experiments]
