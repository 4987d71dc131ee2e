"""A whole study from Python."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import cli, metrics_of, toy

import bispectral
from bispectral import BispectralSurrogate, BispectralWarning, InputError
from bispectral.ensemble import Ensemble, FileSource, Law, read_ensemble
from bispectral.study import AnalysisSettings, run_study

LIGHT = {"samples": 2000, "sobol_samples": [500], "figures": False}
CHAOS = BispectralSurrogate(regression="adaptive_chaos")


def ensemble_of(X, Y, t):
    return Ensemble(X, Y, t, np.ones(len(t)), tuple("abcdef"[: X.shape[1]]), np.arange(len(X)))


def test_it_gives_the_numbers_and_files_of_fit_without_hydra_or_mlflow(tmp_path):
    X, Y, t = toy(60, inputs=4, points=12)
    X[:, 3], Y[7, 2] = 1.5, np.nan
    pd.DataFrame(X, columns=list("abcd")).to_csv(tmp_path / "x.csv", index=False)
    pd.DataFrame(Y, columns=t).to_csv(tmp_path / "y.csv", index=False)
    samples = ["analysis.samples=2000", "analysis.sobol_samples=[500]"]
    command = cli(tmp_path, "fit", "x.csv", "y.csv", *samples, "tracking=none", "hydra.run.dir=command")
    code = """
import sys
from bispectral.ensemble import FileSource
from bispectral.study import AnalysisSettings, run_study
study = run_study(FileSource("x.csv", "y.csv").load(), analysis=AnalysisSettings(samples=2000, sobol_samples=[500]))
print(study)
study.write("call")
assert not {"hydra", "omegaconf", "mlflow"} & set(sys.modules)
"""
    call = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert (
        sorted(call.stdout.partition("Next: ")[0].split()) == sorted(command.stdout.partition("Next: ")[0].split())
        and "set aside: d" in call.stdout
    )
    ours, theirs = tmp_path / "call", tmp_path / "command"
    files = {path.relative_to(ours) for path in ours.rglob("*")}
    hydras = (".hydra", "bispectral.log")
    assert files == {name for path in theirs.rglob("*") if (name := path.relative_to(theirs)).parts[0] not in hydras}
    for name in files:
        if name.suffix in (".csv", ".png"):
            assert (ours / name).read_bytes() == (theirs / name).read_bytes(), name
    for name, value in metrics_of(theirs).items():
        assert name.startswith("seconds") or metrics_of(ours)[name] == value, name
    np.testing.assert_array_equal(*(bispectral.load(side / "surrogate.npz").predict(X) for side in (ours, theirs)))


def test_settings_laws_and_observables_of_ones_own(tmp_path):
    X, t = np.random.default_rng(0).uniform(0, 1, (80, 2)), np.linspace(0, 1, 5)

    def last(curve, grid):
        return curve[-1]

    surrogate = BispectralSurrogate(regression="adaptive_chaos", laws=Law("uniform"))
    analysis = AnalysisSettings(observables=["average", last], thresholds={"last": 1.5}, figures=False)
    study = run_study(ensemble_of(X, X @ [t, t**2], t), surrogate, test=30, analysis=analysis)
    assert study.test.run_ids.tolist() == list(range(50, 80)) and study.warnings == ()
    assert study.metrics["last_exceedance"] == pytest.approx(0.125, abs=0.005)  # of a sum of two uniform numbers
    assert surrogate.grid is None and not hasattr(surrogate, "n_features_in_")
    study.write(tmp_path)
    study.write(tmp_path)
    assert metrics_of(tmp_path / ".previous")["q2_test"] == study.metrics["q2_test"]


def test_in_a_notebook_it_is_the_report_and_styles_nothing_else():
    X, Y, t = toy(40, inputs=3, points=6)
    runs = Ensemble(X, Y, t, np.ones(6), ("<b>a", "b", "c"), np.arange(40))
    shown = run_study(runs, CHAOS, analysis=AnalysisSettings(**LIGHT))._repr_html_()
    assert "explains" in shown and "&lt;b&gt;a" in shown and "<html" not in shown
    rules = shown.partition("<style>")[2].partition("</style>")[0].split("}")[:-1]
    assert rules and all(rule.strip().startswith("div.bispectral") for rule in rules)


def test_a_warning_of_the_reader_reaches_the_result(tmp_path):
    X = np.random.default_rng(0).random((12, 1))
    np.savetxt(tmp_path / "x.csv", X, header="a", comments="")
    (tmp_path / "runs").mkdir()
    for run, (a,) in enumerate(X):
        t = np.linspace(0, 2 if run < 3 else 1, 9)
        np.savetxt(tmp_path / f"runs/{run}.csv", np.column_stack([t, a * t]), delimiter=",", header="t,y", comments="")
    with pytest.warns(BispectralWarning, match="covers only"):
        ensemble = FileSource(tmp_path / "x.csv", tmp_path / "runs").load()
    assert "covers only" in str(run_study(ensemble, CHAOS, analysis=AnalysisSettings(enabled=False)))


def test_the_surrogate_outlives_a_later_fault(tmp_path):
    def interrupted(curve, grid):
        raise KeyboardInterrupt

    X, Y, t = toy(60, seed=1)
    with pytest.raises(KeyboardInterrupt):
        analysis = AnalysisSettings(observables=[interrupted])
        run_study(ensemble_of(X, Y, t), CHAOS, analysis=analysis, save_to=tmp_path / "early.npz")
    assert bispectral.load(tmp_path / "early.npz").score(X, Y) > 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ensemble": FileSource("x", "y")}, r"load\(\)"),
        ({"surrogate": "auto"}, "must be a BispectralSurrogate"),
        ({"surrogate": BispectralSurrogate(grid=np.arange(40))}, "differ in grid"),
        ({"test": 28}, "leaves 2 of the 30"),
        ({"test": 0.2}, "whole number"),
        ({"protocol": "lax"}, "strict, paper"),
        ({"analysis": AnalysisSettings(observables=["max"])}, "one of peak"),
        ({"analysis": {"figures": False}}, "must be an AnalysisSettings"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        run_study(**{"ensemble": ensemble_of(*toy(30))} | arguments)


def test_inputs_under_a_header_from_zero_are_called_so(tmp_path):
    X = np.random.default_rng(0).uniform(-1, 1, (40, 3))
    runs = read_ensemble(pd.DataFrame(X), 3 * X[:, 2] + X[:, 0])
    laws = {"2": {"law": "uniform", "low": -1, "high": 1}, "x1": {"law": "uniform", "low": -2, "high": 2}}
    settings = AnalysisSettings(groups={"last": ["2"]}, samples=500, sobol_samples=[256], figures=False)
    with pytest.warns(BispectralWarning):
        study = run_study(runs, BispectralSurrogate(regression="adaptive_chaos", laws=laws), analysis=settings)
    assert ":\n  column 2  0.7" in str(study) and "last 0.7" in str(study) and "of column 0 ~ uniform" in str(study)
    study.write(tmp_path)
    assert pd.read_csv(tmp_path / "sobol.csv").set_index("input")["in_file"]["x3"] == "column 2"
