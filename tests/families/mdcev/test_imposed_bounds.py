"""Caps and minimums that the forecast alone imposes."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.numerics.streams import Stream
from bayeschoice.storage.model_file import read_model_file
from tests.families.mdcev.reference import Consumers
from tests.families.mdcev.variants import VARIANTS, people

pytestmark = pytest.mark.filterwarnings("ignore:The mean of")

MODEL, PARAMS = VARIANTS["log"]
DATA = MODEL.simulate(people(300), PARAMS, seed=1)
KEPT = {"draws": 3, "seed": 1, "individual": True, "progress": False}


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(DATA, "ml", seed=1)


def test_each_draw_is_allocated_within_the_bounds_as_the_reference_does(fit):
    bounds = {"maximum": {"a": 2}, "minimum": {"b": 1}, "minimums": "soft"}
    found = bc.forecast(fit, **bounds, **KEPT)
    for draw, theta in enumerate(fit.thetas(fit.problem, 3)):
        at = pd.Series(theta, fit.problem.layout.labels)
        v = at[["asc[a]", "asc[b]"]].to_numpy() + DATA[["x"]].to_numpy() * at[["b_x[a]", "b_x[b]"]].to_numpy()
        errors = np.exp(at["sigma"] * Stream(1, draw, np.arange(300)).gumbel("tastes", 3).T)
        limits = {"price": np.array([1.3, 0.7]), "lo": np.array([0, 1]), "hi": np.array([2, np.inf])}
        consumers = Consumers(np.exp(v) * errors[:, :2], errors[:, 2], at.filter(like="gamma").to_numpy(), **limits)
        expected = np.column_stack(consumers.allocate(10))
        np.testing.assert_allclose(
            found.individual["quantity"].sel(scenario="baseline", draw=draw), expected, atol=1e-8
        )
        share = found.aggregate["at_cap"].sel(scenario="baseline", draw=draw, alt="a")
        assert 0.1 < float(share) == pytest.approx(np.isclose(expected[:, 0], 2).mean())
    assert "at_cap" not in bc.forecast(fit, **KEPT).aggregate


@pytest.mark.parametrize("name", ["caps", "episodes", "no outside good"])
def test_named_goods_get_the_new_bound_and_the_others_keep_their_own(name):
    model, params = VARIANTS[name]
    own = model.maximum if isinstance(model.maximum, dict) else {}
    bounded = model.replace(maximum=own | {"a": 4}, minimum={"a": 0.5})
    scenarios, options = {"other": {"x": "x + 1"}}, KEPT | {"welfare": True}
    imposed = {"maximum": {"a": 4}, "minimum": {"a": 0.5}}
    found = bc.forecast(bc.Fit.from_estimates(model, params), people(100), scenarios, **imposed, **options)
    assert found.aggregate.equals(
        bc.forecast(bc.Fit.from_estimates(bounded, params), people(100), scenarios, **options).aggregate
    )


def test_conditional_errors_come_from_the_amounts_as_they_were(fit):
    found = bc.forecast(fit, maximum={"a": 2}, conditional=True, **KEPT).individual["quantity"].sel(scenario="baseline")
    within = (DATA["qa"] <= 2).to_numpy()
    np.testing.assert_allclose(found.sel(alt="a") - np.minimum(DATA["qa"].to_numpy(), 2), 0, atol=1e-9)
    gained = found.sel(alt="b").to_numpy() - DATA["qb"].to_numpy()
    np.testing.assert_allclose(gained[:, within], 0, atol=1e-9)
    assert (gained[:, ~within & (DATA["qb"] > 0)] > 0).all()
    raised = bc.forecast(fit, minimum=1, conditional=True, **KEPT).individual["quantity"].sel(alt=["a", "b"])
    assert raised.where(raised > 0).min() >= 1


def test_a_percentile_is_that_of_the_fit(fit):
    found = bc.forecast(fit, people(2_000, seed=5), maximum="p80", **KEPT).individual["quantity"]
    assert float(found.sel(alt="b").max()) == np.percentile(DATA.query("qb > 0")["qb"], 80)
    with pytest.raises(bc.ModelError, match="a fit from estimates has none"):
        bc.forecast(bc.Fit.from_estimates(MODEL, PARAMS), DATA, maximum="p80")


def test_a_scenario_may_change_a_column_of_caps(fit):
    scenarios = {"tight": {"limit": 1}}
    found = bc.forecast(fit, DATA.assign(limit=np.inf), scenarios, maximum={"a": "limit"}, welfare=True, **KEPT)
    free, tight = found.individual["quantity"].sel(alt="a")
    np.testing.assert_array_equal(tight.round(9), np.minimum(free, 1).round(9))
    np.testing.assert_array_equal(found.individual["willingness_to_pay"].sel(scenario="tight") > 1e-12, free > 1)


def test_latent_classes_take_them():
    params = {f"{k[:-1]}, {c}]" if "[" in k else f"{k}[{c}]": v for k, v in PARAMS.items() for c in "12"}
    fit = bc.Fit.from_estimates(bc.LatentClass(MODEL, 2), params | {"asc_class[2]": 0})
    found = bc.forecast(fit, DATA, maximum=2, **KEPT).individual["quantity"].sel(alt=["a", "b"])
    assert float(found.max()) == pytest.approx(2)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"maximum": {"c": 1}}, "maximum= names 'c'"),
        ({"maximum": [1, 2]}, "maximum= takes a number"),
        ({"maximum": 1, "minimum": 2}, "below its minimum"),
        ({"minimum": "floor"}, "no column 'floor'"),
    ],
)
def test_mistakes(fit, bounds, message):
    with pytest.raises((bc.ModelError, bc.DataError), match=message):
        bc.forecast(fit, **bounds)


def test_a_model_file_gives_them_under_forecast(tmp_path, fit):
    path = tmp_path / "model.toml"
    path.write_text('family = "MDCEV"\nquantities = ["a"]\nbudget = 9\n[forecast]\nmaximum = { a = 2 }\nminimum = 1\n')
    found = bc.forecast(fit, **read_model_file(path).tables["forecast"], **KEPT).individual["quantity"].sel(alt="a")
    assert (float(found.where(found > 0).min()), float(found.max())) == (1, 2)
