"""Counters are no inputs, one table's rows stay together, every column is accounted for, and a guess is a warning."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stored_forms import FLUX, FORMS, NAMES, RUNS, SHUFFLED, T, X, both_sides, design, long
from support import QUICK, cli, shared

from bispectral import BispectralSurrogate, InputError
from bispectral.ensemble import FileSource, ReadOptions, read_ensemble

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
COUNTERS = {
    "from 0": np.arange(RUNS),
    "shuffled": SHUFFLED + 1,
    "shuffled from 500": SHUFFLED + 500,
    "with gaps": np.delete(np.arange(1, RUNS + 4), [2, 9, 10])[SHUFFLED],
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_counter(table, values, position=0, name="k"):
    table = table.copy()
    table.insert(position % (table.shape[1] + 1), name, values)
    return table


def inputs():
    return pd.DataFrame(X, columns=NAMES)


def outputs():
    return pd.DataFrame(FLUX, columns=T)


def assert_right(runs):
    assert runs.input_names == tuple(NAMES)
    assert_allclose(runs.X, X, rtol=1e-15)
    assert_allclose(runs.Y, FLUX, rtol=1e-15)


def suggestions(*files, **options):
    """The error, and the runs that each of its settings gives."""
    source = FileSource(files[0], files[-1], **options)
    with pytest.raises(InputError) as caught:
        source.load()
    return str(caught.value), [source._with_setting(one).load() for one in getattr(caught.value, "settings", ())]


@pytest.mark.parametrize("counter", COUNTERS)
@pytest.mark.parametrize("position", [0, 2, -1])
@pytest.mark.parametrize("one_table", [False, True])
def test_a_column_that_numbers_the_runs_is_no_input(counter, position, one_table):
    with_counter(both_sides(T) if one_table else inputs(), COUNTERS[counter], position).to_csv("x.csv", index=False)
    outputs().to_csv("y.csv", index=False)
    files = ["x.csv"] if one_table else ["x.csv", "y.csv"]
    runs = read_ensemble(*files)
    assert_right(runs)
    assert len(runs.warnings) == 1 and "k only numbers the runs" in runs.warnings[0]
    for settled in ({"read_inputs": ReadOptions(id_column="k")}, {"input_columns": NAMES}):
        runs = read_ensemble(*files, **settled)
        assert_right(runs)
        assert not runs.warnings
    assert read_ensemble(*files, input_columns=["gain", "rate", "lag", "k"]).X.shape == (RUNS, 4)


def test_a_sweep_of_one_whole_number_keeps_its_input():
    pd.DataFrame({"layers": np.arange(1, RUNS + 1)}).to_csv("x.csv", index=False)
    assert read_ensemble("x.csv", FLUX).input_names == ("layers",)
    with_counter(outputs(), np.arange(1, RUNS + 1), name="layers").to_csv("all.csv", index=False)
    assert read_ensemble("all.csv").input_names == ("layers",)


def test_whole_numbers_that_a_format_or_their_place_shows_to_be_data():
    counts = SHUFFLED + 10
    assert read_ensemble(np.c_[X, counts], FLUX).X.shape == (RUNS, 4)
    assert read_ensemble(dakota(a=X[:, 0], n=counts, response_fn_1=FLUX[:, 3])).input_names == ("a", "n")
    assert read_ensemble(inputs(), pd.DataFrame({"y1": counts, "y2": 2 * counts})).Y.shape == (RUNS, 2)
    sweep = pd.DataFrame({"n": np.arange(RUNS), "cost": np.arange(RUNS) ** 2, "mass": np.arange(RUNS) ** 0.5})
    assert read_ensemble(sweep, quantity="cost").input_names == ("n",)


def test_a_column_with_a_declared_law_is_an_input(tmp_path):
    laws = "source.laws={a: {law: uniform}, n: {law: integer, low: 1, high: 24}}"
    cli(tmp_path, "design", "-o", "x.csv", "ensemble.design=latin_hypercube", "ensemble.size=24", laws)
    np.save("y.npy", pd.read_csv("x.csv").eval("a * n"))
    assert "2 inputs (a, n)" in cli(tmp_path, "fit", "x.csv", "y.npy", laws, "surrogate=adaptive_chaos", *QUICK).stdout


def test_a_counter_is_the_key_to_outputs_that_have_ids():
    with_counter(inputs(), SHUFFLED, 1).to_csv("x.csv", index=False)
    with_counter(outputs(), SHUFFLED, name="run").sort_values("run").to_csv("y.csv", index=False)
    for options in ({}, {"input_columns": NAMES}):  # it might as well be a rank, so the user is asked
        by_id, in_order = suggestions("x.csv", "y.csv", **options)[1]
        assert_right(by_id)
        assert_array_equal(in_order.Y, FLUX[np.argsort(SHUFFLED)])
    with_counter(with_counter(inputs(), SHUFFLED, 1), np.arange(RUNS), name="slot").to_csv("x.csv", index=False)
    assert_right(suggestions("x.csv", "y.csv")[1][1])  # either of two counters could be the key


def test_where_ids_and_order_disagree_both_are_offered_with_what_they_assume():
    with_counter(inputs(), SHUFFLED, 1).to_csv("x.csv", index=False)
    outputs().to_csv("y.csv")
    message, (by_id, in_order) = suggestions("x.csv", "y.csv")
    assert re.search("first setting assumes that an id .* the second, that the files list the same runs", message)
    assert_array_equal(by_id.Y, FLUX[SHUFFLED])
    assert_right(in_order)
    with_counter(outputs(), np.arange(1, RUNS + 1), name="run").to_csv("y.csv", index=False)
    assert_right(suggestions(design(np.arange(RUNS)), "y.csv")[1][1])  # one file counts from 0, and one from 1


def test_a_missing_run_is_not_mended_by_taking_another_for_a_header():
    np.savetxt("x.txt", X), np.savetxt("y.txt", FLUX[:-1])
    assert suggestions("x.txt", "y.txt")[1] == []


@pytest.mark.parametrize("side", ["read", "read_inputs", "read_outputs"])
@pytest.mark.parametrize("options", [{}, {"match": "id"}, {"first_run": 1}, {"input_columns": NAMES}])
def test_the_rows_of_one_table_are_never_paired_anew(side, options):
    with_counter(both_sides(T), SHUFFLED + 1).to_csv("all.csv", index=False)
    assert_right(read_ensemble("all.csv", **{side: ReadOptions(id_column="1")}, **options))


def test_the_sides_of_one_table_may_be_told_by_what_each_ignores():
    inputs().assign(rate=X[:, 0] + X[:, 1] / 50, y=FLUX[:, 3]).to_csv("all.csv", index=False)
    ignoring = {"read_inputs": ReadOptions(ignore_columns="y"), "read_outputs": ReadOptions(ignore_columns="1,2,3")}
    runs = read_ensemble("all.csv", **ignoring)
    assert runs.input_names == tuple(NAMES) and runs.Y.shape == (RUNS, 1) and not runs.warnings


def netlogo(steps):
    rows = [
        f'"{SHUFFLED[run] + 1}","true","{X[run, 0]!s}","{step}","{FLUX[run, step]!s}","{step * X[run, 1]!s}"'
        for run in range(RUNS)
        for step in steps
    ]
    title = ['"BehaviorSpace results (NetLogo 6.4.0)"', '"a.nlogo"', '"test"', '"min-pxcor","max-pxcor"', '"0","9"']
    header = '"[run number]","wrap?","q","[step]","width","mean [height] of turtles"'
    Path("table.csv").write_text("\n".join([*title, header, *rows]))
    return "table.csv"


@pytest.mark.parametrize("steps", [[6], range(7)])
@pytest.mark.parametrize("options", [{}, {"input_columns": ["q"]}])
def test_a_table_of_netlogo(steps, options):
    runs = read_ensemble(netlogo(steps), quantity="width", **options)
    order = np.argsort(SHUFFLED) if len(steps) > 1 else slice(None)
    assert runs.input_names == ("q",) and not runs.warnings
    assert_array_equal(runs.X[:, 0], X[order, 0])
    assert_array_equal(runs.Y, FLUX[order][:, steps])


def test_butterfly_as_published():
    path = shared("data/butterfly/butterfly.csv")
    table, runs = pd.read_csv(path, skiprows=6), read_ensemble(path, quantity="corridor-width")
    assert runs.input_names == ("q",)
    assert_allclose(np.hstack([runs.X, runs.Y]), table[["q", "corridor-width"]])


def dakota(**columns):
    table = pd.DataFrame({"interface": "NO_ID"} | columns)
    table.set_axis(table.index + 1).to_csv("dakota.dat", sep=" ", index_label="%eval_id")
    return "dakota.dat"


def test_dakota_has_its_variables_first_and_a_guess_is_a_warning():
    stiffness, load, noise = np.random.default_rng(0).uniform(0, 1, (3, 200))
    shear = 0.92 * stiffness + 0.25 * noise
    runs = read_ensemble(dakota(E=stiffness, load=load, G=shear, response_fn_1=stiffness + load + shear))
    assert runs.input_names == ("E", "load", "G") and not runs.warnings

    a, b, c = np.random.default_rng(1).uniform(-3.14, 3.14, (3, 40))
    stress = np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2
    runs = read_ensemble(dakota(x1=a, x2=b, x3=c, stress=stress, cost=stress**2 + a), quantity="cost")
    assert runs.input_names == ("x1", "x2", "x3") and "source.input_columns=[x1,x2,x3]" in runs.warnings[0]
    assert not read_ensemble("dakota.dat", quantity="cost", input_columns=["x1:x3"]).warnings
    assert read_ensemble(dakota(a=a, b=b, mass=a + b, obj_fn=a * b), quantity="obj_fn").input_names == ("a", "b")
    assert read_ensemble(dakota(x1=a, x2=b, load=c, stress=stress)).input_names == ("x1", "x2", "load")


@pytest.mark.parametrize("batches", [["iter-0", "iter-1"], [0, 1]])
@pytest.mark.parametrize("one_table", [False, True])
def test_each_iteration_of_ert_has_runs_of_its_own(batches, one_table):
    runs = inputs().assign(ENSEMBLE=np.repeat(batches, RUNS // 2), REAL=np.arange(RUNS) % (RUNS // 2))
    table = runs.join(outputs()).melt(list(runs), var_name="time", value_name="FOPR")
    runs.to_csv("x.csv", index=False)
    (table if one_table else table.drop(columns=NAMES)).to_csv("y.csv", index=False)
    read = read_ensemble("y.csv" if one_table else "x.csv", "y.csv", quantity="FOPR")
    assert_right(read)
    assert read.run_ids[-1] == f"{batches[1]}/11"


def test_a_header_of_numbers_above_a_masked_column_or_above_straight_lines():
    outputs().replace({2.0: dict.fromkeys(FLUX[:, 3], np.nan)}).to_csv("y.csv", index=False)
    runs = read_ensemble(inputs(), "y.csv")
    assert_array_equal(runs.full_grid, T)
    assert_array_equal(runs.Y, np.delete(FLUX, 3, axis=1))
    t = np.linspace(0, 1, 12)
    pd.DataFrame(np.outer(4 * X[:, 0] - 6, 1 + t), columns=t).to_csv("y.csv", index=False)
    assert_array_equal(read_ensemble(inputs(), "y.csv").grid, t)


def test_every_column_is_in_the_account():
    table = with_counter(inputs(), np.arange(RUNS), name="run").assign(seed=SHUFFLED * 7, note="fine", spare=np.nan)
    table.to_csv("x.csv", index=False)
    long().eval("run = run - 101").assign(site="A").to_csv("y.csv", index=False)
    notes = read_ensemble("x.csv", "y.csv", quantity="flux").notes
    assert notes[1:3] == (
        "x.csv: id run; inputs gain, rate, lag; ignored seed (a seed); ignored note (remarks); ignored spare (empty).",
        "y.csv: id run; grid time; output flux; ignored head [Pa] (not the quantity that is studied); "
        "ignored site (the same throughout).",
    )


@pytest.mark.parametrize("form", FORMS)
def test_every_form_accounts_for_its_inputs_and_its_other_quantity(form):
    notes = " ".join(read_ensemble(*FORMS[form](), quantity="flux" if form != "one_table" else None).notes)
    assert set(re.search(r"inputs ([\w, ]+)[;.]", notes)[1].split(", ")) == set(NAMES)
    other = {"one_table": "remark", "one_table_with_named_points": "cost"}.get(form, "head")
    assert re.search(rf"ignored [^;]*{other}", notes), notes


@pytest.mark.parametrize("slip", ["Clay", "clay.", "ｃｌａｙ"])
def test_levels_that_differ_only_in_spelling_are_warned_of(slip):
    runs = read_ensemble(inputs().assign(soil=[slip, "sand", *["clay", "sand"] * 11]), FLUX)
    assert len(runs.levels["soil"]) == 3 and repr(slip) in runs.warnings[0]
    assert not read_ensemble(inputs().assign(grade=["A+", "A-", "A"] * 8), FLUX).warnings


def test_a_flag_whose_few_ones_come_last_keeps_both_values():
    rng = np.random.default_rng(0)
    drawn = np.column_stack([rng.uniform(size=(60, 3)), np.zeros(60)])
    flagged = np.vstack([drawn, drawn[:3] + np.array([0, 0, 0, 1])])
    model = BispectralSurrogate(regression="adaptive_chaos").fit(flagged, flagged @ rng.uniform(size=(4, 5)))
    assert model.laws_[3].support == (0, 1)
