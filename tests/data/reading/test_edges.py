"""Values that a conversion could change in silence: ids, long times, codes for gaps, formulas and encodings."""

import datetime
import decimal
import re
import zipfile
from io import BytesIO

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import bayeschoice as bc
from bayeschoice.data.cases import as_frame
from bayeschoice.data.reading import ids, table
from tests.data.reading.test_formats import saved, spss, stata, xlsx

LONG = [2**53, 2**53 + 1]


def column(cells, name="id"):
    return f"{name},x\n" + "".join(f"{cell},{row}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("id", ["1.1", "1.2", "1.10", "2.1"]),
        ("hhId", ["1", "1.0", "2.5"]),
        ("member", [f"3.{member}" for member in range(1, 12)]),
        ("plot", ["1E5", "10E4", "2E3"]),
        ("stamp", ["0.12345678901234567890", "0.12345678901234567891"]),
    ],
)
@pytest.mark.parametrize("always_searched", [0, 100])
def test_ids_that_would_be_one_number_stay_apart(read, monkeypatch, name, cells, always_searched):
    monkeypatch.setattr(ids, "_ALWAYS_SEARCHED", always_searched)
    for content in (column(cells, name), xlsx(data=[[name, "x"], *([cell, 1] for cell in cells)])):
        found, notice = read(content)
        assert found[name].tolist() == cells
        assert "ids stay apart" in notice


def test_a_measurement_typed_in_two_ways_is_a_number_but_cannot_be_an_id(read):
    found, notice = read("size,y\n1.5,a\n1.50,b\n2.25,a\n")
    assert found["size"].tolist() == [1.5, 1.5, 2.25]
    assert "'1.5' and '1.50' in 'size'" in notice
    with pytest.raises(bc.DataError, match=r"text=\['size'\]"):
        bc.Logit("y", "asc[alt]", person="size").check(found)


def test_a_model_tells_such_ids_apart_and_still_computes_with_them(read):
    found, _ = read("id,y\n1.1,a\n1.10,b\n2,a\n")
    model = bc.Logit("y", {"a": "b_x * id", "b": 0}, person="id")
    values = model.log_likelihood(found, {"b_x": 1})
    assert values.to_dict() == pytest.approx(
        {"1.1": -np.logaddexp(0, -1.1), "1.10": -np.logaddexp(0, 1.1), "2": -np.logaddexp(0, -2)}
    )


def test_long_ids_keep_their_digits_beside_gaps(read):
    expected = pd.Series([*map(str, LONG), None], name="id")
    for content in (
        column([*LONG, -9]),
        saved(pl.DataFrame({"id": [*LONG, None]}).write_parquet),
        saved(pl.DataFrame({"id": [*LONG, -9]}).write_ipc),
        pd.DataFrame({"id": [*map(decimal.Decimal, LONG), None]}).to_parquet(),
    ):
        pd.testing.assert_series_equal(read(content, missing=[-9])[0]["id"], expected)


def test_codes_that_share_a_label_stay_apart(read, tmp_path):
    content = spss(
        pd.DataFrame({"mode": [1, 2, 3]}), tmp_path, variable_value_labels={"mode": {1: "a", 2: "b", 3: "b"}}
    )
    assert read(content)[0]["mode"].tolist() == ["a", "b (2)", "b (3)"]


@pytest.mark.parametrize("form", ["h:mm", "[h]:mm", "hh:mm:ss"])
@pytest.mark.parametrize("year", [1900, 1904])
def test_times_of_a_day_and_more_in_a_workbook(read, form, year):
    book, hours = openpyxl.Workbook(), [23, 24, 25.5, 49, 70 * 24]
    if year == 1904:
        book.epoch = datetime.datetime(1904, 1, 1)
    book.active.append(["born", "until"])
    for row, value in enumerate(hours, 2):
        book.active.append([datetime.date(year if row == 2 else 1950, 2, 1), value / 24])
        book.active.cell(row, 2).number_format = form
    found, _ = read(saved(book.save))
    assert found["until"].tolist() == [60 * value for value in hours]
    assert found["born"].tolist()[:2] == [f"{year}-02-01", "1950-02-01"]


def test_times_of_a_day_and_more_in_spss_sas_and_stata(read, tmp_path):
    seconds = pd.DataFrame({"until": [23 * 3600, 25.5 * 3600, np.nan], "x": 1.0})
    pyreadstat.write_xport(seconds, tmp_path / "data.xpt", variable_format={"until": "TIME8."})
    moments = seconds.assign(until=pd.Timestamp("1960-01-01") + pd.to_timedelta(seconds["until"], "s"))
    contents = [spss(seconds, tmp_path, variable_format={"until": form}) for form in ("TIME8", "DTIME11")]
    for content in (*contents, (tmp_path / "data.xpt").read_bytes(), stata(moments, convert_dates={"until": "tc"})):
        np.testing.assert_array_equal(read(content)[0]["until"], [1380, 1530, np.nan])


