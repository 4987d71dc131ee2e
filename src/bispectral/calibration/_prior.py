"""The inputs' law, as a map from independent standard normal numbers."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from bispectral._inputs import Law
from bispectral._support.arrays import Array
from bispectral._support.errors import BispectralWarning, InputError
from bispectral._support.text import listing
from bispectral.calibration._observations import Experiment
from bispectral.surrogate import (
    BispectralSurrogate,
    domain_of,
    ensemble_info_of,
)


@dataclass(frozen=True)
class Prior:
    """The `laws` of all inputs, of which some are `free`. Their normal scores are `centre` + `root` @ u.

    The others have their value in `fixed`, which for those `by_experiment` is that of the first experiment.
    """

    laws: dict[str, Law]
    free: tuple[str, ...]
    fixed: dict[str, float]
    by_experiment: tuple[str, ...]
    centre: Array
    root: Array | None

    @classmethod
    def of(cls, experiments: Sequence[Experiment], given: Mapping[str, Any] | None) -> Self:
        """That of the surrogates, but for the laws `given`. Of several surrogates, the first with an input counts."""
        laws = _laws([one.model for one in experiments], given or {})
        values = {name: [one.fixed.get(name) for one in experiments if name in one.model.input_names_] for name in laws}
        free = tuple(name for name in laws if None in values[name])
        fixed = {name: float(values[name][0] or 0) for name in laws if name not in free}
        if not free:
            raise InputError("Every input is fixed, so there is nothing to calibrate; leave one free.")
        if idle := [name for name in given or {} if name in fixed]:
            raise InputError(f"laws names {listing(idle)}, which is fixed or was constant in the runs; leave it out.")
        by_experiment = tuple(name for name in fixed if len(set(values[name])) > 1)
        known = [name for name in fixed if name not in by_experiment]
        ties = _ties([one.model for one in experiments], [*free, *known], len(free))
        if ties is None:
            return cls(laws, free, fixed, by_experiment, np.zeros(len(free)), None)
        # The law of the free inputs, given the fixed ones.
        scores = scipy.special.ndtri(
            np.clip([laws[name].distribution.cdf(fixed[name]) for name in known], 1e-4, 1 - 1e-4)
        )
        own, cross, others = (
            ties[: len(free), : len(free)],
            ties[: len(free), len(free) :],
            ties[len(free) :, len(free) :],
        )
        slopes = cross @ np.linalg.inv(others)
        return cls(laws, free, fixed, by_experiment, slopes @ scores, np.linalg.cholesky(own - slopes @ cross.T))

    @property
    def discrete(self) -> Array:
        """The places of such inputs among the free ones."""
        return np.flatnonzero([self.laws[name]._is_discrete for name in self.free])

    @property
    def bounded(self) -> Array:
        """The same of those whose law has two ends, and no tie to another input."""
        alone = np.ones(len(self.free), dtype=bool) if self.root is None else self.root.diagonal() == 1
        return np.flatnonzero(alone & [np.isfinite(self.laws[name].support).all() for name in self.free])

    def scores(self, u: Array) -> Array:
        """The normal scores of the free inputs."""
        return u if self.root is None else self.centre + u @ self.root.T

    def inputs(self, u: Array) -> dict[str, Array]:
        """All the columns by name, for rows of standard normal numbers."""
        chances = np.clip(scipy.special.ndtr(self.scores(u).T), 1e-15, 1 - 1e-15)
        free = {name: self.laws[name].quantile(row) for name, row in zip(self.free, chances, strict=True)}
        return {name: free[name] if name in free else np.full(len(u), self.fixed[name]) for name in self.laws}


def check_shared(model: BispectralSurrogate, laws: Mapping[str, Law], fixed: Mapping[str, Any] | None = None) -> None:
    """That a surrogate can take a posterior of inputs with these laws."""
    if lacking := [
        name for name in model.input_names_ if name not in (*laws, *(fixed or {}), *domain_of(model).constants)
    ]:
        raise InputError(f"The surrogate also takes {listing(lacking)}, which were not calibrated; give them as fixed.")
    for name, law in zip(model.input_names_, model.laws_, strict=True):
        if name in laws and law._words != laws[name]._words:
            raise InputError(f"{name} is {laws[name]} in one place and {law} in another; give it the same levels.")


def check_one_field(models: Sequence[BispectralSurrogate]) -> None:
    """Inputs are shared by name, and xi_1 of one random field says nothing of another. A finer mesh is no other."""
    fields = sorted(filter(None, (ensemble_info_of(one).field for one in models)), key=lambda one: len(one["cells"]))
    for coarse, fine in itertools.pairwise(fields):
        ours, theirs = (one["cells"].reshape(len(one["cells"]), -1) for one in (coarse, fine))
        if ours.shape[1] == theirs.shape[1]:
            terms, nearest = (
                min(5, coarse["basis"].shape[1], fine["basis"].shape[1]),
                scipy.spatial.KDTree(theirs).query(ours)[1],
            )
            gap = np.linalg.norm(coarse["basis"][:, :terms] - fine["basis"][nearest, :terms])
            if gap <= (1e-3 if ours.shape == theirs.shape else 0.2) * np.linalg.norm(coarse["basis"][:, :terms]):
                continue
        raise InputError(
            "The surrogates are of different random fields, so their inputs xi do not mean the same. Fit them with the "
            "same keys of field, solver.length and solver.height."
        )


def _laws(models: list[BispectralSurrogate], given: Mapping[str, Any]) -> dict[str, Law]:
    check_one_field(models)
    laws: dict[str, Law] = {}
    declared: dict[str, Law] = {}
    for model in models:
        for name, law, sure in zip(model.input_names_, model.laws_, domain_of(model).declared, strict=True):
            laws.setdefault(name, law)
            if sure and declared.setdefault(name, law) != law and name not in given:
                raise InputError(
                    f"The surrogates declare {name} as {declared[name]} and as {law}; give its prior in laws."
                )
    if unknown := [name for name in given if name not in laws]:
        raise InputError(f"laws names {listing(unknown)}, but the inputs are {listing(laws, 12)}; mend the name.")
    laws |= declared | {name: Law.of(law) for name, law in given.items()}
    for model in models:
        check_shared(model, laws)
    return laws


def _ties(models: list[BispectralSurrogate], names: list[str], free: int) -> Array | None:
    """The copula of these inputs, by the first surrogate that ties any of the first `free` to another."""
    for model in models:
        domain, ties = domain_of(model), np.eye(len(names))
        pairs = [{domain.names[j] for j in pair} for pair in domain.dependent]
        if not any(pair <= set(names) and pair & set(names[:free]) for pair in pairs):
            continue
        copula = domain.copula
        if copula is None and domain.sample is None:
            raise InputError(f"{domain.dependence()} This file is too old to hold their joint law; fit it again.")
        if copula is None and domain.sample is not None:
            warnings.warn(
                f"{domain.dependence()} No Gaussian copula fits them, but the prior takes the nearest one. It may "
                "allow inputs unlike any run's; check the leading pairs.",
                BispectralWarning,
                stacklevel=5,
            )
            scores = scipy.special.ndtri(scipy.stats.rankdata(domain.sample, axis=0) / (len(domain.sample) + 1))
            scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
            copula = 0.999 * scores.T @ scores
            np.fill_diagonal(copula, 1)
        assert copula is not None
        here, there = zip(
            *((k, domain.names.index(name)) for k, name in enumerate(names) if name in domain.names), strict=True
        )
        ties[np.ix_(here, here)] = copula[np.ix_(there, there)]
        return ties
    return None
