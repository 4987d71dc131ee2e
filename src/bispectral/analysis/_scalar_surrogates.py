"""Predicting observables, which are numbers read off a curve, such as its peak.

An observable can be read off the surrogate's predicted curves, or be regressed directly on the inputs. The held-out
runs of cross-validation (the `Evidence`) decide which. Q2 is the share of the variance that is explained in them, and
`q2_least` its one-sided 95% lower limit. Screening ranks the inputs by an index, and keeps those that matter.
"""

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bispectral._support.arrays import Array, varies
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral.analysis._observables import Observable, ObservableError, Observables, by_name, observe
from bispectral.surrogate import (
    MIN_RELIABLE_Q2,
    MIN_USABLE_Q2,
    BispectralSurrogate,
    Evidence,
    HeldOut,
    ReducedModel,
    domain_of,
    evidence_of,
    fit_observable,
    reduced_model_of,
)

# From this Q2 on, an observable is read off the curves: a direct regression costs a fit, and has little left to gain.
_GOOD_ENOUGH_Q2 = 0.99
# A direct regression must bring the squared error below this share of that from the curves. Nearer to one, chance in
# the held-out runs would decide more often.
_DIRECT_ERROR_RATIO = 0.8


@dataclass(frozen=True)
class ScalarSurrogate:
    """What predicts one observable.

    Attributes
    ----------
    name, observable
        What the observable is called, and its definition.
    kept : (inputs,)
        True for the inputs that the prediction depends on. A direct regression has its own screening.
    held_out
        The observable's values in the held-out runs, with their predictions; None if those are not known.
    direct
        The regression of the observable on the inputs, or None if it is read off the surrogate's curves.
    direct_by_fold
        The direct regression of each fold.
    """

    name: str
    observable: Observable
    kept: Array
    held_out: HeldOut | None = None
    direct: ReducedModel | None = None
    direct_by_fold: tuple[ReducedModel, ...] = ()

    @property
    def q2(self) -> float:
        """The cross-validated Q2; NaN if it is not known, or the observable does not vary."""
        return self.held_out.q2 if self.held_out else math.nan

    @property
    def low_q2_finding(self) -> Finding | None:
        """The finding that Q2 may be too low to rely on the observable's results, or None if it is not."""
        if not (self.held_out and self.held_out.q2_least < MIN_RELIABLE_Q2):
            return None
        statement = "The observable {name} has a cross-validated Q2 of {q2:.2f}, so "
        if self.q2 < MIN_USABLE_Q2:
            statement += "its indices are withheld, and its distribution is at best that of the runs themselves."
        else:
            statement += "its indices and the tails of its distribution are rough."
        return Finding("low_q2_of_observable", statement, "Add runs.", {"name": self.name, "q2": max(self.q2, 0)})


def scalar_surrogates(model: BispectralSurrogate, observables: Observables) -> list[ScalarSurrogate]:
    """Return what best predicts each observable: the surrogate's curves, or a direct regression."""
    evidence = evidence_of(model)
    return [_select(model, evidence, name, observable) for name, observable in by_name(observables).items()]


def warn_of_low_q2(scalars: Iterable[ScalarSurrogate], stacklevel: int) -> None:
    """Warn of each observable that is predicted poorly. `stacklevel` is as for `warnings.warn`."""
    for scalar in scalars:
        if finding := scalar.low_q2_finding:
            warn(finding, stacklevel=stacklevel + 1)


def _select(model: BispectralSurrogate, evidence: Evidence, name: str, observable: Observable) -> ScalarSurrogate:
    """Read the observable off the curves, unless they give it poorly and a direct regression is clearly better.

    No regression is tried without held-out runs, for a constant or two-valued observable, or under the paper's
    protocol.
    """

    def values_of(curves: Array, ends: Array | None = None) -> Array:
        return observe({name: observable}, curves, model.grid_, model.weights_, ends)[:, 0]

    from_curves = ScalarSurrogate(name, observable, model.screening_.kept)
    if not evidence.held_out:
        return from_curves
    true = values_of(evidence.held_out.curves)
    with contextlib.suppress(ObservableError):  # a predicted curve may lack what every run has, such as an onset
        predicted = values_of(evidence.held_out.predicted, evidence.held_out.predicted_ends)
        from_curves = replace(from_curves, held_out=evidence.held_out.of_values(true, predicted))
        is_constant = not varies(np.append(true, predicted)[:, None]).any()
        is_binary = len(np.unique(true)) == 2  # a regression would turn a yes or no into a fraction
        if is_constant or is_binary or from_curves.q2 >= _GOOD_ENOUGH_Q2:
            return from_curves
    if evidence.saw_test_runs:  # the paper's protocol has no direct regression
        return from_curves

    try:
        if evidence.chosen_runs:  # runs that a sequential design chose are fitted too, after the held-out ones
            _, chosen_curves, _ = evidence.chosen_runs
            true = np.append(true, values_of(chosen_curves))
        trial = fit_observable(model, true)
    except InputError:  # the regression's basis may be too large
        return from_curves
    # Curves that lack the observable have a Q2 of NaN, and so lose.
    if 1 - trial.q2 >= _DIRECT_ERROR_RATIO * (1 - from_curves.q2):
        return from_curves
    return ScalarSurrogate(name, observable, trial.screening.kept, trial.held_out, trial.model, trial.fold_models)


def predict_observables(
    model: BispectralSurrogate, scalars: Sequence[ScalarSurrogate], X: Array, curves: Array | None = None
) -> Array:
    """Return the predictions (runs, observables) at `X`. Pass the surrogate's `curves` at `X` if they are at hand."""
    values = np.empty((len(X), len(scalars)))
    is_direct = np.array([scalar.direct is not None for scalar in scalars], dtype=bool)
    for k, scalar in enumerate(scalars):
        if scalar.direct:
            values[:, k] = scalar.direct.predict(X)[:, 0]
    if not is_direct.all():
        reduced_model = reduced_model_of(model)
        if curves is None:
            curves = reduced_model.predict(X)
        read_off = {scalar.name: scalar.observable for scalar in scalars if not scalar.direct}
        values[:, ~is_direct] = observe(read_off, curves, model.grid_, model.weights_, reduced_model.ends(X))
    return values


def active_inputs(model: BispectralSurrogate, scalars: Sequence[ScalarSurrogate]) -> Array:
    """Return the indices of the inputs that the curves or any of the observables depend on.

    The largest screening index comes first, since Sobol' points are most even in their first dimensions. A given
    field is listed once, by its first cell.
    """
    active = np.flatnonzero(np.any([model.screening_.kept, *(scalar.kept for scalar in scalars)], axis=0))
    return domain_of(model).joint_laws.to_draw(active[np.argsort(-model.screening_.indices[active], kind="stable")])
