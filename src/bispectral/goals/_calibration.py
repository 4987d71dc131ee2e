"""The goal of a sharp posterior: calibrate, run where the posterior's error is greatest, and repeat.

Each batch is called a *wave*. Its runs lie in the last posterior, and the last surrogate had not seen them. So they
show whether that surrogate was as good there as its calibration assumed. If it was worse, the next calibration takes
its own surrogate to be worse by the same factor.
"""

import hashlib
import inspect
import re
import warnings
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from bispectral._grids.ends import ends_of, held
from bispectral._support.arrays import Array
from bispectral._support.checks import check_number
from bispectral._support.errors import BispectralWarning, InputError
from bispectral._support.findings import recorded_findings
from bispectral.calibration import Observations, Posterior, calibrate, read_observations, report_parts, summary_text
from bispectral.ensemble import Ensemble, file_digest, input_arguments, surrogate_for
from bispectral.goals._goal import LEAST_INITIAL_RUNS, Goal, Situation, Step, function_identity
from bispectral.study import Answer
from bispectral.surrogate import (
    BispectralSurrogate,
    EnsembleInfo,
    record_ensemble,
    reduced_model_of,
    suggest,
    unseen_mask,
)

# The shares of the budget for the initial design, and for each wave.
_INITIAL_SHARE, _WAVE_SHARE = 0.375, 0.16


@dataclass(frozen=True)
class Calibration(Goal):
    """The goal of the inputs' posterior, given measurements. Its option in the config group `goal` is `posterior`.

    Parameters
    ----------
    observations
        A tuple (grid, values); a file or table, as for `read_observations`; or a function that takes a fitted
        surrogate and returns its `Observations`.
    options : optional
        Keyword arguments of `calibrate`, such as {"noise": 0.05}.
    tolerance : optional
        Stop once a wave shows the surrogate's error at the measurements to be under this share of their noise.
    """

    observations: Any
    _: KW_ONLY
    options: dict[str, Any] | None = None
    tolerance: float | None = None
    _key: Any = None  # what stands for a function's measurements in the cache

    _name: ClassVar[str] = "posterior"
    _fits_a_surrogate: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if isinstance(self.observations, str | Path) and not Path(self.observations).expanduser().is_file():
            raise InputError(f"There is no file {self.observations} of observations; check the path.")
        if self.tolerance is not None:
            check_number("tolerance", self.tolerance, above=0)

    def _identity(self) -> dict[str, Any]:
        data = self.observations
        if isinstance(data, str | Path):
            data = file_digest(Path(data).expanduser())
        elif callable(data):
            data = self._key or function_identity({"observations": data})
        with np.printoptions(threshold=2**62):
            text = repr([data.to_numpy() if hasattr(data, "to_numpy") else data, self.options, self.tolerance])
        return {"observations": hashlib.sha256(re.sub(r" at 0x\w+", "", text).encode()).hexdigest()}

    def _check_inputs(self, names: tuple[str, ...]) -> None:
        known = inspect.signature(calibrate).parameters
        if unknown := [key for key in self.options or () if key not in known]:
            raise InputError(f"options has {unknown[0]}, which is no argument of calibrate; mend the name.")

    def _initial_runs(self, n_inputs: int, budget: int) -> int:
        return max(LEAST_INITIAL_RUNS, int(_INITIAL_SHARE * budget))

    def _batch_size(self, n_before: int, budget: int) -> int:
        return max(4, round(_WAVE_SHARE * budget))

    def _observations_for(self, model: BispectralSurrogate) -> Observations:
        """Return the measurements, bound to this surrogate."""
        if callable(self.observations):
            return self.observations(model)
        if isinstance(self.observations, tuple):
            return Observations(model, *self.observations)
        return read_observations(self.observations, model)

    def _step(self, situation: Situation) -> Step:
        model, memory = _fitted(situation), situation.memory
        excess, error = _judged(memory["posterior"], situation.runs, memory["runs"]) if memory else (1.0, np.nan)
        options: dict[str, Any] = {"seed": situation.seed} | (self.options or {})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BispectralWarning)  # only those of the last step are issued
            with recorded_findings() as findings:
                posterior = calibrate(self._observations_for(model), **options, _error_factor=max(excess, 1))
        memory |= {"posterior": posterior, "runs": situation.runs}
        lines = summary_text(replace(posterior, _findings=()), []).splitlines()
        if np.isfinite(error):
            lines.append(f"The surrogate before this one missed the last batch of runs by {error:.2g} times the noise.")
        if error > 1 and not situation.is_auto:
            lines.append("surrogate=auto may do better, above all if the curves have a front or a peak that moves.")
        tables, figures = report_parts(posterior)
        answer = Answer(
            tuple(lines),
            {f"posterior_{name}": value for name, value in posterior.metrics.items() if "seconds" not in name}
            | {"error_over_noise": error},
            tuple(findings),
            tables,
            lambda progress: figures(),
            posterior,
        )
        is_met = self.tolerance is not None and error <= self.tolerance and posterior.converged
        return Step(answer, bool(is_met), lambda count: _wave(model, posterior, count, situation.seed))


def _wave(model: BispectralSurrogate, posterior: Posterior, count: int, seed: int) -> Array:
    """Return the runs that would most lower the surrogate's error under the posterior."""
    return suggest(model, min(count, len(np.unique(posterior.samples, axis=0))), posterior=posterior, seed=seed).X


def _fitted(situation: Situation) -> BispectralSurrogate:
    """Return a surrogate of all the runs, on all the inputs: `auto` if the study's is, and else a Gaussian process."""
    runs, regression = situation.runs, "auto" if situation.is_auto else "gaussian_process"
    settings = BispectralSurrogate(regression=regression, screening="none", features=situation.features)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BispectralWarning)  # the study gives the warnings of its own, final fit
        model = surrogate_for(settings, runs).fit(runs.X, runs.Y, **input_arguments(runs))
    record_ensemble(model, EnsembleInfo(runs.labels, runs.scaled, runs._field), list(runs.run_ids), 0)
    return model


def _judged(posterior: Posterior, runs: Ensemble, earlier: Ensemble) -> tuple[float, float]:
    """Return a calibration's surrogate's error at the runs that came later: over what it assumed, and over the noise.

    Each experiment is judged by the runs at its own settings.
    """
    new = runs.take(unseen_mask(runs.X, earlier.X))
    sums = np.zeros(3)
    for experiment, (assumed, noise) in posterior._deviations.items():
        reduced, names = reduced_model_of(experiment.model), experiment.model.input_names_
        rows = np.ones(len(new), dtype=bool)
        for name, value in experiment.fixed.items():
            rows &= new.X[:, names.index(name)] == value
        if rows.any() and np.array_equal(new.grid, earlier.grid):
            X = new.X[rows]
            true = experiment.read(held(new.Y[rows]), ends_of(new.Y[rows]))
            errors = true - experiment.read(reduced.predict(X), reduced.ends(X))
            assumed = assumed / posterior._likelihood.doubt.factor
            sums += np.nansum((errors / noise) ** 2), len(X) * np.sum((assumed / noise) ** 2), errors.size
    if not sums.all():
        return 1.0, 0.0 if sums[2] and not sums[0] else np.nan
    return float(np.sqrt(sums[0] / sums[1])), float(np.sqrt(sums[0] / sums[2]))
