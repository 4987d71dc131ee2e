"""The prior of a calibration: the inputs' joint law, as a map from independent standard normal numbers `u`.

Each input has its own law, or probability distribution, and a Gaussian copula joins those that are dependent. An
input's normal score is the standard normal quantile of its cumulative probability. Several surrogates share their
inputs by name. An experiment is a set of measurements of one quantity, at one setting of the fixed inputs, which are
known. The other inputs are free.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from bispectral._inputs import Constraints, InputField, InputSpace, Law, tempered
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing
from bispectral.calibration._observations import Experiment
from bispectral.surrogate import BispectralSurrogate, constraints_of, domain_of, ensemble_info_of

# A fixed input is taken to lie at least this far inside its law, in probability. At a bound its normal score would be
# infinite, and so would the mean of any input that is correlated with it.
_LEAST_TAIL = 1e-4
# Two random fields are compared by so many leading terms of their expansions, which even a coarse mesh resolves.
_COMPARED_TERMS = 5
# The relative difference of those terms up to which the fields are the same. On meshes of different sizes it must allow
# for the distance between the cells that are compared.
_SAME_MESH_TOLERANCE = 1e-3
_OTHER_MESH_TOLERANCE = 0.2


@dataclass(frozen=True)
class Prior:
    """The joint law of the inputs, given those that are fixed.

    Attributes
    ----------
    laws
        The law of every input, free or fixed.
    free
        The names of the inputs to calibrate, in the order of the columns of `u`.
    fixed
        The values of the other inputs.
    by_experiment
        The fixed inputs that differ between experiments. `fixed` has their values in the first.
    centre, root : (free,) and (free, free)
        The normal scores of the free inputs are `centre` + `root` @ u. `root` is None if they are independent.
    space
        The free inputs' laws and constraints, which give any pivots and the factor on the normal law of `u`.
    """

    laws: dict[str, Law]
    free: tuple[str, ...]
    fixed: dict[str, float]
    by_experiment: tuple[str, ...]
    centre: Array
    root: Array | None
    space: InputSpace

    @classmethod
    def of(cls, experiments: Sequence[Experiment], requested_laws: Mapping[str, Any] | None) -> Self:
        """Return the prior that the experiments' surrogates state, with `requested_laws` in place of theirs.

        An input is free unless every experiment whose surrogate takes it has fixed it. Correlated inputs are
        conditioned on those that have one fixed value throughout. Raise `InputError` if no input is free, or if a law
        is requested for a fixed one.
        """
        models = [experiment.model for experiment in experiments]
        laws = _marginal_laws(models, requested_laws or {})
        settings = {
            name: [experiment.fixed.get(name) for experiment in experiments if name in experiment.model.input_names_]
            for name in laws
        }
        free = tuple(name for name in laws if None in settings[name])
        # No setting is None here; `or 0` is for the type checker.
        fixed = {name: float(settings[name][0] or 0) for name in laws if name not in free}
        if not free:
            raise InputError("Every input is fixed, so there is nothing to calibrate; leave one free.")
        if unused := [name for name in requested_laws or {} if name in fixed]:
            raise InputError(f"laws names {listing(unused)}, which is fixed or was constant in the runs; leave it out.")
        by_experiment = tuple(name for name in fixed if len(set(settings[name])) > 1)
        known = [name for name in fixed if name not in by_experiment]
        constraints = _constraints_on(free, {name: fixed[name] for name in known}, models)
        space = InputSpace(tuple(laws[name] for name in free), None, constraints)
        # An equality, or a declared law under its constraints, says all that there is of the dependence.
        others = [model for model in models if model.correlation is not None or not domain_of(model).is_conditioned]
        correlation = None if constraints.is_equality.any() else _copula_correlation(others, [*free, *known], len(free))
        if correlation is None:
            return cls(laws, free, fixed, by_experiment, np.zeros(len(free)), None, space)
        chances = [laws[name].distribution.cdf(fixed[name]) for name in known]
        known_scores = scipy.special.ndtri(np.clip(chances, _LEAST_TAIL, 1 - _LEAST_TAIL))
        return cls(laws, free, fixed, by_experiment, *_conditional_normal(correlation, known_scores), space)

    @property
    def discrete(self) -> Array:
        """The indices, among the free inputs, of those with a discrete law."""
        return np.flatnonzero([self.laws[name]._is_discrete for name in self.free])

    @property
    def bounded(self) -> Array:
        """The indices of the free inputs whose law has two ends, and whose normal score is a column of `u` alone."""
        is_own_column = np.ones(len(self.free), dtype=bool) if self.root is None else self.root.diagonal() == 1
        return np.flatnonzero(is_own_column & [np.isfinite(self.laws[name].support).all() for name in self.free])

    def scores(self, u: Array) -> Array:
        """Return the normal scores (rows, free) of the free inputs, which have the copula's correlation."""
        return u if self.root is None else self.centre + u @ self.root.T

    def inputs(self, u: Array) -> dict[str, Array]:
        """Return the values of all the inputs, fixed ones too, for `u` (rows, free), as columns by name."""
        # At 0 or 1, the quantile of an unbounded law would be infinite.
        chances = np.clip(scipy.special.ndtr(self.scores(u).T), 1e-15, 1 - 1e-15)
        free = {name: self.laws[name].quantile(row) for name, row in zip(self.free, chances, strict=True)}
        if self.space.constraints.is_equality.any():
            free = dict(zip(free, self.space.with_pivots(np.column_stack([*free.values()])).T, strict=True))
        return {name: free[name] if name in free else np.full(len(u), self.fixed[name]) for name in self.laws}

    def log_factor(self, inputs: dict[str, Array]) -> Array | float:
        """Return the logarithm of the factor by which the constraints weigh these inputs."""
        if not len(self.space.constraints):
            return 0.0
        return self.space.log_factor(np.column_stack([inputs[name] for name in self.free]))

    def draw(self, count: int, generator: np.random.Generator) -> dict[str, Array]:
        """Return draws of the prior, as columns by name."""
        if not len(self.space.constraints):
            return self.inputs(generator.standard_normal((count, len(self.free))))
        found = tempered(lambda u: np.asarray(self.log_factor(self.inputs(u))), len(self.free), count, generator)
        inputs = self.inputs(found.u)
        if self.space.excess(np.column_stack([inputs[name] for name in self.free])).max() > 1e-6:
            raise InputError("The constraints leave no room within the priors; check the laws and the fixed inputs.")
        return inputs


