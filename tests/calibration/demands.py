"""Studies of the discrete-continuous models, under the normal law that their likelihood assumes."""

import numpy as np

import bayeschoice as bc
from bayeschoice.numerics.streams import Stream
from tests.calibration.choices import ALTERNATIVES, logit, survey
from tests.calibration.replication import Study, simulated

_ERRORS = {"r": "Normal(0, 0.4)", "sigma": "LogNormal(0, 0.3)"}


def _normal_given_choice(model, design, truth, rng):
    """``simulate`` makes the choices. Its quantities are skewed, so they are drawn again, round the same means."""
    data = simulated(model, design, truth, rng)
    problem, rows = model.bind(data), np.arange(len(data))
    means = problem.predict(problem.vector(truth), Stream(0, 0, rows), problem.request)["quantity_given_choice"]
    sigmas = truth[[f"sigma[{alt}]" for alt in problem.cases.alternatives]].to_numpy()
    chosen = problem.choices.chosen.argmax(axis=0)
    return data.assign(amount=rng.normal(means[chosen, rows], sigmas[chosen]))


def _study(model):
    design = survey(120)
    design = design.assign(amount=5 + design["w_a"])
    return Study(model, design, simulate=_normal_given_choice, thin=6, options={"tune": 100})


def discrete_continuous():
    choice = logit("b_x * x_{alt}", nests={"bc": ["b", "c"]})
    priors = {"b_x": "Normal(-1, 0.3)", "lambda": "Beta(12, 6)", "asc_amount": "Normal(5, 1)", "b_z": "Normal(0, 1)"}
    return _study(
        bc.DiscreteContinuous(choice, quantity="amount", demand="asc_amount + b_z * z", priors=priors | _ERRORS)
    )


def dubin_mcfadden():
    priors = {"asc": "Normal(5, 0.5)", "b_price": "Normal(-1, 0.3)", "b_w": "Normal(1, 0.3)"}
    model = bc.DubinMcFadden(
        choice="choice",
        alternatives=ALTERNATIVES,
        quantity="amount",
        price="1 + 0.3 * x_{alt}",
        income="5 + z",
        utilities="asc + b_w * w_{alt}",
        choice_terms=None,
        shared_slope=True,
        priors=priors | {"theta": "Normal(0.1, 0.1)", "mu": "LogNormal(0, 0.3)"} | _ERRORS,
    )
    return _study(model)
