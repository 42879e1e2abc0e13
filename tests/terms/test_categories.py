"""Coefficients by the levels of a column, against dummies made by hand and fitted by statsmodels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from statsmodels.discrete.conditional_models import ConditionalLogit

import bayeschoice as bc
from tests.faults.studies import every

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")

CASES = 240
LONG = {"case": "case", "alternative": "alt"}
SIZES = ["small", "medium", "large"]


@pytest.fixture(scope="module")
def data():
    """Simulated. The first alternative shows the grades 1 and 2, and the others 2 and 3."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"case": np.repeat(range(CASES), 3), "alt": list("abc") * CASES})
    table = table.assign(
        cost=rng.uniform(1, 5, len(table)),
        size=rng.choice(SIZES, len(table)),
        grade=rng.integers(1, 3, len(table)) + (table["alt"] != "a"),
        income=np.repeat(rng.choice(["high", "low", "mid"], CASES), 3),
        region=np.repeat(rng.choice(["north", "south"], CASES), 3),
    )
    utility = 0.5 * table["grade"] - 0.6 * table["cost"] + rng.gumbel(size=len(table))
    return table.assign(y=1 * (utility == utility.groupby(table["case"]).transform("max")))


def fitted(utilities, data, **keywords):
    return bc.Logit("y", utilities, **(LONG | keywords)).fit(data, "ml", draws=50, seed=1, progress=False)


def assert_as_by_hand(fit, data, columns):
    x = pd.DataFrame(columns).astype(float)
    right = ConditionalLogit(data["y"], x, groups=data["case"]).fit(method="newton", disp=0).params
    assert sorted(fit.estimates.index) == sorted(columns)
    np.testing.assert_allclose(fit.estimates[right.index], right, atol=2e-5)


def test_wide_columns_share_one_set_of_levels(data):
    wide = data.pivot(index="case", columns="alt", values=["grade", "cost"])
    wide = wide.set_axis(map("_".join, wide.columns), axis=1).assign(y=data.query("y == 1")["alt"].to_numpy())
    fit = fitted("b_q[grade_{alt}] + b_cost * cost_{alt}", wide, case=None, alternative=None)
    assert_as_by_hand(fit, data, {"b_q[2]": data.grade == 2, "b_q[3]": data.grade == 3, "b_cost": data.cost})
    better = bc.forecast(fit, wide, {"best": {"grade_a": 3}}, draws=2, seed=1).summary("share")
    assert better.loc[("best", "a"), "difference"] > 0
    with pytest.raises(bc.DataError, match=r"'grade_a' holds '4'.*knows only 1, 2, 3"):
        bc.forecast(fit, wide.assign(grade_a=4))


@pytest.mark.parametrize("filler", [0, np.nan, "n/a"])
@pytest.mark.parametrize(
    "utilities",
    [
        {"c": "asc_none", "*": "b_size[size] + b_cost * cost"},
        "asc_none * (alt == 'c') + (alt != 'c') * (b_size[size] + b_cost * cost)",
        "asc_none * (1 - real) + b_size[size] * real + b_cost * cost * real / 1",
        "asc_none * (1 - real) + real * b_size[size] + b_cost * real * exp(log(cost))",
    ],
)
def test_cells_that_no_term_reads_are_no_levels_and_may_be_blank(data, utilities, filler):
    real = data["alt"] != "c"
    table = data.assign(
        real=1 * real, **{name: data[name].astype(object).where(real, filler) for name in ("size", "cost")}
    )
    dummies = {f"b_size[{size}]": real & (data["size"] == size) for size in ("medium", "small")}
    assert_as_by_hand(fitted(utilities, table), data, dummies | {"asc_none": ~real, "b_cost": real * data.cost})


def test_a_curved_term_that_is_switched_off_need_not_be_defined(data):
    real = data["alt"] != "c"
    table = data.assign(real=1 * real, cost=data["cost"].where(real, -3))
    params = {"b_cost": -1.0, "b_power": 0.5}
    found = bc.Logit("y", "b_cost * (real * cost ** b_power)", **LONG).log_likelihood(table, params)
    chances = softmax((-np.sqrt(data["cost"]) * real).to_numpy().reshape(-1, 3), axis=1)
    np.testing.assert_allclose(found, np.log(chances.ravel()[data["y"] == 1]))


