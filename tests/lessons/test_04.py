"""Notebook 4's findings are those of its saved outputs and of the full-size tables."""

import re

import pytest
from findings import printed, says, table

pytestmark = pytest.mark.once

LEVELS_OF_RISK = ["GLM Intercept", "Cox NPV", "GLM NPV", "Cox Brier", "GLM Brier"]


def row_under(heading, label):
    """Return the numbers in a row of the first saved table that has this heading."""
    rest = re.split(heading, printed("04"), maxsplit=1)[1]
    line = re.search(rf"^{label} (.*)", rest, re.M)[1]
    return [float(number) for number in line.replace("%", "").split()]


def by_method(measure):
    methods = table("variance_methods")
    return methods.pivot(index=["scenario", "parameter"], columns="method", values=measure)


def test_the_usual_standard_errors():
    model_based, sandwich, ours = row_under("Model-based +Sandwich +Ours", "B")
    assert sandwich == ours
    says("04", f"model-based standard error of {model_based} is much too small")
    says("04", f"The sandwich gives {sandwich}, just as we do")
    _, sandwich, ours = row_under("Estimate +Sandwich +Ours", "Intercept")
    says("04", f"it gives {sandwich} where we give {ours}")
    says("04", f"{sandwich} for our intercept, against {ours}")


def test_the_three_parts_and_what_the_sandwich_omits():
    cohort, cases, controls, se = row_under("Cohort +Cases +Controls", "Cox B")
    intercept_se = row_under("Cohort +Cases +Controls", "GLM Intercept")[-1]
    says("04", f"they were {cohort:.0%}, {cases:.0%} and {controls:.0%} of the whole")
    says("04", f"{se} for the Cox coefficient and {intercept_se} for the intercept")

    slope = sum(row_under("Events' mean +Pairs", "Cox B")) / 100
    intercept = sum(row_under("Events' mean +Pairs", "GLM Intercept")) / 100
    says("04", f"the omissions add {slope:.0%} to its variance")
    says("04", f"add {intercept:.0%} to its variance, or {(1 + intercept) ** 0.5 - 1:.0%} to its")


def test_the_printed_scheme_gives_negative_weights():
    reused = re.search(r"drawn more than once: (\d+)", printed("04"))[1]
    share = re.search(r"with a negative weight: (\d+%)", printed("04"))[1]
    says("04", f"With {reused} such controls, it happens in {share} of the perturbations")
    below = re.search(r"Below zero: (\d+%)", printed("04"))[1]
    says("04", f"holds about {below} of its draws")


def test_the_perturbation_is_as_large_as_the_sandwich_for_the_intercept():
    heading = "Closed form +Sandwich +Perturbation"
    by_hand = re.search(r"refitted coefficients of B: (\S+)", printed("04"))[1]
    says("04", f"That gives {by_hand}, where the closed form gave {row_under(heading, 'Cox B')[0]}")

    closed, sandwich, perturbation = row_under(heading, "GLM Intercept")
    assert perturbation == sandwich
    says("04", f"the perturbation gives {perturbation}, the very figure that we called too large")
    (factor,) = row_under("Perturbation / closed form", "GLM Intercept")
    says("04", f"raises the standard error from {closed} to {closed * factor:.3f}")
    says("04", f"For the intercept it is {factor}")


def test_the_table_of_standard_errors():
    ratios = by_method("se_ratio")[["closed form", "perturbation", "sandwich"]]
    for estimate in ["Cox B", "GLM Intercept", "Cox NPV", "Cox O/E"]:
        for scenario, events in {"rare": "rare", "hard": "common"}.items():
            cells = " | ".join(ratios.loc[scenario, estimate].map("{:.2f}".format))
            says("04", f"| {estimate} | {events} | {cells} |")
    studies = table("variance_methods").groupby("scenario")["replicates"].max()
    says("04", f"from {studies['rare']} studies in which")
    says("04", f"have the event and {studies['hard']:,} in which")


def test_the_advice_on_levels_of_risk_depends_on_how_common_events_are():
    excess = by_method("se_ratio") - 1
    assert round(4 * excess.at[("rare", "Cox NPV"), "sandwich"]) == 1
    says("04", "the sandwich is too large, by a quarter for the NPV")
    common = excess.loc["hard"].loc[LEVELS_OF_RISK, ["perturbation", "sandwich"]]
    says("04", f"both are {common.min(axis=None):.0%} to {common.max(axis=None):.0%} too large")
    says("04", f"Perturbation is {excess.at[('hard', 'Cox O/E'), 'perturbation']:.0%} too large")
    assert round(1 / (1 + excess.loc["rare", "model-based"].mean())) == 3
    says("04", "it was about a third of what it should be")


