"""`bispectral serve` without a browser: UM-Bridge, the guards, and what the page is told."""

import json
import socket

import numpy as np
import pandas as pd
import psutil
import pytest
import requests
import umbridge
from support import QUICK, ROOT, cli, metrics_of, serving, toy

import bispectral
from bispectral import BispectralSurrogate
from bispectral._grids.mesh import Mesh
from bispectral._report import map_rasters
from bispectral._support.labels import Labels
from bispectral.ensemble import EnsembleSettings, Simulator, run_ensemble
from bispectral.harness.server import create_app
from bispectral.study import AnalysisSettings, run_study

T = np.linspace(0, 5, 41)
pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")


def fitted(X, Y, grid=T, **settings):
    return BispectralSurrogate(grid, regression="gaussian_process", screening="none", **settings).fit(X, Y)


def client_of(model):
    return create_app(model, "model.npz").test_client()


def predicted(client, x, **more):
    return client.post("/api/predict", json={"x": list(x), **more}).json


@pytest.fixture(scope="module")
def throw():
    """Runs with their own ends, so that predictions hold NaN."""
    X = np.random.default_rng(0).uniform([0, 10], [1, 22], (40, 2))
    Y = X[:, :1] + X[:, 1:] * T - 4.9 * T**2
    return fitted(X, np.where(Y < 0, np.nan, Y))


@pytest.fixture(scope="module")
def url(throw, tmp_path_factory):
    with serving(throw, tmp_path_factory.mktemp("serve")) as address:
        yield address


def test_the_umbridge_client_gets_the_numbers_of_predict(throw, url):
    remote, expected = umbridge.HTTPModel(url, "forward"), throw.predict([[0.3, 15]])[0]
    assert (remote.get_input_sizes(), remote.get_output_sizes()) == ([2], [41])
    assert remote.supports_evaluate() and not remote.supports_gradient() and np.isnan(expected[-1])
    np.testing.assert_array_equal(np.array(remote([[0.3, 15]])[0], dtype=float), expected)
    assert remote([[0.3, 15]], {"fill": -1})[0] == np.nan_to_num(expected, nan=-1).tolist()
    with pytest.raises(Exception, match="InvalidInput: The surrogate takes a list of 2 inputs, and got 3"):
        remote([[1, 2, 3]])
    # As the client for C++ sends it.
    body = json.dumps({"name": "forward", "input": [[0.3, 50]], "config": None})
    reply = requests.post(f"{url}/Evaluate", body, headers={"Content-Type": "text/plain"})
    assert "NaN" not in reply.text and "x2 = 50 (trained on" in reply.json()["warnings"][0]


def test_a_study_runs_against_the_served_model(throw, url, tmp_path):
    laws = "source.laws={a: {law: uniform}, b: {law: uniform, low: 11, high: 21}}"
    keys = ["source=umbridge", f"source.url={url}", laws, "ensemble.size=30", "surrogate=gaussian_process"]
    cli(tmp_path, "run", *keys, *QUICK, "hydra.run.dir=study")
    assert metrics_of(tmp_path / "study")["n_runs_failed"] == 0
    again, first = (
        model.predict([[0.5, 15]])[0, :20] for model in (bispectral.load(tmp_path / "study/surrogate.npz"), throw)
    )
    np.testing.assert_allclose(again, first, atol=0.2)


def test_it_listens_on_loopback_alone_and_refuses_foreign_names(url):
    port = int(url.rpartition(":")[2])
    listening = [one for child in psutil.Process().children() for one in child.net_connections("tcp")]
    assert {one.laddr.ip for one in listening if one.laddr.port == port} == {"127.0.0.1"}
    for route in ("/", "/Info", "/api/model", "/static/page.js"):
        for headers in (
            {"Host": f"site.example:{port}"},
            {"Host": "localhost.example"},
            {"Origin": "http://a.example"},
        ):
            reply = requests.get(url + route, headers=headers)
            assert reply.status_code == 403 and "localhost" in reply.json()["error"]["message"]
        assert requests.get(url + route, headers={"Host": f"localhost:{port}"}).ok


def test_an_oversize_request_is_refused(url):
    for body in (b" " * 9_000_000, iter([b" " * 9_000_000])):  # the second is sent in chunks, with no length
        reply = requests.post(f"{url}/Evaluate", body)
        assert reply.status_code == 413 and "8 MB" in reply.json()["error"]["message"]


