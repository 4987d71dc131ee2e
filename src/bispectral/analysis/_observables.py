"""Numbers read off a curve (section 6.4 of the paper), each with the surrogate that predicts it best."""

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bispectral._support.arrays import Array, varies
from bispectral._support.checks import check_choice
from bispectral._support.errors import BispectralWarning, InputError
from bispectral.surrogate import (
    DETERMINED,
    RELIABLE,
    BispectralSurrogate,
    HeldOut,
    ReducedModel,
    evidence_of,
    first_crossing,
    fit_observable,
    reduced_model_of,
)

# A built-in's name, the index of a grid point, or a function of one curve and the grid.
Observable = str | int | Callable[[Array, Array], float]
Observables = Mapping[str, Observable] | Sequence[str]
_GOOD_ENOUGH = 0.99  # a Q2 at which an observable is read off the curves without trying further


class ObservableError(InputError):
    """The observable called `name` has no value for some curve."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


def _onset(curves: Array, grid: Array, weights: Array) -> Array:
    """Where a curve first rises above 20% of its peak, between grid points. NaN if its peak is not positive."""
    if grid.ndim != 1:
        raise InputError("The observable onset needs curves on a line; leave it out for a field.")
    if grid[0] > grid[-1]:
        curves, grid = curves[:, ::-1], grid[::-1]
    peaks = curves.max(axis=1)
    return first_crossing(curves, grid, np.where(peaks > 0, 0.2 * peaks, np.nan))


BUILT_IN: dict[str, Callable[[Array, Array, Array], Array]] = {
    "peak": lambda curves, grid, weights: curves.max(axis=1),
    "minimum": lambda curves, grid, weights: curves.min(axis=1),
    "average": lambda curves, grid, weights: curves @ weights / weights.sum(),
    "onset": _onset,
}


def by_name(observables: Observables) -> dict[str, Observable]:
    """The observables as a mapping."""
    if isinstance(observables, Mapping):
        return dict(observables)
    return {name: name for name in ([observables] if isinstance(observables, str) else observables)}


def observe(observables: Mapping[str, Observable], curves: Array, grid: Array, weights: Array) -> Array:
    """(runs, observables)."""
    values = np.empty((len(curves), len(observables)))
    for k, (name, observable) in enumerate(observables.items()):
        if isinstance(observable, str):
            check_choice("An observable", observable, BUILT_IN)
            values[:, k] = BUILT_IN[observable](curves, grid, weights)
        elif callable(observable):
            try:
                values[:, k] = [float(observable(curve.copy(), grid.copy())) for curve in curves]
            except Exception as error:
                raise ObservableError(
                    f"The observable {name} failed ({type(error).__name__}: {error}); "
                    "it must take a curve and the grid, and return one number.",
                    name,
                ) from error
        else:
            values[:, k] = curves[:, observable]
        if not np.isfinite(values[:, k]).all():
            raise ObservableError(
                f"The observable {name} is NaN or infinite for some curves; give it a value for every curve.", name
            )
    return values


@dataclass(frozen=True)
class Observer:
    """Predicts one observable: off the surrogate's curves, or by a `direct` regression with its own `kept` inputs.

    `held_out` has its values in the held-out runs and their predictions, if the surrogate has any.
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
    def doubt(self) -> str:
        """Why its results are not to be relied on, if they are not."""
        if not (self.held_out and self.held_out.q2_least < RELIABLE):
            return ""
        outcome = (
            "its indices are withheld, and its distribution is at best that of the runs themselves"
            if self.q2 < DETERMINED
            else "its indices and the tails of its distribution are rough"
        )
        return f"The observable {self.name} has a cross-validated Q2 of {max(self.q2, 0):.2f}, so {outcome}. Add runs."


def observers(model: BispectralSurrogate, observables: Observables, *, warn: bool = True) -> list[Observer]:
    """An observer for each. One that the curves give poorly is regressed on its own, if that predicts it better."""
    found = [_observer(model, name, observable) for name, observable in by_name(observables).items()]
    for observer in found:
        if warn and observer.doubt:
            warnings.warn(observer.doubt, BispectralWarning, stacklevel=3)
    return found


def _observer(model: BispectralSurrogate, name: str, observable: Observable) -> Observer:
    evidence, kept = evidence_of(model), model.screening_.kept
    if not evidence.held_out:
        return Observer(name, observable, kept)
    runs, read_off = evidence.held_out, None
    true = observe({name: observable}, runs.Y, model.grid_, model.weights_)[:, 0]
    with contextlib.suppress(ObservableError):  # a predicted curve may lack what every run has, such as an onset
        predicted = observe({name: observable}, runs.predicted, model.grid_, model.weights_)[:, 0]
        read_off = Observer(name, observable, kept, runs.of_values(true, predicted))
        exact = not varies(np.append(true, predicted)[:, None]).any()
        if exact or read_off.q2 >= _GOOD_ENOUGH or len(np.unique(true)) == 2:  # a yes or no must stay one
            return read_off
    with contextlib.suppress(InputError):  # its basis may be too large
        if evidence.chosen_runs:
            true = np.append(true, observe({name: observable}, evidence.chosen_runs[1], model.grid_, model.weights_))
        trial = None if evidence.saw_test_runs else fit_observable(model, true)
        if trial and not (read_off and 1 - trial.q2 >= 0.8 * (1 - read_off.q2)):
            return Observer(name, observable, trial.screening.kept, trial.held_out, trial.model, trial.fold_models)
    return read_off or Observer(name, observable, kept)


def predict_values(
    model: BispectralSurrogate, found: Sequence[Observer], X: Array, curves: Array | None = None
) -> Array:
    """(runs, observers). `curves` are the surrogate's at `X`, if they are at hand."""
    values = np.empty((len(X), len(found)))
    for k, observer in enumerate(found):
        if observer.direct:
            values[:, k] = observer.direct.predict(X)[:, 0]
        else:
            curves = reduced_model_of(model).predict(X) if curves is None else curves
            values[:, k] = observe({observer.name: observer.observable}, curves, model.grid_, model.weights_)[:, 0]
    return values


def active_inputs(model: BispectralSurrogate, found: Sequence[Observer]) -> Array:
    """The inputs that the curves or any of the observers depend on."""
    active = np.flatnonzero(np.any([model.screening_.kept, *(observer.kept for observer in found)], axis=0))
    return active[np.argsort(-model.screening_.indices[active], kind="stable")]  # Sobol' points are best in the first


def by_fold(model: BispectralSurrogate, observer: Observer) -> list[Callable[[Array], Array]]:
    """What predicts the observable, as (runs, 1), in each fold."""

    def read_off(fit: ReducedModel) -> Callable[[Array], Array]:
        return lambda X: observe({observer.name: observer.observable}, fit.predict(X), model.grid_, model.weights_)

    return [fit.predict for fit in observer.direct_by_fold] or [read_off(fit) for fit in evidence_of(model).fold_models]
