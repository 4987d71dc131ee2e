"""The next step after a study, and the report's advice on what would lower the surrogate's error.

A surrogate drops weak inputs by screening, keeps the leading Karhunen-Loeve modes of the output, and regresses their
coefficients on the kept inputs. The error budget gives each step's share of the squared test error: `screening`,
`truncation` and `fit`. The learning curve is the error against the number of training runs.
"""

import math
import shlex

from bispectral._inputs import ONE_AT_A_TIME
from bispectral.analysis import ErrorBudget, LearningCurve
from bispectral.study._result import StudyResult
from bispectral.study.summary._verdicts import attainable_q2, is_useless, measured_q2, warning_lines
from bispectral.surrogate import BispectralSurrogate, domain_of, is_auto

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
# From this share on, doubling the runs is no longer the first thing to try.
_SLOW_LEARNING_CURVE = 0.88
# Under this share of the attainable Q2, the next step is to try `auto`. That costs only seconds.
_Q2_WORTH_A_REFIT = 0.99
# Under this share it is to add runs, which may cost days. Above it, an index is known to a few hundredths.
_Q2_WORTH_MORE_RUNS = 0.95


def next_step(study: StudyResult, model_path: str | None) -> str:
    """Return the one thing to do next, as a sentence that follows "Next:".

    `model_path` is the file of the surrogate, or None if it has not been saved.
    """
    model = study.model
    if study.answer:  # the surrogate is then beside the point
        if study.answer.findings:
            return "act on the warnings about the answer. Its runs are in the cache."
        return "see the runs behind the answer in the report's first figures."
    if not model.n_modes_:
        return "check that the inputs reach the simulator, and that this is the quantity that you meant."
    if not len(study.test) and math.isnan(model.q2_cv_):
        return "test the surrogate, with surrogate.validation_folds=5."
    if domain_of(model).design == ONE_AT_A_TIME:
        return "add runs that vary all the inputs at once; `bispectral design` writes them."
    share = 0.0 if is_useless(study) else measured_q2(study) / attainable_q2(study)
    if share < _Q2_WORTH_A_REFIT and not is_auto(model):
        return "try surrogate=auto, which often gets a lower error from the same runs."
    if share < _Q2_WORTH_MORE_RUNS:
        return _more_runs(study, model_path)
    if warning_lines(study):
        return f"weigh the warnings above, and then explore the surrogate{_command('serve', model_path)}"
    return f"explore the surrogate{_command('serve', model_path)}"


def _command(name: str, model_path: str | None, options: str = "") -> str:
    """Return the end of a sentence that gives a command on the surrogate's file, and how to save that if need be."""
    saving = "" if model_path else '. After study.write("study"), run'
    return f"{saving}: bispectral {name} {shlex.quote(model_path or 'study/surrogate.npz')}{options}"


def _more_runs(study: StudyResult, model_path: str | None) -> str:
    """Return how to add runs, with what that would gain if the learning curve tells."""
    learning, n_runs = study._accuracy.learning, len(study.training)
    doubling = learning.doubling if learning else math.nan
    if doubling >= _SLOW_LEARNING_CURVE:
        return "more runs have helped little so far. First look for a missing input, noise, or spikes in the curves."
    step = (
        "add runs"
        if math.isnan(doubling)
        else f"add runs ({n_runs} more would cut the error by about {1 - doubling:.0%})"
    )
    if study.ensemble.design and not study.model.fidelities_:
        return f"{step}, with a larger ensemble.size."
    domain = domain_of(study.model)
    if domain.given_fields or math.isnan(study.model.q2_cv_):  # `suggest` would refuse
        return f"{step}."
    return step + _command("suggest", model_path, f" -n {n_runs} -o after_{len(study.ensemble)}.csv")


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
    if budget.fit > _NOTABLE_FIT and not is_auto(model):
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
