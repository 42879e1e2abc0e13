"""Terminal actions, against a solver and a simulator that share nothing with the package."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_softmax, logsumexp, softmax

import bayeschoice as bc
from bayeschoice.families.dynamic.kernels import skyline
from tests.families.dynamic import studies
from tests.families.dynamic.reference import RENEWAL_TRUTH, renewal_matrices, renewal_model, skeleton
from tests.families.dynamic.studies import ADOPTION, RETIREMENT

SCRAPPING = renewal_model(transitions=bc.Renewal("step"), terminal=["renew"], period="t")


@pytest.fixture(scope="module")
def workers():
    return studies.retirement(0)


@pytest.fixture(scope="module")
def homes():
    return studies.adoption(0)


@pytest.fixture(scope="module")
def machines():
    return SCRAPPING.simulate(skeleton(300, 30), RENEWAL_TRUTH, seed=1)


def by_unit(data, log_p):
    return pd.Series(log_p).groupby(data["unit"].to_numpy()).sum().to_numpy()


def first_draw(model, params, data, **options):
    fit = bc.Fit.from_estimates(model, params)
    return bc.forecast(fit, data, draws=1, progress=False, **options).aggregate.isel(draw=0, scenario=0)


def test_the_likelihood_over_a_finite_horizon(workers):
    data = workers.data.query("wage == 35")
    log_p = log_softmax(studies.retirement_values(35)[0], axis=1)[data["t"], data["action"], data["illness"]]
    assert_allclose(workers.model.log_likelihood(data, RETIREMENT), by_unit(data, log_p), rtol=1e-10)


@pytest.mark.parametrize("factored", [True, False])
@pytest.mark.parametrize("discount", [0, 0.8, 0.9999])
def test_the_likelihood_over_an_infinite_horizon(homes, discount, factored, monkeypatch):
    if not factored:
        monkeypatch.setattr(skyline, "_MOST_WORK", 0)
    params, data = ADOPTION | {"discount": discount}, homes.data
    log_p = log_softmax(studies.adoption_values(params)[0], axis=0)[data["action"], data["cell"]]
    assert_allclose(homes.model.log_likelihood(data, params), by_unit(data, log_p), rtol=1e-8)


@pytest.mark.parametrize("action", [None, "renew"])
def test_increments_with_nothing_to_renew(machines, action):
    matrices = renewal_matrices([0.3, 0.5, 0.2], 12) * [[[1]], [[0]]]
    v = studies.action_values(np.array([-0.3 * np.arange(12), np.full(12, -4.0)]), matrices, 0.9)
    log_p = log_softmax(v, axis=0)[1 * (machines["action"] == "renew"), machines["x"]]
    moves = np.nan_to_num(np.log(machines["step"].map({0: 0.3, 1: 0.5, 2: 0.2})))
    found = SCRAPPING.replace(transitions=bc.Renewal("step", action)).log_likelihood(machines, RENEWAL_TRUTH)
    assert_allclose(found, by_unit(machines, log_p + moves), rtol=1e-10)


def test_a_terminal_action_needs_no_matrix_and_uses_none(workers):
    expected = workers.model.log_likelihood(workers.data, RETIREMENT)
    for transitions in ([studies.HEALTH], [studies.HEALTH, np.eye(3)], {"*": studies.HEALTH}):
        model = workers.model.replace(transitions=transitions, terminal="retire")
        assert_allclose(model.log_likelihood(workers.data, RETIREMENT), expected)


@pytest.mark.parametrize("method", ["ml", "npl", "ccp", "ccp-simulated"])
@pytest.mark.parametrize("name", ["workers", "homes"])
def test_every_estimator_recovers_the_truth(name, method, request):
    model, data, truth = request.getfixturevalue(name)
    truth = pd.Series(truth)
    fit = model.replace(discount=truth.pop("discount")).fit(data, method, draws=10, seed=1)
    assert not fit.doubts
    assert (((fit.estimates - truth) / fit.summary()["sd"]).abs() < 3).all()


def test_moves_are_counted_only_after_the_other_actions(workers):
    model = workers.model.replace(transitions="counts", discount=0.85)
    assert model.check(workers.data) == []
    table = model.fit(workers.data, "ccp", draws=10).summary().filter(like="p_move", axis=0)
    assert all(label.startswith("p_move[work,") for label in table.index)
    assert (np.abs(table["mean"] - studies.HEALTH[studies.HEALTH > 0]) < 4 * table["sd"]).all()


def test_simulated_units_end_when_they_should(homes):
    starts = skeleton(10_000, 6).assign(price=12.0, news="subsidy")
    data = homes.model.simulate(starts, ADOPTION, seed=1)
    assert (data["action"][data["unit"].duplicated(keep="last")] == 0).all()
    assert (data["action"] > 0)[~data["unit"].duplicated(keep="last") & (data["t"] < 5)].all()
    expected = first_draw(homes.model, ADOPTION, starts.head(1), periods=6)["path_share"].to_numpy()
    shares = pd.crosstab(data["t"], data["action"]).to_numpy() / 10_000
    assert (np.abs(shares - expected) < 4 * np.sqrt(expected / 10_000)).all()


def test_paths_lose_the_units_that_end(homes):
    v, matrices = studies.adoption_values()
    p = softmax(v, axis=0)
    path = np.array([np.linalg.matrix_power(p[0][:, None] * matrices[0], t)[7] for t in range(5)])
    found = first_draw(homes.model, ADOPTION, pd.DataFrame({"price": [12.0], "news": "subsidy"}), periods=5)
    expected = {"path": path, "path_share": path @ p.T, "survival": path.sum(axis=1), "logsum": logsumexp(v[:, 7])}
    for name, values in expected.items():
        assert_allclose(found[name], values, atol=1e-10, err_msg=name)
    assert "stationary" not in found


def test_paths_are_shares_of_those_who_have_entered(workers):
    people = pd.DataFrame({"unit": [1, 2], "age": [58, 60], "illness": 2, "wage": 20})
    both, early = (first_draw(workers.model, RETIREMENT, rows)["survival"] for rows in (people, people.head(1)))
    assert_allclose(both[:3], [1, early[1], (early[2] + 1) / 2])
    assert early[2] < early[1] < 1


def test_a_unit_that_has_ended_has_no_path_from_its_last_row():
    rows = pd.DataFrame({"unit": [1, 1, 2, 2], "t": [0, 1, 0, 1], "x": [0, 1, 4, 5]})
    rows["action"] = ["keep", "keep", "keep", "renew"]
    assert_allclose(first_draw(SCRAPPING, RENEWAL_TRUTH, rows, start="last")["path"][0], np.eye(12)[1])
    with pytest.raises(bc.DataError, match="none goes on"):
        first_draw(SCRAPPING, RENEWAL_TRUTH, rows.tail(2), start="last")


@pytest.mark.parametrize("gap", [1, 3])
def test_a_row_after_a_terminal_action_is_named(machines, gap):
    row = machines[machines["action"] == "renew"].head(1)
    later = row.assign(t=row["t"] + gap, action="keep", step=0).set_axis(["late"])
    data = pd.concat([machines, later])
    with pytest.raises(bc.DataError, match="goes on after a terminal action, in row late"):
        SCRAPPING.check(data.sample(frac=1, random_state=0))
    undated = SCRAPPING.replace(period=None)
    assert ["only shuffled" in note for note in undated.check(data)] == [True]
    with pytest.raises(bc.DataError, match="goes on after a terminal action, in row late"):
        undated.check(pd.concat([machines, later.assign(action="renew")]))


@pytest.mark.parametrize(
    ("message", "keywords"),
    [
        ("terminal= names 'renw'.*Did you mean 'renew'", {"terminal": ["renw"]}),
        ("names every action", {"terminal": ["keep", "renew"]}),
        ("takes a list of actions", {"terminal": {"renew": True}}),
        ("Renewal needs action=", {"terminal": None}),
    ],
)
def test_bad_terminal_actions(message, keywords):
    with pytest.raises(bc.ModelError, match=message):
        SCRAPPING.replace(**keywords)


def test_a_flow_for_ever_is_the_same_as_a_sum_at_the_end(machines, workers):
    with pytest.raises(bc.ModelError, match="asc_keep, b_new are not identified"):
        SCRAPPING.replace(utilities={"keep": "asc_keep - b_wear * x", "renew": "-b_new"}).check(machines)
    # Over a finite horizon it is not, and a term that both actions share is lost by stopping.
    assert (
        workers.model.replace(utilities={"work": "b_all + asc", "retire": "b_all"}, discount=0.9).check(workers.data)
        == []
    )


def test_there_is_no_long_run_demand(machines):
    with pytest.raises(bc.ModelError, match="ends has no long run"):
        bc.Fit.from_estimates(SCRAPPING, RENEWAL_TRUTH).demand_curve("renew", "b_new", data=machines)


def test_the_report_shows_the_kaplan_meier_curve(machines):
    fit = SCRAPPING.fit(machines, "ml", draws=200, seed=1)
    (section,) = [section for section in fit.model.sections(fit) if section.title == "Survival"]
    fitted, observed = section.parts[1].axes[0].lines
    left = 1 - (machines["action"] == "renew").groupby(machines["t"]).sum().cumsum() / 300
    assert_allclose(observed.get_ydata(), left, atol=1e-12)
    assert_allclose(fitted.get_ydata(), left, atol=0.06)
