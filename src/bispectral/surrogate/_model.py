"""The fitted map from inputs to curves, without the estimator's checks and warnings.

A curve is a mean plus a sum of Karhunen-Loeve modes, and its scores are its coefficients on those modes. A regression
predicts the scores from the kept columns: the inputs that passed the screening, or else field features, which are
spatial averages of a random field whose coefficients are the inputs.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.threads import parallel_map
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output import Encoding, Ending, OutputExpansion
from bispectral.surrogate.regression import ChaosExpansion, FieldProjection, FieldPyramids, Predictor, ProjectionChain

# What a regression may take in place of the inputs.
Features = FieldProjection | ProjectionChain | FieldPyramids

# Inputs are evaluated in blocks of at most so many runs, so that the working memory does not grow with the runs.
_BLOCK_RUNS = 1024
# A block also gives at most so many values. More would leave the processor's cache, and with fewer the threads
# would mostly wait for Python's lock.
_BLOCK_VALUES = 250_000
# Threads share a prediction from this much `work` on. For less, starting them gains too little.
_MIN_THREADED_WORK = 1_000_000


@dataclass(frozen=True)
class ReducedModel(Stored, stored_as="Fit"):
    """A fitted surrogate: inputs -> features -> kept columns -> scores -> curves -> transformed back -> clipped.

    Attributes
    ----------
    features
        The map from inputs to field features, or None if the regression takes the inputs themselves.
    kept
        The column numbers of the inputs, or of the features, that the regression takes.
    predictor
        The regression from those columns to the score of each mode.
    expansion
        The output's mean and modes.
    alignment
        The encoding under which the output was expanded, or None. The name is that of the file format, though the
        encoding may be of any kind.
    bounds
        The lower and upper limit to which curves are clipped, or None.
    share, partners
        If there are `partners`, `predict` gives a weighted average of them and this model, each weighted by its own
        `share`. `scores`, `curves`, `project` and `first_modes` ignore the partners.
    encoding_group
        Members of an average that have the same number here have the same encoding. Their codes are averaged, and then
        decoded once, which also keeps a moving front sharp. With None, as in older files, each is decoded alone.
    """

    features: Features | None
    kept: Array
    predictor: Predictor
    expansion: OutputExpansion
    alignment: Encoding | None
    bounds: tuple[float, float] | None
    share: float = 1.0
    partners: tuple["ReducedModel", ...] = ()
    encoding_group: int | None = None

    @classmethod
    def average(
        cls, models: Sequence["ReducedModel"], shares: Iterable[float], encodings: Sequence[object]
    ) -> "ReducedModel":
        """Return the weighted average of the `models`: the first of them, with the others as its partners.

        All were fitted to the same runs, so those with equal settings in `encodings` have the same encoding.
        """
        first, *others = (
            replace(model, share=float(share), encoding_group=encodings.index(encoding))
            for model, share, encoding in zip(models, shares, encodings, strict=True)
        )
        return replace(first, partners=tuple(others))

    @property
    def members(self) -> tuple["ReducedModel", ...]:
        """The single models of the average: this one without its partners, and then each partner."""
        return (replace(self, partners=()), *self.partners)

    def with_features(self, features: Iterable[Features | None]) -> "ReducedModel":
        """Return a copy whose members have these `features`, one each. The folds' models are stored without theirs."""
        pairs = zip(self.members, features, strict=False)  # `features` may be endless, as itertools.repeat(None) is
        first, *others = (replace(member, features=projection) for member, projection in pairs)
        return replace(first, partners=tuple(others))

    @property
    def is_linear(self) -> bool:
        """True if a predicted curve is a linear function of the scores: no transform, no bounds and no average."""
        return self.alignment is None and self.bounds is None and not self.partners

    @property
    def chaos(self) -> ChaosExpansion | None:
        """The predictor, if the curves' moments and Sobol' indices follow exactly from its coefficients; else None."""
        if self.is_linear and self.features is None and isinstance(self.predictor, ChaosExpansion):
            return self.predictor
        return None

    @property
    def work(self) -> int:
        """A rough count of the numbers that one prediction computes, by which samples are budgeted."""
        decoding = sum(blend.basis.shape[1] * (2 if blend.members[0].alignment else 1) for blend in self._blends)
        return decoding + sum(member.predictor.n_terms for member in (self, *self.partners))

    def scores(self, X: Array) -> Array:
        """Return the predicted scores (runs, modes) at the inputs `X` (runs, all inputs)."""

        def of_block(block: Array) -> Array:
            return self._scores_from(self.features(block) if self.features else block)

        return self._in_blocks(of_block, X, len(self.expansion.functions))

    def _scores_from(self, columns: Array) -> Array:
        """Return the scores from all the columns, kept or not: the features if there are any, and else the inputs."""
        return self.predictor.predict(columns[:, self.kept])

    def _in_blocks(self, function: Callable[[Array], Array], X: Array, columns: int) -> Array:
        """Return `function(X)` (runs, columns), computed on blocks of rows. If that is costly, threads share them."""
        n_blocks = math.ceil(len(X) / np.clip(_BLOCK_VALUES // max(columns, 1), 1, _BLOCK_RUNS))
        threaded = len(X) * self.work >= _MIN_THREADED_WORK and self.chaos is None
        if threaded:
            n_blocks = min(n_blocks + n_blocks % 2, len(X))  # so that even one block is shared between threads
        if n_blocks <= 1:
            return function(X)
        result = np.empty((len(X), columns))

        def fill(block: int) -> None:
            rows = slice(block * len(X) // n_blocks, (block + 1) * len(X) // n_blocks)
            result[rows] = function(X[rows])

        parallel_map(fill, range(n_blocks), threaded)
        return result

    def curves(self, scores: Array) -> Array:
        """Return the curves (runs, points) that have these `scores` (runs, k) in the first k modes."""
        return self._decoded(self.expansion.curves(scores))

    def _decoded(self, codes: Array) -> Array:
        """Return the curves that have these codes, within the bounds. This may spoil the codes."""
        curves = self.alignment.decode(codes) if self.alignment else codes
        return np.clip(curves, *self.bounds, out=curves) if self.bounds else curves

    def predict(self, X: Array) -> Array:
        """Return the curves (runs, points) at the inputs `X` (runs, all inputs), which are not checked.

        Past its own end, a curve is held at its last value.
        """
        if self.is_linear:
            return self.curves(self.scores(X))
        return self._in_blocks(self._predict_block, X, self._n_points)

    @cached_property
    def _n_points(self) -> int:
        """The length of a decoded curve."""
        return self.curves(np.zeros((1, 0))).shape[1]

    @cached_property
    def _blends(self) -> list["_Blend"]:
        """The members that have a share, gathered by their `encoding_group`."""
        gathered: dict[object, list[ReducedModel]] = {}
        for k, member in enumerate(self.members):
            if member.share:
                group = member.encoding_group
                gathered.setdefault(("alone", k) if group is None else group, []).append(member)
        return [_Blend.of(members) for members in gathered.values()]

    def _coefficients(self, X: Array) -> list[Array]:
        """Return the coefficients of each of the `_blends` at the inputs `X`."""
        # The members that have features all have the same ones, so these are computed once.
        features = next((member.features(X) for member in (self, *self.partners) if member.features), X)
        return [blend.coefficients(X, features) for blend in self._blends]

    def _predict_block(self, X: Array) -> Array:
        """Return the weighted average of the members' curves."""
        pairs = zip(self._blends, self._coefficients(X), strict=True)
        return self._averaged([blend.curves(coefficients) for blend, coefficients in pairs])

    def _averaged(self, values: list[Array]) -> Array:
        """Return the weighted average of the `values` of each of the `_blends`. This spoils them.

        The later ones enter as differences, so that what all agree on, such as a bound, stays exact.
        """
        first, *others = values
        for other, blend in zip(others, self._blends[1:], strict=True):
            other -= first
            other *= blend.share
        for weighted_difference in others:
            first += weighted_difference
        return first

    def ends(self, X: Array) -> Array | None:
        """Return the ends (runs,) of the curves at `X` in steps of the grid, or None if the runs had no own ends."""
        if not isinstance(self.alignment, Ending):
            return None

        def of_block(block: Array) -> Array:
            pairs = zip(self._blends, self._coefficients(block), strict=True)
            return self._averaged([blend.ends(coefficients) for blend, coefficients in pairs])[:, None]

        return self._in_blocks(of_block, X, 1)[:, 0]

    def project(self, curves: Array) -> Array:
        """Return the `curves` (runs, points) as the kept modes hold them: what a perfect regression would predict."""
        return self.curves(self.expansion.scores(self.alignment.encode(curves) if self.alignment else curves))

    def first_modes(self, modes: int) -> "ReducedModel":
        """Return the same fit with at most this many modes."""
        return replace(self, predictor=self.predictor.first_modes(modes), expansion=self.expansion.truncate(modes))


@dataclass(frozen=True)
class _Blend:
    """Members of an average that have one encoding, and their `share` together.

    Their average code is `coefficients @ basis`. The basis has their mean code, and then each one's weighted modes.
    """

    members: list[ReducedModel]
    share: float
    basis: Array

    @classmethod
    def of(cls, members: list[ReducedModel]) -> "_Blend":
        """Return the blend of these members."""
        share = sum(member.share for member in members)
        first = members[0].expansion.mean
        mean = first + sum((member.expansion.mean - first) * (member.share / share) for member in members)
        shapes = (member.expansion.shapes * (member.share / share) for member in members)
        return cls(members, share, np.vstack([mean, *shapes]))

    def coefficients(self, X: Array, features: Array) -> Array:
        """Return a one and then each member's scores, at the inputs `X` that have these field `features`."""
        scores = (member._scores_from(features if member.features else X) for member in self.members)
        return np.column_stack([np.ones(len(X)), *scores])

    def curves(self, coefficients: Array) -> Array:
        """Return the curves (runs, points) that have these coefficients."""
        return self.members[0]._decoded(coefficients @ self.basis)

    def ends(self, coefficients: Array) -> Array:
        """Return the own ends (runs,) of those curves, whose codes end in the logarithm of their length."""
        ending = self.members[0].alignment
        assert isinstance(ending, Ending)
        return ending.ends(coefficients @ self.basis[:, -1])
