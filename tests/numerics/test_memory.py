"""Sizes beyond the machine are refused before the work, with an estimate."""

from types import SimpleNamespace

import psutil
import pytest

import bayeschoice as bc
from bayeschoice.numerics import memory
from tests.faults.studies import study_of

STUDY, HUGE = study_of("logit"), 10**14
CALLS = {
    "normal draws": lambda fit, data: fit.model.fit(data, "ml", draws=HUGE),
    "draws": lambda fit, data: fit.model.fit(data, draws=HUGE),
    "tune": lambda fit, data: fit.model.fit(data, tune=HUGE),
    "chains": lambda fit, data: fit.model.fit(data, chains=HUGE),
    "beyond floats": lambda fit, data: fit.model.fit(data, draws=10**400),
    "forecast": lambda fit, data: bc.forecast(fit, draws=HUGE),
    "elasticities": lambda fit, data: fit.elasticities("cost_bus", draws=HUGE),
    "prior": lambda fit, data: fit.prior_predictive(HUGE),
    "recovery": lambda fit, data: bc.recover(fit.model, data, fit.estimates, repeats=HUGE),
    "validation": lambda fit, data: bc.validate(fit.model, data, repeats=HUGE),
    "policy": lambda fit, data: bc.optimize(fit, policy={"cost_bus": (1, 2)}, maximize="share[bus]", starts=HUGE),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_count_beyond_any_machine(name):
    with pytest.raises(bc.ModelError, match=r"would take at least [\d,.]+ GB of memory.*Lower"):
        CALLS[name](STUDY.fit(), STUDY.data())


def test_draws_that_are_too_many_only_with_the_cases_or_the_scenarios(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2 * 10**8)
    with pytest.raises(bc.ModelError, match=r"10,000 sets of outcomes would take at least 0\.3 GB.* have 0\.2 GB"):
        STUDY.fit().posterior_predictive(10_000)
    with pytest.raises(bc.ModelError, match="fewer scenarios"):
        bc.forecast(STUDY.fit(), scenarios={str(cost): {"cost_bus": cost} for cost in range(20)}, draws=500_000)


@pytest.mark.parametrize(
    ("line", "file"), [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/memory.limit_in_bytes")]
)
def test_the_limit_of_a_container_or_a_job_counts(tmp_path, monkeypatch, line, file):
    for name, text in {"own": f"5:cpu:/\n{line}\n", "job/step/memory.max": "max\n", file: "1000\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUP", tmp_path / "own")
    assert memory.memory_limit() == 1000
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=900))
    assert memory.memory_limit() == 900
