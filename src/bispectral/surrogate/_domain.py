"""What a surrogate knows of its inputs: names, laws, ties between them, and the range it has seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bispectral._inputs import (
    FACTORIAL,
    ONE_AT_A_TIME,
    SCATTERED,
    Law,
    Structure,
    contradicted,
    correlate,
    deciding_inputs,
    declared_copula,
    dependent_pairs,
    from_probabilities,
    infer_copula,
    infer_laws,
    law_of_few_values,
    laws_of_levels,
    nearest_level,
    takes,
    ties_beyond,
    uncovered,
)
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing
from bispectral.surrogate._format import Stored


@dataclass(frozen=True)
class Domain(Stored):
    """`declared` tells the laws that were given from those inferred. `low` and `high` are the training range.

    `design` is the kind of the runs' layout. The joint law of dependent inputs is the `copula`, or where none fits
    the `sample` of the runs' own inputs. `law_error` is what inferring each law adds to the variance of a mean under
    it, over the variance of one draw.
    """

    names: tuple[str, ...]
    laws: tuple[Law, ...]
    declared: Array
    dependent: tuple[tuple[int, int], ...]
    low: Array
    high: Array
    runs: int
    design: str = SCATTERED
    copula: Array | None = None
    sample: Array | None = None
    law_error: Array | None = None

    @classmethod
    def of(
        cls,
        X: Array,
        failed: Array,
        planned: Array,
        layout: Structure,
        names: tuple[str, ...],
        laws: Any,
        independent: bool,
        correlation: Any,
        levels: Mapping[str, tuple[str, ...]],
    ) -> tuple[Self, list[str]]:
        """The domain of the training runs `X`, and the reasons to doubt that they are a sample of its laws.

        Laws and ties are judged on all the `planned` runs, whose `layout` is given and which include the `failed`.
        `laws` is None, one law for all, one for each input (None to infer it), or a mapping of some by name. The inputs
        with `levels` are categories.
        """
        given = declared_laws(laws, names)
        declared, drawn = np.array([law is not None for law in given]), layout.kind == SCATTERED
        draws = planned[layout.independent_rows]
        derived = len(draws) < layout.copy.max() / 1.5
        laws = _inferred(given, planned, draws, drawn, derived, [levels.get(name, ()) for name in names])
        check_categories(planned, names, laws)
        error = np.array([_error_of_inferring(law, len(draws)) for law in laws]) * ~declared
        domain = cls(names, laws, declared, (), X.min(axis=0), X.max(axis=0), len(X), layout.kind, law_error=error)
        share = len(draws) * len(X) // len(planned)
        doubts = domain._doubts(X, failed, draws if drawn else planned, share if drawn else 30)

        if (copula := declared_copula(correlation, names)) is not None:
            pairs = tuple(map(tuple, np.argwhere(np.triu(copula, 1))[:1000].tolist()))
            if drawn and (others := ties_beyond(draws, copula)):
                between = listing((f"{names[i]} and {names[j]}" for i, j in others), 3)
                doubts.append(
                    f"The data contradict the declared correlation, between {between}. Moments, densities and Shapley "
                    "effects follow what is declared; mend it, or leave it to be inferred."
                )
            return replace(domain, dependent=pairs, copula=copula), doubts
        if drawn and not independent and (pairs := tuple(dependent_pairs(draws)[:1000])):
            copula = infer_copula(draws)
            kept = np.random.default_rng(0).permutation(len(draws))[: min(5000, 2_000_000 // len(names))]
            sample = draws[np.sort(kept)] if copula is None else None
            error = np.full(len(names), 1 / len(draws if sample is None else sample))
            domain = replace(domain, dependent=pairs, copula=copula, sample=sample, law_error=error)
        return domain, doubts

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The words of each category that has words."""
        return {name: law._words for name, law in zip(self.names, self.laws, strict=True) if law._words}

    @property
    def constants(self) -> dict[str, float]:
        """The inputs that had one value in all the runs. Their laws are mere stand-ins, unless declared."""
        return {self.names[j]: float(self.low[j]) for j in np.flatnonzero(self.low == self.high)}

    def draw(self, probabilities: Array) -> Array:
        """Inputs from the joint law, for independent uniform numbers (runs, inputs)."""
        if self.sample is not None:
            return self.sample[(probabilities[:, 0] * len(self.sample)).astype(int)]
        tied = probabilities if self.copula is None else correlate(probabilities, self.copula)
        return from_probabilities(self.laws, tied)

    def _doubts(self, X: Array, failed: Array, draws: Array, count: int) -> list[str]:
        found, names = [], self.names
        levels = {name: len(np.unique(column)) for name, column in zip(names, X.T, strict=True)}
        few = {
            name: law for name, law in zip(names, self.laws, strict=True) if 1 < levels[name] <= min(10, len(X) // 3)
        }
        discrete = [name for name, law in few.items() if not law._is_discrete]
        for name, law, column in zip(names, self.laws, X.T, strict=True):
            if law.name == "categorical" and levels[name] < len(law._atoms[0]):
                unseen = np.delete(law._atoms[0], nearest_level(law, column))
                found.append(
                    f"No fitted run has {name} = {listing(map(law._as_written, unseen), 3)}, so results for that are "
                    "guesses. Add runs, or declare the law of the levels that there are."
                )
        if self.design == ONE_AT_A_TIME:
            found.append(
                "The runs vary one input at a time, so they cannot show interactions. Q2 and the band hold only along "
                "those lines, moments and densities are guesses, and Sobol' indices are withheld. Add runs that vary "
                "all inputs at once, as `bispectral design` gives."
            )
        elif self.design == FACTORIAL and discrete:
            found.append(
                f"The runs are a factorial design, on {max(levels[name] for name in discrete)} levels or fewer of "
                f"{listing(discrete)}. They cannot show what happens between the levels, and Q2 and the band do not "
                "cover it; moments and Sobol' indices assume that it is smooth. Add runs between the levels, or "
                "declare the law discrete if there are no values between them."
            )
        elif discrete:
            found.append(
                f"Inputs with only a few levels are treated as continuous: {listing(discrete)}. For a switch or a "
                "category, moments and Sobol' indices then count values between the levels, and do not apply. "
                "Declare its law as discrete, integer or categorical, or add runs between the levels."
            )
        columns = np.flatnonzero([self.declared[j] and names[j] not in discrete for j in range(len(names))])
        laws = tuple(self.laws[j] for j in columns)
        wrong = [columns[k] for k in contradicted(draws[:, columns], laws, self.design == SCATTERED)]
        beyond = uncovered(self.low, self.high, self.laws, count)
        if wrong:
            found.append(
                "The data contradict the declared law of "
                f"{listing(f'{names[j]} ~ {self.laws[j]}' for j in wrong)}. "
                "Moments and Sobol' indices follow the declared laws; mend them, or leave them to be inferred."
            )
        deciding = deciding_inputs(np.vstack([X, failed]), np.arange(len(X) + len(failed)) >= len(X))
        causes = [
            f"{names[j]} ({failed[:, j].min():.4g} to {failed[:, j].max():.4g} in the failed runs, "
            f"{self.low[j]:.4g} to {self.high[j]:.4g} in those fitted)"
            for j in deciding
        ]
        if causes:
            found.append(
                f"Whether a run fails depends on {listing(causes, 3)}. Results for that region are extrapolated, and "
                "no run checks them. Mend those runs, or declare laws that leave it out."
            )
        wide = [
            f"{share:.0%} of {names[j]} ~ {self.laws[j]} lies outside {self.low[j]:.3g} to {self.high[j]:.3g}"
            for j, share in beyond.items()
            if j not in (*wrong, *deciding) and self.laws[j].name != "categorical"
        ]
        if wide:
            found.append(
                f"Laws are much wider than the runs that were fitted: {listing(wide, 3)}. Moments, densities and "
                "Sobol' indices follow the laws, and no run checks them there. Declare narrower laws, or add runs."
            )
        return found

    def dependence(self) -> str:
        """The dependent pairs, in a sentence."""
        pairs = (f"{self.names[i]} with {self.names[j]}" for i, j in self.dependent)
        return f"Inputs are dependent: {listing(pairs, 3)}."

    def outside(self, X: Array, used: Array) -> list[str]:
        """The inputs in use, or held constant, that `X` takes beyond the training range.

        Fresh draws from the same law fall a little past the extremes of any sample, so the range gets a margin:
        a quarter of itself where the law has a tail, and at a bounded end up to that bound.
        """
        support, span = np.array([law.support for law in self.laws]).T, self.high - self.low
        margin = np.where(np.isfinite(support), min(0.25, 20 / self.runs), 0.25) * span
        slack = 1e-6 * np.where(span > 0, span, np.abs(self.low))
        limits = np.where(self.declared, support, [[-np.inf], [np.inf]])
        low = np.minimum(np.maximum(self.low - margin[0], limits[0]), self.low) - slack
        high = np.maximum(np.minimum(self.high + margin[1], limits[1]), self.high) + slack
        watched, least, greatest = np.flatnonzero(used | (span == 0)), self.low.copy(), self.high.copy()
        for start in range(0, len(X), 1024):  # in blocks that stay in the processor's cache
            columns = X[start : start + 1024, watched]
            least[watched] = np.minimum(least[watched], columns.min(axis=0))
            greatest[watched] = np.maximum(greatest[watched], columns.max(axis=0))
        between = [
            f"{self.names[j]} = {X[odd.argmax(), j]:.4g} (trained on {self.laws[j]})"
            for j in watched
            if self.laws[j]._is_discrete and low[j] <= least[j] <= greatest[j] <= high[j]
            if (odd := ~takes(self.laws[j], X[:, j])).any()
        ]
        return between + [
            f"{self.names[j]} = {least[j] if least[j] < low[j] else greatest[j]:.4g} "
            f"(trained on {self.low[j]:.4g} to {self.high[j]:.4g})"
            for j in np.flatnonzero((least < low) | (greatest > high))
        ]


def _error_of_inferring(law: Law, draws: int) -> float:
    """The ends of a range are found far more closely than a mean and a spread; the standard normal has no parameter."""
    return 0.0 if law == Law("norm") else min(1, 6 / draws if "uniform" in law.name else 1) / draws


def _inferred(
    given: list[Law | None], planned: Array, draws: Array, drawn: bool, derived: bool, words: list[tuple[str, ...]]
) -> tuple[Law, ...]:
    """A law for each column that has none.

    Draws that take a few values are discrete. Chosen levels, and those of Morris paths, stand for the range between.
    """
    laws = [law or (law_of_few_values(draws[:, j], words[j]) if words[j] else None) for j, law in enumerate(given)]
    if all(laws):
        return tuple(filter(None, laws))
    counts = np.array([len(np.unique(column)) for column in planned.T])
    free, on_levels = np.array([law is None for law in laws]), not drawn or (derived and counts.max() <= 10)
    few = free & (counts > 1) & (counts <= min(10, len(draws) // 3)) & (not on_levels)
    chosen = free & ~few & (on_levels | (derived & (counts <= 10)))
    rest = free & ~few & ~chosen
    found = [law_of_few_values((planned if derived else draws)[:, j]) for j in np.flatnonzero(few)]
    found += [*laws_of_levels(planned[:, chosen]), *(infer_laws(draws[:, rest]) if rest.any() else ())]
    by_column = dict(zip(np.concatenate([*map(np.flatnonzero, (few, chosen, rest))]), found, strict=True))
    return tuple(law or by_column[j] for j, law in enumerate(laws))


def check_categories(X: Array, names: Sequence[str], laws: Sequence[Law]) -> None:
    """There is nothing between the levels of a category, or beyond them."""
    for name, law, column in zip(names, laws, X.T, strict=True):
        if law.name == "categorical" and not (known := takes(law, column)).all():
            numbers = f" (or its number, 0 to {len(law._words) - 1})" * bool(law._words)
            raise InputError(f"{name} = {column[known.argmin()]:g} is no level of {law}; give one of those{numbers}.")


def declared_laws(laws: Any, names: tuple[str, ...]) -> list[Law | None]:
    """A law or None for each name. In a mapping, the key `_default_` stands for every input not named."""
    if isinstance(laws, Mapping) and not isinstance(laws.get("law"), str):
        if unknown := [name for name in laws if name not in (*names, "_default_")]:
            raise InputError(f"laws names {listing(unknown)}, but the inputs are {listing(names, 12)}; mend the name.")
        laws = [laws.get(name, laws.get("_default_")) for name in names]
    elif not isinstance(laws, list | tuple):
        laws = [laws] * len(names)
    if len(laws) != len(names):
        raise InputError(f"There are {len(laws)} laws for {len(names)} inputs; give one for each, or one for all.")
    return [None if law is None else Law.of(law) for law in laws]
