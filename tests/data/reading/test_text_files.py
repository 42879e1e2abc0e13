"""Encodings, separators, and where the table lies in a text file."""

import io

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayeschoice.data.reading import read_table
from bayeschoice.errors import DataError, DataNotice, ModelError
from tests.reference_data import reference_path

CLEAN = "id,mode,cost,income\n1,train,28.25,45000\n2,none,15.5,1250\n3,car,,900\n4,car,-3.75,62499\n"
HEADER, BODY = CLEAN.split("\n", 1)
EXPECTED = pd.read_csv(io.StringIO(CLEAN))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [
        *("atus_episodes", "atus_persons", "electricity", "mode_canada", "mroz"),
        *("recreation", "rust_bus", "swissmetro", "time_use", "vehicle_miles"),
    ],
)
def test_real_files_read_as_in_pandas_and_in_silence(name):
    path = reference_path(f"{name}.csv")
    assert_frame_equal(read_table(path), pd.read_csv(path), rtol=1e-14, atol=0)


SAVED_AS = {
    "clean": (CLEAN, ""),
    "BOM": ("\ufeff" + CLEAN, ""),
    "CRLF": (CLEAN.replace("\n", "\r\n"), ""),
    "CR": (CLEAN.replace("\n", "\r"), ""),
    "mixed line ends": (CLEAN.replace("\n", "\r", 2), ""),
    "no last line end": (CLEAN.strip(), ""),
    "DOS end mark": (CLEAN + "\x1a", ""),
    "tabs": (CLEAN.replace(",", "\t"), ""),
    "padding": (CLEAN.replace(",", " , "), ""),
    "quotes after padding": (CLEAN.replace(",car", ', "car" '), ""),
    "trailing separators": (CLEAN.replace("\n", ",\n"), ""),
    "trailing separators in the data only": (HEADER + "\n" + BODY.replace("\n", ",\n"), ""),
    "empty rows around": ("\n\n" + CLEAN + ",,,\n\n", ""),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";"), ""),
    "UTF-16": (CLEAN.encode("utf-16"), "UTF-16"),
    "UTF-16 with no mark": (CLEAN.encode("utf-16-be"), "UTF-16-BE"),
    "UTF-32": (CLEAN.encode("utf-32"), "UTF-32"),
    "bars": (CLEAN.replace(",", "|"), "bars"),
    "spaces": (CLEAN.replace(",,", ",NA,").replace(",", "   ").replace("\n", " \n "), "spaces"),
    "spaces and tabs": (CLEAN.replace(",,", ",NA,").replace(",", " ", 5).replace(",", "\t"), "spaces"),
    "decimal commas": (CLEAN.replace(",", ";").replace(".", ","), "comma in 'cost'"),
    "title": ("Survey, wave 2\n\n" + CLEAN, "header is row 3"),
    "title over two lines": ('"Survey\nwave 2",,,\n' + CLEAN, "header is row 2"),
    "export details": ("Exported,2024-05-01\nRows,4\n" + CLEAN, "header is row 3"),
    "comments": ("# made by a script\n# id, mode\n" + CLEAN, "header is row 3"),
    "group names": ("who,trip,trip,who\n" + CLEAN, "header is row 2"),
    "empty rows within": (
        CLEAN.replace("\n3", "\n\n , ,,\n3"),
        "Empty rows within the table are left out (2)",
    ),
    "total": (CLEAN + "Total,,40,109649\n", "last_row=6 keeps them"),
    "total and source": (CLEAN + "合計,,40,109649\n\nSource: survey\n", "From row 6"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, way):
    content, said = SAVED_AS[way]
    table, notice = read(content)
    assert_frame_equal(table, EXPECTED)
    assert said in notice if said else notice == ""


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        *(("cp932", label) for label in ["買物", "男", "女", "車", "バス", "通勤①", "JR線", "ﾊﾞｽ利用", "髙橋さん"]),
        *(("cp1252", label) for label in ["Zürich", "vélo", "à pied", "l’eau", "Straße", "5 €", "ÖV", "São João"]),
    ],
)
def test_code_pages_are_told_apart_on_one_label(read, encoding, label):
    table, notice = read(CLEAN.replace("train", label).encode(encoding))
    assert table["mode"][0] == label
    assert encoding in notice


@pytest.mark.parametrize(
    ("encoding", "label"), [("gbk", "公共汽车"), ("euc_jp", "買物"), ("cp1251", "поезд"), ("euc_kr", "버스")]
)
def test_other_code_pages_are_asked_about(read, encoding, label):
    content = CLEAN.replace("train", label).encode(encoding)
    with pytest.raises(DataError, match=r"Line 2 .* encoding"):
        read(content)
    table, notice = read(content, encoding=encoding)
    assert (table["mode"][0], notice) == (label, "")


