"""What a surrogate knows of its inputs: their names, their joint law, and the range that its runs covered.

`_domain_inference.py` builds a `Domain` from the runs and from what the user declared. A law is a probability
distribution. A categorical input has unordered levels. If those are words, such as "clay" and "sand", an array of
inputs holds their positions in sorted order: 0 and 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bispectral._inputs import SCATTERED, InputField, JointLaws, Law, apply_copula, from_probabilities, is_level_of
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.text import listing
from bispectral.surrogate._format import Stored

# Fresh draws fall a little past the extremes of any sample, so the training range gets a margin before `predict` warns.
# Towards an unbounded tail it is this share of the range. A narrower margin would warn of more ordinary draws.
_TAIL_MARGIN = 0.25
# Towards a bounded end the margin is this many times (range / runs), if that is less.
_BOUNDED_MARGIN_GAPS = 20
# A value that passes a limit by this share of the range may be the limit itself, rounded by a file.
_ROUNDING = 1e-6
# The same for the lower limit of an input that spans decades, as a share of that limit.
_LOG_ROUNDING = 1e-3
# Extremes are taken over blocks of so many rows, which stay in the processor's cache.
_BLOCK_ROWS = 1024


@dataclass(frozen=True)
class Domain(Stored):
    """The inputs of a fitted surrogate.

    Attributes
    ----------
    names, laws
        The name and the marginal law of each input.
    declared : (inputs,)
        True where the user gave the law, and False where it was inferred from the runs.
    dependent
        Pairs of inputs, by column, that are declared to be correlated or were found to be dependent.
    low, high : (inputs,)
        The least and greatest value of each input in the training runs.
    runs
        The number of training runs.
    design
        The kind of their design: `SCATTERED`, `ONE_AT_A_TIME` or `FACTORIAL`.
    copula : (inputs, inputs)
        The correlation matrix of the Gaussian copula of dependent inputs, or None.
    sample : (draws, inputs)
        Inputs of the runs themselves. They stand for the joint law if no copula fits the dependence. Otherwise None.
    law_error : (inputs,)
        The variance that inferring each law adds to a mean under that law, over the variance of one draw.
    fields
        The maps and series among the inputs. The cells of a given one share one stand-in law, and one range.
    field_samples
        For each given field, its values (runs, cells) in the runs, which stand for its law.
    constraints
        The declared linear constraints, as they were written.
    is_conditioned
        True if the `laws` are those before the constraints. `sample` then has draws under them, and not runs.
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
    fields: tuple[InputField, ...] = ()
    field_samples: tuple[Array, ...] = ()
    constraints: tuple[str, ...] = ()
    is_conditioned: bool = False

    @property
    def given_fields(self) -> list[InputField]:
        """The fields whose law is known only from the runs."""
        return [field for field in self.fields if field.is_given]

    @property
    def joint_laws(self) -> JointLaws:
        """The `laws`, with the samples from which given fields are drawn."""
        columns = (field.columns for field in self.given_fields)
        return JointLaws.of(self.laws, zip(columns, self.field_samples, strict=True))

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The sorted words of each categorical input whose levels are words, by the input's name."""
        return {name: law._words for name, law in zip(self.names, self.laws, strict=True) if law._words}

    @property
    def constants(self) -> dict[str, float]:
        """The value of each input that was the same in all the runs. Its law is a mere stand-in, unless declared."""
        return {self.names[j]: float(self.low[j]) for j in np.flatnonzero(self.low == self.high)}

    @property
    def spans_decades(self) -> Array:
        """A mask of the inputs whose law is of their logarithm, and whose runs span a factor of ten."""
        is_logarithmic = np.array([law.name in ("loguniform", "lognorm") for law in self.laws])
        return is_logarithmic & (self.low > 0) & (self.high > 10 * self.low)

    def draw(self, probabilities: Array) -> Array:
        """Return draws of the joint law. The independent uniform `probabilities` (runs, inputs) may be overwritten."""
        if self.sample is not None:
            # Resample whole rows. The first uniform number of each draw picks its row.
            return self.sample[(probabilities[:, 0] * len(self.sample)).astype(int)]
        if self.copula is not None:
            probabilities = apply_copula(probabilities, self.copula)
        if not self.field_samples:
            return from_probabilities(self.laws, probabilities)
        X, laws = np.zeros(probabilities.shape), self.joint_laws
        columns = laws.to_draw(np.arange(len(laws)))
        X[:, columns] = from_probabilities([laws[j] for j in columns], probabilities[:, columns])
        laws.fill(X, columns, probabilities[:, columns])
        return X

    def dependence(self) -> str:
        """Return a sentence that names the first few dependent pairs."""
        pairs = (f"{self.names[i]} with {self.names[j]}" for i, j in self.dependent)
        return f"Inputs are dependent: {listing(pairs, 3)}."

    def extrapolations(self, X: Array, used: Array) -> dict[int, str]:
        """Return a phrase, such as "k = 9 (trained on 1 to 5)", for each column in which `X` would extrapolate.

        That is a value beyond the training range and its margin, or between the levels of a discrete input. An input is
        checked only if it is in the mask `used`, or if it was constant in the runs.
        """
        lower_limit, upper_limit = self._range_with_margin()
        checked = np.flatnonzero(used | (self.low == self.high))
        least, greatest = self.low.copy(), self.high.copy()
        for start in range(0, len(X), _BLOCK_ROWS):
            block = X[start : start + _BLOCK_ROWS, checked]
            least[checked] = np.minimum(least[checked], block.min(axis=0))
            greatest[checked] = np.maximum(greatest[checked], block.max(axis=0))

        phrases = {}
        for j in checked:
            law = self.laws[j]
            if law._is_discrete and lower_limit[j] <= least[j] <= greatest[j] <= upper_limit[j]:
                between_levels = ~is_level_of(law, X[:, j])
                if between_levels.any():
                    phrases[int(j)] = f"{self.names[j]} = {X[between_levels.argmax(), j]:.4g} (trained on {law})"
        for j in np.flatnonzero((least < lower_limit) | (greatest > upper_limit)):
            value = least[j] if least[j] < lower_limit[j] else greatest[j]
            phrases[int(j)] = f"{self.names[j]} = {value:.4g} (trained on {self.low[j]:.4g} to {self.high[j]:.4g})"
        return phrases

    def _range_with_margin(self) -> tuple[Array, Array]:
        """Return each input's lower and upper limit for `extrapolations`. A margin stops where a declared law does."""
        # In `support`, `margin` and `declared_ends`, row 0 is for the lower ends and row 1 for the upper.
        support = np.array([law.support for law in self.laws]).T
        span = self.high - self.low
        bounded_margin = min(_TAIL_MARGIN, _BOUNDED_MARGIN_GAPS / self.runs)
        margin = np.where(np.isfinite(support), bounded_margin, _TAIL_MARGIN) * span
        slack = _ROUNDING * np.where(span > 0, span, np.abs(self.low))
        declared_ends = np.where(self.declared, support, [[-np.inf], [np.inf]])
        floor = np.where(support[0] >= 0, np.maximum(declared_ends[0], 0), declared_ends[0])  # a law keeps its sign
        lower = np.minimum(np.maximum(self.low - margin[0], floor), self.low) - slack
        for j in np.flatnonzero(self.spans_decades):  # a share of such a range would reach far past zero
            by_ratio = max(self.low[j] * (self.low[j] / self.high[j]) ** _TAIL_MARGIN, floor[j])
            lower[j] = max(lower[j], min(by_ratio, self.low[j]) * (1 - _LOG_ROUNDING))
        upper = np.maximum(np.minimum(self.high + margin[1], declared_ends[1]), self.high) + slack
        return lower, upper


