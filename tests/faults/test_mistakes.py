"""Mistakes in the data or the model: each is an error that says where it is."""

import dataclasses
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from tests.faults.studies import STUDIES, every, logit


def put(data, rows, column, value):
    return data.assign(**{column: data[column].astype(object).mask(rows, value)})


def refusal(model, data):
    with pytest.raises((bc.DataError, bc.ModelError)) as caught:
        model.fit(data, progress=False)
    return str(caught.value)


@every(lambda study: study.long or study.name == "dynamic")
def test_a_row_that_stands_twice(study):
    data = study.data()
    data = pd.concat([data, data[data["trip"] == 7].iloc[:1]], ignore_index=True)
    assert re.search(f"twice,? in (case 7|row {len(data) - 1})", refusal(study.model(), data))


@every(lambda study: study.long and study.chooses)
@pytest.mark.parametrize(("flag", "words"), [(0, "no alternative"), (1, "more than one alternative")])
def test_none_or_two_chosen(study, flag, words):
    data = study.data()
    assert f"{words} as chosen in case 7" in refusal(study.model(), put(data, data["trip"] == 7, "mode", flag))


@every()
def test_an_outcome_in_an_unavailable_alternative(study):
    data = study.data()
    person = data["person"][study.took(data, 2)].iloc[0]
    message = refusal(study.model(), put(data, (data["person"] == person) & study.rows_of(data, 2), "open", 0))
    assert re.search("'rail'.*(not |un)available", message)
    assert str(data["trip"][study.took(data, 2)].iloc[0] - (not study.grouped)) in message


@every(lambda study: study.chooses and hasattr(study.model(), "available"))
def test_a_case_with_nothing_available(study):
    data = study.data()
    message = refusal(study.model().replace(available="on"), data.assign(on=1 * (data["person"] != 3)))
    assert re.search(r"Nothing is available in 4 (rows \(8, 9, 10, 11|cases \(9, 10, 11, 12)\)", message)


@every()
@pytest.mark.parametrize("value", [np.nan, np.inf, "n/a", 8.99e307])
def test_a_bad_number_is_named_with_its_column_and_rows(study, value):
    data = study.data()
    rows = (data["person"] == 3) & study.rows_of(data, 0)
    message = refusal(study.model(), put(data, rows, study.cost(0), value))
    assert re.match(f"The column '{study.cost(0)}' .* in 4 rows \\({data.index[rows][0]}, ", message)


@every()
@pytest.mark.parametrize("value", [np.nan, "unknown"])
def test_a_bad_outcome_is_one_problem(study, value):
    data = study.data()
    message = refusal(study.model(), put(data, data["person"] == 3, study.outcomes[-1], value))
    assert re.match(f"The column '{study.outcomes[-1]}' .* in \\d+ rows", message)


@every()
def test_the_log_of_0_is_one_problem_however_many_alternatives_have_it(study):
    data = study.data()
    message = refusal(study.model(" + b_log[alt] * log(x)"), data.assign(x=data["person"] - 1))
    assert re.match(r"log\(x\) is not finite in \d+ rows \(0, ", message)


@every(lambda study: study.chooses and not study.long)
def test_codes_that_the_model_does_not_list_are_counted(study):
    data = study.data()
    data = put(put(data, data["person"] == 3, "mode", 99), data["trip"] == 1, "mode", -1)
    assert "'99' (4 rows), '-1' (1 row)" in refusal(study.model(), data)


@every()
def test_ids_in_the_index_are_pointed_out(study):
    assert "reset_index" in refusal(study.model(), study.data().set_index("person"))


@every()
def test_levels_that_differ_only_in_case_are_pointed_out(study):
    data = study.data()
    data["region"] = data["region"].mask((data["region"] == "west") & (data["person"] % 2 == 0), "West")
    assert any("'West' and 'west'" in note for note in study.model().check(data))