def test_japanese_headers(read):
    table, _ = read("個人,手段,所要時間（分）\u3000\n1,電車,１２\n2,バス,30\n".encode("cp932"))
    assert table.to_dict("list") == {"個人": [1, 2], "手段": ["電車", "バス"], "所要時間（分）": [12, 30]}


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (BODY, "header=0 and names", {"header": 0, "names": HEADER.split(",")}),
        (f"{HEADER}\n,,EUR,EUR\n{BODY}", "first_row=3", {"first_row": 3}),
        (f"{HEADER}\n,,EUR,\n{BODY}", "first_row=3", {"first_row": 3}),
        (f"q1,q2,q3,q4\n{CLEAN}", "header=2", {"header": 2}),
        (CLEAN.replace("income", "cost"), "Columns 3 and 4 .* names=", {"names": HEADER.split(",")}),
        (CLEAN + "5,bus,1,5,200\n", "more cells in row 6.* last_row", {"last_row": 5}),
    ],
)
def test_a_doubtful_layout_names_the_option_that_settles_it(read, content, message, options):
    with pytest.raises(DataError, match=message):
        read(content)
    table, notice = read(content, **options)
    assert_frame_equal(table, EXPECTED)
    assert notice == ""


def test_headers_that_differ_only_by_case(read):
    with pytest.raises(DataError, match=r"'Cost' and 'cost'.*case_sensitive"):
        read("Cost,cost\n1,2\n")
    assert read("Cost,cost\n1,2\n", case_sensitive=True)[0].to_dict("list") == {"Cost": [1], "cost": [2]}


@pytest.mark.parametrize(
    "content",
    [
        ",x\n0,1.5\n1,2.5\n",
        ",mode,town\na,car,Bern\nb,bus,Chur\n",
        "id,,cost\n1,a,2\n2,b,3\n",
        "region,2019,2020,total\nnorth,1,2,3\nsouth,4,5,9\n",
        "mode\nlight rail\nlight rail\ncar\n",
        "minutes\n1\n2\n",
        "id,answers\n1,a;b;c\n2,a;c;d\n",
        'id,remark\n1,"two\nlines"\n2,"a ""b"", c"\n',
        'id,remark\n1,5" wheel\n2,none\n',
        "alt,n\ncar,1\ntotal,1\ncar,2\ntotal,2\n",
        "who,age\nann,30\nbob,41\ncy,\n",
        "id,a,b,c,d\n1,,,,\n2,,,,\n3,1,,,\n",
        "mode,cost\ncar,unknown\nbus,2\n",
    ],
)
def test_unusual_but_clean_files_are_left_alone(read, content):
    table, notice = read(content)
    assert_frame_equal(table, pd.read_csv(io.StringIO(content)))
    assert notice == ""


def test_last_row_keeps_a_total(read):
    assert len(read(CLEAN + "Total,,40,109649\n", last_row=6)[0]) == 5


def test_short_rows_are_filled_and_reported(read):
    table, notice = read(CLEAN + "5,bus\n")
    assert table["income"].isna().tolist() == [False] * 4 + [True]
    assert "Row 6 has too few cells" in notice


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        ("\n \n", "empty"),
        (HEADER, "no rows of data"),
        ('id,remark\n1,"open\n2,b\n3,c\n', "Row 2 opens a quotation mark"),
        ('id,remark\n1,"open\n2,b\n3,"again\n4,d\n', "Row 2 opens a quotation mark"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "fewer cells in row 3"),
        ("id,town\n1,Zürich\n2,Gen".encode() + b"\xe8ve\n", "Line 3 has a byte"),
        (CLEAN.encode("utf-16")[:-1], "not in the encoding utf-16"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01\x02\x03\x04" + bytes(range(256)), "not a CSV"),
        ("<html><table><tr><td>1</td></tr></table></html>", "HTML"),
        ('[{"id": 1, "cost": 2}]', "JSON"),
    ],
)
def test_what_cannot_be_read_says_why(read, content, message):
    with pytest.raises(DataError, match=rf"data\.csv: .*{message}"):
        read(content)


def test_a_wrong_path(tmp_path):
    (tmp_path / "trips.csv").write_text(CLEAN)
    with pytest.raises(DataError, match=r"no such file. Did you mean 'trips.csv'"):
        read_table(tmp_path / "trip.csv")
    with pytest.raises(DataError, match="cannot be opened"):
        read_table(tmp_path / "trips.csv" / "trips.csv")
    with pytest.raises(DataError, match="no Parquet data set"):
        read_table(tmp_path)


def test_the_notice_points_at_the_callers_line(tmp_path):
    (tmp_path / "trips.csv").write_text(CLEAN.replace(",", ";"))
    with pytest.warns(DataNotice) as caught:
        read_table(tmp_path / "trips.csv")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"separator": "::"},
        {"decimal": ";"},
        {"thousands": ",", "decimal": ","},
        {"header": True},
        {"header": 0},
        {"first_row": 0},
        {"sheet": 0},
        {"text": [1]},
        {"missing": {"a": 1}},
        {"durations": ["minutes"]},
        {"case_sensitive": "yes"},
    ],
)
def test_bad_options(read, options):
    with pytest.raises(ModelError, match=next(iter(options))):
        read(CLEAN, **options)
