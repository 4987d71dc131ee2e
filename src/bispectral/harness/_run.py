"""`bispectral run`: a study, from the simulator's runs to the surrogate and its report, as a job logged to MLflow.

A *sweeper*, such as Optuna's, runs many jobs and may tune the config by the metric that each returns: the *objective*.
"""

import contextlib
import hashlib
import math
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from bispectral._support.errors import InputError
from bispectral._support.findings import Finding
from bispectral._support.progress import showing_progress
from bispectral._support.side_process import prepare_aside
from bispectral.ensemble import Ensemble, EnsembleSettings, FlowSimulator
from bispectral.flow import FlowModel
from bispectral.harness._job import Job, log, warnings_only_on_failure
from bispectral.harness._tracking import DATA_TAG, track
from bispectral.harness.config import Source, flatten, read_config
from bispectral.study import AnalysisSettings

_DATA_CHANGED = Finding(
    "rerun_data_changed", "The runs differ from the original's: its files, simulator or libraries have changed."
)
# The surrogate's relative error by cross-validation, so that a sweeper which tunes by it leaves the test runs unseen.
_DEFAULT_OBJECTIVE = "e_rel_cv"
# The metrics that no sweeper is to drive this way.
_WRONG_DIRECTIONS = {
    "minimize": r"(^|_)q2_(cv|test|screening)",
    "maximize": r"^(e_rel_|error_factor|share_undetermined)",
}
# The settings that are logged as parameters even at their defaults, since they define a study.
_ALWAYS_LOGGED = ("solver.scheme", "solver.nonlinear", "ensemble.size", "ensemble.seed", "ensemble.design")


def run(job: Job) -> float | list[float]:
    """Check the config, run the study, write and log its results, and return the metric for a sweeper."""
    _check_directions(job)
    source, arguments, tracking = read_config(job.config)
    source = source.with_settings(lambda settings: _share_cores(settings, job))

    from bispectral.study import Stopwatch, abstract, metric_series, run_study, study_files, summary_text

    surrogate = arguments["surrogate"]
    folder = job.folder
    stopwatch = Stopwatch()
    name = tracking.run_name or job.run_name(source.subject, surrogate.regression.name)
    methods = {"surrogate": surrogate.regression.name, "screening": surrogate.screening.name}
    folder.start(study_files(), job.config_text)
    with track(tracking, job, name, methods | _parameters(job, source)) as tracked, warnings_only_on_failure():
        with stopwatch("ensemble"):
            ensemble, answer = source.load_with_answer()
        if arguments["analysis"].figures:
            prepare_aside("bispectral._report._page", "warm_up")
        if ensemble.notes:
            log.info("%s\n", "\n".join(ensemble.notes))
        digest = _data_digest(ensemble)
        if tracked and tracked.data_changed(digest):
            ensemble = replace(ensemble, warnings=(*ensemble.warnings, str(_DATA_CHANGED)))
        with showing_progress() if source.settings.progress else contextlib.nullcontext():
            study = run_study(ensemble, **arguments, save_to=folder.file("surrogate.npz"))
            study = replace(study, answer=answer)
            study._seconds.update(stopwatch)
            study._write(folder, name)
        model_path = folder.path / "surrogate.npz"
        if model_path.is_relative_to(Path.cwd()):  # shorter to read
            model_path = model_path.relative_to(Path.cwd())
        summary = summary_text(study, ensemble.notes, str(model_path))
        log.info("%s\nReport: %s", summary, folder.path / "report.html")
        if tracked:
            tags = {DATA_TAG: digest, "surrogate": study.model.description_}
            tracked.log(study.metrics, metric_series(study), tags, abstract(study))
            tracked.log_dataset(source.subject, digest, ensemble, job.config["source"])
            tracked.log_model(folder.path / "surrogate.npz", study.model)
    return _objective(job, study.metrics)


def _check_directions(job: Job) -> None:
    """Raise `InputError` if the sweeper would seek the least Q2 or the greatest error, and call that the best."""
    requested = job.config.get("objective", _DEFAULT_OBJECTIVE)
    for name, direction in zip(requested if isinstance(requested, list) else [requested], job.directions, strict=False):
        if direction in _WRONG_DIRECTIONS and re.search(_WRONG_DIRECTIONS[direction], str(name)):
            right = "maximize" if direction == "minimize" else "minimize"
            raise InputError(
                f"The sweeper is to {direction} {name}, and so would report the worst trial as the best. Set "
                f"hydra.sweeper.direction to {right} for it."
            )


def _objective(job: Job, metrics: dict[str, float]) -> float | list[float]:
    """Return the metric that the key `objective` names, or a list of them if it names a list.

    Raise `InputError` for an unknown name, and for a metric that is NaN if a sweeper is to steer by it.
    """
    requested = job.config.get("objective", _DEFAULT_OBJECTIVE)
    names = requested if isinstance(requested, list) else [requested]
    for name in names:
        if str(name) not in metrics:
            raise InputError(f"objective must name metrics, of {', '.join(metrics)}; got {name!r}.")
        if job.optimises and math.isnan(metrics[name]):
            raise InputError(
                f"The objective {name} was not measured; turn on the folds or the test, or choose another."
            )
    return [float(metrics[name]) for name in names] if isinstance(requested, list) else float(metrics[requested])


def _share_cores(settings: EnsembleSettings, job: Job) -> EnsembleSettings:
    """Return the settings with no more local workers than this job's share of the cores, if jobs run side by side."""
    if job.concurrent_jobs == 1 or settings.backend != "loky":
        return settings
    import joblib

    cores = joblib.cpu_count()
    # In both counts, as in joblib, -1 stands for all the cores, and -2 for one fewer.
    side_by_side = job.concurrent_jobs if job.concurrent_jobs > 0 else max(1, cores + 1 + job.concurrent_jobs)
    share = max(1, cores // side_by_side)
    return replace(settings, jobs=min(settings.jobs, share) if settings.jobs > 0 else share)


def _parameters(job: Job, source: Source) -> dict[str, str]:
    """Return the study's MLflow parameters, less most of those at their defaults and those that its source ignores."""
    defaults: dict[str, Any] = {
        "solver": asdict(FlowModel()),
        "analysis": asdict(AnalysisSettings()),
        "ensemble": asdict(EnsembleSettings()),
    }
    hidden_defaults = {key: value for key, value in flatten(defaults).items() if key not in _ALWAYS_LOGGED}
    hidden_defaults |= {"coarse": [], "costs": None, "goal.name": "accuracy", "source.constraints": None}
    hidden_defaults |= {"objective": _DEFAULT_OBJECTIVE, "qoi.paper_modes": job.config["qoi"].get("paper_modes")}
    unused = () if isinstance(source.origin, FlowSimulator) else ("solver", "field", "qoi")
    return {"qoi": source.subject} | job.parameters(hidden_defaults, unused)


def _data_digest(ensemble: Ensemble) -> str:
    """Return a short hash of the runs' inputs and outputs."""
    digest = hashlib.sha256()
    for level in (*ensemble.coarse, ensemble):
        for row in (*level.X, *level.Y):
            digest.update(row.tobytes())
    return digest.hexdigest()[:16]
