"""What notebook 2 says is what it found."""

from functools import partial

import findings
import pytest
from cell_outputs import Output
from findings import table

pytestmark = pytest.mark.once

says = partial(findings.says, "02")
output = partial(Output, "02")


def test_three_ways_to_the_cox_coefficients():
    slopes = output("slopes = {")
    z, b = slopes["By hand"]
    assert slopes["paper.py"] == slopes["Library"] == [z, b]
    says(f"All three give {z:.2f} for $Z$ and {b:.2f} for $B$")


def test_our_study_is_unlucky_and_the_unweighted_fit_is_biased():
    summary = output("# Summarise the estimates of each method")
    for_z, for_b = summary.rows("Z")[:3], summary.rows("B")  # weighted, matched and unweighted
    for ours, mean, _, _, sd in for_z:
        assert ours > mean + sd
    says("all three methods come out well above their means")
    says(f"lifts the unweighted estimate to {for_z[2][0]:.2f}")
    says(f"no such luck, and gives {for_b[2][0]:.2f}")

    for rows in (for_z, for_b):
        weighted, matched, unweighted = (bias / error for _, _, bias, error, _ in rows)
        assert max(abs(weighted), abs(matched)) < 3 < -unweighted
    says("the unweighted ones are pulled towards zero")


def test_the_risks():
    patients = output("patients = pd.DataFrame")
    says(f"rises from {patients['0'][-1]:.1%} to {patients['2'][-1]:.1%}")

    unweighted, weighted, truth = output("naive_beta =")["0.0"]
    says(f"the true risk is {truth:.1%}. With weights we estimate {weighted:.1%}")
    says(f"without them {unweighted:.1%}")
    says(f"made a risk of {truth:.1%} look like {unweighted:.1%}")


def test_the_censoring_weights():
    uncensored = output("hazard_of_censoring =")["at the horizon:"][0] / 100
    says(f"1/{uncensored:.3f} or {1 / uncensored:.1f}")

    risk = table("dependent_censoring").set_index("weights")["risk"]
    says(f"If nobody had dropped out, {risk['truth']:.0%}")
    says(f"Kaplan-Meier weights give only {risk['kaplan-meier']:.0%}")
    says(f"and we get {risk['cox']:.0%}")


def test_the_limit_of_the_glm():
    _, z, b = output("answers = pd.DataFrame")["Limit"]
    assert z == b
    says(f"Its slopes are {z:.2f} and not 0.5")


def test_the_accuracy():
    accuracy = output('accuracy["Truth"]')
    says(f"catches {accuracy['TPR'][0]:.0%} of the events, and {accuracy['PPV'][0]:.0%} of the")
    _, sample, full, truth = accuracy["AUC"]
    says(
        f"AUC of {sample:.3f}, where the full cohort gives {full:.3f} and the truth is {truth:.3f}"
    )
    for measure in ["TPR", "PPV", "NPV"]:
        _, estimate, full_estimate, _ = accuracy[measure]
        assert abs(estimate - full_estimate) <= abs(sample - full)
    says("The other measures are as close.")


def test_weights_as_counts_give_intervals_that_miss():
    intervals = table("first_intervals").set_index("method")
    counts, perturbation = intervals.loc["Weights as counts"], intervals.loc["Perturbation"]
    n = counts["replicates"]
    says(f"run of {n:.0f} studies, the estimates have a standard deviation of {counts['esd']:.3f}")
    says(f"errors of {counts['ase']:.3f}, and only {n * counts['coverage']:.0f} of its {n:.0f}")
    says(f"Perturbation gives {perturbation['ase']:.3f}, and {n * perturbation['coverage']:.0f} of")
    says(f"{counts['coverage']:.0%} of the 95% intervals contained the truth")


def test_the_solutions():
    both, censoring_alone = output("compared = ")["PPV"]
    says(f"too high: {censoring_alone:.0%} in place of {both:.0%}")
    cox, glm = output("cox_fit = ").rows("B")
    says(f"{glm[1]:.3f} for $B$, where the Cox model has {cox[1]:.3f}")
    gain, lower, upper, *_ = output("variance_if_unpaired =")["AUC"]
    says(f"adds {gain:.3f} to the AUC, with an interval from {lower:.3f} to {upper:.3f}")
