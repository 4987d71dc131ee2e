"""Choosing among the ways to use coarse runs, by their errors on held-out fine runs.

The fine runs alone are the choice unless the coarse ones clearly help. With so few runs, the best of many candidates
flatters itself. So each fold chooses the weights again without its own runs, and the evidence comes from those fits.
"""

import contextlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.progress import counting_progress
from bispectral.surrogate._model import ReducedModel
from bispectral.surrogate._recipe import TrainingSet
from bispectral.surrogate.fidelity._candidates import Alone, Level, Linked, Pairing, Pooled
from bispectral.surrogate.fidelity._link import TREND, forms_for
from bispectral.surrogate.fidelity._predictors import LinkedPredictor, LinkedSurrogate, average_codes
from bispectral.surrogate.output import Logarithm, expand, log_magnitudes
from bispectral.surrogate.training import shares

Candidate = Alone | Linked | Pooled
# So many of the best links to a level are also tried with each correction, if a fold has the runs to learn one.
_CORRECTED_LINKS, _RUNS_FOR_A_CORRECTION = 2, 4
_CORRECTIONS = ("the inputs", "the coarse output")
# Only so many of the best candidates may share in the average. More would let few runs pick chance cancellations.
_FINALISTS = 3
# A gain counts if it lowers the logarithm of the squared error by this much over the root of the number of fine runs:
# to 0.36 of it with six runs, and to 0.67 with forty. Chance seldom gives that.
_LEAST_GAIN = 2.5
# A level is good if a link alone leaves less than this share of the variance. It then need not prove its gain.
_GOOD_LEVEL = 0.1
# The modes of a linked surrogate hold all but this share of its variance, and are at most so many.
_NEGLECTED_SHARE, _MAX_MODES = 1e-9, 200


