import numpy as np
import pytest

import bayeschoice as bc
from tests.families.mdcev.variants import VARIANTS, people

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")
MODEL, PARAMS = VARIANTS["log"]
POOR = MODEL.replace(utilities="asc[alt]")


@pytest.fixture(scope="module")
def data():
    return MODEL.simulate(people(400), PARAMS, seed=1).assign(family=np.arange(400) // 4)


def test_point_estimates_are_ranked_by_aic_whatever_the_order_of_rows_and_goods(data):
    turned = POOR.replace(quantities={"b": "qb", "a": "qa"}).fit(data.sample(frac=1, random_state=0), "ml")
    table = bc.compare({"poor": turned, "true": (true := MODEL.fit(data, "ml"))})
    assert list(table.index) == ["true", "poor"]
    assert table.at["true", "aic"] == pytest.approx(14 - 2 * true.statistics["log_likelihood"])
    assert table.at["poor", "bic_diff"] > 10


def test_posteriors_are_ranked_by_loo_of_whole_people(data):
    fits = {"poor": POOR.fit(data, seed=1, progress=False)}
    fits["true"] = MODEL.replace(person="family").fit(data, seed=1, progress=False)
    table = bc.compare(fits)
    assert list(table.index) == ["true", "poor"]
    assert fits["true"].loo().pareto_k.size == 100
    assert table.at["true", "elpd"] == pytest.approx(fits["true"].loo().elpd, abs=0.01)
    assert table.at["true", "elpd"] == pytest.approx(-MODEL.fit(data, "ml").statistics["aic"] / 2, abs=2)


@pytest.mark.parametrize(
    ("keywords", "change", "why"),
    [
        ({}, lambda data: data.iloc[1:], "different data: 399 and 400 cases"),
        (
            {},
            lambda data: data.assign(qa=data["qa"].to_numpy()[::-1] / 9, qb=0.9 * data["qb"]),
            "their outcomes differ",
        ),
        ({"budget": 600}, lambda data: data.assign(qa=60 * data["qa"], qb=60 * data["qb"]), "different units"),
        ({"maximum": "p90", "over_maximum": "recode"}, lambda data: data, "different caps.*bc.validate"),
        ({"weight": "1 + id"}, lambda data: data, "weight the cases differently"),
    ],
)
def test_what_cannot_be_ranked_is_refused_with_the_reason(data, keywords, change, why):
    with pytest.raises(bc.DataError, match=why):
        bc.compare({"first": MODEL.fit(data, "ml"), "second": MODEL.replace(**keywords).fit(change(data), "ml")})
