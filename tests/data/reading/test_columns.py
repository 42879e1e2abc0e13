"""What the cells of a column are taken to mean."""

import pytest

from bayeschoice.errors import DataError


@pytest.fixture
def column(read):
    """Reads cells as a column beside an id. Gives their values, with None for missing, and the notice."""

    def column(cells, separator=",", **options):
        rows = "".join(f'{row}{separator}"{cell}"\n' for row, cell in enumerate(cells))
        table, notice = read(f"id{separator}x\n{rows}", **options)
        return table["x"].astype(object).where(table["x"].notna(), None).tolist(), notice

    return column


@pytest.mark.parametrize(
    ("cells", "values", "said"),
    [
        (["1.234", "2.500"], [1.234, 2.5], ""),
        (["+1", " 2 ", "-3"], [1, 2, -3], ""),
        (["1e3", ".5", "inf"], [1000, 0.5, float("inf")], ""),
        (["１２．５", "−3"], [12.5, -3], ""),
        (["1,5", "2"], [1.5, 2], "decimal mark is a comma"),
        (["0,125", "1,250"], [0.125, 1.25], "decimal mark is a comma"),
        (["1,234.5", "1,000"], [1234.5, 1000], "Thousands"),
        (["1,234,567", "1,000"], [1234567, 1000], "Thousands"),
        (["1,5", "1.000"], [1.5, 1000], "Thousands"),
        (["1\u202f234,5", "7"], [1234.5, 7], "Thousands"),
        (["1’234.5", "7"], [1234.5, 7], "Thousands"),
        (["$2.50", "-$1,200.00"], [2.5, -1200], "currency"),
        (["2,50 €", "0"], [2.5, 0], "currency"),
        (["120円", "80円"], [120, 80], "currency"),
        (["$2.50", "€3.00"], ["$2.50", "€3.00"], ""),
        (["1,5", "2.5"], ["1,5", "2.5"], ""),
        (["1,2", "1,2,3", "2"], ["1,2", "1,2,3", "2"], ""),
        (["1.5", "2.25", "about 3"], ["1.5", "2.25", "about 3"], ""),
        (["1,5", "1.200", "about 3"], ["1.5", "1200", "about 3"], "comma"),
        (["007", "12", ""], ["007", "12", None], ""),
        (["0x1F", "12"], ["0x1F", "12"], ""),
        (["9007199254740993", "1"], [9007199254740993, 1], ""),
        (["9007199254740993", ""], ["9007199254740993", None], ""),
        (["123456789012345678901", "1"], ["123456789012345678901", "1"], ""),
        (["2024-01-02", "31.01.2024"], ["2024-01-02", "31.01.2024"], ""),
        (["1.5", "NA", "NaN", ""], [1.5, None, None, None], ""),
        (["1.5", "n/a", ".", "-", "NULL", "#DIV/0!", "None", "欠損"], [1.5] + [None] * 7, "Taken as missing"),
        (["car", "none"], ["car", "none"], ""),
        (["car", "None"], ["car", "None"], ""),
        (["none"], ["none"], ""),
        (["10", "50", "none"], ["10", "50", "none"], ""),
        (["1", "2", "None"], ["1", "2", "None"], "Kept as a label"),
        (["yes", "no", "none"], ["yes", "no", "none"], ""),
        (["EU", "NA", ""], ["EU", "NA", None], "Kept as a label: 'NA'"),
        (["car", "#N/A"], ["car", None], "Spreadsheet errors"),
        (["TRUE", "false"], [1, 0], ""),
        (["Yes", "no ", "NA", "1"], [1, 0, None, 1], "Yes and no"),
        (["はい", "いいえ"], [1, 0], "Yes and no"),
        (["Y", "N"], [1, 0], "Yes and no"),
        (["N", "N"], ["N", "N"], ""),
        (["1:30", "0:05", "25:00", "0", "-0:30"], [90, 5, 1500, 0, -30], "1:30 is 90"),
        (["1:30:30", ""], [90.5, None], "minutes"),
        (["1:30", "1:75"], ["1:30", "1:75"], ""),
        (["car", " car\u3000", "bus"], ["car", "car", "bus"], ""),
        (["ve\u0301lo", "vélo"], ["vélo", "vélo"], ""),
        (["Car", "Car", "CAR", "ｃａｒ"], ["Car"] * 4, "'CAR' is 'Car'"),
        (["バス", "バス", "ﾊﾞｽ"], ["バス"] * 3, "case_sensitive"),
        (["<b>", "a/b", "=1+1", "{0}"], ["<b>", "a/b", "=1+1", "{0}"], ""),
    ],
)
def test_cells(column, cells, values, said):
    found, notice = column(cells)
    assert found == values
    assert said in notice if said else notice == ""


