"""Finding single values that the others contradict, whether or not the noise is known.

The surrogate is linearised at a draw of the posterior. All errors are then normal, and what the other values predict of
each one has a closed form. The worst value is set aside, and then the worst of the rest, so that one cannot hide
another (Rosner's generalized ESD test). `u` holds the sampler's standard normal coordinates.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.findings import Finding
from bispectral._support.text import listing
from bispectral.calibration._likelihood import Likelihood
from bispectral.calibration._observations import Experiment

# The chance that a clean record has a value named. It is low, since that value is then left out.
_LEVEL = 0.001
# At most this share of the values, and so many, can be outliers. More are a property of the noise.
_MOST_SHARE, _MOST_OUTLIERS = 0.2, 30
# The other values must have so many degrees of freedom to spare, or they could not tell which value is wrong.
_LEAST_FREEDOM = 4
# A surrogate's error has heavier tails than the normal law, so it counts as so many times larger here.
_ERROR_FACTOR = 2
# Past this u, a bounded input is at its bound for all purposes, and its differences would be lost in rounding.
_AT_THE_BOUND = 4


class Outlier(NamedTuple):
    """The value in this `row` of an `experiment`, and what the other values lead one to expect there."""

    experiment: Experiment
    row: int
    expected: float

    @property
    def key(self) -> tuple[int, int]:
        """The number of its quantity, and its number among that quantity's values."""
        return self.experiment.quantity, int(self.experiment.numbers[self.row])

    def __str__(self) -> str:
        experiment = self.experiment
        place = f" at {np.round(experiment.places[self.row], 6).tolist()}" if experiment.observable is None else ""
        if place and experiment.model.origin and experiment.places.ndim == 1:
            place += f" days from {experiment.model.origin}"
        numbers = f"{experiment.values[self.row]:.4g}{place}, where they predict {self.expected:.4g}"
        return f"{experiment.source._name_of(self.key[1])} of {experiment.subject} ({numbers})"


class _LeaveOneOut:
    """The linearised model, from which values can be set aside one at a time.

    The inverse covariance of the values is that of their errors, less `factors.T @ factors`. The first factors allow
    for the unknown inputs, and each further one for a value that was set aside. `solved_residuals` are the residuals
    times that inverse, and `surrogate_shares` the part of each value's variance that is the surrogate's error.
    """

    def __init__(self, likelihood: Likelihood, u: Array) -> None:
        self.groups, n_free = likelihood.groups, len(likelihood.prior.free)
        u, bounded = u.copy(), likelihood.prior.bounded
        u[bounded] = u[bounded].clip(-_AT_THE_BOUND, _AT_THE_BOUND)
        predictions, slopes = zip(*((one[0], slope[0]) for one, slope in likelihood.linearised(u[None])), strict=True)
        pairs = zip(self.groups, predictions, strict=True)
        self.covariances = [group.covariance(one, u, error_factor=_ERROR_FACTOR) for group, one in pairs]
        self.slopes = np.hstack(slopes)
        self.slopes[likelihood.prior.discrete] = 0
        # Near a bound an input hardly moves with u. So a bounded one is linearised in its quantile, at unit variance.
        offsets = u[:n_free].copy()
        self.slopes[bounded] /= np.sqrt(12) * scipy.stats.norm.pdf(offsets[bounded, None])
        offsets[bounded] = np.sqrt(12) * (scipy.special.ndtr(offsets[bounded]) - 0.5)
        self.values = np.concatenate([group.values for group in self.groups])
        self.residuals = self.values - np.concatenate(predictions) + offsets @ self.slopes  # about the prior's mean
        error, noise = np.hstack([g.deviations(one, u) for g, one in zip(self.groups, predictions, strict=True)])
        self.surrogate_shares = (_ERROR_FACTOR * error / np.hypot(_ERROR_FACTOR * error, noise)) ** 2

        solved = self._solve_errors(self.slopes)
        self.factors = np.linalg.solve(np.linalg.cholesky(np.eye(n_free) + solved @ self.slopes.T), solved)
        own = np.concatenate([covariance.precisions for covariance in self.covariances])
        self.leverages = np.clip((self.factors**2).sum(axis=0) / own, 0, 1)
        self.precisions = own * (1 - self.leverages)
        self.solved_residuals = self._solve(self.residuals)

    def _solve_errors(self, vectors: Array) -> Array:
        """Return vectors (..., values) times the inverse covariance of the errors alone."""
        parts = np.split(vectors, np.cumsum([len(group.values) for group in self.groups])[:-1], axis=-1)
        return np.concatenate([one.solve(part) for one, part in zip(self.covariances, parts, strict=True)], axis=-1)

    def _solve(self, vector: Array) -> Array:
        """Return a vector times the inverse covariance of the values."""
        return self._solve_errors(vector) - self.factors @ vector @ self.factors

    @property
    def scores(self) -> Array:
        """Each value's distance from what the others predict, in standard deviations of that prediction."""
        return self.solved_residuals / np.sqrt(np.maximum(self.precisions, 1e-300)) * (self.leverages < 1 - 1e-6)

    @property
    def fit_residuals(self) -> Array:
        """What the inputs that best fit the remaining values leave of each value."""
        return self.residuals - self.slopes @ self.solved_residuals @ self.slopes

    def set_aside(self, row: int) -> None:
        """Go on as if this value had not been measured."""
        column = self._solve(np.eye(1, len(self.values), row)[0])
        factor = column / np.sqrt(column[row])
        self.factors = np.vstack([self.factors, factor])
        self.solved_residuals = self.solved_residuals - factor * (factor @ self.residuals)
        self.precisions = self.precisions - factor**2
        self.leverages[row], self.solved_residuals[row] = 1, 0


