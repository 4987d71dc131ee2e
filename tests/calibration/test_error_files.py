"""Limits, relative noise, covariances and observables as files give them."""

import numpy as np
import openpyxl
import pytest
from check_errors import AT, DRIFT, pulse, surrogate
from support import cli, metrics_of

from bispectral import BispectralWarning, InputError
from bispectral.calibration import calibrate, read_observations


def read(folder, text, **options):
    (folder / "m.csv").write_text(text, encoding="utf-8")
    return read_observations(folder / "m.csv", surrogate(), **options)


@pytest.mark.parametrize(
    "text",
    [
        "t,y\n1,>9\n2,3\n3,<0.4",
        "t;y\n1;\u2265 9\n2;3,0\n3;<= 0,4",
        "t,y,qualifier\n1,9,>\n2,3,=\n3,0.4,<",
        "t,sign,y\n1,>,9\n2,,3\n3,<,0.4",
        "t,y,flag\n1,9,saturated\n2,3,ok\n3,0.4,ND",
        "t,y,below_lod\n1,>9,0\n2,3,0\n3,0.4,1",
        "t,y,detected\n1,>9,true\n2,3,true\n3,0.4,false",
        "t,y,above_LOD\n1,>9,yes\n2,3,yes\n3,0.4,no",
        "t,y,<LOD\n1,>9,no\n2,3,no\n3,0.4,yes",
        "t=1.0,t=2.0,t=3.0\n>9,3,<0.4",
    ],
)
def test_limits(tmp_path, text):
    found = read(tmp_path, text)
    assert np.ravel([found.grid, found.values.ravel(), found.censored.ravel()]).tolist() == [
        1,
        2,
        3,
        9,
        3,
        0.4,
        1,
        0,
        -1,
    ]
    assert read(tmp_path, text, factor=-1).censored.ravel().tolist() == [-1, 0, 1]


def test_a_flag_without_a_side_is_guessed_aloud(tmp_path):
    with pytest.warns(BispectralWarning, match="taken to lie below"):
        assert read(tmp_path, "t,y,censored\n1,9,0\n2,3,0\n3,0.4,1").censored.tolist() == [0, 0, -1]
    assert read(tmp_path, "t,y,flag\n1,9,>\n2,3,=", censored_column="none").censored is None
    with pytest.warns(BispectralWarning, match="taken to lie"):  # as Monolix writes them
        assert read(tmp_path, "t,y,CENS\n1,9,-1\n2,3,0\n3,0.4,1").censored.tolist() == [1, 0, -1]


@pytest.mark.parametrize("text", ["t,y,unit\n1,9,U\n2,3,U", "t,y,side\n1,9,left\n2,3,right"])
def test_everyday_words_flag_nothing(tmp_path, text):
    assert read(tmp_path, text).censored is None


@pytest.mark.parametrize("title", ["error", "error [%]"])
def test_cells_that_a_workbook_shows_in_per_cent_are_shares(tmp_path, title):
    book = openpyxl.Workbook()
    for row in (["t", "y", title], [1, 3, 0.05], [2, 4, 0.1]):
        book.active.append(row)
    book.active["C2"].number_format = book.active["C3"].number_format = "0.0%"
    book.save(tmp_path / "m.xlsx")
    found = read_observations(tmp_path / "m.xlsx", surrogate())
    assert found.noise is None and found.relative_noise.tolist() == [0.05, 0.1]


