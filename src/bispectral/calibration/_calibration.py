"""A calibration, from measurements to a posterior. Start reading here."""

import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._support.checks import check_number
from bispectral._support.errors import BispectralWarning, InputError
from bispectral._support.findings import Finding, recorded_findings, sentences, warn
from bispectral._support.text import listing
from bispectral._support.threads import one_blas_thread
from bispectral.calibration import _doubts
from bispectral.calibration._likelihood import Likelihood
from bispectral.calibration._observations import Experiment, Observations, check_fixed
from bispectral.calibration._posterior import Posterior
from bispectral.calibration._prior import Prior
from bispectral.calibration._sampler import ISLANDS, Sampler
from bispectral.calibration._samples import NOT_CONVERGED
from bispectral.surrogate import BispectralSurrogate

_MANY_INPUTS = 30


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
    """The posterior of a surrogate's inputs, given measured `values` at the places `grid`.

    Parameters
    ----------
    model, grid, values, noise, fixed, discrepancy
        As for `Observations`. Or give those as `model`: one, or a list for several quantities, whose surrogates share
        inputs by name. `noise`, `fixed` and `discrepancy` then hold for those that have none of their own.
    laws : optional
        Priors by name, in place of the inputs' laws.
    draws : optional
        By default 2,000, or 1,000 for over 30 inputs. It is rounded up to a multiple of 8.
    max_evaluations : optional
        Of the likelihood, after which the sampler stops, converged or not. By default 1,000 for each draw.

    Examples
    --------
    >>> t, X = np.linspace(0, 1, 20), np.random.default_rng(0).uniform(0, 2, (40, 2))
    >>> model = BispectralSurrogate(t, regression="adaptive_chaos").fit(X, X[:, :1] + X[:, 1:] * t)
    >>> calibrate(model, [0.2, 0.9], [0.8, 1.5], noise=0.01).mean.round(1)
    array([0.6, 1. ])
    """
    start = time.perf_counter()
    data = _observations(model, grid, values, noise, fixed, discrepancy)
    with recorded_findings() as found, one_blas_thread():
        experiments = [one for k, observations in enumerate(data) for one in Experiment.all_of(k, observations)]
        prior = Prior.of(experiments, laws)
        draws, budget = _effort(draws, max_evaluations, len(prior.free), seed)

        before = prior.inputs(np.random.default_rng([seed, 1]).standard_normal((2000, len(prior.free))))
        few = max(100, 4_000_000 // sum(len(one.values) for one in experiments))
        usual = [one.predict({name: column[:few] for name, column in before.items()}) for one in experiments]
        _warn(_doubts.of_the_surrogates(experiments))
        far = _warn(_doubts.of_the_distance(experiments, usual))

        likelihood = Likelihood(experiments, prior, usual)
        sampler = Sampler(likelihood, prior.discrete, prior.bounded, draws, budget, seed)
        posterior = Posterior(likelihood, sampler.run(), before, seed)
        if not posterior.converged:
            warn(Finding(NOT_CONVERGED, "{reason}", facts={"reason": posterior._why_not}), stacklevel=2)
        elif not far:  # which is the cause of these
            _warn(_doubts.of_the_fit(likelihood, posterior._draws.u))
            _warn(_doubts.of_the_range(experiments, prior, posterior._inputs))
            _warn(_doubts.of_the_edges(experiments, prior, posterior._inputs, before))
    return replace(posterior, warnings=sentences(found), _findings=tuple(found), _seconds=time.perf_counter() - start)


def _warn(doubts: Iterable[str]) -> list[str]:
    for doubt in (doubts := list(doubts)):
        warnings.warn(doubt, BispectralWarning, stacklevel=3)
    return doubts


def _observations(model: Any, grid: Any, values: Any, noise: Any, fixed: Any, discrepancy: Any) -> list[Observations]:
    if not isinstance(fixed, Mapping | None):
        raise InputError("fixed must map names of inputs to their values, such as {'mass': 2.0}.")
    if not isinstance(model, Observations | list | tuple):
        if values is None:
            raise InputError(
                "Give the measurements: calibrate(model, grid, values), with a grid of None for the model's."
            )
        return [Observations(model, grid, values, noise=noise, fixed=fixed, discrepancy=discrepancy)]
    data = [model] if isinstance(model, Observations) else list(model)
    if not data or not all(isinstance(one, Observations) for one in data) or grid is not None or values is not None:
        raise InputError("For several quantities, give one list of Observations(model, grid, values), and no more.")
    names = {name: None for one in data for name in getattr(one.model, "input_names_", ())}
    check_fixed(fixed or (), names)
    if twice := [name for name in fixed or {} if any(name in (one.fixed or {}) for one in data)]:
        raise InputError(f"{listing(twice)} is given with the observations and in fixed too; give it only once.")
    return [
        replace(
            one,
            noise=noise if one.noise is None else one.noise,
            fixed={k: v for k, v in (fixed or {}).items() if k in one.model.input_names_} | dict(one.fixed or {}),
            discrepancy=one.discrepancy or discrepancy,
        )
        for one in data
    ]


def _effort(draws: int | None, budget: int | None, inputs: int, seed: int) -> tuple[int, int]:
    draws = (1000 if inputs > _MANY_INPUTS else 2000) if draws is None else draws
    check_number("draws", draws, at_least=400, at_most=min(1_000_000, 50_000_000 // inputs), whole=True)
    budget = 1000 * draws if budget is None else budget
    check_number("max_evaluations", budget, at_least=2 * draws, whole=True)
    check_number("seed", seed, at_least=0, whole=True)
    return -(-draws // ISLANDS) * ISLANDS, budget
