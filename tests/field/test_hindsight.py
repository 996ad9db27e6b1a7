"""A subgroup or a term that depends on the outcome gets a warning, and nothing else does."""

import numpy as np
import pandas as pd
import pytest
from field import designs
from numpy.testing import assert_allclose

import nccmethods as ncc

ON_AGE = {"time": "exit_age", "entry": "age"}


def with_derived_columns(data):
    start = pd.Timestamp("2000-01-01") + pd.to_timedelta(data["day"], unit="D")
    time, marker = data["time"], data["marker"]
    return data.assign(
        months=(12 * time).round(),
        early=time <= 5,
        period=pd.cut(time, [0, 3, 6, 99], labels=["start", "middle", "end"]),
        whole_age=np.floor(data["age"]),
        whole_exit_age=np.floor(data["exit_age"]),
        reached_65=np.where(data["exit_age"] > 65, "yes", "no"),
        start=start,
        stop=start + pd.to_timedelta(365.25 * time, unit="D"),
        born=data["day"] / 365.25 - data["age"],
        marker_late=marker * (time > 5),
        marker_by_time=marker * np.log(time),
        lagged=data["age"] + 2,
        age_at_event=data["exit_age"].where(data["event"] == 1),
        recorded_exit=data["exit_age"].mask(data["id"] % 20 == 0),
        five=5.0,
        subtype=data["event"] * (1 + data["id"] % 3),
        time5=time.clip(upper=5),
        event5=data["event"] * (time <= 5),
    )


@pytest.fixture(scope="module")
def study():
    """About a hundred pairs."""
    return ncc.sample(with_derived_columns(designs.cohort(1, 900)), seed=1)


def warned(study, formula="marker", fit=ncc.fit_cox):
    options = {"variance": None} if fit is ncc.fit_cox else {}
    notes = fit(study, formula, **options).notes
    return [note for note in notes if getattr(note, "kind", "") == "depends on outcome"]


def by_id(study, condition):
    return study.data.set_index("id").eval(condition, engine="python")


@pytest.mark.parametrize(
    "condition",
    [
        "time <= 5",
        "months < 60",
        "early",
        "period != 'middle'",
        "2 < time < 7",
        "exit_age < 70",
        "whole_exit_age >= 60",
        "reached_65 == 'yes'",
        "stop < '2008-01-01'",
        "event == 1 or time > 6",
        "event == 0 or time <= 5",
        "age_at_event.notna() or time > 8",
    ],
)
def test_a_subgroup_chosen_by_its_outcome(study, condition):
    for who in (condition, by_id(study, condition)):
        (note,) = warned(study.subset(who))
        assert "follow-up" in note


def test_leaving_out_the_events_of_one_subtype(study):
    for who in ("subtype != 1", by_id(study, "subtype != 1")):
        (note,) = warned(study.subset(who))
        assert "with_outcome(event=)" in note


def test_it_is_noticed_among_other_conditions_and_by_every_analysis(study):
    assert warned(study.subset("early and male == 1"))
    early = study.subset("age > 50").subset("early")
    assert warned(early.with_outcome(**ON_AGE))
    assert warned(study.subset("exit_age < 75"), fit=ncc.fit_conditional)
    assert "depends on when" in ncc.cumulative_incidence(early, [4]).attrs["notes"][0]


@pytest.mark.parametrize(
    "condition",
    [
        "time > 2",
        "months >= 24 & male == 1",
        "not early",
        "event == 0 or time > 2",
        "age > 60",
        "born < -55",
        "start > '2002-01-01'",
        "marker > 0",
        "recorded_exit.notna()",
    ],
)
def test_a_lag_and_what_was_known_at_entry_stay_quiet(study, condition):
    for who in (condition, by_id(study, condition)):
        assert not warned(study.subset(who))


def test_a_lag_on_the_age_scale_needs_a_later_entry(study):
    lag = study.subset("time > 2")
    assert warned(lag.with_outcome(**ON_AGE))
    assert not warned(lag.with_outcome(time="exit_age", entry="lagged"))
    assert not warned(study.with_outcome(**ON_AGE).subset("exit_age > 60"))
    assert not warned(study.with_outcome(**ON_AGE).subset("age > 60"), "marker + whole_age + born")


@pytest.mark.parametrize(
    ("terms", "column"),
    [
        ("marker:I(time > 5)", "time"),
        ("marker:early", "early"),
        ("marker:C(period)", "period"),
        ("exit_age", "exit_age"),
        ("C(reached_65)", "reached_65"),
        ("marker_late", "marker_late"),
        ("marker_by_time", "marker_by_time"),
        ("strata(early)", "early"),
    ],
)
def test_a_term_that_knows_the_outcome(study, terms, column):
    (note,) = warned(study, f"marker + male + {terms}")
    assert column in note.columns
    assert "male" not in note.columns


def test_a_fit_that_fails_for_that_reason_says_so(study):
    with pytest.raises(ncc.FitError, match=r"separation.*uses 'early'.*later entry"):
        ncc.fit_cox(study, "marker * early", variance=None)


def test_terms_known_at_entry_stay_quiet(study):
    assert not warned(study, "marker * male + age + day + screen")
    assert not warned(study, "marker + born + whole_age")


