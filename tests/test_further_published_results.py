"""The figures in docs/published-results.md that no family's own tests hold."""

import pytest

from tests.families.dynamic.reference import rust_model
from tests.families.logit.surveys import electricity_logit, swissmetro, swissmetro_logit
from tests.reference_data import reference_table

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")


@pytest.mark.parametrize(
    ("groups", "published", "total"), [(3, (11.727, 4.8259), -2703.353), (4, (9.7558, 2.6275), -6050.644)]
)
def test_rusts_pooled_groups(groups, published, total):
    fit = rust_model().fit(reference_table("rust_bus.csv").query(f"group <= {groups} and month > 0"), "ml")
    assert fit.estimates[["b_replace", "b_mileage"]].tolist() == pytest.approx(published, abs=0.002)
    assert fit.statistics["log_likelihood"] == pytest.approx(total, abs=0.002)


@pytest.mark.slow
def test_electricity_with_a_fixed_price_coefficient():
    """mlogit's 100 draws are too few, so its estimates are a loose target, and their true likelihood a floor."""
    model = electricity_logit(random={f"b_{name}": "normal" for name in ("cl", "loc", "wk", "tod", "seas")})
    fit = model.fit(reference_table("electricity.csv"), "ml")
    assert fit.statistics["log_likelihood"] > -3916.8
    assert fit.estimates["b_pf"] == pytest.approx(-0.8799, abs=2 * 0.0328)


@pytest.mark.slow
def test_the_swissmetro_panel():
    """Biogeme's third constant has an sd of 0, and only its differences from the others count."""
    fit = swissmetro_logit(person="ID", random=dict.fromkeys(["b_time", "asc_train", "asc_car"], "normal")).fit(
        swissmetro(), "ml"
    )
    published = {"b_time": -6.045, "sd[b_time]": 3.548, "b_cost": -3.580, "sd[asc_train]": 2.764, "sd[asc_car]": 3.957}
    table = fit.summary().loc[list(published)]
    assert ((table["mean"] - list(published.values())).abs() < 2 * table["sd"]).all()
