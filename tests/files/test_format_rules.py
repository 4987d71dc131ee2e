"""A format's own rules decide what a file holds, and a file that is too large is refused before it is unpacked."""

import os
import resource
import struct
import subprocess
import sys
import zipfile

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from stored_forms import FLUX, NAMES, RUNS, T, X, design, long
from support import COMMAND, toy

from bispectral import BispectralSurrogate, InputError
from bispectral._files import ReadOptions, load
from bispectral._files.formats import _frames
from bispectral._support import checks
from bispectral.calibration import Observations, calibrate, read_observations
from bispectral.ensemble import read_ensemble

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def netcdf(stored, attributes=(), time=T, of_time=(), written=slice(None), format="NETCDF4", **options):
    """The runs, as NetCDF's own library writes them. It leaves its fill in those that are not `written`."""
    attributes = dict(attributes)
    with netCDF4.Dataset("runs.nc", "w", format=format) as file:
        file.createDimension("member", RUNS), file.createDimension("time", len(T))
        for name, column in zip(NAMES, X.T, strict=True):
            file.createVariable(name, "f8", "member")[:] = column
        file.createVariable("time", "f8", "time")[:] = time
        file["time"].setncatts(dict(of_time))
        fill = attributes.pop("_FillValue", None)
        flux = file.createVariable("flux", stored.dtype, ("member", "time"), fill_value=fill, **options)
        flux.setncatts(attributes)
        flux.set_auto_maskandscale(False)
        flux[written] = stored[written]
    return "runs.nc"


PACKING = {"scale_factor": 0.01, "add_offset": 280.0}
RULES = {
    "the default fill": lambda of_type: {},
    "packed": lambda of_type: PACKING,
    "a fill of its own": lambda of_type: PACKING | {"_FillValue": of_type(7)},
    "missing values": lambda of_type: {"missing_value": of_type([3, 9])},
    "a valid range": lambda of_type: PACKING | {"valid_range": of_type([10, 90])},
    "a least value": lambda of_type: {"valid_min": of_type(20)},
    "a greatest value": lambda of_type: {"valid_max": of_type(80)},
}


@pytest.mark.filterwarnings("ignore:.*multiple fill values")
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("dtype", "format"),
    [(dtype, "NETCDF4") for dtype in ("i2", "u2", "i4", "u4", "i8", "f4", "f8")]
    + [(dtype, "NETCDF3_CLASSIC") for dtype in ("i2", "i4", "f4")],
)
def test_masks_and_packing_are_those_of_netcdf4(rule, dtype, format):
    stored = np.random.default_rng(0).integers(0, 100, FLUX.shape).astype(dtype)
    path = netcdf(stored, RULES[rule](np.dtype(dtype).type), written=slice(2, None), format=format)
    with netCDF4.Dataset(path) as file:
        expected = file["flux"][:].astype(float).filled(np.nan)
    assert np.isnan(expected[:2]).all() and np.isfinite(expected).any()
    assert_allclose(load(path, ReadOptions()).find("flux").numbers(), expected, rtol=1e-7)
    if "value" in rule or "range" in rule:  # in a Dataset, a value outside the range is only warned of
        return
    with xr.open_dataset(path) as opened:  # xarray alone overlooks the default fills
        assert_allclose(load(opened, ReadOptions()).find("flux").numbers(), expected, rtol=1e-7)


def test_packed_runs_that_were_never_written_have_failed():
    packed = np.round((FLUX - 1) / 1e-4).astype("i2")
    written = [run for run in range(RUNS) if run not in (3, 7)]
    runs = read_ensemble(netcdf(packed, {"scale_factor": 1e-4, "add_offset": 1.0}, written=written))
    assert list(runs.failures) == ["4", "8"]
    assert_allclose(runs.Y, FLUX[written], atol=1e-4)


def test_bytes_have_no_default_fill_and_a_range_in_floats_is_of_the_unpacked_values():
    def read(stored, attributes):
        return load(netcdf(np.resize(stored, FLUX.shape), attributes), ReadOptions()).find("flux").numbers()[0, :3]

    assert_array_equal(read(np.uint8([0, 128, 255]), {}), [0, 128, 255])
    assert_array_equal(read(np.int8([1, -56, -2]), {"_Unsigned": "true", "valid_max": np.int8(-6)}), [1, 200, np.nan])
    unpacked_range = PACKING | {"valid_range": np.array([275.0, 400.0])}
    assert_allclose(read(np.int16([-600, 0, 1000]), unpacked_range), [np.nan, 280, 290])


