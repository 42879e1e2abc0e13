"""A fit does what its warning would advise, keeps what the user gave, and says what it did."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.inference.estimate import Estimate

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")

MODEL, DATA = bc.Logit("y", {"a": 0, "b": "asc"}), pd.DataFrame({"y": list("ab") * 50})


@pytest.fixture
def run(monkeypatch):
    """Fit with a sampler that repeats each draw, and diverges while its steps are too large."""

    def fit(repeats=1, calm_from=0.0, interrupted=False, **keywords):
        calls = []

        def sample(problem, settings):
            draws, target = settings.draws or 1_000, settings.target_accept or 0.85
            calls.append((draws, target))
            values = np.random.default_rng(0).normal(0, 0.2, (4, draws // repeats, 1)).repeat(repeats, axis=1)
            diverging = np.tile((np.arange(draws) == 0) & (target < calm_from), (4, 1))
            return Estimate(values, {"diverging": diverging}, complete=not (interrupted and len(calls) > 1))

        monkeypatch.setattr("bayeschoice.model.model.sample_posterior", sample)
        return MODEL.fit(DATA, seed=1, **keywords), calls

    return fit


def test_a_sound_run_stands(run):
    assert run()[1] == [(1_000, 0.85)]


def test_divergences_get_smaller_steps(run):
    fit, calls = run(calm_from=0.99)
    assert calls == [(1_000, 0.85), (1_000, 0.95), (1_000, 0.99)]
    assert not fit.doubts
    assert fit.notes[0] == "The sampling had 4 divergences, so it was run again with target_accept=0.95."


def test_a_low_ess_gets_more_draws_up_to_a_limit(run):
    fit, calls = run(repeats=20)
    assert calls == [(1_000, 0.85), (4_000, 0.85)]
    assert not fit.doubts
    assert "run again with draws=4000" in fit.notes[0]
    fit, calls = run(repeats=100, calm_from=1)
    assert sum(draws for draws, _ in calls) == 9_000
    assert "divergence" in fit.doubts[-1]


def test_what_the_user_gave_is_kept(run):
    assert run(20, 0.95, draws=1_000, target_accept=0.8)[1] == [(1_000, 0.8)]
    assert run(20, 0.95, draws=1_000)[1] == [(1_000, 0.85), (1_000, 0.95)]
    assert run(20, 0.95, target_accept=0.8)[1] == [(1_000, 0.8), (4_000, 0.8)]


def test_an_interrupted_retry_leaves_the_finished_run(run):
    fit, _ = run(repeats=20, interrupted=True)
    assert fit.complete
    assert fit.draws.shape[1] == 1_000