@every(lambda study: study.name != "latent_class")
def test_a_category_with_one_level_is_pointed_out(study):
    notes = study.model().check(study.data().assign(region="east"))
    assert any("b_region has no level to fit" in note for note in notes)


@every()
def test_check_reports_all_problems_at_once(study):
    data = study.data()
    data = put(data, (data["person"] == 3) & study.rows_of(data, 0), study.cost(0), np.nan)
    data = put(data, data["person"] == 5, study.outcomes[-1], "unknown")
    data = put(data, data["person"] == 6, "expansion", -1)
    with pytest.raises(bc.DataError) as caught:
        study.model(" + b_income[alt] * incme").replace(weight="expansion").check(data)
    message = str(caught.value)
    assert message.startswith("4 problems")
    for words in (f"{study.cost(0)}' is missing", "'unknown'", "'expansion' is negative", "Did you mean 'income'"):
        assert words in message


@every(lambda study: not study.grouped)
def test_a_missing_person_does_not_hide_other_problems(study):
    data = study.data()
    data = put(put(data, data["person"] == 3, study.cost(0), np.nan), data["person"] == 5, "person", np.nan)
    message = refusal(study.model(), data)
    assert "'person' is missing in 4 rows (16, " in message
    assert f"'{study.cost(0)}' is missing (NaN) in 4 rows (8, " in message


_CHECK_ALL = """
import pickle, sys
from numba.core.dispatcher import Dispatcher

def refuse(self, *arguments):
    raise AssertionError(f"{self} was compiled")

Dispatcher.compile = refuse
for model, data in pickle.load(sys.stdin.buffer):
    model.check(data)
assert not {"pymc", "pytensor", "nutpie"} & set(sys.modules)
"""


def test_check_compiles_nothing():
    terms = ("", " + exp(b_curve * expansion) * (alt == 'bus')")
    jobs = [(study.model(term), study.data()) for study in STUDIES for term in terms]
    done = subprocess.run([sys.executable, "-c", _CHECK_ALL], input=pickle.dumps(jobs), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@every()
def test_a_misspelt_keyword_suggests_the_right_one(study):
    model = study.model()
    with pytest.raises(bc.ModelError, match=r"takes no prior=. Did you mean 'priors'"):
        type(model)(**model.keywords(), prior={})
    with pytest.raises(bc.ModelError, match=r"takes no weights=. Did you mean 'weight'"):
        model.replace(weights="expansion")
    with pytest.raises(bc.ModelError, match=r"takes no drws=. Did you mean 'draws'"):
        model.fit(study.data(), drws=10)
    with pytest.raises(bc.ModelError, match=r"'b_cots'.*Did you mean 'b_cost"):
        model.replace(priors={"b_cots": "Normal(0, 1)"}).check(study.data())


def test_a_keyword_that_is_left_out_is_named():
    with pytest.raises(bc.ModelError, match="OMDCEV needs duration=, episodes="):
        bc.OMDCEV("trip", activity="activity")


@every(lambda study: study.stands_for_family)
def test_any_value_in_any_keyword_works_or_gives_one_of_our_errors(study):
    model, data, refused = study.model(), study.data().query("person <= 30"), 0
    for field in dataclasses.fields(model):
        for value in (5, 1.5, True, None, "", "zzz", ["a"], {}, {"a": 1}):
            try:
                model.replace(**{field.name: value}).check(data)
            except (bc.DataError, bc.ModelError):
                refused += 1
    assert refused > len(dataclasses.fields(model))


@pytest.mark.parametrize(
    ("model", "params", "words"),
    [
        ("logit", {"b_cost": 1}, "takes a model"),
        (None, {}, "params is empty"),
        (None, pd.Series([1, 2], ["b_cost", "b_cost"]), "b_cost is given more than once"),
    ],
)
def test_estimates_that_make_no_fit(model, params, words):
    with pytest.raises(bc.ModelError, match=words):
        bc.Fit.from_estimates(model or logit(("a", "b", "c"), ""), params)
