"""Cohorts that the tests of the core share. Copy one before changing it."""

from pathlib import Path

import pandas as pd
import pytest

import nccmethods as ncc

FROZEN = Path(__file__).parent / "frozen"


@pytest.fixture(scope="session")
def tied():
    """150 people in no order, with whole-number times, a column of entry times and text columns."""
    return pd.read_csv(FROZEN / "cohort.csv")


@pytest.fixture(scope="session")
def tied_sets():
    """60% of their events, each with two controls matched on sex and on age within 4."""
    return pd.read_csv(FROZEN / "sets.csv")


@pytest.fixture(scope="session")
def tied_study(tied, tied_sets):
    return ncc.Study.from_sets(tied, tied_sets, match={"sex": 0, "age": 4})


@pytest.fixture(scope="session")
def delayed_study(tied, tied_sets):
    return ncc.Study.from_sets(tied, tied_sets, match={"sex": 0, "age": 4}, entry="entry")


@pytest.fixture(scope="session")
def cohort():
    """800 people with no tied times, of whom about a quarter have the event."""
    data = ncc.simulate_cohort(800, log_scale=0.6, seed=1)
    return data.assign(site=(data["id"] % 3).map({0: "north", 1: "south", 2: "west"}))


@pytest.fixture(scope="session")
def study(cohort):
    return ncc.sample(cohort, 0.6, 2, match={"M1": 0}, seed=1)
