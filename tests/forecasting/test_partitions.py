import json
import sys

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.contract.abilities import WholePopulation
from bayeschoice.forecasting import partitions, simulation
from tests.forecasting.commuters import LOGIT, LONG_LOGIT, PARAMS, TOLL, as_long, commuters, diarists, forecast, given

WEEKEND = {"weekend": {"weekend": 1}}


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def cut(frame, *rows):
    edges = [0, *rows, len(frame)]
    return dd.from_map(lambda i: frame.iloc[edges[i] : edges[i + 1]], range(len(edges) - 1), meta=frame.iloc[:0])


def assert_same_forecast(fit, partitioned, frame, scenarios=None, **keywords):
    found, local = (forecast(fit, data, scenarios, individual=True, **keywords) for data in (partitioned, frame))
    xr.testing.assert_allclose(found.aggregate, local.aggregate, rtol=1e-11)
    xr.testing.assert_allclose(found.individual, local.individual, rtol=1e-11)


@pytest.mark.parametrize("rows", [(), (1,), (0, 13, 13, 59)])
def test_partitions_cannot_change_a_forecast(rows):
    fit, people = diarists()
    people.loc[:12, "factor"] = 0
    keywords = {"by": ["region", "female"], "weight": "factor", "inputs": bc.InputErrors(sampled={"female": 50})}
    assert_same_forecast(fit, cut(people, *rows), people, WEEKEND, **keywords)


def test_the_threaded_scheduler_gives_the_same():
    with dask.config.set(scheduler="threads"):
        assert_same_forecast(given(), dd.from_pandas(commuters(), 4), commuters(), TOLL, money="cost_{alt}")


@pytest.mark.parametrize("name", examples.names())
def test_every_family_takes_partitions_that_cut_through_people(name):
    model, data = examples.model(name), examples.data(name)
    fit = bc.Fit.from_estimates(model, examples.truth(name))
    coding = fit.new_coding()
    model.bind(data, coding, outcomes=False)
    fit.coding, fit.method = coding, "ml"  # as a fit to the whole data would hold them
    data = data.head(120 if not isinstance(model, WholePopulation) else len(data))
    assert_same_forecast(fit, cut(data, 1, 2, 50, 100), data, draws=1)


def test_rows_of_a_case_that_lie_apart_are_refused():
    long = as_long(commuters())
    assert_same_forecast(given(LONG_LOGIT), cut(long, 1, 2, 100), long)
    with pytest.raises(bc.DataError, match="Sort the data by 'trip'"):
        forecast(given(LONG_LOGIT), cut(long.sort_values("alt"), 60, 120))


def test_published_estimates_learn_their_levels_from_every_partition():
    model = LOGIT.replace(utilities=LOGIT.utilities + " + b_region[region] * (alt == 'rail')")
    fit = given(model, PARAMS | {"b_region[north]": 1, "b_region[west]": -1})
    data = commuters().sort_values("region", ascending=False)
    assert_same_forecast(fit, cut(data, 5, 30), data)


def test_a_label_that_only_a_late_row_holds_is_not_said_to_be_absent(recwarn):
    fit = given(
        LOGIT.replace(utilities=LOGIT.utilities + " + b_far * cost_{alt} * (region == 'west')"), PARAMS | {"b_far": 1}
    )
    fit.method, data = "ml", commuters().sort_values("region")
    assert_same_forecast(fit, cut(data, 5), data)
    assert not [warning for warning in recwarn if warning.category is bc.DataNotice]


def test_a_percentile_is_not_taken_from_a_part_of_the_data():
    fit = given(examples.model("time_use").replace(maximum={"escort": "p90"}), examples.truth("time_use"))
    with pytest.raises(bc.ModelError, match="percentile caps"):
        forecast(fit, cut(examples.data("time_use"), 100))


@pytest.fixture
def data_set(tmp_path):
    people = diarists()[1].assign(unread=[[1]] * 60)
    for number in range(12):
        people.iloc[5 * number : 5 * number + 5].to_parquet(tmp_path / f"part.{number}.parquet", row_group_size=2)
    return tmp_path


