"""The top of a report: a change of weights, the result in a few sentences, and the warnings."""

import re
from collections.abc import Iterator
from contextlib import suppress

from .._base.errors import InputError
from ._blocks import CI, Blocks, Text, interval, listing, number, p_value, ratio, say
from ._fits import ReportFits, Weighted
from ._formulas import SPLINE, joined, readable
from ._prediction import rival_name
from ._ratios import model_name, per_sd

MOST_QUOTED = 3


def summary(a: ReportFits) -> Blocks:
    """Open the report. What the check of the design finds comes before the result."""
    paragraphs = [" ".join([_who(a), *_association(a)])]
    if isinstance(a, Weighted) and a.settings.horizon:
        paragraphs.append(" ".join(_prediction(a, a.settings.horizon)))
    blocks = [Text(paragraphs, metadata={"result": " ".join(paragraphs)})]
    if a.warnings:
        warnings = Text(a.warnings, True, "Warnings", {"warnings": a.warnings})
        blocks.insert(0 if isinstance(a, Weighted) and a.findings else 1, warnings)
    if isinstance(a, Weighted) and a.notice:
        yield Text([a.notice], notice="The weights", metadata={"warnings": [a.notice]})
    yield from blocks
    if isinstance(a, Weighted) and not (a.notice or a.warnings):
        yield say("The checks of the files, the design and the fit found nothing to warn of.")


def _who(a: ReportFits) -> str:
    if isinstance(a, Weighted):
        whom = f"a cohort of {len(a.study.data):,}"
        whom = f"a subgroup ({a.subgroup}) of {whom}" if a.subgroup else whom
        return (
            f"The analysis used {len(a.data):,} people, {a.event.sum():,} of whom had the event, "
            f"with {'estimated ' * a.estimated}weights that make them represent {whom}."
        )
    assert a.conditional is not None
    return (
        f"The analysis used {a.conditional.n_cases:,} cases and {a.conditional.n_controls:,} "
        f"controls in {a.conditional.n_sets:,} matched sets. Without the cohort it gives ratios, "
        "but no absolute risks and no check of the design."
    )


def _association(a: ReportFits) -> Iterator[str]:
    if not (names := a.coefficients_of(a.exposure)):
        return
    how = "conditional logistic regression"
    how = f"a weighted {model_name(a)}" if isinstance(a, Weighted) else how
    how += f", adjusted for {listing(a.adjusters)}" * bool(a.adjusters)
    table = a.main.summary()
    if len(names) > 1 or SPLINE.search(names[0]):
        with suppress(InputError):  # Too few perturbations for so many coefficients, say.
            p = p_value(a.main.wald_test(joined(a.own_terms))["p"], lead=True)
            yield f"In {how}, the test of any association with {a.exposure} gave {p}."
        if len(a.own_terms) == 1 and len(names) <= MOST_QUOTED and not SPLINE.search(names[0]):
            each = (f"{ratio(table.loc[name])} for {readable(name)}" for name in names)
            yield f"The {a.ratio} ({CI}) was {listing(each)}."
    else:
        row, name = table.loc[names[0]], readable(names[0])
        what = f"per unit of {name}" if name == names[0] else f"for {name}"
        what = re.sub(r"unit of per_sd\((.*)\)$", r"standard deviation of \1", what)
        found = f"{ratio(row, f'{CI} ').removesuffix(')')}; {p_value(row['p'], lead=True)})"
        yield f"In {how}, the {a.ratio} {what} was {found}."
        matched = a.conditional.summary() if isinstance(a, Weighted) and a.conditional else None
        if matched is not None and names[0] in matched.index:
            found = ratio(matched.loc[names[0]])
            yield f"Conditional logistic regression on the matched sets gave {found}."
    if a.continuous and not names[0].startswith("per_sd("):
        with suppress(InputError):  # The section on the marker says why.
            found, alone = ratio(per_sd(a)), " as a single linear term" * (len(names) > 1)
            yield f"Per standard deviation of {a.scale}{alone}, the {a.ratio} was {found}."


def _prediction(a: Weighted, horizon: float) -> Iterator[str]:
    text = interval(a.main.accuracy.loc["AUC"], lead=f"{CI} ")
    if a.corrected is not None:
        text += f", and {number(a.corrected.at['AUC', 'estimate'])} after correction for optimism"
    yield f"For the event by {a.at(horizon)}, the model's AUC was {text}."
    for label, table in a.comparisons.items():
        gain = interval(table.loc["AUC"])
        yield f"The gain in AUC over {rival_name(a, label)} was {gain}."
