"""Workbooks, Parquet, Feather, Stata, SPSS, SAS and compression."""

import bz2
import datetime
import decimal
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from bayeschoice.data.reading import unpacking
from bayeschoice.errors import DataError

TABLE = pd.DataFrame(
    {
        "id": ["007", "008", "010"],
        "mode": ["電車", "none", "car"],
        "cost": [1.234, np.nan, 2.125],
        "minutes": [100, 120, 5],
    }
)
ROWS = [list(TABLE), *TABLE.astype(object).where(TABLE.notna(), None).to_numpy().tolist()]
CSV = TABLE.to_csv(index=False).encode()


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def xls(rows):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("data")
    for number, row in enumerate(rows):
        for place, value in enumerate(row):
            sheet.write(number, place, value)
    return saved(book.save)


def zipped(**members):
    def save(stream):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name.replace("_", "."), content)

    return saved(save)


def stata(table, version=118, **options):
    return saved(lambda stream: table.to_stata(stream, write_index=False, version=version, **options))


def spss(table, folder, **options):
    pytest.importorskip("pyreadstat").write_sav(table, folder / "data.sav", **options)
    return (folder / "data.sav").read_bytes()


FORMATS = {
    "xlsx": lambda folder: xlsx(data=ROWS),
    "xls": lambda folder: xls(ROWS),
    "parquet": lambda folder: TABLE.to_parquet(),
    "parquet with an index": lambda folder: TABLE.set_index("id").to_parquet(),
    "stata": lambda folder: stata(TABLE.astype({"minutes": "int16"})),
    "spss": lambda folder: spss(TABLE, folder),
    "feather": lambda folder: saved(TABLE.to_feather),
    "zsav": lambda folder: spss(TABLE, folder, compress=True),
    "gzip": lambda folder: gzip.compress(CSV),
    "bzip2": lambda folder: bz2.compress(CSV),
    "xz": lambda folder: lzma.compress(CSV),
    "zstd": lambda folder: pa.compress(CSV, "zstd", asbytes=True),
    "zip": lambda folder: zipped(data_csv=CSV, readme_txt="About", _data_csv="resource fork"),
    "tar.gz": lambda folder: gzip.compress(saved(lambda s: TABLE.to_csv(s, index=False, compression="tar"))),
    "zipped workbook": lambda folder: zipped(data_xlsx=xlsx(data=ROWS)),
    "gzipped stata": lambda folder: gzip.compress(stata(TABLE)),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_gives_the_same_table_whatever_the_name(read, tmp_path, kind):
    table, notice = read(FORMATS[kind](tmp_path), "data.bin")
    assert_frame_equal(table, TABLE)
    assert notice == ""


@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_cut_short_is_refused(read, tmp_path, kind):
    content = FORMATS[kind](tmp_path)
    with pytest.raises(DataError, match="cut short"):
        read(content[: len(content) // 2])


def test_old_stata(read):
    assert_frame_equal(read(stata(TABLE.drop(columns="mode"), 114))[0], TABLE.drop(columns="mode"))


def test_a_sas_transport_file(read, tmp_path):
    pytest.importorskip("pyreadstat").write_xport(TABLE, tmp_path / "data.xpt")
    content = (tmp_path / "data.xpt").read_bytes()
    assert_frame_equal(read(content)[0], TABLE)
    with pytest.raises(DataError, match="cut short"):
        read(content[:-20])


def test_archives_that_cannot_be_used(read, monkeypatch):
    with pytest.raises(DataError, match=r"2 files \('a.csv', 'b.csv'\)"):
        read(zipped(a_csv=CSV, b_csv=CSV))
    with pytest.raises(DataError, match="OpenDocument"):
        read(zipped(mimetype="application/vnd.oasis.opendocument.spreadsheet"))
    monkeypatch.setattr(unpacking, "MOST_UNPACKED_BYTES", 50)
    for content in (gzip.compress(CSV), xlsx(data=ROWS)):
        with pytest.raises(DataError, match="unpacks to more than"):
            read(content)


def test_a_table_within_a_sheet(read):
    rows = [[], ["Travel survey"], [], *([None, *row] for row in ROWS), [None, "Total", None, 3.359, 225]]
    table, notice = read(xlsx(data=rows))
    assert_frame_equal(table, TABLE)
    assert "header is row 4" in notice
    assert "From row 8" in notice
    table, notice = read(xlsx(data=rows), header=4, last_row=7)
    assert_frame_equal(table, TABLE)
    assert notice == ""


def test_choosing_the_sheet(read):
    table, notice = read(xlsx(notes=[["About"], ["cost", "in euros"]], data=ROWS, empty=[]))
    assert_frame_equal(table, TABLE)
    assert "sheet 'data'" in notice
    waves = xlsx(wave1=ROWS[:2], wave2=ROWS)
    with pytest.raises(DataError, match=r"'wave1', 'wave2'.*sheet="):
        read(waves)
    for sheet in ("Wave2", 2):
        assert_frame_equal(read(waves, sheet=sheet)[0], TABLE)
    with pytest.raises(DataError, match="no sheet 3"):
        read(waves, sheet=3)


def test_kinds_of_cell_in_a_workbook(read):
    rows = [
        ["clock", "elapsed", "day", "owner", "cost"],
        [datetime.time(1, 30), datetime.timedelta(hours=25), datetime.date(2024, 1, 2), True, "#DIV/0!"],
        [datetime.time(0, 5), datetime.timedelta(seconds=90), datetime.date(2024, 3, 4), False, 1e-7],
    ]
    expected = {
        "clock": [90, 5],
        "elapsed": [1500, 1.5],
        "day": ["2024-01-02", "2024-03-04"],
        "owner": [1, 0],
        "cost": [np.nan, 1e-7],
    }
    assert_frame_equal(read(xlsx(data=rows))[0], pd.DataFrame(expected), check_exact=True)


def test_stored_numbers_are_not_read_by_the_notation_of_typed_ones(read):
    table, _ = read(xlsx(data=[["a", "b"], ["2,5", 1.234], [1.234, 2.125], ["1.234", 3]]))
    assert table.to_dict("list") == {"a": [2.5, 1.234, 1234], "b": [1.234, 2.125, 3]}


@pytest.mark.parametrize("kind", ["stata", "spss"])
def test_value_labels(read, tmp_path, kind):
    codes = pd.DataFrame({"mode": [2, 1], "owner": [1, 2], "age": [30, 99]})
    labels = {"mode": {1: "train", 2: "car"}, "owner": {1: "Yes", 2: "No"}, "age": {99: "refused"}}
    if kind == "stata":
        content = stata(codes, value_labels=labels)
    else:
        content = spss(codes, tmp_path, variable_value_labels=labels)
    table, notice = read(content)
    assert table.to_dict("list") == {"mode": ["car", "train"], "owner": [1, 0], "age": [30, 99]}
    assert "value_labels=false" in notice
    assert "Only some values of 'age'" in notice
    assert_frame_equal(read(content, value_labels=False)[0], codes)
    table, _ = read(content, value_labels=["mode"], missing=[99])
    assert_frame_equal(table, codes.assign(mode=["car", "train"], age=[30, np.nan]))


def test_spss_without_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(DataError, match=r"bayeschoice\[spss\]"):
        read(b"$FL2@(#) SPSS DATA FILE")


def test_parquet_types(read):
    stored = {
        " code ": ["1", "2"],
        "gap": pd.array([1, None], "Int8"),
        "flag": [True, False],
        "price": [decimal.Decimal("1.50"), None],
        "time": pd.to_timedelta([90, 5], "min"),
        "owner": pd.Categorical(["yes", "no"]),
        "size": pd.Categorical(["small", "large"], ["small", "large"]),
    }
    expected = {"code": ["1", "2"], "gap": [1, np.nan], "flag": [1, 0], "price": [1.5, np.nan]}
    expected |= {"time": [90.0, 5.0], "owner": [1, 0], "size": stored["size"]}
    assert_frame_equal(read(pd.DataFrame(stored).to_parquet())[0], pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("content", "options"),
    [(CSV, {"sheet": 1}), (xlsx(data=ROWS), {"separator": ";"}), (TABLE.to_parquet(), {"last_row": 2})],
    ids=["text", "Excel", "Parquet"],
)
def test_an_option_that_the_format_has_no_use_for_is_reported(read, content, options):
    table, notice = read(content, **options)
    assert_frame_equal(table, TABLE)
    assert f"no use for the option {next(iter(options))}" in notice
