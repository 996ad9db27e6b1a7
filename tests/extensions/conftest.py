"""One cohort and one sample of it, shared by the tests of the extensions."""

import pytest

import nccmethods as ncc


@pytest.fixture(scope="module")
def cohort():
    return ncc.simulate_cohort(4000, log_scale=1.1, seed=61)


@pytest.fixture(scope="module")
def everyone(cohort):
    return ncc.Study.full_cohort(cohort)


@pytest.fixture(scope="module")
def study(cohort):
    return ncc.sample(cohort, 0.4, 2, seed=62)
