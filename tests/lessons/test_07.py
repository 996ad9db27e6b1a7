"""What notebook 7 says is what it found."""

from functools import partial

import findings
import numpy as np
import pytest
from cell_outputs import Output
from findings import table
from scipy import stats

pytestmark = pytest.mark.once

says = partial(findings.says, "07")
output = partial(Output, "07")


def test_the_first_look():
    thirds = output("by_third = {}")
    lowest, middle, highest = (thirds[f"{name} third"] for name in ["Lowest", "Middle", "Highest"])
    says(f"from {lowest[2]:.0%} in the lowest third to {highest[2]:.0%} in the highest")
    assert lowest[1] < middle[1] < highest[1]
    says("the score rises too")

    _, events = output("source = ")["The teaching data:"]
    deaths = output("death_column =").text.split()[0]
    says(f"{deaths} people died without having had the event, against {events:.0f} who had it")


def test_cholesterol_is_a_risk_factor():
    full = table("framingham_full_cohort").query("parameter == 'marker'")
    marker = full.set_index(["model", "horizon"])["estimate"]
    cox = marker["Cox", 10]
    says(f"$1.2^{{{cox:.3f}}} = {1.2**cox:.2f}$")
    says(f"20% more of it means {1.2**cox - 1:.0%} more hazard")
    says(f"falls from {marker['GLM', 10]:.2f} at 10 years to {marker['GLM', 20]:.2f} at 20")


def test_the_one_study():
    fits = output("matched = ncc.fit_conditional")
    matched, weighted = fits["Conditional logistic"][3:], fits["Weighted Cox"][3:]
    whole = fits["Whole cohort"][3]
    says(f"the matched analysis gives {matched[0]:.2f} and the weighted one {weighted[0]:.2f}")
    says(f"both intervals hold the whole cohort's {whole:.2f}")
    assert matched[1] < whole < matched[2] and weighted[1] < whole < weighted[2]
    assert weighted[2] - weighted[1] < matched[2] - matched[1]

    diagnostics = output("study.diagnostics()")
    cases, effective = diagnostics["cases"][0], diagnostics["effective events"][1]
    says(f"turn our {cases:.0f} cases into only {effective:.0f} effective events")
    others, event_controls = diagnostics["events"][0] - cases, diagnostics["event controls"][0]
    says(
        f"the {others:.0f} events who are not cases to be represented by just {event_controls:.0f}"
    )

    auc = output("side_by_side(accuracy)")["AUC"]
    says(f"With {diagnostics['sampled'][0]:.0f} assays in place of 4,098")
    says(f"the AUC as {auc[0]:.3f}, where the whole cohort gives {auc[3]:.3f}")


def test_what_sampling_cost():
    auc, _, random = output("widening =")["AUC"]
    says(f"by a factor of {random:.1f}. The AUC does better under our design, at {auc:.1f}")

    fits = table("framingham_one_study").query("model == 'Cox'")
    se = fits.pivot(index="parameter", columns="data", values="se")
    widening = se["sample"] / se["full cohort"]
    assert round(widening["AUC"], 1) == auc
    assert widening[["score", "marker"]].round().tolist() == [2, 2]

    costs = output("def cost_of")
    assert np.round(costs["Widening under this design"]).tolist() == [2, 2]
    says(f"assays only {costs['Share assayed'][1]:.0%} of the people")
    says(f"multiply them by {costs['Widening under random sampling'][1]:.1f}")


def test_cholesterol_adds_little_to_the_auc():
    added = table("framingham_added_value").set_index(["gain over", "data", "measure"])
    added = added.sort_index().loc["Score alone"]
    whole, sample = added.loc["full cohort", "AUC"], added.loc["sample", "AUC"]
    says(f"from {whole['reference']:.3f} to {whole['fit']:.3f}, a gain of {whole['estimate']:.3f}")
    says(f"It raises the AUC by {whole['estimate']:.3f}")
    says(f"raises the AUC by only {whole['estimate']:.3f}")
    says(f"Our sample puts the gain at {sample['estimate']:.3f}, and cannot tell it from zero")
    assert sample["lower"] < 0 and round(sample["upper"], 2) == 0.01

    clear = added[(added["lower"] > 0) | (added["upper"] < 0)]
    assert list(clear.index) == [("full cohort", "AUC")]
    says("No other measure changes clearly.")

    *_, sample_upper, _, whole_lower, _ = output("full_change =")["AUC"]
    assert 0 < whole_lower < 0.001 and round(sample_upper, 2) == 0.01


