"""A fitted model, with its estimates labelled."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._base.arrays import Flags, Floats
from .._base.display import Display
from .._base.errors import FitError, InputError, check_count, check_number
from .._extensions.score_test import ScoreTest
from .._method.accuracy import Accuracy, roc_curve
from .._method.analysis import PARTS, Analysis
from .._method.links import Link
from . import curves, prediction, validation
from .few_people import on_coefficients
from .inference import Inference
from .notes import notes_on
from .specification import CoxSpecification, Specification
from .study import Study
from .uncertainty import Uncertainty
from .workings import Workings


class Fit(Display, Inference):
    """The result of `fit_cox`, `fit_glm` or `evaluate_score`.

    Attributes
    ----------
    coefficients : DataFrame
        By term: ``estimate``, ``se``, ``lower`` and ``upper``, on the scale of the linear
        predictor. All but the first are NaN with ``variance=None``.
    accuracy : DataFrame
        The same columns, for AUC, TPR, FPR, PPV, NPV, cutoff, Brier and O/E (observed over
        expected events). It has no rows without a horizon.
    failed_perturbations : int
        How many draws gave no estimate, and are left out of the standard errors.
    study, formula, horizon
        As given.
    """

    def __init__(
        self,
        _study: Study,
        _horizon: float | None,
        _spec: Specification,
        _analysis: Analysis,
        _uncertainty: Uncertainty,
        _draws: Floats | None = None,
    ):
        self.study = _study
        self.formula = _spec.formula
        self.horizon = _horizon
        self._spec = _spec
        self._terms = _spec.terms
        self._ratio = _spec.ratio
        self._analysis = _analysis
        self._uncertainty = _uncertainty
        self._workings = workings = Workings(_spec, _analysis, _uncertainty)

        self._draws = _draws
        if _uncertainty.variance == "perturbation" and _draws is None:
            (self._draws,) = _uncertainty.perturb([_analysis])
        failed = 0 if self._draws is None else np.isnan(self._draws[:, 0]).sum()
        self.failed_perturbations = int(failed)

        covariance = _uncertainty.covariance(_analysis, self._draws)
        self._of_gamma = covariance[: workings.size, : workings.size]
        self._estimates = workings.reported(_analysis.point.values[:, 0])
        self._variances = workings.reported_variances(covariance)
        n = len(workings.terms)
        self.coefficients = _uncertainty.table(
            workings.terms, self._estimates[:n], self._variances[:n]
        )

        self._score_test = None
        if _uncertainty.interval == "score" and _uncertainty.variance and n > 0:
            self._score_test = ScoreTest(_analysis)
            # The closed form guides the search, so that no limit depends on a random draw.
            errors = np.sqrt(np.abs(workings.reported_variances(_analysis.parts.sum(axis=0))))
            self.coefficients[["lower", "upper"]] = [
                self._score_test.limits(contrast[None], _uncertainty.critical, se)
                for contrast, se in zip(workings.contrasts, errors[:n], strict=True)
            ]

    @cached_property
    def accuracy(self) -> pd.DataFrame:
        """The accuracy measures, with their standard errors and intervals."""
        measures = pd.Index(self._workings.measures, dtype=object)
        is_ratio = np.asarray(measures == "O/E")
        is_proportion = ~is_ratio
        if self._analysis.estimator.model.link is None:  # the cutoff is a score, and not a risk
            is_proportion &= measures != "cutoff"
        n = len(self._workings.terms)
        return self._uncertainty.table(
            measures,
            estimate=self._estimates[n:],
            variance=self._variances[n:],
            proportion=is_proportion,
            ratio=is_ratio,
        )

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        terms = self.coefficients.index
        to_terms = self._workings.to_terms
        return pd.DataFrame(to_terms @ self._of_gamma @ to_terms.T, terms, terms)

    @property
    def variance_parts(self) -> pd.DataFrame:
        """The closed-form variance of each coefficient and measure, by its source.

        ``cohort`` would remain if everyone were assayed; more cases shrink ``cases``, and more
        controls ``controls``.
        """
        parts = [self._workings.reported_variances(part) for part in self._analysis.parts]
        return pd.DataFrame(np.column_stack(parts), self._workings.names, list(PARTS))

    @property
    def influence(self) -> pd.DataFrame:
        """The derivative of each coefficient and measure in the weight of each weighted person."""
        of_values = self._analysis.influence.weight[self._analysis.take]
        return self._by_id(self._workings.reported(of_values), self._workings.names)

    @property
    def perturbations(self) -> pd.DataFrame | None:
        """A row per draw, NaN if it failed, with the coefficients and measures; or None."""
        if self._draws is None:
            return None
        return pd.DataFrame(self._workings.reported(self._draws), columns=self._workings.names)

    @property
    def weights(self) -> pd.Series:
        """Everyone's sampling weight as used, by id: raked, and 0 outside a subgroup."""
        analysis = self._analysis
        weights = np.zeros(len(analysis.outcome.cohort))
        weights[analysis.rows] = analysis.point.weights[:, 0]
        return analysis.outcome.cohort.by_id(weights, analysis.weighting.method)

    @property
    def censoring_weights(self) -> pd.Series:
        """The censoring weight of each weighted person, by id; 0 if censored by the horizon."""
        self._accuracy("Censoring weights")
        return self._by_id(self._analysis.point.omega, ["censoring_weight"]).iloc[:, 0]

    @property
    def baseline_hazard(self) -> pd.Series:
        """Breslow's cumulative hazard at each weighted event time, with every term at 0.

        A stratified model's is indexed by stratum and time.
        """
        return self._cox("a baseline hazard").baseline_hazard(self._analysis)

    @cached_property
    def notes(self) -> list[str]:
        """What a reader of these estimates should know, beginning with the check of the design."""
        strata = self._spec.strata if isinstance(self._spec, CoxSpecification) else ()
        design = self.study._design.notes(self._analysis.weighting.method, self._terms, strata)
        table = pd.concat([self.coefficients, self.accuracy])
        own = notes_on(self._workings, table, self.horizon or np.inf, self._draws)
        return design + own + self._terms.notes

    def predict_risk(
        self, new_data: pd.DataFrame, start: float = 0, end: float | None = None
    ) -> pd.DataFrame:
        """Return each row's risk of the event, with its standard error and interval.

        With a competing event, the risk is the cumulative incidence. ``attrs["notes"]`` says if a
        few people decide some of the risks.

        Parameters
        ----------
        new_data : DataFrame
            A row per person, with the columns that the formula uses.
        start, end : float, optional
            For a Cox model: the risk by ``end`` of someone who is event-free at ``start``, on the
            outcome's time scale, which may be age. By default, from 0 to the horizon.
        """
        spec, analysis, options = self._spec, self._analysis, self._uncertainty
        end = self.horizon if end is None else end
        as_fitted = start == 0 and end == self.horizon
        if as_fitted:
            self._link("Predicted risks", " Or give predict_risk an end.")
        if as_fitted and not spec.competes:
            x = spec.matrix(analysis.estimator.model, new_data)
            risks = prediction.by_delta_method(analysis, x, self._of_gamma)
        else:
            cox = self._cox("risks between other times")
            risks = prediction.between(cox, analysis, options, new_data, start, end)
        # A report may show the notes, so they name rows by their place and not by their id.
        table = risks.table(analysis, options, new_data.index, lambda k: f"in row {k + 1}")
        assert end is not None
        return spec.without_unknown_risks(table, new_data, start, end)

    def dose_response(
        self, column: str, values: Sequence[float] | None = None, reference: float | None = None
    ) -> pd.DataFrame:
        """Return the ``ratio`` at each value of a column, with ``lower`` and ``upper`` limits.

        This shows what a spline or a transform has fitted. Any column that interacts with this one
        is held at its weighted median, or its commonest category. The limits are always Wald's.

        Parameters
        ----------
        column : str
        values : sequence of float, optional
            By default, 100 between the 2.5th and 97.5th percentiles of the weighted sample.
        reference : float, optional
            Where the ratio is 1; by default, the weighted median.
        """
        if self._ratio is None and len(self.coefficients):
            raise InputError(
                "The coefficients of a probit model are not the logarithms of any ratio. Use "
                "predict_risk for the risk at each value, or fit with link='logit' for odds ratios."
            )
        spec = self._spec
        index, estimate, variance = prediction.log_ratios(
            self, spec.data, spec.weights, column, values=values, reference=reference
        )
        table = self._uncertainty.table(index, estimate, variance).drop(columns="se")
        return table.apply(np.exp).rename(columns={"estimate": "ratio"})

    def proportional_hazards_test(self) -> pd.DataFrame:
        """Test if each term's hazard ratio changes with time: ``statistic``, ``df`` and ``p``.

        This is the score test of Grambsch and Therneau, against a trend in the rank of the event
        time, with the closed-form variance of the design. The last row tests all terms at once.
        """
        return validation.proportional_hazards(self._cox("proportional hazards"), self._analysis)

    def corrected_accuracy(self, n_draws: int = 200, seed: int | None = None) -> pd.DataFrame:
        """Return the accuracy to expect in new people, corrected for the optimism of the fit.

        The columns are the ``apparent`` value, its ``optimism``, and those of `accuracy` for their
        difference. The model is refitted ``n_draws`` times, by the weighted bootstrap.
        ``attrs["failed_draws"]`` counts the refits without an estimate.
        """
        accuracy = self._accuracy("Accuracy measures")
        optimism, failed = validation.optimism(self._analysis, accuracy, n_draws, seed)
        table = self.accuracy.assign(optimism=optimism).drop(index="cutoff")
        table.insert(0, "optimism", table.pop("optimism"))
        table.insert(0, "apparent", table["estimate"])
        for column in ("estimate", "lower", "upper"):
            table[column] -= table["optimism"]
        table.attrs["failed_draws"] = failed
        return table

    def calibration_slope(self) -> pd.DataFrame:
        """Regress the outcome on the logit of an outside risk: its ``intercept`` and ``slope``.

        A slope below 1 means that the risks are too extreme. This intercept is fitted with the
        slope, so it does not say if they are too high on average: `calibration_in_the_large` does.
        """
        self._link("Calibration slopes")
        line = validation.calibration_line(self._spec, self._analysis)
        variance = self._uncertainty.variances(line)
        return self._uncertainty.table(["intercept", "slope"], line.gamma[:, 0], variance)

    def calibration_in_the_large(self) -> pd.DataFrame:
        """Return the ``intercept`` a of logit P(event) = a + logit(risk), for an outside risk.

        The slope is held at 1. An intercept below 0 means that the risks are too high on average.
        """
        self._link("Calibration intercepts")
        line = validation.calibration_line(self._spec, self._analysis, slope_held=True)
        variance = self._uncertainty.variances(line)
        return self._uncertainty.table(["intercept"], line.gamma[:1, 0], variance[:1])

    def roc(self) -> pd.DataFrame:
        """Return the ROC curve: the ``FPR`` and ``TPR`` of a score above each ``cutoff``."""
        accuracy = self._accuracy("ROC curves")
        cutoff, fpr, tpr = roc_curve(self._analysis.scores, accuracy.failed, self._double_weights())
        if accuracy.link is not None:
            cutoff = np.maximum(accuracy.link.risk(cutoff), 0)
        return pd.DataFrame({"cutoff": cutoff, "FPR": fpr, "TPR": tpr})

    def calibration(self, groups: int = 10) -> pd.DataFrame:
        """Return ``predicted`` and ``observed`` risk in groups of equal ``share`` of the cohort.

        ``se``, ``lower`` and ``upper`` are for the observed risk, by the closed form.
        """
        groups = check_count("groups", groups, most=100)
        accuracy = self._accuracy("Calibration tables")
        risk = self._link("Calibration tables").risk(self._analysis.scores)
        share, predicted, observed, variance = curves.calibration(
            self._analysis, accuracy, risk, groups
        )
        index = pd.RangeIndex(1, len(share) + 1, name="group")
        table = self._uncertainty.table(index, observed, variance, proportion=True)
        table.insert(0, "predicted", predicted)
        return table.rename(columns={"estimate": "observed"}).assign(share=share)

    def net_benefit(self, thresholds: Sequence[float] | None = None) -> pd.DataFrame:
        """Return the net benefit of treating by the ``model``, ``treat_all`` and ``treat_none``.

        It counts true positives per person, less false ones weighted by the threshold's odds. By
        default the thresholds run up to four times the share who have the event. ``se``, ``lower``
        and ``upper`` are for the model's, by the closed form.
        """
        accuracy = self._accuracy("Net benefits")
        both = self._double_weights()
        if thresholds is None:
            top = min(4 * np.average(accuracy.failed, weights=both), 0.9)
            thresholds = np.linspace(top / 50, top, 50).tolist()
        levels = np.array([check_number("A threshold", t, 0, 1) for t in np.ravel(thresholds)])
        risk = self._link("Net benefits").risk(self._analysis.scores)
        model, everyone = curves.net_benefit(risk, accuracy, both, levels)
        columns = {"model": model, "treat_all": everyone, "treat_none": 0.0}
        index = pd.Index(levels, name="threshold")
        variance = curves.net_benefit_variance(self._analysis, accuracy, levels)
        limits = self._uncertainty.table(index, model, variance).drop(columns="estimate")
        return pd.concat([pd.DataFrame(columns, index), limits], axis=1)

    def _p_values(self, estimate: Floats, se: Floats) -> Floats:
        if self._score_test is None:
            return super()._p_values(estimate, se)
        statistics = [self._score_test.statistic(row[None]) for row in self._workings.contrasts]
        return np.asarray(chdtrc(1, statistics))

    def _statistic(self, chosen: Flags, term: str) -> float:
        if self._score_test is None:
            return super()._statistic(chosen, term)
        statistic = self._score_test.statistic(self._workings.contrasts[chosen])
        if np.isnan(statistic):
            raise FitError(
                f"The sample is too small for a score test of {term!r}. Test fewer coefficients."
            )
        return statistic

    def _notes_on_test(self, chosen: Flags, term: str) -> list[str]:
        return on_coefficients(self._workings, {term: list(self.coefficients.index[chosen])})

    def _by_id(self, values: Floats, columns: Any) -> pd.DataFrame:
        cohort, rows = self._analysis.outcome.cohort, self._analysis.rows
        order = np.argsort(cohort.order[rows])
        return pd.DataFrame(values[order], cohort.ids(rows[order]), columns)

    def _double_weights(self) -> Floats:
        return (self._analysis.point.weights * self._analysis.point.omega)[:, 0]

    def _cox(self, what: str) -> CoxSpecification:
        if not isinstance(self._spec, CoxSpecification):
            raise InputError(f"Only a Cox model has {what}. Use fit_cox.")
        return self._spec

    def _accuracy(self, what: str, or_else: str = "") -> Accuracy:
        if self._analysis.estimator.accuracy is None:
            raise InputError(
                f"{what} refer to a given time. Fit the model with a horizon.{or_else}"
            )
        return self._analysis.estimator.accuracy

    def _link(self, what: str, or_else: str = "") -> Link:
        link = self._accuracy(what, or_else).link
        if link is None:
            raise InputError(f"{what} need a score that is a risk. If it is, give is_risk=True.")
        return link

    def _parts(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        analysis, options = self._analysis, self._uncertainty
        source = {
            "perturbation": f"from {options.n_perturbations:,} perturbations",
            "analytic": "from the closed-form variance",
        }.get(options.variance or "")
        about = f"{len(analysis.rows):,} people, {analysis.weighting.label}"
        if analysis.raking:
            about += ", raked"
        if source:
            about += f"; {100 * options.level:g}% intervals {source}"
        if self._score_test is not None:
            about += ", and from the score test for the coefficients"
        heading = "\n".join(
            [f"{self._spec.title}: {self.formula}", about, *analysis.outcome.in_words()]
        )
        tables = {"Coefficients": self.coefficients}
        if self.horizon is not None:
            tables[f"Accuracy at time {self.horizon:g}"] = self.accuracy
        columns = slice(None if source else 1)
        shown = {name: table.iloc[:, columns] for name, table in tables.items() if len(table)}
        return heading, shown, self.notes


def perturb_together(fits: Sequence[Fit], **options: Any) -> list[Fit]:
    """Give fits of one study, with one kind of weight, standard errors from the same draws."""
    chosen = dataclasses.asdict(fits[0]._uncertainty) | options | {"variance": "perturbation"}
    uncertainty = Uncertainty.from_options(chosen)
    draws = uncertainty.perturb([fit._analysis for fit in fits])
    return [
        Fit(f.study, f.horizon, f._spec, f._analysis, uncertainty, each)
        for f, each in zip(fits, draws, strict=True)
    ]
