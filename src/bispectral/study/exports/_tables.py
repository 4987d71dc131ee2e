"""The tables that a study leaves as CSV files.

Q2 is the share of the variance that the surrogate explains, and e_rel the L2 norm of its errors over that of the
outputs. An *observable* is a number read off an output curve, such as its peak. Columns that end in _lower and _upper
are the limits of a 95% interval, and those that end in _error are half-widths of one for the sampling alone.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bispectral._files import dates_after
from bispectral._grids.ends import ends_of, held
from bispectral._support.arrays import Array
from bispectral.analysis import Moments, SobolIndices
from bispectral.ensemble import Ensemble
from bispectral.study._result import StudyResult
from bispectral.study._statistics import ObservableStatistics, Sensitivity, Statistics
from bispectral.surrogate import MIN_USABLE_Q2, BispectralSurrogate, FidelityLevel, evidence_of, reduced_model_of

# The probabilities at which observables.csv gives quantiles.
QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)
# A header, and rows that may be read only once.
Table = tuple[list[str], Iterable[Iterable[Any]]]
# The tables, figures and meshes of where the fields among the inputs matter, in the order of the fields.
INFLUENCE_NAMES = ("influence", *(f"influence_{number}" for number in range(2, 10)))
# Every table that a study may write, so that those of an earlier study can be moved aside.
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
    "fidelity",
    *INFLUENCE_NAMES,
)


def tables(study: StudyResult) -> dict[str, Table]:
    """Return each table that applies to the study, by the name of its file without .csv.

    Dependent inputs have no Sobol' indices, so their table "sobol" only says so.
    """
    by_name = _fit_tables(study.model) | _run_tables(study)
    if study.model.fidelities_:
        by_name["fidelity"] = _fidelity_table(study.model.fidelities_)
    if study._statistics:
        by_name |= _statistics_tables(study, study._statistics)
    if study.model.dependent_inputs_:
        rows = [(name, None, None, "none: the inputs are dependent") for name in study.ensemble._blocks]
        by_name["sobol"] = ["input", "first", "total", "method"], rows
    return _with_users_names(by_name, study.ensemble)


def _fit_tables(model: BispectralSurrogate) -> dict[str, Table]:
    """Return the tables that describe the fit.

    "screening" has each input's share of the screening model's variance, and whether the input was kept.
    "cross_validation" has the candidates that were compared, or the one fit if there was no comparison. "eigenvalues"
    has the output's Karhunen-Loève spectrum, and the share of the variance in the modes up to each one.
    """
    screening = model.screening_
    expansion = reduced_model_of(model).expansion
    compared = model.cross_validation_
    if not compared:
        compared = ({"candidate": model.description_, "e_rel": model.e_rel_cv_, "chosen": True},)
    return {
        "screening": _from_columns(
            input=model.input_names_,
            index=screening.indices,
            kept=screening.kept,
            lower=screening.lower,
            upper=screening.upper,
        ),
        "cross_validation": (list(compared[0]), [row.values() for row in compared]),
        "eigenvalues": _from_columns(
            mode=range(1, len(expansion.spectrum) + 1), eigenvalue=expansion.spectrum, share=expansion.shares
        ),
    }


def _fidelity_table(levels: tuple[FidelityLevel, ...]) -> Table:
    """Return a row for each level of fidelity, with the public attributes of its record."""
    header = [name for name in vars(levels[0]) if not name.startswith("_")]
    return header, [[getattr(level, name) for name in header] for level in levels]


def _run_tables(study: StudyResult) -> dict[str, Table]:
    """Return the table of Q2 along the grid, and those of the failed runs and the learning curve if there are any."""
    grid, failures = study.ensemble.grid, study.ensemble.failures
    test, learning = study._accuracy.held_out, study._accuracy.learning
    q2_test = test.q2_along if test else [None] * len(grid)
    by_name = {"q2_along": _from_columns(**_grid_columns(grid), q2_cv=study.model.q2_along_, q2_test=q2_test)}
    if failures:
        by_name["failures"] = ["run", "reason"], failures.items()
    if learning:
        by_name["learning_curve"] = _from_columns(runs=learning.runs, e_rel=learning.e_rel)
    return by_name


def _statistics_tables(study: StudyResult, statistics: Statistics) -> dict[str, Table]:
    """Return the tables of the moments, the observables and the sensitivity indices."""
    return {
        "moments": _moments_table(statistics.moments, study.ensemble, study.model.q2_along_),
        "observables": _observables_table(study, statistics.observables),
        **_sensitivity_tables(statistics.sensitivity, statistics.observables),
        **_influence_tables(statistics, study.ensemble),
    }


def _influence_tables(statistics: Statistics, ensemble: Ensemble) -> dict[str, Table]:
    """Return for each field a row for each cell, with the share that it explains of the output and each observable."""
    by_name: dict[str, Table] = {}
    for name, field in zip(INFLUENCE_NAMES, ensemble.fields, strict=False):
        if shares := statistics.influence.get(field.name):
            axes = field.axes or "ijk"[: shares.places.shape[1]]
            values = np.column_stack([shares.places, *map(np.ravel, (shares.output, *shares.observables.values()))])
            by_name[name] = (
                ["field", *axes, "output", *shares.observables],
                [[field.name, *row] for row in values.tolist()],
            )
    return by_name


def _moments_table(moments: Moments, ensemble: Ensemble, q2_along: Array) -> Table:
    """Return a row for each grid point, with the surrogate's moments and their limits, those of the runs, and Q2."""
    Y = held(ensemble.Y)
    share_alive = {} if ends_of(ensemble.Y) is None else {"share_alive": (~np.isnan(ensemble.Y)).mean(axis=0)}
    return _from_columns(
        **_grid_columns(ensemble.grid),
        mean=moments.mean,
        std=moments.std,
        mean_of_runs=Y.mean(axis=0),
        std_of_runs=Y.std(axis=0, ddof=1),
        q2_cv=q2_along,
        **_limit_columns(mean=moments.mean_interval, std=moments.std_interval),
        **share_alive,
    )


