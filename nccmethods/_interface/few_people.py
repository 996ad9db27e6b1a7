"""How many people a result rests on, and the note for when they are few.

An estimate errs by about the sum of a_j, person j's weight times their influence value. If n people
had equal a_j and the rest had none, this would be n, so it is the *effective number* of people:

    (sum of a_j^2)^2 / sum of a_j^4

A coefficient is judged in the same way by each person's part in the model's information. That shows
what influence cannot: someone who alone decides a coefficient is fitted exactly, and has none.
"""

from collections.abc import Mapping

import numpy as np

from .._base.arrays import Floats
from .._base.errors import Note, some
from .._extensions.score_test import ScoreTest
from .._method.analysis import Analysis
from .workings import Workings

KIND = "few people"
# With fewer people than this, the usual interval misses too often: see docs/methods.md.
FEW = 15
ASK_SCORE = "interval='score', or --interval score"


def effective_number(parts: Floats) -> float:
    """Return the effective number of people behind some estimates, taken together.

    ``parts`` holds a_j, of shape (people, q). With g_j = a_j' (sum of a a')^-1 a_j, the number is
    q / sum of g_j^2. For one estimate, that is the formula above.
    """
    if not (np.isfinite(parts).all() and parts.any(axis=0).all()):
        return 0.0
    orthonormal, _ = np.linalg.qr(parts)
    shares = (orthonormal**2).sum(axis=1)
    return float(parts.shape[1] / (shares**2).sum())


def on_coefficients(workings: Workings, groups: Mapping[str, list[str]]) -> list[str]:
    """Return the note, if any, on terms or tests. ``groups`` names the coefficients of each."""
    analysis = workings.analysis
    if workings.uncertainty.variance is None or not groups:
        return []
    influence = _weighted(analysis, analysis.influence.weight[:, : workings.size])
    influence = influence @ workings.to_terms.T
    information = ScoreTest(analysis).information_parts(workings.contrasts)

    numbers = {}
    for name, coefficients in groups.items():
        own = [list(workings.terms).index(each) for each in coefficients]
        together_and_alone = [own, *([k] for k in own if len(own) > 1)]
        numbers[name] = min(
            effective_number(parts[:, columns])
            for parts in (influence, information)
            for columns in together_and_alone
        )

    if workings.uncertainty.interval == "score":
        advice = "The score intervals and tests allow for this, but the estimate is imprecise."
    else:
        advice = (
            "The usual interval and p-value can then be far too confident. Use the score "
            f"interval ({ASK_SCORE})."
        )
    sample = analysis.weighting.sample
    if sample.sets is not None and sample.draws is not None and not analysis.outcome.changed:
        advice += (
            " The conditional analysis (fit_conditional) is reliable too, if it can be fitted."
        )
    advice += " If a marker is skewed, take its logarithm; if a category is rare, merge it."
    return _note("the estimate for", numbers, advice)


def on_measures(workings: Workings) -> list[str]:
    """Return the note, if any, on the accuracy measures."""
    analysis = workings.analysis
    if workings.uncertainty.variance is None or not workings.measures:
        return []
    parts = _weighted(analysis, analysis.influence.weight[:, workings.size :])
    # A cutoff is no result, and a model's O/E in the people to whom it was fitted is about 1.
    passed_over = ["cutoff", "O/E"] if len(workings.terms) else ["cutoff"]
    numbers = {}
    for name, own in zip(workings.measures, parts.T, strict=True):
        varies = np.isfinite(own).all() and own.any()  # a rate that is held at its target does not
        if varies and name not in passed_over:
            numbers[name] = effective_number(own[:, None])
    advice = (
        "Such an interval is often too narrow, so treat it as rough. A cutoff that calls more "
        "people high risk, or a horizon with more events before it, lets more people count."
    )
    return _note("the", numbers, advice)


def on_risks(analysis: Analysis, labels: list[str], influence: Floats) -> list[str]:
    """Return the note, if any, on risks with these influence values, (weighted people, risks)."""
    parts = _weighted(analysis, influence)
    numbers = {label: effective_number(parts[:, [k]]) for k, label in enumerate(labels)}
    advice = (
        "Such an interval is often too narrow, so treat it as rough. A longer period, fewer terms "
        "or larger groups let more people count, and interval='score' keeps the limits in range."
    )
    return _note("the risk", numbers, advice)


def _weighted(analysis: Analysis, influence: Floats) -> Floats:
    """Return a_j for the people analysed."""
    return analysis.point.weights * influence[analysis.take]


def _note(what: str, numbers: Mapping[str, float], advice: str) -> list[str]:
    few = {name: number for name, number in numbers.items() if number < FEW}
    if not few:
        return []
    listed = some(f"{name} (in effect {_people(number)})" for name, number in few.items())
    return [Note(f"A few people decide {what} {listed}. {advice}", kind=KIND, columns=few)]


def _people(number: float) -> str:
    count = round(number)
    return {0: "nobody", 1: "1 person"}.get(count, f"{count} people")
