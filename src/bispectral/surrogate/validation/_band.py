"""Bands that hold the whole curve: conformal prediction from cross-validated residuals.

A band's half-width is a product of three things:

1. The expected error at each grid point. That is the error there of the held-out runs whose predictions look most like
   the new one, so it follows both the place on the grid and a front that moves between runs.
2. The `Remoteness` of the new inputs from those of the runs.
3. One conformal factor, such that the stated share of the held-out runs lie wholly inside their own bands.

Round a jump that may come a little early or late, such a band would be many times as tall as the jump. So a band may
also have *slack* along the grid: it then goes round all that the prediction does within some steps of each point. The
conformal factor scales the slack too.

A held-out run was predicted by a fit that had not seen it. A group is a set of related runs, such as replicates. Modes
are the principal (Karhunen-Loeve) modes of a set of curves.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bispectral._support.arrays import Array, squared_distances
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError
from bispectral.surrogate._format import Stored
from bispectral.surrogate.output import OutputExpansion, expand, log_magnitudes
from bispectral.surrogate.validation._held_out import HeldOut
from bispectral.surrogate.validation._remoteness import Remoteness
from bispectral.surrogate.validation._slack import envelope, slack_ladder

# A band stores squared residuals up to this many values (8 MB), but always for at least this many runs.
_MAX_STORED_VALUES = 2_000_000
_MIN_STORED_RUNS = 50
# Predictions are compared in so many leading modes. Later ones add little to a distance.
_SIMILARITY_MODES = 8
# The nearest tenth of the stored runs, and at least ten, count as similar. Fewer would give a more local estimate of
# the error, and a noisier one.
_RUNS_PER_SIMILAR_RUN = 10
_MIN_SIMILAR_RUNS = 10
# The similar runs get this weight in the expected squared error. All runs share the rest, which steadies it.
_SIMILAR_WEIGHT = 0.75
# A floor, as a share of the overall error, so that a stretch with no error yet is not taken to have none.
_ERROR_FLOOR = 0.1
# Bands are computed in blocks of so many runs, which bounds the tables of distances.
_BLOCK_RUNS = 2048

# Slack along the grid is tried if the typical 90% band is somewhere taller than this share of the curves' whole range.
# A thinner band has little to gain, and is spared the time.
_TALL_SHARE = 0.5
_USUAL_LEVEL = 0.9
# Slack must cut the band's mean height to this share, so that chance does not bring it in.
_SLACK_GAIN = 0.9
# With slack, no run's residuals count in the expected error as larger than those of this quantile of the runs. The
# larger ones come from a jump that the slack missed, and call for more slack, not for more height.
_CAPPED_QUANTILE = 0.75
# The residuals that the slack leaves count as at least this share of those without it, since they are divisors.
_MIN_RESIDUAL_SHARE = 1e-3


@dataclass(frozen=True)
class Band(Stored):
    """What is kept of the held-out runs in order to put a band round a new prediction.

    Attributes
    ----------
    likeness
        The leading modes of the held-out predictions. Predictions are similar if they lie near in these modes.
    anchors : (stored runs, modes)
        The coordinates of held-out predictions in those modes.
    squares : (stored runs, points)
        The squared residuals of the same runs, over the square of `unit`.
    unit
        The root mean square of all the residuals.
    excesses : (held-out runs,)
        The conformal scores, sorted: each run's largest ratio, over the grid, of its residual to its expected error.
    remoteness
        The widening away from the runs. None in files of version 1.
    interpolated
        True to interpolate between the conformal scores, in place of rounding the level's rank up. A sequential design
        has few random runs to calibrate on, so rounding up would widen its band much.
    relative
        True if the band is of the output's logarithm, as are all the residuals above.
    slack
        The slack in steps of the grid, at a conformal factor of one. The residuals are then what lies beyond it.
    noise
        For a simulator whose replicates differ, the band of a new replicate. It does not narrow near the runs.
    lateness
        The most steps by which a held-out run outlived its predicted end, at a remoteness of one.
    sign
        1 if no held-out value is negative, -1 if none is positive, and else 0. The band keeps this sign where the
        prediction does. After n runs, a new one has the other sign with a chance of at most 1 / (n + 1).
    """

    likeness: OutputExpansion
    anchors: Array
    squares: Array
    unit: float
    excesses: Array
    remoteness: Remoteness | None = None
    interpolated: bool = False
    relative: bool = False
    slack: float = 0.0
    noise: "Band | None" = None
    lateness: float = 0.0
    sign: int = 0

    @classmethod
    def of(cls, held_out: HeldOut, importance: Array, relative: bool = False, along_a_line: bool = False) -> Self:
        """Return the band calibrated on held-out runs. `importance` guesses each input's share of the variance.

        If `relative`, it describes the errors of the logarithms. If the grid is `along_a_line`, it may have slack.
        """
        sign = int(held_out.Y.min() >= 0) - int(held_out.Y.max() <= 0)
        held_out = _shuffled(held_out.on_scale(relative))
        remoteness, factors = Remoteness.of(held_out, importance)
        band, widths = cls._of_residuals(held_out, held_out.Y - held_out.predicted, factors)
        if along_a_line:
            heights = 2 * band._usual_factor() * widths
            if np.median(heights.max(axis=1)) > _TALL_SHARE * np.ptp(held_out.Y):
                band = band._with_best_slack(held_out, factors, _mean_height(heights, held_out))
        lateness = 0.0
        if held_out.ends is not None and held_out.predicted_ends is not None:
            lateness = float(((held_out.ends - held_out.predicted_ends) / np.maximum(factors[:, 0], 1)).max(initial=0))
        return replace(band, remoteness=remoteness, relative=relative, lateness=lateness, sign=sign)

    def latest_ends(self, X: Array, predicted_ends: Array) -> Array:
        """Return where the band ends, for runs at the inputs `X`: as late as a run may outlive its predicted end."""
        assert self.remoteness is not None
        return predicted_ends + self.lateness * np.maximum(self.remoteness(X)[:, 0], 1)

    def with_noise(self, fitted: HeldOut, copies: Array) -> Self:
        """Return the band, made at least so wide as to hold a new replicate of a stochastic simulator.

        `fitted` has the runs with their predictions by the fit of all. `copies` gives replicates the same number.
        """
        _, copy, counts = np.unique(copies, return_inverse=True, return_counts=True)
        replicated = counts[copy] > 1
        if not replicated.any():
            return self
        fitted = fitted.on_scale(self.relative)
        means = np.zeros((len(counts), fitted.Y.shape[1]))
        np.add.at(means, copy, fitted.Y / counts[copy, None])
        # The fit follows the mean of a run's m replicates, which includes the run. The mean of the others, which a new
        # replicate would be compared with, is further from the run by (run - mean) / (m - 1).
        own_pull = (fitted.Y - means[copy]) / np.maximum(counts[copy, None] - 1, 1)
        runs = replace(fitted, Y=fitted.Y + own_pull, groups=np.arange(len(copy)))
        runs = _shuffled(runs.take(replicated))
        return replace(self, noise=self._of_residuals(runs, runs.Y - runs.predicted, np.ones((1, 1)))[0])

    @classmethod
    def _of_residuals(cls, held_out: HeldOut, residuals: Array, factors: Array) -> tuple[Self, Array]:
        """Return the band for these residuals (runs, points), and each run's half-width at a conformal factor of one.

        `factors` (runs, 1) are the runs' remoteness.
        """
        predicted, weights = held_out.predicted, held_out.weights
        likeness = expand(predicted, weights).truncate(_SIMILARITY_MODES)
        stored = slice(max(_MIN_STORED_RUNS, _MAX_STORED_VALUES // residuals.shape[1]))
        band = cls(likeness, _coordinates(likeness, predicted[stored]), np.empty(0), 0, np.empty(0))
        band, widths = band._expecting(held_out, residuals, factors, least_unit=0)
        return replace(band, excesses=np.sort(_largest_ratios(residuals, widths))), widths

    def _expecting(self, held_out: HeldOut, residuals: Array, factors: Array, least_unit: float) -> tuple[Self, Array]:
        """Return what `_of_residuals` does, with the similarity of runs as this band has it, and without the scores."""
        weights, stored = held_out.weights, slice(len(self.anchors))
        unit = math.sqrt((residuals**2).mean(axis=0) @ weights / weights.sum())
        unit = max(unit, least_unit) or 1e-300  # a divisor, so never zero
        band = replace(self, squares=((residuals[stored] / unit) ** 2).astype(np.float32), unit=unit)
        same_group = held_out.groups[:, None] == held_out.groups[stored]
        return band, band._expected_error(held_out.predicted, same_group) * factors

    def _with_best_slack(self, held_out: HeldOut, factors: Array, own_height: float) -> Self:
        """Return the band whose slack makes it thinnest at the usual level; this one, unless another is clearly so."""
        Y, predicted = held_out.Y, held_out.predicted
        least_unit, least_height, best = _MIN_RESIDUAL_SHARE * self.unit, _SLACK_GAIN * own_height, None
        for steps in slack_ladder(Y.shape[1]):
            lower, upper = envelope(predicted, steps)
            if _mean_height(upper - lower, held_out) >= least_height:  # more slack only adds to this part
                break
            residuals = Y - np.clip(Y, lower, upper)
            largest = np.maximum(np.abs(residuals).max(axis=1, keepdims=True), least_unit)
            capped = residuals * np.minimum(np.quantile(largest, _CAPPED_QUANTILE) / largest, 1)
            band, widths = self._expecting(held_out, capped, factors, least_unit)
            # A factor of at least one, so that the slack per unit factor is finite.
            factor = max(replace(band, excesses=np.sort(_largest_ratios(residuals, widths)))._usual_factor(), 1)
            height = _mean_height(upper - lower + 2 * factor * widths, held_out)
            if height < least_height:
                least_height, best = height, (replace(band, slack=steps / factor), widths)
        if best is None:
            return self
        band, widths = best
        # A run's score is the least factor that gives enough slack and enough height to hold it.
        scores = _largest_ratios(Y - predicted, widths)
        for steps in slack_ladder(Y.shape[1]):
            for_slack = steps / band._slack_at(factors)
            for_height = _largest_ratios(Y - np.clip(Y, *envelope(predicted, steps)), widths)
            scores = np.minimum(scores, np.maximum(for_slack, for_height))
        return replace(band, excesses=np.sort(scores))

    def _slack_at(self, remoteness_factors: Array) -> Array:
        """Return each run's slack (runs,) at a conformal factor of one. It grows beyond the runs, and never shrinks."""
        return self.slack * np.maximum(remoteness_factors[:, 0], 1)

    def _expected_error(self, predicted: Array, same_group: Array | None = None) -> Array:
        """Return the root mean square error (runs, points) to expect of the `predicted` curves.

        In calibration, `same_group` (runs, stored runs) marks the stored runs of each run's own group, whose residuals
        must not widen its band. They are left out, unless there are no others.
        """
        distances = squared_distances(_coordinates(self.likeness, predicted), self.anchors)
        eligible = np.ones(distances.shape)
        if same_group is not None:
            left_out = same_group & ~same_group.all(axis=1, keepdims=True)
            distances[left_out] = np.inf
            eligible[left_out] = 0
        # At most all but one, since calibration leaves out each run's own residual.
        count = min(max(_MIN_SIMILAR_RUNS, len(self.anchors) // _RUNS_PER_SIMILAR_RUN), len(self.anchors) - 1)
        similar = eligible * (distances <= np.partition(distances, count - 1, axis=1)[:, [count - 1]])
        weights = _SIMILAR_WEIGHT * similar / similar.sum(axis=1, keepdims=True)
        weights += (1 - _SIMILAR_WEIGHT) * eligible / eligible.sum(axis=1, keepdims=True)
        return self.unit * np.sqrt(weights @ self.squares + _ERROR_FLOOR**2)

    def edges(self, X: Array, predicted: Array, level: float) -> tuple[Array, Array]:
        """Return the lower and upper edge of the band of this `level`, round the curves `predicted` at inputs `X`."""
        if not self.relative:
            lower, upper = self._edges_on_own_scale(X, predicted, level)
            if self.sign > 0:
                lower[(lower < 0) & (predicted >= 0)] = 0
            if self.sign < 0:
                upper[(upper > 0) & (predicted <= 0)] = 0
            return lower, upper
        with np.errstate(over="ignore"):  # far beyond the runs, an edge may be infinite
            sizes = np.exp(self._edges_on_own_scale(X, log_magnitudes(predicted), level))
        edges = np.where(predicted == 0, 0, np.copysign(sizes, predicted))
        return edges.min(axis=0), edges.max(axis=0)

    def _edges_on_own_scale(self, X: Array, predicted: Array, level: float) -> tuple[Array, Array]:
        """Return what `edges` does, in logarithms if the band is `relative`."""
        factor = self._conformal_factor(level)
        lower, upper = np.empty_like(predicted), np.empty_like(predicted)
        for start in range(0, len(X), _BLOCK_RUNS):
            block = slice(start, start + _BLOCK_RUNS)
            curves = predicted[block]
            factors = self.remoteness(X[block]) if self.remoteness else np.ones((len(curves), 1))
            half_width = factor * (self._expected_error(curves) * factors)
            if self.noise:
                # The larger of the two, and not their sum: the held-out residuals already hold the noise.
                half_width = np.maximum(half_width, self.noise._factor_at(level) * self.noise._expected_error(curves))
            half_width += 1e-12 * np.abs(curves).max(axis=1, keepdims=True)  # rounding, the only error of an exact fit
            lowest, highest = envelope(curves, factor * self._slack_at(factors))
            lower[block], upper[block] = lowest - half_width, highest + half_width
        return lower, upper

    def _usual_factor(self) -> float:
        """Return the conformal factor of a 90% band."""
        return self._factor_at(_USUAL_LEVEL)

    def _factor_at(self, level: float) -> float:
        """Return the conformal factor of this level, or the largest score if there are too few runs for it."""
        runs = len(self.excesses)
        return self._conformal_factor(min(level, runs / (runs + 1)))

    def _conformal_factor(self, level: float) -> float:
        """Return the k-th smallest of the n conformal scores, with k = level * (n + 1); raise if k exceeds n.

        k is rounded up, unless the band is `interpolated`.
        """
        check_number("level", level, above=0, below=1)
        runs = len(self.excesses)
        rank = math.ceil(level * (runs + 1) - 1e-9)  # a whole number must not be pushed up by rounding
        if rank > runs:
            raise InputError(
                f"A band of level {level:g} needs {math.ceil(level / (1 - level) - 1e-9)} held-out runs, and there "
                f"are {runs}; lower the level to {math.floor(1000 * runs / (runs + 1)) / 1000}."
            )
        return np.interp(level * (runs + 1) if self.interpolated else rank, np.arange(runs) + 1, self.excesses)


def _coordinates(expansion: OutputExpansion, curves: Array) -> Array:
    """Return the curves' coordinates (runs, modes), between which distances are those of the curves in these modes."""
    return expansion.scores(curves) * np.sqrt(expansion.eigenvalues)


def _shuffled(held_out: HeldOut) -> HeldOut:
    """Return the runs in a random order that is always the same. A band stores only the first ones."""
    return held_out.take(np.random.default_rng(0).permutation(len(held_out.rows)))


def _largest_ratios(residuals: Array, widths: Array) -> Array:
    """Return each run's largest ratio, over the grid, of its residual to its half-width."""
    return (np.abs(residuals) / widths).max(axis=1)


def _mean_height(heights: Array, held_out: HeldOut) -> float:
    """Return the mean over the grid of a band's `heights` (runs, points), in the median run."""
    return float(np.median(np.average(heights, axis=1, weights=held_out.weights)))
