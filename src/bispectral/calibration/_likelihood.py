"""The likelihood of the measurements, with their noise, the surrogate's error and any discrepancy added up.

The discrepancy is a smooth error of the simulator itself. The scales of those errors, where they are not known, are
sampled with the inputs. So a row `u` of standard normal numbers has a column for each free input, and then one for
each unknown scale. An experiment is a set of measurements of one quantity, at one setting of the fixed inputs.

Free inputs are those being calibrated. Places are the grid coordinates of the measurements. The surrogate's error is
estimated from its held-out runs, which cross-validation predicted without having seen them. Modes are here the columns
of a low-rank square root of the discrepancy's covariance.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bispectral._support.arrays import Array, squared_distances
from bispectral._support.errors import InputError
from bispectral.calibration._observations import Experiment, one_per_quantity
from bispectral.calibration._prior import Prior
from bispectral.calibration.errors import ErrorCovariance, ErrorScale, ExperimentGroup, GroupNoise, Share, held_out_runs

# The log-normal prior of an inferred noise: its median as a share of the outputs' spread, and the standard deviation of
# its logarithm. It is vague: from 0.03% to 300% of that spread, nineteen times in twenty.
_NOISE_MEDIAN = 0.03
_NOISE_LOG_SPREAD = 2.3
# The same for an inferred discrepancy: from 4% to 210%. It is larger, since users ask for one when it seems to matter.
_DISCREPANCY_MEDIAN = 0.3
_DISCREPANCY_LOG_SPREAD = 1.0
# The same for an inferred relative noise: from 0.16% to 60%.
_RELATIVE_MEDIAN, _RELATIVE_LOG_SPREAD = 0.03, 1.5
# The logarithm of the odds of the share of a noise that is correlated: from 8% to 99.6%, nineteen times in twenty.
_SHARE_LOG_ODDS, _SHARE_LOG_SPREAD = 1.5, 2.0
# The filter's cost grows with the square of the surrogate error's axes, so it takes at most so many.
_MOST_FILTERED_AXES = 8
# A surrogate's error whose variance stays under this share of the noise's hardly changes the likelihood, so its scale
# is not worth a dimension of the sampler.
_NEGLIGIBLE_VARIANCE = 0.01
# A discrepancy gets modes until this share of its variance is left at any place, and at most so many: each evaluation
# of the likelihood solves a system of that size.
_MODE_TOLERANCE = 1e-6
_MOST_MODES = 40
# The step of the finite differences, in standard deviations of the prior. They only guide the sampler's proposals.
_DIFFERENCE_STEP = 0.02


class Doubt(NamedTuple):
    """What is added to the surrogates' errors, where there is reason to doubt what their held-out runs show.

    `factor` multiplies them. `probes` are inputs by name: the change of the predictions from their first row to each
    other one is a further error, with a standard normal weight.
    """

    factor: float = 1.0
    probes: dict[str, Array] | None = None


class Likelihood:
    """The log likelihood as a function of rows `u`, which is the sampler's target.

    `prior_predictions` has an array (draws, values) for each experiment. Their spread sets the priors of the scales.

    Attributes
    ----------
    dimensions
        The number of columns of `u`.
    inferred
        The scales that the user did not give, by their kind, such as "noise", and their quantity's number.
    groups
        The experiments, in groups whose errors are taken as independent of one another.
    """

    def __init__(
        self,
        experiments: Sequence[Experiment],
        prior: Prior,
        prior_predictions: Sequence[Array],
        doubt: Doubt | None = None,
    ) -> None:
        self.doubt = doubt or Doubt()
        self.experiments = experiments
        self.prior = prior
        self.dimensions = len(prior.free)
        self.inferred = self._inferred_scales(prior_predictions)
        self.groups = self._groups()

    def _new_column(self) -> int:
        """Add a column to `u`, and return its number."""
        self.dimensions += 1
        return self.dimensions - 1

    def _inferred_scales(self, prior_predictions: Sequence[Array]) -> dict[tuple[str, int], ErrorScale]:
        """Return a scale with a new column of `u` for each size or length of an error that is to be inferred."""
        inferred = {}
        for quantity, representative in one_per_quantity(self.experiments).items():
            predictions = [
                predicted / experiment.units
                for experiment, predicted in zip(self.experiments, prior_predictions, strict=True)
                if experiment.quantity == quantity
            ]
            # Predictions that do not vary give no size, and then the measurements' own size stands in.
            spread = np.sqrt(np.hstack(predictions).var(axis=0).mean()) or np.abs(representative.values).max() or 1.0
            noise = representative.noise
            if noise.absolute is None:
                log_median = np.log(_NOISE_MEDIAN * spread)
                inferred["noise", quantity] = ErrorScale(log_median, _NOISE_LOG_SPREAD, self._new_column())
            if representative.source.discrepancy is True:
                log_median = np.log(_DISCREPANCY_MEDIAN * spread)
                inferred["discrepancy", quantity] = ErrorScale(log_median, _DISCREPANCY_LOG_SPREAD, self._new_column())
            if noise.relative is None:
                log_median = np.log(_RELATIVE_MEDIAN)
                inferred["relative_noise", quantity] = ErrorScale(log_median, _RELATIVE_LOG_SPREAD, self._new_column())
            if noise.length is None:
                places = [one.places for one in self.experiments if one.quantity == quantity]
                inferred["correlation_length", quantity] = ErrorScale(*_prior_of_a_length(places), self._new_column())
            # Heavy tails belong to the part of the noise that does not drift, so there must be one.
            if noise.length is None or (noise.length and noise.heavy_tails and representative.places.ndim == 1):
                inferred["correlated_share", quantity] = Share(_SHARE_LOG_ODDS, _SHARE_LOG_SPREAD, self._new_column())
        return inferred

    def _groups(self) -> list[ExperimentGroup]:
        """Group the experiments that share their held-out runs and fixed inputs.

        A quantity whose noise is inferred shares no group with another, since a group has one scale for its noise.
        An experiment whose likelihood needs the filter is a group by itself.
        """
        # The held-out runs' inputs, as bytes, serve as a key.
        runs = {experiment.quantity: held_out_runs(experiment.model)[0].tobytes() for experiment in self.experiments}
        grouped: dict[object, list[Experiment]] = {}
        for number, experiment in enumerate(self.experiments):
            inferred_noise = experiment.quantity if experiment.noise.absolute is None else None
            alone = None if experiment.noise.is_fixed_and_normal else number
            key = (runs[experiment.quantity], tuple(sorted(experiment.fixed.items())), inferred_noise, alone)
            grouped.setdefault(key, []).append(experiment)
        n_groups = Counter(runs[members[0].quantity] for members in grouped.values())
        error_columns: dict[tuple[int, ...], int] = {}
        return [
            self._group(members, n_groups[runs[members[0].quantity]], error_columns) for members in grouped.values()
        ]

    def _group(
        self, members: list[Experiment], n_sharing: int, error_columns: dict[tuple[int, ...], int]
    ) -> ExperimentGroup:
        """Return the group of these experiments, which is one of `n_sharing` groups with the same held-out runs.

        Groups of the same quantities share the column of `u` that scales the surrogate's error. `error_columns` has
        those columns by the quantities' numbers, and gains one here if it is needed.
        """
        inferred = {kind: scale for (kind, quantity), scale in self.inferred.items() if quantity == members[0].quantity}
        noise = GroupNoise.of(members, inferred)
        error = ErrorCovariance.estimate(members, noise)

        # The correlation between the errors of groups on the same runs is not known. Whatever it is, multiplying each
        # group's covariance by the number of groups bounds the joint one. The logarithms are halved for deviations.
        inflation = n_sharing * self.doubt.factor**2
        log_inflation = np.log(inflation) / 2
        error_matters = len(error.variances) > 0 and (
            not noise.is_given or inflation * error.variances[0] * np.exp(error.log_spread) > _NEGLIGIBLE_VARIANCE
        )
        if error_matters:
            quantities = tuple(member.quantity for member in members)
            if quantities not in error_columns:
                error_columns[quantities] = self._new_column()
            # The data may show the error to be larger than usual. The offset keeps them from showing it to be smaller,
            # since small residuals along some axes vouch for no other.
            error_scale = ErrorScale(log_inflation, error.log_spread / 2, error_columns[quantities], offset=1)
        else:
            error_scale = ErrorScale(log_inflation)

        if not members[0].noise.is_fixed_and_normal:
            error = error.with_fewer_axes(_MOST_FILTERED_AXES if error_matters else 0)

        blocks = [_discrepancy_modes(member) * member.units[:, None] for member in members]
        modes = np.hstack([noise.standardized(scipy.linalg.block_diag(*blocks).T).T, noise.modes])
        scales = [
            self.inferred.get(("discrepancy", member.quantity)) or ErrorScale(np.log(member.source.discrepancy))
            for member, block in zip(members, blocks, strict=True)
            for _ in range(block.shape[1])
        ]
        scales += [noise.scale] * noise.modes.shape[1]
        if self.doubt.probes:
            probed = np.nan_to_num(np.hstack([member.predict(self.doubt.probes) for member in members]))
            shapes, sizes, _ = np.linalg.svd(noise.standardized(probed[1:] - probed[0]).T, full_matrices=False)
            modes = np.hstack([modes, (shapes * sizes)[:, :_MOST_FILTERED_AXES]])
            scales += [ErrorScale(np.log(n_sharing) / 2)] * (modes.shape[1] - len(scales))
        axes = np.linalg.qr(np.hstack([error.axes, modes]))[0]
        variances = np.append(error.variances, [error.floor] * (axes.shape[1] - len(error.variances)))
        return ExperimentGroup(members, noise, axes, variances, error.floor, error_scale, modes, scales)

    def inputs(self, u: Array) -> dict[str, Array]:
        """Return the values of all the inputs for the rows of `u`, as columns by name."""
        return self.prior.inputs(u[:, : len(self.prior.free)])

    def __call__(self, u: Array) -> Array:
        """Return the log likelihood of each row, up to a constant, with the factor of any constraints.

        It is -1e300 where it cannot be computed.
        """
        inputs = self.inputs(u)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            total = sum(group.log_likelihood(group.predict(inputs), u) for group in self.groups)
        return np.nan_to_num(total + self.prior.log_factor(inputs), nan=-1e300, neginf=-1e300)

    def linearised(self, u: Array) -> list[tuple[Array, Array]]:
        """Return each group's predictions (rows, values), and their forward differences (rows, free inputs, values)."""
        n_free = len(self.prior.free)
        shifts = _DIFFERENCE_STEP * np.eye(n_free + 1, n_free, -1)  # none, and then one along each input
        inputs = self.inputs((u[:, None, :n_free] + shifts).reshape(-1, n_free))
        shifted = [group.predict(inputs).reshape(len(u), n_free + 1, -1) for group in self.groups]
        return [(one[:, 0], np.nan_to_num(one[:, 1:] - one[:, :1]) / _DIFFERENCE_STEP) for one in shifted]

    def jacobian(self, u: Array) -> Array:
        """Return the derivatives of the whitened predictions, as (rows, free inputs, values).

        They show the sampler which directions the data inform.
        """
        derivatives = []
        for group, (predictions, slopes) in zip(self.groups, self.linearised(u), strict=True):
            typical = np.median(np.nan_to_num(predictions), axis=0)
            derivatives.append(group.covariance(typical, np.median(u, axis=0), with_limits=True).whiten(slopes))
        return np.concatenate(derivatives, axis=2)


