"""The checks that each stage of sampling gets: of cases, of controls and of failed assays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Flags, Floats, Ints
from .._method.sample import Sample
from .._method.weighting import Weighting
from . import design_faults as faults
from . import design_tests
from .design_columns import comparable_columns
from .design_faults import MANY, NEGLIGIBLE, UNREACHABLE_WARNING
from .design_findings import (
    BIASED,
    ESTIMATE,
    Finding,
    advise_model,
    beyond_help,
    explain_cases,
    explain_controls,
    failures,
    worst,
)
from .design_tests import CLOSER, COUNT, Departure, compare_chosen
from .estimated_weights import EstimatedWeighting
from .failed_assays import AssayedWeighting
from .logistic import Logistic

__all__ = ["UNREACHABLE_WARNING", "DesignCheck", "check_matched_sets", "check_weighting"]

# These faults make the risk sets wrong, so that any other finding would only mislead.
OVERRIDING = ("only sampled", "survivors as controls", "not eligible")


@dataclass(frozen=True)
class DesignCheck:
    """The tests that were made, and what they found."""

    results: tuple[Departure, ...] = ()
    findings: tuple[Finding, ...] = ()

    def __add__(self, other: "DesignCheck") -> "DesignCheck":
        return DesignCheck(self.results + other.results, self.findings + other.findings)

    def has(self, *kinds: str) -> bool:
        """Say whether some finding is of one of these kinds."""
        return any(finding.kind in kinds for finding in self.findings)


def check_weighting(weighting: Weighting, member: Flags, controls: bool = True) -> DesignCheck:
    """Compare the sample with what its weights assume, for an analysis of the members.

    ``controls`` is false when a later stage replaces the controls' probabilities.
    """
    sample = weighting.sample
    if isinstance(weighting, AssayedWeighting):
        found = check_weighting(weighting.base, member)
        for part, group, model in weighting.models:
            found += check_assays(
                sample,
                member,
                who=("events", "non-events")[part],
                assays=weighting.columns,
                people=weighting.base.rows[group],
                model=model,
            )
        return found
    if isinstance(weighting, EstimatedWeighting):
        found = check_weighting(weighting.base, member, controls=False)
        if found.has(*OVERRIDING):
            return found
        found += check_estimated(sample, weighting.people, weighting.model)
        if found.has("no chance"):
            return found
        lost = faults.almost_unreachable(sample, member, weighting.probability)
        return found + DesignCheck(findings=tuple(lost))
    if sample.sets is None:
        return check_given(sample, member, controls)
    return check_declared(sample, member, controls)


def check_declared(sample: Sample, member: Flags, controls: bool) -> DesignCheck:
    """Ask if the cases, and perhaps the controls, look drawn as declared."""
    for find in (faults.only_sampled, faults.survivors_as_controls, faults.not_eligible):
        overriding = find(sample)
        if overriding:
            return DesignCheck(findings=tuple(overriding))

    results, findings = [], faults.never_drawn(sample, member)
    people = np.flatnonzero(~sample.cohort.event)
    if controls and len(people):
        results = [design_tests.compare_repeats(sample), *design_tests.compare_sets(sample)]
        results += compare_chosen(
            "controls",
            chosen=sample.control[people],
            p=sample.control_probability[people],
            variance=design_tests.within_sets(sample, people),
            columns=comparable_columns(sample, people),
        )
        findings += faults.unreachable(sample, member)
        findings += faults.cases_never_controls(sample) or explain_controls(sample, results)
    findings += faults.wide_one_sided_caliper(sample, member)

    events = np.flatnonzero(sample.cohort.event)
    pi = sample.case_probability[events]
    _, *of_cases = compare_chosen(  # the number of cases is right by definition
        "cases",
        chosen=sample.case[events],
        p=pi,
        variance=design_tests.within_strata(sample.stratum[events], pi),
        columns=comparable_columns(sample, events),
    )
    findings += explain_cases(sample, of_cases) + faults.lone_cases(sample)
    return DesignCheck(tuple(results + of_cases), tuple(findings))


def check_given(sample: Sample, member: Flags, controls: bool) -> DesignCheck:
    """Ask if the sample agrees with the probabilities that the user gave."""
    if sample.whole:
        return DesignCheck()
    findings = faults.only_sampled(sample)
    if findings:  # there is nobody to compare the sampled with
        return DesignCheck(findings=tuple(findings))

    results: list[Departure] = []
    stages = {"cases": sample.cohort.event}
    if controls:
        stages["controls"] = ~sample.cohort.event
    for stage, group in stages.items():
        tests = _compare_with_given(sample, stage, np.flatnonzero(group))
        results += tests
        failed = failures(tests)
        if not failed:
            continue
        what = "number" if failed[0].column == COUNT else f"values of {worst(failed)}"
        cause = f"The {what} of the sampled {stage} cannot be explained by the probabilities given."
        if stage == "cases":
            remedy = "Correct them: an event that was certain to be sampled has probability 1."
        else:
            remedy = f"Correct the probabilities, or estimate them with {ESTIMATE} and a formula."
        text = f"{cause} {BIASED} {remedy}"
        findings.append(Finding(text, kind=stage, of_controls=stage == "controls", cause=cause))

    share = np.mean(sample.control_probability[member] == 0)
    if share > UNREACHABLE_WARNING:
        findings.append(beyond_help(f"{share:.1%} of the cohort have a probability of 0"))
    return DesignCheck(tuple(results), tuple(findings))


def check_estimated(sample: Sample, people: Ints, model: Logistic) -> DesignCheck:
    """Ask if a model, fitted to these non-events, explains who among them was drawn."""

    def variance(scores: Floats) -> Floats:
        # Controls of one case repeat its matching values, so they count as one.
        return model.score_covariance(scores).diagonal() * sample.controls_per_case

    matching = list(sample.sets.match) if sample.sets else []
    columns = design_tests.with_products(comparable_columns(sample, people), matching)
    _, *results = compare_chosen("controls", model.chosen, model.p, variance, columns)
    failed = failures(results)
    if not failed:
        return DesignCheck(tuple(results))
    text = (
        f"The estimated weights leave the controls unlike the other non-events in {worst(failed)}. "
        f"{BIASED} If the sets were matched on a column that is not declared, declare it with "
        f"match= or --match. Otherwise {advise_model(sample, failed)}"
    )
    return DesignCheck(tuple(results), (Finding(text, kind="model of the weights"),))


def check_assays(
    sample: Sample, member: Flags, who: str, assays: Sequence[str], people: Ints, model: Logistic
) -> DesignCheck:
    """Ask if a model explains whose assays failed, among the sampled events or non-events."""
    measured = model.chosen
    _, *results = compare_chosen(
        f"assays of {who}",
        chosen=measured,
        p=model.p,
        variance=lambda scores: model.score_covariance(scores).diagonal(),
        columns=comparable_columns(sample, people, left=~measured, skip=assays),
    )
    findings, failed = [], failures(results)
    if failed:
        text = (
            f"Among the sampled {who}, whether the assay failed depends on {worst(failed)}. "
            f"{BIASED} Add it to the model of failed assays: complete_cases(..., model=) or "
            "--assay-model."
        )
        findings.append(Finding(text, kind="model of the assays"))
    lost = (model.p < NEGLIGIBLE * measured.mean())[member[people]]
    if len(lost) and lost.mean() > UNREACHABLE_WARNING:
        findings.append(
            beyond_help(f"{lost.mean():.1%} of the sampled {who} are of a kind never measured")
        )
    return DesignCheck(tuple(results), tuple(findings))


def check_matched_sets(sample: Sample) -> list[Finding]:
    """Ask if the controls were chosen in a way that biases a conditional analysis."""
    if not faults.holds_only_sampled(sample):
        findings = faults.survivors_as_controls(sample) or faults.cases_never_controls(sample)
        if findings:
            return findings
    results = design_tests.compare_sets(sample)
    failed = failures(r for r in results if r.stage == CLOSER and r.z < 0 and not r.declared)
    if not failed:
        return []
    text = (
        f"Controls differ from their cases in {worst(failed)} more than chance explains, as they "
        "do after counter-matching. Conditional logistic regression is then biased. Use fit_cox, "
        f"and {advise_model(sample, failed)}"
    )
    return [Finding(text, kind="counter-matching")]


def _compare_with_given(sample: Sample, stage: str, people: Ints) -> list[Departure]:
    """Test the events or the non-events against their given probabilities.

    If those are known only for the sampled, all that can be tested is that the weights add up to
    the number of people. The variance of that total is about ``sum w (w - 1)``, to which a little
    is added, because a sample that happens to be too small also understates it.
    """
    chosen, p = (sample.case | sample.control)[people], sample.control_probability[people]
    if not np.isnan(p).any():
        columns = comparable_columns(sample, people)
        return compare_chosen(stage, chosen, p, design_tests.independent(p), columns)
    w = 1 / p[chosen]
    if not len(w):
        return []
    variance = (w * (w - 1)).sum() + len(people) * w.mean() / MANY
    z = (w.sum() - len(people)) / np.sqrt(variance)
    return [Departure(stage, COUNT, declared=True, z=z, limit=4.0)]
