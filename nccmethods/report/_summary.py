"""The top of a report: a change of method, the result in a few sentences, and the warnings."""

from collections.abc import Iterator
from contextlib import suppress

from .._base.errors import InputError
from ._blocks import CI, Blocks, Text, difference, interval, listing, number, p_value, ratio, say
from ._fits import ReportFits, Weighted
from ._formulas import SPLINE, joined, terms_of
from ._increments import increments, ratios_of
from ._prediction import on_calibration, rival_name
from ._ratios import model_name, per_sd

MOST_QUOTED = 3


def summary(fits: ReportFits) -> Blocks:
    """Open the report. What the check of the design finds comes before the result."""
    for title, text in fits.notices.items():
        yield Text([text], notice=title)
    blocks = [Text(result(fits))]
    if fits.warnings:
        before = isinstance(fits, Weighted) and fits.findings
        blocks.insert(0 if before else 1, Text(fits.warnings, listed=True, notice="Warnings"))
    yield from blocks
    if isinstance(fits, Weighted) and not (fits.notices or fits.warnings):
        yield say("The checks of the files, the design and the fit found nothing to warn of.")


def result(fits: ReportFits) -> list[str]:
    """Return a paragraph on the association and, with a horizon, one on prediction."""
    paragraphs = [" ".join([_who(fits), *_association(fits)])]
    if isinstance(fits, Weighted) and fits.settings.horizon:
        paragraphs.append(" ".join(_prediction(fits, fits.settings.horizon)))
    return paragraphs


def _who(fits: ReportFits) -> str:
    if isinstance(fits, Weighted):
        whom = f"a cohort of {fits.cohort_size}"
        if fits.subgroup:
            whom = f"a subgroup ({fits.subgroup}) of {whom}"
        weights = "estimated weights" if fits.estimated else "weights"
        text = (
            f"The analysis used {len(fits.data):,} people, {fits.event.sum():,} of whom had "
            f"{fits.labels.outcome}, with {weights} that make them represent {whom}."
        )
        if fits.settings.calibrate:
            text += (
                f" The weights were raked on {fits.in_words(terms_of(fits.settings.calibrate))}."
            )
        return text
    fit = fits.conditional
    assert fit is not None
    within = f", in a subgroup ({fits.subgroup})" if fits.subgroup else ""
    return (
        f"The analysis used {fit.n_cases:,} cases and {fit.n_controls:,} controls in "
        f"{fit.n_sets:,} matched sets{within}. Without the cohort it gives ratios, but no absolute "
        "risks and no check of the design."
    )


def _association(fits: ReportFits) -> Iterator[str]:
    names = fits.coefficients_of(fits.exposure)
    if not names:
        return
    how = "conditional logistic regression"
    if isinstance(fits, Weighted):
        how = f"a weighted {model_name(fits)}"
    if fits.adjusters:
        how += f", adjusted for {fits.adjusted_for}"
    chosen = increments(fits)
    table = ratios_of(fits.main, chosen)
    is_spline = SPLINE.search(names[0])

    if len(names) > 1 or is_spline:
        with suppress(InputError):  # Too few perturbations for so many coefficients, say.
            p = p_value(fits.main.wald_test(joined(fits.own_terms))["p"], lead=True)
            exposure = fits.labels.name(fits.exposure)
            yield f"In {how}, the test of any association with {exposure} gave {p}."
        if len(fits.own_terms) == 1 and len(names) <= MOST_QUOTED and not is_spline:
            each = (f"{ratio(table.loc[name])} {chosen[name].phrase}" for name in names)
            yield f"The {fits.ratio} ({CI}) was {listing(each)}."
    else:
        (name,) = names
        row = table.loc[name]
        found = f"{ratio(row, f'{CI} ').removesuffix(')')}; {p_value(row['p'], lead=True)})"
        yield f"In {how}, the {fits.ratio} {chosen[name].phrase} was {found}."
        if isinstance(fits, Weighted) and fits.conditional:
            found = ratio(ratios_of(fits.conditional, chosen).loc[name])
            if found:
                yield f"Conditional logistic regression on the matched sets gave {found}."

    if fits.continuous and not names[0].startswith("per_sd("):
        scale = fits.labels.term(fits.scale)
        if len(names) > 1:
            scale += " as a single linear term"
        with suppress(InputError):  # The section on the marker says why.
            yield f"Per standard deviation of {scale}, the {fits.ratio} was {ratio(per_sd(fits))}."


def _prediction(fits: Weighted, horizon: float) -> Iterator[str]:
    text = interval(fits.main.accuracy.loc["AUC"], lead=f"{CI} ")
    if fits.corrected is not None:
        corrected = number(fits.corrected.at["AUC", "estimate"])
        text += f", and {corrected} after correction for optimism"
    yield f"For {fits.labels.outcome} by {fits.labels.at(horizon)}, the model's AUC was {text}."
    for label, table in fits.comparisons.items():
        gain = difference(table.loc["AUC"])
        yield f"The gain in AUC over {rival_name(fits, label)} was {gain}."
    if fits.settings.score and fits.settings.score_is_risk:
        yield on_calibration(fits)
