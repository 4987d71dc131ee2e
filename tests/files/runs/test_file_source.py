"""Ensembles from files: every layout gives the same runs, and doubt names an option."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from omegaconf import OmegaConf
from support import ROOT

from bispectral import InputError
from bispectral.ensemble import FileSource, ReadOptions

DATA = ROOT.parent / "shared" / "data"
published = pytest.mark.skipif(not DATA.is_dir(), reason="the published ensembles are not in ../shared/data")

X = np.random.default_rng(0).uniform(1, 9, (8, 2))
GRID = np.array([0, 0.5, 1, 2, 4.5])
Y = X[:, :1] + 0.1 * X[:, 1:] * np.sin(GRID)
COUNT = np.arange(1, 9)
RUNS = [f"run_{i}" for i in COUNT]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, values, header=None, ids=None, id_name="run"):
    frame = pd.DataFrame(values, columns=header, index=ids)
    Path(name).parent.mkdir(exist_ok=True)
    frame.to_csv(name, header=header is not None, index=ids is not None, index_label=id_name)
    return name


def load(inputs=None, outputs=None, **options):
    return FileSource(inputs or save("x.csv", X, ["a", "b"]), outputs or save("y.csv", Y, GRID), **options).load()


def assert_runs(ensemble, rows=slice(None)):
    assert_array_equal(ensemble.X, X[rows])
    assert_array_equal(ensemble.Y, Y[rows])


def save_curves(names, end=lambda run: 1.0):
    """Straight lines, each on a grid of its own, so that interpolation is exact."""
    for run, name in names.items():
        grid = np.linspace(0, end(run), 5 + run)
        save(f"runs/{name}", np.column_stack([grid, X[run, 0] * grid]), ["t", "y"])
    return "runs"


def test_clean_files_say_what_was_read():
    ensemble = load()
    assert_runs(ensemble)
    assert_array_equal(ensemble.grid, GRID)
    assert_array_equal(ensemble.run_ids, COUNT)
    assert ensemble.weights.sum() == 4.5
    assert ensemble.notes[0] == "Read 8 runs of 2 inputs (a, b) and 5 grid points from 0 to 4.5."


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
@pytest.mark.parametrize("header", [None, GRID, range(5), [f"t={t}" for t in GRID]])
@pytest.mark.parametrize("names", [None, range(2)])
def test_the_number_of_runs_tells_a_header_from_a_run(header, names, scale):
    ensemble = load(save("x.csv", X * scale, names), save("y.csv", Y * scale, header))
    assert_array_equal(ensemble.Y, Y * scale)
    assert_array_equal(ensemble.grid, range(5) if header is None or isinstance(header, range) else GRID)
    assert ensemble.input_names == ("x1", "x2")


def test_a_missing_run_does_not_turn_the_grid_into_a_run():
    with pytest.raises(InputError, match="read_outputs.header"):
        load(outputs=save("y.csv", Y[1:], GRID))


def test_a_missing_run_does_not_turn_a_run_into_the_grid():
    rising = np.cumsum(Y, axis=1)
    files = save("x.csv", X[1:]), save("y.csv", rising)
    with pytest.raises(InputError, match="read_outputs.header"):
        load(*files)
    assert_array_equal(load(*files, read_outputs=ReadOptions(header=True)).grid, rising[0])


def test_unequal_counts_are_refused():
    with pytest.raises(InputError, match="has 8 runs, but y.csv has 6"):
        load(outputs=save("y.csv", Y[2:]))


@pytest.mark.parametrize("header", [None, ["time", *RUNS], ["time", *"ABCDEFGH"], ["time", *COUNT]])
def test_one_column_a_run(header):
    ensemble = load(outputs=save("y.csv", np.column_stack([GRID, Y.T]), header))
    assert_runs(ensemble)
    assert_array_equal(ensemble.grid, GRID)


def test_both_files_with_one_column_a_run():
    ensemble = load(save("x.csv", X.T, RUNS, ["a", "b"], "input"), save("y.csv", Y.T[:, ::-1], RUNS[::-1]))
    assert_runs(ensemble)
    assert ensemble.input_names == ("a", "b")
    assert_runs(load(save("x.csv", X.T), save("y.csv", Y.T)))


def test_a_square_table_needs_evidence_or_the_option():
    assert_runs(load(save("x.csv", X[:5]), save("y.csv", Y[:5])), slice(5))
    assert_runs(load("x.csv", save("y.csv", Y[:5].T)), slice(5))
    noise = np.random.default_rng(1).normal(size=(5, 5))
    with pytest.raises(InputError, match="outputs_by"):
        load("x.csv", save("y.csv", noise))
    assert_array_equal(load("x.csv", "y.csv", outputs_by="column").Y, noise.T)


@pytest.mark.parametrize("ids", [RUNS, COUNT, [f"{i:03}" for i in COUNT]])
def test_rows_are_matched_by_id(ids):
    order = [7, 0, 2, 1, 6, 5, 4]
    ensemble = load(save("x.csv", X, ["a", "b"], RUNS), save("y.csv", Y[order], GRID, np.array(ids)[order]))
    assert_runs(ensemble, sorted(order))
    assert ensemble.failures == {"run_4": "no output in y.csv"}
    assert ensemble.run_ids[-1] == "run_8"


def test_ids_that_disagree_are_not_matched_in_silence():
    files = save("x.csv", X, ["a", "b"], COUNT), save("y.csv", Y, GRID, COUNT - 1)
    with pytest.raises(InputError, match="disagree.*option match"):
        load(*files)
    assert_runs(load(*files, match="order"))
    with pytest.raises(InputError, match="repeats the id '1'"):
        load("x.csv", save("y.csv", Y, GRID, [1, *COUNT[:-1]]))
    with pytest.raises(InputError, match="option match"):
        load(outputs=save("y.csv", Y[::-1], GRID, COUNT[::-1]))
    assert_runs(load(outputs="y.csv", match="id"))
    with pytest.raises(InputError, match="has 8 runs, but y.csv has 7"):
        load(save("x.csv", X, ["a", "b"], COUNT - 1, ""), save("y.csv", Y[1:], GRID, range(7), ""))


def test_a_counting_first_column_is_an_index_with_a_warning_unless_both_files_have_it():
    counted = save("x.csv", X, ids=COUNT)
    runs = load(counted, save("y.csv", Y, ids=COUNT))
    assert_runs(runs)
    assert not runs.warnings
    with pytest.warns(UserWarning, match="only numbers the runs"):
        assert_runs(load(counted))
    assert_runs(load(counted, read_inputs=ReadOptions(id_column="1")))
    assert load(counted, read_inputs=ReadOptions(id_column="none")).X.shape == (8, 3)


def test_incomplete_runs_are_left_out_and_listed():
    x, y = X.copy(), Y.copy()
    x[1, 1], y[3, 2], y[5] = np.nan, np.inf, np.nan
    ensemble = load(save("x.csv", x, ["a", "b"]), save("y.csv", y, GRID))
    assert_runs(ensemble, [0, 2, 4, 6, 7])
    assert list(ensemble.failures) == ["2", "4", "6"]
    assert "input b" in ensemble.failures["2"]


def test_empty_rows_at_different_places_do_not_shift_runs():
    x, y = X.copy(), Y.copy()
    x[1], y[5] = np.nan, np.nan
    with pytest.raises(InputError, match="empty rows in different places"):
        load(save("x.csv", x, ["a", "b"]), save("y.csv", y, list("vwxyz")))


@pytest.mark.parametrize(("values", "header"), [(Y[:, 0], None), (Y[:, 0], ["peak"]), (Y[:, 0], [0]), (Y.T[:1], None)])
def test_a_scalar_output(values, header):
    assert_array_equal(load(outputs=save("y.csv", values, header)).Y, Y[:, :1])


def test_one_archive_or_workbook_holds_everything():
    np.savez("all.npz", X=X, Y=Y, grid=GRID)
    assert_array_equal(load("all.npz", "all.npz").grid, GRID)
    with pd.ExcelWriter("all.xlsx") as book:
        pd.DataFrame(X).to_excel(book, sheet_name="Inputs")
        pd.DataFrame(Y, columns=GRID).to_excel(book, sheet_name="Outputs")
    assert_allclose(load("all.xlsx", "all.xlsx").Y, Y, rtol=1e-14)
    with pytest.raises(InputError, match="both inputs and outputs"):
        load(save("x.csv", X), "x.csv")


@pytest.mark.parametrize("grid", [GRID, GRID[None], np.arange(5), np.column_stack([GRID, -GRID, GRID**2])])
def test_grid_and_weights_from_files(grid):
    ensemble = load(outputs=save("y.csv", Y), grid=save("grid.csv", grid), weights=save("w.csv", COUNT[:5]))
    assert_array_equal(ensemble.grid, grid.squeeze())
    assert_array_equal(ensemble.weights, COUNT[:5])


def test_fields_without_coordinates():
    fields = np.random.default_rng(2).normal(size=(8, 2, 3))
    np.save("y.npy", fields)
    for run, field in enumerate(fields):
        save(f"runs/{run}.csv", field)
    flat = save("y.csv", fields.reshape(8, 6))
    for ensemble in (load(outputs="y.npy"), load(outputs=flat, shape=[2, 3]), load(outputs="runs", shape=[2, 3])):
        assert_array_equal(ensemble.Y[:, 5], fields[:, 1, 2])
        assert_array_equal(ensemble.grid[5], [1, 2])
    with pytest.raises(InputError, match="makes 9 points"):
        load(outputs=flat, shape=[3, 3])


@pytest.mark.parametrize("options", [{}, {"points": 3}, {"grid": "grid.csv"}])
def test_a_folder_is_read_in_natural_order_onto_one_grid(options):
    save("grid.csv", [0.25, 0.5])
    folder = save_curves({run: f"out{5 + run}.csv" for run in range(8)})
    Path("runs/README.md").write_text("Not a run.")
    ensemble = load(outputs=folder, **options)
    assert_allclose(ensemble.Y, X[:, :1] * ensemble.grid)


def test_files_are_matched_by_id():
    ids = list("hgfedcba")
    folder = save_curves({run: f"out_{name}.csv" for run, name in enumerate(ids) if run != 2})
    ensemble = load(save("x.csv", X, ["a", "b"], ids), folder)
    assert_allclose(ensemble.Y[:, -1], ensemble.X[:, 0])
    assert list(ensemble.failures) == ["f"]


def test_runs_that_stopped_early_or_left_no_numbers_fail_alone():
    folder = save_curves({run: f"{run + 1}.csv" for run in range(8)}, end=lambda run: 0.5 if run == 2 else 1)
    Path("runs/5.csv").write_text("")
    ensemble = load(outputs=folder)
    assert list(ensemble.failures) == ["3", "5"]
    assert ensemble.grid[-1] == 1


def test_numbered_files_that_could_start_at_either_row_need_the_option():
    folder = save_curves({run: f"{run}.csv" for run in range(1, 8)})
    with pytest.raises(InputError, match="option first_run"):
        load(outputs=folder)
    assert_allclose(load(outputs=folder, first_run=0).Y[:, -1], X[1:, 0])


def test_numbered_files_with_a_gap_may_lack_run_zero_too():
    folder = save_curves({run: f"{run}.csv" for run in (1, 2, 4, 5)})
    with pytest.raises(InputError, match="option first_run"):
        load(outputs=folder)
    assert_allclose(load(outputs=folder, first_run=0).Y[:, -1], X[[1, 2, 4, 5], 0])


def test_the_config_lists_every_field_with_its_default():
    config = OmegaConf.load(ROOT / "conf" / "source" / "files.yaml")
    assert config.pop("_target_") == "bispectral.ensemble.FileSource"
    config.inputs, config.outputs = "x", "y"
    assert config == dataclasses.asdict(FileSource("x", "y"))
    schema = OmegaConf.structured(FileSource)
    OmegaConf.set_readonly(schema, False)
    assert set(schema) == set(config)


@published
def test_reaction_diffusion_as_published():
    folder = DATA / "reaction_diffusion"
    ensemble = load(str(folder / "parameters.csv"), str(folder / "outputs.csv"))
    assert_array_equal(ensemble.X, np.loadtxt(folder / "parameters.csv", delimiter=",", skiprows=1))
    assert_array_equal(ensemble.Y, np.loadtxt(folder / "outputs.csv", delimiter=",", skiprows=1))


@published
def test_cu_flyer_as_published_agrees_with_its_archive():
    folder = DATA / "cu_flyer"
    archive = str(folder / "cu_flyer.npz")
    design = str(folder / "Cu-Cu_Thomas.design.ptw.1000.txt")
    runs = load(design, str(folder / "runs"), grid_column="Time", value_column="velocity", grid=archive)
    first = load(archive, archive).take(slice(20))
    assert_allclose(runs.X, first.X)
    assert_allclose(runs.Y, first.Y, atol=1e-7)
    assert not runs.failures


@pytest.mark.parametrize(("index", "columns"), [([0, 3600, 7200], "a"), ([0, 3600, 7200], "abc"), ([5, 6, 7], "abc")])
def test_an_unnamed_index_of_times_is_the_grid_of_a_runs_file(index, columns, tmp_path):
    (tmp_path / "each").mkdir()
    X = np.random.default_rng(0).uniform(1, 2, (6, 2))
    for run, x in enumerate(X):
        pd.DataFrame({name: x[0] * np.array([1, 3, 2]) for name in columns}, index).to_csv(tmp_path / f"each/{run}.csv")
    runs = FileSource(X, tmp_path / "each", quantity="a").load()
    assert runs.grid.tolist() == (index if index[1] == 3600 else [0, 1, 2])
