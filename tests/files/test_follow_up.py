"""Follow-up as biobanks give it, dates that are not what they seem, and other outcomes."""

import numpy as np
import pandas as pd
import pytest
from files.writing import WRITERS, with_dates

import nccmethods as ncc
from nccmethods import InputError
from nccmethods.files import read_cohort, read_study, write_sample

BIOBANK = """id,seen,diagnosed,died,lost
1,2010-01-01,2010-01-11,,
2,2010-01-01,,2010-01-21,
3,2010-01-01,2010-01-06,2010-01-09,
4,2010-01-01,,,
5,2010-01-01,2010-03-01,,
6,2010-01-01,2010-01-08,2010-01-08,
7,2010-01-01,2010-01-20,2010-01-25,2010-01-04
8,2010-01-01,,2010-02-05,
"""
DATES = {"entry": "seen", "event_date": "diagnosed", "death_date": "died"}


def test_follow_up_ends_at_the_earliest_date(files):
    path, end = files.write("c.csv", BIOBANK), ["lost", "2010-01-31"]
    data = read_cohort(path, **DATES, end=end, competing="died")
    assert data.to_dict("list") == {
        "id": [1, 2, 3, 4, 5, 6, 7, 8],
        "time": [10, 20, 5, 30, 30, 7, 3, 30],
        "event": [1, 0, 1, 0, 0, 1, 0, 0],
        "competing": [0, 1, 0, 0, 0, 0, 0, 0],
    }
    assert "2 events came after" in " ".join(data.attrs["notes"])
    censored = read_cohort(path, **DATES, end=end)
    assert censored.equals(data.drop(columns="competing"))
    assert "--competing 'died'" in censored.attrs["notes"][-1]


def test_nobody_has_died(files):
    path = files.write(
        "c.csv", "id,seen,diagnosed,died\n1,2010-01-01,2010-01-03,\n2,2010-01-01,,\n"
    )
    assert read_cohort(path, **DATES, end="2010-01-05")["time"].tolist() == [2, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": "seen", "time": "diagnosed"}, "--event-date"),
        ({"entry": "seen", "time": "diagnosed", "event": "diagnosed"}, "--event-date"),
        (DATES, "--end"),
        (DATES | {"end": "lost"}, "has no value in row 5. Give another --end"),
        (DATES | {"end": "31/01/2010"}, "written like 2020-12-31"),
        (DATES | {"end": "2009-01-01"}, "before it starts"),
        (DATES | {"end": "2011-01-01", "competing": "lost"}, "--death-date"),
        (DATES | {"end": "2011-01-01", "origin": "2010-06-01"}, "earlier --origin"),
    ],
)
def test_advice_on_follow_up(files, options, message):
    with pytest.raises(InputError, match=message):
        read_cohort(files.write("c.csv", BIOBANK), **options)


def test_calendar_time_needs_no_column(files):
    cohort = with_dates(files.cohort)
    data = read_cohort(
        files.write("c.csv", cohort), origin="2001-01-01", entry="start", time="stop"
    )
    assert data["entry"].tolist() == list(cohort.index * 5)
    assert (data["time"] - data["entry"]).tolist() == files.cohort["time"].tolist()


@pytest.mark.parametrize("zero", ["1899-12-30", "1960-01-01", "1970-01-01"])
def test_the_unit_of_dates_stored_as_numbers(files, zero):
    cohort = with_dates(files.cohort)
    days = {name: (cohort[name] - pd.Timestamp(zero)).dt.days for name in ("start", "stop")}
    path = files.write("c.csv", cohort.assign(**days))
    data = read_cohort(path, origin="start", time="stop", time_unit="weeks")
    np.testing.assert_allclose(data["time"], files.cohort["time"] / 7)


def test_calendar_years_are_not_taken_for_days(files):
    path = files.write("c.csv", "id,in,out,event\n1,2001.5,2004,1\n")
    data = read_cohort(path, origin="in", time="out", time_unit="years")
    assert data["time"][0] == 2.5 and "was not applied" in data.attrs["notes"][-1]


@pytest.mark.parametrize("form", ["%d%b%Y:%H:%M:%S", "%d%b%Y:%H:%M:%S.000", "%m/%d/%Y %I:%M %p"])
def test_dates_with_a_clock(files, form):
    files.check(with_dates(files.cohort, form), entry="start", time="stop")


@pytest.mark.parametrize("day", ["2099-12-31", "9999-12-31", "2999-01-01", "2100-01-01"])
@pytest.mark.parametrize("form", ["{0}-{1}-{2}", "{2}/{1}/{0}", "{0}{1}{2}"])
def test_a_placeholder_date_and_its_remedy(files, day, form):
    ends = ["2010-01-21", day, "2010-01-15", day]
    cohort = pd.DataFrame({"in": "2010-01-01", "out": ends, "event": [1, 0, 1, 0]})
    for name in ("in", "out"):
        cohort[name] = [form.format(*date.split("-")) for date in cohort[name]]
    path, options = files.write("c.csv", cohort), {"entry": "in", "time": "out"}
    assert f"--missing {day};" in read_cohort(path, **options).attrs["notes"][-1]
    data = read_cohort(path, **options, missing=day, end="2010-01-31")
    assert data["time"].tolist() == [20, 30, 14, 30]
    assert "placeholder" not in " ".join(data.attrs["notes"])


def test_an_early_placeholder_explains_the_error_that_it_causes(files):
    text = "in,out,event\n2010-01-01,2011-01-01,1\n2010-01-01,1900-01-01,0\n"
    with pytest.raises(InputError, match=r"before it starts.*1900-01-01, which looks like"):
        read_cohort(files.write("c.csv", text), entry="in", time="out")


