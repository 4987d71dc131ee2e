"""The likelihood of the measurements: Gaussian, with their noise, the surrogate's error and any discrepancy added up.

The discrepancy is a smooth error of the simulator itself. The scales of those three errors, where they are not known,
are sampled with the inputs. So a row `u` of standard normal numbers has a column for each free input, and then one for
each unknown scale. An experiment is a set of measurements of one quantity, at one setting of the fixed inputs.

Free inputs are those being calibrated. Places are the grid coordinates of the measurements. The surrogate's error is
estimated from its held-out runs, which cross-validation predicted without having seen them. Modes are here the columns
of a low-rank square root of the discrepancy's covariance.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from bispectral._support.arrays import Array, squared_distances
from bispectral.calibration._observations import Experiment, one_per_quantity
from bispectral.calibration._prior import Prior
from bispectral.calibration._surrogate_error import ErrorCovariance, held_out_runs

# The log-normal prior of an inferred noise: its median as a share of the outputs' spread, and the standard deviation of
# its logarithm. It is vague: from 0.03% to 300% of that spread, nineteen times in twenty.
_NOISE_MEDIAN = 0.03
_NOISE_LOG_SPREAD = 2.3
# The same for an inferred discrepancy: from 4% to 210%. It is larger, since users ask for one when it seems to matter.
_DISCREPANCY_MEDIAN = 0.3
_DISCREPANCY_LOG_SPREAD = 1.0
# A surrogate's error whose variance stays under this share of the noise's hardly changes the likelihood, so its scale
# is not worth a dimension of the sampler.
_NEGLIGIBLE_VARIANCE = 0.01
# A discrepancy gets modes until this share of its variance is left at any place, and at most so many: each evaluation
# of the likelihood solves a system of that size.
_MODE_TOLERANCE = 1e-6
_MOST_MODES = 40
# The step of the finite differences, in standard deviations of the prior. They only guide the sampler's proposals.
_DIFFERENCE_STEP = 0.02


@dataclass(frozen=True)
class ErrorScale:
    """A factor on an error's standard deviation: exp(`log_centre`) sqrt(`offset` + exp(2 `log_spread` z)).

    z is the standard normal number in `column` of u, or zero for a known scale, which has no column. Without an
    `offset`, the factor is log-normal with the median exp(`log_centre`). The default is a factor of one.
    """

    log_centre: float = 0.0
    log_spread: float = 0.0
    column: int | None = None
    offset: float = 0.0

    def deviation(self, u: Array) -> Array:
        """Return the factor for each row of `u`."""
        exponent = np.zeros(len(u)) if self.column is None else self.log_spread * u[:, self.column]
        return np.exp(self.log_centre) * np.sqrt(self.offset + np.exp(2 * exponent))


@dataclass(frozen=True)
class ExperimentGroup:
    """Experiments whose errors are correlated, with their joint covariance.

    Attributes
    ----------
    experiments
        Their values are joined in this order.
    units : (values,)
        What each residual is divided by, so that the noise has the same variance everywhere.
    axes : (values, axes)
        Orthonormal directions, which span the principal axes of the surrogate's error and the discrepancies' modes.
    variances : (axes,)
        The variance of the surrogate's error along each axis, before its scale is applied.
    floor
        That variance along every direction that is orthogonal to the axes.
    modes : (axes, modes)
        A square root of the discrepancies' covariance before their scales are applied, in the axes' coordinates.
    surrogate_error, noise
        The scales of those two errors.
    discrepancies
        The scale of each mode.
    """

    experiments: Sequence[Experiment]
    units: Array
    axes: Array
    variances: Array
    floor: float
    modes: Array
    surrogate_error: ErrorScale
    noise: ErrorScale
    discrepancies: Sequence[ErrorScale]

    def residuals(self, inputs: dict[str, Array]) -> Array:
        """Return the measured less the predicted values over `units`, as (rows, values), for columns of inputs."""
        residuals = [experiment.values - experiment.predict(inputs) for experiment in self.experiments]
        return np.hstack(residuals) / self.units

    def split(self, joined: Array) -> list[Array]:
        """Split an array whose last axis runs over the group's values into one array for each experiment."""
        ends = np.cumsum([len(experiment.values) for experiment in self.experiments])[:-1]
        return np.split(joined, ends, axis=-1)

    def terms(self, residuals: Array, u: Array) -> tuple[Array, Array]:
        """Return each row's squared Mahalanobis distance, and the log determinant of its covariance."""
        error_factor = self.surrogate_error.deviation(u) ** 2
        noise_variance = self.noise.deviation(u) ** 2

        # Without a discrepancy, the covariance is diagonal along the axes, and isotropic orthogonal to them.
        along_axes = residuals @ self.axes
        precisions = 1 / (np.outer(error_factor, self.variances) + noise_variance[:, None])
        n_orthogonal = len(self.units) - len(self.variances)
        orthogonal_variance = error_factor * self.floor + noise_variance
        distance = (along_axes**2 * precisions).sum(axis=1)
        if n_orthogonal:
            distance += ((residuals - along_axes @ self.axes.T) ** 2).sum(axis=1) / orthogonal_variance
        log_determinant = n_orthogonal * np.log(orthogonal_variance) - np.log(precisions).sum(axis=1)

        # The discrepancies add a term of low rank, by Woodbury's identity and the matrix determinant lemma.
        if n_modes := len(self.discrepancies):
            scales = np.column_stack([scale.deviation(u) for scale in self.discrepancies])
            products = (self.modes[:, :, None] * self.modes[:, None, :]).reshape(len(self.modes), -1)
            inner = (precisions @ products).reshape(-1, n_modes, n_modes) * scales[:, :, None] * scales[:, None, :]
            # The identity, with a jitter in proportion to the trace, so that rounding cannot make the sum singular.
            inner += np.eye(n_modes) * (1 + 1e-13 * np.einsum("ijj->i", inner))[:, None, None]
            projected = (along_axes * precisions) @ self.modes * scales
            distance -= np.einsum("ij,ij->i", projected, np.linalg.solve(inner, projected[..., None])[..., 0])
            log_determinant += np.linalg.slogdet(inner)[1]
        return distance, log_determinant

    def whitened(self, residuals: Array, u: Array) -> Array:
        """Return `residuals` (..., values) over the symmetric root of the covariance, at the median scales of `u`."""
        u = np.median(u, axis=0, keepdims=True)
        error_factor = self.surrogate_error.deviation(u)[0] ** 2
        noise_variance = self.noise.deviation(u)[0] ** 2
        modes = self.modes * [scale.deviation(u)[0] for scale in self.discrepancies]
        variances, rotation = np.linalg.eigh(np.diag(error_factor * self.variances + noise_variance) + modes @ modes.T)
        axes = self.axes @ rotation
        orthogonal_weight = (error_factor * self.floor + noise_variance) ** -0.5
        axis_weights = np.maximum(variances, noise_variance) ** -0.5
        return residuals * orthogonal_weight + (residuals @ axes * (axis_weights - orthogonal_weight)) @ axes.T


