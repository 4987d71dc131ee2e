"""Whole studies through the command line, into a real MLflow store."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from support import QUICK, SMALL, UNIT_SOURCE, cli, client_of, metrics_of, runs_of

import bispectral
from bispectral.ensemble import Law, design
from bispectral.fields import PorosityField
from bispectral.flow import FlowModel, solve
from bispectral.study.exports import INFLUENCE_NAMES
from bispectral.study.report._figures import FIGURES
from bispectral.surrogate.validation._metrics import relative_error


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The default study, at the paper's size, from a cold start and with its workers."""
    folder = tmp_path_factory.mktemp("study") / "my study, été"
    folder.mkdir()
    done = cli(folder, "run", "hydra.run.dir=out", "+analysis.thresholds.peak=0.02", cold=True)
    return folder, done


def test_the_default_study_has_the_papers_error(study):
    folder, done = study
    metrics = metrics_of(folder / "out")
    assert metrics["e_rel_test"] == pytest.approx(0.035, rel=0.15)
    assert (metrics["n_runs_solved"], metrics["n_runs_train"], metrics["n_runs_failed"]) == (550, 350, 0)
    assert f"e_rel = {metrics['e_rel_test']:.3g}" in done.stdout
    assert runs_of(folder)[0].info.run_id in done.stdout.splitlines()[-1]


def test_the_saved_surrogate_gives_the_logged_numbers_and_saw_no_test_run(study):
    folder, _ = study
    xi, metrics = design([Law("norm")] * 100, 550), metrics_of(folder / "out")
    solution, model = solve(PorosityField().realize(xi)), bispectral.load(folder / "out/surrogate.npz")
    Y = solution.inlet_saturation
    assert relative_error(Y[350:], model.predict(xi[350:]), model.weights_) == pytest.approx(metrics["e_rel_test"])
    again = bispectral.BispectralSurrogate(solution.times).fit(xi[:350], Y[:350])
    np.testing.assert_allclose(again.predict(xi[350:]), model.predict(xi[350:]), atol=1e-12)
    assert metrics["peak_exceedance"] == pytest.approx((Y.max(axis=1) > 0.02).mean(), abs=0.04)


def test_tables_and_report(study):
    out = study[0] / "out"
    screening, sobol = pd.read_csv(out / "screening.csv"), pd.read_csv(out / "sobol.csv")
    assert list(screening["input"]) == list(sobol["input"]) == [f"xi_{j}" for j in range(1, 101)]
    assert (screening["kept"] == (screening["index"] > 0.002)).all()
    assert (sobol["kept"] == screening["kept"]).all()
    np.testing.assert_allclose(sobol["total_sampled"], sobol["total"], atol=0.03)
    assert len(pd.read_csv(out / "cross_validation.csv")) == 4 * 31
    expected = set(FIGURES) - {"shapley", "modes", "fidelity", *INFLUENCE_NAMES}
    assert {path.stem for path in out.glob("figures/*.png")} == expected
    page = (out / "report.html").read_text()
    assert page.count("data:image/png") == len(expected) and not re.search(r"<script|https?://", page)
    assert page.index("explains") < page.index("Leading inputs") < page.index("<img")


def test_mlflow_has_it_all(study, monkeypatch):
    import mlflow

    folder, _ = study
    client, run = client_of(folder), runs_of(folder)[0]
    assert run.info.status == "FINISHED"
    assert metrics_of(folder / "out").items() <= run.data.metrics.items()
    assert {
        "qoi": "inlet_saturation",
        "ensemble.seed": "0",
        "screening.tolerance": "0.002",
    }.items() <= run.data.params.items()
    assert len(client.get_metric_history(run.info.run_id, "screening_index")) == 100
    logged = {item.path for item in client.list_artifacts(run.info.run_id)}
    assert logged - {"model"} == {path.name for path in (folder / "out").iterdir()} - {".hydra", "bispectral.log"}

    monkeypatch.setenv("MLFLOW_TRACKING_URI", client.tracking_uri)
    model, xi = mlflow.pyfunc.load_model(f"runs:/{run.info.run_id}/model"), design([Law("norm")] * 100, 3)
    expected = bispectral.load(folder / "out/surrogate.npz").predict(xi)
    np.testing.assert_array_equal(model.predict(xi), expected)
    frame = pd.DataFrame(xi, columns=[f"xi_{j}" for j in range(1, 101)])
    np.testing.assert_allclose(model.predict(frame.iloc[:, ::-1]), expected)
    assert not list(folder.rglob("*.pkl"))