def test_a_valid_range_does_not_outlive_a_change_of_units():
    opened = xr.load_dataset(netcdf(FLUX + 280, {"valid_range": np.array([200.0, 400.0])}))
    assert not read_ensemble(opened).warnings
    opened["flux"] -= 280
    runs = read_ensemble(opened)
    assert_allclose(runs.Y, FLUX)
    assert "outside its valid range" in runs.warnings[0]


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "360_day", "noleap", "all_leap", "julian"])
@pytest.mark.parametrize("unit", ["days since 1970-01-01", "hours since 2000-02-27 06:00", "days since 1-1-1"])
def test_a_date_is_that_of_netcdf4_or_the_numbers_are_kept(calendar, unit):
    time = 18_000 + 30 * T
    runs = read_ensemble(netcdf(FLUX, time=time, of_time={"units": unit, "calendar": calendar}))
    dates = netCDF4.num2date(time, unit, calendar)
    if calendar == "proleptic_gregorian" or (calendar == "standard" and "1-1-1" not in unit):
        assert runs.labels.origin == dates[0].isoformat()[:10]
        midnight = dates[0].replace(hour=0)
        assert_allclose(runs.grid, [(date - midnight).total_seconds() / 86400 for date in dates])
    else:
        assert runs.labels.origin is None and unit in runs.labels.grid
        assert_array_equal(runs.grid, time)


def test_a_compression_that_h5py_lacks_is_refused_with_the_remedy():
    zstd = 32015
    with h5py.File("runs.h5", "w") as file:
        file["X"], file["head"] = X, FLUX
        flux = file.create_dataset(
            "flux", FLUX.shape, "f8", chunks=FLUX.shape, compression=zstd, allow_unknown_filter=True
        )
        flux.id.write_direct_chunk((0, 0), b"packed")
    script = "from bispectral.ensemble import *\nfor q in 'head', 'flux': print(read_ensemble('runs.h5', quantity=q))"
    env = os.environ | {"HDF5_PLUGIN_PATH": "none"}  # importing netCDF4 has set that to its own plugins
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=env)
    assert "head" in done.stdout
    assert "pip install hdf5plugin" in done.stderr and "damaged" not in done.stderr


def hdf5(values, written=slice(None), **options):
    with h5py.File("runs.h5", "w", userblock_size=options.pop("userblock_size", 0)) as file:
        file["X"] = X
        file.create_dataset("Y", values.shape, values.dtype, **options)[written] = values[written]
    return read_ensemble("runs.h5")


def test_the_fill_value_of_hdf5_is_a_result_unless_it_was_never_written_or_lies_apart():
    saturation = np.minimum(FLUX, 1)
    runs = hdf5(saturation, fillvalue=1.0)
    assert_array_equal(runs.Y, saturation)
    assert not runs.warnings
    runs = hdf5(saturation, slice(2, None), fillvalue=1.0, chunks=(1, len(T)))
    assert_array_equal(runs.Y, saturation[2:])
    runs = hdf5(FLUX, slice(2, None), fillvalue=-5.0)
    assert_array_equal(runs.Y, FLUX[2:])
    assert "fill value, -5" in runs.warnings[0]


@pytest.mark.parametrize("size", [512, 1024, 65536])
def test_a_user_block_of_any_size(size):
    assert_array_equal(hdf5(FLUX, userblock_size=size).Y, FLUX)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_object_does_not_hide_the_arrays(compressed):
    def element(kind, *parts):
        data = b"".join(parts)
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(matlab_class):
        return element(6, struct.pack("<II", matlab_class, 0))

    handle = element(14, flags(13), element(5, struct.pack("<ii", 1, 1)), element(1), element(6, bytes(4)))
    scipy.io.savemat("runs.mat", {"X": X}, do_compression=compressed)
    with open("runs.mat", "r+b") as file:
        file.seek(0, os.SEEK_END)
        file.write(element(14, flags(17), *(element(1, word) for word in (b"title", b"MCOS", b"string")), handle))
        scipy.io.savemat(file, {"Y": FLUX}, do_compression=compressed)
    assert_array_equal(read_ensemble("runs.mat").Y, FLUX)


@pytest.mark.parametrize("form", ["wide", "long", "netcdf"])
@pytest.mark.parametrize("name", ["run_id", "member"])
def test_ids_that_a_float_cannot_tell_apart(form, name):
    ids, order = 2**61 + np.arange(RUNS), np.random.default_rng(0).permutation(RUNS)
    pd.DataFrame(X, columns=NAMES).assign(**{name: ids}).to_csv("x.csv", index=False)
    if form == "wide":
        pd.DataFrame(FLUX, columns=T.astype(str)).assign(**{name: ids}).iloc[order].to_parquet("y", index=False)
    elif form == "long":
        long().eval(f"run = run - 101 + {2**61}").rename(columns={"run": name}).to_parquet("y", index=False)
    else:
        xr.Dataset({"flux": ((name, "time"), FLUX[order])}, {name: ids[order], "time": T}).to_netcdf(
            "y", engine="h5netcdf"
        )
    runs = read_ensemble("x.csv", "y", quantity=None if form == "wide" else "flux")
    assert_array_equal(runs.Y, FLUX)
    assert runs.run_ids.tolist() == list(map(str, ids))


