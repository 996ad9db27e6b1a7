"""The choice between the declared design's weights and estimated ones."""

from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._extensions.design_check import UNREACHABLE_WARNING
from .._interface.internals import design_of
from .._interface.study import Study
from ._settings import Settings


class Choice(NamedTuple):
    """The study to analyse, that with the other weights if both are shown, and the reason."""

    study: Study
    other: Study | None = None
    notice: str = ""


def choose_weights(study: Study, settings: Settings) -> Choice:
    """Estimate the weights if asked to, or if the design's fail in a way that estimation mends."""
    if settings.complete_cases:
        study = study.complete_cases(settings.complete_cases, settings.assay_model or None)
    if settings.subset:
        study = study.subset(settings.subset)
    if settings.estimate_weights or settings.weight_model:
        return Choice(study.estimate_weights(settings.weight_model or None), study)
    findings = design_of(study).check(settings.weights).findings
    failures = [finding for finding in findings if finding.of_controls]
    if settings.estimate_weights is False or not failures:
        return Choice(study)
    try:
        estimated = study.estimate_weights()
    except InputError as error:
        notice = "The design's weights failed, and others could not be estimated."
        return Choice(study, notice=f"{notice} {error.without_ids}")

    mended = set(design_of(estimated).check(settings.weights).findings) <= set(findings)
    design = design_of(study)
    non_events = design.outcome.member & ~design.sample.cohort.event
    unreachable = np.mean(design.weighting().probability[non_events] == 0) > UNREACHABLE_WARNING
    if not (mended or unreachable):
        notice = (
            "The design's weights failed the check of the design, and estimated weights failed it "
            "too. This analysis keeps the design's weights, and the report shows both results. "
            "Rely on neither until the warnings that follow have been dealt with."
        )
        return Choice(study, estimated, notice)
    causes = " ".join(finding.cause for finding in failures)
    notice = (
        "This analysis uses estimated weights, because those of the declared design fail. "
        f"{causes} The inclusion probabilities were therefore estimated from who was really drawn."
    )
    if not mended:
        notice += " That does not mend everything: see the warnings that follow."
    notice += " The report shows both results. To keep the design's weights, give "
    notice += "--no-estimate-weights."
    return Choice(estimated, study, notice)
