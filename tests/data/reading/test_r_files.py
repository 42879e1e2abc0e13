"""Files that R itself wrote, by r_files/make.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayeschoice.errors import DataError

TRIPS = pd.DataFrame(
    {
        "id": ["1.1", "1.10", "007"],
        "mode": pd.Categorical(["電車", None, "car"], ["電車", "car", "walk"]),
        "size": pd.Categorical(["small", "large", "small"], ["small", "large"], ordered=True),
        "cost": [1.5, np.nan, np.nan],
        "number": [1, 2, 3],
        "owner": [1, np.nan, 0],
        "time": [1530, 60, 30],
        "day": pd.to_datetime(["2024-01-02", None, "2024-03-04"]),
        "code": ["7", None, "9"],
    }
)
NOTES = pd.DataFrame({"mode": ["car", None, "on foot"], "note": ['say "no"', "a, b", None], "cost": [1.5, np.nan, 4]})


def written(name):
    return Path(__file__).with_name("r_files").joinpath(name).read_bytes()


@pytest.mark.parametrize("name", ["trips.rds", "ascii.rds", "version_2.RData"])
def test_a_data_frame_keeps_its_types_and_the_order_of_its_levels(read, name):
    assert_frame_equal(read(written(name), missing=[-99.9])[0], TRIPS)
    with pytest.raises(DataError, match="cut short"):
        read(written(name)[:-60])


def test_a_workspace_gives_the_table_that_is_chosen_whatever_else_it_holds(read):
    with pytest.raises(DataError, match=r"'trips', 'people'.*sheet='trips'"):
        read(written("workspace.RData"))
    table, notice = read(written("workspace.RData"), sheet="people")
    expected = {"row_names": ["ann", "bob"], "age": [30, 99], "sex": ["female", "male"]}
    assert table.to_dict("list") == expected | {"cost_bus": [1, 2], "cost_car": [3, 4]}
    assert "left out: 'visits'" in notice
    with pytest.raises(DataError, match="no data frame"):
        read(written("model.rds"))


@pytest.mark.parametrize("name", ["default.txt", "tabs.txt", "semicolons.txt"])
def test_write_table(read, name):
    table, notice = read(written(name))
    assert_frame_equal(table, NOTES)
    assert "one name short" in notice


def test_row_names_are_kept_unless_they_only_count(read):
    table, _ = read(written("some_rows.txt"))
    assert table[["row_names", "mode", "cost"]].to_numpy().tolist() == [[3, "on foot", 4], [1, "car", 1.5]]
    assert_frame_equal(read(written("unquoted.txt"), missing=["NA"])[0], NOTES.drop(columns="note"))


@pytest.mark.parametrize("text", ["id,cost\n1,2,5\n2,3,5\n", "id mode\n1 on foot\n2 by car\n"])
def test_a_cell_that_holds_the_separator_is_not_taken_for_a_row_name(read, text):
    with pytest.raises(DataError, match="more cells in row 2, 3"):
        read(text, separator=text[2])


def test_a_sas_data_set_that_haven_wrote(read):
    expected = pd.DataFrame({"id": ["007", "008"], "cost": [1.5, np.nan], "until": [60, 1530]})
    assert_frame_equal(read(written("trips.sas7bdat.gz"))[0], expected)
