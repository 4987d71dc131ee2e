"""Which columns are inputs, which make a curve, and which are no data at all."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stored_forms import FLUX, HEAD, IDS, NAMES, RUNS, SHUFFLED, T, X, design
from support import shared

from bispectral import BispectralWarning, InputError
from bispectral.ensemble import ReadOptions, read_ensemble

INPUTS = pd.DataFrame(X, columns=NAMES)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(table, name="y.csv"):
    table.to_csv(name, index=False)
    return name


@pytest.mark.parametrize(
    ("names", "values", "message"),
    [
        (["p", "s"], np.column_stack([HEAD[:, 1], FLUX[:, 1]]), "p is .* times the size of s"),
        (["a [m]", "b [s]"], FLUX[:, 2:4], "units are m, s"),
        ([f"V{k}" for k in range(14)], np.dstack([HEAD, FLUX]).reshape(RUNS, -1), "times the size"),
        ([f"V{k}" for k in range(14)], np.hstack([HEAD, FLUX]), "V6 is .* times the size of V7"),
    ],
)
def test_unlike_columns_are_not_pooled(names, values, message):
    outputs = saved(pd.DataFrame(values, columns=names))
    with pytest.raises(InputError, match=message) as caught:
        read_ensemble(INPUTS, outputs)
    assert read_ensemble(INPUTS, outputs, **caught.value.settings[0]).Y.shape[1] < len(names)
    assert_array_equal(read_ensemble(INPUTS, outputs, quantity=names[1]).Y, values[:, 1:2])
    assert_array_equal(read_ensemble(INPUTS, outputs, columns=[names[1], "1"]).Y, values[:, [1, 0]])
    assert_allclose(read_ensemble(INPUTS, outputs, scale=True).weights * values.var(axis=0), 1)


def test_a_row_of_units_counts_too():
    Path("y.csv").write_text("a,b\nm,s\n" + "".join(f"{a},{b}\n" for a, b in FLUX[:, 2:4]))
    with pytest.raises(InputError, match="units are m, s"):
        read_ensemble(INPUTS, "y.csv")
    assert read_ensemble(INPUTS, "y.csv", quantity="b").labels.output == "b [s]"


@pytest.mark.parametrize(
    "values", [X[:, :1] * np.exp(4 * np.arange(9)), X[:, :1] * [0, 1e-9, 1e-3, 0.5, 1, 1, 1, 1, 1]]
)
def test_a_numbered_curve_may_span_decades(values):
    assert_array_equal(read_ensemble(INPUTS, pd.DataFrame(values).add_prefix("y")).Y, values)


def dakota(names, outputs):
    rows = [["%eval_id", "interface", *NAMES, *names]]
    rows += [[run, "NO_ID", *row] for run, row in enumerate(np.hstack([X, outputs]).tolist(), 1)]
    Path("dakota_tabular.dat").write_text("".join(" ".join(f"{cell!s:>4}" for cell in row) + " \n" for row in rows))
    return "dakota_tabular.dat"


@pytest.mark.parametrize(
    ("names", "outputs", "quantity", "expected"),
    [
        (["response_fn_1"], FLUX[:, 3:4], None, FLUX[:, 3:4]),
        ([f"flux_{k}" for k in range(1, 8)], FLUX, None, FLUX),
        (["mass"], np.sin(40 * X[:, :1]), None, np.sin(40 * X[:, :1])),
        (["mass", "stress"], np.column_stack([FLUX[:, 5], HEAD[:, 5]]), "stress", HEAD[:, 5:6]),
    ],
)
def test_dakotas_table_as_it_is(names, outputs, quantity, expected):
    runs = read_ensemble(dakota(names, outputs), quantity=quantity)
    assert runs.input_names == tuple(NAMES) and runs.run_ids[0] == "1"
    assert_array_equal(runs.Y, expected)


def test_an_output_is_not_taken_for_an_input_nor_an_input_missed():
    table = INPUTS.assign(peak=FLUX[:, -1], **{str(t): column for t, column in zip(T, FLUX.T, strict=True)})
    assert read_ensemble(table, quantity="output").input_names == tuple(NAMES)
    table = INPUTS.assign(y=FLUX[:, 3])[["gain", "y", "rate", "lag"]]
    with pytest.raises(InputError, match="option input_columns"):
        read_ensemble(table, quantity="y")
    assert_array_equal(read_ensemble(table, input_columns=["gain", "rate:lag"]).X, X)


def test_words_among_the_inputs():
    rock = np.array(["shale", "none", "clay"])[np.arange(RUNS) % 3]
    remarks = [f"rerun {run}" if run % 5 == 1 else "" for run in range(RUNS)]
    table = INPUTS.assign(rock=rock, wet=X[:, 0] > 1.5, aside=remarks, spare=np.nan, solver="v2", RNG_seed=SHUFFLED)
    with pytest.warns(BispectralWarning, match="'RNG_seed' looks like a random seed"):
        runs = read_ensemble(saved(table, "x.csv"), FLUX)
    assert runs.input_names == (*NAMES, "rock", "wet")
    assert runs.levels == {"rock": ("clay", "none", "shale"), "wet": ("False", "True")}
    assert_array_equal(np.array(runs.levels["rock"])[runs.X[:, 3].astype(int)], rock)
    assert all(f"ignored {name} (" in runs.notes[1] for name in ("aside", "spare", "solver", "RNG_seed"))
    assert read_ensemble("x.csv", FLUX, input_columns=["gain", "*seed"]).input_names == ("gain", "RNG_seed")


def test_a_slip_makes_no_category():
    table = INPUTS.assign(layers=["2", "3", "four"] * 8)
    with pytest.raises(InputError, match="'four' is not a number"):
        read_ensemble(saved(table, "x.csv"), FLUX)


@pytest.mark.parametrize("ids", [IDS, [f"well {chr(65 + run)}" for run in range(RUNS)], np.arange(RUNS)])
@pytest.mark.parametrize("with_grid", [True, False])
def test_runs_in_columns_are_matched_by_their_ids(ids, with_grid):
    table = pd.DataFrame(FLUX.T, pd.Index(T, name="time"), ids).iloc[:, SHUFFLED[SHUFFLED != 4]]
    table.to_csv("y.csv", index=with_grid)
    runs = read_ensemble(design(ids), "y.csv")
    assert_array_equal(runs.Y, np.delete(FLUX, 4, axis=0))
    assert_array_equal(runs.grid, T if with_grid else range(7))


def test_a_refusal_names_the_form_and_only_settings_that_work():
    Path("y.csv").write_text("2 7\n" + "".join(" ".join(map(str, row)) + "\n" for row in FLUX))
    with pytest.raises(InputError) as caught:
        read_ensemble(INPUTS, "y.csv")
    assert caught.value.settings == ({"read_outputs.skip_rows": 1},)
    with pytest.raises(InputError, match="taken for a table with one row or one column a run"):
        read_ensemble(INPUTS[:20], "y.csv", read=ReadOptions(skip_rows=1))


def test_citycovid_as_published():
    folder = shared("data/citycovid")
    runs = read_ensemble(folder / "citycovid_parameters.csv", folder / "citycovid_results.csv", quantity="deaths")
    table = pd.read_csv(folder / "citycovid_results.csv", header=[0, 1], index_col=0)
    assert_allclose(runs.X, pd.read_csv(folder / "citycovid_parameters.csv", index_col=0))
    assert_allclose(runs.Y, table["deaths"])
    assert_array_equal(runs.grid, range(95))


def test_al5083_as_published():
    files = shared("data/al5083_flyer/Al.trial5.design.txt"), shared("data/al5083_flyer/features_cdf105S.csv")
    with pytest.raises(InputError, match="make no one curve"):
        read_ensemble(*files)
    columns = ["V4", "V6", "V8", "V10"]
    assert_allclose(read_ensemble(*files, columns=columns).Y, pd.read_csv(files[1])[columns])


def test_reek_as_published():
    folder = shared("data/reek_long")
    with pytest.warns(BispectralWarning, match="RMS_SEED"):
        runs = read_ensemble(folder / "parameters.csv", folder / "smry.csv", quantity="FOPT")
    inputs, table = pd.read_csv(folder / "parameters.csv", index_col="REAL"), pd.read_csv(folder / "smry.csv")
    table = table.pivot(index="REAL", columns="DATE", values="FOPT")
    assert_allclose(runs.X, inputs.loc[:, "FWL":])
    assert_allclose(runs.Y, table.loc[inputs.index])
    assert_array_equal(runs.grid, (pd.to_datetime(table.columns) - pd.Timestamp("2000-01-01")).days)


def test_pism_as_published():
    import xarray as xr

    folder = shared("data/pism_greenland")
    design = next(folder.glob("gris*.csv"))
    runs = read_ensemble(design, folder / "runs", quantity="grounding_line_flux")
    assert sorted(runs.failures) == ["11", "19"] and len(runs) == 23
    assert runs.levels["ocean_file"] == tuple(sorted(set(pd.read_csv(design)["ocean_file"])))
    with xr.open_dataset(next(folder.glob("runs/*id_12_*"))) as run:
        assert_array_equal(runs.Y[list(runs.run_ids).index("12")], run["grounding_line_flux"])
        assert_allclose(runs.grid, (run.time - np.datetime64(runs.labels.origin)) / np.timedelta64(1, "D"))
    text, parquet = (read_ensemble(design, path, quantity="limnsw") for path in sorted(folder.glob("test_scalar*")))
    assert_allclose(text.Y, parquet.Y)
    assert_array_equal(text.grid, [0, 366, 731])


def test_clm5_is_read_with_its_mask():
    import xarray as xr

    path = shared("data/clm5_gpp/outputdata_GPP_forSVD_100.nc")
    runs = read_ensemble(np.random.default_rng(0).random((100, 2)), path, quantity="GPP")
    with xr.open_dataset(path) as file:
        assert_array_equal(runs.Y, file["GPP"].values.reshape(100, -1)[:, ~runs.mask])
    assert runs.mask.mean() == pytest.approx(0.78, abs=0.01) and len(runs) == 100


def test_frames_whose_indices_disagree_are_not_matched_in_silence():
    outputs = pd.DataFrame(FLUX, columns=T)
    for pair in ((INPUTS.iloc[SHUFFLED], outputs), (INPUTS, outputs.iloc[SHUFFLED])):
        with pytest.raises(InputError, match="option match"):
            read_ensemble(*pair)
    assert_array_equal(read_ensemble(INPUTS.iloc[SHUFFLED], outputs.iloc[SHUFFLED[::-1]]).Y, FLUX[SHUFFLED])


def test_headers_that_only_look_like_dates_or_several_quantities():
    assert (
        read_ensemble(INPUTS, pd.DataFrame(FLUX[:, 3:6], columns=["decay10", "decay20", "decay30"])).labels.origin
        is None
    )
    in_columns = pd.DataFrame(FLUX.T, pd.Index(T, name="time"), ["base", *(f"variant{k}" for k in range(1, RUNS))])
    assert_array_equal(
        read_ensemble(INPUTS, in_columns, outputs_by="column", read_outputs=ReadOptions(header=True)).Y, FLUX
    )
    nodes = pd.DataFrame(FLUX[:, 1:], columns=["top1", "top2", "top3", "base1", "base2", "base3"])
    assert_array_equal(read_ensemble(INPUTS, nodes, shape=[2, 3]).Y, FLUX[:, 1:])
