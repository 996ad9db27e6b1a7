"""A fitted model, with its estimates labelled."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Floats
from .._base.display import Display
from .._base.errors import InputError, check_count, check_number
from .._method.accuracy import Accuracy, roc_curve
from .._method.analysis import PARTS, Analysis
from .._method.links import Link
from . import curves, prediction, validation
from .inference import Inference
from .notes import notes_on, on_small_categories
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
        self.study, self.formula, self.horizon = _study, _spec.formula, _horizon
        self._spec, self._terms, self._ratio = _spec, _spec.terms, _spec.ratio
        self._analysis, self._uncertainty, self._draws = _analysis, _uncertainty, _draws
        if _uncertainty.variance == "perturbation" and _draws is None:
            (self._draws,) = _uncertainty.perturb([_analysis])
        failed = 0 if self._draws is None else np.isnan(self._draws[:, 0]).sum()
        self.failed_perturbations = int(failed)

        self._workings = Workings(_spec, _analysis, _uncertainty)
        terms, measures, estimator = (
            self._workings.terms,
            self._workings.measures,
            _analysis.estimator,
        )
        values, covariance = (
            _analysis.point.values[:, 0],
            _uncertainty.covariance(_analysis, self._draws),
        )
        self._of_gamma = covariance[: self._workings.size, : self._workings.size]
        estimate, variance = (
            self._workings.reported(values),
            self._workings.reported_variances(covariance),
        )
        is_ratio = np.asarray(measures == "O/E")
        is_share = ~is_ratio & ((measures != "cutoff") | (estimator.model.link is not None))
        n = len(terms)
        self.coefficients = _uncertainty.table(terms, estimate[:n], variance[:n])
        self.accuracy = _uncertainty.table(measures, estimate[n:], variance[n:], is_share, is_ratio)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        terms = self.coefficients.index
        return pd.DataFrame(
            self._workings.to_terms @ self._of_gamma @ self._workings.to_terms.T, terms, terms
        )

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
        return self._by_id(
            self._workings.reported(self._analysis.influence.weight[self._analysis.take]),
            self._workings.names,
        )

    @property
    def perturbations(self) -> pd.DataFrame | None:
        """A row per draw, NaN if it failed, with the coefficients and measures; or None."""
        if self._draws is None:
            return None
        return pd.DataFrame(self._workings.reported(self._draws), columns=self._workings.names)

    @property
    def weights(self) -> pd.Series:
        """Everyone's sampling weight as used, by id: calibrated, and 0 outside a subgroup."""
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
        table, analysis = pd.concat([self.coefficients, self.accuracy]), self._analysis
        design = self.study._design.notes(analysis.weighting.method, self._terms)
        own = notes_on(analysis, table, self.horizon or np.inf, self._uncertainty, self._draws)
        own = on_small_categories(analysis, self._terms) + own + self._terms.notes
        return design + own

    def predict_risk(
        self, new_data: pd.DataFrame, start: float = 0, end: float | None = None
    ) -> pd.DataFrame:
        """Return each row's risk of the event, with its standard error and interval.

        With a competing event, the risk is the cumulative incidence.

        Parameters
        ----------
        new_data : DataFrame
            A row per person, with the columns that the formula uses.
        start, end : float, optional
            For a Cox model: the risk by ``end`` of someone who is event-free at ``start``, on the
            outcome's time scale, which may be age. By default, from 0 to the horizon.
        """
        spec, analysis, options = self._spec, self._analysis, self._uncertainty
        own = start == 0 and end in (None, self.horizon)
        if own:
            link = self._link("Predicted risks", " Or give predict_risk an end.")
        if own and not spec.competes:
            x = spec.matrix(analysis.estimator.model, new_data)
            risk, variance = prediction.by_delta_method(link, x, analysis.gamma, self._of_gamma)
        else:
            cox, end = self._cox("risks between other times"), self.horizon if end is None else end
            risk, variance = prediction.between(cox, analysis, options, new_data, start, end)
        return options.table(new_data.index, risk, variance, proportion=True)

    def dose_response(
        self, column: str, values: Sequence[float] | None = None, reference: float | None = None
    ) -> pd.DataFrame:
        """Return the ``ratio`` at each value of a column, with ``lower`` and ``upper`` limits.

        This shows what a spline or a transform has fitted. Any column that interacts with this one
        is held at its weighted median, or its commonest category.

        Parameters
        ----------
        column : str
        values : sequence of float, optional
            By default, 100 between the 2.5th and 97.5th percentiles of the weighted sample.
        reference : float, optional
            Where the ratio is 1; by default, the weighted median.
        """
        index, contrasts = prediction.contrasts(self._spec, column, values, reference)
        contrasts = contrasts[:, -len(self.coefficients) :]
        estimate = contrasts @ self.coefficients["estimate"].to_numpy()
        variance = (contrasts @ self.covariance.to_numpy() * contrasts).sum(axis=1)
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

        A calibrated score has 0 and 1. A slope below 1 means that its risks are too extreme.
        """
        self._link("Calibration slopes")
        line = validation.calibration_line(self._spec, self._analysis)
        variance = self._uncertainty.variances(line)
        return self._uncertainty.table(["intercept", "slope"], line.gamma[:, 0], variance)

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
        what, groups = "Calibration tables", check_count("groups", groups, most=100)
        risk = self._link(what).risk(self._analysis.scores)
        share, predicted, *observed = curves.calibration(
            self._analysis, self._accuracy(what), risk, groups
        )
        index = pd.RangeIndex(1, len(share) + 1, name="group")
        table = self._uncertainty.table(index, observed[0], observed[1], proportion=True)
        table.insert(0, "predicted", predicted)
        return table.rename(columns={"estimate": "observed"}).assign(share=share)

    def net_benefit(self, thresholds: Sequence[float] | None = None) -> pd.DataFrame:
        """Return the net benefit of treating by the ``model``, ``treat_all`` and ``treat_none``.

        It counts true positives per person, less false ones weighted by the threshold's odds. By
        default the thresholds run up to four times the share who have the event. ``se``, ``lower``
        and ``upper`` are for the model's, by the closed form.
        """
        accuracy, both = self._accuracy("Net benefits"), self._double_weights()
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
        if (link := self._accuracy(what, or_else).link) is None:
            raise InputError(f"{what} need a score that is a risk. If it is, give is_risk=True.")
        return link

    def _parts(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        analysis, options = self._analysis, self._uncertainty
        source = {
            "perturbation": f"from {options.n_perturbations:,} perturbations",
            "analytic": "from the closed-form variance",
        }.get(options.variance or "")
        heading = (
            f"{self._spec.title}: {self.formula}\n"
            f"{len(analysis.rows):,} people, {analysis.weighting.label}"
            + (", calibrated" if analysis.raking else "")
            + (f"; {100 * options.level:g}% intervals {source}" if source else "")
        )
        heading = "\n".join([heading, *analysis.outcome.in_words()])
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
