"""Every form of one ensemble gives the same runs and the same surrogate, and a damaged file gives a clear error."""

import contextlib
import sys
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from stored_forms import FLUX, FORMS, HEAD, IDS, NAMES, RUNS, SHUFFLED, T, X, dataset, design, long, two_rows

from bispectral import BispectralSurrogate, InputError
from bispectral._files.formats import _frames
from bispectral._files.formats.text import _workbooks
from bispectral.ensemble import ReadOptions, read_ensemble

DATES = pd.Timestamp("2020-02-27") + pd.to_timedelta(2 * T, "D")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fitted(inputs, outputs, grid, weights=None):
    model = BispectralSurrogate(grid, weights, regression="adaptive_chaos", screening="none", validation_folds=0)
    return model.fit(inputs, outputs)


@pytest.fixture(scope="module")
def predicted():
    return fitted(X, FLUX, T).predict(X[::-1] * 0.9 + 0.15)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_surrogate(form, predicted):
    runs = read_ensemble(*FORMS[form](), quantity="flux" if form != "one_table" else None)
    order = [runs.input_names.index(name) for name in NAMES]
    assert len(runs.input_names) == 3 and not runs.failures
    assert_allclose(runs.Y, FLUX, rtol=1e-15)  # a workbook keeps 16 digits
    model = fitted(runs.X[:, order], runs.Y, runs.grid, runs.weights)
    assert_array_equal(model.grid_, T)
    assert_allclose(model.predict(X[::-1] * 0.9 + 0.15), predicted, rtol=1e-9)


@pytest.mark.parametrize("form", [form for form in FORMS if not form.startswith("one_table")])
def test_with_none_picked_the_quantities_are_listed(form):
    files = FORMS[form]()
    with pytest.raises(InputError, match="2 quantities: .*(head.*flux|flux.*head)") as caught:
        read_ensemble(*files)
    chosen = read_ensemble(*files, **caught.value.settings[0])
    assert_allclose(chosen.Y, HEAD if "head" in chosen.labels.output else FLUX)
    with pytest.raises(InputError, match="quantity 'flax'"):
        read_ensemble(*files, quantity="flax")


@pytest.mark.parametrize("form", [form for form in FORMS if "data_frame" not in form and form != "xarray_dataset"])
def test_damage_gives_a_result_or_a_clear_error(form):
    files, generator = FORMS[form](), np.random.default_rng(0)
    path = min(Path(files[-1]).glob("*")) if form.count("each_run") and "hdf5" not in form else Path(files[-1])
    whole = path.read_bytes()
    for trial in range(3 if "each_run" in form else 8):
        content = np.frombuffer(whole, np.uint8).copy()
        content[generator.integers(len(whole), size=3)] = generator.integers(256, size=3)
        path.write_bytes(content[: generator.integers(len(whole))] if trial % 3 == 0 else content)
        with contextlib.suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert np.isfinite(read_ensemble(*files, quantity="flux").Y).all()


def test_a_classic_netcdf_file_that_is_cut_short_is_not_read_as_zeros():
    path = Path(*FORMS["netcdf_3"]())
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        read_ensemble(path, quantity="flux")


def write_dated(kind):
    if kind in ("netcdf", "hours"):
        units = {"units": "hours since 2019-1-1 6:00:00"} if kind == "hours" else {}
        dataset(DATES).to_netcdf("y", engine="h5netcdf", encoding={"time": units})
    elif kind == "columns":
        pd.DataFrame(FLUX.T, DATES, IDS).iloc[:, SHUFFLED].to_csv("y")
    elif kind == "workbook":
        pd.DataFrame(FLUX, columns=DATES).to_excel("y.xlsx", index=False)
        Path("y.xlsx").rename("y")
    elif kind == "two rows":
        two_rows(DATES).to_csv("y")
    elif kind == "parquet":
        long(DATES).to_parquet("y")
    else:
        long(DATES).rename(columns={"time": "Date"}).to_csv("y", date_format=kind, index=False)
    return {} if kind in ("columns", "workbook") else {"quantity": "flux"}


