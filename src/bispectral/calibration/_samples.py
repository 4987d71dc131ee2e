"""The samples of a posterior: their convergence, their statistics, and predictions under them.

The sampler works in standard normal coordinates `u`, on eight separate populations (islands), and raises the power of
the likelihood (the temperature) from zero to one. Free inputs are calibrated, and fixed ones are known. An experiment
is a set of measurements of one quantity at one setting of those. A discrepancy is a smooth error of the simulator
itself, and an observable a number read off a curve, such as its peak.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from bispectral._grids.ends import cut
from bispectral._support.arrays import Array, PosteriorDraws
from bispectral._support.checks import check_number
from bispectral._support.errors import InputError, NotConvergedError
from bispectral._support.findings import Finding, warn
from bispectral._support.text import listing
from bispectral.analysis import Distribution, Observables, by_name, observe
from bispectral.calibration._likelihood import Likelihood
from bispectral.calibration._observations import Experiment, check_fixed, input_table, input_values
from bispectral.calibration._prior import check_one_field, check_takes_inputs
from bispectral.calibration._sampler import ISLANDS, Draws, agreement
from bispectral.calibration.checks import Outlier
from bispectral.calibration.errors import LEAST_NEAR_RUNS, held_out_runs
from bispectral.surrogate import BispectralSurrogate, domain_of, evidence_of, reduced_model_of, with_masked_points

NOT_CONVERGED = "not_converged"  # the kind of finding that the summary's headline gives
# Converged draws have an R-hat under this, a customary limit.
_R_HAT_LIMIT = 1.05
# Their autocorrelation is at most this. Above it they are still near copies of the last resampling's survivors.
_MOST_AUTOCORRELATION = 0.7
# An input counts as learned above this divergence from its prior, in nats: about that of a 20% smaller spread.
_LEARNED_DIVERGENCE = 0.04
# This, divided by the effective draws, is added to that limit, since sampling error alone gives about as much.
_DIVERGENCE_BY_CHANCE = 10
# So many draws give the typical predictions, of which a relative noise is a share.
_TYPICAL_DRAWS = 50
# A prediction warns if these quantiles of an input leave the training range. The far tails of a posterior may.
_QUANTILES_IN_RANGE = (0.05, 0.95)


@dataclass(frozen=True, repr=False, eq=False)
class PosteriorSamples:
    """The draws of a `Posterior` and their statistics, from which its summary, tables and report are made."""

    _likelihood: Likelihood  # with the experiments and the prior
    _draws: Draws  # the sampler's result, in standard normal coordinates
    _prior_inputs: dict[str, Array]  # draws of the prior, as a column for each input
    _seed: int
    _: KW_ONLY
    warnings: tuple[str, ...] = ()
    _findings: tuple[Finding, ...] = ()  # `warnings` holds their sentences
    _left_out: tuple[Outlier, ...] = ()  # the values that the others contradict
    _seconds: float = 0.0  # how long the calibration took

    @cached_property
    def _inputs(self) -> dict[str, Array]:
        """The draws of the posterior, as a column for each input."""
        return self._likelihood.inputs(self._draws.u)

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' names: the first surrogate's in its order, and then any that only the others take."""
        return tuple(self._likelihood.prior.laws)

    @cached_property
    def samples(self) -> Array:
        """The draws (draws, inputs). A fixed input has its value, that of the first experiment if they differ."""
        samples = np.column_stack([*self._inputs.values()])
        if not self._settings:
            return samples
        draws = samples.view(PosteriorDraws)
        draws.settings = self._settings
        return draws

    @property
    def _settings(self) -> tuple[dict[str, float], ...]:
        """The different settings of the inputs that differ between experiments; none if no input does."""
        prior = self._likelihood.prior
        rows = {
            tuple(experiment.fixed.get(name, prior.fixed[name]) for name in prior.by_experiment)
            for experiment in self._likelihood.experiments
        }
        return tuple(dict(zip(prior.by_experiment, row, strict=True)) for row in sorted(rows) if row)

    @cached_property
    def sizes(self) -> dict[str, Array]:
        """Draws of what was inferred of the errors, numbered for several quantities.

        The names are `noise`, `relative_noise`, `discrepancy`, `correlation_length` and `correlated_share`.
        """
        has_several_quantities = self._likelihood.experiments[-1].quantity > 0
        return {
            f"{kind}_{quantity + 1}" if has_several_quantities else kind: scale.at(self._draws.u)
            for (kind, quantity), scale in self._likelihood.inferred.items()
        }

    @cached_property
    def _deviations(self) -> dict[Experiment, Array]:
        """By experiment, the typical standard deviations (2, values) of the surrogate's error and of the noise."""
        u, found = self._draws.u, dict[Experiment, Array]()
        inputs = self._likelihood.inputs(u[:: len(u) // _TYPICAL_DRAWS + 1])
        for group in self._likelihood.groups:
            both = np.array(group.deviations(np.nanmedian(group.predict(inputs), axis=0), np.median(u, axis=0)))
            found |= dict(zip(group.experiments, group.split(both), strict=True))
        return found

    @cached_property
    def _agreement(self) -> tuple[Array, Array]:
        """R-hat and the effective draws, for the inputs and then for the `sizes`."""
        return agreement(np.column_stack([self.samples, *self.sizes.values()]))

    @property
    def r_hat(self) -> Array:
        """R-hat of each input: how far eight separate populations of draws disagree. It is 1 if they agree."""
        return self._agreement[0][: len(self.names)]

    @property
    def effective_draws(self) -> Array:
        """The effective sample size of each input, from the same populations. It is good to a factor of about two."""
        return self._agreement[1][: len(self.names)]

    @property
    def converged(self) -> bool:
        """True if the sampler passed all its tests of convergence.

        It reached the whole likelihood, every R-hat is under 1.05, and the draws have moved well away from where the
        last resampling left them.
        """
        return self._non_convergence is None

    @cached_property
    def _non_convergence(self) -> Finding | None:
        """The finding that says which test of convergence failed first, or None if the sampler converged."""
        draws = self._draws
        r_hat = self._agreement[0]
        facts: dict[str, Any]
        if draws.temperature < 1:
            cause = "it reached only {temperature:.2g} of the likelihood"
            facts = {"temperature": draws.temperature}
        elif r_hat.max() >= _R_HAT_LIMIT:
            cause = "R-hat is {r_hat:.3g} for {name}, and must be under {limit}"
            facts = {"r_hat": r_hat.max(), "name": [*self.names, *self.sizes][r_hat.argmax()], "limit": _R_HAT_LIMIT}
        elif draws.autocorrelation > _MOST_AUTOCORRELATION:
            cause = "its draws keep a correlation of {autocorrelation:.2f} with their start"
            facts = {"autocorrelation": draws.autocorrelation}
        else:
            return None
        return Finding(
            NOT_CONVERGED,
            "The sampler has not converged in {evaluations:,} evaluations: " + cause + ". Nothing is summarised.",
            "Check the noise and the units, or raise max_evaluations and draws.",
            {"evaluations": draws.evaluations, **facts},
        )

    def _check_converged(self) -> None:
        """Raise `NotConvergedError`, with the cause, unless the sampler converged."""
        if not self.converged:
            raise NotConvergedError(str(self._non_convergence))

    @property
    def mean(self) -> Array:
        """The posterior mean of each input."""
        self._check_converged()
        return self.samples.mean(axis=0)

    @property
    def std(self) -> Array:
        """The posterior standard deviation of each input."""
        self._check_converged()
        return (self.samples - self.samples[0]).std(axis=0, ddof=1)  # the shift gives a fixed input exactly zero

    def interval(self, level: float = 0.9) -> Array:
        """Return the central credible interval of each input, as (inputs, 2)."""
        check_number("level", level, above=0, below=1)
        self._check_converged()
        return np.quantile(self.samples, [(1 - level) / 2, (1 + level) / 2], axis=0).T

    @cached_property
    def _divergences(self) -> dict[str, float]:
        """The Kullback-Leibler divergence of each free input's posterior from its prior, in nats, the largest first."""
        self._check_converged()
        prior = self._likelihood.prior
        scores = prior.scores(self._draws.u[:, : len(prior.free)]) - prior.centre
        if prior.root is not None:  # correlated inputs: scale each to a prior variance of one
            scores /= np.linalg.norm(prior.root, axis=1)
        for j in prior.space.constraints.columns:  # these have other marginal laws, which the prior's draws show
            among, draws = np.sort(self._prior_inputs[prior.free[j]]), self._inputs[prior.free[j]]
            ranks = np.searchsorted(among, draws) + np.searchsorted(among, draws, side="right")
            scores[:, j] = scipy.special.ndtri((ranks / 2 + 0.5) / (len(among) + 1))
        divergences = dict(zip(prior.free, map(_divergence_from_standard_normal, scores.T), strict=True))
        return dict(sorted(divergences.items(), key=lambda item: -item[1]))

    @property
    def learned(self) -> tuple[str, ...]:
        """The inputs whose posterior differs from their prior, the most first. The other free ones keep their prior.

        A standard deviation that is 20% smaller counts, and so does a mean that moved by a third of a deviation.
        """
        least = _LEARNED_DIVERGENCE + _DIVERGENCE_BY_CHANCE / np.median(self.effective_draws)
        return tuple(name for name, divergence in self._divergences.items() if divergence > least)

    def predict(self, model: BispectralSurrogate, *, fixed: Mapping[str, Any] | None = None) -> Array:
        """Return the curves (draws, points) of any surrogate of these inputs, for each draw of the posterior.

        The surrogate's own error is included: each curve has the residual of a similar run from cross-validation added.
        `fixed` sets inputs, such as those of a new experiment. Noise and discrepancy are not added.
        """
        return with_masked_points(model, cut(*self._curves(model, fixed)))

    def distributions(
        self,
        model: BispectralSurrogate,
        observables: Observables = ("peak",),
        *,
        fixed: Mapping[str, Any] | None = None,
    ) -> dict[str, Distribution]:
        """Return the distribution of each observable of the curves of `predict`, for quantiles and exceedances.

        `observables` are given as for `analysis.distributions`.
        """
        named = by_name(observables)
        curves, ends = self._curves(model, fixed)
        values = observe(named, curves, model.grid_, model.weights_, ends)
        return {name: Distribution(np.sort(column)) for name, column in zip(named, values.T, strict=True)}

    def _inputs_for(self, model: BispectralSurrogate, draws: dict[str, Array], fixed: Mapping[str, Any]) -> Array:
        """Return draws of the prior or the posterior as rows (draws, inputs) for `model`, with the `fixed` values.

        Raise `InputError` unless the surrogate takes the calibrated inputs, and `fixed` settles each of its others.
        """
        prior = self._likelihood.prior
        laws = dict(zip(model.input_names_, model.laws_, strict=True))
        check_takes_inputs(model, prior.laws, fixed)
        check_one_field([model, *(experiment.model for experiment in self._likelihood.experiments)])
        check_fixed(fixed, laws)
        if unset := [name for name in prior.by_experiment if name in laws and name not in fixed]:
            raise InputError(
                f"{listing(unset)} differ between the experiments; give the values to predict at as fixed."
            )
        known = {name: input_values(laws[name], name, value) for name, value in fixed.items()}
        if invalid := [name for name, value in known.items() if value.size != 1 or not np.isfinite(value).all()]:
            raise InputError(f"fixed must give one value for {listing(invalid)}; predict once for each setting.")
        return input_table(model, domain_of(model).constants | draws | known)

    def _curves(self, model: BispectralSurrogate, fixed: Mapping[str, Any] | None) -> tuple[Array, Array | None]:
        """Return the curves of `predict` on the unmasked points, and any own ends, past which the curves are held.

        Warn if the surrogate extrapolates.
        """
        self._check_converged()
        X = self._inputs_for(model, self._inputs, fixed or {})
        extremes = np.quantile(X, _QUANTILES_IN_RANGE, axis=0, method="nearest")
        if outside := domain_of(model).extrapolations(extremes, model.screening_.kept).values():
            statement = "Predicting outside the training range, where no error is known: {inputs}."
            warn(Finding("prediction_out_of_range", statement, facts={"inputs": listing(outside, 3)}), stacklevel=3)
        reduced = reduced_model_of(model)
        curves = reduced.predict(X)
        # The 2 sets this stream apart from the sampler's and the prior's, which have the same seed.
        generator = np.random.default_rng([self._seed, 2])
        _add_held_out_residuals(curves, model, generator)
        ends, held_out = reduced.ends(X), evidence_of(model).held_out
        if ends is not None and held_out and held_out.ends is not None and held_out.predicted_ends is not None:
            ends = np.maximum(ends + generator.choice(held_out.ends - held_out.predicted_ends, len(ends)), 0)
        return np.clip(curves, *reduced.bounds) if reduced.bounds else curves, ends

    def to_frame(self) -> Any:
        """Return a DataFrame of `chain`, `draw`, the inputs and the `sizes`, as in samples.csv.

        A category has its words. Where an input has the name of another column, that column gets an underscore.
        """
        import pandas as pd

        laws = self._likelihood.prior.laws

        def renamed(columns: dict[str, Array]) -> dict[str, Array]:
            """Return the columns with an underscore after any name that an input has."""
            return {f"{name}_" if name in laws else name: column for name, column in columns.items()}

        inputs = {
            name: np.array(laws[name]._words)[column.astype(int)] if laws[name]._words else column
            for name, column in self._inputs.items()
        }
        chain, draw = np.divmod(np.arange(len(self.samples)), len(self.samples) // ISLANDS)
        counters = renamed({"chain": chain, "draw": draw})
        # The counters come first, and also win over an input that has their name with the underscore.
        return pd.DataFrame(counters | inputs | counters | renamed(self.sizes))

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ's `InferenceData`, with the eight islands as chains. That needs the extra `arviz`.

        The group `posterior` has the free inputs and the `sizes`, and `prior` the free inputs. A category is the number
        of its level, and has the words in its attribute `levels`.
        """
        try:
            import arviz
        except ImportError:
            raise InputError("to_arviz needs ArviZ; install it with: pip install 'bispectral[arviz]'.") from None

        prior = self._likelihood.prior
        names = {name: f"{name}_" if name in ("chain", "draw") else name for name in prior.free}  # ArviZ's dimensions
        sizes = {f"{name}_" if name in names else name: draws for name, draws in self.sizes.items()}
        posterior = {names[name]: self._inputs[name] for name in names} | sizes
        groups: dict[str, Any] = {
            "posterior": {name: draws.reshape(ISLANDS, -1) for name, draws in posterior.items()},
            "prior": {names[name]: self._prior_inputs[name][None] for name in names},
        }
        data = arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
        for name in prior.free:
            if words := prior.laws[name]._words:
                data["posterior"][names[name]].attrs["levels"] = list(words)
        return data

    @property
    def metrics(self) -> dict[str, float]:
        """The numbers of metrics.json by name."""
        r_hat, effective_draws = self._agreement
        metrics = {
            "converged": self.converged,
            "r_hat": r_hat.max(),
            "effective_draws": effective_draws.min(),
            "n_draws": len(self._draws.u),
            "n_stages": self._draws.stages,
            "n_evaluations": self._draws.evaluations,
            "n_observations": sum(len(experiment.values) for experiment in self._likelihood.experiments),
            "n_outliers_left_out": len(self._left_out),
        }
        if self.converged:
            metrics["n_inputs_learned"] = len(self.learned)
            metrics |= {name: np.median(draws) for name, draws in self.sizes.items()}
        metrics["seconds_calibration"] = round(self._seconds, 3)
        return {name: float(value) for name, value in metrics.items()}


def _divergence_from_standard_normal(scores: Array) -> float:
    """Return an estimate of the Kullback-Leibler divergence of the law of `scores` from the standard normal, in nats.

    It is the greater of two: that of a normal law with the scores' mean and variance, and that of their histogram over
    the standard normal's deciles. The second sees two modes that together have the mean and spread of the prior.
    """
    as_normal = (scores.var() + scores.mean() ** 2 - 1 - np.log(max(scores.var(), 1e-300))) / 2
    shares = np.bincount(np.minimum(10 * scipy.special.ndtr(scores), 9).astype(int)) / len(scores)
    return float(max(as_normal, scipy.special.xlogy(shares, 10 * shares).sum()))


def _add_held_out_residuals(curves: Array, model: BispectralSurrogate, generator: np.random.Generator) -> None:
    """Add to each curve, in place and with a random sign, the residual of a held-out run whose output is nearby.

    Held-out runs are those that cross-validation predicted; without any, nothing is added. They are drawn from the
    fifth that is nearest to the mean of `curves`, or from the nearest `LEAST_NEAR_RUNS` if that is more.
    """
    _, outputs, predicted = held_out_runs(model)
    if not len(outputs):
        return
    distances = (outputs - curves.mean(axis=0)) ** 2 @ model.weights_
    near = np.argsort(distances)[: max(LEAST_NEAR_RUNS, len(outputs) // 5)]
    signs = generator.choice([-1, 1], (len(curves), 1))
    curves += signs * (outputs - predicted)[generator.choice(near, len(curves))]
