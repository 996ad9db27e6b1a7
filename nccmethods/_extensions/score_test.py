"""The design's score test of a model's coefficients, and the intervals that follow from it.

This goes beyond the paper. A Wald interval takes its variance at the estimate, which misleads when
a few people decide the estimate. The score test takes it at the value under test. To test that
C beta = b, refit with that restriction, and let I be the information there:

    phi_j = C I^-1 dU / dw_j    person j's score, with the other coefficients projected out
    S     = sum of w_j phi_j    about 0 if the restriction is true
    V     = the closed-form variance of S under the design (see `_method.analysis`)

S' V^-1 S is then chi-squared. In a small study V is too small, and is corrected twice. Both
corrections fade as the study grows.

1. Each phi_j is divided by sqrt(1 - h_j), as a residual is in least squares. The leverage h_j is
   person j's on the coefficients that were refitted.
2. The sample may hold none of the rare controls who would balance some unusual cases. S is then
   large, and V shows nothing of it. So V gains the variance that those missing people would have
   brought: see `_missing_variance`. For a rare exposure with n1 cases and n0 controls exposed, and
   the hazard ratio r, V goes from n1 + r^2 n0 to (n1 + n0) r, as in Wilson's interval.
"""

import numpy as np
from scipy.linalg import null_space

from .._base.arrays import Floats
from .._base.linear import symmetric
from .._base.newton import CONVERGED, maximize
from .._method.analysis import Analysis
from .._method.risk_models import Derivatives
from .._method.row_scores import RowScores
from .logistic import MAX_LEVERAGE

# A limit is sought at these numbers of standard errors from the estimate. Beyond, it is infinite.
DISTANCES = (1.5, 2.25, 3, 4, 5.5, 8, 12, 18, 27, 40)


