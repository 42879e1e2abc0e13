"""The strength of instruments given the model's other columns, and the columns that a first stage needs."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc

COUNT = 2_000
BINARY = bc.Probit(
    "y",
    {"no": 0, "yes": "asc + b_d * d + b_x * x + b_w * w"},
    codes={"no": 0, "yes": 1},
    endogenous={"d": "asc_d + b_z * z"},
)
FULL = BINARY.replace(endogenous={"d": "asc_d + b_z * z + b_dx * x"})


def simulated(strength, seed=0):
    """``x`` moves ``d`` and goes with the instrument ``z``. ``w`` has nothing to do with either."""
    z, z2, rest, w, error, other, noise = np.random.default_rng(seed).normal(size=(7, COUNT))
    x = 0.6 * z + 0.8 * rest
    d = x + strength * z + error
    table = pd.DataFrame({"z": z, "z2": z2, "x": x, "w": w, "d": d, "other": other, "one": 1.0})
    return table.assign(y=1 * (0.3 * w + 0.5 * x - 0.5 * d + 0.6 * error + 0.8 * noise > 0))


def squares(values, table, columns):
    return np.linalg.lstsq(table[columns], values)[1][0]


def stages(model, table):
    return model.bind(table).identification.first_stages


def test_an_instrument_that_only_stands_in_for_a_control_is_weak_and_the_control_is_named():
    table = simulated(0.0)
    weak, needs = BINARY.check(table)
    assert "instrument for 'd' is weak" in weak
    assert "leaves out 'x', which" in needs
    before, after = (squares(table["d"], table, ["one", "x", "w", *more]) for more in ([], ["z"]))
    assert stages(BINARY, table)[0].f == pytest.approx((before - after) / after * (COUNT - 4))


def test_a_strong_instrument_without_its_control_is_biased_and_the_fit_and_report_say_so():
    table = simulated(0.4)
    with pytest.warns(bc.FitWarning, match="leaves out 'x'"):
        short = BINARY.fit(table, "ml")
    full = FULL.fit(table, "ml")
    assert abs(short.estimates["b_d"] + 0.5) > 4 * short.summary().loc["b_d", "sd"]
    assert abs(full.estimates["b_d"] + 0.5) < 2 * full.summary().loc["b_d", "sd"]
    assert len(short.doubts) == 1
    assert full.doubts == []
    assert short.model.sections(short)[0].parts[1].loc["d", "needs"] == "d: x"


def test_columns_that_explain_nothing_are_not_asked_for():
    assert [FULL.check(simulated(0.4, seed)) for seed in range(20)] == [[]] * 20


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"utilities": {"no": "b_x * x", "yes": "asc + b_d * d + b_dw * d * w"}}, "x"),
        ({"utilities": {"no": 0, "yes": "asc + b_d * (d + b_x * x)"}}, "x"),
        ({"utilities": {"no": 0, "yes": "asc + b_d * d + b_band[band]"}}, "band"),
        (
            {
                "utilities": {"no": 0, "yes": "asc + b_d * d"},
                "considered": {"yes": "open"},
                "consideration": "asc_in + b_x * x",
            },
            "x",
        ),
    ],
    ids=["another alternative", "curved", "category", "consideration"],
)
def test_a_control_is_found_wherever_it_stands(keywords, named):
    table = simulated(0.4).assign(band=lambda t: pd.qcut(t["x"], 3, ["low", "mid", "high"]))
    table["open"] = table["y"] | (table["other"] > 0)
    assert stages(BINARY.replace(**keywords), table)[0].needs == {"d": [named]}


def test_a_coefficient_held_at_0_excludes_its_column():
    model = FULL.replace(utilities={"no": 0, "yes": FULL.utilities["yes"] + " + b_own * z"}, fixed={"b_own": 0})
    assert model.check(simulated(0.4)) == []


@pytest.mark.parametrize(("own", "weak"), [(0.0, True), (0.5, False)])
def test_two_variables_have_sanderson_and_windmeijers_conditional_f(own, weak):
    """Each first stage is strong. Unless the second has something of its ``own``, they cannot be told apart."""
    table = simulated(0.5).eval("d = d + 0.5 * z2").eval(f"e = x + z + (1 + {own}) * z2 + other")
    model = BINARY.replace(
        utilities={"no": 0, "yes": "asc + b_d * d + b_e * e + b_x * x"},
        endogenous={name: f"asc_{name} + b_{name}1 * z + b_{name}2 * z2 + b_{name}x * x" for name in "de"},
    )
    every = ["one", "x", "z", "z2"]
    fitted = table[every] @ np.linalg.lstsq(table[every], table["e"])[0]
    rest = table["d"] - table["e"] * np.linalg.lstsq(table[["one", "x"]].assign(e=fitted), table["d"])[0][-1]
    before, after = squares(rest, table, ["one", "x"]), squares(rest, table, every)
    assert stages(model, table)[0].f == pytest.approx((before - after) / after * (COUNT - 4))
    assert ["is weak" in doubt for doubt in model.check(table)] == [True, True] * weak