SPELLINGS = [
    "%Y-%m-%d",
    "%Y-%m-%dT%H:%M:%SZ",
    "%d.%m.%Y",
    "%m/%d/%y",
    "%d/%m/%Y %H:%M",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%Y%m%d",
]


@pytest.mark.parametrize("kind", ["netcdf", "hours", "columns", "workbook", "two rows", "parquet", *SPELLINGS])
def test_dates_are_a_grid_with_their_true_spacing(kind):
    runs = read_ensemble(design(), "y", **write_dated(kind))
    assert_allclose(runs.Y, FLUX, rtol=1e-15)
    assert_allclose(runs.grid, 2 * T, atol=1e-9)
    assert runs.labels.origin == "2020-02-27" and "7 dates from 2020-02-27 to 2020-03-12" in runs.notes[0]


def test_a_date_that_reads_both_ways_is_not_guessed():
    pd.DataFrame(FLUX[:, :3], columns=["01/01/2024", "01/02/2024", "01/04/2024"]).to_csv("y.csv", index=False)
    with pytest.raises(InputError, match="'01/02/2024' may have the day or the month first") as caught:
        read_ensemble(design(), "y.csv")
    assert [list(setting.values()) for setting in caught.value.settings] == [["day_first"], ["month_first"]]
    for order, days in (("day_first", [0, 31, 91]), ("month_first", [0, 1, 3])):
        assert_array_equal(read_ensemble("x.csv", "y.csv", read=ReadOptions(dates=order)).grid, days)


def test_a_model_calendar_keeps_its_own_days():
    dataset(("time", T, {"units": "days since 0001-01-01", "calendar": "noleap"})).to_netcdf("y.nc", engine="scipy")
    runs = read_ensemble("y.nc", quantity="head")
    assert_array_equal(runs.grid, T)
    assert (runs.labels.output, runs.labels.grid) == ("head [Pa]", "time [days since 0001-01-01]")


def test_in_a_long_table_a_run_with_a_gap_fails_and_one_with_its_own_steps_is_interpolated():
    table = long()
    runs = read_ensemble(design(), table[(table.run != 103) | (table.time != 2)], quantity="flux")
    assert list(runs.failures) == ["103"]
    steps = [np.linspace(0, 1 if run != 4 else 0.5, 5 + run) for run in range(RUNS)]
    rows = [(IDS[run], t, X[run, 0] * t) for run in range(RUNS) for t in steps[run][::-1]]
    runs = read_ensemble("x.csv", pd.DataFrame(rows, columns=["run", "t", "u"]))
    assert list(runs.failures) == ["105"]
    assert_allclose(runs.Y, runs.X[:, :1] * runs.grid)
    with pytest.raises(InputError, match="lines .* have the same run, time"):
        read_ensemble("x.csv", pd.concat([table, table[:1]]), quantity="flux")


LAND = np.random.default_rng(2).random((4, 5)) > 0.4
FIELDS = np.where(LAND, X[:, :1, None] + X[:, 1:2, None] * np.arange(20).reshape(4, 5), np.nan)


