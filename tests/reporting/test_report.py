import re

import pytest

import bayeschoice as bc
from bayeschoice.diagnostics.predictive_checks import predictive_section
from tests.families.mdcev.variants import VARIANTS, people

MODEL, PARAMS = VARIANTS["caps"]


@pytest.fixture(scope="module")
def data():
    return MODEL.simulate(people(1_500), PARAMS, seed=1)


def headings(page):
    return re.findall("<h2>(.*?)</h2>", page)


def test_a_report_is_one_file_that_opens_with_the_verdict(data, tmp_path):
    fit = MODEL.fit(data, seed=1, progress=False)
    extra = {
        "forecast": bc.forecast(fit, scenarios={"more": {"x": "x + 1"}}, draws=20, seed=1),
        "validation": bc.validate(MODEL, data, folds=2, method="ml", seed=1),
        "comparison": bc.compare({"a": MODEL.fit(data, "ml"), "b": MODEL.replace(utilities="asc").fit(data, "ml")}),
    }
    page = bc.report(fit, tmp_path / "report.html", **extra).read_text()
    assert headings(page) == [
        "The sampling converged. The checks below show how well the model suits the data.",
        "Model and priors",
        "Estimates",
        "Fit statistics",
        "Trace and rank plots",
        "Prior against posterior",
        "Leave-one-out cross-validation",
        "Posterior predictive checks",
        "Amounts, observed and replicated",
        "Comparison of models",
        "Forecast",
        "Held-out validation",
    ]
    assert all(link.startswith(("#", "data:")) for link in re.findall('(?:src|href)="(.*?)"', page))
    assert f"{fit.loo().elpd:,.1f}" in page


def test_a_run_that_is_too_short_says_so_and_what_to_try(data, tmp_path):
    with pytest.warns(bc.FitWarning):
        fit = MODEL.fit(data, draws=10, chains=1, seed=1, progress=False)
    page = bc.report(fit, tmp_path / "report.html").read_text()
    assert "has not converged" in headings(page)[0]
    assert "Raise draws=" in page


def test_the_predictive_check_notices_a_wrong_model(data):
    right, wrong = (
        predictive_section(model.fit(data, "ml", seed=1)) for model in (MODEL, MODEL.replace(utilities="asc"))
    )
    assert "outside 0 of the 6" in right.parts[0]
    assert "participation[a]" in wrong.parts[0] or "quantity[a]" in wrong.parts[0]


def test_published_estimates_get_a_short_report(tmp_path):
    page = bc.report(bc.Fit.from_estimates(MODEL, PARAMS), tmp_path / "report.html").read_text()
    assert headings(page)[1:] == ["Model", "Estimates"]