class ScoreTest:
    """Tests of the coefficients that a Cox model or a GLM reports.

    A ``contrast`` has shape (tests, coefficients), in the model's own basis.
    """

    def __init__(self, analysis: Analysis):
        point = analysis.point
        model = analysis.estimator.model
        self.estimate = analysis.gamma[model.reported]
        self.likelihood, self.rows, self.uses_omega = model.likelihood()
        # A model that has no use for the censoring curve need not pay for its influence.
        self.analysis = analysis if self.uses_omega else analysis.with_model(model)
        self.omega = point.omega[self.rows] if self.uses_omega else 1.0
        self.weights = point.weights[self.rows] * self.omega
        self.objective = self.likelihood.objective(self.weights)
        self.inverse = self._inverse_information(self.estimate)

    def statistic(self, contrast: Floats, value: Floats | float = 0.0) -> float:
        """Return the chi-squared statistic for ``contrast @ beta == value``, or NaN."""
        with np.errstate(all="ignore"):
            try:
                return self._statistic(contrast, self._restricted(contrast, value))
            except np.linalg.LinAlgError:
                return np.nan

    def limits(self, contrast: Floats, critical: float, se: float) -> tuple[float, float]:
        """Return the nearest values of one coefficient, below and above, that the test rejects.

        The statistic need not rise steadily. So that the interval agrees with the p-value, 0 is
        always tried, and if it is not rejected then neither is anything on the way to it. The
        search takes steps of about ``se``, or of the model's own standard error if that is larger.
        """
        from scipy.optimize import brentq  # slow to import, and most fits never need it

        estimate = (contrast @ self.estimate).item()
        se = np.fmax(se, np.sqrt(contrast @ self.inverse @ contrast.T)).item()

        def excess(value: float) -> float:
            """Positive if the value is rejected. One that cannot be tested is not."""
            return float(np.nan_to_num(np.sqrt(self.statistic(contrast, value))) - critical)

        def limit(side: int) -> float:
            inside = estimate
            values = [estimate + side * se * distance for distance in DISTANCES]
            if side * estimate < 0:  # 0 lies on this side
                if excess(0.0) > 0:
                    values = [value for value in values if side * value < 0] + [0.0]
                else:
                    inside = 0.0
                    values = [value for value in values if side * value > 0]
            for value in values:
                if excess(value) > 0:
                    return float(brentq(excess, inside, value, xtol=1e-5 * se))
                inside = value
            return side * np.inf

        return limit(-1), limit(1)

    def information_parts(self, contrast: Floats) -> Floats:
        """Return each row's part in the information on each contrast, as a square root."""
        scores = self.likelihood.row_scores(self.weights, self.estimate)
        roots = np.sqrt(self.weights * scores.information) * scores.direction
        return np.asarray(roots @ self.inverse @ contrast.T)

    def _restricted(self, contrast: Floats, value: Floats | float) -> Floats:
        """Maximise the likelihood with the contrast held at a value. NaN if that fails."""
        # Start where a quadratic likelihood would have its maximum.
        along = self.inverse @ contrast.T
        gap = value - contrast @ self.estimate
        start = self.estimate + along @ np.linalg.solve(contrast @ along, gap)
        free = null_space(contrast / np.linalg.norm(contrast, axis=1, keepdims=True))
        if free.shape[1] == 0:
            return start

        def objective(step: Floats) -> tuple[Floats, Floats, Floats]:
            likelihood, score, information = self.objective(start + free @ step)
            restricted = free.T @ symmetric(information[:, :, 0]) @ free
            return likelihood, free.T @ score, restricted[:, :, None].copy()

        total = self.weights[self.likelihood.events].sum(axis=0)
        step, status = maximize(objective, np.zeros(free.shape[1]), total)
        return np.where(status == CONVERGED, start + free @ step, np.nan)

    def _statistic(self, contrast: Floats, beta: Floats) -> float:
        total, variance = self._sum_and_variance(contrast, beta)
        if not np.isfinite(variance).all():
            return np.nan
        # Cholesky's method fails unless the variance is positive definite.
        return float(np.sum(np.linalg.solve(np.linalg.cholesky(variance), total) ** 2))

    def _sum_and_variance(self, contrast: Floats, beta: Floats) -> tuple[Floats, Floats]:
        """Return S, of shape (tests,), and its corrected variance V."""
        inverse = self._inverse_information(beta)
        projection = contrast @ inverse
        residuals = self.likelihood.residuals(self.weights, beta) @ projection.T
        total = self.weights[:, 0] @ residuals

        scores = self.likelihood.row_scores(self.weights, beta)
        of_others = inverse - projection.T @ np.linalg.solve(projection @ contrast.T, projection)
        lengths = (scores.direction @ of_others * scores.direction).sum(axis=1, keepdims=True)
        leverage = np.minimum(self.weights * scores.information * lengths, MAX_LEVERAGE)

        phi = np.zeros((len(self.analysis.rows), len(projection)))
        phi[self.rows] = self.omega * residuals / np.sqrt(1 - leverage)
        in_omega = np.zeros_like(phi)
        if self.uses_omega:
            in_omega = self.analysis.point.weights * phi
        influence = self.analysis.linearise(Derivatives(phi, in_omega))
        variance = self.analysis.covariance_parts(influence).sum(axis=0)
        return total, variance + self._missing_variance(scores, projection, total)

    def _missing_variance(self, scores: RowScores, projection: Floats, total: Floats) -> Floats:
        """Return the variance of the people whose absence from the sample would explain S.

        Under the restriction, each sampled person might have been an event, adding e_j d_j to S, or
        a non-event, taking away n_j d_j. Here d_j is their projected direction. Over both chances,
        the second and third cumulants of S are, for one coefficient,

            k2 = sum of e_j n_j d_j^2        k3 = sum of e_j n_j (e_j - n_j) d_j^3

        An estimate of the variance moves with S, by k3 / k2 for each unit. So -S k3 / k2 is what it
        lacks. That is added if it is positive, and for several coefficients in the directions in
        which it is.
        """
        event = np.zeros(len(self.weights), bool)
        event[self.likelihood.events] = True
        if event.all():
            return np.zeros((len(total), len(total)))
        # An event has its typical weight, and the non-events together take away what they do.
        w = self.weights[event]
        e = scores.if_event * (w**2).sum() / w.sum()
        taken = (self.weights * scores.expected)[~event].sum()
        n = scores.if_not * taken / scores.if_not[~event].sum()

        d = scores.direction @ projection.T
        k2 = (e * n * d).T @ d
        lacking = (e * n * (n - e) * (d @ np.linalg.solve(k2, total))[:, None] * d).T @ d
        # With k2 made the identity, "positive" does not depend on the coefficients' units.
        root = np.linalg.cholesky(k2)
        sizes, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, lacking).T))
        return np.asarray((root @ axes * np.maximum(sizes, 0)) @ (root @ axes).T)

    def _inverse_information(self, beta: Floats) -> Floats:
        _, _, information = self.objective(beta)
        return np.asarray(np.linalg.inv(symmetric(information[:, :, 0])))
