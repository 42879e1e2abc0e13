"""Robust intervals, against sandwiches made by hand, and LOO under weights against refits."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import bayeschoice as bc
from tests.faults.studies import every

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")

MODEL = bc.Logit("y", {"a": 0, "b": "asc + b_x * x"})


def panel(people=200, rows=8, taste=1.5):
    """Simulated. Each person has their own liking, which the model leaves out."""
    rng = np.random.default_rng(0)
    person, x = np.repeat(range(people), rows), rng.normal(size=people * rows)
    took = rng.random(x.size) < expit(x + taste * rng.normal(size=people)[person])
    return pd.DataFrame({"id": person, "x": x, "y": np.where(took, "b", "a"), "w": rng.lognormal(0, 1, people)[person]})


def by_hand(data, b, weight, person):
    """The classical and the robust sds."""
    x, w = np.c_[np.ones(len(data)), data["x"]], data[weight] / data[weight].mean() if weight else np.ones(len(data))
    p = expit(x @ b)
    inverse = np.linalg.inv(x.T @ (x * np.asarray(w * p * (1 - p))[:, None]))
    scores = pd.DataFrame(x * np.asarray(w * ((data["y"] == "b") - p))[:, None])
    scores = scores.groupby(data[person]).sum() if person else scores
    return np.sqrt(np.diag(inverse)), np.sqrt(np.diag(inverse @ (scores.T @ scores).to_numpy() @ inverse))


def fitted(model, data, method="posterior", **keywords):
    return model.fit(data, method, seed=1, cores=1, progress=False, **keywords)


@pytest.mark.parametrize(
    ("method", "weight", "person", "robust", "adjusted"),
    [
        ("posterior", "w", None, None, True),
        ("posterior", "w", "id", None, True),
        ("posterior", None, "id", True, True),
        ("posterior", "w", None, False, False),
        ("posterior", None, "id", False, False),
        ("posterior", None, None, None, False),
        ("ml", "w", None, None, True),
        ("ml", None, "id", None, True),
        ("ml", None, None, True, True),
        ("ml", "w", "id", False, False),
        ("ml", None, None, None, False),
    ],
)
def test_the_draws_have_the_spread_that_the_sampling_calls_for(method, weight, person, robust, adjusted):
    data = panel()
    fit = fitted(MODEL.replace(weight=weight, person=person), data, method, robust=robust)
    classical, sandwich = by_hand(data, fit.estimates.to_numpy(), weight, person)
    table = fit.summary()
    np.testing.assert_allclose(fit.draws.std(["chain", "draw"]), sandwich if adjusted else classical, rtol=0.06)
    np.testing.assert_allclose((table["upper"] - table["lower"]) / 3.92, sandwich if adjusted else classical, rtol=0.08)
    assert not fit.doubts
    assert fit.intervals == table.attrs["intervals"] == ("robust" if adjusted else "classical")
    assert ("are robust (sandwich)" in repr(table)) == ("are robust (sandwich)" in " ".join(fit.notes)) == adjusted
    if adjusted:
        np.testing.assert_allclose(table["classical_sd" if fit.sampled else "sd"], classical, rtol=0.06)


def test_tools_use_the_adjusted_draws_and_diagnostics_the_others(tmp_path):
    data, model = panel(), MODEL.replace(person="id")
    plain, robust = (fitted(model, data, robust=robust, draws=400) for robust in (False, True))
    bc.save(robust, tmp_path / "fit.nc")
    for fit in (robust, bc.load(tmp_path / "fit.nc")):
        pd.testing.assert_frame_equal(fit.diagnostics, plain.diagnostics)
        assert fit.loo().elpd == pytest.approx(plain.loo().elpd)
        widths = [
            [bc.forecast(f, seed=1).summary("share")["sd"].iloc[0], f.ratio("asc", "b_x")["sd"].item()]
            for f in (fit, plain)
        ]
        assert (np.divide(*widths) > 1.4).all()
    assert "classical_sd is that of the draws as sampled" in bc.report(robust, tmp_path / "report.html").read_text()


def test_a_posterior_warns_of_people_whose_choices_are_alike():
    with pytest.warns(bc.FitWarning, match=r"the sd of asc is up to 1\.[6-9] times.*random=.*robust=True"):
        assert fitted(MODEL.replace(person="id"), panel()).intervals == "classical"
    assert not fitted(MODEL.replace(person="id"), panel(taste=0)).doubts


@pytest.mark.parametrize("method", ["ml", "posterior"])
def test_too_few_people_get_a_warning_and_no_adjustment(method):
    with pytest.warns(bc.FitWarning, match="there are 8 for 2"):
        assert fitted(MODEL.replace(person="id"), panel(8, 100), method, robust=True).intervals == "classical"


def test_equal_weights_need_no_sandwich_and_robust_is_checked():
    assert fitted(MODEL.replace(weight="w"), panel().assign(w=7), "ml").intervals == "classical"
    with pytest.raises(bc.ModelError, match="robust='yes' is not known"):
        fitted(MODEL, panel(), robust="yes")


@every(lambda study: study.stands_for_family)
def test_every_family_widens_under_weights(study):
    """Weights that have nothing to do with the outcome widen the intervals by about the root of Kish's effect, 2."""
    data = study.data().assign(w=lambda table: np.where(table["person"] % 2, 1, 1e-3))
    for method in study.model().methods:
        if method in ("nuts", "em", "simulated-ccp") or (
            method == "posterior" and study.name in ("consideration", "latent_class")
        ):
            continue
        lengths = {"chains": 1, "tune": 100} if method == "posterior" else {}
        fit = fitted(study.model().replace(weight="w"), data, method, draws=300, **lengths, **study.options)
        table = fit.summary().filter(regex="^b_(cost|age)", axis=0)
        spread = fit.draws.sel(label=list(table.index)).std(["chain", "draw"]).to_numpy()
        assert fit.intervals == "robust", method
        if method != "two-step":  # whose only errors are robust ones
            assert 1.2 < np.median(spread / table["classical_sd" if fit.sampled else "sd"]) < 2, method


def test_loo_under_weights_is_the_weighted_score_of_refits():
    data = panel(60, 1, taste=0).assign(w=np.tile([1, 5], 30))
    fit = fitted(bc.Logit("y", {"a": 0, "b": "b_x * x"}, weight="w", priors={"b_x": "Normal(0, 3)"}), data)
    grid, w = np.linspace(-3, 6, 1_001), (data["w"] / data["w"].mean()).to_numpy()
    logs = -np.logaddexp(0, -np.outer(grid, np.where(data.y == "b", data.x, -data.x)))
    without = softmax((logs @ w - grid**2 / 18)[:, None] - logs * w, axis=0)
    right, wrong = w * np.log((without * np.exp(logs)).sum(axis=0)), np.log((without * np.exp(w * logs)).sum(axis=0))
    np.testing.assert_allclose(fit.loo().elpd_i, right, rtol=0.03, atol=0.01)
    assert abs(fit.loo().elpd - right.sum()) < 0.3 * abs(wrong.sum() - right.sum())


def test_stacking_survives_a_long_panel():
    data = panel(6, 1_500, taste=0)
    models = {"true": MODEL, "empty": MODEL.replace(utilities={"a": 0, "b": "asc"})}
    table = bc.compare({k: fitted(m.replace(person="id"), data, draws=100, chains=2) for k, m in models.items()})
    np.testing.assert_allclose(table["weight"], [1, 0], atol=1e-6)