def test_a_parquet_data_set_is_read_in_the_order_of_its_files_numbers(data_set, monkeypatch):
    monkeypatch.setattr(partitions, "ROWS_A_PART", 4)
    fit, people = diarists()
    scenarios = {"mixed": {"weekend": "factor > 5"}}
    assert_same_forecast(fit, data_set, people, scenarios, by="region")
    assert_same_forecast(fit, str(data_set / "part.0*"), people.head(5))


def test_parquet_needs_no_dask(data_set, monkeypatch):
    for name in ("dask", "dask.dataframe"):
        monkeypatch.setitem(sys.modules, name, None)
    fit, people = diarists()
    found, local = (forecast(fit, data).aggregate["quantity"].values for data in (data_set, people))
    assert_allclose(found, local, rtol=1e-11)


def test_the_names_of_folders_are_columns_and_a_large_file_is_taken_in_parts(tmp_path, monkeypatch):
    fit, people = diarists()
    people.to_parquet(tmp_path / "set", partition_cols=["region"])
    assert_same_forecast(fit, tmp_path / "set", people, by="region")
    monkeypatch.setattr(partitions, "ROWS_A_PART", 20)
    people.to_parquet(tmp_path / "one.parquet", row_group_size=10)
    assert len(partitions.partitions_of(tmp_path / "one.parquet")) == 3
    assert_same_forecast(fit, tmp_path / "one.parquet", people)


def test_mistakes_in_partitioned_data_are_named(data_set):
    fit, people = diarists()
    with pytest.raises(bc.ModelError, match="Add the new values as a column"):
        forecast(fit, data_set, {"other": people})
    with pytest.raises(bc.DataError, match="0 in every case"):
        forecast(fit, data_set, weight="0 * factor")
    people.iloc[55:].assign(female=[0, 1, np.nan, 1, 0]).to_parquet(data_set / "part.11.parquet")
    with pytest.raises(bc.DataError, match=r"'female' is missing \(NaN\) in row 57"):
        forecast(fit, data_set)
    (data_set / "notes.txt").write_text("Not Parquet")
    with pytest.raises(bc.DataError, match="no Parquet data set"):
        forecast(fit, data_set)


@pytest.mark.parametrize("rows", [None, (7, 30)])
def test_individuals_written_to_parquet_are_those_kept_in_memory(rows, tmp_path):
    fit, people = diarists()
    people.index += 100
    forecast(fit, people if rows is None else cut(people, *rows), WEEKEND, individual=tmp_path / "out")
    written = pd.read_parquet(tmp_path / "out").set_index(["scenario", "draw", "case"]).to_xarray()
    kept = forecast(fit, people, WEEKEND, individual=True).individual["quantity"]
    for alt in kept["alt"].values:
        assert_allclose(written[f"quantity[{alt}]"], kept.sel(alt=alt), rtol=1e-11)
    assert (written["place"] == written["case"] - 100).all()
    assert json.loads((tmp_path / "out" / "_forecast.json").read_text())["rows"] == 2 * 3 * 60


def test_a_run_that_dies_leaves_the_earlier_output_and_nothing_else(tmp_path, monkeypatch):
    (fit, people), out = diarists(), tmp_path / "out"
    forecast(fit, people, individual=out)
    earlier, stream = pd.read_parquet(out), simulation.Stream

    def dying(seed, draw, places):
        if places[0] > 0:
            assert [path.name for path in tmp_path.glob("[!.]*")] == ["out"]
            assert list(tmp_path.glob(".*/part-*")), "the first part has been written"
            raise KeyboardInterrupt
        return stream(seed, draw, places)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(simulation, "Stream", dying)
        patch.setitem(sys.modules, "dask", None)  # so that the parts run in order
        people.to_parquet(tmp_path / ".people", partition_cols=["region"])
        forecast(fit, tmp_path / ".people", individual=out, seed=2)
    assert sorted(path.name for path in tmp_path.iterdir()) == [".people", "out"]
    pd.testing.assert_frame_equal(pd.read_parquet(out), earlier)
    forecast(fit, people.head(5), individual=out)
    assert len(pd.read_parquet(out)) == 3 * 5


def test_a_folder_that_holds_anything_else_is_not_replaced(data_set):
    with pytest.raises(bc.ModelError, match="other than an earlier forecast"):
        forecast(diarists()[0], data_set, individual=data_set)
    assert len(list(data_set.iterdir())) == 12
