"""What notebook 13 says is what it found."""

import re
from functools import partial

import findings
import numpy as np
import pytest
from findings import printed

import nccmethods as ncc

pytestmark = pytest.mark.once

says = partial(findings.says, "13")


def row(label):
    """Return the numbers that follow a label, on the first line of output that starts with it."""
    line = re.search(rf"^{re.escape(label)}(.*)", printed("13"), re.M)[1]
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", line)]


def ratios(label):
    """Return the weighted, the conditional and the full cohort's ratio."""
    return row(label)[::3]


def covers_the_cohort(label):
    _, low, high, _, matched_low, matched_high, full, _, _ = row(label)
    return max(low, matched_low) <= full <= min(high, matched_high)


def test_the_overall_ratio_and_the_lag():
    weighted, conditional, full = ratios("chol ")
    says(f"gives {weighted} with the weights and {conditional} within the sets")
    says(f"the full cohort gives {full}")
    assert row("chol ")[1] == row("chol ")[4] == 1.00
    drop = np.subtract(ratios("All follow-up"), ratios("After the first 2 years")).round(2)
    assert set(drop) == {0.01, 0.02}


def test_the_subgroups():
    significant = [row(f"Heterogeneity by {k} ")[0] < 0.05 for k in ("sex", "smoker", "age_group")]
    assert significant == [False, True, True]
    young, old = ratios("age_group: under 50")[2], ratios("age_group: 50 or over")[2]
    says(f"the ratio is {young} under 50 and {old} from 50 on")
    says(f"smokers have {ratios('smoker: no')[2]} and {ratios('smoker: yes')[2]}")
    assert row("From the study:") == row("From the sets alone:")
    kept, cases = row("Smoking cases with")[0], row("Smoking cases in")[0]
    says(f"only {kept:.0f} of the {cases:.0f} smoking cases")


def test_the_bands_and_the_subtypes():
    first, last = ratios("0 to 8 years")[2], ratios("16 to 24 years")[2]
    says(f"falls from {first} in the first eight years to {last} in the last")
    assert min(row("Weighted: p =") + row("Conditional: p =")) > 0.05
    assert "Weighted: p < 0.001\nConditional: p < 0.001" in printed("13")
    says(f"has {ratios('Type A')[2]} for type A and {ratios('Type B')[2]} for type B")
    assert covers_the_cohort("Type A") and covers_the_cohort("Type B")


def test_the_panel_of_markers():
    weighted, conditional, full = map(int, row("Real, q < 0.05"))
    says(f"{row('Noise, p < 0.05')[0]:.0f} of the 180 useless markers")
    says(f"only {row('Noise, q < 0.05')[0]:.0f} has q < 0.05, beside {weighted} of the 20")
    says(f"finds {conditional} of the real ones, and the full cohort {full}")
    says(f"It finds {row('Real  ')[0]:.0f} real markers with the weights")


def test_the_groups():
    unweighted, weighted, full = (
        np.array(row(label))
        for label in ("The sample, unweighted", "The sample, weighted", "The full cohort")
    )
    assert (unweighted > full).all()
    assert list(abs(weighted - full) < abs(unweighted - full)) == [True, True, True, False]
    says(f"a ratio of {ratios('Group 5 of 5')[2]} for the top fifth")
    assert min(row("Trend over 3 groups")[:2] + row("Trend over 5 groups")[:2]) > 0.1
    assert all(covers_the_cohort(label) for label in ("low", "middle", "high"))


def test_the_plates_and_the_horizons():
    says(f"from {ratios('Without plates')[0]} down to {ratios('As read')[0]}")
    assert ratios("Corrected for plates") == ratios("Without plates")[:2]
    soon, late = row("Gain at 5 years")[3], row("Gain at 20 years")[3]
    says(f"{soon} at five years in the full cohort, and {late} at twenty")


def test_the_solutions():
    wrong, right = row("Chosen by their outcome:")[0], row("First band:")[0]
    says(f"risk is {wrong:.0f}%, where the right answer is {right:.0f}%")
    lost, sets = row("Sets lost without the category:")
    says(f"saves {lost:.0f} of the {sets:.0f} sets")


def test_outcomes_of_one_study_share_their_perturbations():
    """The test of heterogeneity rests on this. Two clocks that rank alike must draw alike."""
    cohort = ncc.simulate_cohort(2000, seed=1)
    cohort = cohort.assign(days=365 * cohort["time"], root=np.sqrt(cohort["time"]), start=0.0)
    study = ncc.sample(cohort, 0.6, 2, seed=1)
    first, second = (
        ncc.fit_cox(study.with_outcome(**clock), "B", n_perturbations=70, seed=3).perturbations
        for clock in ({"time": "days"}, {"time": "root", "entry": "start"})
    )
    np.testing.assert_allclose(first, second, rtol=1e-6)
