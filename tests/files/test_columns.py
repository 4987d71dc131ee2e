"""Inputs by name, single columns, curves, and CSV files that read back."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import read_curve

from bispectral._files._maps import read_column
from bispectral._files._model_inputs import read_inputs
from bispectral._grids.resampling import resample
from bispectral._report import write_csv
from bispectral._support.errors import InputError


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    ("text", "names", "note"),
    [
        ("B,remark,a\n2.5,ok,1.5\n", ["a", "b"], "ignored column 'remark'"),
        ("t,T\n2.5,1.5\n", ["T", "t"], ""),
        ("1.5,2.5\n", ["a", "b"], "in order"),
        ("depth,width\n1.5,2.5\n", ["x1", "x2"], "in order"),
        ("x0,x1\n1.5,2.5\n", ["x1", "x2"], "in order"),
        ("x2,x1\n2.5,1.5\n", ["x1", "x2"], ""),
        ("0,1.5,2.5\n1,3,4\n2,5,6\n", ["a", "b"], "in order"),
    ],
)
def test_inputs_come_in_the_order_of_the_model(file, text, names, note):
    table = read_inputs(file(text), names)
    assert_array_equal(table.values[0], [1.5, 2.5])
    assert note in " ".join(table.notes)


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("a,c\n1.5,2\n", ["a", "b"], "no column for the input b"),
        ("x2,depth\n1.5,2\n", ["x1", "x2"], "no column for the input x1"),
        ("a,b,b\n1.5,2,3\n", ["a", "b"], "columns 2, 3 could each be the input 'b'"),
        ("a,b\n1.5,2\n3,\n", ["a", "b"], "line 3, column 'b' is empty"),
        ("1.5,2,3\n", ["a", "b"], "3 columns of numbers, but the model takes 2"),
        ("".join(f"{i},0.5\n" for i in range(6)), ["a", "b"], "id_column to none"),
    ],
)
def test_inputs_that_do_not_fit_are_named(file, text, names, message):
    with pytest.raises(InputError, match=message):
        read_inputs(file(text), names)


@pytest.mark.parametrize(
    "text", ["x_m,Porosity\n1,0.15\n2,0.2\n", "0.15\n0.2\n", "0,15\n0,2\n", "0.15,0.2\n", ",phi\n0,0.15\n1,0.2\n"]
)
def test_a_column_is_the_named_or_the_only_one(file, text):
    assert_array_equal(read_column(file(text), "porosity"), [0.15, 0.2])


@pytest.mark.parametrize(
    ("text", "message"), [("a,b\n1.5,2\n3,4\n", "none is called 'porosity'"), ('a\n""\n0.2\n', "line 2")]
)
def test_a_column_is_never_guessed_or_shortened(file, text, message):
    with pytest.raises(InputError, match=message):
        read_column(file(text), "porosity")


@pytest.mark.parametrize(
    ("text", "columns", "grid"),
    [
        ("5.5\n7\n", {}, None),
        ("5.5 7\n", {}, None),
        ("0 5.5\n2 7\n", {}, [0, 2]),
        ("0,1\n0.0,5.5\n2.0,7\n", {}, [0, 2]),
        ("flux,time,remark\n5.5,0,ok\n7,2,ok\n", {}, [0, 2]),
        ("# n Time v\n\n1 0 5.5\n2 2 7\n", {"grid_column": "time", "value_column": "3"}, [0, 2]),
        ("1 0 5.5\n2 2 7\n", {"value_column": 3}, None),
    ],
)
def test_curves(file, text, columns, grid):
    found, values = read_curve(file(text), **columns)
    assert_array_equal(found, grid)
    assert_array_equal(values, [5.5, 7])


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("a b c\n1 2 3\n4 5 6\n", {}, "grid_column and value_column"),
        ("a b\n1 2\n", {"value_column": "c"}, "value_column to one of a, b"),
        ("1 2.5\n3 4\n2 5\n", {}, "both rises and falls"),
        ("0 1\n0.5 0.61234\n", {}, "option header"),
    ],
)
def test_unclear_curves_name_the_option(file, text, columns, message):
    with pytest.raises(InputError, match=message):
        read_curve(file(text), **columns)


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_resampling_is_linear_and_stays_within_the_grid(scale):
    grid, values = scale * np.array([2.0, 1, 0]), np.array([4.0, 2, 0])
    assert resample(grid, values, scale * np.array([0.25, 2 + 1e-9])) == pytest.approx([0.5, 4])
    with pytest.raises(InputError, match="are needed from"):
        resample(grid, values, scale * np.array([2.01]))
    with pytest.raises(InputError, match="turns back"):
        resample(grid[[2, 0, 1]], values, grid[:1])


def test_written_text_is_no_formula_and_numbers_stay_numbers(tmp_path):
    rows = iter([[np.float64(-0.1), np.int64(-3), None], ["@SUM(A1)", np.nan, "a,b"]])
    write_csv(tmp_path / "out.csv", ["=1+1", "-x", -0.5], rows)
    assert (tmp_path / "out.csv").read_text() == "'=1+1,'-x,-0.5\n-0.1,-3,\n'@SUM(A1),,\"a,b\"\n"


def test_a_failed_write_leaves_nothing(tmp_path):
    with pytest.raises(ZeroDivisionError):
        write_csv(tmp_path / "out.csv", ["a"], ([1 / i] for i in (1, 0)))
    assert not list(tmp_path.iterdir())
