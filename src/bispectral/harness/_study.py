"""One study, from the inputs to the analysis. Start reading here."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from sklearn.base import clone

from bispectral import BispectralSurrogate
from bispectral.ensemble import Ensemble, Labels, Simulator, design, run_ensemble
from bispectral.harness._findings import Statistics, Verdict, analyse, judge
from bispectral.harness._plan import Plan
from bispectral.harness._split import split_runs


@dataclass(frozen=True)
class Study:
    """All that a study found. `statistics` is None if analysis is off, or does not apply."""

    plan: Plan
    ensemble: Ensemble
    training: Ensemble
    test: Ensemble
    model: BispectralSurrogate
    verdict: Verdict
    statistics: Statistics | None


@dataclass
class Stopwatch:
    """The seconds that each stage took."""

    seconds: dict[str, float] = field(default_factory=dict)

    @contextlib.contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] = time.perf_counter() - start


def run_study(plan: Plan, folder: Path, stage: Stopwatch) -> Study:
    """Sample and solve; screen, reduce and fit; test; analyse."""
    with stage("ensemble"):
        ensemble = gather(plan)
    size = plan.ensemble.size if isinstance(plan.source, Simulator) else None
    training, test = split_runs(ensemble, plan.test, size, plan.ensemble.seed)
    with stage("fit"):
        model = fit(plan, training, ensemble)
        model.save(folder / "surrogate.npz")  # at once, so that a later fault cannot cost it
    with stage("test"):
        verdict = judge(model, training, test, plan.analysis)
    with stage("analysis"):
        statistics = analyse(model, ensemble, plan.observables, plan.analysis)
    return Study(plan, ensemble, training, test, model, verdict, statistics)


def gather(plan: Plan) -> Ensemble:
    """The runs: solved, taken from the cache, or read from files."""
    keys, source = plan.source_keys, plan.source
    ensemble = run_ensemble(source, keys.laws, plan.ensemble) if isinstance(source, Simulator) else source.load()
    return replace(
        ensemble, labels=Labels(keys.label or ensemble.labels.output, keys.grid_label or ensemble.labels.grid)
    )


def _is_our_design(plan: Plan, ensemble: Ensemble) -> bool:
    """Whether files hold the Sobol' design of the declared laws, whose even spread can look like dependence."""
    laws = plan.source_keys.laws or {}
    if set(laws) != set(ensemble.names):
        return False
    first = design(list(laws.values()), 8, seed=plan.ensemble.seed, method="sobol")
    X = ensemble.X[:, [ensemble.names.index(name) for name in laws]]
    return sum((np.abs(X - row) <= 1e-4 * np.ptp(X, axis=0)).all(axis=1).any() for row in first) >= 4


def fit(plan: Plan, training: Ensemble, everything: Ensemble) -> BispectralSurrogate:
    """Fit the training runs. Under the paper's protocol, screen on 500 of 550 runs and expand all of them."""
    model = clone(plan.surrogate).set_params(
        grid=training.grid,
        weights=training.weights,
        input_names=training.names,
        laws=training.laws or plan.source_keys.laws,
        assume_independent=training.laws is not None
        or plan.analysis.assume_independent
        or _is_our_design(plan, everything),
    )
    if not plan.paper_protocol:
        return model.fit(training.X, training.Y)
    screened = everything.take(slice(len(everything) * 10 // 11))
    return model.fit(training.X, training.Y, screen_on=(screened.X, screened.Y), reduce_on=everything.Y)
