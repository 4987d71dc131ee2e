"""The report's advice on what would lower a surrogate's error, from the error budget and the learning curve.

A surrogate drops weak inputs by screening, keeps the leading Karhunen-Loeve modes of the output, and regresses their
coefficients on the kept inputs. The error budget gives each step's share of the squared test error: `screening`,
`truncation` and `fit`. The learning curve is the error against the number of training runs.
"""

import math

from bispectral.analysis import ErrorBudget, LearningCurve
from bispectral.study._result import StudyResult
from bispectral.surrogate import BispectralSurrogate

# A relative error this small is rounding, and nothing would lower it.
_NEGLIGIBLE_ERROR = 1e-9
# The shares of the squared test error from which a remedy is suggested. Removing them would lower the error by about
# 11%, 5% and 23%. Lower values would suggest changes that gain less.
_NOTABLE_TRUNCATION = 0.2
_NOTABLE_SCREENING = 0.1
_NOTABLE_FIT = 0.4
# The screening share is an estimate, and must exceed this many standard errors, so that noise rarely gives advice.
_SCREENING_STANDARD_ERRORS = 2
# A learning curve counts as flat if twice the runs would leave this share of the error or more.
_FLAT_LEARNING_CURVE = 0.95


def advice(study: StudyResult) -> list[str]:
    """Return sentences on where the test error comes from, and on what would lower it; none for an exact surrogate.

    There are none for a constant output either, which has no modes. The learning curve adds what more runs would gain.
    """
    budget, learning = study._accuracy.budget, study._accuracy.learning
    if not study.model.n_modes_ or (budget and budget.e_rel < _NEGLIGIBLE_ERROR):
        return []
    lines = _budget_advice(budget, study.model) if budget else []
    if learning and not math.isnan(learning.doubling):
        lines.append(_learning_advice(learning, len(study.training)))
    return lines


def _budget_advice(budget: ErrorBudget, model: BispectralSurrogate) -> list[str]:
    """Return the error budget in words, and then a remedy for each of its notable parts."""
    dropped_inputs = len(model.kept_inputs_) < len(model.input_names_)
    remainder = "the fit of the modes"
    if dropped_inputs:
        remainder += ", and any effect of those inputs that is not linear"
    lines = [
        f"Of the squared test error, {budget.truncation:.0%} is in modes that were left out (measured). "
        f"{budget.screening:.0%} ± {budget.screening_error:.0%} is linear in inputs that were screened out "
        f"(estimated, and a lower bound on their effect). The other {budget.fit:.0%} is {remainder}."
    ]
    if budget.truncation > _NOTABLE_TRUNCATION:
        lines.append(f"More modes (surrogate.modes) could lower the error by at most {_gain(budget.truncation):.0%}.")
    if budget.screening > max(_NOTABLE_SCREENING, _SCREENING_STANDARD_ERRORS * budget.screening_error):
        lines.append(
            f"More inputs (a lower screening.tolerance) could lower it by about {_gain(budget.screening):.0%}."
        )
    regression = getattr(model.regression, "name", model.regression)  # it is given by its name, or as an object
    if budget.fit > _NOTABLE_FIT and regression != "auto":
        remedy = "A better regression may help"
        if dropped_inputs:
            remedy += ", or keeping inputs that act only together with others (screening=quadratic or none)"
        lines.append(f"{remedy}; surrogate=auto compares the choices on the same runs.")
    return lines


def _learning_advice(learning: LearningCurve, n_runs: int) -> str:
    """Return a sentence on what doubling the `n_runs` training runs would gain."""
    if learning.doubling < _FLAT_LEARNING_CURVE:  # `doubling` is the factor on the error from twice the runs
        gain = 1 - learning.doubling
        return f"{n_runs} more runs would lower the error by about {gain:.0%} (from the learning curve)."
    return "The learning curve is flat: more runs alone are unlikely to pay (estimated)."


def _gain(share: float) -> float:
    """Return the fraction by which an error falls if this share of its square is removed."""
    return 1 - math.sqrt(1 - share)
