"""Each piece of advice is followed to the end, and leads to the full cohort's numbers."""

import re

import numpy as np
import pandas as pd
import pytest
from field import designs
from numpy.testing import assert_allclose

import nccmethods as ncc

PERSON = pd.DataFrame({"marker": [0.0], "age": [62.0]}, ["risk"])
REPLICATES = 12


def notes(study, formula="marker + age"):
    return ncc.fit_cox(study, formula, variance=None).notes


def kinds(study):
    return [warning.kind for warning in study.diagnostics().warnings]


def estimates(study, horizon=5, fit=ncc.fit_cox):
    fitted = fit(study, "marker + age", horizon, variance=None)
    return pd.concat([fitted.coefficients, fitted.predict_risk(PERSON)])["estimate"]


def biased(errors):
    """Name the quantities whose mean error is over 3.5 Monte Carlo standard errors."""
    errors = pd.DataFrame(errors)
    return list(errors.columns[errors.mean().abs() > 3.5 * errors.sem()])


@pytest.mark.once
def test_controls_from_those_still_well_at_the_end():
    study = designs.survivors_as_controls(0)
    (note,) = notes(study)
    assert note.kind == "survivors as controls"
    assert notes(study.estimate_weights()) == ncc.fit_conditional(study, "marker").notes == [note]
    assert "fit_glm" in note and "just short of 6." in note and "subset" not in note
    (formula,) = re.findall(r'estimate_weights\("(.*?)"\)', note)
    errors = []
    for study in map(designs.survivors_as_controls, range(REPLICATES)):
        studies = study.estimate_weights(formula), ncc.Study.full_cohort(study.data)
        advised, full = (estimates(each, 5.99, ncc.fit_glm) for each in studies)
        errors.append(advised - full)
    assert biased(errors) == []


@pytest.mark.once
def test_controls_who_never_become_cases():
    conditional, advised = [], []
    for study in map(designs.cases_never_controls, range(2 * REPLICATES)):
        matched = ncc.fit_conditional(study, "marker + age")
        assert [note.kind for note in matched.notes] == kinds(study) == ["cases never controls"]
        full = estimates(ncc.Study.full_cohort(study.data))
        conditional.append(matched.coefficients["estimate"] - full)
        advised.append(estimates(study.estimate_weights()) - full)
    assert "marker" in biased(conditional)
    assert biased(advised) == notes(study.estimate_weights()) == []


def test_with_rare_events_that_does_no_harm():
    study = designs.cases_never_controls(1, n=10_000, rate=0.003)
    assert ncc.fit_conditional(study, "marker").notes == []


@pytest.mark.once
def test_only_people_with_a_specimen_could_be_drawn():
    restricted, advised = [], []
    for study in map(designs.stored_specimens, range(REPLICATES)):
        eligible = study.data.query("stored == 1")
        full = estimates(ncc.Study.full_cohort(eligible))
        subgroup = study.estimate_weights("stored + time").subset("stored == 1")
        restricted.append(estimates(subgroup) - full)
        advised.append(estimates(ncc.Study.from_sets(eligible, study.sets)) - full)
    assert "risk" in biased(restricted)
    assert biased(advised) == kinds(ncc.Study.from_sets(eligible, study.sets)) == []
    (note,) = notes(study)
    assert "'stored' equal to 0" in note and "remove their rows" in note
    assert kinds(subgroup) == ["not eligible"]


def test_if_the_cases_needed_no_specimen_their_rows_must_stay():
    study = designs.stored_specimens(1, cases_too=False)
    assert "Restrict the analysis" in notes(study)[0]
    assert notes(study.estimate_weights("stored + log(time)").subset("stored == 1")) == []


