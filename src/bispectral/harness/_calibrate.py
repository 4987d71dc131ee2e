"""`bispectral calibrate`: a calibration as a tracked job."""

import warnings
from dataclasses import replace
from pathlib import Path

import bispectral
from bispectral._support.errors import BispectralWarning, InputError
from bispectral._support.findings import recorded_findings, sentences
from bispectral._support.progress import shown
from bispectral.calibration import (
    FILES,
    Forecast,
    Observations,
    calibrate as infer,
    check_one_field,
    check_shared,
    read_observations,
    text,
    write,
)
from bispectral.ensemble import file_digest
from bispectral.harness._job import Job, log, warnings_only_on_failure
from bispectral.harness._tracking import DATA_TAG, track
from bispectral.harness.config import QuantityKeys, observed, read_calibration
from bispectral.study import AnalysisSettings

_CHANGED = "The surrogates or the observations differ from the original's."


def calibrate(job: Job) -> None:
    """Read, sample, predict, and write and log what was found. It fails if the sampler has not converged."""
    quantities, sampler, predict, tracking = read_calibration(job.config)
    observables = observed(AnalysisSettings(observables=predict.observables))._observables
    name, folder = tracking.run_name or job.name("calibrate", Path(quantities[0].observations).stem), job.folder
    folder.start(FILES, job.config_text)
    with track(tracking, job, name, job.parameters({})) as tracked, warnings_only_on_failure():
        with recorded_findings() as found, shown():
            data, targets = [_observations(keys) for keys in quantities], [*map(bispectral.load, predict.models)]
            log.info("%s\n", "\n".join(note for one in data for note in one.notes))
            laws = {
                name: law for one in data for name, law in zip(one.model.input_names_, one.model.laws_, strict=True)
            }
            check_one_field([*(one.model for one in data), *targets])
            settings = _settings(predict.fixed or {}, targets)
            for model, fixed in zip(targets, settings, strict=True):
                check_shared(model, laws, fixed)
            digest = "-".join(file_digest(path)[:8] for keys in quantities for path in (keys.model, keys.observations))
            if tracked and tracked.original_tags().get(DATA_TAG, digest) != digest:
                warnings.warn(_CHANGED, BispectralWarning, stacklevel=1)

            posterior, forecasts = infer(data, **vars(sampler)), []
            for model, fixed in zip(targets, settings, strict=True) if posterior.converged else ():
                try:
                    forecasts.append(Forecast.of(posterior, model, observables, predict.thresholds or {}, fixed))
                except InputError as error:  # no reason to lose the posterior
                    warnings.warn(f"A prediction is left out: {error}", BispectralWarning, stacklevel=1)
        posterior = replace(posterior, warnings=sentences(found), _findings=tuple(found))
        metrics, summary = write(posterior, folder, name, forecasts), text(posterior, forecasts)
        if tracked:
            tracked.log(metrics, {}, {DATA_TAG: digest}, summary.partition("\n")[0])
        posterior._trusted()
        log.info("%s\nReport: %s", summary, folder.path / "report.html")


def _observations(keys: QuantityKeys) -> Observations:
    options = {
        key: value
        for key, value in vars(keys).items()
        if key not in ("model", "observations") and "discrepancy" not in key
    }
    data = read_observations(keys.observations, bispectral.load(keys.model), **options)
    size = keys.discrepancy if isinstance(keys.discrepancy, bool) else keys.discrepancy * abs(keys.factor)
    return replace(data, discrepancy=size, discrepancy_length=keys.discrepancy_length)


def _settings(fixed: dict[str, object], models: list[bispectral.BispectralSurrogate]) -> list[dict[str, object]]:
    """The fixed inputs that each model takes."""
    if unknown := [name for name in fixed if not any(name in model.input_names_ for model in models)]:
        raise InputError(
            f"predict.fixed names {unknown[0]}, which no surrogate of predict.models takes; mend the name."
        )
    return [{name: value for name, value in fixed.items() if name in model.input_names_} for model in models]
