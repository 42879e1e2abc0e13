"""The expression language, seen through the utilities of a logit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeschoice as bc
from bayeschoice.data.cases import Cases
from bayeschoice.terms.binding import Binder, Slot
from bayeschoice.terms.parameters import Coding

FRAME = pd.DataFrame(
    {
        "x": [0.5, 2.0, 3.0],
        "y": [1.0, 0.0, -2.0],
        "cost_bus": [4.0, 5.0, 6.0],
        "ic.bus": [7.0, 8.0, 9.0],
        "所得": [1.0, 2.0, 3.0],
        "region": ["north", "south", "west"],
    }
)
X, Y = FRAME["x"].to_numpy(), FRAME["y"].to_numpy()


def design_of(text, declared=()):
    cases = Cases(FRAME, ["bus"])
    binder = Binder(cases, Coding(), declared)
    design = binder.design(text, [Slot("bus")], np.ones((1, 3), dtype=bool))
    cases.faults.raise_any()
    return design, binder.layout


def value_of(text, **params):
    design, layout = design_of(text, list(params))
    return design.at(np.array([params.get(label, 2.0) for label in layout.labels])).value[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("b_x * x / 100 - y", 2 * X / 100 - Y),
        ("b_c * cost_{alt} + `ic.{alt}`", [15, 18, 21]),
        ("b_所得 * 所得", [2, 4, 6]),
        ("b_r[region]", [2, 2, 2]),
        ("asc + b_r[region]", [2, 4, 4]),
        ("(region == 'south') + (alt != 'bus')", [0, 1, 0]),
        ("1 < x <= 2 or not y < 1", [1, 1, 0]),
        ("min(x, b_k) ** 2 + max(y, 0) + sqrt(exp(log(x)))", np.minimum(X, 2) ** 2 + np.maximum(Y, 0) + np.sqrt(X)),
        ("-x ** 2\n  + 1e-1", -(X**2) + 0.1),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(value_of(text), expected)


def test_only_expressions_that_are_not_linear_leave_the_fast_path():
    assert design_of("asc + b_x * (x + y) / 3 - 2 * (b_y * y + b_x)")[0].linear
    assert not design_of("b_x * (x + b_y * y)")[0].linear


def test_a_declared_name_is_a_coefficient():
    np.testing.assert_allclose(value_of("(x ** power - 1) / power", power=0.5), (X**0.5 - 1) / 0.5)


@pytest.mark.parametrize(
    ("text", "words", "marked"),
    [
        ("b_x * cost_buss", "Did you mean 'cost_bus'", "cost_buss"),
        ("b_x * x ^ 2", "Write ** for a power", "^"),
        ("b_x * lg(x)", "Did you mean 'log'", "lg"),
        ("x.real", "backticks", "x.real"),
        ("__import__('os')", "no function", "__import__"),
        ("x + 9**9**9", "not a finite number", "9**9**9"),
        ("b_x * * x", "cannot be read", "*"),
    ],
)
def test_a_mistake_is_marked_in_its_place(text, words, marked):
    with pytest.raises(bc.ModelError) as error:
        design_of(text)
    *message, line, carets = str(error.value).splitlines()
    assert words in message[0]
    assert line[carets.index("^") : len(carets)] == marked


def test_the_log_of_zero_names_the_column_and_the_rows():
    with pytest.raises(bc.DataError, match=r"log\(y\) is not finite in 2 rows \(1, 2\). Correct 'y'"):
        design_of("b_y * (log(y) > 0)")


@pytest.mark.parametrize(
    "text", ["x + " * 6_000 + "x", "(" * 300 + "x" + ")" * 300, "-" * 5_000 + "x", "x * " * 500 + "x"]
)
def test_limits_are_refused_with_a_remedy(text):
    with pytest.raises(bc.ModelError, match=r"limit|nested|cannot be read"):
        design_of(text)


PIECES = [
    "x",
    "y",
    "b_a",
    "b_b[alt]",
    "region",
    "'north'",
    "`",
    "1",
    "0",
    "1e308",
    "0x1f",
    "1_0",
    "1j",
    "{alt}",
    "所",
    "log",
]
SIGNS = [*"+-*/()[],.<>=!'\"\\#:\n\0 ", "**", "==", " and ", " not ", " if ", "lambda", "min("]


@settings(derandomize=True, max_examples=600, deadline=None, database=None)
@given(st.one_of(st.text(max_size=12), st.lists(st.sampled_from(PIECES + SIGNS), max_size=7).map("".join)))
def test_any_text_gives_a_design_or_one_of_our_errors(text):
    try:
        design, _ = design_of(text)
    except (bc.ModelError, bc.DataError):
        return
    assert np.isfinite(design.columns).all()


TREES = st.recursive(
    st.sampled_from(["x", "y", "b_a", "b_b", "0.5", "2"]),
    lambda part: st.one_of(
        st.builds("({} {} {})".format, part, st.sampled_from("+-*"), part),
        st.builds("({} / (1 + ({}) ** 2))".format, part, part),
        st.builds("log(1 + exp(-{} / 9))".format, part),
    ),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(TREES)
def test_random_trees_agree_with_python_in_value_and_gradient(text):
    def reference(**params):
        return eval(text, {"x": X, "y": Y, "log": np.log, "exp": np.exp}, params) + 0 * X

    params = {"b_a": 0.7, "b_b": -1.3}
    design, layout = design_of(text)
    utilities = design.at(np.array([params[label] for label in layout.labels], dtype=float))
    np.testing.assert_allclose(utilities.value[0], reference(**params), atol=1e-12)
    exact = [reference(**params | {label: params[label] + 1e-20j}).imag.sum() * 1e20 for label in layout.labels]
    np.testing.assert_allclose(utilities.pullback(np.ones((1, 3)), np.ones(3)), exact, atol=1e-10)
