"""What earlier releases stored still opens, whole. The files here are never rewritten; see docs/formats.md."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import cli, client_of, distance, metrics_of, runs_of

import bispectral
from bispectral.ensemble import CommandSimulator, EnsembleSettings, FlowSimulator, FunctionSimulator, Law, run_ensemble
from bispectral.fields import PorosityField
from bispectral.flow import FlowModel, solve
from bispectral.harness.config import read_config

V1 = Path(__file__).with_name("v1")
KINDS = ["l1_chaos", "adaptive_chaos", "gaussian_process", "auto", "features_aligned_bounded", "scalar_from_frame"]


@pytest.mark.filterwarnings("ignore:X does not have valid feature names", "ignore::bispectral.BispectralWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_a_surrogate_predicts_what_it_did(kind, tmp_path):
    bispectral.load(V1 / f"{kind}.npz").save(tmp_path / "again.npz")
    with np.load(V1 / "predictions.npz") as stored:
        for model in map(bispectral.load, (V1 / f"{kind}.npz", tmp_path / "again.npz")):
            found = [model.predict(stored["X"]), *model.predict_band(stored["X"], 0.8)]
            np.testing.assert_allclose(found, stored[kind], rtol=1e-7, atol=1e-7)


@pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
@pytest.mark.parametrize("kind", ["weighted", "features", "copula", "constrained"])
def test_a_surrogate_of_version_2_predicts_what_it_did_and_keeps_its_evidence(kind):
    model = bispectral.load(V1.with_name("v2") / f"{kind}.npz")
    with np.load(V1.with_name("v2") / "predictions.npz") as stored:
        found = [model.predict(stored["X"]), *model.predict_band(stored["X"], 0.8)]
        np.testing.assert_allclose(found, stored[kind], rtol=1e-7, atol=1e-7)
        np.testing.assert_allclose(model.q2_along_, stored[f"{kind}_q2"])
        moments = bispectral.analysis.moments(model)
        np.testing.assert_allclose(moments.std, stored[f"{kind}_std"], rtol=0.02)
    assert np.isfinite(moments.std_interval).all()
    assert model.dependent_inputs_ or np.isfinite(bispectral.analysis.sobol_indices(model).total_interval).all()


@pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
@pytest.mark.parametrize("kind", ["stretched", "continued", "registered", "log_scale", "jump", "replicates", "scales"])
def test_a_surrogate_of_version_3_predicts_what_it_did(kind):
    model = bispectral.load(V1.with_name("v3") / f"{kind}.npz")
    with np.load(V1.with_name("v3") / "predictions.npz") as stored:
        found = [model.predict(stored["X"]), *model.predict_band(stored["X"], 0.8)]
        np.testing.assert_allclose(found, stored[kind], rtol=1e-7, atol=1e-7)


@pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
@pytest.mark.parametrize("kind", ["given_field", "drawn_field", "fidelities"])
def test_a_surrogate_of_fields_or_fidelities_predicts_what_it_did(kind):
    model = bispectral.load(V1.with_name("v3") / f"{kind}.npz")
    with np.load(V1.with_name("v3") / f"{kind}_predictions.npz") as stored:
        found = [model.predict(stored["X"]), *model.predict_band(stored["X"], 0.8)]
        np.testing.assert_allclose(found, stored["curves"], rtol=1e-4, atol=1e-4)  # fields are in single precision


@pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
def test_a_sequential_cache_and_its_averaged_surrogate(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(V1.with_name("v2") / "sequential", tmp_path / "sequential"))
    settings = EnsembleSettings(24, design="sequential", jobs=1, cache_dir="cache", progress=False)
    runs = run_ensemble(FunctionSimulator("decay.py:decay"), {"a": Law("uniform"), "b": Law("norm")}, settings, test=2)
    assert (runs.n_runs_solved, len(runs), runs.chosen.sum()) == (0, 24, 8)
    model = bispectral.load("surrogate.npz")
    with np.load("predictions.npz") as stored:
        found = [model.predict(stored["X"]), *model.predict_band(stored["X"], 0.8)]
        np.testing.assert_allclose(found, stored["curves"], rtol=1e-6)
    assert "average" in model.description_ and bispectral.surrogate.suggest(model, 2).run_ids.tolist() == [43, 44]


def test_a_surrogate_of_version_1_is_analysed_without_intervals():
    found = bispectral.analysis.sobol_indices(bispectral.load(V1 / "adaptive_chaos.npz"))
    assert found.first.sum() <= 1 + 1e-9 <= found.total.sum() + 2e-9 and np.isnan(found.total_interval).all()


def test_a_cache_is_used_and_still_agrees_with_the_solver(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(V1, tmp_path / "v1"))
    settings = EnsembleSettings(3, jobs=1, cache_dir="cache", progress=False)
    model, field = FlowModel(output_intervals=10), PorosityField(terms=3, cells=10)
    flow = run_ensemble(FlowSimulator(model, field), None, settings)
    own = run_ensemble(FunctionSimulator("line.py:line"), {"a": Law("uniform"), "b": Law("norm")}, settings)
    assert (flow.n_runs_solved, own.n_runs_solved) == (0, 0)
    np.testing.assert_allclose(own.Y, own.X @ [[1, 1], [0, 2]])
    # If this fails, the solver's results have changed: raise NUMERICS_VERSION.
    assert distance(flow.Y, solve(field.realize(flow.X), model).inlet_saturation).max() < 1e-6


def test_a_programs_cache_of_either_version_is_used(tmp_path, monkeypatch):
    """Version 1 holds what was read, so it serves the same options alone. Version 2 holds all that a run gave."""
    monkeypatch.chdir(shutil.copytree(V1.with_name("v2") / "caches", tmp_path / "caches"))
    words, laws = ["./table.sh", "{{a}}", "{{b}}"], {"a": Law("uniform"), "b": Law("norm")}
    for folder, simulator, column, solved in (
        ("version_1", CommandSimulator(words, grid_column="t", value_column="v"), 1, 0),
        ("version_1", CommandSimulator(words, grid_column="t", value_column="u"), 0, 3),
        ("version_2", CommandSimulator(words, quantity="u"), 0, 0),
        ("version_2", FunctionSimulator("both.py:both", quantity="u"), 0, 0),
    ):
        runs = run_ensemble(simulator, laws, EnsembleSettings(3, jobs=1, cache_dir=folder, progress=False))
        assert (runs.n_runs_solved, runs.grid.tolist()) == (solved, [0, 2])
        np.testing.assert_array_equal(runs.Y[:, 0], runs.X[:, column])


def test_a_logged_config_still_makes_a_study():
    source, arguments, _ = read_config(yaml.safe_load((V1 / "config.yaml").read_text()))
    assert (source.subject, source.settings.size, arguments["test"]) == ("inlet_saturation", 550, 200)


@pytest.fixture
def project(tmp_path):
    """A folder with the MLflow store of one study, whose database is kept here as text."""
    shutil.copytree(V1 / "store/artifacts", tmp_path / "mlruns/artifacts")
    shutil.copy(V1 / "line.py", tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "mlruns/mlflow.db")) as database:
        database.executescript((V1 / "store/mlflow.sql").read_text())
    return tmp_path


def test_a_store_opens_whole_and_its_run_can_be_made_again(project):
    import mlflow

    (files,) = V1.glob("store/artifacts/*/artifacts")
    run_id, stored = files.parent.name, json.loads((files / "metrics.json").read_text())
    cli(project, "rerun", run_id, "hydra.run.dir=again")
    client, (old, _), again = client_of(project), runs_of(project), metrics_of(project / "again")
    assert {item.path for item in client.list_artifacts(run_id)} == {path.name for path in files.iterdir()}
    assert {key: value for key, value in stored.items() if value is not None}.items() <= old.data.metrics.items()
    for key, value in stored.items():
        assert key.startswith("seconds") or again[key] == pytest.approx(value, abs=1e-9), key
    model = mlflow.pyfunc.load_model(f"{old.info.artifact_uri}/model")
    np.testing.assert_allclose(model.predict({"b": 1.0, "a": 0.5}), [[0.5, 2.5]])


def test_a_store_of_another_mlflow_names_the_remedy_and_is_kept(project):
    with contextlib.closing(sqlite3.connect(project / "mlruns/mlflow.db")) as database:
        database.executescript("UPDATE alembic_version SET version_num = '0584bdc529eb'")
        assert "mlflow db upgrade sqlite:///" in cli(project, "simulate", fails=True).stderr
        assert database.execute("SELECT status FROM runs").fetchall() == [("FINISHED",)]
