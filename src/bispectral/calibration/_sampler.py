"""Tempered sequential Monte Carlo, from a standard normal prior to the posterior.

The target is the prior times the likelihood to a power, the temperature, which rises from zero to one. The particles
live on islands that never exchange any, so the islands' agreement is a test of convergence. Each half of the particles
moves by a proposal that was fitted to the other half, so no particle's own position shapes its proposal.

A chart is a choice of coordinates to move in: the standard normal ones, or ones that are uniform for bounded inputs.
The informed directions are those in which the data narrow the prior.
"""

from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.progress import report_step
from bispectral.calibration._proposal import Chart, Proposal

# More islands make R-hat more reliable, and leave each fewer particles with which to find every mode.
ISLANDS = 8
# Each rise of the temperature leaves this share of effective particles. A higher share takes more stages.
_EFFECTIVE_SHARE = 0.5

# Up to so many dimensions, the proposal's mixture covers them all. Beyond, there are too few particles to fit it so.
_MOST_FULL_DIMENSIONS = 12
# It then covers the directions in which the data's precision is over this share of the prior's, and at most so many.
_INFORMED_PRECISION = 0.1
_MOST_INFORMED = 40
# Proposals are also fitted to earlier states of the particles: those of every so many steps, since successive states
# are much alike, and at most so many, which bounds the cost of a fit.
_SNAPSHOT_EVERY = 5
_MOST_SNAPSHOTS = 6

# The sizes of Crank-Nicolson steps, from an independent draw down to a step for a target that the proposal fits badly.
_STEP_SIZES = np.array([1, 0.7, 0.45, 0.3, 0.2, 0.12, 0.07, 0.03])
# This share of the moves is spread evenly over the charts and step sizes, so that none goes untried.
_EXPLORATION = 0.15
# This share of the moves also leaves the informed directions. The others are accepted more often, but mix only those.
_ORTHOGONAL_SHARE = 0.6
# The record of the moves is multiplied by this when the proposals are refitted, as it then says less of them.
_RECORD_DECAY = 0.2

# After a resampling, the particles move until their autocorrelation is under the first value; at the last temperature,
# under the second. Lower values part the copies of a particle further, and cost more evaluations.
_STAGE_AUTOCORRELATION = 0.5
_FINAL_AUTOCORRELATION = 0.2
# The R-hat that sampling aims at, before an allowance for chance. It lies below the limit that counts as converged.
_FINAL_R_HAT = 1.01
# What is added to the final autocorrelation and R-hat, in proportion to the share of the budget that is spent.
_AUTOCORRELATION_SLACK = 0.4
_R_HAT_SLACK = 0.02
# The most Metropolis steps between fits of the proposals: in a stage, at the last temperature, and once only R-hat is
# wanting. Fewer steps adapt sooner, and spend more of the time on fitting.
_STAGE_STEPS = 12
_FINAL_STEPS = 25
_R_HAT_STEPS = 10
# A stage fits its proposals at most so often, so that one hard stage cannot use up the budget.
_STAGE_ROUNDS = 2


class Target(Protocol):
    """A log likelihood of rows `u` (rows, `dimensions`), whose prior is standard normal."""

    dimensions: int

    def jacobian(self, u: Array) -> Array:
        """Return the derivatives of the whitened residuals by the leading dimensions, as (rows, leading, values)."""

    def __call__(self, u: Array) -> Array:
        """Return the log likelihood of each row, up to a constant."""


@dataclass(frozen=True)
class Draws:
    """The particles with which the sampler ended.

    Attributes
    ----------
    u : (draws, dimensions)
        Their standard normal coordinates, island after island.
    temperature
        The power of the likelihood that was reached. One is the posterior.
    stages
        How often the temperature was raised.
    evaluations
        For how many rows the likelihood was evaluated.
    autocorrelation
        The particles' greatest correlation, in any direction watched, with where they were at the last resampling.
    """

    u: Array
    temperature: float
    stages: int
    evaluations: int
    autocorrelation: float


