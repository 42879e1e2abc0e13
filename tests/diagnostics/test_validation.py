import numpy as np
import pytest

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.diagnostics.holdout import splits
from tests.families.mdcev.variants import VARIANTS, people

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")
MODEL, PARAMS = VARIANTS["log"]


@pytest.fixture(scope="module")
def data():
    return MODEL.simulate(people(600), PARAMS, seed=1).assign(family=np.arange(600) % 150)


def test_splits_take_whole_people_and_folds_cover_everyone_once(data):
    cases = MODEL.replace(person="family").bind(data).cases
    folds, samples = splits(cases, None, None, 4, 1), splits(cases, 30, 3, None, 1)
    np.testing.assert_array_equal(np.sum(folds, axis=0), 1)
    assert [mask.sum() for mask in samples] == [120] * 3
    assert (samples[0] != samples[1]).any()
    for mask in (*folds, *samples):
        assert not set(data["family"][mask]) & set(data["family"][~mask])


def test_scores_are_those_of_a_refit_with_caps_from_the_training_part(data):
    model = MODEL.replace(maximum={"a": "p80"}, over_maximum="recode")
    result = bc.validate(model, data, holdout=200, repeats=2, method="ml", seed=3)
    mask = splits(model.bind(data).cases, 200, 2, None, 3)[0]
    training, test = data[~mask], data[mask]
    capped = model.replace(maximum={"a": np.percentile(training["qa"][training["qa"] > 0], 80)})
    by_hand = capped.log_likelihood(test, capped.fit(training, "ml").estimates).sum()
    assert result.scores.at[0, "log_likelihood"] == pytest.approx(by_hand)
    assert result.predictions.loc[(0, "quantity", "a"), "observed"] == pytest.approx(test["qa"].mean())  # not recoded
    errors = result.predictions.xs((0, "participation")).diff(axis=1)["observed"]
    assert result.scores.at[0, "rmse_participation"] == pytest.approx(np.sqrt((errors**2).mean()))
    assert result.summary().at["log_likelihood", "sd"] == pytest.approx(result.scores["log_likelihood"].std())
    assert len(result.plot().axes) == 3


def test_choices_get_shares_and_a_hit_rate():
    model, data = examples.model("mode_choice"), examples.data("mode_choice")
    table = bc.validate(model, data, folds=3, method="ml", seed=1).summary()
    assert table.at["hit_rate", "mean"] == pytest.approx(model.fit(data, "ml").statistics["hit_rate"], abs=0.02)
    shares = table.filter(regex=r"^share\[", axis=0)
    np.testing.assert_allclose(shares["mean"], shares["observed"], atol=0.01)
    assert shares["mean"].sum() == pytest.approx(1)


def test_cutting_afterwards_loses_to_the_bounded_model_where_caps_are_real():
    model, params = VARIANTS["caps"]
    data = model.simulate(people(4_000), params, seed=1)
    result = bc.bound_sensitivity(model, data, percentiles=[95], folds=2, seed=1)
    table = result.summary()
    assert list(table.index) == ["unbounded", "p95", "p95 in the forecast alone", "p95 cut afterwards"]
    assert table["rmse_quantity"].idxmin() == "p95"
    assert (result.estimates["p95"] - model.fit(data, "ml").estimates).abs().max() < 1e-4
    free, cut = (result.validations[name].predictions["forecast"] for name in ("unbounded", "p95 cut afterwards"))
    assert (cut.xs("quantity", level=1) < free.xs("quantity", level=1)).all()
    np.testing.assert_allclose(cut.xs("participation", level=1), free.xs("participation", level=1))
    assert len(result.plot().axes) == 2


@pytest.mark.parametrize("keywords", [{"holdout": 600}, {"holdout": 10, "folds": 2}, {"folds": 1}, {"repeats": 0}])
def test_impossible_splits(data, keywords):
    with pytest.raises(bc.ModelError):
        bc.validate(MODEL, data, **keywords)


def test_a_model_without_caps_has_no_sensitivity_to_them():
    with pytest.raises(bc.ModelError, match="no caps to vary"):
        bc.bound_sensitivity(examples.model("mode_choice"), examples.data("mode_choice"))
