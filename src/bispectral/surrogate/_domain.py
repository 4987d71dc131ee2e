"""What a surrogate knows of its inputs: names, laws, ties between them, and the range it has seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bispectral._arrays import Array
from bispectral._checks import listing
from bispectral._errors import InputError
from bispectral._inputs import Law, contradicted, dependent_pairs, infer_laws
from bispectral.surrogate._format import Stored


@dataclass(frozen=True)
class Domain(Stored):
    """`declared` tells the laws that were given from those inferred. `low` and `high` are the training range."""

    names: tuple[str, ...]
    laws: tuple[Law, ...]
    declared: Array
    dependent: tuple[tuple[int, int], ...]
    low: Array
    high: Array
    runs: int

    @classmethod
    def of(cls, X: Array, names: Sequence[str] | None, laws: Any, independent: bool) -> Self:
        """`laws` is None, one law for all, one for each input (None to infer it), or a mapping of some by name."""
        names = tuple(map(str, names)) if names is not None else tuple(f"x{j + 1}" for j in range(X.shape[1]))
        if len(names) != X.shape[1] or len(set(names)) != len(names):
            raise InputError(f"input_names must be {X.shape[1]} different names, one an input; got {listing(names)}.")
        given = declared_laws(laws, names)
        declared = np.array([law is not None for law in given])
        inferred = iter(() if declared.all() else infer_laws(X[:, ~declared]))
        pairs = () if independent else tuple(dependent_pairs(X)[:1000])
        return cls(
            names, tuple(law or next(inferred) for law in given), declared, pairs, X.min(axis=0), X.max(axis=0), len(X)
        )

    def doubts(self, X: Array) -> list[str]:
        """What the user should know of the training inputs."""
        found = []
        if constant := [name for name, low, high in zip(self.names, self.low, self.high, strict=True) if low == high]:
            found.append(f"Constant inputs are set aside: {listing(constant)}.")
        levels = {name: len(np.unique(column)) for name, column in zip(self.names, X.T, strict=True)}
        if discrete := [name for name, count in levels.items() if 1 < count <= min(10, len(X) // 3)]:
            found.append(
                f"Inputs with only a few levels are treated as continuous: {listing(discrete)}. For a switch or a "
                "category, moments and Sobol' indices then count values between the levels, and do not apply."
            )
        columns = np.flatnonzero(self.declared)
        if wrong := [columns[k] for k in contradicted(X[:, columns], tuple(self.laws[j] for j in columns))]:
            found.append(
                "The data contradict the declared law of "
                f"{listing(f'{self.names[j]} ~ {self.laws[j]}' for j in wrong)}. "
                "Moments and Sobol' indices follow the declared laws; mend them, or leave them to be inferred."
            )
        if self.dependent:
            found.append(
                f"{self.dependence()} Predictions and screening stand; Sobol' indices do not apply. "
                "If they are independent by design, set analysis.assume_independent=true."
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
        return [
            f"{self.names[j]} = {least[j] if least[j] < low[j] else greatest[j]:.4g} "
            f"(trained on {self.low[j]:.4g} to {self.high[j]:.4g})"
            for j in np.flatnonzero((least < low) | (greatest > high))
        ]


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
