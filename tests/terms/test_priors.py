import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayeschoice as bc
from bayeschoice.model.in_pymc.priors import Theta, plain_variable
from bayeschoice.terms.parameters import Layout, Parameter
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.space import Space

PRIORS = [
    "Normal(mu=0.3, sigma=2)",
    "HalfNormal(2)",
    "TruncatedNormal(0.5, 1, upper=1)",
    "LogNormal(0.2, 0.5)",
    "StudentT(4, 1, 2)",
    "HalfStudentT(3, 2)",
    "Cauchy(1, 2)",
    "HalfCauchy(2)",
    "Laplace(0.1, 2)",
    "Exponential(2)",
    "Gamma(2, 3)",
    "InverseGamma(3, 2)",
    "Beta(2, 3)",
    "Uniform(-1, 2)",
]


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0.0, 1.0)])
@pytest.mark.parametrize("text", PRIORS)
def test_a_prior_is_the_one_of_that_name_in_pymc(text, bounds):
    prior = Prior.parse(text)
    space = Space(Layout([Parameter("p", (), "", *bounds)]), {"p": prior}, {})
    us = np.linspace(-12, 12, 4_001)[:, None]
    values, slopes = np.array([np.ravel(space.constrain(u)) for u in us]).T
    ours, gradients = np.array([np.hstack(space.log_prior(u)) for u in us]).T
    with pm.Model() as model:
        plain_variable("p", space, Theta(space.base), None)
    theirs = pm.logp(model["p"], values[1_500:2_500]).eval(mode="FAST_COMPILE")
    assert np.ptp((ours - np.log(np.abs(slopes)))[1_500:2_500] - theirs) < 1e-8
    assert np.median(np.abs(np.gradient(ours, us[:, 0]) - gradients)) < 1e-3

    # Draws follow that density, within the stretch that the grid covers.
    order = np.argsort(values)
    cdf = np.cumsum(np.exp(ours - ours.max())[order])
    draws = space.draw(np.random.default_rng(0), 4_000)[:, 0]
    draws = draws[(draws > values.min()) & (draws < values.max())]
    assert stats.kstest(draws, lambda x: np.interp(x, values[order], cdf / cdf[-1])).pvalue > 1e-3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Norml(0, 1)", "Did you mean 'Normal'"),
        ("Normal(0)", r"Normal\(mu, sigma\)"),
        ("Normal(0, -1)", "no distribution"),
        ("Normal(0, __import__('os'))", "cannot be read"),
        ("Normal(9**9**9, 1)", "cannot be read"),
        (3, "cannot be read"),
    ],
)
def test_a_bad_prior(text, words):
    with pytest.raises(bc.ModelError, match=words):
        Prior.parse(text)
