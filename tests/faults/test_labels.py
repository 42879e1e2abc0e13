"""Users' labels stay text, wherever they go."""

import html

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeschoice as bc
from bayeschoice.data.writing import write_csv
from tests.faults.studies import every, quick_forecast

MARKUP = ("<b>", "$x^$", "買物")  # the second is an error as a formula, so a plot that reads it as one fails
SIGNS = ("a/b", "=1+1", "c, [d]")
NUMBERS = (3, 1, 2)


@every()
@pytest.mark.parametrize("names", [MARKUP, SIGNS, NUMBERS], ids=["markup", "signs", "numbers"])
def test_labels_change_no_number(study, names):
    plain, odd = study.fit(), study.named(names).fit()
    np.testing.assert_allclose(odd.estimates, plain.estimates, atol=1e-6)
    assert f"b_age[{names[1]}]" in odd.estimates

    study = study.named(names)
    published = bc.Fit.from_estimates(study.model(), odd.estimates)
    scenarios = {"=dearer": {study.cost(0): f"2 * `{study.cost(0)}`"}}
    assert list(quick_forecast(published, study.data(), scenarios).aggregate["alt"].values[:3]) == [*map(str, names)]


@every()
def test_labels_in_the_pymc_model(study):
    study = study.named(SIGNS)
    assert "=1+1" in study.model().build(study.data()).coords["alt"]


@every(lambda study: study.stands_for_family)
def test_labels_in_the_report_and_its_plots(study, tmp_path):
    study = study.named(MARKUP)
    forecast = quick_forecast(study.fit(), scenarios={"$y^$ <i>": {study.cost(0): 1}})
    page = bc.report(study.fit(), tmp_path / "report.html", forecast, title="<b>").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert "<i>" not in page
    assert all(html.escape(f"b_age[{name}]") in page for name in MARKUP[1:])
    assert "&lt;b&gt;" in page


@every()
def test_labels_in_a_csv_are_no_formulas(study, tmp_path):
    summary = quick_forecast(study.named(SIGNS).fit()).summary()
    cells = pd.read_csv(write_csv(summary, tmp_path / "forecast.csv"), dtype=str).fillna("").to_numpy().ravel()
    assert "'=1+1" in cells
    assert not any(cell.startswith("=") for cell in cells)


@every(lambda study: study.stands_for_family)
def test_labels_in_a_saved_fit(study, tmp_path):
    fit = study.named(SIGNS).fit()
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    xr.testing.assert_identical(quick_forecast(loaded).aggregate, quick_forecast(fit).aggregate)


@pytest.mark.parametrize("name", ["chain", "draw", "draw[alt]"])
def test_a_coefficient_named_as_a_dimension_of_the_draws_is_refused_before_sampling(name):
    data, stem = pd.DataFrame({"y": list("aab"), "x": [1, 2, 3]}), name.removesuffix("[alt]")
    model = bc.Logit("y", {"a": 0, "b": f"asc + {name} * x"}, priors={stem: "Normal(0, 1)"})
    for call in (model.check, model.build, lambda _: bc.Fit.from_estimates(model, {name: 1})):
        with pytest.raises(bc.ModelError, match=f"Call it 'b_{stem}'"):
            call(data)
    assert model.replace(priors=None, fixed={stem: 0}).fit(data, "ml").estimates["asc"] == pytest.approx(-np.log(2))
