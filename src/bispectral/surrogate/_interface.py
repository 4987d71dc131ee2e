"""What the other packages may ask of a fitted surrogate, beyond its public attributes.

These are functions and not methods, so that they do not become part of the estimator's released interface. No code
outside this package reads the estimator's private attributes.

"Evidence" means the results of cross-validation, not a marginal likelihood. Q2 is the share of the variance that
held-out predictions explain. The reduced model is the bare fitted map from inputs to curves, and the recipe is the
settings that made it. A law is an input's probability distribution, and a masked point is a grid point at which no run
has a value.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from bispectral._inputs import ONE_AT_A_TIME, InputField
from bispectral._support.arrays import Array
from bispectral._support.findings import Finding
from bispectral._support.labels import Labels
from bispectral.surrogate._domain import Domain
from bispectral.surrogate._estimator import BispectralSurrogate
from bispectral.surrogate._model import Features, ReducedModel
from bispectral.surrogate._recipe import Recipe, TrainingSet
from bispectral.surrogate._state import OtherRuns
from bispectral.surrogate.regression import FieldFeatures, FieldProjection
from bispectral.surrogate.training import Trial, refit
from bispectral.surrogate.validation import MIN_USABLE_Q2, USELESS_Q2, HeldOut


@dataclass(frozen=True)
class Evidence:
    """What cross-validation showed about a surrogate.

    Attributes
    ----------
    held_out
        The randomly drawn runs, each predicted by a fit that had not seen it. None without cross-validation.
    chosen_runs
        Inputs, outputs and held-out predictions of the runs that a sequential design chose, if there are any. They are
        no sample of the inputs' laws, so Q2 and the band do not rest on them.
    fold_models
        The model that was fitted in each fold.
    q2_along : (points,)
        Q2 at each grid point, or None without cross-validation.
    undetermined : (points,)
        True where the runs vary, and the held-out predictions explain less than `MIN_USABLE_Q2` of their variance.
    noise_share
        The share of the variance that lies between replicates, or NaN with too few replicates.
    law_error
        The variance that inferring the inputs' laws adds to an output's mean, over the variance of that output.
    follows_the_laws
        True if the runs pass for a sample of the inputs' laws.
    gives_indices
        True if Sobol' indices may be given: False for a one-at-a-time design, or a Q2 of `USELESS_Q2` or less.
    uses_coarse_runs
        True if the surrogate draws on coarser levels of fidelity than the one that it predicts.
    saw_test_runs
        True if the fit was given `screen_on` or `reduce_on`. In the paper's protocol, those hold the test runs too.
    caveats
        The warnings of the fit that also apply to moments, densities and indices.
    """

    held_out: HeldOut | None
    chosen_runs: tuple[Array, Array, Array] | None
    fold_models: tuple[ReducedModel, ...]
    q2_along: Array | None
    undetermined: Array
    noise_share: float
    law_error: float
    follows_the_laws: bool
    gives_indices: bool
    uses_coarse_runs: bool
    saw_test_runs: bool
    caveats: tuple[Finding, ...]


@dataclass(frozen=True)
class EnsembleInfo:
    """What a study knew of the ensemble that a surrogate was fitted to.

    `scaled` is True if each output was weighted by its own spread. `field` describes the random field whose
    coefficients are the inputs, if there is one; see `Simulator._field`. `fidelities` has, for each level, its
    "inputs" by name, their "fields", and the "cell" that marked it in the user's table, as (title, text) or None.
    """

    labels: Labels
    scaled: bool
    field: dict[str, Any] | None
    fidelities: tuple[dict[str, Any], ...] = ()


def domain_of(model: BispectralSurrogate) -> Domain:
    """Return the inputs' names, laws, dependence and training ranges."""
    return model._state.domain


def is_auto(model: BispectralSurrogate) -> bool:
    """True if the regression is `auto`, whether it was given by its name or as an object. It need not be fitted."""
    return getattr(model.regression, "name", model.regression) == "auto"


def recipe_of(model: BispectralSurrogate) -> Recipe:
    """Return the settings of the fit, narrowed to the choices that cross-validation made."""
    return model._state.recipe


def reduced_model_of(model: BispectralSurrogate) -> ReducedModel:
    """Return the fitted map from inputs to curves. It checks no input, never warns, and leaves out masked points."""
    return model._state.fit


def features_of(model: BispectralSurrogate) -> Features | None:
    """Return the field features (spatial averages of a random field) that the fit was given, even if it used none."""
    return model._projection


