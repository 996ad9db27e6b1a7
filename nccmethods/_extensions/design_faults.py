"""Faults that show in who is missing from a sample, and need no comparison of columns to be named.

Each function returns a list that is empty, or holds its one finding. Most rest on one argument: a
count that is expected to be m is 0 with a chance of about exp(-m).
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Flags, Floats
from .._base.errors import some
from .._method.outcome import Outcome
from .._method.sample import Sample
from . import design_tests
from .design_columns import Column, comparable_columns
from .design_findings import BIASED, ESTIMATE, SUBSET, Finding, beyond_help, matching_terms, quoted

# Above this share of non-events whom no weight stands for, the user is warned.
UNREACHABLE_WARNING = 0.05
MILDLY_UNREACHABLE = 0.25
# A count that is expected to be this large is not 0 by chance. The second is for a single test.
MANY = 10.0
MANY_IN_ONE_TEST = 8.0
# An estimated probability below this share of that of others at risk as long counts as none.
NEGLIGIBLE = 0.02
# A one-sided caliper is wide if more than this share of the non-events are within it of one end.
WIDE = 0.125


def holds_only_sampled(sample: Sample) -> bool:
    """Say whether far fewer non-events are unsampled than the probabilities imply."""
    non_event = ~sample.cohort.event
    unsampled = (non_event & ~sample.control).sum()
    expected = np.nansum(1 - sample.control_probability[non_event])
    if not non_event.any() or (sample.sets is None and expected == 0):
        return False
    return bool(unsampled == 0 or expected >= 10 * unsampled + MANY)


def only_sampled(sample: Sample) -> list[Finding]:
    """Find a cohort from which the unsampled were left out."""
    if not holds_only_sampled(sample):
        return []
    non_event = ~sample.cohort.event
    seen = (
        f"The cohort seems to hold only sampled people: {(non_event & ~sample.control).sum():,} of "
        f"its {non_event.sum():,} non-events are unsampled."
    )
    if sample.sets is None:
        advice = (
            "The Cox model, its risks and the cumulative incidence need only the given "
            "probabilities, and are right if those are. The measures of accuracy, the GLM and "
            "raking need everyone's follow-up, and can be biased: give the whole cohort for them."
        )
    else:
        advice = (
            "The weights need the follow-up of everyone who could have been drawn. If the others "
            "were left out, every result is wrong, coefficients too: give the whole cohort. "
            "Without it, analyse the sets alone: fit_conditional(), or analyze --sets FILE with no "
            "cohort."
        )
    return [Finding(f"{seen} {advice}", kind="only sampled")]


def survivors_as_controls(sample: Sample) -> list[Finding]:
    """Find controls who were drawn from those still well at the end, and not from the risk sets.

    No control then left early, although the declared design would draw many who did.
    """
    cohort, p = sample.cohort, sample.control_probability
    non_event, duration = ~cohort.event, cohort.time - cohort.entry
    chosen = non_event & sample.control
    if not chosen.any():
        return []
    shortest = duration[chosen].min()
    early = non_event & (duration < shortest)
    share = early.sum() / non_event.sum()
    expected = chosen.sum() * p[early].sum() / max(p[non_event].sum(), 1e-300)
    if share <= UNREACHABLE_WARNING or expected <= MANY_IN_ONE_TEST:
        return []
    time, entry = cohort.columns["time"], cohort.columns["entry"]
    followed = quoted(time) if entry is None else f"{quoted(time)} - {quoted(entry)}"
    limit = shortest * (1 - 1e-9)
    formula = " + ".join([f"I({followed} >= {limit:.10g})", *matching_terms(sample)])
    text = (
        f"No control was followed for less than {shortest:.4g}, although {share:.0%} of the "
        "non-events were. The controls seem to have been drawn from those who were still well at "
        "the end of follow-up (cumulative sampling), and not from the risk sets. Nobody stands for "
        "those who left early, so the weighted Cox model can be biased. The conditional "
        "analysis gives an odds ratio for having had the event by the end, which overstates the "
        "hazard ratio unless events are rare and leaving early is unrelated to the marker. Such a "
        f'sample does give the risk by the end: use estimate_weights("{formula}") or '
        "--weight-model, and then the GLM (fit_glm, or --model glm) on time on study, with a "
        f"horizon just short of {shortest:.4g}."
    )
    return [Finding(text, kind="survivors as controls", columns=(time,))]


def cases_never_controls(sample: Sample) -> list[Finding]:
    """Find that future cases could not be controls, where they are common enough to matter.

    Flags often do not record that a case was also a control, so this needs the sets.
    """
    if sample.draws is None or (sample.control & sample.case).any():
        return []
    event = sample.cohort.event
    barred = sample.case if (sample.control & event).any() else event
    expected = sample.control_probability[barred].sum()
    if expected <= max(MANY_IN_ONE_TEST, UNREACHABLE_WARNING * sample.control.sum()):
        return []
    cause = (
        f"No control later became a case, although about {expected:,.0f} would have if they had "
        "been drawn from everyone at risk. Probably future cases could not be controls."
    )
    text = (
        f"{cause} With events this common, the conditional odds ratio then lies too far from 1, "
        f"and the design's weights are too large. {BIASED} Estimate the weights, with {ESTIMATE}, "
        "and rely on the weighted analysis."
    )
    return [Finding(text, kind="cases never controls", of_controls=True, cause=cause)]


def unreachable(sample: Sample, member: Flags) -> list[Finding]:
    """Find many non-events whom the declared design gave no chance."""
    p = sample.control_probability[member & ~sample.cohort.event]
    share = np.mean(p == 0) if len(p) else 0.0
    if share <= UNREACHABLE_WARNING:
        return []
    cause = (
        f"{share:.1%} of the non-events were eligible for no case, as happens when matching is "
        "fine or cases are few. They could never have been sampled, and no weight stands for "
        "them."
    )
    text = f"{cause} {BIASED} Estimate the weights instead, with {ESTIMATE}."
    mild = bool(share < MILDLY_UNREACHABLE)
    return [Finding(text, kind="unreachable", of_controls=True, mild=mild, cause=cause)]


def almost_unreachable(sample: Sample, member: Flags, p: Floats) -> list[Finding]:
    """Find many non-events to whom a fitted model ``p`` gives almost no chance.

    In a small study a model does that by luck, wherever no case happened to fall. So these people
    must be so many that, at the rate of the others, they would have given many sets their controls.
    """
    people = np.flatnonzero(member & ~sample.cohort.event)
    lost = p[people] <= NEGLIGIBLE * _expected_draws(sample)[people]
    share = lost.mean() if len(people) else 0.0
    sets = sample.control[people[~lost]].sum() / sample.controls_per_case
    if share <= UNREACHABLE_WARNING or (share < 0.5 and sets * share / (1 - share) <= 2 * MANY):
        return []
    problem = f"{share:.1%} of the non-events had almost no chance of being drawn"
    gaps = {}
    for column in _baseline_columns(sample, people):
        scores = column.scores()
        if scores.size and not lost.all():
            gap = (scores[lost].mean(axis=0) - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-9)
            gaps[column.name] = np.abs(gap).max()
    if not gaps:
        return [beyond_help(problem)]
    name = max(gaps, key=gaps.__getitem__)
    return [beyond_help(f"{problem}. They differ from the others most in {name!r}", name)]


def not_eligible(sample: Sample) -> list[Finding]:
    """Find a kind of person who had events, and was drawn neither as a case nor as a control."""
    event, sampled = sample.cohort.event, sample.case | sample.control
    if sample.case[event].all():
        return []
    expected = sample.case_probability + _expected_draws(sample) / sample.controls_per_case
    for column in _baseline_columns(sample, np.arange(len(event))):
        for words, group in _never_chosen(column, sampled, expected):
            if sample.case_probability[group].sum() >= MANY / 4:
                text = (
                    f"Nobody was drawn, as a case or as a control, from the {group.mean():.0%} of "
                    f"the cohort with {words}, who had {event[group].sum():,} events. {BIASED} The "
                    "cohort is everyone who was eligible to be drawn. If these people were not, "
                    "as when they have no stored specimen, remove their rows and declare the study "
                    "again. The results then describe the others."
                )
                return [Finding(text, kind="not eligible", columns=(column.name,))]
    return []


def never_drawn(sample: Sample, member: Flags) -> list[Finding]:
    """Find a large category, or an end of a column's range, from which no control came."""
    people = np.flatnonzero(member & ~sample.cohort.event)
    expected = _expected_draws(sample)[people] / sample.controls_per_case
    chosen = sample.control[people] / sample.controls_per_case
    for column in _baseline_columns(sample, people):
        for words, group in _never_chosen(column, chosen, expected):
            who = f"the {group.mean():.0%} of the non-events with {words}"
            return [beyond_help(f"No control was drawn from {who}", column.name)]
    return []


