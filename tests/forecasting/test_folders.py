"""A population in nested and partitioned folders, and the folder that individual results go to."""

import errno
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import bayeschoice as bc
from tests.forecasting.commuters import LOGIT, PARAMS, commuters, forecast, given


@pytest.mark.parametrize("pattern", ["", "**", "**/*.parquet", "**.parquet", "*"])
def test_every_file_of_a_tree_is_read_once(tmp_path, pattern):
    people = commuters()
    for number, name in enumerate(["a.parquet", "b/p.parquet", "b/town/street/p.parquet", "_temporary/0/p.parquet"]):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        people[20 * (number % 3) :][:20].to_parquet(tmp_path / name)
    for name in ("_SUCCESS", "b/_SUCCESS", "b/.p.parquet.crc"):
        (tmp_path / name).touch()
    pd.testing.assert_frame_equal(bc.read_table(tmp_path / pattern), people)
    xr.testing.assert_allclose(forecast(given(), tmp_path / pattern).aggregate, forecast(given(), people).aggregate)


@pytest.mark.parametrize(
    ("values", "term"),
    [
        (["01", "1"], "(key == '01')"),
        (["1.1", "1.10"], "(key == '1.1')"),
        (["a/b=c", "買物 d"], "(key == 'a/b=c')"),
        ([False, True], "key"),
        ([-1, 10], "key"),
        ([0.5, 2.0], "key"),
    ],
)
@pytest.mark.parametrize("pattern", ["", "*/*.parquet"])
@pytest.mark.parametrize("writer", ["pandas", "polars"])
def test_columns_in_the_names_of_folders_keep_their_values(tmp_path, values, term, pattern, writer):
    people = commuters().assign(key=[values[0]] * 20 + [values[1]] * 40)
    if writer == "pandas":
        people.to_parquet(tmp_path, partition_cols=["key"])
    else:
        pytest.importorskip("polars").from_pandas(people).write_parquet(tmp_path, partition_by="key")
    fit = given(
        LOGIT.replace(utilities=f"{LOGIT.utilities} + b_key * {term} * (alt == 'bus')"), PARAMS | {"b_key": 0.3}
    )
    found, whole = (forecast(fit, data, by="key").aggregate for data in (tmp_path / pattern, people))
    xr.testing.assert_allclose(found, whole)


def test_results_go_into_a_folder_that_cannot_be_renamed(tmp_path, monkeypatch):
    (out := tmp_path / "volume").mkdir()
    rename = Path.rename

    def as_if_mounted(source, target):
        if source == out or (out in source.parents) != (out in target.parents):
            raise OSError(errno.EBUSY if source == out else errno.EXDEV, "It is another device")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", as_if_mounted)
    for count in (60, 5):
        forecast(given(), commuters(count), individual=out)
        assert len(pd.read_parquet(out)) == 3 * count
    assert [path.name for path in sorted(tmp_path.rglob("*"))] == ["volume", "_forecast.json", "part-000000.parquet"]


def test_a_private_folder_stays_private(tmp_path):
    (out := tmp_path / "out").mkdir(mode=0o700)
    forecast(given(), commuters(), individual=out)
    assert out.stat().st_mode & 0o777 == 0o700
    assert len(pd.read_parquet(out)) == 3 * 60
