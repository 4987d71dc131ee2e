"""Runs and measurements are read by the same rules: for names, for gap codes and for fill values."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from bispectral import BispectralSurrogate, InputError
from bispectral._files import read_inputs
from bispectral._files._options import OptionError
from bispectral._files.runs import settings_that_work
from bispectral.calibration import read_observations
from bispectral.ensemble import ReadOptions, read_ensemble

X = np.random.default_rng(0).uniform(1, 2, (12, 2))
TIMES = np.array([0, 0.5, 1, 2, 4.5])
Y = X[:, :1] + X[:, 1:] * TIMES


@pytest.fixture(scope="module")
def model():
    return BispectralSurrogate(TIMES, regression="adaptive_chaos").fit(X, Y)


@pytest.mark.parametrize("code", [-99, -999.25, -9999, 999.9, 999999, -32767, 1e20, 1e36])
def test_a_gap_code_is_a_gap_in_a_run_and_in_a_measurement(code, model):
    spoiled = Y.copy()
    spoiled[3, 2] = code
    runs = read_ensemble(X, pd.DataFrame(spoiled, columns=TIMES))
    assert list(runs.failures) == ["4"]
    assert_array_equal(runs.Y, np.delete(Y, 3, axis=0))
    measured = read_observations(pd.DataFrame({"time": TIMES, "value": spoiled[3]}), model)
    assert_array_equal(measured.values, np.where(TIMES == 1, np.nan, Y[3]))


@pytest.mark.parametrize("code", [-99, 999])
def test_a_code_among_values_like_it_is_a_value(code):
    near = Y - Y[3, 2] + code
    near[3, 2] = code
    assert_array_equal(read_ensemble(X, pd.DataFrame(near, columns=TIMES)).Y, near)
    model = BispectralSurrogate(TIMES, regression="adaptive_chaos").fit(X, near)
    assert_array_equal(read_observations(pd.DataFrame({"time": TIMES, "value": near[3]}), model).values, near[3])


def test_an_option_names_a_column_without_its_unit(tmp_path, model):
    for run, curve in enumerate(Y):
        table = pd.DataFrame({"step": range(5), "Clock (h)": TIMES, "p [bar]": curve, "q [l/s]": -curve})
        table.to_csv(tmp_path / f"run{run}.csv", index=False)
    runs = read_ensemble(X, tmp_path, grid_column="clock", value_column="p")
    assert_allclose(runs.Y, Y, rtol=1e-15)
    assert_array_equal(runs.grid, TIMES)
    measured = read_observations(tmp_path / "run0.csv", model, grid_column="clock", quantity="p")
    assert_allclose(measured.values, Y[0], rtol=1e-15)
    assert_array_equal(measured.grid, TIMES)


def test_a_number_in_an_option_is_not_taken_for_a_point_with_a_unit():
    outputs = pd.DataFrame(np.column_stack([100 + np.arange(12), Y[:, :3]]), columns=["job", "1 (s)", "2 (s)", "4 (s)"])
    assert_array_equal(read_ensemble(X, outputs, read_outputs=ReadOptions(ignore_columns="1")).Y, Y[:, :3])


@pytest.mark.parametrize("header", ["k [mD]", "well/k"])
def test_a_models_input_is_found_only_by_its_whole_name(header):
    """Nobody has typed this name, so nothing says that the unit is the model's."""
    with pytest.raises(InputError, match="no column for the input k"):
        read_inputs(pd.DataFrame(X, columns=["phi", header]), ["phi", "k"])


def test_a_grid_file_calls_its_weights_as_netcdf_does(tmp_path):
    pd.DataFrame({"x": TIMES, "cell_area": [1, 2, 3, 4, 5]}).to_csv(tmp_path / "grid.csv", index=False)
    runs = read_ensemble(X, Y, grid=str(tmp_path / "grid.csv"))
    assert_array_equal(runs.grid, TIMES)
    assert_array_equal(runs.weights, [1, 2, 3, 4, 5])


@pytest.mark.parametrize("writer", ["scipy", "h5netcdf", "h5py"])
def test_packing_and_fill_values_are_undone_alike(writer, tmp_path):
    packed = np.round((Y - 5) / 0.001).astype(np.int16)
    packed[3, 2] = 17  # no gap code, so only the attribute can mark it
    attributes = {"scale_factor": 0.001, "add_offset": 5.0, "_FillValue": np.int16(17)}
    path = tmp_path / "outputs"
    if writer == "h5py":
        with h5py.File(path, "w") as file:
            file.create_dataset("flux", data=packed).attrs.update(attributes)
    else:
        xarray.Dataset({"flux": (("run", "point"), packed, attributes)}).to_netcdf(path, engine=writer)
    runs = read_ensemble(X, path)
    assert list(runs.failures) == ["4"]
    assert_allclose(runs.Y, np.delete(5 + 0.001 * packed, 3, axis=0), rtol=1e-15)


@pytest.mark.parametrize(("path", "side"), [("runs", "read_inputs"), ("runs_out.csv", "read_outputs")])
def test_advice_follows_the_errors_data_and_not_its_words(path, side):
    def load(setting):
        if setting != {f"{side}.decimal": "comma"}:
            raise InputError("Set the option header.")

    error = OptionError("Any words, also of the option skip_rows to 3.", "decimal", path=path)
    assert settings_that_work(error, "runs", load) == [{f"{side}.decimal": "comma"}]
