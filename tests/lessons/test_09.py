"""What notebook 9 says is what it found."""

from functools import partial

import findings
import pytest
from cell_outputs import Output
from findings import table

pytestmark = pytest.mark.once

output = partial(Output, "09")


def says(words):
    findings.says("09", words.replace(" -0", " \N{MINUS SIGN}0"))


def test_raking_in_the_typical_study():
    correlation = output("correlation = {}")
    says(f"they are {correlation['Z'][0]:.2f} for $Z$ and {correlation['B'][0]:.2f} for $B$")

    fits = output('"Raked": raked.coefficients')
    plain, raked, _ = fits.rows("Z")
    says(f"has fallen from {plain[1]:.3f} to {raked[1]:.3f}")
    plain, raked, _ = fits.rows("B")
    assert raked[1] == pytest.approx(plain[1], rel=0.02)
    assert round(plain[0] / plain[1]) == 6
    says("about six standard errors from zero")


def test_the_gain_from_raking():
    gains = table("calibration_gains").query("model == 'Cox'")
    gains = gains.pivot(index="quantity", columns="calibrate", values="gain")
    on_z = gains["Z"]
    says(f"run of {table('calibration_coverage')['replicates'].max():,} studies")
    says(f"a gain of {on_z['Z']:.1f} for $\\beta_Z$, {on_z['risk']:.1f} for the risk")
    says(f"and {on_z['AUC']:.1f} for the AUC. For $\\beta_B$ the gain is {on_z['B']:.2f}")
    says(f"ours raise it to {gains.at['B', 'Z + M1 + M2']:.1f}")

    real = table("calibration_framingham").set_index("quantity")
    says(f"{real.at['frs', 'gain']:.1f} for its coefficient and {real.at['AUC', 'gain']:.1f} for")
    loss = real["se_calibrated"] / real["se_full_cohort"]
    assert (loss[["frs", "AUC"]] < 1.1).all()
    assert round(real.at["log_cholesterol", "gain"], 1) == 1


def test_what_the_marker_adds():
    aucs = output("aucs = ")
    says(f"The AUC rises from {aucs.rows('Z')[1][0]:.3f} to {aucs['Z + B'][0]:.3f}")
    paired, unpaired = output("unpaired = ")["difference:"]
    assert paired < unpaired / 2
    says("Pairing more than halves the standard error.")

    added = output("full_clinical =")
    gain, lower, upper, _ = added["AUC"]
    says(f"adds {gain:.3f} to the AUC, with an interval from {lower:.3f} to {upper:.3f}")
    says(f"sensitivity at {added['TPR'][0]:.3f}, and the full cohort at {added['TPR'][3]:.3f}")


def test_observed_over_expected():
    estimate, _, lower, upper = output("brier = ").rows("O/E")[-1]
    assert lower < 1 < upper
    says(f"Ours has {estimate:.2f}, but its interval includes 1")

    says(f"But its O/E is {output('scored_study =')['O/E'][0]:.2f}")
    change = output("two_scores =")
    says(f"from {change['O/E'][0]:.2f} to {change['O/E'][1]:.2f}")
    assert change["Brier"][1] < change["Brier"][0]


def test_a_useless_marker():
    found = table("added_value").set_index(["marker", "quantity", "variance"]).sort_index()
    useless = found.loc["useless", "AUC"]
    ratio = useless["se_ratio"]
    says(f"{ratio['analytic']:.1f} times too large by the closed form")
    says(f"{ratio['perturbation']:.1f} times by perturbation")
    assert (useless["coverage"] == 1).all()
    says(f"all {useless.at['analytic', 'replicates']} intervals contain 0")
    says(f"covers in {found.at[('useless', 'B', 'analytic'), 'coverage']:.1%} of the studies")

    useful = found.loc["useful", "AUC", "analytic"]
    says(f"the useful one's is {useful['true']:.3f}")
    says(f"as it should, and covers in {useful['coverage']:.1%}")


def test_the_plan():
    parts = output("agreement =")
    for part in ["cases_part", "controls_part"]:
        assert round(parts[part][1] / parts["cohort_part"][1]) == 3
    says("each add about three times the cohort's own variance")

    best = output("best = plan.recommended")
    percent, controls = best["Cases:"]
    full_size = table("planner_check").query("quantity == 'B'").sort_values("se").iloc[0]
    assert controls == full_size["controls"] == 2
    assert round(percent / 100, 1) == round(full_size["case_fraction"], 1) == 0.3
    assert round(best["Standard error:"][0], 1) == round(full_size["se"], 1) == 0.1
    says(
        "about 30% of the events with two controls each. The standard error will then be about 0.1"
    )

    assert table("planner_choice").set_index("quantity").at["AUC", "planner_m"] == 1
    says("one control per case for the AUC, and two for")


def test_the_papers_remark_on_the_case_fraction():
    ratio = table("case_fraction_remark").set_index(["cohort", "quantity"])["ratio"]
    larger = ratio["Framingham"] - 1
    says(f"are {larger.min():.0%} to {larger.max():.0%} larger")
    assert (ratio["strong marker"][["Z", "B"]] < 1).all()
    shown = output("strong_cohort =")
    assert shown.rows("Z")[-1][-1] < 1 and shown.rows("B")[-1][-1] < 1


def test_the_solutions():
    gain = output("planned_gain =")
    says(f"from {gain['0.2'][0]:.1f} with a fifth of the events as cases to {gain['0.8'][0]:.1f}")
    matching = output("matched_plan =")
    unmatched, matched = matching["se"]
    assert round(1 - matched / unmatched, 1) == 0.1
    says(f"falls by about a tenth. But about {matching['unreachable'][1]:.0%} of the non-events")


def test_the_intervals_after_raking():
    found = table("calibration_coverage")
    raked = found.query("calibrate == 'Z'")
    ratio, coverage = raked["se_ratio"], raked["coverage"]
    says(f"the {len(raked)} ratios lie between {ratio.min():.2f} and {ratio.max():.1f}")
    says(f"coverages between {coverage.min():.1%} and {coverage.max():.1%}")
    assert raked.loc[coverage.idxmin(), ["quantity", "variance"]].tolist() == ["PPV", "analytic"]

    plain = found.query("calibrate == 'none' and model == 'Cox' and quantity == 'PPV'")
    says(f"without it that interval covers in {plain['coverage'].item():.1%}")


def test_the_planner_is_right():
    check = table("planner_check")
    assert (check["assays"] - check["assays_used"]).abs().max() < 2
    ratio = check["ratio"]
    says(f"all {len(check)} ratios lie between {ratio.min():.2f} and {ratio.max():.2f}")
    says(f"never more than {table('planner_choice')['excess'].max():.0%} worse")