def wide_one_sided_caliper(sample: Sample, member: Flags) -> list[Finding]:
    """Find a caliper that was so wide and one-sided that estimated weights cannot mend it.

    If controls must be older than their case, the youngest can serve only the few cases who are
    younger still. Their probability falls to 0, and a smooth model does not follow it there.
    """
    sets, draws, cohort = sample.sets, sample.draws, sample.cohort
    people = member & ~cohort.event
    if sets is None or draws is None or not len(draws.set) or not people.any():
        return []
    for k, (name, caliper) in enumerate(sets.match.items()):
        values = sets.rule.values[:, k]
        centre = (sets.rule.low[:, k] + sets.rule.high[:, k]) / 2
        shift = np.median(values[draws.person] - centre[draws.set])
        if caliper == 0 or abs(shift) < caliper / 4:
            continue
        from_end = values - values.min() if shift > 0 else values.max() - values
        if np.mean(from_end[people] < min(2 * abs(shift), caliper)) <= WIDE:
            continue
        tests = design_tests.compare_sets(sample)
        if any(t.stage == design_tests.HIGHER and t.column == name and t.failed for t in tests):
            side, end = ("above", "lowest") if shift > 0 else ("below", "highest")
            text = (
                f"The controls lie {side} their cases in {name!r}, under a caliper so wide that "
                f"people with the {end} values had almost no chance of being drawn. Even with "
                f"estimated weights, the effect of {name!r} stays biased, and so do those people's "
                f"risks. Estimate the weights, and leave out everyone within {caliper:g} of the "
                f"{end} value, with {SUBSET}."
            )
            return [Finding(text, kind="one-sided caliper", columns=(name,))]
    return []