def test_rerun_from_a_moved_folder_gives_the_same_metrics(study, tmp_path):
    folder, _ = study
    shutil.copytree(folder / "mlruns", tmp_path / "mlruns")  # without the cache: the runs are solved again
    original = runs_of(folder)[0]
    done = cli(tmp_path, "rerun", original.info.run_id, "analysis.figures=false")
    copied, again = runs_of(tmp_path)
    assert "differ" not in done.stdout and again.data.tags["rerun_of"] == original.info.run_id
    assert copied.info.artifact_uri.startswith(tmp_path.as_uri()) and again.info.artifact_uri.startswith(
        tmp_path.as_uri()
    )
    assert runs_of(folder)[0].info.artifact_uri == original.info.artifact_uri
    for name, value in original.data.metrics.items():
        assert name.startswith("seconds") or again.data.metrics[name] == value, name
    assert "Cannot read the config" in cli(tmp_path, "rerun", "0" * 32, fails=True).stderr


def test_predict(study, tmp_path):
    xi, path = design([Law("norm")] * 100, 4, seed=6), study[0] / "out/surrogate.npz"
    frame = pd.DataFrame(xi, columns=[f"XI_{j}" for j in range(1, 101)]).iloc[:, ::-1]
    frame.to_csv(tmp_path / "new.csv", sep=";", decimal=",", encoding="utf-16")
    done = cli(tmp_path, "predict", path, "new.csv", "-o", "y.csv", "--band", 0.9, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "sklearn" in done.stderr and not re.search(
        r"\| +(mlflow|numba|hydra|matplotlib)$", done.stderr, re.MULTILINE
    )
    model = bispectral.load(path)
    for name, expected in zip(("y", "y_lower", "y_upper"), (model.predict(xi), *model.predict_band(xi)), strict=True):
        np.testing.assert_allclose(
            np.loadtxt(tmp_path / f"{name}.csv", delimiter=","), [model.grid_, *expected], rtol=1e-12
        )
    frame.assign(XI_2=9.0).to_csv(tmp_path / "far.csv")
    printed = cli(tmp_path, "predict", path, "far.csv", "-o", "y.csv").stderr
    assert "outside the training range" in printed and "an earlier band" in printed
    assert (
        "would overwrite"
        in cli(
            tmp_path,
            "predict",
            path,
            (tmp_path / "far.csv").rename(tmp_path / "z_upper.csv"),
            "-o",
            "z.csv",
            "--band",
            0.9,
            fails=True,
        ).stderr
    )
    assert "being read" in cli(tmp_path, "predict", path, "new.csv", "-o", "new.csv", fails=True).stderr


def test_the_papers_protocol_sees_the_test_runs(tmp_path):
    cli(tmp_path, "run", *SMALL, *QUICK, "+experiment=paper", "qoi=outlet_flux", "hydra.run.dir=out")
    model = bispectral.load(tmp_path / "out/surrogate.npz")
    xi = design([Law("norm")] * 8, 60)
    Y = solve(PorosityField(terms=8, cells=30).realize(xi), FlowModel(output_intervals=30)).outlet_hydrogen_flux
    assert model.n_modes_ == 7
    assert model.eigenvalues_.sum() == pytest.approx(Y.var(axis=0, ddof=1) @ model.weights_, rel=1e-9, abs=0)
    slopes = np.linalg.lstsq(np.column_stack([np.ones(54), xi[:54]]), Y[:54])[0][1:] ** 2 @ model.weights_
    np.testing.assert_allclose(model.screening_.indices, slopes / slopes.sum(), rtol=1e-6)


def test_a_failed_study_is_marked_with_its_error(tmp_path):
    done = cli(
        tmp_path, "run", *UNIT_SOURCE, "+source.options={fault: raise, above: 0}", "ensemble.size=10", fails=True
    )
    (run,) = runs_of(tmp_path)
    assert run.info.status == "FAILED"
    assert "no luck" in run.data.tags["error"] and "no luck" in done.stderr


def test_simulate(tmp_path):
    porosity = 0.15 + 0.03 * np.sin(np.arange(50) / 5)
    np.savetxt(tmp_path / "rock.csv", porosity)
    cli(tmp_path, "simulate", "tracking=none", "hydra.run.dir=out")
    cli(tmp_path, "simulate", "solver=momas", "field=file", "field.path=rock.csv", "hydra.run.dir=out")
    expected = solve(porosity, FlowModel(van_genuchten_n=1.49, temperature=303))
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/curves.csv")["inlet_saturation"], expected.inlet_saturation)
    assert runs_of(tmp_path)[0].data.metrics["steps"] == expected.steps
    assert len(list(tmp_path.glob("out/figures/*.png"))) == 3
    assert (tmp_path / "out/.previous/figures/rock.png").exists()  # of the random field before it


def test_a_reused_folder_mixes_no_results(study, tmp_path):
    shutil.copytree(study[0] / "out", tmp_path / "out")
    cli(tmp_path, "run", *SMALL, *QUICK, "hydra.run.dir=out")
    assert not (tmp_path / "out/sobol.csv").exists() and not list(tmp_path.glob("out/figures/*"))
    assert metrics_of(tmp_path / "out/.previous") == metrics_of(study[0] / "out") != metrics_of(tmp_path / "out")
