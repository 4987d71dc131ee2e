"""Where an input field matters: the share of the variance that its value in each cell explains by itself.

That is the first-order Sobol' index of the cell's value, and so what measuring the field there would tell. Neighbouring
cells tell much the same, so the shares do not add up. An observable is a number read off each curve, such as its peak.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._inputs import InputField
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral.analysis._observables import Observables, observe
from bispectral.analysis._sampling import checked_reduced_model, input_batches
from bispectral.analysis._scalar_surrogates import (
    ScalarSurrogate,
    active_inputs,
    predict_observables,
    scalar_surrogates,
)
from bispectral.surrogate import BispectralSurrogate, domain_of, evidence_of, expand, reduced_model_of

_SAMPLES = 4096
_MODE_SHARE = 1 - 1e-4  # of the output's variance, in the modes that stand for it
_BLOCK_CELLS = 500
_DEGREE = 3  # of the polynomial in a cell's normal score, on which the output is regressed


@dataclass(frozen=True)
class InfluenceMap:
    """The share of the variance that each cell of a field explains, in the field's shape.

    `output` is for the whole output, and `observables` has a map for each by name. `places` (cells, dimensions) are the
    cells' coordinates. `runs` is the number of runs on which the shares of a given field rest, and zero for a field
    with a law, whose shares are the surrogate's. From n runs, a share s has a standard error of about 2 sqrt(s / n).
    """

    output: Array
    observables: dict[str, Array]
    places: Array
    runs: int


def influence_maps(
    model: BispectralSurrogate, observables: Observables = (), *, seed: int = 0
) -> dict[str, InfluenceMap]:
    """Return a map of where it matters for each field among the inputs, by the field's name.

    `observables` are as for `distributions`. Raise `InputError` if the surrogate has no field.
    """
    checked_reduced_model(model)
    if not domain_of(model).fields:
        raise InputError("The surrogate has no field among its inputs; see the setting fields, and {law: field}.")
    return maps_of_fields(model, scalar_surrogates(model, observables), seed)


def maps_of_fields(
    model: BispectralSurrogate, scalars: Sequence[ScalarSurrogate], seed: int
) -> dict[str, InfluenceMap]:
    """Return what `influence_maps` does, for the observables that these `scalars` predict.

    A given field is regressed on the runs themselves, and has no map if the surrogate did not keep those.
    """
    fields, held_out = domain_of(model).fields, evidence_of(model).held_out
    maps: dict[str, InfluenceMap] = {}
    if held_out and (given := [field for field in fields if field.is_given]):
        runs = held_out.take(np.unique(held_out.groups, return_index=True)[1])  # replicates are no further evidence
        values = observe({one.name: one.observable for one in scalars}, runs.curves, model.grid_, model.weights_)
        maps |= {field.name: _map_of(field, runs.X, runs.Y, values, model, scalars) for field in given}
    if drawn := [field for field in fields if not field.is_given]:
        # All the coefficients are drawn, since those that the surrogate does without still vary the cells.
        active = np.concatenate([active_inputs(model, scalars), *(field.columns for field in drawn)])
        X = np.vstack(list(input_batches(model, domain_of(model).joint_laws.to_draw(active), _SAMPLES, 1, seed)))
        curves = reduced_model_of(model).predict(X)
        values = predict_observables(model, scalars, X, curves)
        maps |= {field.name: _map_of(field, X, curves, values, model, scalars) for field in drawn}
    return maps


def _map_of(
    field: InputField,
    X: Array,
    curves: Array,
    values: Array,
    model: BispectralSurrogate,
    scalars: Sequence[ScalarSurrogate],
) -> InfluenceMap:
    """Return the map of one field, from inputs `X` with their `curves` and their observables' `values`."""
    modes = expand(curves, model.weights_, share=_MODE_SHARE)
    modes = modes.truncate(modes.modes_for(_MODE_SHARE))
    targets = np.hstack([modes.scores(curves) * np.sqrt(modes.eigenvalues), values - values.mean(axis=0)])
    # The output's modes make one target together, and each observable is one.
    owners = scipy.linalg.block_diag(np.ones((len(modes.functions), 1)), np.eye(len(scalars)))
    totals = (targets**2).sum(axis=0) @ owners
    n_cells, shares = len(field.coordinates), []
    for start in range(0, n_cells, _BLOCK_CELLS):
        polynomials = _orthonormal_polynomials(_normal_scores(field, X, slice(start, start + _BLOCK_CELLS)))
        explained = sum((polynomial.T @ targets) ** 2 for polynomial in polynomials) @ owners
        share = explained / np.where(totals > 0, totals, np.nan)
        terms = np.sum([polynomial.any(axis=0) for polynomial in polynomials], axis=0)[:, None]
        shares.append(np.maximum(1 - (1 - share) * (len(X) - 1) / (len(X) - 1 - terms), 0))  # less what chance explains
    by_target = np.vstack(shares)
    if field.masked is not None:
        by_target[field.masked] = np.nan
    output, *others = by_target.T.reshape(-1, *field.shape)
    observables = {scalar.name: share for scalar, share in zip(scalars, others, strict=True)}
    return InfluenceMap(output, observables, field.coordinates, len(X) if field.is_given else 0)


def _normal_scores(field: InputField, X: Array, cells: slice) -> Array:
    """Return some cells' values (runs, cells) on the scale of a standard normal law; for a given field, by rank."""
    if field.basis is not None:
        return X[:, field.columns] @ field.basis[cells].T
    return scipy.special.ndtri((scipy.stats.rankdata(field.values(X, cells), axis=0) - 0.5) / len(X))


def _orthonormal_polynomials(scores: Array) -> list[Array]:
    """Return each column's polynomials of degree 1 to `_DEGREE`, orthonormal over the rows and to a constant.

    One that a column has too few values for, as one of two kinds of rock has, is zero.
    """
    polynomials = [np.full(scores.shape, len(scores) ** -0.5)]
    for _ in range(_DEGREE):
        raised = polynomials[-1] * scores
        for earlier in polynomials[-2:]:  # Stieltjes' recurrence: it is orthogonal to the others already
            raised -= earlier * np.einsum("rc,rc->c", earlier, raised)
        norms = np.sqrt(np.einsum("rc,rc->c", raised, raised))
        polynomials.append(raised / np.where(norms > 1e-8, norms, np.inf))
    return polynomials[1:]
