"""Random and stored fields on a section."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import io, linalg, spatial

from bispectral import InputError
from bispectral.fields import Exponential, FileField, Gaussian, Matern, PorosityField, _basis, truncation_notes


def whole_covariance(field):
    kernel = field.covariance
    points = field.centres * [1, kernel.correlation_length / (kernel.correlation_length_y or kernel.correlation_length)]
    return kernel.correlation(spatial.distance.cdist(points, points))


@pytest.mark.parametrize("kernel", [Exponential, Gaussian, Matern])
@pytest.mark.parametrize(("nx", "ny"), [(12, 7), (5, 8), (9, 1)])
def test_all_terms_rebuild_the_covariance(kernel, nx, ny):
    field = PorosityField(kernel(50, correlation_length_y=15), terms=nx * ny, cells=nx, cells_y=ny, height=120)
    np.testing.assert_allclose(field.basis @ field.basis.T, whole_covariance(field), atol=2e-6)


def test_each_axis_has_its_own_correlation_length():
    field = PorosityField(Exponential(40, correlation_length_y=10), terms=240, cells=20, height=120)
    z = (np.random.default_rng(0).standard_normal((4000, 240)) @ field.basis.T).reshape(-1, 20, 12)
    assert (z[:, 1:] * z[:, :-1]).mean() == pytest.approx(np.exp(-10 / 40), abs=0.02)
    assert (z[..., 1:] * z[..., :-1]).mean() == pytest.approx(np.exp(-10 / 10), abs=0.02)
    np.testing.assert_allclose(field.realize(np.eye(240)[3]), field.transform(field.basis[:, 3].reshape(20, 12)))


def test_a_separable_kernel_has_the_products_of_the_columns_eigenvalues():
    """On 10,000 cells, whose covariance would take 800 MB."""
    along, across = (
        PorosityField(Gaussian(scale), terms=40, cells=cells, length=side).eigenvalues
        for scale, cells, side in ((30, 200, 200), (10, 50, 120))
    )
    tracemalloc.start()
    found = PorosityField(Gaussian(30, correlation_length_y=10), cells_y=50, height=120).eigenvalues
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found, np.sort(np.outer(along, across).ravel())[::-1][:100], rtol=1e-3)
    assert peak < 80e6


def test_a_share_of_the_cosines_gives_the_leading_eigenvalues(monkeypatch):
    monkeypatch.setattr(_basis, "_COSINES", 100)
    field = PorosityField(Exponential(31, correlation_length_y=9), terms=20, cells=50, cells_y=24, height=120)
    np.testing.assert_allclose(field.eigenvalues, 20 * linalg.eigvalsh(whole_covariance(field))[::-1][:20], rtol=1e-4)


@pytest.mark.parametrize("along_y", [None, 0.1])
def test_equal_eigenvalues_do_not_leave_the_field_to_rounding(along_y):
    one, other = (
        PorosityField(Gaussian(scale, correlation_length_y=along_y), cells=16, cells_y=16, height=200).basis
        for scale in (20.0, 20.0 + 1e-14)
    )
    np.testing.assert_allclose(one, other, atol=1e-5)


def test_a_field_that_lacks_much_of_its_variance_says_so():
    field = PorosityField(cells=40, height=120)
    assert f"hold {field.eigenvalues.sum() / 200 / 120:.0%} of" in truncation_notes(field.basis)[0]
    assert truncation_notes(PorosityField().basis) == ()


@pytest.mark.parametrize("settings", [{"cells_y": 5}, {"covariance": Exponential(correlation_length_y=5)}])
def test_a_column_refuses_a_sections_settings(settings):
    with pytest.raises(InputError, match="set solver.height"):
        PorosityField(**settings)


ROCK = np.random.default_rng(0).uniform(0.1, 0.2, (5, 3)).round(4)
X, Y = np.arange(20.0, 200, 40), np.arange(20.0, 120, 40)
ARRAY = xr.DataArray(ROCK, {"x": X, "y": Y}, ("x", "y"), name="porosity")
LONG = ARRAY.to_dataframe().reset_index()
FORMS = {
    "a.npy": lambda path: np.save(path, ROCK),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(ROCK)),
    "one_layer.npy": lambda path: np.save(path, ROCK[..., None]),
    "records.npy": lambda path: np.save(path, LONG[::-1].to_records(index=False)),
    "a.npz": lambda path: np.savez(path, porosity=ROCK, permeability=ROCK * 1e-19),
    "turned.npz": lambda path: np.savez(path, porosity=ROCK.T, x=X, y=Y),
    "columns.npz": lambda path: np.savez(path, **LONG[::-1]),
    "meshgrid.mat": lambda path: io.savemat(path, dict(zip("XY", np.meshgrid(X, Y), strict=True), porosity=ROCK.T)),
    "a.txt": lambda path: np.savetxt(path, ROCK),
    "numbered.csv": lambda path: pd.DataFrame(ROCK).to_csv(path),
    "named.csv": lambda path: pd.DataFrame(ROCK, columns=["V1", "V2", "V3"]).to_csv(path, index=False),
    "pivot.csv": lambda path: ARRAY[::-1, ::-1].to_pandas().to_csv(path),
    "turned_pivot.csv": lambda path: ARRAY.T.to_pandas().to_csv(path),
    "margins.csv": lambda path: pd.DataFrame(ROCK, X, Y).iloc[:, ::-1].to_csv(path),
    "as_seen.csv": lambda path: pd.DataFrame(ROCK, X - 0.5, Y - 0.5).T[::-1].to_csv(path, sep=";", decimal=","),
    "as_seen.xlsx": lambda path: pd.DataFrame(ROCK, X, Y).T[::-1].to_excel(path),
    "x_across.csv": lambda path: pd.DataFrame(ROCK.T).add_prefix("x").to_csv(path, index=False),
    "y_falling.csv": lambda path: pd.DataFrame(ROCK[:, ::-1], columns=["y=100", "y=60", "y=20"]).to_csv(path),
    "long.csv": lambda path: LONG.assign(k=1e-20).rename(columns={"x": "x_m", "y": "Y [m]"}).to_csv(path),
    "shuffled.csv": lambda path: LONG.sample(frac=1, random_state=0).to_csv(path, sep=";", decimal=",", index=False),
    "indices.csv": lambda path: pd.DataFrame({"j": LONG.y // 40, "i": LONG.x // 40, "phi": ROCK.ravel()}).to_csv(path),
    "from_the_top.nc": lambda path: ARRAY.T[::-1].to_netcdf(path),
    "depth.nc": lambda path: ARRAY.assign_coords(y=500 - Y).rename(y="depth").T.to_netcdf(path),
    "down.nc": lambda path: ARRAY.assign_coords(y=("y", 120 - Y, {"positive": "down"})).rename(y="z").to_netcdf(path),
    "elevation.nc": lambda path: ARRAY.assign_coords(y=Y - 600).rename(x="distance", y="elevation").T.to_netcdf(path),
    "nameless.nc": lambda path: xr.DataArray(ROCK, name="porosity").to_netcdf(path),
    "depth.npz": lambda path: np.savez(path, porosity=ROCK[:, ::-1], x=X, depth=Y),
    "depth.csv": lambda path: LONG.assign(y=120 - LONG.y).rename(columns={"y": "y depth [m]"}).to_csv(path),
    "slice.csv": lambda path: LONG.assign(z=LONG.y, y=7.0).to_csv(path),
    "bare.nc": lambda path: ARRAY.T.drop_vars(["x", "y"]).to_netcdf(path),
    "one_coordinate.nc": lambda path: ARRAY.T[::-1].drop_vars("x").to_netcdf(path),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_stored_section_is_read_the_right_way_round(tmp_path, name):
    FORMS[name](tmp_path / name)
    np.testing.assert_array_equal(FileField(str(tmp_path / name), height=120).realize(), ROCK)


@pytest.mark.parametrize(
    ("table", "height", "message"),
    [
        (LONG, None, "5 x 3 cells, not one line .* solver.height"),
        (pd.DataFrame(ROCK), None, "solver.height"),
        (LONG, 100, "do not fill solver.height = 100. Set that to 120"),
        (pd.DataFrame({"x": [50, 150, "mean"], 30: 0.1, 90: 0.2}), 120, "'mean' is not a number"),
        (LONG.replace(ROCK[1, 2], -999), 120, r"-999 in cell \[1 2\]"),
        (LONG[1:], 120, "14 rows for 5 x 3 cells"),
        (LONG.iloc[[0, *range(14)]], 120, "exactly once"),
        (LONG.replace(60.0, 50.0), 120, "not evenly spaced"),
        (LONG[["porosity"]], 120, "does not say where"),
        (LONG[["porosity"]].assign(permeability=1e-20), 120, "does not say where"),
        (LONG.replace(ROCK[1, 1], np.nan), 120, "line 6.* is empty"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(tmp_path, table, height, message):
    table.to_csv(tmp_path / "rock.csv", index=False)
    with pytest.raises(InputError, match=message):
        FileField(str(tmp_path / "rock.csv"), height=height).realize()


def test_the_reader_says_which_way_it_read_and_guesses_no_layers(tmp_path, caplog):
    LONG.rename(columns={"y": "depth"}).assign(permeability=1e-18).to_csv(tmp_path / "rock.csv", index=False)
    with caplog.at_level("INFO", "bispectral"):
        FileField(str(tmp_path / "rock.csv"), height=120).realize()
    assert "y falls with depth" in caplog.text and "not permeability" in caplog.text
    ARRAY.T.rename(y="layer").to_netcdf(tmp_path / "rock.nc")
    with pytest.raises(InputError, match="which way is up"):
        FileField(str(tmp_path / "rock.nc"), height=120).realize()
