"""The summary's sentences on levels of fidelity: how they differ, what they were worth, and which to run next.

e_rel is the root mean square error over that of the outputs.
"""

import math

from bispectral.surrogate import BispectralSurrogate, FidelityLevel


def fidelity_lines(model: BispectralSurrogate) -> list[str]:
    """Return those sentences; none for a surrogate of one level."""
    if not model.fidelities_:
        return []
    *coarse, fine = model.fidelities_
    return [*map(_difference, coarse), _worth(fine), _next_runs(model)]


def _difference(level: FidelityLevel) -> str:
    """Return how a coarse level differs from the finest."""
    line = (
        f"Level {level.level:g} has {level.runs:,} runs, {level.twins:,} of them at the inputs of fine runs. It is off "
        f"the fine runs by {level.difference:.1%} of their size"
    )
    if math.isnan(level.correlation):
        return f"{line}."
    return f"{line}; without the mean, the two correlate by {math.floor(1000 * level.correlation) / 1000:g}."


def _worth(fine: FidelityLevel) -> str:
    """Return what the coarse runs did to the cross-validated error."""
    if not fine.is_helped:
        return "The coarse runs do not clearly lower the error on held-out fine runs, so predictions do without them."
    return (
        f"On held-out fine runs, e_rel is {fine.e_rel:.3g} with the coarse runs, and {fine.e_rel_alone:.3g} from the "
        f"{fine.runs:,} fine runs alone."
    )


def _next_runs(model: BispectralSurrogate) -> str:
    """Return the level to run next and why, or else what is needed to tell."""
    levels = model.fidelities_
    parts = ", ".join(f"{level.error_share:.0%} from level {level.level:g}" for level in levels)
    blame = f"The squared error comes, by estimate, {parts}."
    if model.next_level_ is None:
        example = ",".join(str(10**k) for k in range(len(levels)))
        return f"{blame} Give the cost of a run at each level, as in costs=[{example}], to learn which to run next."
    return f"{blame} For their cost, run level {model.next_level_:g} next."
