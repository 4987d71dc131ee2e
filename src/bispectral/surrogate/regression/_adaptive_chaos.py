"""Sparse chaos that grows its own basis for each mode."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral.surrogate.regression._chaos import ChaosExpansion
from bispectral.surrogate.regression._greedy import SparseFit, forward_select
from bispectral.surrogate.regression._polynomials import (
    Term,
    basis_size,
    categories,
    factor,
    products,
    total_degree,
    with_contrasts,
    without_contrasts,
)
from bispectral.surrogate.regression._regression import ModeData, Predictor, Regression, Tuning

_MOST_VALUES = 20_000_000  # runs times candidates


@dataclass(kw_only=True)
class AdaptiveChaos(Regression):
    """Picks each mode's terms by forward selection and the corrected leave-one-out error.

    The first candidates are the terms of degree two, as far as `max_candidates` allows. Each later round offers
    the neighbours of the terms chosen so far, so degree and interactions grow only where they pay.
    """

    max_degree: int = 20
    max_terms: int = 400  # for one mode
    max_candidates: int = 1500  # in one round

    name: ClassVar[str] = "adaptive_chaos"
    _variance: ClassVar[float] = 0.9995

    def _check(self) -> None:
        check_number("max_degree", self.max_degree, at_least=1, at_most=50, whole=True)
        check_number("max_terms", self.max_terms, at_least=2, whole=True)
        check_number("max_candidates", self.max_candidates, at_least=10, whole=True)

    def _regress(self, data: ModeData) -> tuple[Predictor, Tuning]:
        runs, inputs = data.X.shape
        table = data.polynomials(self.max_degree)
        room = max(min(self.max_candidates, _MOST_VALUES // runs), 10)
        ranked = np.argsort(-data.importance, kind="stable").tolist()
        contrasts = categories(data.laws)
        start = with_contrasts(self._first_candidates(ranked, room, contrasts), contrasts)
        design = products(table, *factor(start))

        columns: dict[Term, Array] = {(): np.zeros(data.scores.shape[1])}
        rows = []
        for mode, scores in enumerate(data.scores.T):
            terms, fit = self._grow(table, scores[:, None], start, design, room + inputs, contrasts)
            for term, value in zip(terms, fit.coefficients[:, 0], strict=True):
                columns.setdefault(term, np.zeros(data.scores.shape[1]))[mode] = value
            degree = max(len(without_contrasts(term, contrasts)) for term in terms)
            rows.append({"mode": mode + 1, "degree": degree, "terms": len(terms), "loo_error": fit.error})
        expansion = ChaosExpansion.of(data.laws, list(columns), np.array(list(columns.values())))
        return expansion, Tuning(self, tuple(rows))

    def _first_candidates(self, ranked: list[int], room: int, contrasts: dict[int, int]) -> list[Term]:
        """Every input alone; and the leading ones to degree two, or higher if they are very few."""

        def size(leading: int, degree: int) -> int:
            return basis_size(leading, degree, [contrasts[j] for j in ranked[:leading] if j in contrasts])

        degree, leading = min(2, self.max_degree), len(ranked)
        while degree < min(6, self.max_degree) and size(leading, degree + 1) <= min(room, 130):
            degree += 1
        while size(leading, degree) > room / 2:
            leading -= 1
        together = [tuple(sorted(ranked[j] for j in term)) for term in total_degree(leading, degree)]
        alone = [(j,) * power for j in ranked for power in range(1, min(2, degree) + 1)]
        return list(dict.fromkeys(together + alone))

    def _grow(
        self, table: Array, scores: Array, start: list[Term], design: Array, room: int, contrasts: dict[int, int]
    ) -> tuple[list[Term], SparseFit]:
        most = min(self.max_terms, max(2, 2 * len(scores) // 3))
        best = forward_select(design, scores, most)
        terms = [start[k] for k in best.chosen]
        linear = [term for term in start if len(without_contrasts(term, contrasts)) == 1]
        for _ in range(2 * self.max_degree):
            by_size = [without_contrasts(terms[k], contrasts) for k in np.argsort(-np.abs(best.coefficients[:, 0]))]
            near = with_contrasts([*dict.fromkeys(by_size), *self._neighbours(by_size, room)], contrasts)
            candidates = list(dict.fromkeys([*terms, *linear, *near]))[: room + most]
            fit = forward_select(products(table, *factor(candidates)), scores, most, len(start))
            if fit.criterion >= best.criterion:
                break
            gain, best, terms = best.criterion / fit.criterion, fit, [candidates[k] for k in fit.chosen]
            if gain < 1.01:
                break
        return terms, best

    def _neighbours(self, terms: list[Term], room: int) -> list[Term]:
        """Terms one degree up or down in an input that is in use; or two up, which an even or odd response needs."""
        used = sorted({j for term in terms for j in term})
        found: dict[Term, None] = {}
        for term in terms:
            if len(found) > room:
                break
            raised = [(*term, j) for j in used] + [(*term, j, j) for j in dict.fromkeys(term)]
            found |= dict.fromkeys(tuple(sorted(up)) for up in raised if len(up) <= self.max_degree)
            found |= dict.fromkeys(term[:k] + term[k + 1 :] for k in range(len(term)))
        return list(found)
