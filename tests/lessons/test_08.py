"""What notebook 8 says is what it found."""

import re
from functools import partial

import findings
import pytest

from nccmethods._commands.execute import read_notebook

pytestmark = pytest.mark.once

says = partial(findings.says, "08")


def shown(pattern):
    """Return the groups of a pattern in the text of the notebook's tables and reports."""
    outputs = [o for cell in read_notebook("08_your_study").cells for o in cell.get("outputs", ())]
    html = " ".join(output.get("data", {}).get("text/html", "") for output in outputs)
    return re.search(pattern, " ".join(re.sub("<[^>]+>", " ", html).split())).groups()


def test_the_weights_restore_the_share_with_the_event():
    cohort, sample, weighted = (f"{float(x):.0%}" for x in shown(r"event (\S+) (\S+) (\S+) time"))
    says(f"In the cohort {cohort} had the event, and in the sample {sample}.")
    says(f"bring that back to {weighted}")
    assert "Number of warnings: 0" in findings.printed("08")


def test_each_hazard_ratio_is_accounted_for():
    weighted, conditional = shown(r"Weighted Z .*? B (\S+) .*? Conditional Z .*? B (\S+)")
    (raked,) = shown(r"per unit of B was (\S+)")
    says(f"is {weighted} by weighting and {conditional} within the sets")
    says(f"Why is the hazard ratio now {raked}, when we found {weighted}?")
    says(f"here {weighted} and {conditional} per unit of $B$. Raking the weights gave {raked}.")
    assert shown(r"under the three weights.*? B (\S+)") == (weighted,)
    (per_two,) = shown(r"per 2 ng/mL of the protein was (\S+)")
    says(f"per 2 ng/mL, {per_two}, is the square")


def test_the_matching_shows_in_the_controls_as_drawn():
    cases, _, as_drawn = shown(r"M1 = 1, n \(%\)" + r" \d+ \((\S+)\)" * 3)
    assert cases == as_drawn
    says(f"{as_drawn}% of them have `M1 = 1`")


def test_the_gain_in_auc():
    (gain,) = shown(r"reference model \(Z\) was (\S+)")
    says(f"raises the AUC by {float(gain):.2f}.")