def test_formulas_that_were_never_computed_are_named():
    pd.DataFrame(X, columns=NAMES).assign(c=[f"={k}*0.37" for k in range(RUNS)]).to_excel("x.xlsx", index=False)
    np.save("y.npy", FLUX)
    with pytest.raises(InputError, match="formula in D2 was never computed"):
        read_ensemble("x.xlsx", "y.npy")
    assert read_ensemble("x.xlsx", "y.npy", read_inputs=ReadOptions(ignore_columns="c")).input_names == tuple(NAMES)
    pd.DataFrame({"a": ["=1+1"] * RUNS}).to_excel("x.xlsx", index=False)
    with pytest.raises(InputError, match="formula in A2 was never computed"):
        read_ensemble("x.xlsx", "y.npy")


@pytest.mark.parametrize(
    ("comment", "delimiter"), [("# Version 1.0\n# Parameter {}", " "), ("% names {}", " "), ("# Columns: {}", ",")]
)
def test_names_after_a_word_that_introduces_them(comment, delimiter):
    names = ("A+C", "A/(A+C)", "Q")
    np.savetxt("x.dat", X, delimiter=delimiter, header=comment.format(delimiter.join(names)), comments="")
    np.save("y.npy", FLUX)
    assert read_ensemble("x.dat", "y.npy").input_names == names


def test_a_node_of_a_circuit_is_no_unit():
    pd.DataFrame({"v(in)": FLUX[:, 3], "v(out)": FLUX[:, 4]}).to_csv("y.csv", index=False)
    assert read_ensemble(design(), "y.csv").labels.points == ("v(in)", "v(out)")
    assert_array_equal(read_ensemble(design(), "y.csv", quantity="v(out)").Y[:, 0], FLUX[:, 4])


def huge_array():
    with h5py.File("runs.h5", "w") as file:
        file["X"] = X
        file.create_dataset("Y", (RUNS, 9_900_000), "f8", chunks=(1, 100_000), compression="gzip")[:, :7] = FLUX
    return ["fit", "runs.h5"], "GB of memory"


def far_cell():
    book = openpyxl.Workbook()
    for row in (T, *FLUX):
        book.active.append(row.tolist())
    book.active["XFD1048576"] = " "
    book.save("y.xlsx")
    return ["fit", design(), "y.xlsx"], "XFD1048576"


def ragged_parquet():
    pd.DataFrame({"y": [np.zeros(5_000_000), *[np.zeros(2)] * 200]}).to_parquet("y.parquet")
    return ["fit", design(), "y.parquet"], "5,000,000 points"


def huge_texts():
    np.savez("runs.npz", X=X, Y=FLUX)
    with zipfile.ZipFile("runs.npz", "a") as archive, archive.open("names.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<U500000000", "fortran_order": False, "shape": (3,)})
    return ["fit", "runs.npz"], "GB of memory"


def many_observations():
    BispectralSurrogate(T, regression="adaptive_chaos").fit(X, FLUX).save("model.npz")
    with open("measured.csv", "w") as file:
        file.write("time,y\n" + "0.5,1\n" * 3_000_000)
    return ["calibrate", "model.npz", "measured.csv"], "limit of 1,000,000 rows"


@pytest.mark.parametrize("write", [huge_array, far_cell, ragged_parquet, huge_texts, many_observations])
def test_what_is_too_large_is_refused_within_4_gb(write):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))

    words, cause = write()
    done = subprocess.run([*COMMAND, *words, "tracking=none"], capture_output=True, text=True, preexec_fn=cap)
    assert done.returncode == 1 and cause in done.stderr, done.stderr
    assert "damaged" not in done.stderr and "Traceback" not in done.stderr


def test_running_out_of_memory_is_not_called_damage(monkeypatch):
    def run_out(*arguments):
        raise MemoryError

    long().to_parquet("y.parquet")
    monkeypatch.setattr(_frames, "frame_sheet", run_out)
    with pytest.raises(InputError, match="memory has run out"):
        read_ensemble(design(), "y.parquet")


def test_observations_and_experiments_are_limited():
    inputs, curves, t = toy(30, 3)
    model = BispectralSurrogate(t, regression="adaptive_chaos", screening="none").fit(inputs, curves)
    many = np.linspace(0, 1, checks.MAX_OBSERVATIONS + 1)
    with pytest.raises(InputError, match="1,000,001 observations are past the limit"):
        calibrate(read_observations(pd.DataFrame({"time": many, "y": many}), model))
    many = many[: checks.MAX_EXPERIMENTS + 1]
    with pytest.raises(InputError, match="10,001 experiments"):
        calibrate(Observations(model, many, many + 2, fixed={"x1": many}))
