"""What notebook 10 says is what it found."""

from functools import partial

import findings
import pytest
from cell_outputs import Output
from findings import table

pytestmark = pytest.mark.once

says = partial(findings.says, "10")
output = partial(Output, "10")
MARKER, AGE, RISK = range(3)


def test_fine_matching():
    cohort, _, weighted = output('.balance[["cohort", "sample"')["event"]
    says(f"{weighted:.0%} of it, against {cohort:.0%} of the cohort")
    totals = output("totals = {")
    people, design, estimated = (totals[row][0] for row in ("cohort", "design's", "estimated"))
    says(f"only {design:,.0f} of the {people:,.0f} non-events")
    says(f"and the estimated ones for {estimated:,.0f}")

    means = table("fine_matching").set_index(["weights", "quantity"])
    says(f"full-size run of {means['replicates'].min()} samples")
    age, risk = means["mean"]["Design's"]
    says(f"risk {risk:.2f} times what it should be, and the effect of age {age:.2f} times")
    age, risk = means["mean"]["Estimated"]
    says(f"those ratios are {risk:.2f} and {age:.2f}")


@pytest.mark.parametrize(
    ("design", "quantity", "sentence"),
    [
        ("relaxed_caliper", AGE, "shrinks to {before}, from the whole cohort's {full}"),
        ("relaxed_caliper", AGE, "Estimated weights give {after}"),
        ("one_sided_caliper", AGE, "comes out as {before}"),
        ("one_sided_caliper", AGE, "bring it down to {after}"),
        ("never_reused", RISK, "too low: {before} in place of {full}"),
        ("wrong_number", RISK, "nearly doubled, to {before}"),
        ("wrong_number", MARKER, "The {after} that remains"),
        ("counter_matched", MARKER, "it is {before} as declared, and {after} after"),
        ("failed_assays", AGE, "too small, at {before}. With age in the model it is {after}"),
        ("filtered_cohort", RISK, "too high: {before} against {full}"),
        ("longer_follow_up", RISK, "too high, at {before}"),
        ("healthy_controls", MARKER, "is doubled, to {before}"),
        ("small_practices", MARKER, "still too small: {after} against {full}"),
    ],
)
def test_each_departure(design, quantity, sentence):
    rows = output(f"before_and_after({design}").text.splitlines()[-4:]
    before, after, _, full = (row.split()[-4:][quantity] for row in rows)
    says(sentence.format(before=before, after=after, full=full))


def test_the_other_examples():
    says(f"age has $z = {output('def z_statistics')['age'][1]}$")
    risks = output("first_years = ")
    says(f"rises from {risks['Whole study'][0]} to {risks.rows('time <= 5')[-1][0]}")
    _, se, _, full_se = output("OUTCOMES = {")["Other deaths"]
    says(f"standard error is {se} where the whole cohort's is {full_se}")
    effect = output("case_cohort = ")
    (estimate, se), (full, _) = effect["Case-cohort"], effect["Whole cohort"]
    assert abs(estimate - full) < se / 2
    says(f"gives {estimate}, well within one standard error of the whole cohort's {full:.2f}")
    says(f"It gives {output('by_practice, _ =')['B'][0]}.")
    healthy = output("healthy = ")
    says(f"at {healthy['Subset alone'][RISK]} for {healthy['Whole cohort'][RISK]}")
    more = output("enlarged = ")
    says(f"falls from {more['Before'][1]} to {more['With the new assays'][1]}")


def test_the_rare_exposure():
    counts = output("itertools.count")
    assert (counts["Cases"][1], counts["Controls"][1]) == (2, 0)
    says(f"Two of the {sum(counts['Cases']):.0f} cases are exposed")

    usual = output("usual = ")
    assert "A few people decide the estimate for exposed" in usual.text
    *_, ratio, lower, upper, p = usual.rows("exposed")[-1]
    assert p == 0
    says(f"ratio is {ratio:.1f}, with an interval from {lower:.1f} to {upper:.1f}")
    *_, lower, upper, p = output("careful = ")["exposed"]
    says(f"runs from {lower:.0f} to {upper:.0f}, and $p = {p:.2f}$")

    matched = output("discordant = ")
    assert "no finite estimate" in matched.text
    says(f"the sign test, gives $p = {matched['Sign test'][0]}$")

    many = output("def three_analyses")
    fitted, misses, far = many["Usual interval"]
    says(f"{fitted:.0f} give a weighted estimate")
    says(f"the truth in {misses:.0f} of them, and claims $p < 0.001$ in {far:.0f}")
    assert many["Score interval"][1:] == many["Conditional fit"][1:] == [0, 0]


def test_the_checks():
    flagged = table("departures_flagged").set_index("design")["flagged"]
    assert flagged.pop("The paper's design") == 0
    assert round(flagged.pop("Failed assays"), 1) == 0.9
    assert (flagged == 1).all()

    found = table("departures").set_index(["analysis", "design", "quantity"]).sort_index()
    says(f"full-size run of {found['replicates'].max()} cohorts")
    before, after = (found["bias_in_sd"][name] for name in ("As declared", "After the remedy"))
    marker = before.xs("Marker", level="quantity")
    says(f"a bias of {marker['Counter-matching']:.2f} SD under counter-matching")
    says(f"{marker['Wrong number']:.2f} SD with the wrong number of controls")
    says(f"{marker['Fine matching']:.2f} SD with fine matching")
    says(f"is still {after['Small practices', 'Marker']:.2f} SD")
    one_sided = ("One-sided caliper", "Age")
    says(f"from {before[one_sided]:.2f} to {after[one_sided]:.2f} SD")
    assert (after.drop("Small practices").drop(one_sided).abs() < 0.3).all()

    coverage = found["coverage"]["After the remedy"]
    others = coverage.drop("Small practices")
    says(f"between {others.min():.0%} and {others.max():.0%}")
    says(f"the marker's is only {coverage['Small practices', 'Marker']:.0%}")
