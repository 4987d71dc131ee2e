"""Setting up a surrogate for an ensemble.

*Laws* are the inputs' probability distributions. The *mask* marks grid points at which no run has a value. *Chosen*
runs were picked to improve a surrogate, and not drawn at random. *Levels* are the values of categorical inputs.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from bispectral._grids.ends import ends_of
from bispectral._grids.points import has_default_weights, is_log_grid, unmasked_weights
from bispectral._inputs import fields_of_columns, rank_correlation
from bispectral.ensemble._ensemble import Ensemble
from bispectral.fields import FieldInputs, RandomField
from bispectral.surrogate import BispectralSurrogate, domain_of, ensemble_info_of, runs_of


def on_grid_scale(ensemble: Ensemble, scale: str) -> Ensemble:
    """Return the ensemble with the labels and default weights of this scale of its grid: "auto", "linear" or "log".

    An ensemble comes weighed as by "auto". Weights that its source gave stay as they are.
    """
    grid = ensemble.grid if ensemble.full_grid is None else ensemble.full_grid
    ensemble = replace(ensemble, labels=replace(ensemble.labels, log_grid=is_log_grid(grid, scale)))
    if not has_default_weights(grid, ensemble.mask, ensemble.weights, "auto"):
        return ensemble
    return replace(ensemble, weights=unmasked_weights(grid, ensemble.mask, scale))


def declares_fields(laws: Any) -> bool:
    """True if a surrogate's `laws` map some name to a random field."""
    by_name = laws.values() if isinstance(laws, Mapping) else ()
    return any(
        isinstance(law, RandomField) or (isinstance(law, Mapping) and law.get("law") == "field") for law in by_name
    )


def with_fields_of(surrogate: BispectralSurrogate, ensemble: Ensemble) -> tuple[BispectralSurrogate, Ensemble]:
    """Return the surrogate with a law for each coefficient of a field, and the ensemble with the fields it names."""
    fields = {field.name: field for field in fields_of_columns(surrogate.fields, ensemble.input_names)}
    if declares_fields(surrogate.laws):
        declared = FieldInputs.of(surrogate.laws)
        fields |= {field.name: field for field in declared.input_fields(ensemble.input_names)}
        surrogate = clone(surrogate).set_params(laws=declared.laws)
    fields |= {field.name: field for field in ensemble.fields}
    return surrogate, replace(ensemble, fields=tuple(fields.values()))


def surrogate_for(surrogate: BispectralSurrogate, ensemble: Ensemble, independent: bool = False) -> BispectralSurrogate:
    """Return an unfitted copy of the surrogate, set up with what the ensemble knows of its grid and its inputs.

    The surrogate's own laws and correlation take precedence. `assume_independent` is set if `independent`, and also
    if the ensemble's design is known, since any dependence is then declared and need not be looked for.
    """
    laws = FieldInputs.of(surrogate.laws).laws if declares_fields(surrogate.laws) else surrogate.laws
    return clone(surrogate).set_params(
        fields=ensemble.fields or None,
        grid=ensemble.grid if ensemble.mask is None else ensemble.full_grid,
        mask=ensemble.mask,
        ends=surrogate.ends if all(ends_of(level.Y) is None for level in (ensemble, *ensemble.coarse)) else "own",
        origin=ensemble.labels.origin,
        weights=on_grid_scale(ensemble, surrogate.grid_scale).weights,
        input_names=ensemble.input_names,
        laws=ensemble.laws if laws is None else laws,
        correlation=ensemble.correlation if surrogate.correlation is None else surrogate.correlation,
        constraints=surrogate.constraints or ensemble.constraints or None,
        assume_independent=independent or surrogate.assume_independent or ensemble.design is not None,
    )


def input_arguments(ensemble: Ensemble) -> dict[str, Any]:
    """Return the keyword arguments of `BispectralSurrogate.fit` that describe the ensemble's inputs.

    The arguments cover all runs, also the failed ones and those not yet made (pending), and hold no output.
    """
    pending = [] if ensemble.pending_inputs is None else [ensemble.pending_inputs]
    planned = np.vstack([ensemble.X, *pending])
    return {
        "planned": planned,
        "failed": ensemble.failed_inputs,
        "levels": ensemble.levels,
        "chosen": ensemble.chosen_inputs,
    }


def ensemble_of(model: BispectralSurrogate) -> Ensemble:
    """Return the runs that a cross-validated surrogate holds, with the inputs of its failed and held-back ones."""
    (runs, others), domain = runs_of(model), domain_of(model)
    is_masked = model.mask_ is not None and np.any(model.mask_)
    return Ensemble(
        runs.X,
        runs.curves,
        runs.grid,
        runs.weights,
        domain.names,
        np.arange(1, len(runs.X) + 1),
        tuple(law if is_declared else None for law, is_declared in zip(domain.laws, domain.declared, strict=True)),  # type: ignore[misc]
        ensemble_info_of(model).labels,
        correlation=None if model.correlation is None else rank_correlation(domain.copula),
        constraints=domain.constraints,
        failed_inputs=others.failed if others else None,
        pending_inputs=others.unfitted if others else None,
        levels=domain.levels,
        mask=model.mask_ if is_masked else None,
        full_grid=model.full_grid_ if is_masked else None,
        chosen_inputs=None if runs.chosen is None else runs.X[runs.chosen],
        fields=domain.fields,
    )