def lone_cases(sample: Sample) -> list[Finding]:
    """Find strata of case sampling in which one case stands for several events."""
    lone = (np.bincount(sample.stratum, sample.case) == 1)[sample.stratum]
    count = (lone & sample.case & (sample.case_probability < 1)).sum()
    if not count:
        return []
    text = (
        f"In {count:,} strata a single case stands for several events. Standard errors cannot "
        "see the variation among those events and will be too small: merge strata."
    )
    return [Finding(text, kind="lone cases", mild=True)]


def unused_assays(sample: Sample, outcome: Outcome, columns: Sequence[Any]) -> list[Finding]:
    """Find events that are not in the sample, yet have a marker that the other unsampled lack."""
    cohort = sample.cohort
    sampled = sample.case | sample.control
    events = np.flatnonzero(outcome.event & outcome.member & ~sampled)
    others = np.flatnonzero(~outcome.event & ~cohort.event & ~sampled)
    if not len(events) or not len(others):
        return []
    columns = [name for name in dict.fromkeys(columns) if name in cohort.data]
    known = cohort.rows(others[:: len(others) // 1000 + 1], columns).notna().mean()
    markers = list(known.index[known < 0.1])
    if not markers:
        return []
    assayed = cohort.rows(events, markers).notna().all(axis=1).sum()
    by_chance = known[markers].min() * len(events)
    if assayed < 2 * by_chance + MANY / 2:
        return []
    text = (
        f"{assayed:,} people with the event have a value of {some(map(repr, markers))} but are not "
        "in the sample as it was declared, so they get no weight and their assays are not used. If "
        "every event was assayed, as in a case-cohort study, count the events as sampled, with "
        "probability 1, in Study.from_probabilities() or --probability and --sampled."
    )
    return [Finding(text, kind="unused assays", columns=tuple(markers))]


def _baseline_columns(sample: Sample, people: np.ndarray) -> Iterable[Column]:
    """Yield the comparable columns but the time of exit, by which no subgroup may be chosen."""
    return comparable_columns(sample, people, skip=[sample.cohort.columns["time"]])


def _never_chosen(
    column: Column, chosen: Floats | Flags, expected: Floats
) -> Iterable[tuple[str, Flags]]:
    """Yield large groups with nobody chosen, where the rate among their peers would give many."""
    for words, group, peers in _kinds(column, chosen > 0):
        # An end of the range is picked after seeing the sample, and its peers are few.
        many = MANY if peers.all() else 2 * MANY
        rate = chosen[peers].sum() / max(expected[peers].sum(), 1e-300)
        large = group.mean() > UNREACHABLE_WARNING
        if large and not chosen[group].any() and rate * expected[group].sum() > many:
            yield words, group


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
