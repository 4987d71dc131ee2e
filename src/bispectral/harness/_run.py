"""`bispectral run`: a study as a tracked job."""

import contextlib
import hashlib
import math
from dataclasses import asdict, replace
from typing import Any

from bispectral._support.errors import InputError
from bispectral._support.progress import shown
from bispectral.ensemble import Ensemble, EnsembleSettings, FlowSimulator
from bispectral.flow import FlowModel
from bispectral.harness._job import Job, log, warnings_only_on_failure
from bispectral.harness._tracking import DATA_TAG, track
from bispectral.harness.config import Source, flatten, read_config
from bispectral.study import AnalysisSettings

_CHANGED = "The runs differ from the original's: its files, simulator or libraries have changed."


def run(job: Job) -> float | list[float]:
    """Check the config, run the study, write and log what it found, and return the metric for a sweeper."""
    source, arguments, tracking = read_config(job.config)
    source = replace(source, settings=_share_cores(source.settings, job))

    from bispectral.study import Stopwatch, abstract, run_study, series, study_files, text

    surrogate, folder, stage = arguments["surrogate"], job.folder, Stopwatch()
    name = tracking.run_name or job.name(source.subject, surrogate.regression.name)
    methods = {"surrogate": surrogate.regression.name, "screening": surrogate.screening.name}
    folder.start(study_files(), job.config_text)
    with track(tracking, job, name, methods | _parameters(job, source)) as tracked, warnings_only_on_failure():
        with stage("ensemble"):
            ensemble = source.load()
        if ensemble.notes:
            log.info("%s\n", "\n".join(ensemble.notes))
        digest = _data_digest(ensemble)
        if tracked and tracked.original_tags().get(DATA_TAG, digest) != digest:
            ensemble = replace(ensemble, warnings=(*ensemble.warnings, _CHANGED))
        with shown() if source.settings.progress else contextlib.nullcontext():
            study = run_study(ensemble, **arguments, save_to=folder.file("surrogate.npz"))
            study._seconds.update(stage)
            study._write(folder, name)
        log.info("%s\nReport: %s", text(study, said=ensemble.notes), folder.path / "report.html")
        if tracked:
            tags = {DATA_TAG: digest, "surrogate": study.model.description_}
            tracked.log(study.metrics, series(study), tags, abstract(study))
            tracked.log_dataset(source.subject, digest, ensemble, job.config["source"])
            tracked.log_model(folder.path / "surrogate.npz", study.model)
    return _objective(job, study.metrics)


def _objective(job: Job, metrics: dict[str, float]) -> float | list[float]:
    given = job.config.get("objective", "e_rel_cv")
    names = given if isinstance(given, list) else [given]
    for name in names:
        if str(name) not in metrics:
            raise InputError(f"objective must name metrics, of {', '.join(metrics)}; got {name!r}.")
        if job.optimises and math.isnan(metrics[name]):
            raise InputError(
                f"The objective {name} was not measured; turn on the folds or the test, or choose another."
            )
    return [float(metrics[name]) for name in names] if isinstance(given, list) else float(metrics[given])


def _share_cores(settings: EnsembleSettings, job: Job) -> EnsembleSettings:
    """Jobs that run side by side divide the cores between them."""
    if job.concurrent_jobs == 1 or settings.backend != "loky":
        return settings
    import joblib

    cores = joblib.cpu_count()
    side_by_side = job.concurrent_jobs if job.concurrent_jobs > 0 else max(1, cores + 1 + job.concurrent_jobs)
    share = max(1, cores // side_by_side)
    return replace(settings, jobs=min(settings.jobs, share) if settings.jobs > 0 else share)


def _parameters(job: Job, source: Source) -> dict[str, str]:
    defaults: dict[str, Any] = {
        "solver": asdict(FlowModel()),
        "analysis": asdict(AnalysisSettings()),
        "ensemble": asdict(EnsembleSettings()),
    }
    quiet = flatten(defaults) | {"objective": "e_rel_cv", "qoi.paper_modes": job.config["qoi"].get("paper_modes")}
    for key in ("solver.scheme", "solver.nonlinear", "ensemble.size", "ensemble.seed", "ensemble.design"):
        del quiet[key]
    unused = () if isinstance(source.origin, FlowSimulator) else ("solver", "field", "qoi")
    return {"qoi": source.subject} | job.parameters(quiet, unused)


def _data_digest(ensemble: Ensemble) -> str:
    digest = hashlib.sha256()
    for row in (*ensemble.X, *ensemble.Y):
        digest.update(row.tobytes())
    return digest.hexdigest()[:16]
