"""Sparse polynomial chaos that grows its own basis for each mode.

The modes are the output's Karhunen-Loeve modes. Each gets a polynomial for its scores, the runs' coefficients on it.
A fit's `criterion` is its leave-one-out error times a penalty for the number of candidates that were searched.

A term is a sorted tuple of inputs, each repeated as often as its degree: (0, 0, 3) is P2(x0) P1(x3). `contrasts` maps
each categorical input to its number of contrasts (its levels less one), which all count as linear.
See `_polynomials.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral.surrogate.regression._chaos import ChaosExpansion
from bispectral.surrogate.regression._greedy import SparseFit, forward_select, max_terms_for
from bispectral.surrogate.regression._polynomials import (
    Term,
    basis_size,
    contrast_counts,
    evaluate_terms,
    factors_of,
    total_degree,
    with_contrasts,
    without_contrasts,
)
from bispectral.surrogate.regression._regression import ModeData, Predictor, Regression, Tuning

# Runs times candidates: a design matrix of 160 MB. However many the runs, a round may offer a few candidates.
_MAX_DESIGN_VALUES = 20_000_000
_MIN_CANDIDATES = 10
# With very few inputs, the first round offers a whole basis of higher degree, up to this degree and this size. That is
# cheap, and finds terms that have no useful neighbours of lower degree.
_MAX_FIRST_DEGREE = 6
_MAX_FIRST_BASIS = 130
# A round that lowers the criterion by less than this factor is the last. A lower one would cost more rounds.
_MIN_GAIN = 1.01


@dataclass(kw_only=True)
class AdaptiveChaos(Regression):
    """Sparse polynomial chaos, whose terms are selected for each mode by the corrected leave-one-out error.

    The first candidates are the terms up to degree two, as far as `max_candidates` allows. Each later round offers the
    neighbours of the terms selected so far, so degree and interactions grow only where they pay.

    Parameters
    ----------
    max_degree : int, default 20
        The highest total degree of a term.
    max_terms : int, default 400
        The most terms for one mode.
    max_candidates : int, default 1500
        About the most terms that one round offers.
    """

    max_degree: int = 20
    max_terms: int = 400
    max_candidates: int = 1500

    name: ClassVar[str] = "adaptive_chaos"
    _default_variance: ClassVar[float] = 0.9995

    def _check(self) -> None:
        check_number("max_degree", self.max_degree, at_least=1, at_most=50, whole=True)
        check_number("max_terms", self.max_terms, at_least=2, whole=True)
        check_number("max_candidates", self.max_candidates, at_least=10, whole=True)

    def _regress(self, data: ModeData) -> tuple[Predictor, Tuning]:
        """Return one expansion with the terms of all the modes, and a table row on each mode's fit."""
        runs, inputs = data.X.shape
        n_modes = data.scores.shape[1]
        table = data.polynomials(self.max_degree)
        budget = max(min(self.max_candidates, _MAX_DESIGN_VALUES // runs), _MIN_CANDIDATES)
        by_importance = np.argsort(-data.importance, kind="stable").tolist()
        contrasts = contrast_counts(data.laws)
        first_terms = with_contrasts(self._first_candidates(by_importance, budget, contrasts), contrasts)
        row_factors = data.replicates.row_factors

        def design_of(terms: list[Term]) -> Array:
            """Return the weighted values (terms, runs) of these terms."""
            design = evaluate_terms(table, *factors_of(terms))
            design *= row_factors
            return design

        first_design = design_of(first_terms)

        coefficients: dict[Term, Array] = {(): np.zeros(n_modes)}
        rows = []
        for mode, scores in enumerate(data.scores.T * row_factors):
            # Every round offers each input's linear term, so the budget grows by the number of inputs.
            terms, fit = self._fit_mode(
                design_of, scores[:, None], first_terms, first_design, budget + inputs, contrasts
            )
            for term, value in zip(terms, fit.coefficients[:, 0], strict=True):
                coefficients.setdefault(term, np.zeros(n_modes))[mode] = value
            degree = max(len(without_contrasts(term, contrasts)) for term in terms)
            rows.append({"mode": mode + 1, "degree": degree, "terms": len(terms), "loo_error": fit.error})
        expansion = ChaosExpansion.of(data.laws, list(coefficients), np.array(list(coefficients.values())))
        return expansion, Tuning(self, tuple(rows))

    def _first_candidates(self, by_importance: list[int], budget: int, contrasts: dict[int, int]) -> list[Term]:
        """Return the first round's terms: a full basis in the most important inputs, and low powers of every input.

        The basis has degree two, or more if the inputs are very few, and takes at most half of the `budget` of terms.
        """

        def size(n_leading: int, degree: int) -> int:
            """Return the number of terms up to this degree in the `n_leading` most important inputs."""
            return basis_size(n_leading, degree, [contrasts[j] for j in by_importance[:n_leading] if j in contrasts])

        degree = min(2, self.max_degree)
        n_leading = len(by_importance)
        highest_degree = min(_MAX_FIRST_DEGREE, self.max_degree)
        while degree < highest_degree and size(n_leading, degree + 1) <= min(budget, _MAX_FIRST_BASIS):
            degree += 1
        while size(n_leading, degree) > budget / 2:
            n_leading -= 1
        basis = [tuple(sorted(by_importance[j] for j in term)) for term in total_degree(n_leading, degree)]
        powers = [(j,) * power for j in by_importance for power in range(1, min(2, degree) + 1)]
        return list(dict.fromkeys(basis + powers))

    def _fit_mode(
        self,
        design_of: Callable[[list[Term]], Array],
        scores: Array,
        first_terms: list[Term],
        first_design: Array,
        budget: int,
        contrasts: dict[int, int],
    ) -> tuple[list[Term], SparseFit]:
        """Return the selected terms of one mode's `scores` (runs, 1), and their fit.

        `design_of` gives the values of any terms, and `first_design` has those of `first_terms`. Each further round
        selects anew among the terms so far, the linear terms, and about `budget` neighbours, starting with the
        neighbours of the largest terms. The rounds end when the criterion hardly falls any more.
        """
        max_terms = min(self.max_terms, max_terms_for(len(scores)))
        best = forward_select(first_design, scores, max_terms)
        terms = [first_terms[k] for k in best.selected]
        linear = [term for term in first_terms if len(without_contrasts(term, contrasts)) == 1]
        for _ in range(2 * self.max_degree):  # a cap on the rounds, with room to reach `max_degree`
            by_size = [without_contrasts(terms[k], contrasts) for k in np.argsort(-np.abs(best.coefficients[:, 0]))]
            nearby = with_contrasts([*dict.fromkeys(by_size), *self._neighbours(by_size, budget)], contrasts)
            candidates = list(dict.fromkeys([*terms, *linear, *nearby]))[: budget + max_terms]
            fit = forward_select(design_of(candidates), scores, max_terms, searched=len(first_terms))
            if fit.criterion >= best.criterion:
                break
            gain = best.criterion / fit.criterion
            best = fit
            terms = [candidates[k] for k in fit.selected]
            if gain < _MIN_GAIN:
                break
        return terms, best

    def _neighbours(self, terms: list[Term], budget: int) -> list[Term]:
        """Return the neighbours of each of the `terms` in turn, until there are more than `budget`.

        A neighbour is one degree higher in an input that any of the terms uses, or one degree lower. It may also be two
        degrees higher in one of the term's own inputs, which an even or an odd response needs. If inputs 0 and 3 are in
        use, the neighbours of (0,) are (0, 0), (0, 3), (0, 0, 0) and ().
        """
        used = sorted({j for term in terms for j in term})
        neighbours: dict[Term, None] = {}  # an ordered set
        for term in terms:
            if len(neighbours) > budget:
                break
            raised = [(*term, j) for j in used] + [(*term, j, j) for j in dict.fromkeys(term)]
            neighbours |= dict.fromkeys(tuple(sorted(higher)) for higher in raised if len(higher) <= self.max_degree)
            neighbours |= dict.fromkeys(term[:k] + term[k + 1 :] for k in range(len(term)))
        return list(neighbours)
