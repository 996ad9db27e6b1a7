"""A methods paragraph for a paper, which describes what the report holds and nothing else."""

from collections.abc import Iterator

from .. import __version__
from .._interface.internals import design_of, workings_of
from ._blocks import Blocks, Heading, listing, say
from ._fits import ReportFits, Weighted
from ._people import in_words
from ._prediction import aim, rival_name
from ._ratios import model_name
from ._supplement import WEIGHT_NAMES

SOURCES = {
    "zhou": "Zhou QM, Wang X, Zheng Y, Cai T. New weighting methods when cases are only a subset "
    "of events in a nested case-control study. Biometrical Journal 2022;64:1240-1259.",
    "samuelsen": "Samuelsen SO. A pseudolikelihood approach to analysis of nested case-control "
    "studies. Biometrika 1997;84:379-394.",
    "stoer": "Støer NC, Samuelsen SO. Inverse probability weighting in nested case-control studies "
    "with additional matching: a simulation study. Statistics in Medicine 2013;32:5328-5339.",
    "breslow": "Breslow NE, Lumley T, Ballantyne CM, Chambless LE, Kulich M. Improved "
    "Horvitz-Thompson estimation of model parameters from two-phase stratified samples: "
    "applications in epidemiology. Statistics in Biosciences 2009;1:32-49.",
    "prentice": "Prentice RL, Breslow NE. Retrospective studies and failure time models. "
    "Biometrika 1978;65:153-158.",
    "grambsch": "Grambsch PM, Therneau TM. Proportional hazards tests and diagnostics based on "
    "weighted residuals. Biometrika 1994;81:515-526.",
    "harrell": "Harrell FE, Lee KL, Mark DB. Multivariable prognostic models: issues in developing "
    "models, evaluating assumptions and adequacy, and measuring and reducing errors. Statistics in "
    "Medicine 1996;15:361-387.",
    "vickers": "Vickers AJ, Elkin EB. Decision curve analysis: a novel method for evaluating "
    "prediction models. Medical Decision Making 2006;26:565-574.",
}
RULES = {
    "zhou": "cases were weighted by the inverse of the case fraction, and controls without the "
    "event by the inverse of their probability of ever being drawn as a control",
    "samuelsen": "cases had weight 1, and other controls were weighted by the inverse of their "
    "probability of ever being drawn as a control",
    "horvitz-thompson": "each sampled person was weighted by the inverse of their probability of "
    "being drawn as a case or as a control",
}


