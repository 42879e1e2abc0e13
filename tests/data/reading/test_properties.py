"""Any input gives the right table or one of our errors."""

import contextlib
import csv
import io

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from bayeschoice.errors import DataError, ModelError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

LABELS = ["car", "light rail", "none", "a,b", "x;y", 'the "fast" one', "=1+1", "<b>"]
LOCAL_LABELS = {"utf-8": "買物", "utf-8-sig": "vélo", "utf-16": "バス", "cp932": "電車", "cp1252": "Zürich"}


@st.composite
def saved_tables(draw):
    """A table, its rows as some person would write them, and the encoding and decimal mark used."""
    rows = draw(st.integers(1, 8))
    encoding = draw(st.sampled_from(list(LOCAL_LABELS)))
    decimal, group = draw(st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")]))
    gap = draw(st.sampled_from(["", "NA", "n/a", ".", "#N/A"]))
    places = draw(st.integers(1, 4))

    def number(value, places):
        if np.isnan(value):
            return gap
        return f"{value:_.{places}f}".replace(".", decimal).replace("_", group)

    whole = st.integers(-(10**7), 10**7) | st.integers(0, 2000)
    kinds = {
        "count": (whole, lambda value: number(value, 0)),
        "cost": (whole.map(lambda n: n / 10**places) | st.just(np.nan), lambda value: number(value, places)),
        "mode": (st.sampled_from([*LABELS, LOCAL_LABELS[encoding]]), str),
        "code": (st.integers(0, 99).map("{:03}".format), str),
        "owner": (st.integers(0, 1), draw(st.sampled_from([("no", "yes"), ("FALSE", "TRUE")])).__getitem__),
        "time": (st.integers(0, 3000), lambda value: f"{value // 60}:{value % 60:02}"),
    }
    names = draw(st.lists(st.sampled_from(list(kinds)), min_size=1, unique=True))
    table = pd.DataFrame({name: draw(st.lists(kinds[name][0], min_size=rows, max_size=rows)) for name in names})
    table.insert(0, "id", np.arange(rows) + 1)
    pad = draw(st.sampled_from(["{}", " {} "])).format
    written = [[pad(name) for name in table]]
    for row in table.to_dict("records"):
        written += [[]] * draw(st.sampled_from([0, 0, 0, 1]))
        written.append([str(row["id"]), *(pad(kinds[name][1](row[name])) for name in names)])
    title = draw(st.sampled_from([[], [["Travel survey 2024"]], [["Survey"], []]]))
    return table, title + written, encoding, decimal


def read_settling_the_mark(read, content, decimal):
    try:
        return read(content)[0]
    except DataError as fault:
        assert "ambiguous" in str(fault)
        return read(content, decimal=decimal)[0]


@seeded
@given(
    saved_tables(),
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_a_table_survives_any_way_of_saving_it_as_text(read, saved, separator, line_end, quoting):
    table, rows, encoding, decimal = saved
    # With commas or tabs and no sign of a decimal comma, 1.234 is taken as it is in a clean file.
    separator = ";" if decimal == "," else separator
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting).writerows(rows)
    found = read_settling_the_mark(read, text.getvalue().encode(encoding), decimal)
    assert_frame_equal(found, table, check_exact=True)


@settings(seeded, max_examples=40)
@given(saved_tables())
def test_a_table_survives_being_typed_into_a_workbook(read, saved):
    table, rows, _, decimal = saved
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([cell.replace("=", " =") for cell in row])
    book.save(stream)
    assert_frame_equal(read_settling_the_mark(read, stream.getvalue(), decimal), table, check_exact=True)


@seeded
@given(st.lists(st.tuples(st.integers(-(2**63), 2**63 - 1), st.floats()), min_size=1, max_size=20))
def test_numbers_come_back_to_the_last_bit(read, rows):
    table = pd.DataFrame(rows, columns=["whole", "real"])
    found, notice = read(table.to_csv(index=False))
    assert_frame_equal(found, table, check_exact=True)
    assert notice == ""


PIECES = [
    *',,,;\t|"\n\n\n\r .-+:$\\\0',
    *[
        "0",
        "1",
        "23",
        "456",
        "007",
        "1e9",
        "1e999",
        "1:30",
        "a",
        "B",
        "NA",
        "none",
        "yes",
        "no",
        "Total",
        "車",
        "２",
        "é",
    ],
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "separator": st.sampled_from(",; a"),
        "decimal": st.sampled_from(".,"),
        "thousands": st.sampled_from([",", ".", " ", ""]),
        "header": st.integers(0, 3) | st.just(10**30),
        "first_row": st.integers(1, 4) | st.just(10**30),
        "last_row": st.integers(1, 4) | st.just(10**30),
        "names": st.lists(st.sampled_from(["a", "b", ""]), max_size=3),
        "missing": st.lists(st.sampled_from(["a", 1, 1.5, ""])),
        "durations": st.just("hours"),
    },
)
SOUP = st.lists(st.sampled_from(PIECES), max_size=40).map("".join)
CELLS = st.lists(st.lists(st.sampled_from([*PIECES[14:], ","]), max_size=3).map("".join), max_size=5)
GRID = CELLS.map(lambda cells: "a;b\n" + "".join(f"1;{cell}\n" for cell in cells))


@settings(seeded, max_examples=600)
@given(SOUP | GRID | st.binary(max_size=60), st.just({}) | OPTIONS)
def test_any_content_gives_a_table_or_our_error(read, content, options):
    with contextlib.suppress(DataError, ModelError):
        table, _ = read(content, **options)
        assert len(table) > 0
        assert table.columns.is_unique
        assert {str(dtype) for dtype in table.dtypes} <= {"int64", "float64", "str"}