@pytest.mark.parametrize("kind", ["fill value", "packed", "undeclared", "hdf5", "long", "each run"])
def test_a_masked_field_with_its_runs_on_any_axis(kind):
    maps = xr.DataArray(FIELDS, {"ens": IDS, "y": np.arange(4.0), "x": np.arange(5.0)}, name="gpp").copy()
    maps[3, *np.argwhere(LAND)[0]] = np.nan
    maps, source = maps.transpose("y", "ens", "x"), "y.nc"
    packed = {"dtype": "int16", "scale_factor": 0.002, "_FillValue": -1}
    if kind in ("fill value", "packed"):
        maps.to_netcdf(source, engine="scipy", encoding={"gpp": packed if kind == "packed" else {"_FillValue": 1e36}})
    elif kind == "undeclared":
        source = maps.fillna(-9999).values.transpose(0, 2, 1)
    elif kind == "hdf5":
        with h5py.File(source, "w") as file:
            file.create_dataset("gpp", data=maps.fillna(-5), fillvalue=-5)
    elif kind == "long":
        source = maps.to_dataframe().reset_index()
    else:
        Path(source).mkdir()
        for run in IDS:
            maps.sel(ens=run).to_netcdf(f"y.nc/{run}.nc", engine="scipy")
    runs = read_ensemble(design(), source)
    assert list(runs.failures) == ["104"]
    assert_array_equal(runs.mask, ~LAND.ravel())
    assert_array_equal(runs.grid, np.argwhere(LAND))
    assert_allclose(runs.Y, np.delete(FIELDS[:, LAND], 3, axis=0), atol=1e-3 * (kind == "packed"))


def test_a_large_field_is_masked_and_reordered_in_its_own_memory():
    values = np.random.default_rng(0).random((RUNS, 50_000))
    values[:, ::3], values[5, 1] = np.nan, np.nan
    maps = xr.DataArray(values, {"run": IDS}, ("run", "cell"))[SHUFFLED]
    assert_array_equal(read_ensemble(design(), maps).Y, np.delete(values, 5, axis=0)[:, np.arange(50_000) % 3 > 0])
    assert_array_equal(maps, values[SHUFFLED])


def test_cells_of_a_globe_are_weighed_by_their_area():
    latitudes = np.linspace(-90, 90, 37)
    values = X[:, :1, None] * np.sin(np.radians(latitudes))[:, None] ** 2 * np.ones(4)
    runs = read_ensemble(X, xr.DataArray(values, {"run": IDS, "lat": latitudes, "lon": [0, 90, 180, 270]}))
    assert_allclose(runs.Y @ runs.weights / runs.weights.sum(), X[:, 0] / 3, rtol=2e-3)


def test_two_axes_as_long_as_the_runs_need_the_option():
    values = np.random.default_rng(0).random((3, RUNS, RUNS))
    with pytest.raises(InputError, match="option run_axis"):
        read_ensemble(X, values)
    assert_array_equal(read_ensemble(X, values, run_axis="3").Y, values.transpose(2, 0, 1).reshape(RUNS, -1))


def test_limits_hold_before_anything_is_unpacked(monkeypatch):
    with h5py.File("y.h5", "w") as file:
        file.create_dataset("u", (RUNS, 10**5, 10**5), "f4", compression="gzip")
    with zipfile.ZipFile("y.npz", "w") as archive, archive.open("Y.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (RUNS, 10**11)})
    import h5netcdf

    with h5netcdf.File("y.nc", "w") as file:
        file.dimensions = {"run": RUNS, "cell": 10**10}
        for name, axes in (("cell", ("cell",)), ("u", ("run", "cell"))):
            file.create_variable(name, axes, "f8", compression="gzip")
    monkeypatch.setattr(_frames, "MAX_VALUES", 100)
    monkeypatch.setattr(_workbooks, "_MOST_BYTES", 100)
    for name in ("y.h5", "y.npz", "y.nc", FORMS["long_parquet"]()[1], FORMS["merged_cells_in_a_workbook"]()[1]):
        with pytest.raises(InputError, match="past the limit"):
            read_ensemble(design(), name)


@pytest.mark.parametrize(("form", "module"), [("netcdf_3", "xarray"), ("netcdf_4", "h5netcdf"), ("hdf5", "h5py")])
def test_a_missing_reader_names_the_extra(form, module, monkeypatch):
    files = FORMS[form]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="extra formats"):
        read_ensemble(*files)


def test_a_pickle_is_named_and_not_loaded():
    long().to_pickle("y.csv")
    with pytest.raises(InputError, match="is a pickle"):
        read_ensemble(design(), "y.csv")
