"""The regression for given maps and series: local kernels, and then a correction that all points share.

The *scores* are a run's coefficients on the output's Karhunen-Loeve modes. A *pyramid* holds a field at several degrees
of smoothing, and an *anomaly* is an output less the mean one.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output import OutputExpansion, expand
from bispectral.surrogate.regression._regression import ModeData, Predictor, Regression, Tuning
from bispectral.surrogate.regression.lattice._local_kernels import LocalKernels
from bispectral.surrogate.regression.lattice._pyramid import Channel, FieldPyramids
from bispectral.surrogate.regression.lattice._shared_response import SharedResponse
from bispectral.surrogate.regression.process import KernelInputs

_PRIOR_OF_AN_INPUT = 0.3  # what an input that is no field counts, beside 1 for a whole level of a pyramid
_MAX_MODES = 400
_QUICK_PARTS = 4
# Further modes are taken from so many shifted curves, and may leave out this share of their variance.
_SHIFTED_CURVES, _NEGLECTED_SHARE = 1000, 1e-4
# The network takes about as long for one point as so many kernels do.
_KERNELS_PER_POINT = 30


@dataclass(kw_only=True)
class FieldProcess(Regression):
    """A kernel regression on given fields, in which each part of the output finds the cells that bear on it.

    Where the output lies over a field, as a head does over a permeability or a flow over a rainfall record, one small
    network then corrects all its points by the field round each.

    Parameters
    ----------
    parts : int, default 20
        The output is divided into at most so many overlapping parts, each with its own weights of the cells.
    steps : int, default 2000
        The steps in which the network is trained. Zero leaves it out.
    other_scale : bool, default False
        A positive field is taken by its values or by their logarithms, whichever are less skewed. This takes the other.
    """

    parts: int = 20
    steps: int = 2000
    other_scale: bool = False

    name: ClassVar[str] = "field_process"
    _max_default_modes: ClassVar[int] = _MAX_MODES

    def _check(self) -> None:
        check_number("parts", self.parts, at_least=1, at_most=200, whole=True)
        check_number("steps", self.steps, at_least=0, whole=True)

    def _quick(self) -> Self:
        """Return the kernels alone, with few parts."""
        return replace(self, parts=min(self.parts, _QUICK_PARTS), steps=0)

    def _options(self) -> list[str]:
        return ["fields on their other scale"] if self.other_scale else []

    def _regress(self, data: ModeData) -> tuple[Predictor, Tuning]:
        """Fit the kernels, and the shared correction to what they miss of runs that they have not seen."""
        features = data.features
        if not isinstance(features, FieldPyramids):
            raise InputError("field_process needs maps or series among the inputs; name them in source.fields.")
        selection, priors, pyramids = FeatureSelection.of(features, data, self.other_scale)
        Z, expansion = selection(data.X), data.expansion
        kernels, held_out = LocalKernels.fit(Z, priors, data.scores, expansion, self.parts, data.seed)
        predictor = FieldPredictor(selection, kernels, len(expansion.functions))
        # An encoding may have changed the output's points, and an observable has none.
        covered = [
            pair for pair in pyramids if pair[0].places is not None and len(pair[0].places) == len(expansion.mean)
        ]
        if not (covered and self.steps):
            return predictor, Tuning(self)
        true, others = data.scores @ expansion.shapes, np.arange(len(selection.nodes), Z.shape[1])
        response = SharedResponse.unfitted(covered, others, expansion.mean, true)
        fitted = response.fit(Z, held_out @ expansion.shapes, true, expansion.weights, self.steps, data.seed)
        if fitted is None:
            return predictor, Tuning(self)
        extended = _with_shifted_modes(expansion, true, response.neighbours, data.seed)
        predictor = replace(predictor, modes=len(extended.functions), response=fitted, expansion=extended)
        return predictor, Tuning(self, expansion=extended)


@dataclass(frozen=True)
class FeatureSelection(Stored):
    """The map from the features that vary, in their columns `kept`, to those that the kernels take.

    Those are the `nodes` of one pyramid for each field, and then the `others`, standardized by `inputs`.
    """

    kept: Array
    width: int
    nodes: Array
    others: Array
    inputs: KernelInputs | None

    @classmethod
    def of(
        cls, features: FieldPyramids, data: ModeData, other_scale: bool
    ) -> tuple[Self, Array, list[tuple[Channel, int]]]:
        """Return the selection, the prior weight of each of its columns, and each pyramid with its first column."""
        nodes, priors, pyramids = list[int](), list[float](), []
        for channel, first in features.pyramids(other_scale):
            pyramids.append((channel, len(nodes)))
            for level in channel.levels:
                nodes += (first + level.columns).tolist()
                priors += [1 / len(level.columns)] * len(level.columns)
        others, inputs = np.flatnonzero(np.isin(data.kept, features.other_inputs)), None
        if len(others):
            inputs = KernelInputs.of(data.X[:, others], tuple(data.laws[j] for j in others), logarithms=True)
            priors += [_PRIOR_OF_AN_INPUT] * len(inputs.mean)
        return cls(data.kept, len(features.importance), np.array(nodes), others, inputs), np.array(priors), pyramids

    def __call__(self, X: Array) -> Array:
        """Return the kernels' columns, given the features `X` that vary. Any other node is at its mean, zero."""
        features = np.zeros((len(X), self.width))
        features[:, self.kept] = X
        return np.hstack([features[:, self.nodes], self.inputs(X[:, self.others]) if self.inputs else X[:, :0]])