class Likelihood:
    """The log likelihood as a function of rows `u`, which is the sampler's target.

    `prior_predictions` has an array (draws, values) for each experiment. Their spread sets the priors of the scales.

    Attributes
    ----------
    dimensions
        The number of columns of `u`.
    inferred
        The scales that the user did not give, by their kind ("noise" or "discrepancy") and their quantity's number.
    groups
        The experiments, in groups whose errors are taken as independent of one another.
    """

    def __init__(self, experiments: Sequence[Experiment], prior: Prior, prior_predictions: Sequence[Array]) -> None:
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
        """Return a scale with a new column of `u` for each noise and each discrepancy that is to be inferred."""
        inferred = {}
        for quantity, representative in one_per_quantity(self.experiments).items():
            predictions = [
                predicted / experiment.units
                for experiment, predicted in zip(self.experiments, prior_predictions, strict=True)
                if experiment.quantity == quantity
            ]
            # Predictions that do not vary give no size, and then the measurements' own size stands in.
            spread = np.sqrt(np.hstack(predictions).var(axis=0).mean()) or np.abs(representative.values).max() or 1.0
            if representative.noise is None:
                log_median = np.log(_NOISE_MEDIAN * spread)
                inferred["noise", quantity] = ErrorScale(log_median, _NOISE_LOG_SPREAD, self._new_column())
            if representative.source.discrepancy is True:
                log_median = np.log(_DISCREPANCY_MEDIAN * spread)
                inferred["discrepancy", quantity] = ErrorScale(log_median, _DISCREPANCY_LOG_SPREAD, self._new_column())
        return inferred

    def _groups(self) -> list[ExperimentGroup]:
        """Group the experiments that share their held-out runs and fixed inputs.

        A quantity whose noise is inferred shares no group with another, since a group has one scale for its noise.
        """
        # The held-out runs' inputs, as bytes, serve as a key.
        runs = {experiment.quantity: held_out_runs(experiment.model)[0].tobytes() for experiment in self.experiments}
        grouped: dict[object, list[Experiment]] = {}
        for experiment in self.experiments:
            inferred_noise = experiment.quantity if experiment.noise is None else None
            key = (runs[experiment.quantity], tuple(sorted(experiment.fixed.items())), inferred_noise)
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
        noise_is_given = members[0].noise is not None
        units = np.concatenate([member.units if member.noise is None else member.noise for member in members])
        error = ErrorCovariance.estimate(members, units, noise_is_given)

        # The correlation between the errors of groups on the same runs is not known. Whatever it is, multiplying each
        # group's covariance by the number of groups bounds the joint one. The logarithms are halved for deviations.
        log_inflation = np.log(n_sharing) / 2
        error_matters = len(error.variances) > 0 and (
            not noise_is_given or n_sharing * error.variances[0] * np.exp(error.log_spread) > _NEGLIGIBLE_VARIANCE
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

        blocks = [_discrepancy_modes(member) * member.units[:, None] for member in members]
        modes = scipy.linalg.block_diag(*blocks) / units[:, None]
        discrepancies = [
            self.inferred.get(("discrepancy", member.quantity)) or ErrorScale(np.log(member.source.discrepancy))
            for member, block in zip(members, blocks, strict=True)
            for _ in range(block.shape[1])
        ]
        axes = np.linalg.qr(np.hstack([error.axes, modes]))[0]
        variances = np.append(error.variances, [error.floor] * (axes.shape[1] - len(error.variances)))
        noise = ErrorScale() if noise_is_given else self.inferred["noise", members[0].quantity]
        return ExperimentGroup(
            members, units, axes, variances, error.floor, axes.T @ modes, error_scale, noise, discrepancies
        )

    def inputs(self, u: Array) -> dict[str, Array]:
        """Return the values of all the inputs for the rows of `u`, as columns by name."""
        return self.prior.inputs(u[:, : len(self.prior.free)])

    def terms(self, u: Array) -> Array:
        """Return each group's squared Mahalanobis distances and log determinants, as (groups, 2, rows)."""
        inputs = self.inputs(u)
        return np.array([group.terms(group.residuals(inputs), u) for group in self.groups])

    def __call__(self, u: Array) -> Array:
        """Return the log likelihood of each row, up to a constant. It is -1e300 where it cannot be computed."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.nan_to_num(-self.terms(u).sum(axis=(0, 1)) / 2, nan=-1e300, neginf=-1e300)

    def jacobian(self, u: Array) -> Array:
        """Return forward differences of the whitened residuals, as (rows, free inputs, values).

        They show the sampler which directions the data inform.
        """
        n_free = len(self.prior.free)
        shifts = _DIFFERENCE_STEP * np.eye(n_free + 1, n_free, -1)  # none, and then one along each input
        inputs = self.inputs((u[:, None, :n_free] + shifts).reshape(-1, n_free))
        derivatives = []
        for group in self.groups:
            residuals = group.residuals(inputs).reshape(len(u), n_free + 1, -1)
            derivatives.append(group.whitened(residuals[:, 1:] - residuals[:, :1], u) / _DIFFERENCE_STEP)
        return np.concatenate(derivatives, axis=2)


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
