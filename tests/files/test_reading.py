"""Each form in which people save a table gives the same numbers, or an error that says what to do."""

import io
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from support import read_table

from bispectral._files._options import ReadOptions
from bispectral._files.formats.text import _parsing
from bispectral._support.errors import InputError

CLEAN = "porosité,k\n0.15,-2.5e-20\n1250.5,3\n"
VALUES = [[0.15, -2.5e-20], [1250.5, 3]]
FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows code page": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "  porosité    k\n  0.15 \t -2.5e-20\n1250.5   3",
    "pipes": CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'porosité,k\n"0,15","-2,5e-20"\n"1250,5",3\n',
    "thousands": "porosité;k\n0,15;−2,5e-20\n1.250,5;3\n",
    "quoted thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "empty margin": ",porosité,k\n,0.15,-2.5e-20\n,1250.5,3\n",
    "comments": "# made by hand\nporosité,k\n% first\n0.15,-2.5e-20 # odd\n// next\n1250.5,3\n",
    "header in a comment": "# by hand\n# porosité k\n\n0.15 -2.5e-20\n1250.5 3\n",
    "title": "Results of 3 May 2024\n\n" + CLEAN,
    "padded title": "Results,\n" + CLEAN,
    "units": CLEAN.replace("k\n", "k\n[-],m2\n"),
    "dashes for units": CLEAN.replace("k\n", "k\n-,\n"),
    "quoted": '"porosité","k"\n"0.15","-2.5e-20"\n"1250.5","3"\n',
    "fortran": "porosité k\n1.5D-01 -2.5d-20\n1.2505+003 3.\n",
    "header again": CLEAN.replace("1250", "porosité,k\n1250"),
    "pandas index": ",porosité,k\n0,0.15,-2.5e-20\n1,1250.5,3\n",
    "row names of R": '"porosité" "k"\n"1" 0.15 -2.5e-20\n"2" 1250.5 3\n',
    "run ids": "porosité,Run ID,k\n0.15,17,-2.5e-20\n1250.5,4,3\n",
    "ids in words": "well,porosité,k\nnorth a,0.15,-2.5e-20\nsouth b,1250.5,3\n",
}


@pytest.fixture
def read(tmp_path):
    def read(content, array=None, **options):
        path = tmp_path / "my runs, été.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, ReadOptions(**options), array=array)

    return read


def saved(save, *arrays, **named):
    buffer = io.BytesIO()
    save(buffer, *arrays, **named)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(read, form):
    table = read(FORMS[form])
    assert table.names == ("porosité", "k")
    assert_array_equal(table.values, VALUES)


def test_ids_are_kept_as_written(read):
    assert read("id,a\n007,1.5\n1_0,2.5\n").ids == ("007", "1_0")
    assert read("run,0.5,1\nA,1,2\nB,3,4\n").names == ("0.5", "1")
    assert read("index,a\n1.33,1\n1.5,2\n").ids is None
    assert read("id,a\n1,1\n2,2\n", id_column="none").names == ("id", "a")


@pytest.mark.parametrize("cell", ["", "NaN", "NA", "#N/A", "#DIV/0!", "-nan(ind)", "*****"])
def test_signs_for_no_value_are_nan(read, cell):
    assert_array_equal(read(f"a,b\n{cell},2\n3,4\n{cell},6\n").values, [[np.nan, 2], [3, 4], [np.nan, 6]])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,1\n0.12345,0.54321\n", [[0.12345, 0.54321]]),
        ("0.5,1\n2,3\n", [[0.5, 1], [2, 3]]),
        ("0\n0.5\n1\n", [[0], [0.5], [1]]),
        ("a\n1,5\n2,25\n", [[1.5], [2.25]]),
        ('The title\n""\na\n""\n2.5\n', [[np.nan], [2.5]]),
        ("a,b\n1,5\n2,25\n", [[1, 5], [2, 25]]),
        ("1,05\n2,25\n", [[1.05], [2.25]]),
    ],
)
def test_the_file_settles_what_it_can(read, text, values):
    assert_array_equal(read(text).values, values)