@pytest.mark.parametrize("text", [",1,2,3\n1,1,0.5,0\n2,0.5,2,0\n3,0,0,3", "1,2,3\n1,0.5,0\n0.5,2,0\n0,0,3"])
def test_a_covariance_goes_by_its_labels(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    found = read(tmp_path, "t,y\n3,1\n1,1\n2,1", noise=tmp_path / "c.csv")
    assert found.noise.tolist() == [[3, 0, 0], [0, 1, 0.5], [0, 0.5, 2]] and "by its labels" in found.notes[-1]


def test_records_drift_apart_by_their_row_or_their_label(tmp_path):
    Y = pulse(np.array([[2.0, 0.9]])) + np.array([[0.05], [-0.05]])
    Y[0, [1, 7]] = np.nan
    settings = {"noise": 0.05, "correlation_length": 30, "draws": 400}
    lines = [f"{t + 0.001 * k},{y},{'ab'[k]}" for k in (0, 1) for t, y in zip(AT, Y[k], strict=True)]
    labelled = read(tmp_path, "\n".join(["t,y,replicate", *lines]))
    for posterior in (calibrate(surrogate(), AT, Y, **settings), calibrate(labelled, **settings)):
        assert not posterior.warnings and np.all(abs(posterior.mean - [2, 0.9]) < posterior.std)


@pytest.mark.parametrize(
    ("text", "absolute", "relative"),
    [
        ("t,y,rel_error\n1,3,0.05\n2,4,0.1", None, [0.05, 0.1]),
        ("t,y,error (%)\n1,3,5\n2,4,10", None, [0.05, 0.1]),
        ("t,y,y_err_pct\n1,3,5\n2,4,10", None, [0.05, 0.1]),
        ("t,y,sd\n1,3,5%\n2,4,0.3", [0, 0.3], [0.05, 0]),
        ("t,y,sd,error_type\n1,3,0.05,relative\n2,4,0.3,absolute", [0, 0.3], [0.05, 0]),
        ("t,y,%RSD\n1,3,5\n2,4,10", None, [0.05, 0.1]),
        ("t,y,sd\n1,3,\u00b15%\n2,4,\u00b110%", None, [0.05, 0.1]),
        ("t,y,sd\n1,<3,\n2,4,0.3", [0.3, 0.3], None),
        ("t,y,SEM\n1,3,0.5\n2,4,0.3", [0.5, 0.3], None),
        ("t,y (%),sd (%)\n1,3,0.5\n2,4,0.3", [0.5, 0.3], None),
        ("t,mean,variance\n1,3,0.25\n2,4,0.09", [0.5, 0.3], None),
        ("statistic,t=1.0,t=2.0\nmean,3,4\nvariance,0.25,0.09", [0.5, 0.3], None),
        ("row,t=1.0,t=2.0\ncount,9,9\nmean,3,4\nstd,0.5,0.3\nmax,5,6", [0.5, 0.3], None),
        ("t,statistic,value\n1,mean,3\n1,var,0.25\n2,mean,4\n2,var,0.09", [0.5, 0.3], None),
    ],
)
def test_noise_as_tables_give_it(tmp_path, text, absolute, relative):
    found = read(tmp_path, text)
    assert found.values.ravel().tolist() == [3, 4] and found.grid.tolist() == [1, 2]
    for given, expected in ((found.noise, absolute), (found.relative_noise, relative)):
        assert given is None if expected is None else np.allclose(given.ravel(), expected)


@pytest.mark.parametrize(
    "text",
    ["peak,peak_sd,average,average_sd\n1.2,0.1,0.4,0.02", "name,value,sd\npeak,1.2,0.1\naverage,0.4,0.02"],
)
def test_observables(tmp_path, text):
    found = read(tmp_path, text)
    assert (found.observable.tolist(), found.values.tolist(), found.noise.tolist()) == (
        ["peak", "average"],
        [1.2, 0.4],
        [0.1, 0.02],
    )
    assert read(tmp_path, "time,average\n1,3\n2,4").observable is None  # values along the grid, by another name
    assert read(tmp_path, "average,sd\n0.9,0.02").observable.tolist() == ["average"]


def test_every_column_and_row_is_accounted_for(tmp_path):
    text = (
        "id,t,variable,value,sd,who\n1,1,output,3,0.1,me\n2,1,other,4,0.1,me\n3,2,output,,0.1,you\n4,3,output,5,0.1,me"
    )
    notes = " ".join(read(tmp_path, text).notes)
    assert "id id; grid t; label variable; value value; noise sd; ignored who (not used)." in notes
    assert "ignored 1 row of other quantities or statistics: 2." in notes and "No value is in row 3 (line 4)" in notes


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("t,y\n1,3\n2,<LOD", {}, "names no limit"),
        ("t,y\n1,<3\n2,many\n3,4", {}, "line 3"),
        ("t,y\n<1,3\n2,4", {}, "line 2"),
        ("t,y,flag\n1,3,<\n2,4,J", {}, "no known flag"),
        ("t,y,censored\n1,1,0\n2,3,1\n3,5,0", {}, "below or above"),
        ("t,y,relative_sd\n1,3,5\n2,4,5", {}, "write \\[%\\]"),
        ("t,y,variance\n1,3,-1\n2,4,1", {}, "negative variance"),
        ("t,y,qualifier\n1,3,U\n2,4,J", {}, "no known flag"),
        ("t,y\n1,3\n2,ND\n3,4", {}, "names no limit"),
        ("t,y,error (95% CI)\n1,3,0.5\n2,4,0.5", {}, "one standard deviation"),
        ("t,y,rel_error [ppm]\n1,3,0.5\n2,4,0.5", {}, "as a share"),
        ("peak,delay,sd\n1,3,0.5\n2,4,0.5", {}, "which is which"),
        ("t,y\n1,3\n2,4", {"noise": "absent.txt"}, "there is no file"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, options, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, **options)


@pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
def test_the_command_takes_a_covariance_file_and_names_an_outlier_by_its_line(tmp_path):
    y = pulse(np.array([[2.0, 0.9]]))[0] + np.random.default_rng(0).multivariate_normal(0 * AT, DRIFT)
    y[5] += 0.6
    surrogate().save(tmp_path / "s.npz")
    np.savetxt(tmp_path / "m.csv", np.column_stack([AT, 1000 * y]), delimiter=",", header="time,level", comments="")
    np.savetxt(tmp_path / "c.txt", 1e6 * DRIFT)
    keys = ["factor=0.001", "draws=400", "tracking=none", "hydra.run.dir=out"]
    said = cli(tmp_path, "calibrate", "s.npz", "m.csv", "noise=c.txt", *keys).stdout
    assert "contradict row 6 (line 7)" in said and metrics_of(tmp_path / "out")["n_observations"] == 31
    samples = np.loadtxt(tmp_path / "out/samples.csv", delimiter=",", skiprows=1)[:, 2:]
    expected = calibrate(surrogate(), AT, y, noise=0.04, correlation_length=0.8)
    assert np.all(abs(samples.mean(axis=0) - expected.mean) < 0.3 * expected.std)
    assert np.allclose(samples.std(axis=0), expected.std, rtol=0.15)
    said = cli(
        tmp_path,
        "calibrate",
        "s.npz",
        "m.csv",
        "noise=30",
        "relative_noise=0.02",
        "heavy_tails=true",
        "correlation_length=true",
        *keys,
    ).stdout
    assert "with a relative part of 2%, correlated over" in said and "with heavy tails" in said