def test_entry_may_fix_the_end_of_follow_up():
    """Nobody is lost, so a non-event's time follows from their wave and day of entry."""
    rng = np.random.default_rng(1)
    wave, day = np.repeat([1, 2], 1000), rng.uniform(0, 1, 2000)
    onset, end = rng.exponential(100, 2000), 15 - 5 * wave - day
    data = pd.DataFrame({"id": range(2000), "wave": wave, "day": day, "marker": rng.random(2000)})
    study = ncc.sample(data.assign(time=np.minimum(onset, end), event=onset < end), seed=1)
    assert not warned(study.subset("wave == 2"), "marker + day")
    assert not warned(study, "marker + wave + day")


def test_survival_after_the_event_may_use_its_time():
    data = designs.cohort(1)
    after = pd.Series(np.random.default_rng(1).exponential(3, len(data))).where(data["event"] == 1)
    study = ncc.sample(data.assign(after=after.clip(upper=4), dead=after < 4), seed=1)
    patients = study.subset("event == 1").with_outcome(time="after", event="dead")
    assert not warned(patients, "marker + time")
    assert warned(patients, "marker + marker:after")


def test_the_routes_that_it_names_are_quiet_and_right(study):
    """In the full cohort, the two periods' fits are those of follow-up split at five years."""
    periods = [{"time": "time5", "event": "event5"}, {"entry": "five"}]
    for period in periods:
        ours, full = (
            ncc.fit_cox(each.with_outcome(**period), "marker", variance="analytic").coefficients
            for each in (study, ncc.Study.full_cohort(study.data))
        )
        assert not warned(study.with_outcome(**period))
        assert abs(ours["estimate"] - full["estimate"]).iloc[0] < 3 * ours["se"].iloc[0]
    formula = "marker + marker:I(of_case(time) > 5)"
    assert not warned(study, formula, ncc.fit_conditional)
    assert ncc.fit_conditional(study, formula).summary()["p"].iloc[1] > 0.003


@pytest.mark.parametrize(
    ("derived", "meant"),
    [
        ("high", "B > 0"),
        ("not high", "B <= 0"),
        ("level == 'low'", "B <= 0"),
        ("number == 1 and age > 55", "B > 0 and age > 55"),
        ("not high and age > 55", "B <= 0 and age > 55"),
    ],
)
def test_a_comparison_with_a_missing_marker_is_unknown(study, derived, meant):
    marker = study.data["marker"].where(study.data["id"].isin(study.sets["id"]))
    high = marker > 0
    columns = {
        "B": marker,
        "high": high,
        "level": np.where(high, "high", "low"),
        "number": high * 1,
    }
    assayed = ncc.Study.from_sets(study.data.assign(**columns), study.sets)

    def accuracy(who):
        return ncc.fit_cox(assayed.subset(who), "age", 7, variance=None).accuracy

    assert_allclose(accuracy(derived), accuracy(meant))
    assert_allclose(accuracy(by_id(assayed, "B > 0")), accuracy("B > 0"))
    with pytest.raises(ncc.InputError, match="subgroup's totals"):
        ncc.fit_cox(assayed.subset(derived), "age", calibrate="male")
    with pytest.raises(ncc.InputError, match="'high' varies among the sampled"):
        ncc.fit_cox(assayed, "age", calibrate="high")
    with pytest.raises(ncc.InputError, match="'high' varies among the sampled"):
        assayed.estimate_weights("time + high")


def test_a_flag_that_is_partly_from_the_marker_is_named_as_a_possible_cause():
    drawn = ncc.sample(designs.cohort(1), seed=1)
    marker = drawn.data["marker"].where(drawn.data["id"].isin(drawn.sets["id"]))
    data = drawn.data.assign(either=(marker > 0) | (drawn.data["age"] > 72))
    (note,) = ncc.fit_cox(ncc.Study.from_sets(data, drawn.sets), "age", variance=None).notes
    assert "'either'" in note and "make it missing" in note

    data["either"] = data["either"].where(marker.notna())
    assert not ncc.fit_cox(ncc.Study.from_sets(data, drawn.sets), "age", variance=None).notes


def test_a_group_that_was_sampled_whole_is_known_for_everyone():
    data = designs.cohort(1)
    p = np.where(data["event"] | data["screen"], 1, 0.1)
    data = data.assign(probability=p, sampled=np.random.default_rng(1).random(len(p)) < p)
    studies = ncc.Study.from_probabilities(data), ncc.Study.full_cohort(data)
    ours, full = (ncc.fit_cox(s.subset("screen == 1"), "age", 7, variance=None) for s in studies)
    assert_allclose(ours.accuracy, full.accuracy)


@pytest.mark.parametrize(
    ("period", "first", "last"),
    [
        ({"entry": "lagged"}, 2, np.inf),
        ({"time": "time", "entry": "five"}, 5, np.inf),
        ({"time": "exit_age5", "event": "event5", "entry": "age"}, 0, 5),
        ({"time": "time5", "event": "event5"}, 0, 5),
    ],
)
def test_sets_drawn_by_age_compare_only_those_at_risk_in_a_period(study, period, first, last):
    """The controls of a case who is five years into the study may be one year in, or ten."""
    data = study.data.assign(exit_age5=study.data["age"] + study.data["time5"])
    by_age = ncc.sample(data, controls=3, seed=1, **ON_AGE)
    members = by_age.sets.merge(data, on="id")
    moment = members["set"].map(by_age.risk_sets["time"])
    by_hand = members[(moment - members["age"]).between(first, last)]
    fit = ncc.fit_conditional(by_age.with_outcome(**period), "marker + age")
    assert_allclose(fit.coefficients, ncc.fit_conditional(by_hand, "marker + age").coefficients)
    assert any("not being at risk" in note for note in fit.notes)