def _observables_table(study: StudyResult, observables: Mapping[str, ObservableStatistics]) -> Table:
    """Return a row for each observable: its distribution, its Q2, and how it was predicted.

    "exceedance" is the chance of passing the user's "threshold". It and the quantiles have their limits at the end.
    """
    quantiles = [f"quantile_{probability}" for probability in QUANTILES]
    limits = [f"{name}_{side}" for name in (*quantiles, "exceedance") for side in ("lower", "upper")]
    header = ["observable", "mean", "std", *quantiles, "threshold", "exceedance", "q2_cv", "q2_test", "method", *limits]
    follows_the_laws = evidence_of(study.model).follows_the_laws
    thresholds = study._analysis.thresholds
    rows = [
        _observable_row(name, observable, thresholds.get(name), follows_the_laws)
        for name, observable in observables.items()
    ]
    return header, rows


def _observable_row(
    name: str, observable: ObservableStatistics, threshold: float | None, follows_the_laws: bool
) -> list[Any]:
    """Return a row of `_observables_table`. `follows_the_laws` is True if the runs sample the inputs' distributions.

    Its "method" reports where the analysis took the distribution from. That is the observable of the surrogate's
    predicted curves, or a scalar surrogate of its own if that predicts it better. If neither explains half of its
    variance, and the runs are a fair sample, it is their own values.
    """
    scalar = observable.surrogate
    if follows_the_laws and scalar.q2 < MIN_USABLE_Q2:
        method = "the runs themselves"
    elif scalar.direct:
        method = "regressed directly"
    else:
        method = "read off the curves"
    quantiles, limits = [], list[float | None]()
    for probability in QUANTILES:
        quantile, lower, upper = observable.quantile(probability)
        quantiles.append(quantile)
        limits += [lower, upper]
    chance, *chance_limits = (None, None, None) if threshold is None else observable.exceedance(threshold)
    values = observable.distribution.values
    estimates = [values.mean(), values.std(ddof=1), *quantiles, threshold, chance]
    return [name, *estimates, scalar.q2, observable.q2_test, method, *limits, *chance_limits]


def _sensitivity_tables(sensitivity: Sensitivity, observables: Mapping[str, ObservableStatistics]) -> dict[str, Table]:
    """Return a table for each kind of sensitivity index that the study has."""
    by_name = {}
    if shapley := sensitivity.shapley:
        by_name["shapley"] = _from_columns(input=shapley.input_names, effect=shapley.effects, error=shapley.errors)
    if groups := sensitivity.groups:
        by_name["sobol_groups"] = _from_columns(
            group=groups.input_names, first=groups.first, total=groups.total, **_index_limit_columns(groups)
        )
    if pairs := sensitivity.pairs:
        by_name["sobol_pairs"] = _from_columns(
            input=[first for first, _ in pairs.pairs],
            other=[second for _, second in pairs.pairs],
            index=pairs.indices,
            **_limit_columns(index=pairs.intervals),
        )
    if sobol := sensitivity.sobol:
        by_name["sobol"] = _sobol_table(sobol, sensitivity.sampled[-1])  # the one with the most samples
        by_name["observable_sobol"] = _observable_sobol_table(observables)
    return by_name


