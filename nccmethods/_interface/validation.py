"""Checks of a fitted model: its assumption, its optimism, and an outside score's calibration."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, logit

from .._base.arrays import Floats, row_products
from .._base.errors import MAX_PERTURBATIONS, FitError, InputError, check_count, check_seed
from .._base.newton import CONVERGED, Solution, maximize
from .._method.accuracy import Accuracy
from .._method.analysis import Analysis
from .._method.refits import batch_size
from .._method.risk_models import BinomialRisk, Derivatives, FixedScore
from .specification import CoxSpecification, ScoreSpecification, Specification


def proportional_hazards(spec: CoxSpecification, analysis: Analysis) -> pd.DataFrame:
    """Return a score test, S' V^-1 S, for each term of the formula, and one for them all.

    S is the weighted sum of `Hazards.trend_score`, and V its closed-form variance.
    """
    assert spec.basis is not None
    if len(spec.terms.names) == 1:
        raise InputError("The model has no terms whose hazards could be proportional.")
    weights = analysis.point.weights
    beta = analysis.gamma[analysis.estimator.model.reported]
    # Scores turn from the basis to the terms as columns do, not as coefficients do.
    parts = spec.hazards.trend_score(weights, beta) @ np.linalg.inv(spec.basis.rotation[1:, 1:])
    parts /= np.sqrt((parts**2).mean(axis=0))
    influence = analysis.linearise(Derivatives(parts, np.zeros_like(parts)))
    score = weights[:, 0] @ parts
    covariance = analysis.covariance_parts(influence).sum(axis=0)
    columns = np.arange(-1, len(score))
    groups = {term: columns[where] for term, where in spec.terms.slices.items() if term != "1"}
    rows = {}
    for name, own in (groups | {"all terms": columns[1:]}).items():
        statistic = score[own] @ np.linalg.solve(covariance[np.ix_(own, own)], score[own])
        rows[name] = statistic, len(own), chdtrc(len(own), statistic)
    return pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "p"])


def optimism(
    analysis: Analysis, accuracy: Accuracy, n_draws: int, seed: int | None
) -> tuple[Floats, int]:
    """Return by how much a fit flatters its own sample, and the number of refits that failed.

    As in Harrell's bootstrap, each refit is judged on its own weights and on the original ones.
    A row's weight is multiplied by an Exp(1) variable, so that no category drops out.
    """
    n_draws = check_count("n_draws", n_draws, 2, MAX_PERTURBATIONS)
    rng = np.random.default_rng(np.random.SeedSequence(check_seed(seed), spawn_key=(4,)))
    model = analysis.estimator.model
    point = analysis.point
    size = batch_size(len(analysis.rows))
    original, omega = (np.repeat(each, size, axis=1) for each in (point.weights, point.omega))
    gaps = []
    for _ in range(0, n_draws, size):
        weights = original * rng.exponential(size=original.shape)
        with np.errstate(all="ignore"):
            gamma, status = model.fit(weights, omega, analysis.gamma[:, 0])
            score = model.score(weights, gamma)
            own, other = (accuracy.estimate(score, w, omega) for w in (weights, original))
            gaps.append(np.where(status == CONVERGED, own - other, np.nan).T)
    draws = pd.DataFrame(np.vstack(gaps)[:n_draws])
    failed = int(draws[0].isna().sum())
    if 2 * failed > n_draws:
        raise FitError("Most refits gave no estimate. The sample is small: use fewer terms.")
    if isinstance(model, FixedScore):  # nothing was fitted, so nothing is flattered
        return 0 * draws.mean().to_numpy(), failed
    return draws.mean().to_numpy(), failed


class CalibrationInTheLarge(BinomialRisk):
    """The logistic model with gamma = (a, 1), in which only the intercept a is estimated."""

    def fit(self, weights: Floats, omega: Floats, start: Floats) -> Solution:
        both = row_products(weights, omega, self.known)
        of_both_terms = self.binomial.objective(both)
        slope = np.ones((1, both.shape[1]))

        def objective(a: Floats) -> tuple[Floats, Floats, Floats]:
            value, score, information = of_both_terms(np.vstack([a, slope]))
            return value, score[:1], information[:1, :1].copy()

        a, status = maximize(objective, start[:1], both.sum(axis=0))
        return Solution(np.vstack([a, slope]), status)

    def derivatives(self, weights: Floats, omega: Floats, gamma: Floats) -> Derivatives:
        """da / dw_j = omega_j (Y_j - P_j) / sum of w omega P (1 - P)."""
        both = row_products(weights, omega, self.known)
        _, _, information = self.binomial.objective(both)(gamma)
        residuals = self.binomial.residuals(both, gamma)[:, 0]
        of_gamma = np.zeros_like(self.x)
        of_gamma[self.known, 0] = omega[self.known, 0] * residuals / information[0, 0, 0]
        return Derivatives(of_gamma, weights * of_gamma)


def calibration_line(spec: Specification, analysis: Analysis, slope_held: bool = False) -> Analysis:
    """Return Cox's (1958) regression, logit P(event) = a + b logit(risk), for a fixed risk.

    If the slope is held, b is 1.
    """
    accuracy = analysis.estimator.accuracy
    if not isinstance(spec, ScoreSpecification) or accuracy is None:
        raise InputError(
            "A model is calibrated on its own sample by construction. The slope is for an outside "
            "score: use evaluate_score(..., is_risk=True), or corrected_accuracy() for this fit."
        )
    risk = analysis.scores
    spec.refuse(risk * (1 - risk) == 0, "is 0 or 1", "Its logit is needed: give unrounded risks.")
    x = np.c_[np.ones(len(risk)), logit(risk)]
    kind = CalibrationInTheLarge if slope_held else BinomialRisk
    model = kind(x, accuracy.failed, accuracy.known, "logit")
    line = analysis.with_model(model, analysis.estimator.censoring)
    if line.point.status[0] != CONVERGED:
        raise FitError("The score is constant, or tells the outcomes perfectly: it has no slope.")
    return line
