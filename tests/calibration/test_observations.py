"""Measurements as people store them, and their places on the grid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray
from support import toy

from bispectral import BispectralSurrogate, BispectralWarning, InputError
from bispectral.calibration import Observations, read_observations
from bispectral.calibration._observations import Experiment

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
X, T = np.random.default_rng(0).uniform(1, 2, (20, 2)), np.arange(6.0)


def surrogate(grid=T, origin=None, mask=None, **labels):
    Y = X[:, :1] + X[:, 1:] * np.reshape(grid, (len(grid), -1)).sum(axis=1)
    model = BispectralSurrogate(grid, regression="adaptive_chaos", origin=origin, mask=mask, input_names=["a", "mass"])
    model._trained = replace(model.fit(X, Y)._state, about={"labels": labels})
    return model


PLAIN, NAMED = surrogate(output="flux [kg]"), surrogate(points=tuple("pqrstu"))


def read(tmp_path, text, model=PLAIN, **options):
    """Rows of place, value, noise, and any known mass."""
    (tmp_path / "data.csv").write_text(text)
    found = Experiment.all_of(0, read_observations(tmp_path / "data.csv", model, **options))
    return [
        [
            one.places[k].tolist(),
            one.values[k],
            None if one.noise.absolute is None else one.noise.absolute[k],
            *one.fixed.values(),
        ]
        for one in found
        for k in range(len(one.values))
    ]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,y,sd\n1,3,0.1\n2,,\n2.5,4,0.2", {}),
        ("Sigma;Time;Flux\n0,1;1;3\n0,2;2,5;4\n0,2;3;-9999", {}),
        ("time,heat,heat_sd,flux,flux_sd,remark\n1,9,9,3,0.1,ok\n2.5,9,9,4,0.2,late", {}),
        ("id,time,variable,value,error\n1,1,flux,3,0.1\n2,1,heat,9,9\n3,2.5,flux,4,0.2", {}),
        ("0.1 1 3\n0.2 2.5 4", {"grid_column": "2", "quantity": "3", "noise_column": "1"}),
        ("x,y,std\n1,6,0.2\n2.5,8,0.4", {"factor": 0.5, "quantity": "y"}),
        ("1,3\n2.5,4", {"noise": [0.1, 0.2]}),
        ("1,2,2.5,4\n3,,4,", {"noise": [0.1, 9, 0.2, 9]}),
        ("0,1,2.5,3,4\n,3,4,,", {"noise": [9, 0.1, 0.2, 9, 9]}),
        ("time,rep1,rep2,sd\n1,3,,0.1\n2.5,,4,0.2", {"quantity": "rep*"}),
        ("t=1,t=2.5\n3,4", {"noise": [0.1, 0.2]}),
    ],
)
def test_forms_of_one_table(tmp_path, text, options):
    assert read(tmp_path, text, **options) == [[1, 3, 0.1], [2.5, 4, 0.2]]


def test_dates_names_experiments_and_arrays(tmp_path):
    dated = surrogate(origin="2020-02-28")
    assert read(tmp_path, "date,y\n2020-03-01,3\n2020-03-02 12:00,4", dated) == [[2, 3, None], [3.5, 4, None]]
    for text in ("s,z,q\n4,9,3", "name,value\nq,3\nz,9\ns,4"):
        assert read(tmp_path, text, NAMED) == [[1, 3, None], [3, 4, None]]
    assert read(tmp_path, "mass,t,y\n2,1,3\n1.5,1,4\n2,2,5") == [[1, 3, None, 2], [2, 5, None, 2], [1, 4, None, 1.5]]
    arrays = xarray.Dataset({"flux": ("time", [3, 4.0]), "e": ("time", [0.1, 0.2])}, {"time": [1, 2.5]})
    for source in (arrays, arrays.to_dataframe().reset_index()):
        found = read_observations(source, PLAIN, noise_column="e")
        assert np.array([found.grid, found.values, found.noise]).tolist() == [[1, 2.5], [3, 4], [0.1, 0.2]]
    assert Experiment.all_of(0, Observations(dated, pd.to_datetime(["2020-03-01"]), [3]))[0].places == [2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,3,0.1\n2,4,0.1", "Say which is which"),
        ("t,u,v\n1,3,4\n2,4,5", "Set the option quantity"),
        ("t,variable,value\n1,u,3\n1,v,4", "rows of u, v"),
        ("t,y,odd_error\n1,3,0.1\n2,4,0.1", "may hold the standard deviations"),
        ("t,y,error (mm)\n1,3,5\n2,4,5", "in the unit of the values"),
        ("y\n3\n4", "no places"),
        ("t,y\n1,3\n2,~4", "line 3"),
        ("t,y\n1,3\n,4", "a value but no place"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


def test_a_header_of_places_is_no_curve_and_a_clock_belongs_to_its_date(tmp_path):
    for header in ("0.0,1.0,2.0,3.0,4.0,5.0", "0,1,2,3,4,5"):
        assert read(tmp_path, f"{header}\n7,8,9,7,8,9") == [[t, 7 + t % 3, None] for t in range(6)]
    with pytest.raises(InputError, match="may be places or a curve"):
        read(tmp_path, "1.1,1.2,1.3,1.4,1.5,1.6\n1.1,1.2,1.3,1.4,1.5,1.7")
    assert read(tmp_path, "p,q,r,s,t,u,e\n,3,,,,,0.1", NAMED, noise_column="e") == [[1, 3, 0.1]]
    text = "date,time,v\n2020-03-03,12:00,3\n2020-03-03,18:00,4"
    assert read(tmp_path, text, surrogate(origin="2020-03-02")) == [[1.5, 3, None], [1.75, 4, None]]


def test_the_axes_of_a_field_go_by_their_names():
    mesh = np.array([[x, y] for x in range(3) for y in range(3)], float)
    field = (mesh @ [10, 1]).reshape(3, 3)
    field = xarray.Dataset({"v": (("lon", "lat"), field)}, {"lon": np.arange(3.0), "lat": np.arange(3.0)})
    for stored in (field, field.transpose("lat", "lon")):
        found = read_observations(stored, surrogate(mesh, axes=("longitude", "latitude")))
        np.testing.assert_array_equal(found.values, found.grid @ [10, 1])


def test_another_unit_and_places_off_the_grid_are_warned_of(tmp_path):
    with pytest.warns(BispectralWarning, match="is in g, and the surrogate has flux .kg."):
        read(tmp_path, "t,flux [g]\n1,3\n2,4")
    with pytest.warns(BispectralWarning, match="1 of the 3 observations"):
        assert len(read(tmp_path, "t,y\n1,3\n2,4\n7,5")) == 2


def test_interpolation_and_the_estimate_of_its_error():
    places = np.array([0, 0.3, 2.5, 4.9])
    for grid in (T, T[::-1]):
        (one,) = Experiment.all_of(0, Observations(surrogate(grid), places, places))
        np.testing.assert_allclose(one.operator @ grid**3, np.interp(places, T, T**3))
        np.testing.assert_allclose((one.operator + one.operator_error) @ grid**3, places**3, atol=1e-12)
    mesh = np.array([[x, y] for x in range(4) for y in (0, 10, 20)], float)
    model, places = surrogate(mesh, mask=np.arange(12) == 11), np.array([[0.5, 3], [2, 10], [1.2, 17], [2.9, 19.5]])
    (one,) = Experiment.all_of(0, Observations(model, places, np.ones(4)))
    np.testing.assert_allclose(one.operator @ model.grid_, places[:3], atol=1e-12)
    np.testing.assert_allclose((one.operator + one.operator_error) @ model.grid_**2, places[:3] ** 2, atol=1e-8)


def test_a_laboratorys_file_in_other_units_with_an_unfilled_column_of_notes(tmp_path):
    X, Y, t = toy(20)
    model = BispectralSurrogate(t).fit(X, Y + 300)
    path = tmp_path / "lab.csv"
    path.write_text("Time (ms),Temp (C),Uncertainty (C),Notes\n100,29,0.5,\n500,<30,0.5,\n900,-9999,0.5,\n")
    data = read_observations(path, model, offset=273.15, grid_factor=1e-3)
    np.testing.assert_allclose(
        [data.grid, data.values, data.noise], [[0.1, 0.5, 0.9], [302.15, 303.15, np.nan], [0.5] * 3]
    )
    with pytest.raises(InputError, match="grid_factor must not be zero"):
        read_observations(path, model, grid_factor=0)