def _sobol_table(best: SobolIndices, sampled: SobolIndices) -> Table:
    """Return a row for each input, with the `best` indices beside those `sampled` by Monte Carlo.

    For a chaos expansion the best ones follow exactly from its coefficients, and have no samples. Otherwise they are
    the sampled ones again. "kept" says whether the input passed the screening.
    """
    n_inputs = len(best.input_names)
    return _from_columns(
        input=best.input_names,
        first=best.first,
        total=best.total,
        kept=best.kept,
        method=["sampled" if best.samples else "coefficients"] * n_inputs,
        first_sampled=sampled.first,
        first_error=sampled.first_error,
        total_sampled=sampled.total,
        total_error=sampled.total_error,
        samples=[sampled.samples] * n_inputs,
        **_index_limit_columns(best),
    )


def _observable_sobol_table(observables: Mapping[str, ObservableStatistics]) -> Table:
    """Return a row of Sobol' indices for each observable, sample count and input."""
    header = ["observable", "samples", "input", "first", "first_error", "total", "total_error"]
    header += ["first_lower", "first_upper", "total_lower", "total_upper"]
    rows = []
    for name, observable in observables.items():
        for indices in observable.indices:
            for j, input_name in enumerate(indices.input_names):
                estimates = [indices.first[j], indices.first_error[j], indices.total[j], indices.total_error[j]]
                limits = [*indices.first_interval[j], *indices.total_interval[j]]
                rows.append([name, indices.samples, input_name, *estimates, *limits])
    return header, rows


def _with_users_names(by_name: Mapping[str, Table], ensemble: Ensemble) -> dict[str, Table]:
    """Return the tables with a last column for what the user's files call each grid point or input.

    Tables along a line get "date" if the grid counts the days since a date, or "name" if the outputs are named columns.
    Tables over a map repeat its coordinates under the names of its axes.
    If the file only numbered its inputs, they are x1, x2, ..., and the column "input" is translated in "in_file".
    """
    labels = ensemble.labels
    if labels.origin:
        point_column, point_names = "date", dates_after(labels.origin, ensemble.grid)
    else:
        point_column, point_names = "name", _unmasked_point_names(ensemble)
    input_titles = dict(zip(ensemble.input_names, labels.inputs, strict=False))  # usually there are none
    extended = dict(by_name)
    for name, (header, rows) in by_name.items():
        if header[0] == "grid" and point_names:
            named_rows = [[*row, point] for row, point in zip(rows, point_names, strict=True)]
            extended[name] = [*header, point_column], named_rows
        elif header[0] == "grid_1":
            axes = labels.axis_titles(ensemble.grid.shape[1])
            extended[name] = [*header, *axes], [[*row, *row[: len(axes)]] for row in map(list, rows)]
        elif "input" in header and input_titles:
            column = header.index("input")
            extended[name] = [*header, "in_file"], [[*row, input_titles[row[column]]] for row in map(list, rows)]
    return extended


def _unmasked_point_names(ensemble: Ensemble) -> list[str]:
    """Return the outputs' names, if they are named columns and their grid only numbers them; and otherwise none.

    Masked outputs, for which no run has a value, are left out, as they are from the tables.
    """
    if ensemble.mask is None:
        return list(ensemble.labels.points)
    return [name for name, is_masked in zip(ensemble.labels.points, ensemble.mask, strict=False) if not is_masked]


def _index_limit_columns(indices: SobolIndices) -> dict[str, Array]:
    """Return the columns first_lower, first_upper, total_lower and total_upper."""
    return _limit_columns(first=indices.first_interval, total=indices.total_interval)


def _limit_columns(**intervals: Array) -> dict[str, Array]:
    """Return the columns NAME_lower and NAME_upper for each array (rows, 2) of intervals."""
    columns = {}
    for name, limits in intervals.items():
        columns[f"{name}_lower"], columns[f"{name}_upper"] = limits.T
    return columns


def _grid_columns(grid: Array) -> dict[str, Array]:
    """Return the column "grid" of a line, or the columns "grid_1", "grid_2", ... of a field's coordinates."""
    if grid.ndim == 1:
        return {"grid": grid}
    return {f"grid_{number}": column for number, column in enumerate(grid.T, 1)}


def _from_columns(**columns: Iterable[Any]) -> Table:
    """Return the table that has these columns, each under its keyword."""
    return list(columns), zip(*columns.values(), strict=True)
