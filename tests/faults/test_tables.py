"""Tables that look different and mean the same."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from tests.faults.studies import NAMES, PEOPLE, every, quick_forecast


def assert_same_fit(study, data):
    expected, found = study.fit(), study.fit(data)
    pd.testing.assert_series_equal(found.estimates[expected.estimates.index], expected.estimates, atol=2e-3)
    assert found.statistics["log_likelihood"] == pytest.approx(expected.statistics["log_likelihood"], abs=1e-4)
    return found


@every(lambda study: study.long)
def test_a_missing_row_is_an_unavailable_alternative(study):
    assert_same_fit(study, study.data().query("open == 1"))


@every()
def test_shuffled_rows_with_a_repeated_index_and_ids_that_are_text_and_start_again(study):
    data = study.data().sample(frac=1, random_state=0)
    data = data.assign(person="p" + data["person"].astype(str), trip=data["day"] * 10).set_axis(
        np.arange(len(data)) % 5
    )
    assert_same_fit(study, data)


@every()
def test_output_has_the_users_ids_in_the_users_order(study):
    data = study.data().sample(frac=1, random_state=0)
    data["person"] = "p" + data["person"].astype(str)
    terms = study.model().log_likelihood(data, study.fit().estimates)
    assert list(terms.index) == list(data["person"].unique())
    by_number = study.model().log_likelihood(study.data(), study.fit().estimates)
    np.testing.assert_allclose(terms[[f"p{number}" for number in by_number.index]], by_number, rtol=1e-9)

    cases = quick_forecast(study.fit(), data, individual=True).individual
    assert list(cases["case"].values) == list(data["trip"].unique() if study.grouped else data.index)
    assert tuple(cases["alt"].values[:3]) == NAMES


@every(lambda study: study.grouped)
def test_case_ids_that_start_again_are_refused_without_people(study):
    data = study.data()
    with pytest.raises(bc.DataError, match=r"person=|case= tells days apart"):
        study.model().replace(person=None).check(data.assign(trip=data["day"]))


@every()
def test_people_with_different_numbers_of_rows_that_are_not_adjacent(study):
    data = study.data().query("day <= person % 4")
    model, estimates = study.model(), study.fit().estimates
    scattered = data.sort_values(["day", "person"], ascending=False)
    expected = model.log_likelihood(data, estimates)
    pd.testing.assert_series_equal(model.log_likelihood(scattered, estimates).sort_index(), expected)


@every()
def test_loo_leaves_out_whole_people(study):
    terms = study.fit(study.data()).pointwise_log_likelihood()["log_likelihood"].to_dataset()
    assert list(terms["person"].values) == list(range(1, PEOPLE + 1))


@every()
def test_hold_out_samples_take_whole_people(study, monkeypatch):
    data, model, samples = study.data().sample(frac=1, random_state=0), study.model(), []
    fit = type(model).fit

    def recorded(self, training, *arguments, **keywords):
        samples.append(training["person"].value_counts())
        return fit(self, training, *arguments, **keywords | study.options)

    monkeypatch.setattr(type(model), "fit", recorded)
    result = bc.validate(model, data, holdout=30, repeats=1, method="ml", draws=20, seed=1, progress=False)
    assert len(samples[0]) == PEOPLE - 30
    assert samples[0].to_dict().items() <= data["person"].value_counts().to_dict().items()
    assert np.isfinite(result.scores.to_numpy()).all()


@every()
def test_an_id_is_the_same_with_padding_or_as_text(study):
    data = study.data()
    ids = [(person, str(person), f"{person} ")[row % 3] for row, person in enumerate(data["person"])]
    terms = study.model().log_likelihood(data.assign(person=ids), study.fit().estimates)
    assert len(terms) == PEOPLE
    assert terms.sum() == pytest.approx(study.fit().statistics["log_likelihood"])


@every()
@pytest.mark.parametrize("kind", ["numpy_nullable", "pyarrow", "category", "object"])
def test_the_types_of_columns_do_not_matter(study, kind):
    data = study.data()
    data = data.astype(kind) if kind in ("category", "object") else data.convert_dtypes(dtype_backend=kind)
    total = study.model().log_likelihood(data, study.fit().estimates).sum()
    assert total == pytest.approx(study.fit().statistics["log_likelihood"])


@every()
def test_fillers_in_an_unavailable_alternative_are_ignored(study):
    data, column = study.data(), study.cost(2)
    closed = (data["open"] == 0) & study.rows_of(data, 2)
    fillers = np.array([np.nan, -999, np.inf, "n/a", 8.99e307], dtype=object)[data["person"] % 5]
    assert_same_fit(study, data.assign(**{column: data[column].astype(object).mask(closed, fillers)}))


@every()
@pytest.mark.parametrize("unit", [1e7, 1e-7])
def test_units_do_not_matter(study, unit):
    data = study.data()
    data[[column for column in data if column.startswith("cost")]] *= unit
    fits = study.fit(), study.fit(data)
    expected, found = (fit.summary()[["mean", "sd"]] for fit in fits)
    found.loc[found.index.str.contains("cost|region")] *= unit
    pd.testing.assert_frame_equal(found, expected, atol=2e-3, rtol=1e-2)
    # The default priors follow the unit too, and so the posterior does.
    tidy, other = (fit.problem.space.draw(np.random.default_rng(0), 3) for fit in fits)
    scaled = [unit if "cost" in label or "region" in label else 1 for label in fits[0].problem.layout.labels]
    np.testing.assert_allclose(other * scaled, tidy, rtol=1e-6, atol=1e-9)


@every()
def test_weights_count_only_in_proportion_and_0_leaves_a_person_out(study):
    data, kept = study.data(), PEOPLE - 30
    weighted = study.fit(data.assign(w=1e6 * (data["person"] <= kept)), study.model().replace(weight="w")).summary()
    plain = study.fit(data[data["person"] <= kept]).summary()
    pd.testing.assert_frame_equal(weighted[["mean", "robust_sd"]], plain[["mean", "robust_sd"]], atol=2e-3, rtol=1e-2)


@every()
def test_a_file_from_a_spreadsheet_is_as_good_as_a_clean_one(study, tmp_path):
    data = study.data()
    data = data.assign(open=data["open"].map({1: "yes", 0: "no"})).rename(columns=lambda name: f" {name.upper()} ")
    path = tmp_path / "survey.csv"
    path.write_text("Travel survey\n\n" + data.to_csv(sep=";", decimal=",", index=False), encoding="utf-16")
    with pytest.warns(bc.DataNotice):
        assert_same_fit(study, path)


@every()
def test_the_users_table_is_left_as_it_was(study):
    data, model, fit = study.data(), study.model(), study.fit()
    model.check(data)
    model.simulate(data, fit.estimates, seed=2)
    quick_forecast(fit, data, {"free": {study.cost(0): 0}})
    pd.testing.assert_frame_equal(data, study.data())


def _whole_day(study, total):
    """The study's data, with nothing left for an outside good and each day's amounts scaled to ``total``."""
    data = study.data()
    if study.name == "omdcev":
        data = data[data["activity"] != "outside"]
    columns = [column for column in study.outcomes if column.startswith("time")]
    sums = data[columns].sum(axis=1).groupby(data["trip"]).transform("sum")
    data[columns] = data[columns].mul(total(data["trip"]) / sums, axis=0)
    return data[sums > 0]


@every(lambda study: study.name.startswith("mdcev"))
def test_diaries_that_miss_the_day_by_a_minute_do_no_harm(study):
    model = study.model().replace(outside=None)
    exact, rounded = (_whole_day(study, total) for total in (lambda trip: 1440, lambda trip: 1439 + trip % 3))
    pd.testing.assert_series_equal(
        study.fit(rounded, model).estimates, study.fit(exact, model).estimates, atol=0.01, rtol=0.01
    )


@every(lambda study: not study.chooses)
@pytest.mark.parametrize(
    ("total", "words"), [(1440, "nothing of the budget.*outside='linear'"), (1500, "more than the budget.*Check")]
)
def test_an_empty_outside_good_and_a_real_excess_are_refused(study, total, words):
    with pytest.raises(bc.DataError, match=words) as caught:
        study.model().check(_whole_day(study, lambda trip: np.where(trip == 9, total, 1000)))
    assert ("case 9" if study.grouped else "row 8") in str(caught.value)