@pytest.mark.parametrize("term", ["b_x * cost", "b_x * (cost > 2) * (cost - 1)", "b_x * (grade > 1) * cost"])
def test_a_blank_that_is_read_is_still_refused(data, term):
    row = data.index[data["grade"] == 3][0]
    with pytest.raises(bc.DataError, match=f"'cost' is missing .* row {row}"):
        fitted(term, data.assign(cost=data["cost"].mask(data.index == row)))


def test_every_group_has_a_slope_unless_there_is_a_common_one(data):
    slopes = {f"b_cost[{group}]": data.cost * (data.income == group) for group in ("high", "low", "mid")}
    assert_as_by_hand(alone := fitted("b_cost[income] * cost", data), data, slopes)
    offsets = fitted("b_all * cost + b_cost[income] * cost", data)
    assert_as_by_hand(offsets, data, {"b_all": data.cost} | dict(list(slopes.items())[1:]))
    assert (alone.bases, offsets.bases) == ([], ["b_cost[high]"])
    assert fitted("b_cost[income] * cost + b_south[region] * cost", data).bases == ["b_south[north]"]


def test_levels_by_alternative_have_a_base_only_beside_constants(data):
    own, offsets = fitted("b_r[alt, region]", data), fitted("asc[alt] + b_r[region, alt]", data)
    assert list(own.estimates.index) == ["b_r[b, north]", "b_r[b, south]", "b_r[c, north]", "b_r[c, south]"]
    assert list(offsets.estimates.index) == ["asc[b]", "asc[c]", "b_r[south, b]", "b_r[south, c]"]
    assert own.statistics["log_likelihood"] == pytest.approx(offsets.statistics["log_likelihood"])


def test_factors_are_not_given_a_base_of_0(data):
    offsets = fitted("exp(b_scale[region]) * b_cost * cost", data)
    assert offsets.bases == ["b_scale[north]"]
    with pytest.raises(bc.ModelError, match="not identified"):
        fitted("b_scale[region] * b_cost * cost", data)
    factors = fitted("b_scale[region] * b_cost * cost", data, fixed={"b_scale[north]": 1})
    assert factors.estimates["b_scale[south]"] == pytest.approx(np.exp(offsets.estimates["b_scale[south]"]), 1e-4)


@pytest.mark.parametrize("base", SIZES)
@pytest.mark.parametrize("how", ["fixed", "ordered", "plain"])
def test_the_user_chooses_the_base(data, base, how, tmp_path):
    others = [size for size in SIZES if size != base]
    if how == "fixed":
        fit = fitted("b_size[size]", data, fixed={f"b_size[{base}]": 0})
    else:
        categories = pd.Categorical(data["size"], ["unused", base, *others], ordered=how == "ordered")
        fit = fitted("b_size[size]", data.assign(size=categories))
        assert list(fit.estimates.index) == [f"b_size[{size}]" for size in others]
    assert_as_by_hand(fit, data, {f"b_size[{size}]": data["size"] == size for size in others})
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    for shown in (repr(loaded), repr(loaded.summary()), loaded.summary()._repr_html_()):
        assert f"held at 0: b_size[{base}]" in shown
    shares = [bc.forecast(each, data.head(6), draws=2, seed=1).summary() for each in (fit, loaded)]
    pd.testing.assert_frame_equal(*shares)


def test_the_report_names_the_base(data, tmp_path):
    assert "held at 0: b_size[large]" in bc.report(fitted("b_size[size]", data), tmp_path / "r.html").read_text()


def test_classes_take_a_base_from_the_whole_model(data):
    model = bc.LatentClass(bc.Logit("y", "b_size[size]", **LONG), fixed={"b_size[small, 1]": 0, "b_size[small, 2]": 0})
    free = [label for label in model.bind(data).free_labels if label.startswith("b_size")]
    assert sorted(free) == ["b_size[large, 1]", "b_size[large, 2]", "b_size[medium, 1]", "b_size[medium, 2]"]


