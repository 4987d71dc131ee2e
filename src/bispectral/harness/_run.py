"""`bispectral run`: a study as a tracked job."""

from __future__ import annotations

import hashlib
import warnings
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from bispectral._atomic import write_text
from bispectral._errors import BispectralWarning
from bispectral.ensemble import EnsembleSettings, FlowSimulator, Simulator
from bispectral.flow import FlowModel
from bispectral.harness._job import Job, Stopwatch, collected_warnings, log
from bispectral.harness._plan import Plan, make_plan
from bispectral.harness._schema import flatten
from bispectral.harness._settings import AnalysisSettings
from bispectral.harness._tracking import DATA_TAG, track

if TYPE_CHECKING:
    from bispectral.harness._study import Study


def run(job: Job) -> None:
    """Check the config, then run the study, write what it found, and log it."""
    plan = _share_cores(make_plan(job.config), job)

    from bispectral.harness import _figures, _products, _summary
    from bispectral.harness._study import run_study

    name = plan.tracking.run_name or job.name(plan.subject, plan.surrogate.regression.name)
    tables, figures = (f"{table}.csv" for table in _products.TABLES), (f"figures/{f}.png" for f in _figures.FIGURES)
    job.set_aside(["report.html", "surrogate.npz", *tables, *figures])
    with track(plan.tracking, job, name, _parameters(job, plan)) as tracked, collected_warnings() as cautions:
        stage = Stopwatch()
        study = run_study(plan, job.path("surrogate.npz").parent, stage)
        digest = _data_digest(study)
        if tracked.original_tags().get(DATA_TAG, digest) != digest:
            message = "The runs differ from the original's: its files, simulator or libraries have changed."
            warnings.warn(message, BispectralWarning, stacklevel=1)
        metrics = _write(study, job, name, cautions, stage)

        lines = [_summary.accuracy(study), _summary.influence(study), *_summary.outline(study), *study.training.notes]
        if isinstance(plan.source, Simulator):
            solved = study.ensemble.n_runs_solved
            lines.append(f"Solved {solved} runs, and took {max(len(study.ensemble) - solved, 0)} from the cache.")
        lines += [f"Warning: {line}" for line in cautions]
        log.info("\n".join([*lines, f"Report: {job.folder / 'report.html'}"]))
        tags = {DATA_TAG: digest, "surrogate": study.model.description_}
        tracked.log(metrics, _products.series(study), tags, f"{_summary.accuracy(study)} {_summary.influence(study)}")
        tracked.log_model(job.folder / "surrogate.npz")


def _write(study: Study, job: Job, name: str, cautions: list[str], stage: Stopwatch) -> dict[str, float]:
    """Write the tables, the figures and the report, and return the metrics."""
    from bispectral.harness import _figures, _products, _report
    from bispectral.plots._style import save

    with stage("report"):
        for table, (header, rows) in _products.tables(study).items():
            job.write_table(table, header, rows)
        captions = {}
        for figure in _figures.figures(study) if study.plan.analysis.figures else ():
            save(figure.figure, job.path(f"figures/{figure.name}.png"))
            captions[figure.name] = figure.caption
        page = _report.render(study, name, captions, job.folder / "figures", cautions, job.config_text)
        write_text(job.path("report.html"), page)
    metrics = _products.metrics(study) | {f"seconds_{key}": round(value, 3) for key, value in stage.seconds.items()}
    job.write_metrics(metrics)
    return metrics


def _share_cores(plan: Plan, job: Job) -> Plan:
    """Jobs that run side by side divide the cores between them."""
    if job.concurrent_jobs == 1 or plan.ensemble.backend != "loky":
        return plan
    import joblib

    cores = joblib.cpu_count()
    side_by_side = job.concurrent_jobs if job.concurrent_jobs > 0 else max(1, cores + 1 + job.concurrent_jobs)
    share = max(1, cores // side_by_side)
    return replace(
        plan, ensemble=replace(plan.ensemble, jobs=min(plan.ensemble.jobs, share) if plan.ensemble.jobs > 0 else share)
    )


def _parameters(job: Job, plan: Plan) -> dict[str, str]:
    defaults: dict[str, Any] = {
        "solver": asdict(FlowModel()),
        "analysis": asdict(AnalysisSettings()),
        "ensemble": asdict(EnsembleSettings()),
    }
    quiet = flatten(defaults) | {"qoi.paper_modes": job.config["qoi"].get("paper_modes")}
    for key in ("solver.scheme", "solver.nonlinear", "ensemble.size", "ensemble.seed", "ensemble.design"):
        del quiet[key]
    is_flow = isinstance(plan.source, FlowSimulator)
    methods = {"surrogate": plan.surrogate.regression.name, "screening": plan.surrogate.screening.name}  # type: ignore[union-attr]
    return methods | {"qoi": plan.subject} | job.parameters(quiet, () if is_flow else ("solver", "field", "qoi"))


def _data_digest(study: Study) -> str:
    digest = hashlib.sha256()
    for row in (*study.ensemble.X, *study.ensemble.Y):
        digest.update(row.tobytes())
    return digest.hexdigest()[:16]
