"""The ways to a sample: drawing one, or checking one that was drawn elsewhere."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats, Ints, compiled
from .._base.errors import InputError, check_number, refuse_rows, require_columns, some
from .cohort import Cohort
from .eligibility import Eligibility, is_eligible
from .risk_sets import RiskSets
from .sample import Draws, Sample, case_strata_of, require_case_in_each

Match = Mapping[str, float]

WIDEST = (
    "If a caliper was relaxed for some cases, declare the widest that was used, and then estimate "
    "the weights with estimate_weights() or --estimate-weights."
)
FREQUENCY_MATCHED = (
    "If the controls were frequency matched, and not drawn from risk sets, use "
    "Study.from_probabilities() or --probability: give each person the share of their group's "
    "events or non-events that was sampled, and then estimate the weights."
)


def draw_sample(
    cohort: Cohort,
    case_fraction: float | Mapping[Any, float],
    controls: int,
    match: Match,
    case_strata: str | None,
    rng: np.random.Generator,
) -> Sample:
    """Draw the cases, then the controls of each. The twin is `nccmethods.paper.draw_sample`.

    In each stratum, round(fraction * events) of the events become cases. Each case then gets
    min(controls, pool) controls from their risk set, without replacement.
    """
    stratum, labels = case_strata_of(cohort, case_strata)
    events = np.flatnonzero(cohort.event)
    case = np.zeros(len(cohort), bool)
    for k, fraction in enumerate(_fractions(case_fraction, labels, case_strata)):
        candidates = events[stratum[events] == k]
        case[rng.choice(candidates, round(fraction * len(candidates)), replace=False)] = True
    if not case.any():
        raise InputError(
            f"case_fraction={case_fraction!r} of {len(events):,} events gives no case. Raise it."
        )
    require_case_in_each(stratum, labels, case, case_strata)
    sets = RiskSets.one_per_case(cohort, match, case)
    of_set, person = sets.draw_controls(np.minimum(controls, sets.pool), rng)
    return _with_draws(cohort, sets, stratum, Draws(of_set, person))


def sample_from_flags(
    cohort: Cohort, case: str, control: str, controls: int, match: Match, case_strata: str | None
) -> Sample:
    """Take the cases and controls from two columns; each case is assumed to have had a set."""
    is_case, is_control = cohort.flags(case), cohort.flags(control)
    stratum = _check_cases(cohort, is_case, case_strata)
    sets = RiskSets.one_per_case(cohort, match, is_case)
    sample = Sample(
        cohort=cohort,
        sets=sets,
        stratum=stratum,
        case=is_case,
        control=is_control,
        set_sizes=np.minimum(controls, sets.pool),
        draws=None,
    )
    cohort.refuse(
        is_control & ~is_case & (sample.control_probability == 0),
        f"Column {control!r} flags a control who was eligible for no case (not at risk at any "
        "case's time while within the calipers)",
        f"Check their follow-up and the case flags. {FREQUENCY_MATCHED} {WIDEST}",
    )
    found = (is_control & ~is_case).sum()
    if found > sample.set_sizes.sum():
        raise InputError(
            f"Column {control!r} flags {found:,} controls, more than {len(sets):,} cases with "
            f"controls={controls} can have drawn. Give the number of controls per case, and the "
            f"whole cohort; to analyse a part of it, use subset() or --subset. {FREQUENCY_MATCHED}"
        )
    return sample


def sample_from_sets(
    cohort: Cohort, table: pd.DataFrame, match: Match, case_strata: str | None
) -> tuple[Sample, pd.Index]:
    """Check a table of sets against the cohort. Also returns the sets' labels in order of time.

    The twin is `nccmethods.paper.sample_from_sets`.
    """
    members = _members(cohort, table)
    cases = members[members["case"]].sort_values("person")
    _refuse(cases, cases["person"].duplicated(keep=False), "A person is the case of several sets")
    _refuse(members, ~members["set"].isin(cases["set"]), "A set has no case")
    times = pd.Series(cohort.time[cases["person"].to_numpy()], cases.index).groupby(cases["set"])
    _refuse(cases, times.transform("nunique") > 1, "The cases of one set have different times")

    labels = pd.Index(cases["set"].unique())
    own = np.full(len(cohort), -1)
    own[cases["person"].to_numpy()] = labels.get_indexer(pd.Index(cases["set"]))
    stratum = _check_cases(cohort, own >= 0, case_strata)
    sets = RiskSets(cohort, match, own)

    members["number"] = labels.get_indexer(pd.Index(members["set"]))
    controls = members[~members["case"]].sort_values(["number", "person"])
    draws = Draws(controls["number"].to_numpy(), controls["person"].to_numpy())
    _check_eligible(sets.rule, draws, controls, match)
    return _with_draws(cohort, sets, stratum, draws), labels


def sample_from_probabilities(cohort: Cohort, probability: str, sampled: str) -> Sample:
    """Take who was sampled, and with what probability, from two columns."""
    chosen = cohort.flags(sampled)
    require_columns(cohort.data, [probability], "the cohort")
    known = cohort.data[probability].notna().to_numpy()[cohort.order]
    name = f"Column {probability!r}"
    cohort.refuse(chosen & ~known, f"{name} is missing", "Every sampled person needs one.")
    p = cohort.numbers(probability, known)
    cohort.refuse(
        (p < 0) | (p > 1) | (chosen & (p == 0)),
        f"{name} is not an inclusion probability",
        "It must be at most 1, and above 0 for the sampled. If it holds weights, give 1 / weight.",
    )
    if not (chosen & cohort.event).any():
        raise InputError(f"No event is sampled: column {sampled!r} must be 1 for the cases too.")
    return _with_probabilities(cohort, chosen, np.where(known, p, np.nan))


def whole_cohort(cohort: Cohort) -> Sample:
    """Take everyone."""
    return _with_probabilities(cohort, np.ones(len(cohort), bool), np.ones(len(cohort)))


def _with_probabilities(cohort: Cohort, chosen: Flags, p: Floats) -> Sample:
    empty = np.zeros(0, np.intp)
    return Sample(
        cohort=cohort,
        sets=None,
        stratum=np.zeros(len(cohort), np.intp),
        case=chosen & cohort.event,
        control=chosen & ~cohort.event,
        set_sizes=empty,
        draws=Draws(empty, empty),
        given=p,
    )


def _with_draws(cohort: Cohort, sets: RiskSets, stratum: Ints, draws: Draws) -> Sample:
    order = np.lexsort((draws.person, draws.set))
    return Sample(
        cohort=cohort,
        sets=sets,
        stratum=stratum,
        case=sets.case,
        control=np.bincount(draws.person, minlength=len(cohort)) > 0,
        set_sizes=np.bincount(draws.set, minlength=len(sets)),
        draws=Draws(draws.set[order], draws.person[order]),
    )


def _fractions(
    case_fraction: float | Mapping[Any, float], labels: list[Any], column: str | None
) -> list[float]:
    if isinstance(case_fraction, Mapping):
        if column is None:
            raise InputError("A case_fraction by stratum needs case_strata, the strata's column.")
        absent = [label for label in labels if label not in case_fraction]
        if absent:
            raise InputError(f"case_fraction has no entry for {column!r} equal to {some(absent)}.")
        fractions = [case_fraction[label] for label in labels]
    else:
        fractions = [case_fraction] * len(labels)
    for fraction in fractions:
        if not 0 < check_number("case_fraction", fraction) <= 1:
            raise InputError(f"case_fraction must be above 0 and at most 1; got {fraction!r}.")
    return fractions


def _check_cases(cohort: Cohort, case: Flags, case_strata: str | None) -> Ints:
    """Return the strata of case sampling, once the cases are known to be possible."""
    if not case.any():
        raise InputError("The study has no case. Mark each case with 1.")
    cohort.refuse(
        case & ~cohort.event,
        f"A case is not an event: column {cohort.columns['event']!r} is 0",
        "Give the event for which the cases were chosen; with_outcome() analyses another one.",
    )
    stratum, labels = case_strata_of(cohort, case_strata)
    require_case_in_each(stratum, labels, case, case_strata)
    return stratum


def _members(cohort: Cohort, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table's rows, each with its person."""
    id_column = "id" if "id" in getattr(table, "columns", ["id"]) else str(cohort.columns["id"])
    require_columns(table, ["set", id_column, "case"], "the sets")
    members = table[["set", id_column, "case"]].set_axis(["set", "id", "case"], axis=1)
    members = members.reset_index(drop=True)
    _refuse(members, members.isna().any(axis=1), "A set, id or case is missing", "Fill it in.")
    _refuse(
        members,
        ~members["case"].astype(object).isin([0, 1]),
        "Column 'case' is neither 0 nor 1",
        "Mark cases with 1 and controls with 0.",
    )
    members = members.assign(
        set=members["set"].to_numpy(),
        case=members["case"].astype(bool),
        person=cohort.locate(members["id"]),
    )
    _refuse(
        members,
        members["person"] < 0,
        "A sampled id is absent from the cohort",
        "The cohort must hold everyone, with ids of the same type and spelling as in the sets.",
    )
    _refuse(members, members.duplicated(["set", "person"]), "A person is in one set twice")
    return members