@pytest.mark.parametrize(
    ("text", "option", "setting", "values"),
    [
        ("1,5\n2,25\n", "decimal", "comma", [[1.5], [2.25]]),
        ("1,5\n2,25\n", "decimal", ".", [[1, 5], [2, 25]]),
        ("a;b\n1,234;2\n", "decimal", ",", [[1.234, 2]]),
        ("a;b\n1,234;2\n", "decimal", "point", [[1234, 2]]),
        ("a;b\n1.234;2,5\n", "decimal", "comma", [[1234, 2.5]]),
        ("0,1,2\n3,4,5\n", "header", True, [[3, 4, 5]]),
        ("0,1,2\n3,4,5\n", "header", False, [[0, 1, 2], [3, 4, 5]]),
        ("2 3\n1.5 2 3\n4 5 6\n", "skip_rows", 1, [[1.5, 2, 3], [4, 5, 6]]),
        ("a,note\n1.5,ok\n2,\n3,\n", "ignore_columns", "Note", [[1.5], [2], [3]]),
        ("a,b\n2024-01-01,2\n2024-01-02,3\n", "id_column", "a", [[2], [3]]),
        ("a:b\n1:2\n", "delimiter", ":", [[1, 2]]),
        ("a,ť\n1.5,2\n".encode("cp1250"), "encoding", "cp1250", [[1.5, 2]]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, option, setting, values):
    with pytest.raises(InputError, match=f"option.* {option}"):
        read(text)
    assert_array_equal(read(text, **{option: setting}).values, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        ("a,b\n", "no rows of numbers"),
        ("a,b\n1.5,2\n3,4\n5\n", "line 4 has 1 cells"),
        ("a,b\n1.5,2\n3,4\n5,6,7\n", "line 4 has 3 cells"),
        ("a,b\n1.5,2\n3,4\n5,1_0\n6,7\n8,9\n", "line 4, column 'b': '1_0'"),
        ("a,b\nabout 1.5,2\n3,4\n5,6\n", "line 2: 'about 1.5'"),
        ("a\nfailed\n3\n5\n", "line 2: 'failed'"),
        ("a,b\nfailed,failed\n3,4\n5,6\n", "line 2: 'failed'"),
        ("1.5x,2\n3,4\n5,6\n", "line 1: '1.5x'"),
        ("a,b\n5 mm,2\n6 mm,4\n", "'5 mm' is not a number"),
        ("a;b\n1,5;2.5\n", "mixes decimal marks"),
        ("id,b\nA,1.5\nB,2\nTotal,3.5\n", "line 4: 'Total'"),
        ('a,b\n1.5,"2\n3,4\n', "line 2: a quotation mark"),
        (b"\x7fELF\x02\x00\x00\x01", "not a text table"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as plain .xlsx"),
        (b"PK\x03\x04 cut short", "not a readable"),
        (saved(np.save, np.ones(9))[:-8], "damaged"),
        (saved(np.save, np.array([{}])), "not real numbers"),
        (saved(np.savez, a=[1], b=[2]), "a, b; set the option sheet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_damaged_file_is_refused_with_the_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_numpy_files(read):
    assert_array_equal(read(saved(np.save, VALUES)).values, VALUES)
    assert read(saved(np.save, np.arange(3))).values.shape == (3, 1)
    assert read(saved(np.save, np.zeros(2, dtype=[("a", float), ("b", int)]))).names == ("a", "b")
    archive = saved(np.savez, X=VALUES, Y=[[7.0]])
    assert_array_equal(read(archive, array="X").values, VALUES)
    assert_array_equal(read(archive, array="X", sheet="Y").values, [[7]])


def test_workbooks(read):
    rows = [[None, "A title"], [], [None, "a", "b"], [None, 0.15, "-2.5e-20"], [None, 1250.5, 3]]
    assert_array_equal(read(workbook(notes=[["words"]], runs=rows)).values, VALUES)
    with pytest.raises(InputError, match="one, two; set the option sheet"):
        read(workbook(one=[[5]], two=rows))
    assert read(workbook(one=[[5]], two=rows), sheet="Two").names == ("a", "b")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="Cannot read .*absent.csv"):
        read_table(tmp_path / "absent.csv")


def test_reading_stops_at_the_limit(read, monkeypatch):
    monkeypatch.setattr(_parsing, "MAX_VALUES", 10)
    with pytest.raises(InputError, match="past the limit"):
        read("1.5,2\n" * 6)


@pytest.mark.parametrize(
    "option", [{"encoding": "hex"}, {"delimiter": "ab"}, {"decimal": ";"}, {"header": "yes"}, {"skip_rows": -1}]
)
def test_options_are_checked(option):
    with pytest.raises(InputError, match=next(iter(option))):
        ReadOptions(**option)


def test_import_is_light():
    code = "import sys, bispectral._files; assert not {'pandas', 'openpyxl', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
