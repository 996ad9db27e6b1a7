"""A methods paragraph for a paper, which describes what the report holds and nothing else."""

from collections.abc import Iterator

from .. import __version__
from .._interface.internals import design_of, workings_of
from ._blocks import Advice, Blocks, Heading, listing, say
from ._fits import ReportFits, Weighted
from ._formulas import terms_of
from ._people import design_in_words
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

    def of_weights(self, fits: Weighted) -> Iterator[str]:
        settings, labels, sample = fits.settings, fits.labels, fits.sample
        design = design_of(fits.study)
        yield design_in_words(fits)
        if sample.sets is not None:
            name, rule = WEIGHT_NAMES[settings.weights], RULES[settings.weights]
            yield f"We used {name} {self.cite('zhou')}: {rule} {self.cite('samuelsen')}."
            unused = (sample.control & sample.cohort.event & ~sample.case).sum()
            if unused and settings.weights == "zhou":
                yield (
                    f"Of the controls, {unused:,} later had the event without being sampled as "
                    "cases. They carry no weight, because the cases represent all events, but they "
                    "remain controls in their matched sets."
                )
        elif not sample.whole:
            yield "Each sampled person was weighted by the inverse of their inclusion probability."
        if design.selection is not None:
            those = "The probabilities"
            if fits.on_weights:
                those = "Because the design's probabilities failed a check, those"
            terms = listing(labels.in_code(str(term)) for term in design.selection.terms)
            yield (
                f"{those} of people without the event were estimated by logistic regression on "
                f"{terms} {self.cite('stoer')}."
            )
        for columns, formula in design.assays:
            given = listing(["event status", *map(labels.term, terms_of(formula or "1"))])
            yield (
                f"People without a value of {listing(map(labels.name, columns))} were left out, "
                "and the others were weighted by the inverse of their probability of being "
                f"measured, taking values to be missing at random given {given}."
            )
        if fits.other_outcome:
            yield (
                "The outcome analysed, or its follow-up, was not that for which the sample was "
                "drawn; the weights were kept."
            )
        if fits.subgroup:
            yield (
                f"The analysis was restricted to a subgroup ({fits.subgroup}), with "
                "the weights and the design of the whole study."
            )
        if settings.calibrate:
            yield (
                "The weights were raked to the cohort's numbers of events and non-events, and to "
                "its totals of the influence values of a working model based on "
                f"{_words(fits, settings.calibrate)} {self.cite('breslow')}."
            )

    def of_model(self, fits: Weighted) -> Iterator[str]:
        is_cox = fits.settings.model == "cox"
        ratios = f"cause-specific {fits.ratio}s" if is_cox and fits.competing else f"{fits.ratio}s"
        text = (
            f"We estimated {ratios} by a weighted {model_name(fits)}, with terms for "
            f"{_words(fits, fits.settings.formula)}"
        )
        if is_cox:
            text += ", using Efron's method for ties"
        if fits.delayed_entry:
            text += " and allowing for delayed entry"
        yield f"{text}."
        if "proportional_hazards" in self.shown:
            yield (
                f"Proportional hazards were checked by a score test {self.cite('grambsch')}, with "
                "a variance that allows for the sampling."
            )
        if fits.conditional:
            yield (
                "The matched sets were also analysed by conditional logistic regression "
                f"{self.cite('prentice')}."
            )

    def of_sets(self, fits: ReportFits) -> Iterator[str]:
        fit = fits.conditional
        assert fit is not None
        yield (
            f"We analysed {fit.n_cases:,} cases and {fit.n_controls:,} controls in {fit.n_sets:,} "
            "matched sets by conditional logistic regression, with the exact conditional "
            f"likelihood and terms for {_words(fits, fit.formula)}. Under incidence-density "
            f"sampling its odds ratios estimate hazard ratios {self.cite('prentice')}."
        )
        if fits.subgroup:
            yield f"The analysis was restricted to the members in a subgroup ({fits.subgroup})."
        if fit.dropped_members or fit.dropped_sets:
            yield (
                f"We left out members with a missing value ({fit.dropped_members:,}), and sets "
                f"that then had no case or no control ({fit.dropped_sets:,})."
            )

    def of_exposure(self, fits: ReportFits) -> Iterator[str]:
        ways = {
            "per_sd": f"per standard deviation {fits.among}",
            "quartiles": f"per standard deviation {fits.among}, by quartile with a test for trend",
            "dose_response": "as a natural cubic spline with three degrees of freedom",
        }
        used = [way for name, way in ways.items() if name in self.shown]
        if used:
            yield f"We also modelled {fits.labels.term(fits.scale)} {listing(used)}."

    def of_prediction(self, fits: Weighted) -> Iterator[str]:
        settings, labels = fits.settings, fits.labels
        if "incidence" in self.shown:
            estimator = "Aalen-Johansen" if fits.competing else "Kaplan-Meier"
            yield f"Cumulative incidence was found by the weighted {estimator} estimator."
        if fits.competing and settings.model == "cox" and "equation" in self.shown:
            terms = "the same terms"
            if settings.competing_terms:
                terms = f"terms for {_words(fits, settings.competing_terms)}"
            yield (
                f"Predicted risks allowed for {labels.competing} through a second cause-specific "
                f"Cox model, with {terms}."
            )
        if not settings.horizon:
            return
        estimator = "the Kaplan-Meier estimator"
        if settings.censoring:
            estimator = f"a Cox model in {_words(fits, settings.censoring)}"
        yield (
            f"Prediction of {labels.outcome} by {labels.at(settings.horizon)} was assessed by the "
            "area under the ROC curve (AUC), sensitivity, specificity and predictive values at "
            f"{aim(fits)}, the Brier score, observed over expected events (O/E) and net benefit "
            f"{self.cite('vickers')}. Censoring was handled by inverse probability weights from "
            f"{estimator}, in the cohort."
        )
        if fits.competing:
            yield f"People who first had {labels.competing} counted as not having {labels.outcome}."
        if fits.corrected is not None:
            yield f"Optimism was estimated by 200 weighted bootstrap refits {self.cite('harrell')}."
        if fits.rivals:
            against = listing(rival_name(fits, label) for label in fits.rivals)
            yield f"Accuracy was compared with that of {against} by paired differences."
        if "calibration_slope" in self.shown:
            yield (
                "The score's calibration slope came from a logistic regression on its logit, and "
                "its calibration in the large from the same with the slope held at 1."
            )

    def of_variance(self, fits: Weighted) -> Iterator[str]:
        settings = fits.settings
        closed = "a closed-form estimate of the asymptotic variance"
        if fits.perturbed:
            paper = self.cite("zhou")
            if settings.scheme == "joint" or workings_of(fits.quick).analysis.joint:
                scheme = f"adapted from {paper} to give each person a single multiplier"
            elif settings.scheme == "printed":
                scheme = f"as in {paper}"
            else:
                scheme = (
                    f"adapted from {paper} to give a control drawn more than once a single "
                    "multiplier"
                )
            yield (
                f"Standard errors of the main model and its accuracy came from "
                f"{settings.n_perturbations:,} perturbations of the sampling, {scheme}; those of "
                f"the other weighted estimates came from {closed}."
            )
        elif fits.sample.sets is None:
            yield f"Standard errors came from {closed}, taking people to be sampled independently."
        else:
            yield (
                f"Standard errors came from {closed} derived in {self.cite('zhou')}, which allows "
                "for the sampling of cases and of controls."
            )
        if fits.estimated or design_of(fits.study).assays:
            yield "They allow for the estimation of the weights."
        if self.shown & {"incidence", "risks"}:
            yield "Intervals for cumulative incidences and predicted risks used the logit scale."
        if fits.interval == "score":
            text = "intervals and p-values of the weighted coefficients came from the score test."
            if settings.interval is None:
                yield f"Because a few people had a large influence on the results, the {text}"
            else:
                yield f"The {text}"
        if fits.interval != "wald" and settings.horizon:
            yield "Intervals for accuracy used the logit scale, and for O/E the log scale."