def _check_eligible(rule: Eligibility, draws: Draws, controls: pd.DataFrame, match: Match) -> None:
    """Refuse ineligible controls, trying the rule one condition at a time to name the cause."""
    problems = [
        (
            "A control was not at risk at the case's time",
            "At risk means entry < the case's time <= time. Check the ids, and declare the time "
            "scale on which the controls were drawn; with_outcome() can then change it. "
            + FREQUENCY_MATCHED,
        )
    ]
    problems += [
        (
            f"A control is not within the caliper of {caliper:g} on {column!r}",
            f"Correct the sets if they are wrong. {WIDEST}",
        )
        for column, caliper in match.items()
    ]
    for k, (problem, remedy) in enumerate(problems):  # the rule with its first k calipers only
        values, low, high = (part[:, :k].copy() for part in (rule.values, rule.low, rule.high))
        eligible = np.empty(len(controls), bool)
        partial = rule._replace(values=values, low=low, high=high)
        _apply_rule(partial, draws.person.copy(), draws.set.copy(), eligible)
        _refuse(controls, ~eligible, problem, remedy)


@compiled
def _apply_rule(rule: Eligibility, people: Ints, sets: Ints, eligible: Flags) -> None:
    """Fill in whether ``people[k]`` is ``eligible`` for ``sets[k]``, for each draw k."""
    for k in range(len(people)):
        eligible[k] = is_eligible(rule, people[k], sets[k])


def _refuse(
    members: pd.DataFrame, bad: pd.Series | Flags, problem: str, remedy: str = "Correct the sets."
) -> None:
    if bad.any():
        rows = members[bad]
        named = [f"id {i} in set {s}" for i, s in zip(rows["id"], rows["set"], strict=True)]
        refuse_rows(named, problem, remedy, lead=":")
