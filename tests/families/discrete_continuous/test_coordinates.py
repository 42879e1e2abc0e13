"""The coordinates in which a loose posterior is climbed and sampled change its shape, and not what it is."""

import numpy as np
import pytest

from bayeschoice.families.discrete_continuous.regression import Regressed, regression_for
from bayeschoice.inference.density import Density
from bayeschoice.terms.space import Space
from tests.families.discrete_continuous.households import MODEL, R, households
from tests.families.discrete_continuous.shipments import STRUCTURAL, simulated

LOOSE = STRUCTURAL.replace(utilities="asc[alt] + b_bulk[alt] * bulk + b_hours * hours_{alt}")
CURVED = "asc_use[alt] + b_price * price_{alt} + b_rooms * exp(b_bend * rooms)"
PROBLEMS = {
    "by alternative": lambda: MODEL.replace(selectivity="by_alternative", weight="rooms").bind(
        households(R["free"], 120, 1)
    ),
    "shared and curved": lambda: MODEL.replace(demand=CURVED, choice_weight=0.7).bind(households(R["free"], 120, 1)),
    "an r with a bound": lambda: MODEL.replace(selectivity="free", priors={"r[oil]": "HalfNormal(1)"}).bind(
        households(R["free"], 80, 1)
    ),
    "structural": lambda: LOOSE.bind(simulated("structural", 200)),
}


def slopes(function, at, directions, step=1e-5):
    return np.array([(function(at + step * d) - function(at - step * d)) / (2 * step) for d in directions])


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_regression_keeps_the_posterior(name):
    problem = PROBLEMS[name]().objective()
    density = Density(problem, problem.space)
    mode = density.mode(density.start())
    regression = regression_for(problem, density, mode)
    regressed, directions, gaps = Regressed(problem, problem.space, regression), mode.factor.T, []
    for w in mode.u + 0.3 * np.random.default_rng(0).normal(size=(3, mode.u.size)) @ directions:
        u = regression.placed(w)[0]
        jacobian = slopes(lambda at: regression.placed(at)[0], w, directions)
        gaps.append(regressed(w)[0] - density(u)[0] - np.linalg.slogdet(jacobian)[1])
        np.testing.assert_allclose(
            directions @ regressed(w)[1], slopes(lambda at: regressed(at)[0], w, directions), atol=1e-4
        )
        np.testing.assert_allclose(
            regression.restored(problem.space.theta(w)[None])[0], problem.space.theta(u), rtol=1e-6
        )
    assert np.ptp(gaps) < 1e-4


def test_net_terms_keep_the_posterior():
    model = LOOSE.replace(
        choice_terms="asc_choice[alt] + b_direct * hours_{alt}", priors={"asc_choice": "Normal(1, 2)"}
    )
    problem = model.bind(simulated("structural", 200))
    net = problem.space
    priors = dict(zip(problem.layout.labels_at(net.singles), net.priors, strict=True))
    plain = Density(problem, Space(problem.layout, priors, problem.fixed, problem.blocks()))
    density, directions = Density(problem, net), np.diag(net.scales / 100)
    u = density.start() + np.random.default_rng(0).normal(size=net.size) @ directions

    def moved(at):
        return plain.space.unconstrain(net.theta(at))

    assert np.abs(moved(u) - u).max() > 0.01
    assert density(u)[0] == pytest.approx(plain(moved(u))[0])
    assert np.linalg.det(slopes(moved, u, directions) / directions.diagonal()) == pytest.approx(1)
    np.testing.assert_allclose(
        directions @ density(u)[1], slopes(lambda at: density(at)[0], u, directions), rtol=1e-4, atol=1e-4
    )
    np.testing.assert_allclose(net.unconstrain(net.theta(u)), u, atol=1e-9)
    np.testing.assert_allclose(net.unconstrained(net.thetas(u[None]))[0], u, atol=1e-9)


def test_check_says_when_neither_prices_nor_quantities_can_tell_mu():
    data = simulated("structural", 1_000)
    assert LOOSE.check(data) == []
    shuffled = data.assign(
        **{name: data[name].sample(frac=1, random_state=0).to_numpy() for name in data.filter(like="hours_")}
    )
    assert LOOSE.check(shuffled) == []  # prices still move the choice
    shuffled = shuffled.assign(
        **{name: data[name].sample(frac=1, random_state=1).to_numpy() for name in data.filter(like="rate_")}
    )
    assert "can hardly tell mu" in LOOSE.check(shuffled)[0]
    assert LOOSE.replace(fixed={"mu": 0.4}).check(shuffled) == []