def _words(fits: ReportFits, formula: str) -> str:
    return fits.in_words(terms_of(formula)) or "the intercept alone"


def methods(fits: ReportFits, shown: set[str]) -> Blocks:
    """The paragraphs and their references."""
    writer = Paragraph(shown)
    if isinstance(fits, Weighted):
        paragraphs = [
            [*writer.of_weights(fits)],
            [*writer.of_model(fits), *writer.of_exposure(fits)],
            [*writer.of_prediction(fits)],
            [*writer.of_variance(fits)],
        ]
    else:
        paragraphs = [[*writer.of_sets(fits), *writer.of_exposure(fits)]]
    paragraphs[-1].append(
        "Confidence intervals are 95% intervals, Wald's unless stated otherwise, and p-values are "
        f"two-sided. The analysis used nccmethods {__version__} for Python."
    )
    references = [f"[{number}] {SOURCES[key]}" for key, number in writer.cited.items()]
    yield Heading("Methods, for a paper")
    yield say(*map(" ".join, paragraphs), *references)
    yield Advice(
        "Add what the files cannot show: the setting and its dates, who was eligible, how the "
        "outcome and the markers were measured, and how the size of the study was chosen. The "
        "option `--labels` gives the outcome and the columns their proper names.",
        title="What to add",
    )