@dataclass(frozen=True)
class FieldPredictor(Predictor):
    """The scores of the first `modes`: the kernels', plus those of any shared `response` in this `expansion`."""

    selection: FeatureSelection
    kernels: LocalKernels
    modes: int
    response: SharedResponse | None = None
    expansion: OutputExpansion | None = None

    @property
    def n_terms(self) -> int:
        """The kernels, and as many more as take the network's time."""
        points = len(self.response.mean) if self.response else 0
        return len(self.kernels.parts) * len(self.kernels.centres) + _KERNELS_PER_POINT * points

    def predict(self, X: Array) -> Array:
        """Return the scores (runs, modes) at the features `X`."""
        Z = self.selection(X)
        scores = self.kernels.predict(Z)
        if self.response and self.expansion:
            curves = self.expansion.curves(scores)
            scores = self.expansion.scores(curves + self.response(Z, curves - self.expansion.mean))
        return scores[:, : self.modes]

    def first_modes(self, modes: int) -> Self:
        """Return the predictor of the first `modes` scores alone."""
        return replace(self, modes=min(modes, self.modes))


def _with_shifted_modes(expansion: OutputExpansion, anomalies: Array, neighbours: Array, seed: int) -> OutputExpansion:
    """Return the expansion with further modes, which hold the runs' `anomalies` as they would be if they lay elsewhere.

    The modes of n runs span only n curves. A shared response can predict others, such as a flood on a day on which no
    run had one. `neighbours` (points, stencil) are the points round each; a few such moves in turn make one shift.
    """
    known, weights = expansion.functions, expansion.weights
    room = min(_MAX_MODES, int(anomalies.any(axis=0).sum())) - len(known)
    if room <= 0 or len(known) < len(expansion.spectrum):  # the runs have more modes than were wanted
        return expansion
    generator = np.random.default_rng(seed)
    shifted = anomalies[generator.integers(len(anomalies), size=_SHIFTED_CURVES)]
    for curve in shifted:
        move = neighbours[:, generator.integers(neighbours.shape[1])]
        for _ in range(generator.integers(1, 6)):
            curve[:] = curve[move]
    shifted *= anomalies.any(axis=0)  # a point that never varies stays so
    further = expand(shifted - (shifted * weights) @ known.T @ known, weights)
    count = min(room, int((further.variance * (1 - further.shares) > _NEGLECTED_SHARE * expansion.variance).sum()))
    # These modes have no variance in the runs. The least eigenvalue only gives their scores a unit.
    spectrum = np.append(expansion.spectrum, np.full(count, min(expansion.spectrum[-1], 1e-9 * expansion.variance)))
    return replace(expansion, functions=np.vstack([known, further.functions[:count]]), spectrum=spectrum)
