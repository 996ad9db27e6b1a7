"""A fitted model, with its estimates labelled."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Floats
from .._base.checks import InputError, check_count, check_number
from .._base.display import Display
from .._design.study import Study
from .._estimators.accuracy import Accuracy, roc_curve
from .._estimators.linear import predictor
from .._estimators.links import Link
from .._estimators.risk_models import CoxRisk
from .._formula.basis import Basis
from .._formula.terms import Terms
from .._variance.analytic import PARTS
from . import curves
from .analysis import Analysis
from .notes import notes_on
from .uncertainty import Uncertainty, variance_of


class Fit(Display):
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
        _title: str,
        _study: Study,
        _horizon: float | None,
        _design: Terms,
        _basis: Basis | None,
        _analysis: Analysis,
        _uncertainty: Uncertainty,
        _draws: Floats | None = None,
    ):
        self.study, self.formula, self.horizon = _study, _design.formula, _horizon
        self._title, self._design, self._basis = _title, _design, _basis
        self._analysis, self._uncertainty, self._draws = _analysis, _uncertainty, _draws
        if _uncertainty.variance == "perturbation" and _draws is None:
            (self._draws,) = _uncertainty.perturb([_analysis])
        failed = 0 if self._draws is None else np.isnan(self._draws[:, 0]).sum()
        self.failed_perturbations = int(failed)

        # The estimator's values are gamma, in its own basis, and then the measures.
        estimator, self._size = _analysis.estimator, _analysis.estimator.n_parameters
        first = 1 if isinstance(estimator.model, CoxRisk) else 0
        self._to_terms = _basis.to_terms[first:] if _basis else np.zeros((0, self._size))
        terms = pd.Index(_design.names[first:] if _basis else [], dtype=object)
        measures = pd.Index(estimator.accuracy.names if estimator.accuracy else [], dtype=object)
        self._names = terms.append(measures)

        values, covariance = _analysis.point.values[:, 0], self._covariance()
        self._of_gamma = covariance[: self._size, : self._size]
        estimate, variance = self._report(values), self._report_variance(covariance)
        is_ratio = np.asarray(measures == "O/E")
        is_share = ~is_ratio & ((measures != "cutoff") | (estimator.model.link is not None))
        n = len(terms)
        self.coefficients = _uncertainty.table(terms, estimate[:n], variance[:n])
        self.accuracy = _uncertainty.table(measures, estimate[n:], variance[n:], is_share, is_ratio)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        terms = self.coefficients.index
        return pd.DataFrame(self._to_terms @ self._of_gamma @ self._to_terms.T, terms, terms)

    @property
    def variance_parts(self) -> pd.DataFrame:
        """The closed-form variance of each coefficient and measure, by its source.

        ``cohort`` would remain if everyone were assayed; more cases shrink ``cases``, and more
        controls ``controls``.
        """
        parts = [self._report_variance(part) for part in self._analysis.parts]
        return pd.DataFrame(np.column_stack(parts), self._names, list(PARTS))

    @property
    def influence(self) -> pd.DataFrame:
        """The derivative of each coefficient and measure in the weight of each weighted person."""
        return self._by_id(self._report(self._analysis.influence.weight), self._names)

    @property
    def perturbations(self) -> pd.DataFrame | None:
        """A row per draw, NaN if it failed, with the coefficients and measures; or None."""
        if self._draws is None:
            return None
        return pd.DataFrame(self._report(self._draws), columns=self._names)

    @property
    def weights(self) -> pd.Series:
        """Everyone's sampling weight as it was used, so after any calibration, by id."""
        analysis = self._analysis
        weights = np.zeros(len(analysis.sample.cohort))
        weights[analysis.rows] = analysis.point.weights[:, 0]
        return analysis.sample.cohort.by_id(weights, analysis.method)

    @property
    def censoring_weights(self) -> pd.Series:
        """The censoring weight of each weighted person, by id; 0 if censored by the horizon."""
        self._outcome("Censoring weights")
        return self._by_id(self._analysis.point.omega, ["censoring_weight"]).iloc[:, 0]

    @property
    def baseline_hazard(self) -> pd.Series:
        """Breslow's cumulative hazard at each weighted event time, with every term at 0."""
        model, gamma = self._analysis.estimator.model, self._analysis.gamma
        if not isinstance(model, CoxRisk) or self._basis is None:
            raise InputError("Only a Cox model has a baseline hazard. Use predict_risk instead.")
        steps = model.cox.hazard(self._analysis.point.weights, gamma[1:])[:, 0]
        with np.errstate(over="ignore"):
            hazard = np.cumsum(steps) * np.exp(self._basis.to_terms[0, 1:] @ gamma[1:, 0])
        return pd.Series(hazard, pd.Index(model.cox.times, name="time"), name="cumulative_hazard")

    @cached_property
    def notes(self) -> list[str]:
        """What a reader of these estimates should know."""
        table = pd.concat([self.coefficients, self.accuracy])
        return notes_on(self._analysis, table, self._uncertainty, self._draws)

    def predict_risk(self, new_data: pd.DataFrame) -> pd.DataFrame:
        """Return each row's risk of the event by the horizon, with its standard error and interval.

        The standard error is the delta method's, from the covariance of the fitted parameters.
        """
        link, x = self._link("Predicted risks"), self._design.apply(new_data)
        x = self._basis.apply(x) if self._basis else x
        eta = predictor(x, self._analysis.gamma)[:, 0]
        variance = link.slope(eta) ** 2 * (predictor(x, self._of_gamma) * x).sum(axis=1)
        return self._uncertainty.table(new_data.index, link.risk(eta), variance, proportion=True)

    def roc(self) -> pd.DataFrame:
        """Return the ROC curve: the ``FPR`` and ``TPR`` of a score above each ``cutoff``."""
        accuracy = self._outcome("ROC curves")
        cutoff, fpr, tpr = roc_curve(self._scores(), accuracy.failed, self._double_weights())
        if accuracy.link is not None:
            cutoff = np.maximum(accuracy.link.risk(cutoff), 0)
        return pd.DataFrame({"cutoff": cutoff, "FPR": fpr, "TPR": tpr})

    def calibration(self, groups: int = 10) -> pd.DataFrame:
        """Return ``predicted`` and ``observed`` risk in groups of equal ``share`` of the cohort.

        ``se``, ``lower`` and ``upper`` are for the observed risk, by the closed form.
        """
        what, groups = "Calibration tables", check_count("groups", groups, most=100)
        risk = self._link(what).risk(self._scores())
        share, predicted, *observed = curves.calibration(
            self._analysis, self._outcome(what), risk, groups
        )
        index = pd.RangeIndex(1, len(share) + 1, name="group")
        table = self._uncertainty.table(index, observed[0], observed[1], proportion=True)
        table.insert(0, "predicted", predicted)
        return table.rename(columns={"estimate": "observed"}).assign(share=share)

    def net_benefit(self, thresholds: Sequence[float] | None = None) -> pd.DataFrame:
        """Return the net benefit of treating by the ``model``, ``treat_all`` and ``treat_none``.

        It counts true positives per person, less false ones weighted by the threshold's odds. By
        default the thresholds run up to four times the share who have the event.
        """
        accuracy, both = self._outcome("Net benefits"), self._double_weights()
        if thresholds is None:
            top = min(4 * np.average(accuracy.failed, weights=both), 0.9)
            thresholds = np.linspace(top / 50, top, 50).tolist()
        levels = np.array([check_number("A threshold", t, 0, 1) for t in np.ravel(thresholds)])
        risk = self._link("Net benefits").risk(self._scores())
        model, everyone = curves.net_benefit(risk, accuracy, both, levels)
        columns = {"model": model, "treat_all": everyone, "treat_none": 0.0}
        return pd.DataFrame(columns, pd.Index(levels, name="threshold"))

    def _covariance(self) -> Floats:
        """Return the covariance of the estimator's values; by perturbation, only what is used."""
        if self._draws is not None:
            covariance = np.diag(variance_of(self._draws))
            gamma = self._draws[np.isfinite(self._draws[:, 0]), : self._size]
            gamma = gamma - gamma.mean(axis=0)
            squares = np.einsum("ia,ib->ab", gamma, gamma)
            covariance[: self._size, : self._size] = squares / (len(gamma) - 1)
            return covariance
        if self._uncertainty.variance == "analytic":
            return np.asarray(self._analysis.parts.sum(axis=0))
        return np.full([len(self._analysis.point.values)] * 2, np.nan)

    def _report(self, values: Floats) -> Floats:
        """Turn the estimator's values, along the last axis, into coefficients and measures."""
        terms = np.einsum("...g,tg->...t", values[..., : self._size], self._to_terms)
        return np.concatenate([terms, values[..., self._size :]], axis=-1)

    def _report_variance(self, covariance: Floats) -> Floats:
        of_terms = (self._to_terms @ covariance[: self._size, : self._size]) * self._to_terms
        return np.r_[of_terms.sum(axis=1), covariance.diagonal()[self._size :]]

    def _by_id(self, values: Floats, columns: Any) -> pd.DataFrame:
        cohort, rows = self._analysis.sample.cohort, self._analysis.rows
        order = np.argsort(cohort.order[rows])
        return pd.DataFrame(values[order], cohort.ids(rows[order]), columns)

    def _scores(self) -> Floats:
        return predictor(self._analysis.estimator.model.x, self._analysis.gamma)[:, 0]

    def _double_weights(self) -> Floats:
        return (self._analysis.point.weights * self._analysis.point.omega)[:, 0]

    def _outcome(self, what: str) -> Accuracy:
        if self._analysis.estimator.accuracy is None:
            raise InputError(f"{what} refer to a given time. Fit the model with a horizon.")
        return self._analysis.estimator.accuracy

    def _link(self, what: str) -> Link:
        if (link := self._outcome(what).link) is None:
            raise InputError(f"{what} need a score that is a risk. If it is, give is_risk=True.")
        return link

    def _parts(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        analysis, options = self._analysis, self._uncertainty
        weights = (
            "the full cohort" if analysis.sample.sets is None else f"{analysis.method} weights"
        )
        source = {
            "perturbation": f"from {options.n_perturbations:,} perturbations",
            "analytic": "from the closed-form variance",
        }.get(options.variance or "")
        heading = (
            f"{self._title}: {self.formula}\n"
            f"{len(analysis.rows):,} people, {weights}"
            + (", calibrated" if analysis.estimator.raking else "")
            + (f"; {100 * options.level:g}% intervals {source}" if source else "")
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
        Fit(f._title, f.study, f.horizon, f._design, f._basis, f._analysis, uncertainty, each)
        for f, each in zip(fits, draws, strict=True)
    ]