def test_the_coverage():
    coverage = by_method("coverage")
    ppv = coverage.query("parameter in ['Cox PPV', 'GLM PPV']")
    closed = ppv["closed form"]
    says("04", f"for the PPV cover only {closed.min():.0%} to {closed.max():.0%} of the time")
    perturbation = ppv["perturbation"]
    says("04", f"Perturbation's cover {perturbation.min():.0%} to {perturbation.max():.0%}")
    for method in ["closed form", "perturbation", "sandwich"]:
        says("04", f"of $B$ cover {coverage.at[('rare', 'Cox B'), method]:.0%} of the time")

    hard = coverage.loc["hard"]
    says("04", f"for O/E covers {hard.at['Cox O/E', 'perturbation']:.1%} of the time")
    closed = hard["closed form"]
    says("04", f"cover only about {closed['Cox PPV']:.0%} and {closed['Cox TPR']:.0%}")


def test_more_cases_help_more_than_more_controls():
    designs = printed("04").split("Predicted SE")[1]
    now, more_controls, more_cases = re.findall(r"0\.\d{3} +(0\.\d{3}) +\d+\n", designs)[:3]
    says("04", f"down from {now} to {more_cases}")
    says("04", f"bring it only to {more_controls}")


def test_the_expansions():
    facts = table("perturbation_facts").set_index("fact")["value"]
    explained = 1 - facts.filter(like="unexplained").max()
    says("04", f"which is at least {int(100 * explained)}%")

    left = table("variance_remainder").query("size == 32_000").set_index("estimate")["remainder"]
    without_psi = left.pop("GLM Intercept without psi")
    says("04", f"fall to between {left.min():.0%} and {left.max():.0%} of a standard deviation")
    says("04", f"stays at {without_psi:.0%}")


def test_the_nested_simulation():
    parts = table("variance_parts").set_index(["estimate", "part"])
    agrees = parts["closed_verdict"] == "agrees"
    says("04", f"in {agrees.sum()} of the {len(parts)} comparisons")
    assert list(parts.index[~agrees]) == [("GLM NPV", "V3")]
    misfit = parts[~agrees].iloc[0]
    says("04", f"is {misfit['nested'] / misfit['closed'] - 1:.0%} larger than the closed form")

    ratios = table("variance_parts_ratios")
    ratios = ratios.pivot(index="estimate", columns="comparison", values="ratio")
    third = ratios["W3 / V3"]
    says("04", f"is {third.min():.1f} to {third.max():.1f} times")
    mended = ratios["W3 / (V3 + 2S)"].drop("GLM NPV")
    says("04", f"But it is {mended.min():.2f} to {mended.max():.2f} times")
    intercept, oe = ratios.loc[["GLM Intercept", "Cox O/E"], "total / V"] - 1
    says("04", f"{intercept:.0%} too large for the intercept and {oe:.0%} too large for O/E")
    intercept, oe = ratios.loc[["GLM Intercept", "Cox O/E"], "total / (V - 2K)"]
    says("04", f"ratios become {intercept:.2f} and {oe:.2f}")


def test_the_nine_methods():
    assert table("variance_methods")[["failures", "missing_se"]].sum().sum() == 0
    says("04", "No study failed, and no standard error is missing")

    ratios = by_method("se_ratio")
    closed = ratios["closed form"]
    says("04", f"all {closed.between(0.9, 1.12).sum()} of the closed form's points lie in the band")
    says("04", f"between {closed.min():.2f} and {closed.max():.2f}")
    model_based = ratios["model-based"]
    says("04", f"only {model_based.min():.2f} to {model_based.max():.2f} of the true SD")
    says("04", f"as little as {ratios['no case part'].min():.2f}")

    hard = ratios.loc["hard"]
    above = hard[["perturbation", "as printed", "Cai-Zheng"]].div(hard["closed form"], axis=0) - 1
    for excess in above.loc["Cox O/E"]:
        says("04", f"are {excess:.0%} above the closed form for O/E")
    levels = above.loc[["GLM Intercept", "Cox NPV"]]
    says("04", f"{levels.min(axis=None):.0%} to {levels.max(axis=None):.0%} above it")


def test_skewness_and_a_larger_study():
    skewness = table("variance_skewness").set_index(["scenario", "parameter"])["skewness"]
    assert skewness.abs().idxmax() == ("hard", "Cox PPV")
    says("04", f"whose skewness is {skewness['hard', 'Cox PPV']:.2f}")

    excess = table("variance_perturbation_excess")
    excess = excess.pivot(index="estimate", columns="cohort_size", values="ratio")
    small, large = excess.loc["Cox PPV"]
    says("04", f"the PPV falls from {small:.2f} to {large:.2f}")
    for ratio in excess.loc["Cox O/E"]:
        says("04", f"O/E stays at {ratio:.2f}")
