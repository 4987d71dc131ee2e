"""What a calibration found."""

import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import BispectralWarning, InputError, NotConvergedError
from bispectral._support.findings import Finding
from bispectral._support.text import listing
from bispectral.analysis import Distribution, Observables, by_name, observe
from bispectral.calibration._likelihood import Likelihood
from bispectral.calibration._misses import held_out_runs
from bispectral.calibration._observations import check_fixed, input_values, table_for
from bispectral.calibration._prior import check_one_field, check_shared
from bispectral.calibration._sampler import GOOD_R_HAT, ISLANDS, Draws, agreement
from bispectral.surrogate import BispectralSurrogate, domain_of, reduced_model_of, with_masked_points

NOT_CONVERGED = "not_converged"  # the kind of finding that the summary's headline gives
_MOST_MEMORY = 0.7


@dataclass(frozen=True, repr=False, eq=False)
class PosteriorSamples:
    """The draws of a `Posterior` and their statistics, from which its summary, tables and report are made."""

    _likelihood: Likelihood
    _draws: Draws
    _before: dict[str, Array]  # draws of the prior
    _seed: int
    _: KW_ONLY
    warnings: tuple[str, ...] = ()
    _findings: tuple[Finding, ...] = ()  # `warnings` holds their sentences
    _seconds: float = 0.0

    @cached_property
    def _inputs(self) -> dict[str, Array]:
        return self._likelihood.inputs(self._draws.u)

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the inputs, in the order of the first surrogate."""
        return tuple(self._likelihood.prior.laws)

    @cached_property
    def samples(self) -> Array:
        """(draws, inputs). A fixed input has its value; one that differs between experiments has that of the first."""
        return np.column_stack([*self._inputs.values()])

    @cached_property
    def sizes(self) -> dict[str, Array]:
        """Draws of each inferred standard deviation: `noise` and `discrepancy`, numbered if there are several."""
        several = self._likelihood.experiments[-1].quantity > 0
        return {
            f"{kind}_{quantity + 1}" if several else kind: size.deviation(self._draws.u)
            for (kind, quantity), size in self._likelihood.inferred.items()
        }

    @cached_property
    def _agreement(self) -> tuple[Array, Array]:
        return agreement(np.column_stack([self.samples, *self.sizes.values()]))

    @property
    def r_hat(self) -> Array:
        """For each input: how far eight separate populations of draws disagree. One is not at all."""
        return self._agreement[0][: len(self.names)]

    @property
    def effective_draws(self) -> Array:
        """For each input, from the same disagreement. It is good to a factor of about two."""
        return self._agreement[1][: len(self.names)]

    @property
    def converged(self) -> bool:
        """Whether the whole likelihood was reached, the draws moved on from there, and every R-hat is under 1.05."""
        return not self._why_not

    @cached_property
    def _why_not(self) -> str:
        draws, r_hat = self._draws, self._agreement[0]
        if draws.temperature < 1:
            cause = f"it reached only {draws.temperature:.2g} of the likelihood"
        elif r_hat.max() >= GOOD_R_HAT:
            cause = (
                f"R-hat is {r_hat.max():.3g} for {[*self.names, *self.sizes][r_hat.argmax()]}, and must be under "
                f"{GOOD_R_HAT}"
            )
        elif draws.memory > _MOST_MEMORY:
            cause = f"its draws keep a correlation of {draws.memory:.2f} with their start"
        else:
            return ""
        return (
            f"The sampler has not converged in {draws.evaluations:,} evaluations: {cause}. Nothing is summarised. "
            "Check "
            "the noise and the units, or raise max_evaluations and draws."
        )

    def _trusted(self) -> Array:
        if not self.converged:
            raise NotConvergedError(self._why_not)
        return self.samples

    @property
    def mean(self) -> Array:
        """Of each input."""
        return self._trusted().mean(axis=0)

    @property
    def std(self) -> Array:
        """Of each input."""
        return (self._trusted() - self.samples[0]).std(axis=0, ddof=1)

    def interval(self, level: float = 0.9) -> Array:
        """(inputs, 2): the central interval of each."""
        check_number("level", level, above=0, below=1)
        return np.quantile(self._trusted(), [(1 - level) / 2, (1 + level) / 2], axis=0).T

    @cached_property
    def _gains(self) -> dict[str, float]:
        """For each free input, the divergence in nats of its posterior from its prior, as normal laws of its score."""
        self._trusted()
        prior, found = self._likelihood.prior, {}
        scores = prior.scores(self._draws.u[:, : len(prior.free)]) - prior.centre
        scores /= 1 if prior.root is None else np.linalg.norm(prior.root, axis=1)
        for name, own in zip(prior.free, scores.T, strict=True):
            # Two modes can have the prior's mean and spread, so its tenths are counted too.
            tenths = np.bincount(np.minimum(10 * scipy.special.ndtr(own), 9).astype(int)) / len(own)
            normal = (own.var() + own.mean() ** 2 - 1 - np.log(max(own.var(), 1e-300))) / 2
            found[name] = float(max(normal, scipy.special.xlogy(tenths, 10 * tenths).sum()))
        return dict(sorted(found.items(), key=lambda item: -item[1]))

    @property
    def learned(self) -> tuple[str, ...]:
        """The inputs whose posterior differs from their prior, the most first. The other free ones keep their prior.

        A fifth off the spread counts, and so does a shift by a third of it.
        """
        least = 0.04 + 10 / np.median(self.effective_draws)
        return tuple(name for name, gain in self._gains.items() if gain > least)

    def predict(self, model: BispectralSurrogate, *, fixed: Mapping[str, Any] | None = None) -> Array:
        """(draws, points): the curves of any surrogate of these inputs, with errors like its nearest runs'.

        `fixed` sets inputs, such as those of a new experiment. Noise and discrepancy are not added.
        """
        return with_masked_points(model, self._curves(model, fixed))

    def distributions(
        self,
        model: BispectralSurrogate,
        observables: Observables = ("peak",),
        *,
        fixed: Mapping[str, Any] | None = None,
    ) -> dict[str, Distribution]:
        """Of observables of those curves, given as for `analysis.distributions`; for quantiles and exceedances."""
        named = by_name(observables)
        values = observe(named, self._curves(model, fixed), model.grid_, model.weights_)
        return {name: Distribution(np.sort(column)) for name, column in zip(named, values.T, strict=True)}

    def _curves(self, model: BispectralSurrogate, fixed: Mapping[str, Any] | None) -> Array:
        self._trusted()
        prior, domain, reduced = self._likelihood.prior, domain_of(model), reduced_model_of(model)
        laws = dict(zip(model.input_names_, model.laws_, strict=True))
        check_shared(model, prior.laws, fixed)
        check_one_field([model, *(one.model for one in self._likelihood.experiments)])
        check_fixed(fixed or (), laws)
        if unset := [name for name in prior.by_experiment if name in laws and name not in (fixed or {})]:
            raise InputError(
                f"{listing(unset)} differ between the experiments; give the values to predict at as fixed."
            )
        known = {name: input_values(laws[name], name, value) for name, value in (fixed or {}).items()}
        if odd := [name for name, value in known.items() if value.size != 1 or not np.isfinite(value).all()]:
            raise InputError(f"fixed must give one value for {listing(odd)}; predict once for each setting.")
        X = table_for(model, domain.constants | self._inputs | known)
        if outside := domain.outside(np.quantile(X, [0.05, 0.95], axis=0, method="nearest"), model.screening_.kept):
            message = f"Predicting outside the training range, where no error is known: {listing(outside, 3)}."
            warnings.warn(message, BispectralWarning, stacklevel=3)
        curves, (_, true, predicted) = reduced.predict(X), held_out_runs(model)
        if len(true):
            generator = np.random.default_rng([self._seed, 2])
            near = np.argsort((true - curves.mean(axis=0)) ** 2 @ model.weights_)[: max(12, len(true) // 5)]
            curves += generator.choice([-1, 1], (len(X), 1)) * (true - predicted)[generator.choice(near, len(X))]
        return np.clip(curves, *reduced.bounds) if reduced.bounds else curves

    def to_frame(self) -> Any:
        """A DataFrame of `chain`, `draw`, the inputs and the `sizes`, as in samples.csv. A category has its words."""
        import pandas as pd

        laws, size = self._likelihood.prior.laws, len(self.samples) // ISLANDS
        columns = {
            name: np.array(laws[name]._words)[one.astype(int)] if laws[name]._words else one
            for name, one in self._inputs.items()
        }
        chain, draw = np.divmod(np.arange(len(self.samples)), size)
        own = {
            f"{name}_" if name in laws else name: one
            for name, one in {"chain": chain, "draw": draw, **self.sizes}.items()
        }
        return pd.DataFrame(dict([*own.items()][:2]) | columns | own)

    @property
    def metrics(self) -> dict[str, float]:
        """The numbers of metrics.json by name."""
        draws, (r_hat, effective) = self._draws, self._agreement
        found = {"converged": float(self.converged), "r_hat": r_hat.max(), "effective_draws": effective.min()}
        found |= {"n_draws": len(draws.u), "n_stages": draws.stages, "n_evaluations": draws.evaluations}
        found["n_observations"] = sum(len(one.values) for one in self._likelihood.experiments)
        if self.converged:
            found |= {"n_inputs_learned": len(self.learned)} | {
                name: np.median(one) for name, one in self.sizes.items()
            }
        return {name: float(value) for name, value in found.items()} | {"seconds_calibration": round(self._seconds, 3)}