def test_real_dates_are_no_placeholders(files):
    born = pd.date_range("1895-01-01", "1975-01-01", freq="YS")
    cohort = pd.DataFrame({"born": born, "out": "2020-12-31", "event": 1})
    data = read_cohort(files.write("c.csv", cohort), origin="born", time="out")
    assert "placeholder" not in " ".join(data.attrs["notes"])


@pytest.mark.parametrize("swapped", [True, False])
def test_a_sheet_in_which_excel_swapped_day_and_month(files, swapped):
    def typed(day):
        if swapped:
            return day.replace(month=day.day, day=day.month) if day.day < 13 else f"{day:%d/%m/%Y}"
        return day if day.day % 2 else f"{day:%d/%m/%Y}"

    days = pd.date_range("2001-01-01", periods=60, freq="5D")
    cohort = pd.DataFrame({"in": list(map(typed, days)), "out": "2005-01-01", "event": 1})
    cohort.to_excel(path := files.folder / "c.xlsx", index=False)
    notes = read_cohort(path, entry="in", time="out").attrs["notes"]
    assert ("Excel may have swapped" in notes[-1]) == swapped


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d", "parquet", "dta", "xlsx", "sav"]
)
def test_a_caliper_on_a_date_is_in_days(files, form):
    cohort = files.cohort.assign(drawn=files.cohort["id"] * 37 % 400)
    expected = ncc.sample(cohort, 1.0, 2, match={"drawn": 45}, seed=1)
    cohort["drawn"] = pd.Timestamp("2001-11-01") + pd.to_timedelta(cohort["drawn"], "D")
    if form in WRITERS:
        WRITERS[form](cohort, path := files.folder / f"c.{form}")
    else:
        path = files.write("c.csv", cohort.assign(drawn=cohort["drawn"].dt.strftime(form)))
    write_sample(path, out := files.folder / "out", controls=2, match={"drawn": 45}, seed=1)
    assert read_study(path, out).study.weights().equals(expected.weights())


def test_a_sample_drawn_with_yyyymmdd_as_a_number_keeps_its_weights(files):
    """Its design.json lists no `calipers_in_days`."""
    days = pd.Timestamp("2001-11-01") + pd.to_timedelta(files.cohort["id"] % 90, "D")
    numbers = days.dt.strftime("%Y%m%d").astype(int)
    path = files.write("c.csv", files.cohort.assign(drawn=numbers - 20_000_000))
    drawn = write_sample(path, out := files.folder / "out", match={"drawn": 20}, seed=1).study
    files.write("c.csv", files.cohort.assign(drawn=numbers))
    assert read_study(path, out).study.weights().equals(drawn.weights())


def test_a_third_code_is_censored_aloud_or_competes(files):
    died = (files.cohort["event"] == 0) & (files.cohort["id"] % 3 == 0)
    cohort = files.cohort.assign(event=files.cohort["event"] + 2 * died)
    (warning,) = files.check(cohort, event_value=1).warnings
    assert "treated as censored" in warning and "--competing 2 " in warning

    data = files.cohort.assign(died=died.astype(int))
    study = ncc.Study.from_sets(data, files.sets, match=files.clean.match).with_outcome(
        competing="died"
    )
    expected = ncc.fit_cox(study, "Z + B", 1000, variance=None).predict_risk(data.dropna())
    ever = data.assign(died=(died | (data["event"] == 1)).map({True: "yes", False: "no"}))
    for frame, competing in ((cohort, 2), (ever, "Died")):
        reading = files.check(frame, competing=competing)
        assert reading.competing and not reading.warnings
        fit = ncc.fit_cox(reading.study, "Z + B", 1000, variance=None)
        np.testing.assert_allclose(
            fit.predict_risk(data.dropna())["estimate"], expected["estimate"]
        )
    with pytest.raises(InputError, match="--competing 3 is not in"):
        files.read(cohort, competing=3)


def test_another_outcome_is_read_like_the_first(files):
    second = (files.cohort["id"] % 4 == 0).astype(int)
    data = files.cohort.assign(later=files.cohort["time"] + 100, second=second)
    study = ncc.Study.from_sets(data, files.sets, match=files.clean.match)
    expected = ncc.fit_cox(study.with_outcome(time="later", event="second"), "Z", variance=None)
    cohort = with_dates(files.cohort).assign(stroke=second.map({0: "no", 1: "yes"}))
    cohort["stroke date"] = cohort["stop"] + pd.Timedelta(days=100)
    outcome = {"time": "stroke_date", "event": "stroke"}
    reading = files.read(cohort, entry="start", time="stop", outcome=outcome, columns=[])
    fit = ncc.fit_cox(reading.study, "Z", variance=None)
    np.testing.assert_allclose(fit.coefficients["estimate"], expected.coefficients["estimate"])
    with pytest.raises(InputError, match="Each key of outcome"):
        files.read(outcome={"formula": "Z"})


def test_time_on_study_for_a_sample_drawn_on_age(files):
    data = files.cohort.assign(age_in=files.cohort["id"] % 7 * 100.0)
    data = data.assign(age_out=data["age_in"] + data["time"])
    drawn = ncc.sample(data, 1.0, 2, time="age_out", entry="age_in", seed=1)
    expected = ncc.fit_cox(drawn.with_outcome(time="time"), "Z", variance=None)
    options = {"time": "age_out", "entry": "age_in", "outcome": {"time": "time"}}
    reading = files.read(data, drawn.sets, match=None, formula="Z", **options)
    fit = ncc.fit_cox(reading.study, "Z", variance=None)
    np.testing.assert_allclose(fit.coefficients["estimate"], expected.coefficients["estimate"])
    assert not reading.delayed_entry