def agreement(values: Array) -> tuple[Array, Array]:
    """Return R-hat and the effective number of draws for each column of `values`, whose rows go island after island.

    R-hat is the greater of the rank-normalised and the folded one, so it sees islands that differ in location or in
    spread. The effective draws follow from the variance between the islands' means.
    """
    variances = []
    for columns in (values, np.abs(values - np.median(values, axis=0))):
        scores = scipy.special.ndtri((scipy.stats.rankdata(columns, axis=0) - 0.5) / len(columns))
        scores = scores.reshape(ISLANDS, -1, columns.shape[1])
        variances.append((scores.mean(axis=1).var(axis=0, ddof=1), scores.var(axis=1, ddof=1).mean(axis=0)))
    between, within = np.transpose(variances, (1, 0, 2))
    r_hat = np.sqrt(1 - ISLANDS / len(values) + between / np.maximum(within, 1e-12)).max(axis=0)
    # The scores have a variance of one, and the effective draws are capped at the number of rows.
    return np.maximum(r_hat, 1), ISLANDS / np.maximum(between[0], ISLANDS / len(values))


class Sampler:
    """The state of one run of the sampler.

    Parameters
    ----------
    discrete
        The numbers of the dimensions along which the target's derivatives say nothing, as for discrete inputs.
    bounded
        The numbers of the dimensions that stand for inputs with two ends; see `Chart`.
    draws
        The number of particles, a multiple of `ISLANDS`.
    budget
        The number of evaluations of the target after which to stop.
    """

    def __init__(self, target: Target, discrete: Array, bounded: Array, draws: int, budget: int, seed: int) -> None:
        self._target = target
        self._discrete = discrete
        self._budget = budget
        self._generator = np.random.default_rng(seed)
        self._u = self._generator.standard_normal((draws, target.dimensions))
        self._log_likelihoods = target(self._u)
        self._temperature = 0.0
        self._evaluations = draws
        self._charts = [Chart(bounded[:0])]  # the normal scores themselves
        if len(bounded):
            self._charts.append(Chart(bounded))
        self._halves = (slice(draws // 2), slice(draws // 2, None))
        self._n_components = [1] * len(self._charts)  # of each chart's latest mixtures
        self._snapshots: deque[Array] = deque(maxlen=_MOST_SNAPSHOTS)
        # For each chart, for moves within the informed directions alone and orthogonal to them too, and for each step
        # size: the progress that such moves have made, and their cost.
        self._move_record = np.zeros((len(self._charts), 2, len(_STEP_SIZES), 2))

    def run(self) -> Draws:
        """Raise the temperature, resample and move, stage by stage; at the end, move until the islands agree.

        It also stops when the budget is spent, and returns the particles as they are, converged or not.
        """
        stages = 0
        autocorrelation = 1.0
        while self._temperature < 1 and self._evaluations < self._budget:
            self._temper_and_resample()
            stages += 1
            start = self._u.copy()
            report_step(f"Sampling: stage {stages}, at {self._temperature:.2g} of the likelihood")
            self._snapshots.clear()
            for _ in range(_STAGE_ROUNDS):
                autocorrelation = self._mix(start, _STAGE_AUTOCORRELATION, _STAGE_STEPS)
                if autocorrelation < _STAGE_AUTOCORRELATION:
                    break
        while self._temperature == 1 and self._evaluations < self._budget:
            spent = self._evaluations / self._budget
            is_decorrelated = autocorrelation < _FINAL_AUTOCORRELATION + _AUTOCORRELATION_SLACK * spent
            # The middle term allows for the R-hat that chance gives small islands.
            r_hat_limit = _FINAL_R_HAT + 2 * ISLANDS / len(self._u) + _R_HAT_SLACK * spent
            if is_decorrelated and agreement(self._u)[0].max() < r_hat_limit:
                break
            report_step(f"Sampling: {self._evaluations:,} evaluations, of at most {self._budget:,}")
            if is_decorrelated:
                autocorrelation = self._mix(start, -1, _R_HAT_STEPS)  # a goal out of reach, so as to take every step
            else:
                autocorrelation = self._mix(start, _FINAL_AUTOCORRELATION, _FINAL_STEPS)
        return Draws(self._u, self._temperature, stages, self._evaluations, autocorrelation)

    def _temper_and_resample(self) -> None:
        """Raise the temperature as far as `_EFFECTIVE_SHARE` allows, and resample each island systematically."""
        log_likelihoods = self._log_likelihoods.reshape(ISLANDS, -1)
        log_likelihoods = log_likelihoods - log_likelihoods.max(axis=1, keepdims=True)

        def surplus(log_rise: float) -> float:
            """Return the islands' mean share of effective particles after this rise, less the share to keep."""
            weights = np.exp(np.exp(log_rise) * log_likelihoods)
            return float((weights.mean(axis=1) ** 2 / (weights**2).mean(axis=1)).mean() - _EFFECTIVE_SHARE)

        rise = 1 - self._temperature
        if surplus(np.log(rise)) < 0:
            # Exp(-700) is near the least float.
            rise = np.exp(scipy.optimize.brentq(surplus, -700, np.log(rise), xtol=0.01))
        self._temperature = min(self._temperature + rise, 1.0) if rise < 1 - self._temperature else 1.0

        island_size = log_likelihoods.shape[1]
        cumulative = np.cumsum(np.exp(rise * log_likelihoods), axis=1)
        marks = (np.arange(island_size) + self._generator.random((ISLANDS, 1))) / island_size * cumulative[:, -1:]
        rows = np.concatenate([k * island_size + np.searchsorted(cumulative[k], marks[k]) for k in range(ISLANDS)])
        self._u = self._u[rows]
        self._log_likelihoods = self._log_likelihoods[rows]

    def _informed_bases(self) -> list[Array]:
        """Return, for each chart, an orthonormal basis (dimensions, informed) of the likelihood-informed subspace.

        It has the leading eigenvectors of the tempered Gauss-Newton Hessian, averaged over a few particles, and every
        dimension for which the target has no useful derivative. With few dimensions, it is the whole space.
        """
        dimensions = self._target.dimensions
        identity = np.eye(dimensions)
        if dimensions <= _MOST_FULL_DIMENSIONS:
            return [identity] * len(self._charts)
        n_jacobians = max(4, min(24, 2000 // dimensions))  # each costs about an evaluation for every dimension
        u = self._u[self._generator.choice(len(self._u), n_jacobians, replace=False)]
        jacobians = self._target.jacobian(u)
        self._evaluations += len(u) * (jacobians.shape[1] + 1)
        smooth = np.setdiff1d(np.arange(jacobians.shape[1]), self._discrete)
        bases = []
        for chart in self._charts:
            in_chart = jacobians[:, smooth] * chart.score_derivatives(u)[:, smooth, None]
            hessian = self._temperature / len(u) * np.tensordot(in_chart, in_chart, ([0, 2], [0, 2]))
            precisions, axes = np.linalg.eigh(hessian)
            n_informed = min(max(int(np.sum(precisions > _INFORMED_PRECISION)), 1), _MOST_INFORMED)
            informed = identity[:, smooth] @ axes[:, ::-1][:, :n_informed]
            bases.append(np.hstack([informed, np.delete(identity, smooth, axis=1)]))
        return bases

    def _fit_proposals(self, bases: list[Array]) -> list[list[Proposal]]:
        """Return a proposal for each chart and each half of the particles, fitted to the other half and its past."""
        seed = int(self._generator.integers(2**31))
        proposals = []
        for k, (chart, basis) in enumerate(zip(self._charts, bases, strict=True)):
            other_halves = (np.vstack([u[half] for u in (self._u, *self._snapshots)]) for half in self._halves[::-1])
            pair = [Proposal.fit(u, chart, basis, self._n_components[k], seed) for u in other_halves]
            proposals.append(pair)
            self._n_components[k] = max(*(len(proposal.weights) - 1 for proposal in pair), 1)  # less the broad one
        return proposals

    def _mix(self, start: Array, goal: float, most_steps: int) -> float:
        """Refit the proposals, and move the particles until their autocorrelation is under `goal`; return it.

        The autocorrelation is the greatest correlation with `start` along any dimension or informed direction, less
        what chance would give. The moves also end after `most_steps`, or with the budget.
        """
        bases = self._informed_bases()
        proposals = self._fit_proposals(bases)
        self._move_record *= _RECORD_DECAY
        # About the greatest of so many sample correlations between independent columns.
        by_chance = np.sqrt(2 * np.log(2 * self._target.dimensions) / len(start))
        at_start = _unit_columns(np.hstack([start, start @ bases[0]]))
        for count in range(most_steps):
            if count % _SNAPSHOT_EVERY == 2:  # not before the copies of a resampled particle have parted
                self._snapshots.append(self._u.copy())
            self._metropolis_step(proposals)
            current = _unit_columns(np.hstack([self._u, self._u @ bases[0]]))
            autocorrelation = (at_start * current).sum(axis=0).max() - by_chance
            if (autocorrelation < goal and count > 0) or self._evaluations >= self._budget:  # at least two steps
                break
        return max(float(autocorrelation), 0)

    def _draw_moves(self, proposals: list[list[Proposal]]) -> tuple[Array, ...]:
        """Draw each particle's move, favouring those that have carried others far for their cost.

        Return three arrays of indices: the chart, 1 if the move also leaves the informed directions, and the step size.
        """
        progress, cost = self._move_record[..., 0], self._move_record[..., 1]
        merit = ((progress + 0.1) / (cost + 1)) ** 2  # the added terms give an untried move some merit
        chances = (1 - _EXPLORATION) * merit / merit.sum(axis=(0, 2), keepdims=True) + _EXPLORATION / merit[:, 0].size
        has_uninformed = any(pair[0].basis.shape[0] > pair[0].basis.shape[1] for pair in proposals)
        orthogonal_share = _ORTHOGONAL_SHARE if has_uninformed else 0.0
        chances *= np.array([1 - orthogonal_share, orthogonal_share])[:, None]
        return np.unravel_index(self._generator.choice(chances.size, len(self._u), p=chances.ravel()), chances.shape)

    def _metropolis_step(self, proposals: list[list[Proposal]]) -> None:
        """Propose a move for every particle, accept or reject it, and record how each kind of move fared."""
        n_particles = len(self._u)
        chart, is_orthogonal, size = self._draw_moves(proposals)
        # A move that leaves the informed directions takes half a step within them.
        steps = _STEP_SIZES[size, None] * np.where(is_orthogonal[:, None], [0.5, 1], [1, 0])

        moved = np.empty_like(self._u)
        log_correction = np.zeros(n_particles)  # the acceptance ratio's part from the prior and the proposal
        for k, pair in enumerate(proposals):
            for half, proposal in zip(self._halves, pair, strict=True):
                rows = np.arange(n_particles)[half][chart[half] == k]
                moved[rows] = proposal.move(self._u[rows], steps[rows], self._generator)
                rows = rows[np.isfinite(moved[rows]).all(axis=1)]
                log_ratio = proposal.log_prior_over_reference
                log_correction[rows] = log_ratio(moved[rows]) - log_ratio(self._u[rows])
        in_bounds = np.isfinite(moved).all(axis=1)
        log_likelihoods = np.full(n_particles, -np.inf)
        log_likelihoods[in_bounds] = self._target(moved[in_bounds])
        self._evaluations += int(in_bounds.sum())

        log_acceptance = log_correction + self._temperature * (log_likelihoods - self._log_likelihoods)
        accepted = np.log(self._generator.random(n_particles)) < log_acceptance
        self._u[accepted] = moved[accepted]
        self._log_likelihoods[accepted] = log_likelihoods[accepted]

        # Progress is the correlation that a move removes. A move out of bounds costs less, as it is not evaluated.
        progress = accepted * (1 - np.sqrt(1 - _STEP_SIZES[size] ** 2))
        cost = 0.2 + 0.8 * in_bounds
        np.add.at(self._move_record, (chart, is_orthogonal, size), np.column_stack([progress, cost]))


def _unit_columns(columns: Array) -> Array:
    """Return the columns centred and scaled to a norm of one, so that their dot products are correlations."""
    centred = columns - columns.mean(axis=0)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