def find_outliers(likelihood: Likelihood, u: Array) -> tuple[list[Outlier], bool]:
    """Return the values that the others contradict, judged at the draw `u`; and whether they are too many to be slips.

    Censored values are not judged, and nor are those with heavy tails, whose law allows for outliers.
    """
    experiments = [experiment for group in likelihood.groups for experiment in group.experiments]
    experiment_rows = [(experiment, row) for experiment in experiments for row in range(len(experiment.values))]

    def for_each(values: list[object]) -> Array:
        return np.repeat(np.array(values), [len(experiment.values) for experiment in experiments])

    quantities, is_given = (
        for_each([one.quantity for one in experiments]),
        for_each([one.noise.at(one.values) is not None for one in experiments]),
    )
    is_judged = np.concatenate([(one.noise.sides == 0) & (not one.noise.heavy_tails) for one in experiments])
    n_judged = int(is_judged.sum())
    if n_judged <= _LEAST_FREEDOM:
        return [], False
    model, most = _LeaveOneOut(likelihood, u), min(max(int(_MOST_SHARE * n_judged), 1), _MOST_OUTLIERS)
    suspects, outliers = [], []
    for _ in range(most + 1):
        scores = np.abs(model.scores) * is_judged
        misfits = np.bincount(quantities, model.fit_residuals * model.solved_residuals * is_judged)
        freedoms = np.bincount(quantities, (1 - model.leverages) * is_judged) - 1
        # The variance of the other values of each one's quantity, over what their errors are said to be.
        ratios = np.maximum(misfits[quantities] - scores**2, 1e-300) / np.maximum(freedoms[quantities], 1)
        # Values that agree well can show an inferred noise to be less, but not a given one or the surrogate's error.
        scores /= np.sqrt(np.maximum(ratios, np.where(is_given, 1, model.surrogate_shares)))
        scores *= freedoms[quantities] >= _LEAST_FREEDOM
        row = int(scores.argmax())
        if not scores[row] > 0:
            break
        is_known = is_given[row] and ratios[row] <= 1
        chance = 2 * (
            scipy.stats.norm.sf(scores[row]) if is_known else scipy.stats.t.sf(scores[row], freedoms[quantities[row]])
        )
        model.set_aside(row)
        suspects.append(row)
        # Later suspects are tested among values that were picked for their agreement, so they need more evidence.
        if chance < _LEVEL / n_judged / len(suspects) ** 2:
            outliers = [Outlier(*experiment_rows[k], model.values[k] - model.fit_residuals[k]) for k in suspects]
    return outliers, len(outliers) > most


def too_many_outliers(outliers: Sequence[Outlier]) -> Finding:
    """Return the finding that many values are contradicted, of which these are the worst."""
    return Finding(
        "many_outliers",
        "Many observations are contradicted by the others, first {rows}. None is left out, so the posterior may be "
        "off.",
        "Check them. If the errors have such tails, set heavy_tails=true.",
        {"rows": listing(map(str, outliers), 3)},
    )


def outlier_finding(outliers: Sequence[Outlier], is_kept: bool, change: str) -> Finding:
    """Return the finding that names these values. `change` says what they do to the posterior."""
    fate = "Kept, as asked." if is_kept else "The posterior is without {them}."
    remedy = (
        "Look for a slip there. If there is none, the errors have heavy tails (heavy_tails=true), or the simulator is "
        "wrong there."
    )
    facts = {"rows": listing(map(str, outliers), 5), "them": "it" if len(outliers) == 1 else "them", "change": change}
    return Finding("outliers", f"The other observations contradict {{rows}}. {fate}{{change}}", remedy, facts)
