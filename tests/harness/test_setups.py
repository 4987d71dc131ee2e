"""The ordinary habits of people who live in Hydra and MLflow."""

import json
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from support import COMMAND, QUICK, UNIT_SOURCE, background, cli, client_of, metrics_of, runs_of, wait_for

import bispectral
from bispectral._support import progress as _progress
from bispectral.harness._hydra import composed
from bispectral.harness._store import Store

PRESET = """# @package _global_
defaults: [{override /source: python}]
source:
  function: m.py:f
  options: {steps: 3, wet: no}
  laws:
    start: {law: norm, loc: 70, scale: 5}
    NO: {law: categorical, levels: [on, off]}
    φ: {law: uniform, low: 1, high: 2}
"""
NORM, SWITCH = {"law": "norm", "loc": 70, "scale": 5}, {"law": "categorical", "levels": ["on", "off"]}
LAWS = {"start": NORM, "NO": SWITCH, "φ": {"law": "uniform", "low": 1, "high": 2}}
EXPON = {"law": "expon", "scale": 70}


@pytest.fixture
def source(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/base.yaml").write_text(PRESET, encoding="utf-8")
    child = "# @package _global_\ndefaults: [base, _self_]\nsource: {laws: {start: {law: expon, scale: 70}}}\n"
    (tmp_path / "experiment/child.yaml").write_text(child)
    return lambda *keys, preset="base": composed([f"+experiment={preset}", *keys], str(tmp_path))["source"]


@pytest.mark.parametrize(
    ("override", "laws"),
    [
        ("source.label=°C", LAWS),
        ("source.laws.start={law: expon, scale: 70}", LAWS | {"start": EXPON}),
        (
            "+source.laws={start: {law: expon, scale: 70}, k: {law: norm}}",
            LAWS | {"start": EXPON, "k": {"law": "norm"}},
        ),
        ("source.laws={k: {law: norm}, start: {law: expon, scale: 70}}", {"k": {"law": "norm"}, "start": EXPON}),
        ("source.laws={start: {law: expon, scale: 70}}", LAWS | {"start": EXPON}),
        ("source.laws.start={scale: 1}", LAWS | {"start": NORM | {"scale": 1}}),
        ("source.laws={start: {scale: 1}}", LAWS | {"start": NORM | {"scale": 1}}),
        ("source.laws.φ.high=3", LAWS | {"φ": {"law": "uniform", "low": 1, "high": 3}}),
        ("source.laws={θ: {law: norm}, 'k (m/s)': {law: norm}}", {"θ": {"law": "norm"}, "k (m/s)": {"law": "norm"}}),
    ],
)
def test_a_law_is_replaced_whole_and_names_stay_as_written(source, override, laws):
    assert list(source(override)["laws"].items()) == list(laws.items())


def test_other_mappings_and_a_law_in_a_second_file(source):
    assert source()["options"] == {"steps": 3, "wet": False}
    assert source("source.options={dt: 1}")["options"] == {"dt": 1}
    assert source("source.options={steps: 1}")["options"] == {"steps": 1, "wet": False}
    assert source("source.options=null", "+source.options={steps: 1}")["options"] == {"steps": 1}
    assert source("+source.options={dt: 1}")["options"] == {"steps": 3, "wet": False, "dt": 1}
    with pytest.raises(bispectral.InputError, match="source.laws.strat is a new key"):
        source("source.laws.strat={law: norm}")
    assert source(preset="child")["laws"]["start"] == EXPON
    assert source("source.laws.start.loc=1", preset="child")["laws"]["start"] == EXPON | {"loc": 1}


def test_a_sweep_of_laws_in_its_jobs_folders_and_an_ascii_locale(source, tmp_path):
    (tmp_path / "m.py").write_text(
        "def f(x, steps, wet, new):\n    print('\\u03c6')\n    return x[0] + (x[1] == 'on') + x[2]\n"
    )
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    keys = ["--config-dir", ".", "+experiment=base", "hydra.job.chdir=true", "hydra.sweep.dir=out", "ensemble.size=20"]
    laws = "source.laws.start={law: expon, scale: 70},{law: uniform}"
    cli(
        tmp_path,
        "run",
        "-m",
        laws,
        *keys,
        *QUICK,
        "ensemble.jobs=1",
        "surrogate=adaptive_chaos",
        "source.options={steps: 1, wet: 1, new: 1}",
        env=ascii_only,
    )
    first, second = (bispectral.load(tmp_path / f"out/{job}/surrogate.npz") for job in (0, 1))
    assert first.input_names_ == ("start", "NO", "φ")
    assert (first.laws_[0].distribution.mean(), second.laws_[0].distribution.mean()) == (70, 0.5)
    assert "φ" in (tmp_path / "out/1/bispectral.log").read_text(encoding="utf-8")
    assert len(list(tmp_path.glob("ensembles/*"))) == 2 and not list(tmp_path.glob("out/*/ensembles"))


def test_every_failed_job_shows_its_cause_under_submitit(tmp_path):
    keys = ["hydra/launcher=submitit_local", "solver.length=-1,-2", *QUICK]
    error = cli(tmp_path, "run", "-m", *keys, fails=True).stderr
    assert "Job 0 failed: solver.length" in error and "got -1" in error and "got -2" in error


def test_a_model_with_its_signature_a_dataset_and_a_killed_run(tmp_path):
    import mlflow

    folder = tmp_path / "Saï (2026)"
    folder.mkdir()
    endless = ["run", *UNIT_SOURCE, "+source.options={seconds: 600, calls: calls}", "ensemble.jobs=1"]
    with background([*COMMAND, *endless], folder) as study:
        wait_for((folder / "calls").exists)
        wait_for((folder / "mlruns/mlflow.db").exists)  # a new store is made while the solves begin
        with Store.at(str(folder / "mlruns")).opened():
            pass
        assert runs_of(folder)[0].info.status == "RUNNING"
    table = pd.DataFrame(
        {"n": np.arange(24) % 4, "rock": ["a", "b", "c"] * 8, "k": np.random.default_rng(0).random(24)}
    )
    table.assign(output=table["n"] + table["k"] + (table["rock"] == "b")).to_csv(folder / "all.csv", index=False)
    done = cli(folder, "fit", "all.csv", "analysis=none", "surrogate=adaptive_chaos", "hydra.run.dir=out")
    assert "UserWarning" not in done.stderr
    killed, run = runs_of(folder)
    assert (killed.info.status, study.returncode, os.listdir(tmp_path)) == ("KILLED", -9, [folder.name])
    (dataset,) = (one.dataset for one in client_of(folder).get_run(run.info.run_id).inputs.dataset_inputs)
    assert dataset.digest == run.data.tags["data_digest"] and json.loads(dataset.profile)["num_rows"] == 24
    assert mlflow.data.get_source(dataset).uri == str(folder / "all.csv")
    model = mlflow.pyfunc.load_model(client_of(folder).download_artifacts(run.info.run_id, "model", str(tmp_path)))
    assert model.metadata.signature.inputs.input_names() == ["n", "rock", "k"]
    assert model.metadata.signature.outputs.inputs[0].shape == (-1, 1)
    for new in (pd.DataFrame({"id": [7], "k": 0.5, "rock": "b", "n": 2}), np.array([[2, 1, 0.5]])):
        assert model.predict(new) == pytest.approx(3.5)
    assert metrics_of(folder / "out")["e_rel_cv"] < 1e-9


@pytest.mark.parametrize("name", ["Saï (2026)", "100%25 done"])
def test_a_store_is_where_it_was_asked_for(tmp_path, name):
    from sqlalchemy import make_url

    assert make_url(Store.at(str(tmp_path / name)).uri).database == str(tmp_path / name / "mlflow.db")


def test_a_long_fit_shows_its_step(capsys):
    with _progress.showing_progress(after=0, every=0.01):
        _progress.report_step("Fold 2 of 5")
        wait_for(lambda: "s] Fold 2 of 5" in capsys.readouterr().err)
    with _progress.showing_progress(after=600):
        _progress.report_step("Fold 3 of 5")
    assert "Fold 3" not in capsys.readouterr().err


def test_the_bar_counts_parts_within_parts_and_says_nothing_twice(capsys):
    printed = []
    with _progress.showing_progress(after=0, every=0.01):
        with _progress.part_of_progress(0.2):
            pass
        with _progress.part_of_progress(0.4, "Fitting"):
            _progress.counting_progress(abs, calls=4)(0)
            wait_for(lambda: printed.append(capsys.readouterr().err) or " 30%|" in printed[-1])
            time.sleep(0.1)
            assert "left: Fitting" in printed[-1] and not capsys.readouterr().err


@pytest.mark.parametrize(("mode", "is_kept"), [(0o700, True), (0o777, False)])
def test_without_a_writable_cache_the_compiled_code_is_kept_in_a_private_folder(mode, is_kept, tmp_path):
    for name in ("__pycache__", "home"):  # files, so that not even root can make these folders
        (tmp_path / name).touch()
    (tmp_path / f"bispectral-{os.getuid()}").mkdir()
    (tmp_path / f"bispectral-{os.getuid()}").chmod(mode)
    (tmp_path / "double.py").write_text(
        "from bispectral.flow.kernels._jit import entry_point\n"
        "@entry_point\n"
        "def double(x): return 2 * x\n"
        "print(double(2), sum(double.stats.cache_hits.values()), double.stats.cache_path is not None)\n"
    )
    homeless = {"XDG_CACHE_HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, tmp_path / "double.py"]
    printed = [subprocess.check_output(command, env=os.environ | homeless, text=True) for _ in range(2)]
    assert printed[1].split() == ["4", str(int(is_kept)), str(is_kept)]


def test_compilation_is_announced_once(caplog):
    import numba

    from bispectral.flow.kernels._jit import announcing_compilation

    caplog.set_level("INFO", "bispectral")
    double = numba.njit(lambda x: 2 * x)
    for _ in range(2):
        with announcing_compilation():
            double(1.0)
    assert caplog.text.count("Compiling the flow solver") == 1