@pytest.mark.parametrize(
    ("route", "body", "said"),
    [
        ("/Evaluate", "{", "no JSON object"),
        ("/Evaluate", "[" * 100_000, "no JSON object"),
        ("/Evaluate", b"\xff\xfe\x00", "no JSON object"),
        ("/Evaluate", '{"name": "other"}', "give forward"),
        ("/InputSizes", "{}", "give forward"),
        ("/Evaluate", '{"name": "forward", "input": [1, 2]}', "one vector"),
        ("/Evaluate", '{"name": "forward", "input": [[1, NaN]]}', "Input 2 is no finite"),
        ("/Evaluate", '{"name": "forward", "input": [[true, 1]]}', "Input 1 is no finite"),
        ("/Evaluate", '{"name": "forward", "input": [[1, 1%s]]}' % ("0" * 400), "Input 2 is no finite"),
        ("/Evaluate", '{"name": "forward", "input": [[1, 2]], "config": {"level": 1}}', "got level"),
        ("/Evaluate", '{"name": "forward", "input": [[1, 2]], "config": {"fill": "x"}}', "fill must"),
        ("/Gradient", '{"name": "forward"}', "no Gradient"),
        ("/api/predict", '{"x": [1]}', "2 inputs, and got 1"),
        ("/api/predict", '{"x": [1, 2], "draw": 0}', "draw must"),
        ("/api/predict", '{"x": [1, 2], "moved": -1}', "moved must"),
        ("/api/curves.csv", '{"rows": []}', "rows must"),
        ("/api/measurements?name=../../a.csv", "", "_.._a.csv"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_bad_request_gets_its_cause(throw, route, body, said):
    reply = client_of(throw).post(route, data=body)
    assert reply.status_code == 400 and said in reply.json["error"]["message"]


def test_a_taken_port_and_a_missing_file_are_errors(throw, tmp_path):
    throw.save(tmp_path / "model.npz")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in cli(tmp_path, "serve", "model.npz", "--port", taken.getsockname()[1], fails=True).stderr
    assert "absent.npz" in cli(tmp_path, "serve", "absent.npz", fails=True).stderr


RELEASED = [path for path in sorted(ROOT.glob("tests/formats/v*/*.npz")) if "predictions" not in path.name]


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_files_of_every_release_are_served(path):
    model = bispectral.load(path)
    client = client_of(model)
    start = client.get("/api/model").json["start"]
    np.testing.assert_array_equal(np.array(predicted(client, start)["curve"], float), model.predict([start]).ravel())


@pytest.mark.parametrize("case", ["one number", "constant", "no folds", "constant input", "nothing to learn"])
def test_awkward_surrogates_are_served(case):
    X, Y, t = toy(30, inputs=3)
    X[:, 2] *= case != "constant input"
    Y = {"one number": Y[:, 9], "constant": 0 * Y + 1, "nothing to learn": toy(30, seed=1)[1]}.get(case, Y)
    model = BispectralSurrogate(t if Y.ndim > 1 else None, validation_folds=0 if case == "no folds" else 5).fit(X, Y)
    client = client_of(model)
    start = client.get("/api/model").json["start"]
    answer = predicted(client, start)
    assert answer["curve"] == model.predict([start]).ravel().tolist() and not answer["outside"]
    assert (answer["band"] == [] and "validation_folds" in answer["no_band"]) == (case == "no folds")
    assert client.post("/api/curves.csv", json={"rows": [start]}).text.count("\n") == len(answer["curve"]) + 1


def test_the_shares_of_a_mixture_keep_their_sum_and_their_ratios():
    X = np.random.default_rng(0).dirichlet([2, 2, 2], 40)
    client = client_of(fitted(X, X[:, :1] * T + X[:, 1:2]))
    assert sum(client.get("/api/model").json["start"]) == pytest.approx(1, abs=2e-3)
    answer = predicted(client, [0.4, 0.1, 0.2], moved=0)
    assert answer["x"] == pytest.approx([0.4, 0.2, 0.4]) and not answer["outside"]
    assert "x1 + x2 + x3 = 1" in predicted(client, [0.4, 0.1, 0.2])["outside"][0]


def test_a_gap_between_correlated_inputs_is_outside_the_domain():
    X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.97], [0.97, 1]], 150)
    client = client_of(fitted(X, X[:, :1] * T + X[:, 1:], assume_independent=True))
    assert not predicted(client, [1, 1])["outside"] and "No training run" in predicted(client, [2, -2])["outside"][0]


class Strip(Simulator):
    def identity(self):
        return {}

    def run(self, inputs):
        return {"output": inputs["inflow"] * np.cumsum(1 / inputs["k"])}