@pytest.mark.parametrize("codes", [[-99.9, 999.99], ["-99.9", "999.99"]])
def test_codes_for_gaps_in_narrow_columns(read, tmp_path, codes):
    narrow = pd.DataFrame({"income": np.float32([31.5, -99.9, 999.99, -99.875])})
    for content in (stata(narrow), narrow.to_parquet(), saved(narrow.to_feather), spss(narrow.astype(float), tmp_path)):
        np.testing.assert_array_equal(read(content, missing=codes)[0]["income"], [31.5, np.nan, np.nan, -99.875])


@pytest.mark.parametrize(("stored", "value"), [(b"<v/>", np.nan), (b"<v>0</v>", np.nan), (b"<v>4</v>", 4)])
def test_a_formula_without_a_value_is_named(read, stored, value):
    """Libraries store nothing, or 0 with a request to compute."""

    def save(stream):
        with (
            zipfile.ZipFile(BytesIO(xlsx(data=[["a", "b"], [1, 2], [2, "=2*A3"]]))) as old,
            zipfile.ZipFile(stream, "w") as new,
        ):
            for name in old.namelist():
                new.writestr(name, re.sub(rb"<v ?/>|<v></v>", stored, old.read(name)))

    found, notice = read(saved(save))
    np.testing.assert_array_equal(found["b"], [2, value])
    assert ("formulas in B3 have no stored value" in notice) == np.isnan(value)


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(("encoding", "word"), [("shift_jis", "電車"), ("cp1251", "поезд")])
def test_the_encoding_of_an_older_stata_file(read, version, encoding, word):
    raw = word.encode(encoding).decode("latin-1")
    content = stata(pd.DataFrame({"text": [raw], "code": [1]}), version, value_labels={"code": {1: raw}})
    assert read(content, encoding=encoding)[0].to_numpy().tolist() == [[word, word]]
    with pytest.raises(bc.DataError, match="not in the encoding ascii"):
        read(content, encoding="ascii")


@pytest.mark.parametrize(
    ("encoding", "word"), [("latin_1", "Zürich"), ("sjis", "電車"), ("euc_jp", "電車"), ("utf_8", "é"), ("l2", "Łódź")]
)
def test_pythons_names_for_the_encoding_of_an_spss_file(read, tmp_path, encoding, word):
    content = spss(pd.DataFrame({"text": ["@" * 8]}), tmp_path).replace(b"@" * 8, word.encode(encoding).ljust(8))
    assert read(content, encoding=encoding)[0]["text"].tolist() == [word]


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp932", "札幌"), ("euc_jp", "札幌"), ("gbk", "北京"), ("cp1251", "Омск")]
)
def test_an_unclear_encoding_matters_only_in_a_column_that_is_used(tmp_path, encoding, word):
    rows = [f"{'1234567890' * 8},{y},{note}\n" for y, note in zip("aab", ["", word, "x"], strict=True)]
    (path := tmp_path / "data.csv").write_bytes("".join(["serial,y,note\n", *rows]).encode(encoding))
    with pytest.warns(bc.DataNotice, match="encoding of 'note' is unclear"):
        fit = bc.Logit("y", "asc[alt]").fit(path, "ml")
        with pytest.raises(bc.DataError, match=f"""Line 3 .* column 'note'.*encoding="\\w+" gives '{word}'"""):
            bc.Logit("y", {"a": 0, "b": "b_x * (note == 'x')"}).check(path)
    assert fit.estimates["asc[b]"] == pytest.approx(np.log(1 / 2))
    with pytest.raises(bc.DataError, match=word):
        bc.read_table(path)


def test_tables_of_polars_and_arrow():
    levels = ["small", "large"]
    given = pl.DataFrame(
        {"y": levels, "size": levels, "id": [LONG[1], None]},
        {"y": pl.Categorical, "size": pl.Enum(levels), "id": pl.Int64},
    )
    expected = {"y": levels, "size": pd.Categorical(levels, levels, True), "id": pd.array([LONG[1], None])}
    for data in (given, given.to_arrow(), given.to_arrow().to_batches()[0]):
        assert_frame_equal(as_frame(data), pd.DataFrame(expected))
    fit = bc.Logit("y", "asc[alt]").fit(pl.DataFrame({"y": list("aab")}), "ml")
    shares = bc.forecast(
        bc.Fit.from_estimates(fit.model.replace(alternatives=["a", "b"]), fit.estimates), pa.table({"x": [1]}), draws=1
    )
    assert shares.summary("share")["mean"].tolist() == pytest.approx([2 / 3, 1 / 3])
    with pytest.raises(bc.DataError, match=r"collect\(\)"):
        as_frame(given.lazy())


def test_a_file_beyond_the_memory(read, monkeypatch):
    monkeypatch.setattr(table, "read_delimited", lambda *_: bytes(2**60))
    with pytest.raises(bc.DataError, match="does not fit in memory"):
        read("a,b\n1,2\n")
