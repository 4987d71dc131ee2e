"""One study, from an ensemble to its analysis. Start reading here.

An ensemble is a set of runs of a simulator. The fit drops weak inputs (screening), expands the output in Karhunen-Loeve
modes, and regresses their coefficients on the inputs. Laws are the inputs' probability distributions. "The paper" is
the one whose method this package follows.
"""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from bispectral._support.checks import MIN_FINE_RUNS, MIN_RUNS, check_choice, check_number
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, recorded_findings, sentences
from bispectral.ensemble import (
    Ensemble,
    input_arguments,
    scaling_weights,
    stacked_levels,
    surrogate_for,
    without_coded_failures,
    without_test_inputs,
)
from bispectral.study._accuracy import measure_accuracy
from bispectral.study._reconciling import reconcile
from bispectral.study._result import Stopwatch
from bispectral.study._settings import PROTOCOLS, AnalysisSettings
from bispectral.study._split import split_runs
from bispectral.study._statistics import analyse
from bispectral.study._views import Study
from bispectral.surrogate import BispectralSurrogate, EnsembleInfo, record_ensemble


def run_study(
    ensemble: Ensemble,
    surrogate: BispectralSurrogate | None = None,
    *,
    test: int | None = None,
    seed: int = 0,
    protocol: str = "strict",
    analysis: AnalysisSettings | None = None,
    save_to: str | os.PathLike[str] | None = None,
) -> Study:
    """Split the runs, fit a surrogate, test it and analyse it. With no more arguments, this is `bispectral fit`.

    Parameters
    ----------
    ensemble : from `FileSource.load`, `run_ensemble` or `join_levels`
    surrogate : optional
        The settings of the fit; by default `regression="auto"`. A copy of it is fitted. The grid and the inputs'
        names come from the ensemble, and so do the laws unless the surrogate declares them.
    test : optional
        Hold out the last so many runs. By default a fifth, picked by `seed`, or none if there are under 50.
    protocol : "strict", or "paper" to let screening and the output expansion see the test runs
    analysis : optional
        What to compute from the surrogate.
    save_to : optional
        A file for the surrogate as soon as it is fitted, so that it survives a later error.
    """
    surrogate = BispectralSurrogate(regression="auto") if surrogate is None else surrogate
    analysis = analysis or AnalysisSettings(samples=None)
    _check_arguments(ensemble, surrogate, seed, protocol, analysis)
    ensemble, surrogate, analysis = reconcile(ensemble, surrogate, analysis)

    stage = Stopwatch()
    with recorded_findings() as new_findings:
        ensemble = without_coded_failures(ensemble)  # runs that hold a code such as -9999 count as failed
        training, test_runs = split_runs(ensemble, test, seed, MIN_FINE_RUNS if ensemble.coarse else MIN_RUNS)
        training = without_test_inputs(training, test_runs)
        runs = stacked_levels(training)
        if ensemble.scaled:  # each output counts by its own spread, which the test runs must not inform
            weights = scaling_weights(runs["y"])
            ensemble, training, test_runs = (replace(runs, weights=weights) for runs in (ensemble, training, test_runs))
        with stage("fit"):
            model = surrogate_for(surrogate, ensemble, analysis.assume_independent)
            paper_runs = _runs_of_paper_protocol(ensemble) if protocol == "paper" else {}
            model.fit(**input_arguments(ensemble) | runs, **paper_runs)
            _store_ensemble_info(model, ensemble)
            if save_to:
                model.save(save_to)
        with stage("test"):
            accuracy = measure_accuracy(model, training, test_runs, analysis)
        with stage("analysis"):
            statistics = analyse(model, ensemble, test_runs, analysis)

    findings = (*map(Finding.from_sentence, ensemble.warnings), *new_findings)
    return Study(
        ensemble, training, test_runs, model, sentences(findings), findings, analysis, protocol, accuracy, statistics,
        stage,
    )  # fmt: skip


def _store_ensemble_info(model: BispectralSurrogate, ensemble: Ensemble) -> None:
    """Store in the surrogate what `calibrate` and `suggest` need to know of the ensemble."""
    n_pending = 0 if ensemble.pending_inputs is None else len(ensemble.pending_inputs)
    levels = (*ensemble.coarse, ensemble)
    of_levels = tuple({"cell": one._fidelity_cell, "inputs": one.input_names, "fields": one.fields} for one in levels)
    info = EnsembleInfo(ensemble.labels, ensemble.scaled, ensemble._field, of_levels if ensemble.coarse else ())
    run_ids = [run for level in levels for run in (*level.failures, *level.run_ids)]
    record_ensemble(model, info, run_ids, n_pending)


def _runs_of_paper_protocol(ensemble: Ensemble) -> dict[str, Any]:
    """Return the arguments of `fit` that let screening and the output expansion see test runs, as the paper does.

    The paper screens on the first 500 of its 550 runs, and expands all of them. Other ensembles keep that proportion.
    """
    screened = ensemble.take(slice(len(ensemble) * 500 // 550))
    return {"screen_on": (screened.X, screened.Y), "reduce_on": ensemble.Y}


def _check_arguments(
    ensemble: Ensemble, surrogate: BispectralSurrogate, seed: int, protocol: str, analysis: AnalysisSettings
) -> None:
    """Raise `InputError` for an argument of `run_study` that is of the wrong kind, or contradicts the ensemble."""
    if not isinstance(ensemble, Ensemble):
        raise InputError("run_study takes an Ensemble; get one from FileSource(...).load() or run_ensemble(...).")
    if not isinstance(surrogate, BispectralSurrogate):
        raise InputError(f"surrogate must be a BispectralSurrogate(regression=...); got {surrogate!r}.")
    if not isinstance(analysis, AnalysisSettings):
        raise InputError(f"analysis must be an AnalysisSettings(...); got {analysis!r}.")
    for name in ("grid", "weights", "input_names"):
        given = getattr(surrogate, name)
        if given is not None and not np.array_equal(given, getattr(ensemble, name)):
            raise InputError(f"The surrogate and the ensemble differ in {name}; leave it out of the surrogate.")
    check_number("seed", seed, at_least=0, whole=True)
    check_choice("protocol", protocol, PROTOCOLS)
    analysis._check()
