"""Tempered sequential Monte Carlo, from a standard normal prior to the posterior.

The particles live on islands that never exchange any, so the islands' agreement is a test of convergence. Each half of
them moves by a proposal that was fitted to the other half, so no particle's own place shapes its move.
"""

from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.progress import step
from bispectral.calibration._proposal import Chart, Proposal

ISLANDS = 8
GOOD_R_HAT = 1.05
_KEPT = 0.5  # of the effective particles, at each rise of the temperature
_FEW, _MOST_INFORMED = 12, 40  # dimensions
_KEPT_EVERY, _MOST_KEPT = 5, 6  # steps, and the states that are kept of them for fitting proposals
_STEPS = np.array([1, 0.7, 0.45, 0.3, 0.2, 0.12, 0.07, 0.03])


class Target(Protocol):
    """A log likelihood of rows of so many `dimensions`, with `slopes` of its residuals along the first of them."""

    dimensions: int

    def slopes(self, u: Array) -> Array: ...

    def __call__(self, u: Array) -> Array: ...


@dataclass(frozen=True)
class Draws:
    """`u` (draws, dimensions), island after island, at the `temperature` that was reached: one is the posterior.

    `memory` is their greatest correlation with where they were at the last resampling.
    """

    u: Array
    temperature: float
    stages: int
    evaluations: int
    memory: float


def agreement(values: Array) -> tuple[Array, Array]:
    """R-hat between the islands, of the ranks and of the folded ranks of each column; and the effective draws."""
    found = []
    for one in (values, np.abs(values - np.median(values, axis=0))):
        scores = scipy.special.ndtri((scipy.stats.rankdata(one, axis=0) - 0.5) / len(one))
        scores = scores.reshape(ISLANDS, -1, one.shape[1])
        found.append((scores.mean(axis=1).var(axis=0, ddof=1), scores.var(axis=1, ddof=1).mean(axis=0)))
    between, within = np.transpose(found, (1, 0, 2))
    r_hat = np.sqrt(1 - ISLANDS / len(values) + between / np.maximum(within, 1e-12)).max(axis=0)
    return np.maximum(r_hat, 1), ISLANDS / np.maximum(between[0], ISLANDS / len(values))