def test_the_calibration():
    ratios = output("# Lay out O/E for each prediction")
    outside, ours = ratios["Outside score"][3], ratios["Score and marker"]
    says(f"has an O/E of {outside:.2f}, so only {100 * outside:.0f} events happen for every 100")
    says(f"The published one has an O/E of {outside:.2f}")
    assert ratios["Score alone"][3] == pytest.approx(ours[3], abs=0.005)
    says(f"Our own model's O/E is {ours[0]:.2f}, and its interval excludes 1")
    assert ours[2] < 1
    says(f"the whole cohort gives {ours[3]:.2f}")

    risks = output("averages = {")
    assert risks["Observed (O)"] == pytest.approx(risks["(with IPCW)"], abs=0.001)
    says(f"The first two rows agree, at {risks['Observed (O)'][0]:.1%}")
    says(f"had a predicted risk of {risks['before the horizon'][0]:.1%}")


def test_the_net_benefit():
    benefit = output("per_thousand = {}")
    alone, both = benefit["Score alone"], benefit["Score and marker"]
    says(f"raises the net benefit from {alone[1]:.1f} to {both[1]:.1f}")
    says(f"in about {round(1000 / (both[1] - alone[1]), -2):.0f} people")
    assert both[0] <= alone[0]
    says("Our sample is too small to see even that.")


def test_the_deaths():
    risks = table("framingham_competing").set_index(["data", "quantity", "analysis"]).sort_index()
    high = risks["estimate"]["sample", "High score"]
    ratio = risks["estimate"]["full cohort", "O/E"]
    says(f"with a high score: {high['Deaths censored']:.0%}, where")
    says(f"the cumulative incidence is {high['Deaths compete']:.0%}")
    says(f"With the deaths censored it is {ratio['Deaths censored']:.2f}")
    says(f"Once the deaths compete, it is {ratio['Deaths compete']:.2f}")


def test_samuelsens_weight_multiplies_the_variance():
    ratios = table("framingham_variance_ratios").query("design == '50%, m = 1' and horizon == 10")
    samuelsen = ratios.query("weights == 'samuelsen'")
    low, high = samuelsen["ratio"].agg(["min", "max"])
    says(f"Samuelsen's weight gives {low:.0f} to {high:.0f} times the variance of Zhou's")
    says(f"Samuelsen's weight gave {low:.0f} to {high:.0f} times")
    says(f"land {np.sqrt(low):.0f} to {np.sqrt(high):.1f} times as far")
    says(f"assay {low:.0f} to {high:.0f} such samples")

    is_term = samuelsen["parameter"].isin(["score", "marker"])
    cox = samuelsen["ratio"][is_term & (samuelsen["model"] == "Cox")]
    measures = samuelsen["ratio"][~is_term]
    says(f"suffer least, at {cox.min():.0f} to {cox.max():.0f} times")
    says(f"accuracy most, at {measures.min():.0f} to {measures.max():.0f} times")

    horvitz = ratios.query("weights == 'horvitz-thompson'")["ratio"]
    says(f"Its variance is {horvitz.min():.2f} to {horvitz.max():.2f} times Zhou's")


def test_the_experiment_has_no_failure_and_no_clear_bias():
    facts = table("framingham_facts").set_index("fact")["value"]
    half, quarter = facts["assays, 50%, m = 1"], facts["assays, 25%, m = 3"]
    says(f"they take {half:.0f} and {quarter:.0f} assays on average, and no fit fails")
    assert 5 * half > facts["people"]
    says("Five of them already take more assays than the whole cohort would.")

    samples = table("framingham_samples")
    assert (samples["failures"] == 0).all()
    limit = stats.t.isf(0.025 / len(samples), samples["replicates"] - 1)
    assert (samples["bias"].abs() < limit * samples["bias_mcse"]).all()
    biased = output("is_biased =")
    assert [biased[name][1] for name in ["Zhou", "Samuelsen", "Horvitz-Thompson"]] == [0, 0, 0]
    says(f"None of the {len(samples)} means is clearly biased.")


def test_more_cases_beat_more_controls():
    ratios = table("framingham_design_ratios").query("weights == 'zhou' and horizon == 10")["ratio"]
    says(f"{(ratios > 1).sum()} of the {len(ratios)} ratios are above 1")
    says(f"their median is {ratios.median():.1f}")


def test_the_solutions():
    heaviest = output("heaviest = {}")
    says(f"which is {heaviest['Zhou'][0]:.1%}")
    says(f"carries {heaviest['Samuelsen'][0]:.0%}")

    risk = output("as_if_cohort =")
    says(f"predicts {risk['No weights'][0]:.1%} on average")
    says(f"observed {risk['Observed'][0]:.1%}. The weighted fit predicts {risk['weight'][0]:.1%}")
    says(f"The hazard ratio is {output('log_ratios =')['of the sample'][0]:.2f}.")

    shares = output("parts = fit.variance_parts")
    says(f"account for {shares['log cholesterol'][2]:.0%} of the variance")
    says(f"only {shares['AUC'][2]:.0%} of the AUC's")
