import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc

MODEL = bc.Logit(choice="y", utilities={"a": "0", "b": "asc + b_x * x"})


def design(count):
    return pd.DataFrame({"x": np.resize([0, 1], count)})


def test_bias_and_coverage_agree_with_theory():
    result = bc.recover(MODEL, design(800), {"asc": 0, "b_x": 0.0}, repeats=200, seed=1, progress=False, draws=1_000)
    table = result.summary()
    np.testing.assert_allclose(table["reported_sd"], [0.1, 0.1 * 2**0.5], rtol=0.01)  # 1 / sqrt(n p (1 - p))
    np.testing.assert_allclose(table["sd"], table["reported_sd"], rtol=0.15)
    assert (table["bias"].abs() < 3.5 * table["bias_se"]).all()
    np.testing.assert_allclose(table["coverage"], 0.95, atol=0.05)
    np.testing.assert_allclose(table["power"], 1 - table["coverage"])
    assert len(result.plot().axes) == 1


def test_a_survey_that_is_too_small_is_said_to_be():
    with pytest.warns(bc.FitWarning, match="of 20 simulated surveys could not estimate the model"):
        result = bc.recover(MODEL, design(12), {"asc": 0, "b_x": 2}, repeats=20, cores=1, seed=1, progress=False)
    assert len(result.failures) + len(result.fits) / 2 == 20


def test_a_design_that_identifies_nothing_is_an_error():
    with pytest.raises(bc.DataError, match=r"No simulated survey.*not identified"):
        bc.recover(MODEL, design(100).assign(x=1), {"asc": 0, "b_x": 0.5}, repeats=2, seed=1, progress=False)
