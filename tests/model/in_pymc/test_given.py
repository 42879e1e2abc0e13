"""The user's own variables in ``params=``, and several models in one."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayeschoice as bc
from bayeschoice.contract.abilities import objective
from bayeschoice.inference.density import Density
from tests.faults.studies import quick_forecast, study_of
from tests.model.in_pymc.support import MODELS, QUICK, by_name, coordinates, drawn, pair

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning", "ignore::bayeschoice.DataNotice")


def likelihood(built, values):
    return built.compile_fn(built.observedlogp, inputs=built.value_vars, on_unused_input="ignore", **QUICK)(
        coordinates(built)(values)
    )


def truth_of(name, prefix=""):
    study = study_of(name)
    problem = study.model().bind(study.data())
    return {prefix + key: value.values for key, value in by_name(problem, problem.vector(study.truth)).items()}


@pytest.mark.parametrize("name", MODELS)
def test_every_family_takes_its_parameters_from_the_user_and_gives_a_fit_back(name):
    model, data = pair(name)
    problem = objective(model.bind(data))
    theta = problem.space.theta(Density(problem, problem.space).start() + 0.01 * problem.space.scales.clip(0, 1))
    at = int(problem.space.singles[0])
    label, values = problem.layout.labels[at], by_name(problem, theta)
    with pm.Model() as built:
        assert model.build(data, params={label: pm.Normal("mine") + theta[at]}, name="own") is built
    known = dict(zip(problem.layout.labels, theta, strict=True))
    point = {"mine": 0.0}
    for rv in built.free_RVs[1:]:
        (dim,) = built.named_vars_to_dims.get(rv.name, [""])
        own = [known[each] for each in built.coords[dim]] if dim.endswith("_label") else None
        point[rv.name] = np.array(own or values[rv.name.removeprefix("own::")])
    assert likelihood(built, point) == pytest.approx(problem.value_and_gradient(theta)[0], rel=1e-10)

    fit = bc.Fit.from_idata(model, data, drawn(built, point, (1, 4), 0), "own")
    np.testing.assert_allclose(fit.estimates, theta[problem.space.free])
    assert fit.priors[label] == "given in PyMC" and "mine" in fit.idata["posterior"]
    assert np.isfinite(next(iter(quick_forecast(fit).aggregate.values()))).all()


def test_a_vector_goes_by_its_labels_and_a_variable_may_bear_the_name():
    study = study_of("mdcev")
    model, data, truth = study.model(), study.data(), truth_of("mdcev")
    with pm.Model(coords={"alt": ["rail", "walk", "bus"], "case": [1, 2]}) as built:
        gamma = pm.LogNormal("gamma", 3, dims="alt")
        ages = pd.Series({"rail": -0.2, "bus": 0.2, "walk": 0.1})
        model.build(data, params={"gamma": gamma, "b_age": ages})
    point = truth | {"gamma": np.array([40.0, 20.0, 30.0])}
    assert likelihood(built, point) == pytest.approx(model.log_likelihood(data, study.truth).sum())
    fit = bc.Fit.from_idata(model, data, drawn(built, point, jitter=0))
    assert fit.estimates.to_dict() == pytest.approx(study.truth)


def test_two_models_share_a_parameter_and_one_need_not_identify_it():
    revealed, stated = study_of("logit"), study_of("mdcev")
    loose = revealed.model().replace(utilities=f"b_scale * ({revealed.model().utilities})")
    with pytest.raises(bc.ModelError):
        loose.build(revealed.data())
    with pm.Model() as built:
        cost = pm.Deterministic("cost", -pm.LogNormal("size"))
        loose.build(revealed.data(), params={"b_cost": cost}, name="trips")
        stated.model().build(stated.data().head(300), params={"b_cost": cost}, name="diary")
    point = {"size": 1.0, "trips::b_scale": 1.0} | truth_of("logit", "trips::") | truth_of("mdcev", "diary::")
    parts = [
        s.model().log_likelihood(d, s.truth).sum()
        for s, d in ((revealed, revealed.data()), (stated, stated.data().head(300)))
    ]
    assert likelihood(built, point) == pytest.approx(sum(parts))

    idata = drawn(built, point)
    before = idata.copy(deep=True)
    fit = bc.Fit.from_idata(stated.model(), stated.data().head(300), idata, name="diary")
    np.testing.assert_array_equal(fit.draws.sel(label="b_cost"), idata["posterior"]["cost"])
    np.testing.assert_array_equal(fit.idata["posterior"]["sigma"], idata["posterior"]["diary::sigma"])
    assert idata.identical(before)
    with pytest.raises(bc.ModelError, match="Give name='diary'"):
        bc.Fit.from_idata(stated.model(), stated.data().head(300), idata)
    with pytest.raises(bc.DataError, match="other outcomes"):
        bc.Fit.from_idata(stated.model(), stated.data().tail(300), idata, name="diary")


def test_a_value_beyond_the_bounds_has_no_likelihood():
    model, data = pair("nested")
    with pm.Model() as built:
        model.build(data, params={"lambda[transit]": pm.Normal("mine")})
    assert likelihood(built, truth_of("nested") | {"mine": -0.2}) == -np.inf


def test_a_joint_prior_makes_way_or_is_given_whole():
    model, data = pair("episode steps")
    with pm.Model() as built:
        model.build(data, params={"b_later": pm.Normal("mine")})
    assert np.isfinite(built.compile_logp(**QUICK)(built.initial_point()))
    model, data = pair("probit")
    with pm.Model(), pytest.raises(bc.ModelError, match=r"shares a joint prior with cov\[rail, rail\]. Give all"):
        model.build(data, params={"cov[bus, rail]": pm.Normal("mine")})


MISTAKES = {
    "Did you mean 'b_cost'": lambda x: {"params": {"b_cots": x}},
    "0 as the reference": lambda x: {"params": {"asc[walk]": x}},
    "which is fixed": lambda x: {"params": {"b_age[bus]": x}},
    r"a vector of 2, for asc\[bus\], asc\[rail\]": lambda x: {"params": {"asc": pm.Normal.dist(shape=3)}},
    r"shape \(\). It takes a vector": lambda x: {"params": {"asc": x}},
    "goes in by_case": lambda x: {"params": {"b_cost": x * np.ones(600)}},
    "each of the 600 cases": lambda x: {"by_case": {"b_cost": x * pt.ones(pm.modelcontext(None).dim_lengths["few"])}},
    "one label at a time": lambda x: {"by_case": {"asc": x * np.ones(600)}},
    "given twice": lambda x: {"params": {"b_cost": x}, "by_case": {"b_cost": x * np.ones(600)}},
    "finite numbers": lambda x: {"params": {"b_cost": "cheap"}},
    "between 0 and 1": lambda x: {"params": {"lambda[transit]": 3}},
    "is a dict": lambda x: {"params": [x]},
    "cannot vary by case": lambda x: {"by_case": {"lambda[transit]": x * np.ones(600)}},
    "has 'b_cost' already": lambda x: {"params": {"b_cost": -x}},
    "Use a word": lambda x: {"name": "a/b"},
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_is_refused_at_once_and_leaves_the_users_model_as_it_was(words):
    model, data = pair("nested")
    with pm.Model(coords={"few": range(7)}) as built:
        x = pm.Normal("b_cost")
        with pytest.raises(bc.ModelError, match=words):
            model.replace(fixed={"b_age[bus]": 0.2}).build(data, **MISTAKES[words](x))
    assert (list(built.named_vars), list(built.coords)) == (["b_cost"], ["few"])


def test_a_variable_needs_its_model():
    model, data = pair("logit")
    with pm.Model():
        x = pm.Normal("x")
    with pytest.raises(bc.ModelError, match="call build within"):
        model.build(data, params={"b_cost": x})


def test_the_users_own_variables_must_have_converged_and_weights_are_doubted():
    model, data = pair("logit")
    model = model.replace(weight="expansion")
    with pm.Model() as built:
        pm.Normal("aside")
        model.build(data)
    idata = drawn(built, truth_of("logit") | {"aside": 1.0})
    idata["posterior"]["aside"][0] += 1
    doubts = " ".join(bc.Fit.from_idata(model, data, idata).doubts)
    assert "R-hat is above 1.01 for aside" in doubts and "may be too narrow" in doubts


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda idata: idata["posterior"].to_dataset(), "takes what pm.sample returns"),
        (lambda idata: idata.isel(draw=0), "no chains and draws"),
        (lambda idata: idata.map_over_datasets(lambda d: d.drop_vars("asc", errors="ignore")), "no draws of 'asc'"),
        (lambda idata: idata.map_over_datasets(lambda d: d * np.nan if "asc" in d else d), "not finite"),
    ],
)
def test_draws_that_will_not_do_are_refused(spoil, words):
    model, data = pair("logit")
    with pytest.raises(bc.ModelError, match=words):
        bc.Fit.from_idata(model, data, spoil(drawn(model.build(data), truth_of("logit"), (2, 4))))