def test_a_declared_field_is_drawn_by_its_law_and_can_be_sent_by_its_cells(tmp_path):
    field = {"law": "field", "cells": [12], "length": 0.5, "terms": 4, "marginal": {"law": "lognorm", "s": 0.3}}
    laws = {"k": field, "inflow": {"law": "uniform", "low": 1, "high": 2}}
    runs = run_ensemble(Strip(), laws, EnsembleSettings(40, jobs=1, cache_dir=str(tmp_path), progress=False))
    settings = AnalysisSettings(enabled=False, learning_curve=False)
    client = client_of(run_study(runs, BispectralSurrogate(regression="gaussian_process"), analysis=settings).model)
    described = client.get("/api/model").json
    assert {one["name"]: one["kind"] for one in described["controls"]} == {"k": "field", "inflow": "slider"}
    draws = [predicted(client, described["start"], draw=0) for _ in range(60)]
    assert np.log([one["fields"][0] for one in draws]).std() == pytest.approx(0.3, rel=0.2)
    (cells,), curve = draws[0]["fields"], draws[0]["curve"]
    np.testing.assert_allclose(
        curve, Strip().run({"k": np.array(cells), "inflow": draws[0]["x"][-1]})["output"], rtol=0.15
    )
    request = {"name": "forward", "input": [[*cells, draws[0]["x"][-1]]], "config": {"cells": True}}
    assert client.post("/InputSizes", json=request).json["inputSizes"] == [13]
    np.testing.assert_allclose(client.post("/Evaluate", json=request).json["output"][0], curve, rtol=1e-3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,y,sd\n1,3,0.2\n2,<5,0.4\n3,,\n", {"places": [1, 2], "errors": [0.2, 0.4], "sides": [0, -1]}),
        ("time,y,error [%]\n1,3,10\n9,5,10\n", {"values": [3, 5], "errors": [0.3, 0.5]}),
        ("peak,peak_sd\n12,0.5\n", {"values": [12], "observables": ["peak"]}),
    ],
)
def test_measurements_are_read_as_by_calibrate(throw, text, expected):
    found = client_of(throw).post("/api/measurements?name=m.csv", data=text).json
    assert {key: found[key] for key in expected} == {key: pytest.approx(values) for key, values in expected.items()}
    assert ("beyond the surrogate's grid" in found["notes"][-1]) == ("9," in text)


def test_dates_and_names_head_the_download():
    X, Y, t = toy(30)
    model = fitted(X, Y, np.arange(len(t)), origin="2020-03-02")
    text = client_of(model).post("/api/curves.csv", json={"rows": X[:1].tolist()}).text
    assert text.startswith("date,prediction,prediction_lower,prediction_upper\n2020-03-02,")


@pytest.mark.parametrize("kind", ["graded lattice", "cloud", "cells of a mesh", "points of a mesh", "lattice in space"])
def test_each_grid_point_owns_the_pixel_that_it_lies_in(kind):
    corners = np.array([[0, 0, 0], [4, 0, 0], [4, 1, 0], [0, 3, 0], [1, 1, 0.0]])
    mesh = Mesh(corners, (("triangle", np.array([[0, 1, 4], [1, 2, 4], [0, 4, 3]])),), at_cells="cells" in kind)
    grid = {
        "graded lattice": pd.MultiIndex.from_product([[0, 1, 3, 9], [5, 6, 8]]).to_frame().to_numpy(float),
        "cloud": np.indices((6, 5)).reshape(2, -1).T + np.random.default_rng(0).uniform(0, 0.6, (30, 2)),
        "lattice in space": np.indices((4, 3, 2)).reshape(3, -1).T * 1.0,
    }.get(kind, mesh.places)
    rasters = map_rasters(grid, Labels(mesh=mesh if "mesh" in kind else None))
    low, high = rasters.limits.T
    size = np.array(rasters.layers[0]["pixels"].shape[::-1])
    assert rasters.hidden == 0
    for point, place in enumerate(grid):
        column, row = ((place[:2] - low) / (high - low) * size).astype(int).clip(0, size - 1)
        pixels = rasters.layers[int(place[2]) if len(place) > 2 else 0]["pixels"]
        assert set(pixels[max(row - 2, 0) : row + 3, max(column - 2, 0) : column + 3].ravel()) - {-1} == {point}
    assert (pixels[-1, -1] == -1) == ("mesh" in kind) or kind == "cloud"


def test_a_map_counts_the_points_that_it_cannot_show():
    for columns, hidden in ((300, 0), (960, 960)):
        assert map_rasters(np.indices((columns, 2)).reshape(2, -1).T * 1.0, Labels()).hidden == hidden
