"""The checks that each stage of sampling gets: of cases, of controls and of failed assays."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Flags, Floats, Ints
from .._method.sample import Sample
from .._method.weighting import Weighting
from . import design_tests
from .design_columns import Column, comparable_columns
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
from .design_tests import COUNT, Departure, compare_chosen
from .estimated_weights import EstimatedWeighting
from .failed_assays import AssayedWeighting

# Above this share of non-events whom no weight stands for, the user is warned.
UNREACHABLE_WARNING = 0.05
MILDLY_UNREACHABLE = 0.25
MANY = 10.0  # a count expected to be this large is 0 with a chance of about exp(-10)
# An estimated probability below this share of that of others at risk as long counts as none.
NEGLIGIBLE = 0.02

# From scores, a column each, to the covariance of their statistics under a fitted model.
Covariance = Callable[[Floats], Floats]


@dataclass(frozen=True)
class DesignCheck:
    """The tests that were made, and what they found."""

    results: tuple[Departure, ...] = ()
    findings: tuple[Finding, ...] = ()

    def __add__(self, other: "DesignCheck") -> "DesignCheck":
        return DesignCheck(self.results + other.results, self.findings + other.findings)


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
                measured=model.chosen,
                p=model.p,
                covariance=model.score_covariance,
            )
        return found
    if isinstance(weighting, EstimatedWeighting):
        covariance = weighting.model.score_covariance
        own = check_estimated(sample, member, weighting.people, weighting.probability, covariance)
        return check_weighting(weighting.base, member, controls=False) + own
    if sample.sets is None:
        return check_given(sample, member, controls)
    return check_declared(sample, member, controls)


def check_declared(sample: Sample, member: Flags, controls: bool) -> DesignCheck:
    """Ask if the cases, and perhaps the controls, look drawn as declared."""
    if only_sampled := _only_sampled(sample):  # the risk sets are wrong, and no test means much
        return DesignCheck((), only_sampled)
    found = DesignCheck((), tuple(_never_drawn(sample, member)))
    people, events = np.flatnonzero(~sample.cohort.event), np.flatnonzero(sample.cohort.event)
    if controls and len(people):
        p, columns = sample.control_probability[people], comparable_columns(sample, people)
        variance = design_tests.within_sets(sample, people)
        results = [design_tests.compare_repeats(sample), *design_tests.compare_sets(sample)]
        results += compare_chosen("controls", sample.control[people], p, variance, columns)
        found += DesignCheck(
            tuple(results), (*_unreachable(sample, member), *explain_controls(sample, results))
        )
    pi, columns = sample.case_probability[events], comparable_columns(sample, events)
    variance = design_tests.within_strata(sample.stratum[events], pi)
    results = compare_chosen("cases", sample.case[events], pi, variance, columns)[1:]
    return found + DesignCheck(
        tuple(results), (*explain_cases(sample, results), *_lone_cases(sample))
    )


def check_given(sample: Sample, member: Flags, controls: bool) -> DesignCheck:
    """Ask if the sample agrees with the probabilities that the user gave."""
    if sample.whole:
        return DesignCheck()
    found, sampled = DesignCheck((), _only_sampled(sample)), sample.case | sample.control
    stages = [("cases", sample.cohort.event)] + [("controls", ~sample.cohort.event)] * controls
    for stage, group in stages:
        people = np.flatnonzero(group)
        chosen, p = sampled[people], sample.control_probability[people]
        if np.isnan(p).any():  # only the weights' total can be tested
            w = 1 / p[chosen]
            z = (w.sum() - len(p)) / np.sqrt((w * (w - 1)).sum() + len(p) * w.mean() / MANY)
            results = [Departure(stage, COUNT, True, z, 4.0)] if len(w) else []
        else:
            columns = comparable_columns(sample, people)
            results = compare_chosen(stage, chosen, p, design_tests.independent(p), columns)
        found += DesignCheck(tuple(results))
        if failed := failures(results):
            remedy = f"Correct the probabilities, or estimate them with {ESTIMATE} and a formula."
            if stage == "cases":
                remedy = "Correct them: an event that was certain to be sampled has probability 1."
            what = "number" if failed[0].column == COUNT else f"values of {worst(failed)}"
            text = (
                f"The {what} of the sampled {stage} cannot be explained by the probabilities given."
            )
            found += DesignCheck(
                (), (Finding(f"{text} {BIASED} {remedy}", stage == "controls", cause=text),)
            )
    never = (sample.control_probability == 0) & member
    if (share := never.sum() / member.sum()) > UNREACHABLE_WARNING:
        found += DesignCheck(
            (), (beyond_help(f"{share:.1%} of the cohort have a probability of 0"),)
        )
    return found


def check_estimated(
    sample: Sample, member: Flags, people: Ints, p: Floats, covariance: Covariance
) -> DesignCheck:
    """Ask if a fitted model explains who among the non-events was drawn."""
    matching = list(sample.sets.match) if sample.sets else []
    columns = design_tests.with_products(comparable_columns(sample, people), matching)

    def variance(scores: Floats) -> Floats:
        return covariance(scores).diagonal() * sample.controls_per_case

    results = compare_chosen("controls", sample.control[people], p[people], variance, columns)[1:]
    findings = []
    if failed := failures(results):
        findings.append(
            Finding(
                f"The estimated weights leave the controls unlike the other non-events in "
                f"{worst(failed)}. {BIASED} If the sets were matched on a column that is not "
                "declared, declare it with match= or --match. Otherwise "
                + advise_model(sample, failed)
            )
        )
    non_events = member & ~sample.cohort.event
    expected = _expected_draws(sample)[non_events]
    share = np.mean(p[non_events] <= NEGLIGIBLE * expected) if non_events.any() else 0
    if share > UNREACHABLE_WARNING and not _never_drawn(sample, member):
        findings.append(
            beyond_help(f"{share:.1%} of the non-events had almost no chance of being drawn")
        )
    return DesignCheck(tuple(results), tuple(findings))


def check_assays(
    sample: Sample,
    member: Flags,
    who: str,
    assays: Sequence[str],
    people: Ints,
    measured: Flags,
    p: Floats,
    covariance: Covariance,
) -> DesignCheck:
    """Ask if a model explains whose assays failed, among the sampled events or non-events."""
    columns = comparable_columns(sample, people, ~measured, skip=assays)
    stage = f"assays of {who}"
    results = compare_chosen(stage, measured, p, lambda r: covariance(r).diagonal(), columns)[1:]
    findings = []
    if failed := failures(results):
        findings.append(
            Finding(
                f"Among the sampled {who}, whether the assay failed depends on {worst(failed)}. "
                f"{BIASED} Add it to the model of failed assays: complete_cases(..., model=) or "
                "--assay-model."
            )
        )
    lost = (p < NEGLIGIBLE * measured.mean())[member[people]]
    if len(lost) and lost.mean() > UNREACHABLE_WARNING:
        findings.append(
            beyond_help(f"{lost.mean():.1%} of the sampled {who} are of a kind never measured")
        )
    return DesignCheck(tuple(results), tuple(findings))


def check_matched_sets(sample: Sample) -> list[Finding]:
    """Ask if controls were chosen to differ from their cases, which no matched analysis allows."""
    results = design_tests.compare_sets(sample)
    failed = failures(r for r in results if r.stage == "closer to the case" and r.z < 0)
    if not (failed := [result for result in failed if not result.declared]):
        return []
    text = (
        f"Controls differ from their cases in {worst(failed)} more than chance explains, as they "
        "do after counter-matching. Conditional logistic regression is then biased. Use fit_cox, "
        f"and {advise_model(sample, failed)}"
    )
    return [Finding(text)]


def _only_sampled(sample: Sample) -> tuple[Finding, ...]:
    non_event = ~sample.cohort.event
    unsampled = (non_event & ~sample.control).sum()
    expected = np.nansum(1 - sample.control_probability[non_event])
    if not non_event.any() or (unsampled > 0 and expected < 10 * unsampled + MANY):
        return ()
    if sample.sets is None and expected == 0:
        return ()
    text = (
        f"The cohort seems to hold only sampled people: {unsampled:,} of its {non_event.sum():,} "
        "non-events are unsampled. The weights need the follow-up of everyone who could have been "
        "drawn. If the others were left out, every result is wrong, coefficients too: give the "
        "whole cohort. Without it, analyse the sets alone: fit_conditional(), or analyze --sets "
        "FILE with no cohort."
    )
    return (Finding(text),)


def _unreachable(sample: Sample, member: Flags) -> list[Finding]:
    p = sample.control_probability[member & ~sample.cohort.event]
    if not len(p) or (share := np.mean(p == 0)) <= UNREACHABLE_WARNING:
        return []
    cause = (
        f"{share:.1%} of the non-events were eligible for no case, as happens when matching is "
        "fine or cases are few. They could never have been sampled, and no weight stands for "
        "them."
    )
    text = f"{cause} {BIASED} Estimate the weights instead, with {ESTIMATE}."
    return [Finding(text, of_controls=True, mild=share < MILDLY_UNREACHABLE, cause=cause)]


def _never_drawn(sample: Sample, member: Flags) -> list[Finding]:
    """Find a large category, or an end of a column's range, from which no control came."""
    people = np.flatnonzero(member & ~sample.cohort.event)
    chosen, expected = sample.control[people], _expected_draws(sample)[people]
    for column in comparable_columns(sample, people):
        for words, group, peers in _kinds(column, chosen):
            rate = chosen[peers].sum() / max(expected[peers].sum(), 1e-300)
            if (
                group.mean() > UNREACHABLE_WARNING
                and not chosen[group].any()
                and rate * expected[group].sum() > MANY * sample.controls_per_case
            ):
                who = f"the {group.mean():.0%} of the non-events with {words}"
                return [beyond_help(f"No control was drawn from {who}")]
    return []