def _constraints_on(free: tuple[str, ...], known: dict[str, float], models: list[BispectralSurrogate]) -> Constraints:
    """Return the surrogates' constraints on the `free` inputs, given the `known` ones.

    One that names an input that differs between experiments is left out. So is an inferred inequality if the
    surrogate has found its inputs to be independent, or a copula to fit them: that law is then the prior.
    """
    rows = {}
    for model in models:
        domain = domain_of(model)
        own = constraints_of(model) if domain.dependent else Constraints.parse(None, domain.names)
        for factors, limit, is_equality in zip(own.matrix, own.limits, own.is_equality, strict=True):
            terms = {name: factor for name, factor in zip(domain.names, factors, strict=True) if factor}
            is_firm = domain.constraints or domain.copula is None
            if is_firm and terms.keys() <= {*free, *known} and terms.keys() & set(free):
                rest = limit - sum(terms.get(name, 0) * value for name, value in known.items())
                rows[tuple(terms.get(name, 0.0) for name in free), is_equality] = rest
    matrix = np.reshape([factors for factors, _ in rows], (len(rows), len(free)))
    return Constraints(matrix, np.array([*rows.values()]), np.array([kind for _, kind in rows], dtype=bool))


def check_takes_inputs(
    model: BispectralSurrogate, laws: Mapping[str, Law], fixed: Mapping[str, Any] | None = None
) -> None:
    """Raise `InputError` unless the surrogate can be evaluated on draws of the inputs in `laws`.

    Each of its inputs must be in `laws`, in `fixed` or constant, and a category must have the same levels in the
    surrogate as in `laws`.
    """
    available = (*laws, *(fixed or {}), *domain_of(model).constants)
    if lacking := [name for name in model.input_names_ if name not in available]:
        raise InputError(f"The surrogate also takes {listing(lacking)}, which were not calibrated; give them as fixed.")
    for name, law in zip(model.input_names_, model.laws_, strict=True):
        if name in laws and law._words != laws[name]._words:
            raise InputError(f"{name} is {laws[name]} in one place and {law} in another; give it the same levels.")


def check_one_field(models: Sequence[BispectralSurrogate]) -> None:
    """Raise `InputError` if the surrogates' inputs are the coefficients xi of different random fields.

    Inputs are shared by name, and xi_1 of one field says nothing of another. The same field on a finer mesh passes.
    """
    declared: dict[str, InputField] = {}
    for drawn in (field for model in models for field in domain_of(model).fields if not field.is_given):
        first = declared.setdefault(drawn.name, drawn)
        if not _is_same_field(*({"cells": one.coordinates, "basis": one.basis} for one in (first, drawn))):
            raise InputError(f"The surrogates have different laws of the field {drawn.name}; fit them with the same.")
    fields = [field for model in models if (field := ensemble_info_of(model).field)]
    fields.sort(key=lambda field: len(field["cells"]))
    if not all(_is_same_field(coarse, fine) for coarse, fine in itertools.pairwise(fields)):
        raise InputError(
            "The surrogates are of different random fields, so their inputs xi do not mean the same. Fit them with the "
            "same keys of field, solver.length and solver.height."
        )


