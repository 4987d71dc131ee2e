"""One study, from the inputs to the analysis. Start reading here."""

from dataclasses import dataclass, replace
from pathlib import Path

from sklearn.base import clone

from bispectral import BispectralSurrogate
from bispectral.ensemble import Ensemble, Labels, Simulator, run_ensemble
from bispectral.ensemble._designs import holds_sobol_design
from bispectral.harness._job import Stopwatch
from bispectral.harness._plan import Plan
from bispectral.harness._split import split_runs
from bispectral.harness._statistics import Statistics, analyse
from bispectral.harness._verdict import Verdict, judge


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


def fit(plan: Plan, training: Ensemble, everything: Ensemble) -> BispectralSurrogate:
    """Fit the training runs. Under the paper's protocol, screen on 500 of 550 runs and expand all of them."""
    independent = (
        training.laws is not None
        or plan.analysis.assume_independent
        or holds_sobol_design(everything.X, everything.input_names, plan.source_keys.laws or {}, plan.ensemble.seed)
    )
    model = clone(plan.surrogate).set_params(
        grid=training.grid,
        weights=training.weights,
        input_names=training.input_names,
        laws=training.laws or plan.source_keys.laws,
        assume_independent=independent,
    )
    if not plan.paper_protocol:
        return model.fit(training.X, training.Y)
    screened = everything.take(slice(len(everything) * 10 // 11))
    return model.fit(training.X, training.Y, screen_on=(screened.X, screened.Y), reduce_on=everything.Y)
