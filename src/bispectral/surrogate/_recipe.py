"""The method from end to end: reduce the output, screen the inputs, regress."""

from dataclasses import dataclass, replace

import numpy as np

from bispectral._arrays import Array
from bispectral.ensemble._laws import Law
from bispectral.surrogate._alignment import Alignment
from bispectral.surrogate._chaos import ChaosExpansion
from bispectral.surrogate._expansion import expand
from bispectral.surrogate._features import FieldProjection
from bispectral.surrogate._fit import Fit
from bispectral.surrogate._format import Stored
from bispectral.surrogate._metrics import energy
from bispectral.surrogate._polynomials import standardize_columns
from bispectral.surrogate._regression import ModeData, Regressed, Regression
from bispectral.surrogate._screening import Screening, ScreeningResult


@dataclass(frozen=True)
class Runs:
    """Checked training data. `screen_on` and `reduce_on` replace it in those two steps, for the paper's protocol."""

    X: Array
    Y: Array
    grid: Array
    weights: Array
    laws: tuple[Law, ...]
    screen_on: tuple[Array, Array] | None = None
    reduce_on: Array | None = None

    def take(self, rows: Array | slice) -> "Runs":
        """These rows, and no other run in any step."""
        return Runs(self.X[rows], self.Y[rows], self.grid, self.weights, self.laws)


@dataclass(frozen=True)
class Recipe(Stored):
    """Every choice that makes a fit, so that it can be made again on other runs.

    With `screened` false, or with `features`, the regression sees every input. `first_modes` cuts the modes after
    the regression, where `modes` and `variance` cut them before it.
    """

    screening: Screening
    regression: Regression
    modes: int | None
    variance: float | None
    features: FieldProjection | None
    align: bool
    bounds: tuple[float, float] | None
    seed: int
    screened: bool = True
    first_modes: int | None = None

    def fit(self, runs: Runs, *, intervals: bool = False) -> tuple[Fit, ScreeningResult, Regressed]:
        """Fit the runs; with `intervals`, also bootstrap the screening indices."""
        alignment = Alignment.of(runs.Y, runs.grid, runs.weights) if self.align else None
        encode, weights = (alignment.encode, alignment.weights) if alignment else (np.asarray, runs.weights)
        curves, share = encode(runs.Y), self.variance or self.regression._variance
        reduced = curves if runs.reduce_on is None else encode(runs.reduce_on)
        complete = expand(reduced, weights, self.modes, self.variance or 0.0)
        most = len(complete.functions) if self.variance else self.regression._most_modes
        expansion = complete.truncate(self.modes or min(complete.modes_for(share), most))

        # All but 1e-12 of the variance, in few columns: screening the scores is screening the curves.
        whole = complete.truncate(complete.modes_for(1 - 1e-12))
        X, Y = (runs.X, curves) if runs.screen_on is None else (runs.screen_on[0], encode(runs.screen_on[1]))
        screening = self._screen(X, whole.scores(Y) * np.sqrt(whole.eigenvalues), runs.laws, intervals)

        if self.features:
            columns, importance = self.features(runs.X), self.features.importance
            kept = np.flatnonzero(np.ptp(columns, axis=0) > 0)
            laws = tuple(Law("norm", loc=column.mean(), scale=column.std()) for column in columns.T[kept])
        else:
            columns, kept = runs.X, np.flatnonzero(screening.kept)
            importance = screening.indices + (1 - np.clip(screening.q2, 0, 0.99)) / len(screening.indices)
            laws = tuple(runs.laws[j] for j in kept)
        scores = expansion.scores(curves)
        if scores.size and len(kept):
            left_over = np.maximum(energy(curves - expansion.mean, weights) - scores**2 @ expansion.eigenvalues, 0)
            sizes = energy(runs.Y, runs.weights)
            regressed = self.regression._regress(
                ModeData(columns[:, kept], laws, importance[kept], scores, expansion, sizes, left_over, self.seed)
            )
        else:  # nothing varies, so the mean is all there is
            regressed = Regressed(ChaosExpansion.of(laws, [()], np.zeros((1, scores.shape[1]))), (), self.regression)
        fit = Fit(self.features, kept, regressed.predictor, expansion, alignment, self.bounds)
        return fit.first_modes(self.first_modes) if self.first_modes else fit, screening, regressed

    def _screen(self, X: Array, targets: Array, laws: tuple[Law, ...], intervals: bool) -> ScreeningResult:
        """Screen the inputs that vary; a constant one gets the index zero, and is never kept."""
        varying = np.ptp(X, axis=0) > 0
        values = np.zeros((3, len(varying)))
        if not (varying.any() and targets.size):
            return ScreeningResult(values[0], values[1], values[2], varying, 0.0)
        Z = standardize_columns(X[:, varying], [law for law, varies in zip(laws, varying, strict=True) if varies])
        found = self.screening._screen(Z, targets, self.seed if intervals else None)
        values[:, varying] = found.indices, found.lower, found.upper
        kept = varying.copy()
        if self.screened and not self.features:
            kept[varying] = found.kept
        return replace(found, indices=values[0], lower=values[1], upper=values[2], kept=kept)
