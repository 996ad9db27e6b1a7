"""From the tests that a sample failed to words: the likely cause, and what mends it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from .._base.errors import Note, some
from .._method.sample import Sample
from .design_tests import CLOSER, COUNT, REPEATS, Departure

BIASED = "Coefficients, risks and accuracy can all be biased."
ESTIMATE = "estimate_weights() or --estimate-weights"
SUBSET = "subset() or --subset"
# A flag such as "high marker or smoker" is too seldom true among those without the marker.
IF_DERIVED = (
    "If that column was derived from a marker that only the sampled have, the design is not at "
    "fault: make it missing for the others."
)


class Finding(NamedTuple):
    """A warning, with its ``kind`` and the ``columns`` that it is about.

    ``of_controls`` marks one about the probabilities that estimated ones replace. A ``mild`` one is
    a limitation of a study that was drawn and declared correctly. ``cause`` is the part of the text
    that says what is wrong, without the consequence or remedy.
    """

    text: str
    kind: str
    columns: tuple[Any, ...] = ()
    of_controls: bool = False
    mild: bool = False
    cause: str = ""

    @property
    def note(self) -> Note:
        """The warning as a fit shows it."""
        return Note(self.text, self.kind, self.columns)


def beyond_help(problem: str, *columns: Any) -> Finding:
    """Say that some people had no chance of being sampled, which no weight mends."""
    text = (
        f"{problem}. No weighting can stand for people who had no chance of being in the sample. "
        f"{BIASED} Restrict the analysis to the others, with {SUBSET}. If they were drawn in these "
        "people's place, also estimate the weights, with that column in the formula."
    )
    return Finding(text, kind="no chance", columns=columns)


def explain_controls(sample: Sample, results: list[Departure]) -> list[Finding]:
    """Give the one likeliest account of the tests that failed."""
    failed, time = failures(results), sample.cohort.columns["time"]
    if not failed or sample.sets is None:
        return []
    # The failures that suggest more matching, uneven drawing within calipers, or any column at all.
    closer = [r for r in failed if r.stage == CLOSER and r.z > 0 and r.column != time]
    within = [r for r in failed if r.stage != "controls" and r.column in sample.sets.match]
    columns = [r for r in failed if r.column not in (COUNT, REPEATS)]
    wrong_count = len(columns) < len(failed)
    non_event, draws = ~sample.cohort.event, sample.set_sizes.sum()
    remedy = f"Estimate the weights, with {ESTIMATE}."
    if closer and closer[0].column not in sample.sets.match:
        cause = (
            f"The sets look matched on {worst(closer)}: controls resemble their cases more than "
            "the declared design explains."
        )
        remedy = "Declare each matching column with its caliper, with match= or --match. "
        remedy += IF_DERIVED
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
        remedy += f"{advise_model(sample, columns)} {IF_DERIVED}"
    elif sample.control.sum() >= draws and wrong_count:
        repeats = draws - sample.control_probability.sum()
        cause = (
            f"No control was reused, although chance would give about {repeats:,.0f} repeats in "
            f"{draws:,} draws. Probably a person could be drawn only once."
        )
        remedy += " If repeats were removed from the file, put them back instead."
    elif wrong_count:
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
    return [Finding(f"{cause} {BIASED} {remedy}", kind="controls", of_controls=True, cause=cause)]


def _count_explains(failed: list[Departure], column: Departure) -> bool:
    """A very wrong number of controls shows a little in every column that is related to time."""
    return any(r.column == COUNT and abs(r.z) > 3 * abs(column.z) for r in failed)


def explain_cases(sample: Sample, results: list[Departure]) -> list[Finding]:
    """Say how the cases differ from the other events, if they do."""
    failed = failures(results)
    if not failed:
        return []
    time = sample.cohort.columns["time"]
    remedy = (
        "If cases were chosen within categories, give those as case_strata= or --case-strata. If "
        "they are one subtype of the events, declare that subtype as the event."
    )
    late = [result for result in failed if result.column == time]
    if late:
        failed = late
        remedy = (
            "If follow-up was extended after sampling, declare the study with the time and event "
            "as they were then, and analyse the longer follow-up with with_outcome(time=, event=) "
            "or --outcome time=COL event=COL. If cases were chosen by period, give the "
            "period as case_strata= or --case-strata."
        )
    cause = f"The cases are not a random subset of the events: they differ in {worst(failed)}."
    return [Finding(f"{cause} {BIASED} {remedy}", kind="cases")]


def advise_model(sample: Sample, failed: list[Departure]) -> str:
    """Advise a formula with the column that departs most, beside the declared ones."""
    roles = sample.cohort.columns
    times = [f"bs({quoted(roles[role])}, df=4)" for role in ("time", "entry") if roles[role]]
    terms = matching_terms(sample)
    name = failed[0].column
    if name not in sample.cohort.data.columns:  # a product of two matching columns
        terms.append(":".join(map(quoted, name.split(":"))))
    elif not failed[0].declared:
        times[0] = f"{quoted(name)} * {times[0]}"
    formula = " + ".join(times + terms)
    return f'estimate the weights with it: estimate_weights("{formula}"), or --weight-model.'


def matching_terms(sample: Sample) -> list[str]:
    """Return a term of a formula for each matching column."""
    match = sample.sets.match if sample.sets else {}
    return [
        f"bs({quoted(name)}, df=4)" if caliper else f"C({quoted(name)})"
        for name, caliper in match.items()
    ]


def quoted(name: Any) -> str:
    """Write a column's name as a formula needs it."""
    return str(name) if str(name).isidentifier() else f"`{name}`"


def failures(results: Iterable[Departure]) -> list[Departure]:
    """List the tests that failed, the largest departure first."""
    return sorted((result for result in results if result.failed), key=lambda r: -abs(r.z))


def worst(failed: list[Departure]) -> str:
    """Name the columns that depart most. Those related to them depart too, but less."""
    names = [r.column for r in failed if abs(r.z) >= 0.85 * abs(failed[0].z)]
    return some(map(repr, dict.fromkeys(names)))
