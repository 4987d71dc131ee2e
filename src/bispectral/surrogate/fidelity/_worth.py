"""How the levels differ, what the coarse runs were worth, and which level is to blame for how much of the error.

e_rel is the root mean square error over that of the outputs, and Q2 the share of their variance that is explained.
"""

import math
from dataclasses import replace

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.findings import Finding
from bispectral.surrogate._recipe import TrainingSet
from bispectral.surrogate._state import FidelityLevel, SurrogateState
from bispectral.surrogate.fidelity._candidates import Level
from bispectral.surrogate.fidelity._choice import Contest
from bispectral.surrogate.validation import relative_error

# A 90% conformal band needs so many held-out runs.
_RUNS_FOR_A_BAND = 9
# Each coarse level keeps its output at so many of the fine runs, for a figure.
_SHOWN_RUNS = 3


def records_of(
    number: float, state: SurrogateState, contest: Contest, weights: Array, below: tuple[Level, ...]
) -> tuple[FidelityLevel, ...]:
    """Return a record of each level `below`, as compared with this one, and last this level's own.

    `state` is this level's surrogate, whose candidates in the `contest` have these `weights`.
    """
    runs = contest.runs
    error_shares = np.zeros(len(below))
    variance = state.fit.predict(contest.sample).var(axis=0) @ runs.weights
    assert state.held_out is not None
    for level in below:
        used = sum(weight for weight, one in zip(weights, contest.candidates, strict=True) if one.coarse is level)
        # The share of its variance that a coarse surrogate misses is taken to carry over to the fine level.
        carried = used**2 * np.nan_to_num(1 - level.state.q2_cv) * variance / max(state.held_out.errors.mean(), 1e-300)
        for k, record in enumerate(level.state.fidelities):
            error_shares[k] += carried * record.error_share
    error_shares /= max(error_shares.sum(), 1)
    coarse = [_compared(level, runs, share) for level, share in zip(below, error_shares.tolist(), strict=True)]

    members = [(weights[k], contest.candidates[k]) for k in np.argsort(-weights, kind="stable") if weights[k]]
    description = " and ".join(f"{weight:.0%} ({candidate})" for weight, candidate in members)
    description = f"the average of {description}" if len(members) > 1 else str(members[0][1])
    if weights[0] == 1:
        description = f"{getattr(contest.candidates[0], 'recipe', '')}, without the coarse runs"
    own = FidelityLevel(number, len(runs.X), state.q2_cv, state.e_rel_cv, description, 1 - float(error_shares.sum()))
    pairs = zip(contest.fits[0], contest.folds, strict=True)
    predicted = np.vstack([model.predict(runs.X[rows]) for model, rows in pairs])
    alone = relative_error(runs.curves[contest.rows], predicted, runs.weights)
    return (*coarse, replace(own, e_rel_alone=alone, is_helped=bool(weights[0] < 1)))


def _compared(level: Level, fine: TrainingSet, error_share: float) -> FidelityLevel:
    """Return a coarse level's record, with how it differs from the `fine` runs at their inputs."""
    twins = level.twin_of(fine.X)
    beside = np.where(twins[:, None] >= 0, level.runs.Y[twins], level.state.fit.predict(fine.X))
    anomalies = [((curves - curves.mean(axis=0)) * np.sqrt(fine.weights)).ravel() for curves in (beside, fine.Y)]
    sizes = math.prod(map(np.linalg.norm, anomalies))
    return replace(
        level.state.fidelities[-1],
        error_share=error_share,
        twins=int(np.sum(twins >= 0)),
        difference=relative_error(fine.Y, beside, fine.weights),
        correlation=float(anomalies[0] @ anomalies[1] / sizes) if sizes else math.nan,
        _at_fine_inputs=beside[:_SHOWN_RUNS].copy(),
        _runs=(level.state.runs.X, level.state.runs.Y),
    )


def remarks_on(levels: list[Level], names: tuple[str, ...]) -> list[Finding]:
    """Return what the user should know of these levels, of which the last is the finest."""
    *coarse, fine = levels
    found = []
    assert fine.state.held_out is not None
    n_checks = len(np.unique(fine.state.held_out.groups))
    if n_checks < _RUNS_FOR_A_BAND:
        statement = (
            "Only {runs} fine runs check this surrogate. They cannot show whether the levels differ in another way "
            "elsewhere, so Q2 is rough, and there is no band of more than {level}%."
        )
        facts: dict[str, object] = {
            "runs": n_checks,
            "level": 100 * n_checks // (n_checks + 1),
            "needed": _RUNS_FOR_A_BAND,
        }
        found.append(Finding("few_fine_runs", statement, "A 90% band needs {needed} fine runs.", facts))
    if len(fine.runs.X) > max(len(level.runs.X) for level in coarse):
        statement = "Level {level:g} is taken for the truth, since its number is the highest, yet it has the most runs."
        remedy = "If the numbers are cell sizes or ranks, turn them round."
        found.append(Finding("finest_has_most_runs", statement, remedy, {"level": fine.number}))
    for level in coarse:
        found += [finding for finding in level.state.caveats if finding.kind == "unexplained_runs"]
    everywhere = np.unique(np.concatenate([level.input_columns for level in coarse]))
    for column in np.delete(np.arange(len(names)), everywhere):
        if not fine.state.domain.declared[column]:
            statement = "No coarse level has {input}, so its law and its effect rest on {runs} fine runs."
            facts = {"input": names[column], "runs": len(fine.runs.X)}
            found.append(Finding("input_of_fine_runs_alone", statement, "Declare its law if you know it.", facts))
    return found
