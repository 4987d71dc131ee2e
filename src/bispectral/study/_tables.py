"""The numbers and tables that a study leaves."""

import math
import re
from collections.abc import Iterable
from typing import Any

from bispectral._files import dates_after
from bispectral._support.arrays import Array
from bispectral.analysis import SobolIndices
from bispectral.ensemble import Ensemble
from bispectral.study._result import StudyResult
from bispectral.study._statistics import Observed, Statistics
from bispectral.surrogate import (
    DETERMINED,
    evidence_of,
    reduced_model_of,
)

QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)
Table = tuple[list[str], Iterable[Iterable[Any]]]
TABLES = (
    "screening",
    "cross_validation",
    "eigenvalues",
    "failures",
    "q2_along",
    "sobol",
    "sobol_groups",
    "sobol_pairs",
    "shapley",
    "moments",
    "observables",
    "observable_sobol",
    "learning_curve",
)


def metrics(study: StudyResult) -> dict[str, float]:
    """The flat summary. Every study has the first group of names; NaN stands for what was not measured."""
    model, accuracy, evidence = study.model, study._accuracy, evidence_of(study.model)
    found = {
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
        found["noise_share"] = evidence.noise_share
    for part in ("truncation", "screening", "fit"):
        found[f"error_share_{part}"] = getattr(accuracy.budget, part, math.nan)
    found |= {
        key: row[key]
        for row in model.cross_validation_
        if row.get("chosen") and "tau" in row
        for key in ("degree", "tau")
    }
    for name, observed in study._statistics.observables.items() if study._statistics else ():
        key = re.sub(r"\W", "_", name, flags=re.ASCII)
        found[f"{key}_q2_cv"], found[f"{key}_q2_test"] = observed.observer.q2, observed.q2_test
        found[f"{key}_median"] = float(observed.distribution.quantile(0.5))
        if name in study._analysis.thresholds:
            keys = (f"{key}_exceedance{side}" for side in ("", "_lower", "_upper"))
            found |= zip(keys, observed.exceedance(study._analysis.thresholds[name]), strict=True)
    return found


def series(study: StudyResult) -> dict[str, list[float]]:
    """Metrics with steps, which count from one: inputs, modes, or the values of tau."""
    model = study.model
    found = {"screening_index": model.screening_.indices.tolist(), "eigenvalue": model.eigenvalues_[:30].tolist()}
    for row in model.cross_validation_:
        if "tau" in row:
            found.setdefault(f"e_rel_cv_degree_{row['degree']}", []).append(row["e_rel"])
    return found


def tables(study: StudyResult) -> dict[str, Table]:
    """Each CSV file's header and rows, by its name."""
    model, screening, learning = study.model, study.model.screening_, study._accuracy.learning
    rows = model.cross_validation_ or ({"candidate": model.description_, "e_rel": model.e_rel_cv_, "chosen": True},)
    expansion = reduced_model_of(model).expansion
    found: dict[str, Table] = {
        "screening": _columns(
            input=model.input_names_,
            index=screening.indices,
            kept=screening.kept,
            lower=screening.lower,
            upper=screening.upper,
        ),
        "cross_validation": (list(rows[0]), [row.values() for row in rows]),
        "eigenvalues": _columns(
            mode=range(1, len(expansion.spectrum) + 1), eigenvalue=expansion.spectrum, share=expansion.shares
        ),
    }
    test, runs = study._accuracy.held_out, study.ensemble
    found["q2_along"] = _columns(
        **_places(runs.grid), q2_cv=model.q2_along_, q2_test=test.q2_along if test else [None] * len(runs.grid)
    )
    if study.ensemble.failures:
        found["failures"] = (["run", "reason"], study.ensemble.failures.items())
    if learning:
        found["learning_curve"] = _columns(runs=learning.runs, e_rel=learning.e_rel)
    if study._statistics:
        found |= _statistics(study)
    if model.dependent_inputs_:
        found["sobol"] = (
            ["input", "first", "total", "method"],
            [(name, None, None, "none: the inputs are dependent") for name in model.input_names_],
        )
    labels, titles = runs.labels, dict(zip(runs.input_names, runs.labels.inputs, strict=False))
    places = {"date": dates_after(labels.origin, runs.grid)} if labels.origin else {"name": _point_names(runs)}
    for name, (header, lines) in found.items():
        if header[0] == "grid" and all(places.values()):
            found[name] = (
                [*header, *places],
                [[*row, place] for row, place in zip(lines, *places.values(), strict=True)],
            )
        elif "input" in header and titles:
            rows_ = [list(row) for row in lines]
            found[name] = [*header, "in_file"], [[*row, titles[row[header.index("input")]]] for row in rows_]
    return found


def _point_names(runs: Ensemble) -> list[str]:
    masked = runs.mask if runs.mask is not None else [False] * len(runs.labels.points)
    return [name for name, gone in zip(runs.labels.points, masked, strict=False) if not gone]


def _statistics(study: StudyResult) -> dict[str, Table]:
    assert study._statistics is not None
    found, runs, thresholds = study._statistics, study.ensemble, study._analysis.thresholds
    quantiles = [f"quantile_{p}" for p in QUANTILES]
    limits = [f"{name}_{side}" for name in (*quantiles, "exceedance") for side in ("lower", "upper")]
    sampled = evidence_of(study.model).follows_the_laws
    made = {
        "moments": _columns(
            **_places(runs.grid),
            mean=found.moments.mean,
            std=found.moments.std,
            mean_of_runs=runs.Y.mean(axis=0),
            std_of_runs=runs.Y.std(axis=0, ddof=1),
            q2_cv=study.model.q2_along_,
            **_limits(mean=found.moments.mean_interval, std=found.moments.std_interval),
        ),
        "observables": (
            ["observable", "mean", "std", *quantiles, "threshold", "exceedance", "q2_cv", "q2_test", "method", *limits],
            [_observable(name, one, thresholds.get(name), sampled) for name, one in found.observables.items()],
        ),
    }
    if shapley := found.shapley:
        made["shapley"] = _columns(input=shapley.input_names, effect=shapley.effects, error=shapley.errors)
    if groups := found.groups:
        made["sobol_groups"] = _columns(group=groups.input_names, first=groups.first, total=groups.total, **_of(groups))
    if pairs := found.pairs:
        first, second = ([pair[side] for pair in pairs.pairs] for side in (0, 1))
        made["sobol_pairs"] = _columns(input=first, other=second, index=pairs.indices, **_limits(index=pairs.intervals))
    return made | (_sobol(found, found.sobol) if found.sobol else {})


def _sobol(found: Statistics, sobol: SobolIndices) -> dict[str, Table]:
    sampled = found.sampled[-1]
    return {
        "sobol": _columns(
            input=sobol.input_names,
            first=sobol.first,
            total=sobol.total,
            kept=sobol.kept,
            method=["sampled" if sobol.samples else "coefficients"] * len(sobol.input_names),
            first_sampled=sampled.first,
            first_error=sampled.first_error,
            total_sampled=sampled.total,
            total_error=sampled.total_error,
            samples=[sampled.samples] * len(sobol.input_names),
            **_of(sobol),
        ),
        "observable_sobol": (
            ["observable", "samples", "input", "first", "first_error", "total", "total_error", *_of(sobol)],
            [
                (name, one.samples, *row)
                for name, observed in found.observables.items()
                for one in observed.indices
                for row in zip(
                    one.input_names,
                    one.first,
                    one.first_error,
                    one.total,
                    one.total_error,
                    *_of(one).values(),
                    strict=True,
                )
            ],
        ),
    }


def _observable(name: str, one: Observed, threshold: float | None, sampled: bool) -> list[Any]:
    values, observer = one.distribution.values, one.observer
    method = "regressed directly" if observer.direct else "read off the curves"
    quantiles = [one.quantile(probability) for probability in QUANTILES]
    chance = (None,) * 3 if threshold is None else one.exceedance(threshold)
    return [
        *(name, values.mean(), values.std(ddof=1), *(found[0] for found in quantiles), threshold, chance[0]),
        *(observer.q2, one.q2_test, "the runs themselves" if sampled and observer.q2 < DETERMINED else method),
        *(limit for found in (*quantiles, chance) for limit in found[1:]),
    ]


def _of(indices: SobolIndices) -> dict[str, Array]:
    return _limits(first=indices.first_interval, total=indices.total_interval)


def _limits(**intervals: Array) -> dict[str, Array]:
    sides = list(enumerate(("lower", "upper")))
    return {f"{name}_{side}": limits[:, k] for name, limits in intervals.items() for k, side in sides}


def _places(grid: Array) -> dict[str, Array]:
    return {"grid": grid} if grid.ndim == 1 else {f"grid_{k + 1}": column for k, column in enumerate(grid.T)}


def _columns(**columns: Iterable[Any]) -> Table:
    return list(columns), zip(*columns.values(), strict=True)
