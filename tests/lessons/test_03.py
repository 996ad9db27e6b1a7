"""Notebook 3's findings are those of its saved outputs and of the full-size tables."""

import re

import pytest
from findings import printed, says, table

pytestmark = pytest.mark.once


def shown(pattern):
    """Return the groups of the first match in the notebook's outputs."""
    return re.search(pattern, printed("03"), re.M).groups()


def test_the_pencil_examples():
    chance, variance = shown(r"Inclusion probability (\S+); variance of the weight (\S+)")
    says("03", f"F has a chance of {chance}, and a weight whose variance is {float(variance):g}.")
    (covariance,) = shown(r"By the formula: (\S+)")
    assert shown(r"By counting: (\S+)") == (covariance,)
    says("03", f"Both ways give a covariance of {covariance}.")
    (variance,) = shown(r"^D +1.00 +1.00 +1.00 +(\S+)")
    says("03", f"the largest variance of all, {variance}.")


def test_covariances_matter_for_a_head_count_and_not_for_a_contrast():
    count, contrast = shown(r"True variance +(\d+) +(\d+)")
    naive_count, naive_contrast = shown(r"Ignoring the covariances +(\d+) +(\d+)")
    assert round(int(naive_count) / int(count)) == 5
    says("03", f"five times too large: {naive_count} in place of {count}.")
    says("03", f"almost no difference, {naive_contrast} in place of {contrast},")


def test_events_lie_below_the_break_even_probability():
    (median,) = shown(r"Case fraction 0.2: median (\S+);")
    says("03", f"the median event has a chance of only {median}.")
    assert printed("03").count("100.0% below break-even") == 3
    says("03", "Each curve lies below its dotted line")
    (controls,) = shown(r"^(\d+) controls per case")
    says("03", f"which takes {controls} controls per case")


def test_only_the_derived_covariance_is_right():
    (as_printed,) = shown(r"^as printed +(\S+) ")
    (independent,) = shown(r"^independent +(\S+) ")
    says("03", f"out by as much as {as_printed}, and independence by {independent}.")

    moments = table("weight_moments")
    assert (moments["verdict"] == "agrees").all()
    says("03", f"All {len(moments)} simulated values are within")
    wrong = table("weight_moments_wrong").set_index(["version", "weight", "claim"])
    row = wrong.loc["as printed", "Zhou", "covariance, two non-events"]
    says("03", f"is {row['simulated']:.3f}, where the printed formula gives {row['formula']:.3f}")


def test_unreachable_people_cause_a_bias():
    early = table("weight_positivity").query("claim == 'mean, early non-event'").iloc[0]
    says("03", f"such as {early['formula']:.3f} for the early non-events")
    row = table("weight_positivity_bias").set_index("design").loc["matched"]
    says("03", f"it is {row['unreachable']:.1%} of the non-events")
    says("03", f"{row['unreachable']:.1%} of the non-events cannot")
    says("03", f"The predicted bias is {row['predicted_bias']:.3f}")
    says("03", f"we find is {row['bias']:.3f} ± {row['bias_mcse']:.3f}")


def test_samuelsens_weight_varies_more():
    gap = table("weight_gap").query("variance == 'gap'").set_index("case_fraction")["formula"]
    says("03", f"grows from {gap[0.8]:.2f} to {gap[0.2]:.2f}")

    esd = table("weight_gap_estimates").pivot(index="case_fraction", columns="weight", values="esd")
    ratio = esd["Samuelsen"] / esd["Zhou"]
    says("03", f"gives {ratio.min():.1f} to {ratio.max():.1f} times the standard deviation")
    says("03", f"the two are {esd.at[0.2, 'Samuelsen']:.3f} and {esd.at[0.2, 'Zhou']:.3f}")
    assert (ratio.round() == 4).all()
    says("03", "about four times the standard deviation of Zhou's")
