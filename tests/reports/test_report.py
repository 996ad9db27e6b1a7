"""The report's numbers against direct calculation, and the choices that it makes."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import nccmethods as ncc
from nccmethods._interface.internals import fitted_terms
from nccmethods.report import Report
from nccmethods.report._agreement import Agreement, disagreement
from nccmethods.report._blocks import ratio
from nccmethods.report._document import EXHIBITS
from nccmethods.report._formulas import crude_formulas, readable, scale_of, within_sets
from nccmethods.report._report import document_of


@pytest.fixture(scope="module")
def cohort():
    data = ncc.simulate_cohort(3000, log_scale=1.1, seed=1)
    died = (data["event"] == 0) & (np.random.default_rng(1).random(len(data)) < 0.2)
    return data.assign(died=died.astype(int))


def sections(report):
    return document_of(report).sections


def blocks(report):
    return [block for section in sections(report).values() for block in section]


def tables(report):
    assert {b.name for b in blocks(report) if hasattr(b, "name")} <= {*EXHIBITS.split("|")}
    return {block.name: block.cells for block in blocks(report) if hasattr(block, "cells")}


def text(report):
    return " ".join(p for block in blocks(report) for p in getattr(block, "paragraphs", ()))


def written(row, value="ratio", decimals=2):
    return "{:.{d}f} ({:.{d}f} to {:.{d}f})".format(*row[[value, "lower", "upper"]], d=decimals)


@pytest.fixture(scope="module")
def everything(cohort):
    """Failed assays, a competing event, a subgroup and a target sensitivity, all at once."""
    sets = ncc.sample(cohort, 0.7, 2, match={"M1": 0}, seed=1).sets
    measured = cohort["id"].isin(sets["id"]) & (cohort["id"] % 10 > 0)
    data = cohort.assign(B=cohort["B"].where(measured))
    study = ncc.Study.from_sets(data, sets, match={"M1": 0}).with_outcome(competing="died")
    settings = {"complete_cases": ["B"], "subset": "M2 > 0", "tpr": 0.8, "reference": "Z"}
    report = Report(study, "Z + B", 1.0, variance="analytic", risk_between=[0.5, 1.2], **settings)
    return report, study.complete_cases("B").subset("M2 > 0")


def test_table_1_against_pandas(everything):
    report, study = everything
    table = tables(report)["characteristics"]
    people = study.data.set_index("id").join(study.members[["case", "control"]])
    people = people.assign(w=study.weights()).query("M2 > 0")
    cases, controls = people.query("case"), people.query("control and not case")
    as_drawn = study.sets.query("case == 0")[["id"]].join(people, on="id", how="inner")
    assert table.at["People", "Controls as drawn"] == f"{len(as_drawn):,}"
    assert "M1 = 0, n (%)" not in table.index
    assert table.loc["People"].drop("Controls as drawn").tolist() == [
        f"{n:,.0f}" for n in (len(cases), len(controls), people["w"].sum(), len(people))
    ]
    assert table.at["Competing events", "Cohort"] == f"{people['died'].sum()}"
    assert table.at["Person-time", "Weighted sample"] == f"{people['w'] @ people['time']:,.0f}"
    assert table.at["Median follow-up", "Cohort"] == f"{people['time'].median():.2f}"
    assert table.at["B, mean (SD)", "Cases"] == f"{cases['B'].mean():.2f} ({cases['B'].std():.2f})"
    assert table.at["B, missing", "Controls"] == f"{controls['B'].isna().sum()}"
    assert (
        table.at["M1 = 1, n (%)", "Cases"]
        == f"{cases['M1'].sum()} ({100 * cases['M1'].mean():.1f})"
    )
    mean = (people["w"] * people["B"]).sum() / people["w"].sum()
    assert table.at["B, mean (SD)", "Weighted sample"].startswith(f"{mean:.2f} (")
    assert pd.isna(table.at["B, mean (SD)", "Cohort"])


def test_ratios_and_risks_are_those_of_the_library(everything):
    report, study = everything
    found = tables(report)

    def fit(formula):
        return ncc.fit_cox(study, formula, variance="analytic", interval="logit")

    fits = [fit("B"), fit("Z + B"), ncc.fit_conditional(study, "Z + B")]
    assert found["ratios"].loc["B"].drop(["p", "Events / others"]).tolist() == [
        written(f.summary().loc["B"]) for f in fits
    ]
    per_sd, quartiles = fit("per_sd(B) + Z").summary(), fit("quartiles(B) + Z").summary()
    assert found["quartiles"]["Adjusted"].iloc[[0, 4]].tolist() == [
        written(per_sd.iloc[0]),
        written(quartiles.iloc[2]),
    ]
    within = ncc.fit_conditional(study, "quartiles(B) + Z").summary()
    assert found["quartiles"]["Conditional"].iloc[4] == written(within.iloc[2])
    everyone = ncc.cumulative_incidence(study, 1.2, start=0.5).iloc[0]
    assert found["incidence"].loc["Everyone"].item() == written(100 * everyone, "estimate", 1)

    rows = study.data.set_index("id").loc[fits[1].weights > 0]
    median = np.quantile(
        rows[["Z", "B"]], [0.5], 0, weights=study.weights()[rows.index], method="inverted_cdf"
    )
    risk = fits[1].predict_risk(pd.DataFrame(median, columns=["Z", "B"]), 0.5, 1.2).iloc[0]
    assert found["risks"].iloc[1, 0] == written(100 * risk, "estimate", 1)


def test_the_spline_is_the_librarys_and_its_test_that_of_an_explicit_basis(everything):
    report, study = everything
    (figure,) = [b for b in blocks(report) if getattr(b, "name", "") == "dose_response"]
    fit = ncc.fit_cox(study, "ns(B, df=3) + Z", variance="analytic")
    curve = fit.dose_response("B")["ratio"].reset_index()
    np.testing.assert_allclose(figure.ax.lines[1].get_xydata(), curve)

    # The same spline as a straight line and two truncated cubics.
    *knots, last = fitted_terms(fit).states["ns(B, df=3)"]["knots"]
    b = study.data["B"]
    d = [((b - k).clip(lower=0) ** 3 - (b - last).clip(lower=0) ** 3) / (last - k) for k in knots]
    data = study.data.assign(u=d[0] - d[2], v=d[1] - d[2])
    other = ncc.Study.from_sets(data, study.sets, match={"M1": 0}).complete_cases("B")
    test = ncc.fit_cox(other.subset("M2 > 0"), "B + u + v + Z", variance="analytic").wald_test(
        "u + v"
    )
    assert f"non-linearity: p = {test['p']:.3f}" in figure.caption


def test_specificity_is_one_minus_the_false_positive_rate(everything):
    report, study = everything
    fit, old = (ncc.fit_cox(study, f, 1.0, tpr=0.8, variance="analytic") for f in ("Z + B", "Z"))
    estimate, _, lower, upper = 1 - fit.accuracy.loc["FPR"]
    found = tables(report)
    assert (
        found["accuracy"].loc["Specificity"].iloc[0]
        == f"{estimate:.3f} ({upper:.3f} to {lower:.3f})"
    )
    ours, theirs, estimate, _, lower, upper = -ncc.compare(fit, old).loc["FPR"]
    assert found["reference"].loc["Specificity"].tolist() == [
        f"{1 + ours:.3f}",
        f"{1 + theirs:.3f}",
        f"{estimate:.3f} ({upper:.3f} to {lower:.3f})",
    ]


def test_the_methods_say_what_was_used_and_nothing_else(everything):
    methods = " ".join(sections(everything[0])["methods"][1].paragraphs)
    for used in ("at random", "M2 > 0", "Aalen-Johansen", "cause-specific", "sensitivity of 0.8"):
        assert used in methods
    for unused in ("raked", "perturbations", "Støer", "slope", "delayed entry"):
        assert unused not in methods


def test_weights_that_fail_are_estimated_unless_that_is_forbidden(cohort):
    study = ncc.sample(cohort, 0.5, 2, match={"Z": 0.003}, seed=1)
    report = Report(study, "Z + B", variance="analytic")
    assert report.fit.weights.equals(study.estimate_weights().weights())
    assert text(report).startswith("This analysis uses estimated weights")
    assert "--estimate-weights" not in text(report)
    at_the_top = [block.name for block in sections(report)["summary"] if hasattr(block, "name")]
    assert at_the_top == ["estimated_weights", "balance", "balance"]
    assert tables(report)["estimated_weights"].loc["Z"].tolist() == [
        written(ncc.fit_cox(each, "Z + B", variance="analytic").summary().loc["Z"])
        for each in (study.estimate_weights(), study)
    ]

    forbidden = Report(study, "Z + B", variance="analytic", estimate_weights=False)
    assert forbidden.fit.weights.equals(study.weights())
    assert "were eligible for no case" in blocks(forbidden)[0].paragraphs[0]


def test_a_failed_check_changes_the_weights_only_if_that_mends_it(cohort):
    drawn = ncc.sample(cohort, 1, 2, seed=1)
    flags = cohort.join(drawn.members[["case", "control"]], on="id")
    miscounted = ncc.Study.from_flags(flags, controls=3)
    assert Report(miscounted, "Z").fit.weights.equals(miscounted.estimate_weights().weights())

    undeclared = ncc.Study.from_sets(cohort, ncc.sample(cohort, 1, 2, match={"M1": 0}, seed=1).sets)
    report = Report(undeclared, "Z", variance="analytic")
    assert report.fit.weights.equals(undeclared.weights())
    assert "estimated weights failed it too" in blocks(report)[0].paragraphs[0]
    assert "look matched on 'M1'" in text(report) and "estimated_weights" in tables(report)


def test_sound_weights_are_estimated_only_on_request(cohort):
    study = ncc.sample(cohort, 0.5, 2, seed=1)
    assert Report(study, "Z", variance="analytic").fit.weights.equals(study.weights())
    forced = Report(study, "Z", variance="analytic", weight_model="time")
    assert forced.fit.weights.equals(study.estimate_weights("time").weights())


def test_a_report_does_without_a_conditional_fit_that_is_impossible(cohort):
    report = Report(ncc.sample(cohort, 0.5, 2, match={"M1": 0}, seed=1), "M1", variance="analytic")
    assert "Conditional logistic regression cannot be shown" in text(report)
    assert tables(report)["ratios"].columns.tolist() == ["Events / others", "Model", "p"]


def with_plates(seed, sd):
    """Each person is assayed once, on the plate of one of their sets."""
    data = ncc.simulate_cohort(3000, log_scale=1.1, seed=seed)
    sets = ncc.sample(data, 0.5, 2, match={"M1": 0}, seed=seed).sets
    plate = sets.sort_values("case", ascending=False, kind="stable").groupby("id")["set"].first()
    error = np.random.default_rng([seed, 1]).normal(0, sd, plate.max() + 1)
    data["B"] += data["id"].map(pd.Series(error[plate], plate.index))
    return ncc.Study.from_sets(data, sets, match={"M1": 0})


def test_plate_effects_are_noticed_and_correct_studies_are_not():
    correct = pd.concat(
        Agreement(with_plates(s, 0), "Z + B", ["B"], "zhou").table for s in range(30)
    )
    assert correct["clear"].sum() <= binom.isf(1e-3, 30, 0.01)
    # Taken as independent, the two estimates would give a standard deviation of about 0.6.
    assert correct["z"].std() == pytest.approx(1, abs=2.5 / np.sqrt(2 * 30))
    said = [disagreement(with_plates(s, 0.7), "Z + B", ["B"], "zhou") for s in range(15)]
    assert sum("more alike within sets" in each for each in said) >= binom.ppf(1e-3, 15, 0.75)


def test_confounding_by_a_matching_column_is_named_and_its_remedy_works():
    data = ncc.simulate_cohort(6000, effects=(1.0, 0.0), log_scale=1.1, seed=1)
    data["band"] = data["Z"].round(1)
    study = ncc.sample(data, 1, 2, match={"band": 0}, seed=1)
    assert "when strata(band) is added" in disagreement(study, "B", ["B"], "zhou")
    assert disagreement(study, "B + strata(band)", ["B"], "zhou") == ""


def test_formulas_derived_from_the_users():
    formula = "age + I(age^2) + log(`my crp`) * sex + strata(centre, ward)"
    assert crude_formulas(formula) == ["age + I(age ** 2)", "log(`my crp`)", "sex"]
    assert (scale_of(formula, "my crp"), scale_of(formula, "age")) == ("log(`my crp`)", "age")
    assert within_sets("B + strata(centre, ward)", {"centre": 0}) == "B + C(ward)"
    assert readable("B:C(site, Treatment('a'))[T.b]") == "B:site = b"


def test_a_narrow_interval_gets_more_decimals():
    assert ratio({"ratio": 1.0021, "lower": 1.0013, "upper": 1.003}) == "1.0021 (1.0013 to 1.0030)"


def test_an_error_is_quoted_without_its_ids(everything):
    with pytest.raises(ncc.InputError) as error:
        ncc.fit_cox(everything[1], "log(B)")
    assert error.value.without_ids == "Term 'log(B)' is not a finite number for some people."


def test_the_text_accounts_for_every_control(cohort):
    study = ncc.sample(cohort, 0.5, 2, match={"M1": 0}, seed=1)
    report = Report(study, "Z", variance="analytic")
    controls = study.members.query("control")
    for words in (
        f"{controls['times_drawn'].sum()} controls were drawn",
        f"they were {len(controls)} different people",
        f"which leaves {(~controls['case']).sum()} who",
        f"{len(controls.query('event and not case'))} later had the event",
    ):
        assert words in text(report)
    matched = tables(report)["characteristics"].loc["M1 = 1, n (%)"]
    assert matched["Cases"].split()[1] == matched["Controls as drawn"].split()[1]


def test_the_numbers_at_risk(everything):
    report, study = everything
    (figure,) = [
        b
        for b in blocks(report)
        if getattr(b, "kind", "") + getattr(b, "name", "") == "figureincidence"
    ]
    used = study.data.set_index("id")[report.fit.weights > 0]
    for time in figure.ax.get_xticks():
        counts = [int(t.get_text()) for t in figure.ax.texts if t.xy[0] == time]
        assert len(counts) == 4 and sum(counts) == (used["time"] >= time).sum()


def test_a_ratio_that_changes_with_time_is_a_warning_at_the_top():
    rng = np.random.default_rng(1)
    marker = rng.normal(size=4000)
    early = rng.exponential(15 * np.exp(-marker))  # The marker matters only until time 1.
    time = np.where(early < 1, early, 1 + rng.exponential(15, 4000))
    data = pd.DataFrame(
        {"id": range(4000), "B": marker, "time": time.clip(0, 3), "event": time < 3}
    )
    report = Report(ncc.sample(data, 0.5, 1, seed=1), "B", variance="analytic")
    assert any("for B may change with time" in each for each in document_of(report).warnings)


def test_a_score_that_predicts_too_many_events_is_shown_to(cohort):
    whole = ncc.fit_cox(ncc.Study.full_cohort(cohort), "Z", 1.0, variance=None)
    data = cohort.assign(chart=(1.4 * whole.predict_risk(cohort)["estimate"]).clip(upper=0.99))
    study = ncc.sample(data, 1, 3, seed=1)
    report = Report(study, "Z + B", 1.0, score="chart", score_is_risk=True, variance="analytic")
    score = ncc.evaluate_score(study, "chart", 1.0, is_risk=True, variance="analytic")
    observed, large = score.accuracy.loc["O/E"], score.calibration_in_the_large().iloc[0]
    assert observed["upper"] < 1 and large["upper"] < 0
    shown = tables(report)["calibration_slope"].iloc[:, 0]
    assert shown["O/E"] == written(observed, "estimate")
    assert shown["Calibration in the large"] == written(large, "estimate")
    assert f"predicted {1 / observed['estimate'] - 1:.0%} more events" in document_of(report).result


def test_when_a_few_people_decide_the_score_interval_is_shown():
    """A hundred pairs, and an exposure of 2% that three cases and one heavy control have."""
    rng = np.random.default_rng(1)
    time = rng.exponential(500, 5000)
    data = pd.DataFrame({"id": range(5000), "time": time.clip(0, 10), "event": time < 10})
    drawn = ncc.sample(data, 1, 1, seed=1)
    members = drawn.members.reset_index()
    exposed = [
        *members.query("case")["id"][:6],
        members.query("control and not event")["id"].iloc[0],
    ]
    data = data.assign(rare=data["id"].isin(exposed) * 1, age=rng.normal(55, 8, 5000))
    study = ncc.Study.from_sets(data, drawn.sets)
    report = Report(study, "rare + age", exposure="rare", variance="analytic")
    score = ncc.fit_cox(study, "rare + age", variance="analytic", interval="score")
    wald = ncc.fit_cox(study, "rare + age", variance="analytic")
    assert not np.allclose(score.coefficients, wald.coefficients)
    pd.testing.assert_frame_equal(report.fit.coefficients, score.coefficients)
    assert tables(report)["ratios"].at["rare", "Adjusted"] == ratio(score.summary().loc["rare"])
    assert "score intervals" in blocks(report)[0].paragraphs[0]
    assert "came from the score test" in " ".join(sections(report)["methods"][1].paragraphs)


def test_an_infinite_limit_is_written_in_words():
    assert ratio({"ratio": 48.0, "lower": 0.9, "upper": np.inf}) == "48.00 (0.90 to infinity)"


def test_given_probabilities_are_kept_when_only_the_sampled_are_at_hand(cohort):
    chance = np.where(cohort["event"], 1, 0.2)
    drawn = np.random.default_rng(1).random(len(cohort)) < chance
    rows = cohort.assign(chance=chance, drawn=1)[drawn]
    report = Report(ncc.Study.from_probabilities(rows, "chance", "drawn"), "Z + B")
    np.testing.assert_allclose(report.fit.weights, 1 / rows["chance"])
    assert f"a cohort of about {(1 / rows['chance']).sum():,.0f}" in text(report)
    assert "Cohort" not in tables(report)["characteristics"]


def test_a_marker_that_the_unsampled_lack_needs_no_sets(cohort, tmp_path):
    measured = (cohort["event"] == 1) | (cohort["id"] % 5 == 0)
    data = cohort.assign(B=cohort["B"].where(measured))
    data.to_csv(tmp_path / "cohort.csv", index=False)
    settings = {"formula": "Z + B", "complete_cases": ["B"], "interval": "wald"}
    report = Report.from_files(tmp_path / "cohort.csv", **settings)
    study = ncc.Study.full_cohort(data).complete_cases("B")
    fit = ncc.fit_cox(study, "Z + B", variance="analytic")
    np.testing.assert_allclose(report.fit.coefficients, fit.coefficients)
    assert "missing at random" in text(report) and "was drawn" not in text(report)


def test_the_sets_alone_in_a_subgroup_with_their_counts(cohort):
    sets = ncc.sample(cohort, 1, 3, seed=1).sets.merge(cohort).sample(frac=1, random_state=1)
    report = Report(sets, "B + M1", subset="Z > 0")
    rows = sets.query("Z > 0")
    pd.testing.assert_frame_equal(
        report.fit.coefficients, ncc.fit_conditional(rows, "B + M1").coefficients
    )
    cases = rows.query("M1 == 1")["case"]
    assert tables(report)["ratios"].at["M1", "Cases / controls"] == (
        f"{cases.sum()} / {(1 - cases).sum()}"
    )
    assert "in a subgroup (Z > 0)" in text(report)
