"""Models of real data at the defaults: they converge, in any unit, to where the likelihood is. `-s` shows how near."""

import numpy as np
import pytest

import bayeschoice as bc
from bayeschoice import examples
from tests.families.mdcev import real_models

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice", "ignore::bayeschoice.FitWarning")


def medians(fit):
    return fit.draws.median(["chain", "draw"]).to_series()


def participation(fit):
    return bc.forecast(fit, draws=40, seed=1, progress=False).aggregate["participation"].mean("draw")


@pytest.mark.slow
@pytest.mark.parametrize(
    "written", [*real_models.WITH_A_MAXIMUM, *real_models.AT_THE_LIMIT], ids=lambda each: each.__name__
)
def test_the_default_fit(written):
    priced = written.__name__.startswith("recreation")
    unit = 1000 if priced else 60  # thousands of dollars, or hours
    (model, data), (other_model, other_data) = written(1), written(unit)
    fit = model.fit(data, seed=1, cores=1, progress=False)
    other = other_model.fit(other_data, seed=1, cores=1, progress=False)
    sd, labels = fit.summary()["sd"], fit.estimates.index

    rescaled = medians(other) * np.where(labels.str.startswith("gamma") & (not priced), unit, 1)
    apart = ((rescaled - medians(fit)) / sd)[~labels.str.startswith(("asc", "b_gamma["))].abs()
    point = model.fit(data, "ml")
    from_ml = ((medians(fit) - point.estimates) / sd).abs()
    again = [note for each in (fit, other) for note in each.notes if "run again" in note]
    print(f"\n{written.__name__}: units {apart.max():.2f}, ML {from_ml.max():.2f} ({from_ml.idxmax()}), {again}")

    assert fit.doubts == other.doubts == []
    assert apart.max() < 0.15
    np.testing.assert_allclose(participation(other), participation(fit), atol=0.01)
    if written in real_models.AT_THE_LIMIT:
        assert "flat on one side" in point.doubts[0]
    else:
        assert from_ml.max() < 0.3


@pytest.mark.slow
def test_episode_constants_lie_at_the_maximum_where_there_is_one():
    """On simulated diaries, since real ones come in pairs."""
    model, data = examples.model("episodes"), examples.data("episodes")
    fit, point = model.fit(data, seed=1, cores=1, progress=False), model.fit(data, "ml")
    from_ml = ((medians(fit) - point.estimates) / fit.summary()["sd"]).abs()
    print(f"\n{from_ml.nlargest(4).round(2).to_dict()}")
    assert fit.doubts == point.doubts == []
    assert from_ml.max() < 0.3


def test_alphas_that_only_stretch_with_sigma_are_refused_beforehand():
    model, data = real_models.power_outside(1)
    with pytest.raises(bc.ModelError, match="alpha and sigma are not identified"):
        model.replace(profile="hybrid").check(data)
