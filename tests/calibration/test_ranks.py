"""The check itself: it passes what is right, and fails what is wrong."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tests.calibration import amounts, choices
from tests.calibration.replication import calibrate
from tests.calibration.uniformity import KEPT, LEVEL, at_most, band, p_values


def normal_ranks(shift=0.0, scale=1.0, quantities=5, seed=0):
    """Standard normal truths, among draws that have this mean and standard deviation."""
    rng = np.random.default_rng(seed)
    return rng.binomial(KEPT, norm.cdf(rng.normal(size=(200, quantities)), shift, scale))


def test_false_alarms_keep_their_rate_however_many_quantities():
    alarms = [p_values(normal_ranks(quantities=20, seed=seed)).min() < 0.2 for seed in range(200)]
    assert np.mean(alarms) == pytest.approx(1 - 0.99**20, abs=0.08)  # three standard errors


@pytest.mark.parametrize("fault", [{"shift": 0.5}, {"shift": -0.5}, {"scale": 0.5}, {"scale": 2.0}])
def test_one_biased_narrow_or_wide_posterior_is_found_among_sound_ones(fault):
    p = p_values(np.hstack([normal_ranks(**fault, quantities=1, seed=1), normal_ranks()]))
    assert list(p < LEVEL) == [True] + [False] * 5


def test_the_band_is_left_by_the_quantities_that_fail():
    ranks = np.hstack([normal_ranks(shift, quantities=2, seed=i) for i, shift in enumerate(np.linspace(-0.6, 0.6, 9))])
    (least, greatest), counts = band(*ranks.shape), at_most(ranks)
    outside = ((counts < least) | (counts > greatest)).any(axis=1)
    assert 0 < outside.sum() < len(outside)
    assert list(outside) == list(p_values(ranks) < LEVEL)


@pytest.mark.parametrize(("study", "uniform"), [(amounts.mdcev, True), (amounts.caps_as_interior, False)])
def test_the_mdcev_passes_and_one_that_ignores_its_caps_fails(study, uniform):
    assert calibrate(study.__name__, study(), 20).uniform == uniform


@pytest.mark.parametrize(
    ("minutes", "differs"), [([1.0], False), ([1.5], False), ([1.5, 1], False), ([1.5, 1.5], True)]
)
def test_the_wrong_omdcev_is_wrong_only_where_two_episodes_are_capped(minutes, differs):
    study, diary = amounts.unordered_clocks(), pd.DataFrame({"id": 0, "x": 1.0, "activity": "a", "minutes": minutes})
    params = {"asc[a, 1]": -1.3, "asc[a, 2]": -1.0, "b_x": 0.2, "gamma[a]": 2.0}
    problems = (model.bind(diary) for model in (study.model, study.wrong))
    right, wrong = (problem.value_and_gradient(problem.vector(params))[0] for problem in problems)
    assert wrong > right + 0.1 if differs else wrong == pytest.approx(right)


def test_classes_are_ranked_whatever_their_labels():
    labels, ordered = ["b_x[1]", "b_x[2]", "b_w[1]", "b_w[2]", "asc_class[2]"], [1.0, 2.0, 4.0, 3.0, 0.5]
    twins = pd.DataFrame([[2.0, 1.0, 3.0, 4.0, -0.5], ordered], columns=labels)
    assert choices.latent_class().identified(twins)[labels].to_numpy().tolist() == [ordered, ordered]


def test_priors_that_follow_the_data_are_refused():
    study = amounts.mdcev()
    with pytest.raises(ValueError, match="depend on the data"):
        calibrate("defaults", replace(study, model=study.model.replace(priors=None)), 1)
