"""Maps and series among the inputs of files, and a VTU file for each run. VTK itself writes and measures the meshes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from bispectral import InputError
from bispectral.ensemble import read_ensemble, write_ensemble

GENERATOR = np.random.default_rng(0)
K, Q, Y = GENERATOR.lognormal(size=(12, 4, 3)), GENERATOR.random(12), GENERATOR.random((12, 9)).cumsum(axis=1)


def as_npz(folder):
    np.savez(folder / "runs.npz", k=K, q=Q, Y=Y)
    return [folder / "runs.npz"], {"fields": ["k"]}


def as_netcdf(folder):
    variables = {"k": (("x", "run", "y"), K.swapaxes(0, 1)), "q": ("run", Q), "head": (("run", "time"), Y)}
    xr.Dataset(variables, {"x": [0, 10, 20, 30], "y": [5, 6, 7], "time": np.arange(9)}).to_netcdf(folder / "runs.nc")
    return [folder / "runs.nc"], {"fields": ["k"]}


def as_columns(folder):
    cells = {f"k_{i}_{j}": K[:, i, j] for j in range(3) for i in range(4)}  # not in row-major order
    pd.DataFrame({"q": Q, **cells}).to_csv(folder / "x.csv", index=False)
    np.savetxt(folder / "y.txt", Y)
    return [folder / "x.csv", folder / "y.txt"], {"fields": ["k"]}


def as_one_table(folder):
    cells = {f"cell{n}": values for n, values in enumerate(K.reshape(12, -1).T)}
    pd.DataFrame({"q": Q, **cells, **{f"h_{t}": Y[:, t] for t in range(9)}}).to_csv(folder / "all.csv", index=False)
    return [folder / "all.csv"], {"fields": {"k": {"columns": "cell*", "shape": [4, 3]}}}


@pytest.mark.parametrize("form", [as_npz, as_netcdf, as_columns, as_one_table])
def test_every_form_gives_the_same_fields_and_so_does_its_export(form, tmp_path):
    paths, options = form(tmp_path)
    runs = read_ensemble(*paths, **options)
    for ensemble in (runs, read_ensemble(**write_ensemble(runs, tmp_path / "export"))):
        (field,) = ensemble.fields
        assert (field.name, field.shape, ensemble.X.shape) == ("k", (4, 3), (12, 13))
        assert np.allclose(field.values(ensemble.X), K.reshape(12, -1)) and np.allclose(ensemble.Y, Y)
        assert np.allclose(ensemble.X[:, ensemble.input_names.index("q")], Q)
    if form is as_netcdf:
        assert runs.fields[0].axes == ("x", "y") and runs.fields[0].places[4].tolist() == [10, 6]


def test_an_array_of_maps_needs_no_setting():
    assert read_ensemble(K, Y).fields[0].shape == (4, 3)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (["porosity"], "porosity"),
        ({"k": {"columns": "k_*", "shape": [5, 2]}}, r"12 columns, which make no shape \[5, 2\]"),
        ({"a": "k_0*", "b": "k_*"}, "share a column"),
    ],
)
def test_bad_fields_are_refused(fields, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_ensemble(*as_columns(tmp_path)[0], fields=fields)


def write_runs(folder, cell_type, moved=(), mode="Appended"):
    """A stretched mesh for each run, with `head` at its points and `flux` in its cells. Return VTK's cell sizes."""
    source = vtkCellTypeSource(cell_type=cell_type, blocks_dimensions=(3, 2, 2), output_precision=1)
    source.Update()
    mesh = source.GetOutput()
    points = vtk_to_numpy(mesh.GetPoints().GetData())
    points[:] = np.interp(points, [0, 1, 2, 3], [0, 1, 4, 9])
    sizes = vtkCellSizeFilter(input_data=mesh, compute_vertex_count=False)
    sizes.Update()
    sizes = sum(vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray(name)) for name in ("Length", "Area", "Volume"))
    (folder / "runs").mkdir()
    original = points.copy()
    for run, q in enumerate(Q, 1):
        points[:] = original + (0.01 * run if run in moved else 0)
        arrays = {"head": (mesh.GetPointData(), q * original[:, 0]), "flux": (mesh.GetCellData(), q + np.sqrt(sizes))}
        for name, (data, values) in arrays.items():
            array = numpy_to_vtk(values, deep=True)
            array.SetName(name)
            data.AddArray(array)
        writer = vtkXMLUnstructuredGridWriter(file_name=str(folder / f"runs/run_{run}.vtu"), input_data=mesh)
        getattr(writer, f"SetDataModeTo{mode}")()
        writer.Write()
    pd.DataFrame({"run": range(1, 13), "q": Q}).to_csv(folder / "x.csv", index=False)
    return sizes


# VTK's numbers of the triangle, quad, tetrahedron, hexahedron, wedge, pyramid, and the quadratic triangle and quad.
@pytest.mark.parametrize(
    ("cell_type", "mode"), [*zip([5, 9, 10, 12, 13, 14, 22, 23], ["Appended", "Ascii"] * 4, strict=True)]
)
def test_the_weights_are_the_cells_sizes(cell_type, mode, tmp_path):
    sizes = write_runs(tmp_path, cell_type, mode=mode)
    cells, points = (read_ensemble(tmp_path / "x.csv", tmp_path / "runs", quantity=name) for name in ("flux", "head"))
    assert np.allclose(cells.weights, sizes) and np.allclose(cells.Y, Q[:, None] + np.sqrt(sizes))
    assert points.weights.sum() == pytest.approx(sizes.sum()) and np.allclose(points.Y, np.outer(Q, points.grid[:, 0]))


def test_meshes_that_differ_between_runs_are_refused(tmp_path):
    write_runs(tmp_path, 9, moved=range(13))
    with pytest.raises(InputError, match="mesh differs between"):
        read_ensemble(tmp_path / "x.csv", tmp_path / "runs", quantity="head")


@pytest.mark.parametrize("odd", [1, 7])
def test_one_run_on_another_mesh_is_left_out(odd, tmp_path):
    write_runs(tmp_path, 9, moved=[odd])
    runs = read_ensemble(tmp_path / "x.csv", tmp_path / "runs", quantity="head")
    assert len(runs) == 11 and "mesh differs" in str(runs.failures)