def check_categories(X: Array, names: Sequence[str], laws: Sequence[Law]) -> None:
    """Raise `InputError` if a categorical input has a value in `X` that is none of its levels."""
    for name, law, column in zip(names, laws, X.T, strict=True):
        if law.name != "categorical":
            continue
        is_level = is_level_of(law, column)
        if not is_level.all():
            numbers = f" (or its number, 0 to {len(law._words) - 1})" if law._words else ""
            value = column[is_level.argmin()]
            raise InputError(f"{name} = {value:g} is no level of {law}; give one of those{numbers}.")


def declared_laws(laws: Any, names: tuple[str, ...]) -> list[Law | None]:
    """Return the declared `Law` of each named input, or None where it is to be inferred.

    `laws` is None, one law for all, a list with a law or None for each input, or a mapping by name. In a mapping, the
    key `_default_` stands for every input that is not named. An unknown name or a wrong count raises `InputError`.
    """
    if isinstance(laws, Mapping) and not isinstance(laws.get("law"), str):  # {"law": "norm"} is one law
        if unknown := [name for name in laws if name not in (*names, "_default_")]:
            raise InputError(f"laws names {listing(unknown)}, but the inputs are {listing(names, 12)}; mend the name.")
        laws = [laws.get(name, laws.get("_default_")) for name in names]
    elif not isinstance(laws, list | tuple):
        laws = [laws] * len(names)
    if len(laws) != len(names):
        raise InputError(f"There are {len(laws)} laws for {len(names)} inputs; give one for each, or one for all.")
    return [None if law is None else Law.of(law) for law in laws]