class Sampler:
    """Along the `rough` dimensions, such as those of discrete inputs, slopes say nothing. The `bounded` have ends."""

    def __init__(self, target: Target, rough: Array, bounded: Array, draws: int, budget: int, seed: int) -> None:
        self._target, self._rough, self._budget, self._generator = target, rough, budget, np.random.default_rng(seed)
        self._u = self._generator.standard_normal((draws, target.dimensions))
        self._logs, self._temperature, self._evaluations = target(self._u), 0.0, draws
        self._charts = [Chart(bounded[:0])] + [Chart(bounded)] * bool(len(bounded))
        self._halves, self._parts = (slice(draws // 2), slice(draws // 2, None)), [1] * len(self._charts)
        self._past: deque[Array] = deque(maxlen=_MOST_KEPT)
        # For each chart, for moves within the basis alone and beside it too, and for each step: progress, and tries.
        self._gains = np.zeros((len(self._charts), 2, len(_STEPS), 2))

    def run(self) -> Draws:
        """Raise the temperature, resample and move; at the end, move until the islands agree."""
        stages, memory = 0, 1.0
        while self._temperature < 1 and self._evaluations < self._budget:
            self._temper()
            stages, start = stages + 1, self._u.copy()
            step(f"Sampling: stage {stages}, at {self._temperature:.2g} of the likelihood")
            self._past.clear()
            for _ in range(2):
                if (memory := self._mix(start, 0.5, 12)) < 0.5:
                    break
        while self._temperature == 1 and self._evaluations < self._budget:
            # The longer it has taken, the less is asked.
            patience = self._evaluations / self._budget
            forgotten = memory < 0.2 + 0.4 * patience
            if forgotten and agreement(self._u)[0].max() < 1.01 + 2 * ISLANDS / len(self._u) + 0.02 * patience:
                break
            step(f"Sampling: {self._evaluations:,} evaluations, of at most {self._budget:,}")
            memory = self._mix(start, -1, 10) if forgotten else self._mix(start, 0.2, 25)
        return Draws(self._u, self._temperature, stages, self._evaluations, memory)

    def _temper(self) -> None:
        logs = self._logs.reshape(ISLANDS, -1)
        logs = logs - logs.max(axis=1, keepdims=True)

        def surplus(log_rise: float) -> float:
            weights = np.exp(np.exp(log_rise) * logs)
            return float((weights.mean(axis=1) ** 2 / (weights**2).mean(axis=1)).mean() - _KEPT)

        rise = 1 - self._temperature
        if surplus(np.log(rise)) < 0:
            rise = np.exp(scipy.optimize.brentq(surplus, -700, np.log(rise), xtol=0.01))
        self._temperature = min(self._temperature + rise, 1.0) if rise < 1 - self._temperature else 1.0
        sums, size = np.cumsum(np.exp(rise * logs), axis=1), logs.shape[1]
        marks = (np.arange(size) + self._generator.random((ISLANDS, 1))) / size * sums[:, -1:]
        rows = np.concatenate([k * size + np.searchsorted(sums[k], marks[k]) for k in range(ISLANDS)])
        self._u, self._logs = self._u[rows], self._logs[rows]

    def _bases(self) -> list[Array]:
        """In each chart, the directions in which the data say more than a little beside the prior; and the rough."""
        dimensions, identity = self._target.dimensions, np.eye(self._target.dimensions)
        if dimensions <= _FEW:
            return [identity] * len(self._charts)
        u = self._u[self._generator.choice(len(self._u), max(4, min(24, 2000 // dimensions)), replace=False)]
        slopes, found = self._target.slopes(u), []
        self._evaluations += len(u) * (slopes.shape[1] + 1)
        smooth = np.setdiff1d(np.arange(slopes.shape[1]), self._rough)
        for chart in self._charts:
            own = slopes[:, smooth] * chart.stretch(u)[:, smooth, None]
            sizes, axes = np.linalg.eigh(self._temperature / len(u) * np.tensordot(own, own, ([0, 2], [0, 2])))
            count = min(max(int(np.sum(sizes > 0.1)), 1), _MOST_INFORMED)
            informed = identity[:, smooth] @ axes[:, ::-1][:, :count]
            found.append(np.hstack([informed, np.delete(identity, smooth, axis=1)]))
        return found

    def _mix(self, start: Array, memory: float, most: int) -> float:
        """Move until no direction keeps more than this correlation with the `start`, and return the greatest."""
        bases, seed, proposals = self._bases(), int(self._generator.integers(2**31)), []
        for k, (chart, basis) in enumerate(zip(self._charts, bases, strict=True)):
            others = (np.vstack([u[half] for u in (self._u, *self._past)]) for half in self._halves[::-1])
            proposals.append([Proposal.of(u, chart, basis, self._parts[k], seed) for u in others])
            self._parts[k] = max(*(len(one.weights) - 1 for one in proposals[k]), 1)
        self._gains *= 0.2
        chance = np.sqrt(2 * np.log(2 * self._target.dimensions) / len(start))  # the greatest that chance would give
        before = _standardised(np.hstack([start, start @ bases[0]]))
        for count in range(most):
            if count % _KEPT_EVERY == 2:
                self._past.append(self._u.copy())
            self._move(proposals)
            left = (before * _standardised(np.hstack([self._u, self._u @ bases[0]]))).sum(axis=0).max() - chance
            if (left < memory and count) or self._evaluations >= self._budget:
                break
        return max(float(left), 0)

    def _move(self, proposals: list[list[Proposal]]) -> None:
        """One Metropolis step. Each particle draws its kind of move, more often one that has carried others far."""
        generator, count = self._generator, len(self._u)
        worth = ((self._gains[..., 0] + 0.1) / (self._gains[..., 1] + 1)) ** 2
        chances = 0.85 * worth / worth.sum(axis=(0, 2), keepdims=True) + 0.15 / worth[:, 0].size
        beside = 0.6 * any(own[0].basis.shape[0] > own[0].basis.shape[1] for own in proposals)
        chances *= np.array([1 - beside, beside])[:, None]
        chart, kind, size = np.unravel_index(generator.choice(chances.size, count, p=chances.ravel()), chances.shape)
        steps = _STEPS[size, None] * np.where(kind[:, None], [0.5, 1], [1, 0])

        moved, gain = np.empty_like(self._u), np.zeros(count)
        for k, own in enumerate(proposals):
            for half, proposal in zip(self._halves, own, strict=True):
                rows = np.arange(count)[half][chart[half] == k]
                moved[rows] = proposal.move(self._u[rows], steps[rows], generator)
                rows = rows[np.isfinite(moved[rows]).all(axis=1)]
                gain[rows] = proposal.prior_over_reference(moved[rows]) - proposal.prior_over_reference(self._u[rows])
        logs, inside = np.full(count, -np.inf), np.isfinite(moved).all(axis=1)
        logs[inside] = self._target(moved[inside])
        accepted = np.log(generator.random(count)) < gain + self._temperature * (logs - self._logs)
        self._u[accepted], self._logs[accepted] = moved[accepted], logs[accepted]
        self._evaluations += int(inside.sum())
        progress = accepted * (1 - np.sqrt(1 - _STEPS[size] ** 2))
        np.add.at(self._gains, (chart, kind, size), np.column_stack([progress, 0.2 + 0.8 * inside]))


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
