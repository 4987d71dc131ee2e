"""The command among other tools: YAML's own spellings, a closed pipe, and MLflow's server."""

import json
import os
import subprocess
import sys
import urllib.request

import numpy as np
import pytest
from support import COMMAND, QUICK, background, cli, client_of, free_port, listens, runs_of, toy, wait_for

import bispectral
from bispectral.harness._hydra import composed


def preset(folder, text):
    (folder / "experiment").mkdir()
    (folder / "experiment/mine.yaml").write_text(f"# @package _global_\n{text}")


@pytest.mark.parametrize(("written", "read"), [("12:00:00", "12:00:00"), ("90:00", "90:00"), ("1-12:00", "1-12:00")])
def test_a_wall_time_is_no_number_in_base_60(written, read, tmp_path):
    preset(tmp_path, f"ensemble:\n  cluster:\n    walltime: {written}\n")
    assert composed(["ensemble=slurm", "+experiment=mine"], str(tmp_path))["ensemble"]["cluster"]["walltime"] == read


def test_fit_with_a_preset_that_names_a_simulator(tmp_path):
    preset(tmp_path, "defaults:\n  - override /source: python\nsource:\n  function: model.py:f\n")
    done = cli(tmp_path, "fit", "x.csv", "y.csv", "--config-dir", ".", "+experiment=mine", *QUICK, fails=True)
    assert "is for `run`" in done.stderr and "did you mean" not in done.stderr


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"]])
def test_help_into_a_closed_pipe_is_quiet(words):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, *words], stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert done.stderr == ""


def test_a_served_model_takes_records_and_answers_in_json(tmp_path):
    X, Y, t = toy(30, 3, points=6)
    Y[:, 2] = np.nan
    np.savez(tmp_path / "runs.npz", X=X, Y=Y, grid=t)
    cli(tmp_path, "fit", "runs.npz", "surrogate=adaptive_chaos", "analysis=none", "hydra.run.dir=out")
    model = client_of(tmp_path).download_artifacts(runs_of(tmp_path)[0].info.run_id, "model", str(tmp_path))
    records = [dict(zip(["x3", "x2", "x1"], row[::-1], strict=True)) for row in X[:2].tolist()]
    expected, port = bispectral.load(tmp_path / "out/surrogate.npz").predict(X[:2]), free_port()
    serve = [sys.executable, "-m", "mlflow", "models", "serve", "-m", model, "--env-manager", "local", "-p", port]
    path = f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}"
    with background([*serve, "-h", "127.0.0.1"], tmp_path, env=os.environ | {"PATH": path}):
        wait_for(lambda: listens(port))
        for key in ("inputs", "instances", "dataframe_records"):
            body, headers = json.dumps({key: records}).encode(), {"Content-Type": "application/json"}
            request = urllib.request.Request(f"http://127.0.0.1:{port}/invocations", body, headers)
            with urllib.request.urlopen(request) as answer:
                curves = json.load(answer, parse_constant=pytest.fail)["predictions"]
            assert curves[0][2] is None
            np.testing.assert_allclose(np.array(curves, dtype=float), expected)