def evidence_of(model: BispectralSurrogate) -> Evidence:
    """Return what cross-validation showed, with the other facts that say how far an analysis can trust the fit."""
    state = model._state
    features = [member.features for member in state.fit.members]  # the folds' models are stored without them
    undetermined = np.zeros(len(state.grid), dtype=bool)
    if state.q2_along is not None:
        undetermined = state.q2_along < MIN_USABLE_Q2
    law_error = 0.0
    if state.domain.law_error is not None:
        # Average the inputs' own errors, each weighted by a guess at its share of the output's variance.
        importance = state.screening._importance
        law_error = float(state.domain.law_error @ importance / importance.sum())
    is_useless = state.held_out is not None and state.q2_cv <= USELESS_Q2
    return Evidence(
        held_out=state.held_out,
        chosen_runs=state.chosen,
        fold_models=tuple(fold if state.is_helped else fold.with_features(features) for fold in state.fold_models),
        q2_along=state.q2_along,
        undetermined=undetermined,
        noise_share=state.noise,
        law_error=law_error,
        follows_the_laws=state.sampled,
        gives_indices=state.domain.design != ONE_AT_A_TIME and not is_useless,
        uses_coarse_runs=state.is_helped,
        saw_test_runs=state.paper_protocol,
        caveats=state.caveats,
    )


def ensemble_info_of(model: BispectralSurrogate) -> EnsembleInfo:
    """Return what `record_ensemble` stored, or the defaults for a surrogate that was fitted outside a study."""
    about = model._state.about
    labels = Labels(**{"origin": model.origin, "log_grid": recipe_of(model).log_grid} | about.get("labels", {}))
    return EnsembleInfo(labels, bool(about.get("scaled")), about.get("field"), about.get("fidelities", ()))


def drawn_fields_of(model: BispectralSurrogate) -> list[InputField]:
    """Return the fields that were declared with laws; or else the simulator's own, or that of the field features."""
    own, features = ensemble_info_of(model).field, features_of(model)
    if own:  # its coefficients are the first inputs
        basis, cells = own["basis"], own["cells"].reshape(len(own["basis"]), -1)
        axes = ("x [m]", "y [m]")[: cells.shape[1]]
        return [InputField(own["title"], np.arange(basis.shape[1]), (len(basis),), cells, axes, basis, own["table"])]
    if isinstance(features, FieldProjection):
        table = np.array([np.linspace(-features.reach, features.reach, features.tables.shape[1]), features.tables[0]])
        return [InputField("field", features.columns, (len(features.basis),), basis=features.basis, table=table)]
    return [field for field in domain_of(model).fields if not field.is_given]


def record_ensemble(model: BispectralSurrogate, info: EnsembleInfo, run_ids: Iterable[object], n_pending: int) -> None:
    """Store in the surrogate what `calibrate` and `suggest` need to know of its ensemble.

    Suggested runs are numbered after all of `run_ids`, and after `n_pending` runs that are planned but not yet made.
    """
    state = model._state
    assert state.others is not None
    about = vars(info) | {"labels": vars(info.labels)}
    model._trained = replace(state, about=about, others=state.others.numbered_after(run_ids, n_pending))


def checked_inputs(model: BispectralSurrogate, X: Any) -> Array:
    """Return any table that `predict` takes as an array (runs, inputs), in the surrogate's order of inputs."""
    return model._prediction_inputs(X)


def with_masked_points(model: BispectralSurrogate, curves: Array) -> Array:
    """Return curves of the reduced model in the shape that `predict` gives, with NaN at the masked points."""
    return model._in_output_shape(curves)


def unchecked_band(model: BispectralSurrogate, X: Array, level: float) -> tuple[Array, Array]:
    """Return the curves of `predict_band` without the masked points, and without a warning of extrapolation."""
    return model._band_around(X, model._state.fit.predict(X), level)


def refit_to(model: BispectralSurrogate, X: Array, Y: Array) -> ReducedModel:
    """Fit the surrogate's recipe to other runs. The surrogate stays as it is."""
    return refit(model._state, X, Y)


def fit_observable(model: BispectralSurrogate, values: Array) -> Trial:
    """Fit and cross-validate a scalar surrogate of `values`, by the surrogate's settings. The result is cached.

    An observable is one number taken from a curve, such as its peak. `values` has that number for each run of the
    `Evidence`: first the `held_out` ones, and then the `chosen_runs`.
    """
    return model._fit_observable(values)


def projection_of(features: FieldFeatures | Features | None, X: Array) -> Features | None:
    """Return the projection of `FieldFeatures` fitted to the inputs `X`. A projection, or None, is returned as is."""
    return clone(features).fit(X)._projection if isinstance(features, FieldFeatures) else features


def runs_of(model: BispectralSurrogate) -> tuple[TrainingSet, OtherRuns | None]:
    """Return the runs that a cross-validated surrogate holds, and its record of failed and held-back ones."""
    return model._state.runs, model._state.others
