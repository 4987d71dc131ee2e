"""A study's results as named numbers, for metrics.json and for a tracking server.

In the names, e_rel is the relative error, q2 the share of the variance explained, and cv stands for cross-validation.
q2_cv_least is a one-sided 95% lower limit, and share_undetermined the share of the grid points whose Q2 is under a
half. An observable is a number read off each curve, such as its peak.
"""

import math
import re

from bispectral._grids.ends import held
from bispectral.study._result import StudyResult
from bispectral.study._statistics import ObservableStatistics
from bispectral.surrogate import BispectralSurrogate, evidence_of, recipe_of, spans_decades

# Each step of a series is a record on the tracking server. eigenvalues.csv has the whole spectrum.
_MAX_LOGGED_EIGENVALUES = 30
# A wrong sign gives an infinite error factor, which JSON cannot hold, so the metric stops here.
_LARGEST_FACTOR = 1e6


def metrics(study: StudyResult) -> dict[str, float]:
    """Return the study's numbers by name, with NaN for what was not measured.

    The noise share, the error factor, the degree, tau and the observables' numbers appear only where a study has them.
    """
    model, accuracy = study.model, study._accuracy
    evidence = evidence_of(model)
    values = {
        "e_rel_test": accuracy.e_rel,
        "q2_test": accuracy.q2,
        "e_rel_mean_curve": accuracy.e_rel_mean,
        "e_rel_cv": model.e_rel_cv_,
        "q2_cv": model.q2_cv_,
        "q2_cv_least": evidence.held_out.q2_least if evidence.held_out else math.nan,
        "share_undetermined": float(evidence.undetermined.mean()) if evidence.held_out else math.nan,
        "q2_screening": model.screening_.q2,
        "band_coverage": accuracy.band_coverage,
        "band_width": accuracy.band_width,
        "n_inputs": len(model.input_names_),
        "n_inputs_kept": len(model.kept_inputs_),
        "n_modes": model.n_modes_,
        "n_runs_train": len(study.training),
        "n_runs_test": len(study.test),
        "n_runs_solved": study.ensemble.n_runs_solved,
        "n_runs_failed": len(study.ensemble.failures),
    }
    if math.isfinite(evidence.noise_share):
        values["noise_share"] = evidence.noise_share
    if recipe_of(model).is_relative and not math.isnan(factor := error_factor(study)):
        values["error_factor"] = min(factor, _LARGEST_FACTOR)
    for part in ("truncation", "screening", "fit"):
        values[f"error_share_{part}"] = getattr(accuracy.budget, part) if accuracy.budget else math.nan
    if model.fidelities_:
        *coarse, fine = model.fidelities_
        values |= {"n_runs_coarse": sum(level.runs for level in coarse), "e_rel_cv_fine_alone": fine.e_rel_alone}
        values["next_level"] = math.nan if model.next_level_ is None else model.next_level_
    values |= selected_degree_and_tau(model)
    if study._statistics:
        for name, observable in study._statistics.observables.items():
            values |= _observable_metrics(name, observable, study._analysis.thresholds.get(name))
    return values


def error_factor(study: StudyResult) -> float:
    """Return the factor within which nine values in ten are predicted, in the test runs or else by cross-validation.

    It is NaN unless the output spans decades or is fitted on the log scale, and with neither kind of check.
    """
    held_out = study._accuracy.held_out or evidence_of(study.model).held_out
    if held_out and (recipe_of(study.model).is_relative or spans_decades(held(study.training.Y))):
        return held_out.error_factor
    return math.nan


def _observable_metrics(name: str, observable: ObservableStatistics, threshold: float | None) -> dict[str, float]:
    """Return an observable's Q2 and median, under keys that are safe to log.

    With a `threshold`, add the chance of exceeding it, and that chance's 95% limits.
    """
    prefix = re.sub(r"\W", "_", name, flags=re.ASCII)
    values = {
        f"{prefix}_q2_cv": observable.surrogate.q2,
        f"{prefix}_q2_test": observable.q2_test,
        f"{prefix}_median": float(observable.distribution.quantile(0.5)),
    }
    if threshold is not None:
        chance, lower, upper = observable.exceedance(threshold)
        values[f"{prefix}_exceedance"] = chance
        values[f"{prefix}_exceedance_lower"] = lower
        values[f"{prefix}_exceedance_upper"] = upper
    return values


def selected_degree_and_tau(model: BispectralSurrogate) -> dict[str, float]:
    """Return the polynomial "degree" and L1 bound "tau" that cross-validation selected; empty if it tried none."""
    for row in model.cross_validation_:
        if row.get("chosen") and "tau" in row:
            return {"degree": row["degree"], "tau": row["tau"]}
    return {}


def metric_series(study: StudyResult) -> dict[str, list[float]]:
    """Return the metrics that are lists, which a tracking server logs as steps 1, 2, ...

    They are each input's screening index, the leading eigenvalues of the output's covariance, and for each polynomial
    degree the error at each L1 bound tau that was tried. A goal adds its metrics after each batch.
    """
    model = study.model
    values = {
        "screening_index": model.screening_.indices.tolist(),
        "eigenvalue": model.eigenvalues_[:_MAX_LOGGED_EIGENVALUES].tolist(),
    }
    values |= {f"goal_{name}": line for name, line in study.answer.progress.items()} if study.answer else {}
    for row in model.cross_validation_:
        if "tau" in row:
            values.setdefault(f"e_rel_cv_degree_{row['degree']}", []).append(row["e_rel"])
    return values
