"""Seeded properties of the reader."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal
from support import read_curve, read_table

from bispectral._files._maps import read_column
from bispectral._files._model_inputs import read_inputs
from bispectral._report import write_csv
from bispectral._support.errors import InputError
from bispectral.ensemble._file_source import FileSource

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
tables = arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=5), elements=st.floats(-1e300, 1e300))
scraps = st.lists(
    st.sampled_from([*'0123,,;\t \n\n\n."#-ea', "1.5", "nan", "inf", "id", "\n1,2\n", "\n3.5,4"]), max_size=30
).map("".join)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


@seeded
@given(
    tables,
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from(["", '"']),
    st.sampled_from([[], ["# a remark"]]),
    st.booleans(),
)
def test_a_table_is_read_exactly_or_its_decimal_mark_is_asked_for(
    path, values, marks, encoding, newline, quote, preamble, named
):
    names = tuple(f"é{i}" for i in range(values.shape[1]))
    rows = [names] * named + [[repr(x).replace(".", marks[1]) for x in row] for row in values.tolist()]
    lines = preamble + [marks[0].join(quote + cell + quote for cell in row) for row in rows]
    path.write_bytes(newline.join(lines).encode(encoding))
    try:
        table = read_table(path)
    except InputError as error:
        assert marks[1] == "," and "option decimal" in str(error)
    else:
        assert_array_equal(table.values, values)
        assert table.names == names or not named


@seeded
@given(
    st.lists(
        st.from_regex(r"[-=+@'#%\",; ]{0,3}[a-cé]{1,2}[,;\"]?", fullmatch=True),
        min_size=1,
        max_size=4,
        unique_by=lambda name: "".join(name.split()),
    ),
    st.floats(-1e300, 1e300),
)
def test_written_names_and_numbers_read_back(path, names, number):
    values = np.array([number / np.arange(1, len(names) + 1)] * 2)
    write_csv(path, names, values)
    assert_array_equal(read_inputs(path, names[::-1]).values, values[:, ::-1])


@seeded
@given(scraps, scraps)
def test_any_text_is_read_or_refused_with_an_input_error(path, text, other):
    path.write_text(text)
    path.with_suffix(".txt").write_text(other)
    for read in (
        read_table,
        read_curve,
        lambda path: read_column(path, "a"),
        lambda path: read_inputs(path, ["a", "e"]),
        lambda path: FileSource(str(path), str(path.with_suffix(".txt"))).load(),
    ):
        with contextlib.suppress(InputError):
            read(path)
