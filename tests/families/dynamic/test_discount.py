"""An estimated discount: its gradient, its recovery, and what the data can say of it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayeschoice as bc
from bayeschoice.inference.density import Density
from bayeschoice.inference.straightening import Straightened
from bayeschoice.storage.model_file import read_model_file
from tests.families.dynamic import studies
from tests.families.dynamic.reference import RENEWAL_TRUTH, random_matrices, renewal_matrices, renewal_model, skeleton

NO_EXCLUSION = "moves the future without moving the present"
STUDIES = {"finite": studies.retirement, "infinite": studies.adoption}


@pytest.fixture(scope="module", params=STUDIES)
def study(request):
    return STUDIES[request.param](1)


@pytest.mark.parametrize("method", ["ml", "npl", "ccp"])
def test_it_is_recovered(study, method):
    model, data, truth = study
    assert model.check(data) == []
    fit = model.fit(data, method, draws=10)
    table = fit.summary()
    assert not fit.doubts
    assert table["sd"]["discount"] < 0.1
    assert (((table["mean"] - pd.Series(truth)) / table["sd"]).abs() < 3).all()


@pytest.mark.slow
def test_its_posterior_is_that_of_quadrature():
    model, data, truth = studies.retirement(1, people=150)
    model = model.replace(fixed={label: truth[label] for label in ("b_ill", "asc_retire", "b_pension")})
    fit = model.fit(data, draws=500, seed=1, cores=1, progress=False)
    problem, (wage, discount) = model.bind(data), np.meshgrid(np.linspace(0, 0.05, 50), np.linspace(0.4, 1, 40))
    points = pd.DataFrame({"b_wage": wage.ravel(), "discount": discount.ravel()})
    heights = np.array([problem.log_likelihoods(problem.vector(point)).sum() for _, point in points.iterrows()])
    weights = np.exp(heights - heights.max())
    mean = np.average(points, axis=0, weights=weights)
    sd = np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weights))
    assert not fit.doubts
    assert (np.abs(fit.estimates[points.columns] - mean) < 0.1 * sd).all()
    assert_allclose(fit.summary()["sd"][points.columns], sd, rtol=0.1)


def test_coordinates_along_the_ridge_keep_the_density(renewals):
    problem = renewal_model(discount="estimate").bind(renewals.query("unit < 10"))
    density = Density(problem, problem.space)
    ridge, steps = Straightened(density, density.mode(density.start()), [2]), 1e-5 * np.eye(5)

    def point(z):
        return problem.space.unconstrain(ridge.theta(z))

    gaps = []
    for z in np.random.default_rng(0).normal(size=(4, 5)):
        assert_allclose(ridge(z)[1], [(ridge(z + h)[0] - ridge(z - h)[0]) / 2e-5 for h in steps], rtol=1e-4, atol=1e-5)
        jacobian = [(point(z + h) - point(z - h)) / 2e-5 for h in steps]
        gaps.append(ridge(z)[0] - density(point(z))[0] - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-6


def test_at_a_value_it_is_the_model_with_that_discount(renewals):
    model, params = renewal_model(discount="estimate"), RENEWAL_TRUTH | {"discount": 0.9}
    assert model.simulate(skeleton(60, 40), params, seed=1).equals(renewals)
    expected = renewal_model().fit(renewals, "ccp-simulated", paths=50, draws=1, seed=1)
    held = model.replace(fixed={"discount": 0.9}).fit(renewals, "ccp-simulated", paths=50, draws=1, seed=1)
    assert not held.doubts
    assert_allclose(held.estimates, expected.estimates)


def test_each_draw_is_forecast_at_its_own_discount(study, tmp_path):
    model, data, _ = study
    bc.save(model.fit(data, "ml", draws=3, seed=1), tmp_path / "fit.nc")
    fit, rows = bc.load(tmp_path / "fit.nc"), data.head(20)
    assert fit.model == model
    found = bc.forecast(fit, rows, draws=3, progress=False).aggregate["survival"]
    for draw, values in enumerate(fit.draws[0]):
        params = values.to_pandas()
        given = bc.Fit.from_estimates(model.replace(discount=params.pop("discount")), params)
        assert_allclose(found.isel(draw=draw), bc.forecast(given, rows, draws=1).aggregate["survival"].isel(draw=0))


def test_the_pymc_model_has_it_too(study):
    model, data, truth = study
    problem, built = model.bind(data), model.build(data)
    u = problem.space.unconstrain(problem.vector(truth))
    point = dict(zip([value.name for value in built.value_vars], u, strict=True))
    assert "discount_interval__" in point
    assert_allclose(built.compile_dlogp(mode="FAST_COMPILE")(point), Density(problem, problem.space)(u)[1], rtol=1e-7)


def test_a_model_file(tmp_path):
    path = tmp_path / "scrapping.toml"
    path.write_text(
        'family = "DynamicLogit"\nchoice = "action"\nperson = "unit"\nstate = "x"\nstates = 12\n'
        'discount = "estimate"\nterminal = ["renew"]\nutilities = { keep = "-b_wear * x", renew = "-b_new" }\n'
        'transitions = { family = "Renewal", increment = "step" }\n'
    )
    expected = renewal_model(discount="estimate", terminal=["renew"], transitions=bc.Renewal("step"))
    assert read_model_file(path).model == expected


@pytest.mark.parametrize("method", ["ml", "ccp"])
def test_wear_moves_the_present_too(renewals, method):
    model = renewal_model(discount="estimate")
    (said,) = model.check(renewals)
    with pytest.warns(bc.FitWarning, match="pressed against a bound"), pytest.warns(bc.FitWarning, match=NO_EXCLUSION):
        fit = model.fit(renewals, method, draws=1)
    assert said in fit.doubts
    # In this sample the likelihood rises to the bound, so the rest is the fit at that discount.
    expected = renewal_model(discount=0.999999).fit(renewals, method, draws=1).summary()[["mean", "sd"]]
    assert_allclose(fit.summary().loc[expected.index, ["mean", "sd"]], expected, rtol=0.01)
    assert np.isnan(fit.summary()["sd"]["discount"])


def with_weather(wears):
    """Weather changes no utility, and ``wears`` holds the chances of each increment in each weather."""
    wear = np.array([renewal_matrices(p, 12) for p in wears])
    matrices = np.einsum("waij,wv->aiwjv", wear, [[0.8, 0.2], [0.3, 0.7]]).reshape(2, 24, 24)
    return renewal_model(state=["x", "wet"], states=[12, 2], transitions=list(matrices), discount="estimate")


DRY, WET = [0.7, 0.3], [0.2, 0.8]
SHIFTERS = {
    "weather that speeds wear": (with_weather([DRY, WET]), False),
    "weather that does nothing": (with_weather([DRY, DRY]), True),
    "weather that also costs": (
        with_weather([DRY, WET]).replace(utilities={"keep": "-b_wear * x - 0.2 * wet", "renew": "-b_new"}),
        True,
    ),
    "a cost of weather held at 0": (
        with_weather([DRY, WET]).replace(
            utilities={"keep": "-b_wear * x + b_w * wet", "renew": "-b_new"}, fixed={"b_w": 0}
        ),
        False,
    ),
    "the end of a horizon": (with_weather([DRY, DRY]).replace(period="t", horizon=20), False),
    "a price paid today": (
        with_weather([DRY, DRY]).replace(utilities={"keep": "-b_wear * x", "renew": "-b_new * price"}),
        True,
    ),
}


@pytest.mark.parametrize("name", SHIFTERS)
def test_what_counts_as_moving_the_future_alone(name):
    model, warns = SHIFTERS[name]
    design = skeleton(60, 20).assign(price=lambda d: 1 + d["unit"] % 2)
    data = model.simulate(design, {"b_wear": 0.3, "b_new": 3, "discount": 0.9}, seed=1)
    assert [NO_EXCLUSION in said for said in model.check(data)] == [True] * warns


@pytest.mark.parametrize(
    "keywords",
    [
        {"transitions": [random_matrices(3)[0]] * 2},
        {"utilities": {"keep": "-b_wear * x - b_top * (x == 2)", "renew": "-b_new"}},
    ],
    ids=["the actions lead to the same future", "a coefficient for each state"],
)
def test_a_discount_that_nothing_identifies_is_refused(keywords):
    model = renewal_model(states=3, transitions=list(random_matrices(3)[:2]))
    data = model.simulate(skeleton(50, 20), {"b_wear": 0.3, "b_new": 1}, seed=1)
    assert model.replace(**keywords).check(data) == []
    with pytest.raises(bc.ModelError, match="discount is not identified"):
        model.replace(discount="estimate", **keywords).check(data)


def test_mistakes(renewals):
    with pytest.raises(bc.ModelError, match="Did you mean 'estimate'"):
        renewal_model(discount="estimated")
    model = renewal_model(discount="estimate")
    with pytest.raises(bc.ModelError, match="no value for discount"):
        model.simulate(renewals, RENEWAL_TRUTH)
    with pytest.raises(bc.ModelError, match=r"discount is 1.0, but must be a number between 0 and 0\.999999"):
        model.log_likelihood(renewals, RENEWAL_TRUTH | {"discount": 1})
    with pytest.warns(bc.FitWarning), pytest.raises(bc.ModelError, match="cannot estimate it"):
        model.fit(renewals, "ccp-simulated")