def _is_same_field(coarse: Mapping[str, Any], fine: Mapping[str, Any]) -> bool:
    """True if the leading terms of two fields' `basis` agree, at each coarse cell and the fine cell nearest to it."""
    coarse_cells = coarse["cells"].reshape(len(coarse["cells"]), -1)
    fine_cells = fine["cells"].reshape(len(fine["cells"]), -1)
    if coarse_cells.shape[1] != fine_cells.shape[1]:
        return False
    terms = min(_COMPARED_TERMS, coarse["basis"].shape[1], fine["basis"].shape[1])
    nearest = scipy.spatial.KDTree(fine_cells).query(coarse_cells)[1]
    difference = np.linalg.norm(coarse["basis"][:, :terms] - fine["basis"][nearest, :terms])
    tolerance = _SAME_MESH_TOLERANCE if coarse_cells.shape == fine_cells.shape else _OTHER_MESH_TOLERANCE
    return bool(difference <= tolerance * np.linalg.norm(coarse["basis"][:, :terms]))


def _marginal_laws(models: list[BispectralSurrogate], requested: Mapping[str, Any]) -> dict[str, Law]:
    """Return the law of every input of the surrogates; raise `InputError` if they disagree on an input.

    A requested law comes first, then one that was declared to a surrogate, then the first that a surrogate inferred.
    """
    check_one_field(models)
    laws: dict[str, Law] = {}
    declared: dict[str, Law] = {}
    for model in models:
        for name, law, is_declared in zip(model.input_names_, model.laws_, domain_of(model).declared, strict=True):
            laws.setdefault(name, law)
            if not is_declared:
                continue
            declared.setdefault(name, law)
            if declared[name] != law and name not in requested:
                raise InputError(
                    f"The surrogates declare {name} as {declared[name]} and as {law}; give its prior in laws."
                )
    if unknown := [name for name in requested if name not in laws]:
        raise InputError(f"laws names {listing(unknown)}, but the inputs are {listing(laws, 12)}; mend the name.")
    laws |= declared | {name: Law.of(law) for name, law in requested.items()}
    for model in models:
        check_takes_inputs(model, laws)
    return laws


def _copula_correlation(models: list[BispectralSurrogate], names: list[str], n_free: int) -> Array | None:
    """Return the correlation matrix of the named inputs' normal scores, or None if no free input depends on another.

    The first `n_free` names are the free inputs. The matrix is from the first surrogate that knows such a dependence.
    If no Gaussian copula fitted its inputs, the correlation in its runs stands in, with a warning.
    """
    for model in models:
        domain = domain_of(model)
        pairs = [{domain.names[j] for j in pair} for pair in domain.dependent]
        if not any(pair <= set(names) and pair & set(names[:n_free]) for pair in pairs):
            continue
        copula = domain.copula
        if copula is None:
            if domain.sample is None:
                raise InputError(f"{domain.dependence()} This file is too old to hold their joint law; fit it again.")
            finding = Finding(
                "approximate_copula",
                "{dependence} No Gaussian copula fits them, but the prior takes the nearest one.",
                "It may allow inputs unlike any run's; check the leading pairs.",
                {"dependence": domain.dependence()},
            )
            warn(finding, stacklevel=5)
            copula = _normal_score_correlation(domain.sample)
        shared = [k for k, name in enumerate(names) if name in domain.names]
        in_domain = [domain.names.index(names[k]) for k in shared]
        correlation = np.eye(len(names))
        correlation[np.ix_(shared, shared)] = copula[np.ix_(in_domain, in_domain)]
        return correlation
    return None


def _normal_score_correlation(sample: Array) -> Array:
    """Return the correlation of the normal scores of `sample` (runs, inputs), shrunk a little to be invertible."""
    scores = scipy.special.ndtri(scipy.stats.rankdata(sample, axis=0) / (len(sample) + 1))
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    correlation = 0.999 * scores.T @ scores
    np.fill_diagonal(correlation, 1)
    return correlation


def _conditional_normal(correlation: Array, known_scores: Array) -> tuple[Array, Array]:
    """Return the mean and the covariance's Cholesky factor of the leading normal scores, given the trailing ones."""
    n_free = len(correlation) - len(known_scores)
    cross = correlation[:n_free, n_free:]
    slopes = cross @ np.linalg.inv(correlation[n_free:, n_free:])
    return slopes @ known_scores, np.linalg.cholesky(correlation[:n_free, :n_free] - slopes @ cross.T)
