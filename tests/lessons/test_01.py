"""What notebook 1 says is what it found."""

from functools import partial

import findings
import pytest
from cell_outputs import Output
from findings import table

pytestmark = pytest.mark.once

says = partial(findings.says, "01")
output = partial(Output, "01")


def test_the_matched_analysis_of_the_dozen():
    estimate, lower, upper = output("np.exp(log_ratio).round")["marker"]
    says(f"or {estimate:.2f}. This is conditional logistic regression")
    says(f"interval runs from {lower:.2f} to {upper:.0f}.")


def test_person_c_has_a_weight_under_all_but_zhous():
    person = table("dozen_weights").set_index("id").loc["C"]
    assert (person["Zhou"], person["Samuelsen"]) == (0, pytest.approx(5))
    says("Zhou's weight throws C's assay away. Samuelsen's makes C count for five people")
    assert 0 < person["Horvitz-Thompson"] < 2
    says("gives it to the event controls, like C in the dozen")
    assert "The same as by hand: True" in findings.printed("01")


def test_the_matched_analysis_of_the_large_cohort():
    fit = output('ncc.fit_conditional(study, "Z + B")')
    says(f"The estimates are {fit['Z'][0]:.2f} and {fit['B'][0]:.2f}.")
    assert all(fit[term][2] < 0.5 < fit[term][3] for term in ["Z", "B"])
    says("both intervals contain the true 0.5")


def test_the_weights_bring_the_sample_back_to_the_cohort():
    means = output('"Sample, no weights"')
    cohort, plain, weighted = means["Whole cohort"], means["no weights"], means["Zhou"]
    says(f"In the cohort {cohort[0]:.1%} have the event, but in the sample {plain[0]:.0%} do.")
    says(f"bring the share back to {weighted[0]:.1%}")
    assert abs(weighted[1]) < 0.05 < plain[1]


def test_the_largest_weights():
    weights = output('"Largest": of_events.max()')
    says(f"exactly the number of events, here {weights['Zhou'][0]:.0f}")
    says(f"no event counts for more than {weights['Zhou'][1]:.0f} people")
    says(f"one counts for {weights['Samuelsen'][1]:.0f}.")

    facts = table("design_facts").set_index("fact")["value"]
    assert facts["share of events likelier case than control"] == 1
    says("here that is true of every event")


def test_the_spread_of_the_count():
    counts = table("event_counts").query("case_fraction == 0.2").set_index("weights")
    zhou, samuelsen, horvitz = counts.loc[["zhou", "samuelsen", "horvitz-thompson"], "esd"]
    says(f"the true count, {counts.at['zhou', 'true']:.0f}.")
    says(f"full-size run of {counts.at['zhou', 'replicates']} samples")
    says(f"is {zhou:.0f} under Zhou's weight and {samuelsen:.0f} under Samuelsen's")
    says(f"That is {samuelsen / zhou:.0f} times as large")
    says(f"had {samuelsen / zhou:.0f} times the standard deviation of Zhou's")
    says(f"The Horvitz-Thompson weight gives {horvitz:.0f}")


def test_what_matching_does():
    says(f"put {output('share_left_out =')['Matched'][0]:.0f}% of the non-events out of reach")
    kish = output("kish =")
    cases, expected = kish["Cases in our study:"][0], kish["of that size:"][0]
    says(f"has {cases:.0f} of them where the random sample would have {expected:.0f}.")


def test_the_solutions():
    bias = output("def two_means")
    says(f"by {bias['Unweighted'][0]:.2f}. The weights cut that bias to {bias['Weighted'][0]:.2f}")
    lost = output("for caliper in [1, 0.1, 0.01]")
    says(f"from {lost['1.00'][0]:.0%} to {lost['0.10'][0]:.0%} and then {lost['0.01'][0]:.0%}")
