import pytest

from tests.families.dynamic.reference import GENERAL_TRUTH, RENEWAL_TRUTH, general_model, renewal_model, skeleton


@pytest.fixture(scope="session")
def renewals():
    return renewal_model().simulate(skeleton(60, 40), RENEWAL_TRUTH, seed=1)


@pytest.fixture(scope="session")
def general():
    return general_model().simulate(skeleton(300, 20), GENERAL_TRUTH, seed=1)
