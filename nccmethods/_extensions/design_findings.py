"""From the tests that a sample failed to words: the likely cause, and what mends it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from .._base.errors import some
from .._method.sample import Sample
from .design_tests import COUNT, REPEATS, Departure

BIASED = "Coefficients, risks and accuracy can all be biased."
ESTIMATE = "estimate_weights() or --estimate-weights"
SUBSET = "subset() or --subset"


class Finding(NamedTuple):
    """A warning. ``of_controls`` marks one about the probabilities that estimated ones replace.

    A ``mild`` one is a limitation of a study that was drawn and declared correctly.
    ``cause`` is the part of the text that says what is wrong, without the consequence or remedy.
    """

    text: str
    of_controls: bool = False
    mild: bool = False
    cause: str = ""


def beyond_help(problem: str) -> Finding:
    """Say that some people had no chance of being sampled, which no weight mends."""
    return Finding(
        f"{problem}. No weighting can stand for people who had no chance of being in the sample. "
        f"{BIASED} Restrict the analysis to the others, with {SUBSET}. If they were drawn in these "
        "people's place, also estimate the weights, with that column in the formula."
    )


def explain_controls(sample: Sample, results: list[Departure]) -> list[Finding]:
    """Give the one likeliest account of the tests that failed."""
    failed, time = failures(results), sample.cohort.columns["time"]
    if not failed or sample.sets is None:
        return []
    closer = [r for r in failed if r.stage == "closer to the case" and r.z > 0 and r.column != time]
    within = [r for r in failed if r.stage != "controls" and r.column in sample.sets.match]
    columns = [r for r in failed if r.column not in (COUNT, REPEATS)]
    non_event, draws = ~sample.cohort.event, sample.set_sizes.sum()
    remedy = f"Estimate the weights, with {ESTIMATE}."
    if closer and closer[0].column not in sample.sets.match:
        cause = (
            f"The sets look matched on {worst(closer)}: controls resemble their cases more than "
            "the declared design explains."
        )
        remedy = "Declare each matching column with its caliper, with match= or --match."
    elif within:
        cause = (
            f"The controls were not drawn evenly from within the caliper on {worst(within)}. "
            "Perhaps the nearest were preferred, the caliper was widened only when necessary, or "
            "it was one-sided."
        )
    elif columns and not columns[0].declared and not _count_explains(failed, columns[0]):
        cause = (
            f"The controls differ in {worst(columns)} from those whom the declared design would "
            "draw, as they do after counter-matching, a restriction on who could be a control, or "
            "matching that is not declared."
        )
        remedy = "Declare any matching with match= or --match. Otherwise "
        remedy += advise_model(sample, columns)
    elif sample.control.sum() >= draws and len(columns) < len(failed):
        repeats = draws - sample.control_probability.sum()
        cause = (
            f"No control was reused, although chance would give about {repeats:,.0f} repeats in "
            f"{draws:,} draws. Probably a person could be drawn only once."
        )
        remedy += " If repeats were removed from the file, put them back instead."
    elif len(columns) < len(failed):
        cause = (
            f"{sample.control[non_event].sum():,} non-events were drawn as controls, where the "
            f"declared design would draw about {sample.control_probability[non_event].sum():,.0f}. "
            "Perhaps the number of controls per case is not the one declared, future cases could "
            "not be controls, or the cohort was filtered after sampling."
        )
        remedy = (
            f"Correct controls= or --controls, give the whole cohort and choose a subgroup with "
            f"{SUBSET}, or estimate the weights with {ESTIMATE}."
        )
    else:
        cause = (
            f"The controls differ in {worst(columns)} from those whom the declared design would "
            "draw. Perhaps they were drawn on another time scale, or by other rules."
        )
        remedy = f"Declare the design as it was drawn, or estimate the weights with {ESTIMATE}."
    return [Finding(f"{cause} {BIASED} {remedy}", of_controls=True, cause=cause)]


def _count_explains(failed: list[Departure], column: Departure) -> bool:
    """A very wrong number of controls shows a little in every column that is related to time."""
    return any(r.column == COUNT and abs(r.z) > 3 * abs(column.z) for r in failed)


def explain_cases(sample: Sample, results: list[Departure]) -> list[Finding]:
    """Say how the cases differ from the other events, if they do."""
    if not (failed := failures(results)):
        return []
    time = sample.cohort.columns["time"]
    remedy = (
        "If cases were chosen within categories, give those as case_strata= or --case-strata. If "
        "they are one subtype of the events, declare that subtype as the event."
    )
    if late := [r for r in failed if r.column == time]:
        failed = late
        remedy = (
            "If follow-up was extended after sampling, declare the study with the time and event "
            "as they were then, and analyse the longer follow-up with with_outcome(time=, event=) "
            "or --outcome time=COL event=COL. If cases were chosen by period, give the "
            "period as case_strata= or --case-strata."
        )
    cause = f"The cases are not a random subset of the events: they differ in {worst(failed)}."
    return [Finding(f"{cause} {BIASED} {remedy}")]


def advise_model(sample: Sample, failed: list[Departure]) -> str:
    """Advise a formula with the column that departs most, beside the declared ones."""
    columns, match = sample.cohort.columns, sample.sets.match if sample.sets else {}
    times = [f"bs({_quoted(columns[k])}, df=4)" for k in ("time", "entry") if columns[k]]
    terms = [f"bs({_quoted(k)}, df=4)" if v else f"C({_quoted(k)})" for k, v in match.items()]
    name = failed[0].column
    if name not in sample.cohort.data.columns:  # a product of two matching columns
        terms.append(":".join(map(_quoted, name.split(":"))))
    elif not failed[0].declared:
        times[0] = f"{_quoted(name)} * {times[0]}"
    formula = " + ".join(times + terms)
    return f'estimate the weights with it: estimate_weights("{formula}"), or --weight-model.'


def _quoted(name: Any) -> str:
    return str(name) if str(name).isidentifier() else f"`{name}`"


def failures(results: Iterable[Departure]) -> list[Departure]:
    """List the tests that failed, the largest departure first."""
    return sorted((result for result in results if result.failed), key=lambda r: -abs(r.z))


def worst(failed: list[Departure]) -> str:
    """Name the columns that depart most. Those related to them depart too, but less."""
    names = [r.column for r in failed if abs(r.z) >= 0.85 * abs(failed[0].z)]
    return some(map(repr, dict.fromkeys(names)))