def _kinds(column: Column, chosen: Flags) -> Iterable[tuple[str, Flags, Flags]]:
    """Yield kinds of people, each with the peers whose rate of being drawn they should share.

    The peers of an end of the range include as many of its neighbours, as the hazard has a trend.
    """
    for value, label in column.levels.items():
        group = column.values == value
        yield f"{column.name!r} equal to {label[:60]}", group, np.ones_like(group)
    if not column.ordered or np.isnan(column.values[chosen]).all():
        return
    for end, values in (("lowest", column.values), ("highest", -column.values)):
        group = values < np.nanmin(values[chosen])
        if group.mean() > UNREACHABLE_WARNING:
            peers = ~group & (values <= np.nanquantile(values, min(2 * group.mean(), 1)))
            yield f"the {end} values of {column.name!r}", group, peers


def _expected_draws(sample: Sample) -> Floats:
    """Share the sampled non-events out over all of them, by time at risk alone."""
    non_event = ~sample.cohort.event
    shares = non_event * (1.0 if sample.sets is None else sample.sets.exposure(sample.set_sizes))
    return np.asarray(shares * sample.control[non_event].sum() / max(shares.sum(), 1e-300))


def _lone_cases(sample: Sample) -> list[Finding]:
    lone = (np.bincount(sample.stratum, sample.case) == 1)[sample.stratum]
    if not (count := (lone & sample.case & (sample.case_probability < 1)).sum()):
        return []
    text = (
        f"In {count:,} strata a single case stands for several events. Standard errors cannot "
        "see the variation among those events and will be too small: merge strata."
    )
    return [Finding(text, mild=True)]
