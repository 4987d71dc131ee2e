"""`bispectral calibrate`: the posterior of a surrogate's inputs given measurements, as a job logged to MLflow.

A *quantity* is one measured output, with a surrogate of its own. The *discrepancy* is a smooth error of the simulator
itself. An *observable* is a number taken from a curve, such as its peak. A *finding* is a warning kept as data.
"""

from dataclasses import replace
from pathlib import Path

import bispectral
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, recorded_findings, sentences, warn
from bispectral._support.progress import showing_progress
from bispectral.analysis import Observable
from bispectral.calibration import (
    FILES,
    Forecast,
    Observations,
    Posterior,
    calibrate as sample_posterior,
    check_one_field,
    check_takes_inputs,
    summary_text,
    write_report,
)
from bispectral.ensemble import file_digest
from bispectral.harness._job import Job, log, warnings_only_on_failure
from bispectral.harness._tracking import DATA_TAG, track
from bispectral.harness.config import observations_for, read_calibration, with_imported_observables
from bispectral.study import AnalysisSettings

_DATA_CHANGED = Finding("rerun_data_changed", "The surrogates or the observations differ from the original's.")
# A surrogate to forecast with, and the values of the inputs that are fixed for it.
_Predictor = tuple[bispectral.BispectralSurrogate, dict[str, object]]


def calibrate(job: Job) -> None:
    """Read the measurements, sample the posterior, forecast under it, and write and log the results.

    If the sampler has not converged, its samples and report are written and then `NotConvergedError` is raised.
    """
    quantities, sampler, predict, tracking = read_calibration(job.config)
    observables = with_imported_observables(AnalysisSettings(observables=predict.observables))._observables
    name = tracking.run_name or job.run_name("calibrate", Path(quantities[0].observations).stem)
    job.folder.start(FILES, job.config_text)
    with track(tracking, job, name, job.parameters({})) as tracked, warnings_only_on_failure():
        with recorded_findings() as findings, showing_progress():
            data = [observations_for(keys, bispectral.load(keys.model)) for keys in quantities]
            models = [bispectral.load(path) for path in predict.models]
            log.info("%s\n", "\n".join(note for observations in data for note in observations.notes))
            predictors = _checked_predictors(models, predict.fixed or {}, data)
            # A short fingerprint of the files, by which a rerun can tell that they have changed.
            paths = [path for keys in quantities for path in (keys.model, keys.observations)]
            paths += [keys.noise for keys in quantities if isinstance(keys.noise, str) and Path(keys.noise).is_file()]
            digest = "-".join(file_digest(path)[:8] for path in paths)
            if tracked and tracked.data_changed(digest):
                warn(_DATA_CHANGED)
            posterior = sample_posterior(data, **vars(sampler))
            forecasts = _forecasts(posterior, predictors, observables, predict.thresholds or {})
        # The report lists the findings of the reading and of the forecasts too.
        posterior = replace(posterior, warnings=sentences(findings), _findings=tuple(findings))
        metrics = write_report(posterior, job.folder, name, forecasts)
        summary = summary_text(posterior, forecasts)
        if tracked:
            tracked.log(metrics, {}, {DATA_TAG: digest}, note=summary.partition("\n")[0])  # {}: no series of metrics
        posterior._check_converged()
        log.info("%s\nReport: %s", summary, job.folder.path / "report.html")


def _checked_predictors(
    models: list[bispectral.BispectralSurrogate], fixed: dict[str, object], data: list[Observations]
) -> list[_Predictor]:
    """Return each of the `models` with the `fixed` inputs that it takes.

    Raise `InputError`, before any time is spent on sampling, if a model could not take the posterior of `data`,
    or if no model takes one of the `fixed` inputs.
    """
    calibrated = [observations.model for observations in data]
    laws = {name: law for model in calibrated for name, law in zip(model.input_names_, model.laws_, strict=True)}
    check_one_field([*calibrated, *models])
    if unknown := [name for name in fixed if not any(name in model.input_names_ for model in models)]:
        raise InputError(
            f"predict.fixed names {unknown[0]}, which no surrogate of predict.models takes; mend the name."
        )
    predictors = []
    for model in models:
        taken = {name: value for name, value in fixed.items() if name in model.input_names_}
        check_takes_inputs(model, laws, taken)
        predictors.append((model, taken))
    return predictors


def _forecasts(
    posterior: Posterior, predictors: list[_Predictor], observables: dict[str, Observable], thresholds: dict[str, float]
) -> list[Forecast]:
    """Return each predictor's forecast, or none without convergence. An `InputError` skips one, with a warning."""
    if not posterior.converged:
        return []
    forecasts = []
    for model, fixed in predictors:
        try:
            forecasts.append(Forecast.of(posterior, model, observables, thresholds, fixed))
        except InputError as error:  # no reason to lose the posterior
            warn(Finding("prediction_left_out", "A prediction is left out: {reason}", facts={"reason": str(error)}))
    return forecasts