def _prior_of_a_length(places: list[Array]) -> tuple[float, float]:
    """Return the mean and the standard deviation of the logarithm of a correlation length, for these series' places.

    Nineteen times in twenty, it lies between half of their usual step and their whole span.
    """
    steps = np.concatenate([np.diff(np.unique(one)) for one in places])
    if not len(steps):
        raise InputError("A correlation_length can be inferred only from values at several places; leave it out.")
    low, high = np.log([np.median(steps) / 2, max(np.ptp(one) for one in places)])
    return (low + high) / 2, (high - low) / 4


def _discrepancy_modes(experiment: Experiment) -> Array:
    """Return a root (values, modes) of the squared-exponential correlation between the places, by pivoted Cholesky.

    It has no columns if the experiment has no discrepancy.
    """
    n_values = len(experiment.values)
    modes = np.empty((n_values, 0))
    if not experiment.source.discrepancy:
        return modes
    extent = np.ptp(experiment.model.grid_, axis=0)
    places = (experiment.places / np.where(extent > 0, extent, 1)).reshape(n_values, -1)
    places = (places - places.mean(axis=0)) / experiment.source.discrepancy_length
    unexplained = np.ones(n_values)
    while unexplained.max() > _MODE_TOLERANCE and modes.shape[1] < _MOST_MODES:
        pivot = unexplained.argmax()
        column = np.exp(-squared_distances(places, places[[pivot]])[:, 0] / 2) - modes @ modes[pivot]
        modes = np.column_stack([modes, column / np.sqrt(unexplained.max())])
        unexplained = 1 - (modes**2).sum(axis=1)
    return modes