@pytest.mark.parametrize(
    ("late", "first", "last"),
    [("007", "12", "007"), ("0x1F", "12", "0x1F"), ("2.5", 12, 2.5), ("2,5", 12, 2.5), ("n/a", 12, None)],
)
def test_a_value_far_down_the_column_counts(column, late, first, last):
    values, _ = column([*range(12, 5000), late])
    assert (values[0], values[-1]) == (first, last)


@pytest.mark.parametrize(("cell", "separator"), [("1,234", ","), ("1,234", ";"), ("1,234", "\t"), ("1.234", ";")])
def test_a_mark_that_could_be_either(column, cell, separator):
    mark = cell[1]
    with pytest.raises(DataError, match=f'1234 or 1.234. Set thousands="{mark}" .* decimal="{mark}"'):
        column([cell, "5"], separator)
    assert column([cell, "5"], separator, thousands=mark)[0] == [1234, 5]
    assert column([cell, "5"], separator, decimal=mark)[0] == [1.234, 5]


@pytest.mark.parametrize(
    ("row", "value"), [("2,5;1.234", 1234), ("2,5;1,234", 1.234), ("2.5;1,234", 1234), ("2.5;1.234", 1.234)]
)
def test_another_column_settles_the_mark(read, row, value):
    assert read(f"cost;income\n{row}\n")[0]["income"][0] == value


@pytest.mark.parametrize("content", ["a;b;c\n2,5;2.5;1,234\n", 'answers,share\n"1,2",1.234\n'])
def test_weak_or_conflicting_signs_settle_nothing(read, content):
    with pytest.raises(DataError, match="ambiguous"):
        read(content)


def test_durations_beside_plain_numbers(column):
    with pytest.raises(DataError, match=r"'1:30' .* 2\. .*durations="):
        column(["1:30", "2"])
    assert column(["1:30", "2"], durations="hours") == ([1.5, 2], "")


def test_text_keeps_a_column_as_written(column):
    for cells in (["yes", "no"], ["1:10", "1:20"], ["1.10", "1.1"], ["a", "A", "NA"], ["1,234"]):
        assert column(cells, text="X") == (cells, "")
    with pytest.raises(DataError, match="Did you mean 'id'"):
        column(["1"], text=["idd"])


def test_further_missing_values(column):
    assert column(["car", "NA"], missing=["NA"]) == (["car", None], "")
    assert column(["1.5", "-99.0", "-99"], missing=-99) == ([1.5, None, None], "")
    assert column(["1", "refused"], missing=["refused"]) == ([1, None], "")
    assert column(["1", "99"], missing=["99"]) == ([1, None], "")


def test_case_is_kept_on_request_and_in_ids(column):
    assert column(["a", "A"], case_sensitive=True) == (["a", "A"], "")
    ids = [f"{letter}{number}" for letter in "rR" for number in range(150)]
    values, notice = column(ids)
    assert values == ids
    assert "kept apart" in notice


def test_the_table_can_be_edited(read):
    table, _ = read("a,b,c\n1,2.5,x\n")
    table.loc[0] = [2, 3.5, "y"]
    assert table.iloc[0].tolist() == [2, 3.5, "y"]