@pytest.mark.once
def test_frequency_matching():
    errors = []
    for data in map(designs.frequency_matched, range(REPLICATES)):
        data["sampled"] = data["event"] | data["control"]
        data["probability"] = data.groupby(["group", "event"])["sampled"].transform("mean")
        study = ncc.Study.from_probabilities(data).estimate_weights()
        errors.append(estimates(study) - estimates(ncc.Study.full_cohort(data)))
    assert biased(errors) == notes(study) == []
    with pytest.raises(ncc.InputError, match=r"frequency matched.*from_probabilities"):
        ncc.Study.from_flags(data, case="event", controls=2, match={"group": 0})


@pytest.mark.once
def test_a_wide_one_sided_caliper_keeps_its_warning():
    errors = []
    for seed in range(REPLICATES):
        study = designs.never_younger(seed, caliper=8)[0].estimate_weights()
        inner, full = (
            each.subset("age > 53") for each in (study, ncc.Study.full_cohort(study.data))
        )
        errors.append(estimates(inner) - estimates(full))
    assert "within 8 of the lowest value" in notes(study)[-1]
    assert biased(errors) == notes(inner) == []


@pytest.mark.once
def test_correct_studies_of_forty_pairs_pass():
    """At the rate of 0.5% that the docs state, three alarms in 50 have a chance of 0.002."""
    studies = (designs.small_and_correct(seed, 40).estimate_weights() for seed in range(50))
    assert sum(bool(set(kinds(study)) - {"short sets"}) for study in studies) < 3


def test_people_with_almost_no_chance_are_described_by_a_column():
    """No man under 60 has the event, which neither age nor sex shows by itself."""
    data = designs.cohort(1)
    data["event"] *= (data["age"] > 60) | (data["male"] == 0)
    study = ncc.sample(data, match={"male": 0, "age": 1}, seed=1)
    estimated = study.estimate_weights("male * I(age < 59) + age + log(time)")
    (note,) = (note for note in notes(estimated) if note.kind == "no chance")
    assert "almost no chance" in note
    assert note.columns in [("age",), ("male",)]


@pytest.fixture(scope="module")
def case_cohort():
    data = designs.cohort(1)
    subcohort = np.random.default_rng(1).random(len(data)) < 0.1
    assayed = subcohort | (data["event"] == 1)
    p = np.where(data["event"], 1, 0.1)
    columns = {"subcohort": subcohort, "assayed": assayed, "fraction": 0.1, "p": p}
    return data.assign(marker=data["marker"].where(assayed), **columns)


def test_assayed_events_that_get_no_weight(case_cohort):
    study = ncc.Study.from_probabilities(case_cohort, "fraction", "subcohort")
    (note,) = notes(study)
    assert note.startswith(f"{len(case_cohort.query('event == 1 and not subcohort'))} people with")
    assert notes(study, "age") == []
    assert notes(ncc.Study.from_probabilities(case_cohort, "p", "assayed")) == []


def test_assayed_events_of_a_second_endpoint():
    data = designs.cohort(1)
    sets = ncc.sample(data, seed=1).sets
    data["marker"] = data["marker"].where(data["id"].isin(sets["id"]) | (data["died"] == 1))
    study = ncc.Study.from_sets(data, sets)
    assert notes(study) == []
    assert notes(study.with_outcome(event="died"))[0].kind == "unused assays"


def test_given_probabilities_with_only_the_sampled_rows(case_cohort):
    whole, rows = (
        ncc.Study.from_probabilities(data, "p", "assayed")
        for data in (case_cohort, case_cohort.query("assayed"))
    )
    fits = [ncc.fit_cox(each, "marker + age", variance="analytic") for each in (whole, rows)]
    assert_allclose(*(fit.coefficients for fit in fits))
    assert_allclose(*(fit.predict_risk(PERSON, end=5) for fit in fits))
    assert_allclose(*(ncc.cumulative_incidence(each, [5]) for each in (whole, rows)))
    assert kinds(rows) == ["only sampled"]
    with pytest.raises(ncc.InputError, match="Keep the given probabilities"):
        rows.estimate_weights()
