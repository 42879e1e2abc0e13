"""The first release's figures, saved fits and programs still hold."""

import json
import re

import numpy as np
import pytest

import bayeschoice as bc
from bayeschoice import examples
from tests.released import figures

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning", "ignore::bayeschoice.DataNotice")

RECORD = json.loads((figures.HERE / "figures.json").read_text())
_, *_PAGES = re.split(r"^## (.*)\n", (figures.HERE / "manual.md").read_text(encoding="utf-8"), flags=re.MULTILINE)
PROGRAMS = dict(zip(_PAGES[::2], _PAGES[1::2], strict=True))


def assert_as_recorded(found, key):
    found = figures.plain(found)
    for name, values in RECORD[key].items():
        pair = np.array([found[name], values])
        if (key, name) == ("fit dubin_mcfadden", "side_by_side"):  # its two steps lean on today's default priors
            pair = pair.reshape(2, -1, 8)[..., [0, 1, 6, 7]]
        np.testing.assert_allclose(*pair, rtol=1e-5, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("name", examples.names())
def test_an_example_has_its_likelihood_gradient_and_forecast(name):
    assert_as_recorded(figures.of_example(name), f"example {name}")


@pytest.mark.parametrize("name", figures.FITS)
def test_a_saved_fit_opens_with_every_method(name, tmp_path):
    fit = bc.load(figures.HERE / "fits" / f"simulated_{name}.nc")
    assert_as_recorded(figures.of_fit(name, fit), f"fit {name}")
    assert {rv.name for rv in fit.model.build(fit.data).free_RVs} <= set(fit.idata["posterior"].data_vars)
    assert fit.prior_predictive(2, seed=1)["prior"].sizes["draw"] == 2
    assert "Estimates" in bc.report(fit, tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", PROGRAMS)
def test_the_manuals_programs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, programs = {}, re.findall(r"^```python\n(.*?)^```", PROGRAMS[page], re.MULTILINE | re.DOTALL)
    assert programs
    for program in programs:
        exec(compile(program, page, "exec"), names)
