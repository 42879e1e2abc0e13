"""frequency= gives what the repeated rows give."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from tests.faults.studies import every, study_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning", "ignore::bayeschoice.DataNotice")


def counted_and_repeated(data, counts, new_people=True):
    """Each copy is another case, and if ``new_people`` another person."""
    copies = [data[counts > k] for k in range(counts.max())]
    ids = ["trip", "person"] if new_people else ["trip"]
    copies = [copy.assign(**{name: copy[name] + 10_000 * k for name in ids}) for k, copy in enumerate(copies)]
    return data.assign(n=counts), pd.concat(copies, ignore_index=True)


def assert_same(one, other):
    columns = ["mean", "sd", "robust_sd"]
    scale = other.summary()[["sd"]].to_numpy()
    np.testing.assert_allclose(one.summary()[columns] / scale, other.summary()[columns] / scale, atol=2e-3)
    pd.testing.assert_series_equal(one.statistics, other.statistics, rtol=1e-6)


# The probit's simulated likelihood gives each copy other points, so its own tests hold it.
@every(lambda study: not isinstance(study.model(), bc.Probit))
def test_a_point_estimate_is_that_of_the_repeated_people(study):
    counted, repeated = counted_and_repeated(study.data(), study.data()["person"] % 4)
    fit = study.fit(counted, study.model().replace(frequency="n"))
    assert_same(fit, study.fit(repeated))
    assert fit.intervals == study.fit().intervals


@every(lambda study: study.stands_for_family or study.name in ("missing", "random"))
def test_the_default_priors_are_those_of_the_repeated_people(study):
    counted, repeated = counted_and_repeated(study.data(), study.data()["person"] % 4)
    assert (
        study.model().replace(frequency="n").bind(counted).space.describe()
        == study.model().bind(repeated).space.describe()
    )


@pytest.mark.parametrize("weight", [None, "expansion"])
@pytest.mark.parametrize("person", [None, "person"])
def test_rows_may_differ_within_a_person_and_have_weights_too(person, weight):
    study = study_of("logit")
    counted, repeated = counted_and_repeated(study.data(), study.data()["trip"] % 3, new_people=False)
    model = study.model().replace(person=person, weight=weight)
    assert_same(study.fit(counted, model.replace(frequency="n")), study.fit(repeated, model))


@pytest.mark.parametrize("person", [None, "person"])
def test_loo_and_comparisons_are_those_of_the_repeated_rows(person):
    study = study_of("logit")
    data = study.data().head(200)
    counted, repeated = counted_and_repeated(data, 1 + data["person"] % 4)
    models = {"full": study.model().replace(person=person)}
    models["small"] = models["full"].replace(utilities="asc[alt] + b_cost * cost_{alt}", person=None)
    tables, loos = [], []
    for table, frequency in ((counted, "n"), (repeated, None)):
        fits = {
            k: m.replace(frequency=frequency).fit(table, seed=1, draws=300, cores=1, progress=False)
            for k, m in models.items()
        }
        tables.append(bc.compare(fits)[["elpd", "se", "p", "elpd_diff", "dse", "weight"]])
        loos.append([(loo := fits["full"].loo()).elpd, loo.se, loo.p, loo.n_data_points])
    np.testing.assert_allclose(*tables, atol=0.05)
    np.testing.assert_allclose(*loos, atol=0.05)


@every(lambda study: study.stands_for_family)
@pytest.mark.parametrize("count", [1.5, -1])
def test_a_frequency_must_be_a_count(study, count):
    with pytest.raises(bc.DataError, match=r"frequency 'n' is negative or not whole.*use weight="):
        study.model().replace(frequency="n").check(study.data().assign(n=count))


def test_a_mixture_needs_one_frequency_for_each_person():
    study = study_of("latent_class")
    with pytest.raises(bc.DataError, match="frequency 'n' varies within a person"):
        study.model().replace(frequency="n").check(study.data().assign(n=lambda data: 1 + data["trip"] % 2))


def test_two_steps_are_those_of_the_repeated_people():
    study = study_of("discrete_continuous")
    counted, repeated = counted_and_repeated(study.data(), study.data()["person"] % 4)
    inner = study.model().replace(logit=study.model().logit.replace(frequency="n"))
    assert_same(inner.fit(counted, "two-step", draws=20), study.model().fit(repeated, "two-step", draws=20))


@pytest.mark.parametrize("name", ["mdcev", "omdcev"])
@pytest.mark.parametrize("cap", ["p37.5", "p90", "p100"])
def test_a_percentile_is_that_of_the_repeated_people(name, cap):
    study = study_of(name)
    counted, repeated = counted_and_repeated(study.data(), study.data()["person"] % 4)
    model = study.model().replace(maximum=cap, over_maximum="recode")
    caps = model.replace(frequency="n").bind(counted).coding.learnt["maximum"]
    times = repeated["time_bus"] if name == "mdcev" else repeated.loc[repeated["activity"] == "bus", "time"]
    assert caps["bus"] == pytest.approx(np.percentile(times[times > 0], float(cap[1:])), rel=1e-12)