class Paragraph:
    """``shown`` names the tables and figures that the report holds."""

    def __init__(self, shown: set[str]):
        self.shown = shown
        self.cited: dict[str, int] = {}

    def cite(self, key: str) -> str:
        return f"[{self.cited.setdefault(key, len(self.cited) + 1)}]"

    def of_weights(self, a: Weighted) -> Iterator[str]:
        s, selection = a.settings, design_of(a.study).selection
        yield in_words(a)
        if design_of(a.study).sample.sets is None:
            yield "Each sampled person was weighted by the inverse of their inclusion probability."
        else:
            name, rule = WEIGHT_NAMES[s.weights], RULES[s.weights]
            yield f"We used {name} {self.cite('zhou')}: {rule} {self.cite('samuelsen')}."
        if selection is not None:
            why = (
                "Because the design's probabilities failed a check, those"
                if a.notice
                else "The probabilities"
            )
            yield (
                f"{why} of people without the event were estimated by logistic regression on "
                f"{listing(map(str, selection.terms))} {self.cite('stoer')}."
            )
        for columns, terms in design_of(a.study).assays:
            yield (
                f"People without a value of {listing(columns)} were left out, and the others were "
                "weighted by the inverse of their probability of being measured, taking values to "
                f"be missing at random given event status{f' and {terms}' * bool(terms)}."
            )
        outcome = design_of(a.study).outcome
        if any(outcome.columns[k] != outcome.cohort.columns[k] for k in ("time", "event", "entry")):
            yield (
                "The outcome analysed, or its follow-up, was not that for which the sample was "
                "drawn; the weights were kept."
            )
        if a.subgroup:
            yield (
                f"The analysis was restricted to a subgroup ({a.subgroup}), with "
                "the weights and the design of the whole study."
            )
        if s.calibrate:
            yield (
                "The weights were raked to the cohort's numbers of events and non-events, and to "
                "its totals of the influence values of a working model based on "
                f"{s.calibrate} {self.cite('breslow')}."
            )

    def of_model(self, a: Weighted) -> Iterator[str]:
        s, cox = a.settings, a.settings.model == "cox"
        yield (
            f"We estimated {'cause-specific ' * (cox and a.competing)}{a.ratio}s by a weighted "
            f"{model_name(a)}, with the terms {s.formula}"
            + ", using Efron's method for ties" * cox
            + (" and allowing for delayed entry." if a.delayed_entry else ".")
        )
        if "proportional_hazards" in self.shown:
            yield (
                f"Proportional hazards were checked by a score test {self.cite('grambsch')}, with "
                "a variance that allows for the sampling."
            )
        if a.conditional:
            yield (
                "The matched sets were also analysed by conditional logistic regression "
                f"{self.cite('prentice')}."
            )

    def of_sets(self, a: ReportFits) -> Iterator[str]:
        fit = a.conditional
        assert fit is not None
        yield (
            f"We analysed {fit.n_cases:,} cases and {fit.n_controls:,} controls in {fit.n_sets:,} "
            "matched sets by conditional logistic regression, with the exact conditional "
            f"likelihood and the terms {fit.formula}. Under incidence-density sampling its odds "
            f"ratios estimate hazard ratios {self.cite('prentice')}."
        )
        if fit.dropped_members or fit.dropped_sets:
            yield (
                f"We left out members with a missing value ({fit.dropped_members:,}), and sets "
                f"that then had no case or no control ({fit.dropped_sets:,})."
            )

    def of_exposure(self, a: ReportFits) -> Iterator[str]:
        ways = {
            "per_sd": f"per standard deviation {a.among}",
            "quartiles": f"per standard deviation {a.among}, by quartile with a test for trend",
            "dose_response": "as a natural cubic spline with three degrees of freedom",
        }
        if used := [way for name, way in ways.items() if name in self.shown]:
            yield f"We also modelled {a.scale} {listing(used)}."

    def of_prediction(self, a: Weighted) -> Iterator[str]:
        s = a.settings
        if "incidence" in self.shown:
            estimator = "Aalen-Johansen" if a.competing else "Kaplan-Meier"
            yield f"Cumulative incidence was found by the weighted {estimator} estimator."
        if a.competing and s.model == "cox" and (s.horizon or s.risk_between):
            yield (
                "Predicted risks allowed for the competing event through a second cause-specific "
                f"Cox model, with the terms {s.competing_terms or s.formula}."
            )
        if not s.horizon:
            return
        estimator = f"a Cox model in {s.censoring}" if s.censoring else "the Kaplan-Meier estimator"
        yield (
            f"Prediction of the event by {a.at(s.horizon)} was assessed by the area under the ROC "
            f"curve, sensitivity, specificity and predictive values at {aim(a)}, the Brier score, "
            f"observed over expected events and net benefit {self.cite('vickers')}. Censoring was "
            f"handled by inverse probability weights from {estimator}, in the cohort."
            + " People with a competing event counted as not having the event."
            * a.competing
        )
        if a.corrected is not None:
            yield f"Optimism was estimated by 200 weighted bootstrap refits {self.cite('harrell')}."
        if a.rivals:
            against = listing(rival_name(a, label) for label in a.rivals)
            yield f"Accuracy was compared with that of {against} by paired differences."
        if "calibration_slope" in self.shown:
            yield "The score's calibration slope came from a logistic regression on its logit."

    def of_variance(self, a: Weighted) -> Iterator[str]:
        s, weighting = a.settings, workings_of(a.quick).analysis.weighting
        closed = "a closed-form estimate of the asymptotic variance"
        if a.perturbed:
            scheme = f"adapted from {self.cite('zhou')} to give each person a single multiplier"
            if s.scheme != "joint" and not workings_of(a.quick).analysis.joint:
                scheme = scheme.replace("each person", "a control drawn more than once")
                scheme = f"as in {self.cite('zhou')}" if s.scheme == "printed" else scheme
            yield (
                f"Standard errors of the main model and its accuracy came from "
                f"{s.n_perturbations:,} perturbations of the sampling, {scheme}; those of the "
                f"other weighted estimates came from {closed}."
            )
        elif weighting.sample.sets is None:
            yield f"Standard errors came from {closed}, taking people to be sampled independently."
        else:
            yield (
                f"Standard errors came from {closed} derived in {self.cite('zhou')}, which allows "
                "for the sampling of cases and of controls."
            )
        if a.estimated or design_of(a.study).assays:
            yield "They allow for the estimation of the weights."
        if self.shown & {"incidence", "risks"}:
            yield "Intervals for cumulative incidences and predicted risks used the logit scale."


def methods(a: ReportFits, shown: set[str]) -> Blocks:
    """The paragraph and its references."""
    p = Paragraph(shown)
    if isinstance(a, Weighted):
        parts = [[*p.of_weights(a)], [*p.of_model(a), *p.of_exposure(a)]]
        parts += [[*p.of_prediction(a)], [*p.of_variance(a)]]
    else:
        parts = [[*p.of_sets(a), *p.of_exposure(a)]]
    parts[-1].append(
        "Confidence intervals are 95% Wald intervals, and p-values are two-sided. The analysis "
        f"used nccmethods {__version__} for Python."
    )
    yield Heading("Methods, for a paper")
    yield say("Add the names of your outcome and markers, and anything that the files cannot show.")
    yield say(*map(" ".join, parts), *(f"[{k}] {SOURCES[key]}" for key, k in p.cited.items()))