@every()
def test_in_every_family_each_group_has_a_slope(study):
    model = study.model(f" + b_own[region] * age * `{'cost' if study.long else 'cost_{alt}'}`")
    free = [label for label in model.bind(study.data()).free_labels if label.startswith("b_own")]
    assert {label.partition("[")[2][:4] for label in free} == {"east", "nort", "west"}


def test_a_term_that_moves_nothing_is_refused_and_not_dropped(data):
    with pytest.raises(bc.ModelError, match=r"b_r\[south\] is not identified"):
        fitted("b_cost * cost + b_r[region]", data)
    with pytest.raises(bc.ModelError, match=r"b_size\[medium\] is not identified: it moves nothing"):
        fitted("b_cost * cost + b_size[size] * toll", data.assign(toll=0))


def test_labels_that_differ_by_spaces_are_named(data):
    model = bc.Logit("y", "b_size[size]", **LONG)
    with pytest.raises(bc.DataError, match=r"'b_size\[a, b\]' and 'b_size\[a,b\]'"):
        model.check(data.replace({"small": "a,b", "large": "a, b"}))
    assert "' medium' and 'medium'" in model.check(data.replace({"small": " medium"}))[0]
    assert len(model.bind(data.replace({"small": "a b", "large": "ab"})).free_labels) == 2


def test_parameters_without_the_first_slope_still_work_with_a_notice(data):
    model = bc.Logit("y", "b_cost[income] * cost", **LONG)
    params = {"b_cost[low]": -1.0, "b_cost[mid]": -0.5}
    whole = model.log_likelihood(data, params | {"b_cost[high]": 0})
    with pytest.warns(bc.DataNotice, match=r"no value for b_cost\[high\], so it is taken as 0"):
        pd.testing.assert_series_equal(model.log_likelihood(data, params), whole)
    with pytest.warns(bc.DataNotice, match=r"b_cost\[high\]"):
        model.simulate(data, params, seed=1)
    with pytest.warns(bc.DataNotice, match=r"b_cost\[high\]"):
        bc.forecast(bc.Fit.from_estimates(model, params), data, draws=1)
    with pytest.raises(bc.ModelError, match=r"no value for b_cost\[mid\]"):
        model.log_likelihood(data, {"b_cost[high]": -1.0, "b_cost[low]": -1.0})


@pytest.mark.filterwarnings("error::bayeschoice.DataNotice")
def test_published_estimates_serve_levels_that_only_a_scenario_has(data):
    model = bc.Logit("y", "asc[alt] + b_r[alt, region]", **LONG)
    params = {"asc[b]": 0.0, "asc[c]": 0.0, "b_r[b, south]": 1.0, "b_r[c, south]": 2.0}
    north = data.query("region == 'north'")
    moved = bc.forecast(bc.Fit.from_estimates(model, params), north, {"s": {"region": "south"}}, draws=1)
    np.testing.assert_allclose(moved.summary("share")["mean"], [1 / 3] * 3 + list(softmax([0, 1, 2])))


def test_a_fit_of_format_1_keeps_its_levels_and_its_priors(tmp_path):
    """Then each column's first level was 0, also where it was a slope or another column had a lower one."""
    fit = bc.load(Path(__file__).parents[1] / "storage" / "simulated_levels_version_1.nc")
    bc.save(fit, tmp_path / "again.nc")
    for each in (fit, bc.load(tmp_path / "again.nc")):
        b, table = each.estimates, each.data
        gap = b["b_q[2]"] * (table.q_a == 2) - b["b_q[3]"] * (table.q_b == 3)
        gap += b["b_cost[low]"] * (table.group == "low") * (table.cost_a - table.cost_b)
        right = -np.logaddexp(0, np.where(table.y == "a", -gap, gap)).sum()
        assert each.problem.log_likelihoods(each.problem.vector(b)).sum() == pytest.approx(right)
        assert each.statistics["log_likelihood"] == pytest.approx(right)
        assert each.problem.space.describe() == each.priors
        assert all(prior.startswith("Normal") for prior in each.priors.values())
        assert bc.forecast(each, table.head(1), draws=2).summary("share")["mean"].sum() == pytest.approx(1)