@dataclass
class Contest:
    """The candidates for one level, with their fits in each fold. The first is that of the fine runs alone.

    Attributes
    ----------
    runs, folds
        The fine runs, and the rows that each fold holds out.
    relative
        True if errors count relative to the values.
    sample
        Inputs that span the domain.
    candidates, fits, residuals
        Each candidate, its fit in each fold, and its residuals (held-out runs, points).
    link_errors
        By coarse level, the squared errors (held-out runs,) of each link to it; see `_record_error_given_twins`.
    """

    runs: TrainingSet
    folds: list[Array]
    relative: bool
    bounds: tuple[float, float] | None
    sample: Array
    candidates: list[Candidate] = field(default_factory=list)
    fits: list[list[ReducedModel | LinkedSurrogate]] = field(default_factory=list)
    residuals: list[Array] = field(default_factory=list)
    link_errors: dict[float, list[Array]] = field(default_factory=dict)

    @property
    def rows(self) -> Array:
        """The held-out rows, fold after fold."""
        return np.concatenate(self.folds)

    @property
    def errors(self) -> Array:
        """Each candidate's summed squared error."""
        return np.array([(residuals**2).sum() for residuals in self.residuals])

    def e_rel(self, k: int) -> float:
        """Return a candidate's relative error; or if errors are `relative`, the root mean square of their logarithm."""
        sizes = np.ones_like(self.residuals[k]) if self.relative else self.runs.Y[self.rows]
        return float(np.sqrt(self.errors[k] / max((sizes**2 @ self.runs.weights).sum(), 1e-300)))

    def training_rows(self, held_out: Array) -> Array:
        """Return the rows that share no group with the `held_out` ones; or if there are none, all the others."""
        rows = np.flatnonzero(~np.isin(self.runs.groups, self.runs.groups[held_out]))
        return rows if len(rows) > 1 else np.delete(np.arange(len(self.runs.X)), held_out)

    def enter(self, candidate: Candidate, fits: list[ReducedModel | LinkedSurrogate] | None = None) -> None:
        """Cross-validate a candidate, unless its `fits` are given."""
        runs = self.runs
        fits = fits or [candidate.fit(self.training_rows(rows), runs.X[rows]) for rows in self.folds]
        predicted = np.vstack([one.predict(runs.X[rows]) for one, rows in zip(fits, self.folds, strict=True)])
        residuals = self._residuals(np.clip(predicted, *self.bounds or (-np.inf, np.inf)))
        if np.isfinite(residuals).all() or not self.candidates:
            self.candidates.append(candidate)
            self.fits.append(fits)
            self.residuals.append(residuals)

    def _residuals(self, predicted: Array) -> Array:
        """Return the residuals of the held-out runs, scaled by the roots of the grid's weights."""
        true = self.runs.Y[self.rows]
        residuals = log_magnitudes(true) - log_magnitudes(predicted) if self.relative else true - predicted
        return residuals * np.sqrt(self.runs.weights)

    @cached_property
    def _errors_of_the_mean(self) -> Array:
        """Each held-out run's squared distance from the mean of its fold's training runs."""
        Y = log_magnitudes(self.runs.Y) if self.relative else self.runs.Y
        departures = np.vstack([Y[rows] - Y[self.training_rows(rows)].mean(axis=0) for rows in self.folds])
        return departures**2 @ self.runs.weights

    def enter_all_from(self, coarse: Level) -> None:
        """Enter each link to this level, the best of them with corrections, and the two levels pooled."""
        runs, first = self.runs, len(self.candidates)
        has_one_sign = Logarithm.suits(np.vstack([coarse.runs.Y, runs.Y]))
        n_training = min(len(self.training_rows(rows)) for rows in self.folds)
        is_curve = runs.grid.ndim == 1 and runs.ends is None
        enter = counting_progress(self.enter, 11 + (_CORRECTED_LINKS + 1) * len(_CORRECTIONS))  # at most ten links
        for relative in (False, True) if has_one_sign else (False,):
            pairing = Pairing(coarse, runs, relative)
            for form in forms_for(n_training, runs.X.shape[1], len(runs.weights), is_curve):
                enter(Linked(pairing, form))
        for k in range(first, len(self.candidates)):
            self._record_error_given_twins(k)
        # The first link is the plain offset. It loses to the others uncorrected, yet often leaves the simplest rest.
        for best in first + np.union1d(np.argsort(self.errors[first:], kind="stable")[:_CORRECTED_LINKS], [0]):
            link = self.candidates[best]
            assert isinstance(link, Linked)
            for correction in _CORRECTIONS if n_training >= _RUNS_FOR_A_CORRECTION else ():
                enter(Linked(link.pairing, link.form, correction))
        together = Pooled(coarse, runs)
        if together.recipe and (has_one_sign or not together.recipe.is_relative):
            with contextlib.suppress(InputError):  # the coarse runs' encoding may not suit the fine ones
                enter(together)

    def _record_error_given_twins(self, k: int) -> None:
        """Note what a link leaves of the held-out runs if it is given their coarse twins, as far as they have any.

        That shows how well the levels agree, apart from how well the coarse surrogate is fitted. It is no evidence of
        accuracy. A trend is left out, since it learns from the inputs.
        """
        candidate, predicted = self.candidates[k], []
        assert isinstance(candidate, Linked)
        if candidate.form == TREND:
            return
        for linked, rows in zip(self.fits[k], self.folds, strict=True):
            assert isinstance(linked, LinkedSurrogate)
            predicted.append(linked.predict(self.runs.X[rows], candidate.pairing.coarse_codes_at(rows, linked.coarse)))
        errors = (self._residuals(np.vstack(predicted)) ** 2).sum(axis=1)
        self.link_errors.setdefault(candidate.coarse.number, []).append(errors)

    def shares(self, without_fold: int | None = None) -> Array:
        """Return each candidate's share in the average, as scored on all held-out runs or on all but one fold's."""
        fold_of_run = np.repeat(np.arange(len(self.folds)), [len(rows) for rows in self.folds])
        is_scored = fold_of_run != without_fold
        errors = np.array([(residuals[is_scored] ** 2).sum(axis=1) for residuals in self.residuals]) + 1e-300
        spread = max(self._errors_of_the_mean[is_scored].sum(), 1e-300)
        # By level, the share of the fine runs' variance that its best link leaves.
        unexplained = {
            level: min(one[is_scored].sum() for one in links) / spread for level, links in self.link_errors.items()
        }
        n_draws = len(np.unique(self.runs.groups[self.rows[is_scored]]))
        finalists = [0, *self._shortlist(errors, self._admitted(errors, unexplained, n_draws))]

        residuals = np.array([self.residuals[k][is_scored] for k in finalists])
        products = np.einsum("aip,bip->iab", residuals, residuals, optimize=True)
        # Unless some level is good, any doubt of the gain moves weight to the fine runs alone, which are candidate 0.
        favoured = None if min(unexplained.values(), default=1) < _GOOD_LEVEL else 0
        found = np.zeros(len(errors))
        found[finalists] = shares(products, plain=favoured)
        return found

    def _admitted(self, errors: Array, unexplained: dict[float, float], n_draws: int) -> Array:
        """Return a mask of the candidates whose level is good; or whose level tells something, and who clearly gain.

        `errors` (candidates, runs) are squared. A gain must show both in their sum and in the typical run.
        """
        significant_ratio = np.exp(-_LEAST_GAIN / np.sqrt(n_draws))
        ratios = np.maximum(errors.sum(axis=1) / errors[0].sum(), np.exp(np.log(errors / errors[0]).mean(axis=1)))
        left = np.array([unexplained.get(one.coarse.number, 1) if one.coarse else np.inf for one in self.candidates])
        # A link has few parameters with which to gain by chance, so half the logarithm of that ratio will do for it.
        return (left < _GOOD_LEVEL) | ((left < np.sqrt(significant_ratio)) & (ratios < significant_ratio))

    def _shortlist(self, errors: Array, is_admitted: Array) -> list[int]:
        """Return the best admitted candidates. A link and its corrections are too alike to average, so count once."""
        best_of_kind: dict[str, int] = {}
        for k in np.argsort(errors.sum(axis=1), kind="stable").tolist():
            one = self.candidates[k]
            if is_admitted[k]:
                best_of_kind.setdefault(str(replace(one, correction="") if isinstance(one, Linked) else one), k)
        return list(best_of_kind.values())[:_FINALISTS]

    def average(self, weights: Array, fits: dict[int, ReducedModel | LinkedSurrogate]) -> ReducedModel:
        """Return the average of these `fits`, by the candidates' numbers, with these `weights` of all candidates."""
        gathered: dict[object, list[int]] = {}  # links to one level in one encoding become one member
        for k in sorted(fits, key=lambda k: -weights[k]):
            candidate = self.candidates[k]
            gathered.setdefault(("link", id(candidate.pairing)) if isinstance(candidate, Linked) else k, []).append(k)
        members, member_shares, groups = [], [], []
        for numbers in gathered.values():
            model, share = fits[numbers[0]], weights[numbers].sum()
            if isinstance(model, LinkedSurrogate):
                model = self._as_model([fits[k] for k in numbers], weights[numbers] / share)
            for place, member in enumerate(model.members):
                members.append(member)
                member_shares.append(share * (member.share if model.partners else 1))
                groups.append((numbers[0], -1 - place if member.encoding_group is None else member.encoding_group))
        return ReducedModel.average(members, member_shares, groups)

    def _as_model(self, linked: list[Any], weights: Array) -> ReducedModel:
        """Return an average of linked surrogates in the usual form, with the modes of its own predictions."""
        encoding = linked[0].coarse.encoding
        expansion = expand(average_codes(linked, weights, self.sample), (encoding or self.runs).weights)
        expansion = expansion.truncate(min(expansion.modes_for(1 - _NEGLECTED_SHARE), _MAX_MODES))
        predictor = LinkedPredictor(tuple(linked), weights, expansion)
        return ReducedModel(None, np.arange(self.sample.shape[1]), predictor, expansion, encoding, self.bounds)

    def fold_model(self, k: int) -> ReducedModel:
        """Return the average that fold `k` chooses and fits without its own runs."""
        weights = self.shares(without_fold=k)
        return self.average(weights, {j: self.fits[j][k] for j in np.flatnonzero(weights).tolist()})

    def fit(self, weights: Array, rows: Array, left_out: Array) -> ReducedModel:
        """Return the average fitted to these `rows`, and to the coarse runs that are not at the inputs `left_out`."""
        return self.average(
            weights, {j: self.candidates[j].fit(rows, left_out) for j in np.flatnonzero(weights).tolist()}
        )
