"""Time-dependent accuracy of a score, by doubly weighted estimators."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Flags, Floats, Ints, compiled, row_products
from .._base.sorting import argsort
from .links import Link

RANK_MEASURES = ("AUC", "TPR", "FPR", "PPV", "NPV", "cutoff")
RISK_MEASURES = ("Brier", "O/E")


@dataclass(frozen=True)
class Accuracy:
    """High risk is a score above ``threshold``; if that is NaN, a target ``tpr`` sets it, and if
    that is NaN too, a target ``fpr``.

    Scores are linear predictors. Without a link they are no risks, and only their ranks are judged.
    """

    failed: Flags
    known: Flags
    link: Link | None
    fpr: float
    threshold: float
    tpr: float = np.nan

    @property
    def names(self) -> tuple[str, ...]:
        """The measures, in the order of `estimate`."""
        return RANK_MEASURES + (RISK_MEASURES if self.link else ())

    def estimate(self, score: Floats, weights: Floats, omega: Floats) -> Floats:
        """Return the measures for a batch, of shape (measures, batch)."""
        both = row_products(weights, omega, known := np.flatnonzero(self.known))
        auc, tpr, fpr, threshold, prevalence = self.classify(score[known], both)
        ppv = prevalence * tpr / (prevalence * tpr + (1 - prevalence) * fpr)
        npv = (1 - prevalence) * (1 - fpr) / (1 - prevalence * tpr - (1 - prevalence) * fpr)
        if self.link is None:
            return np.array([auc, tpr, fpr, ppv, npv, threshold])
        sums = np.zeros((4, score.shape[1]))
        _add_risks(sums, self.link.risk(score), weights, omega, self.failed * 1.0)
        brier, expected = sums[:2] / sums[2:]
        cutoff = self.link.risk(threshold)
        return np.array([auc, tpr, fpr, ppv, npv, cutoff, brier, prevalence / expected])

    def classify(self, score: Floats, both: Floats) -> Floats:
        """Return the AUC, TPR, FPR, threshold and prevalence from the rows of known status."""
        results = np.empty((5, score.shape[1]))
        failed = self.failed[self.known] * 1.0
        ranked = np.empty((3, len(score)))
        rule = self.fpr, self.tpr, self.threshold
        _classify(score, argsort(score), both, failed, *rule, ranked, results)
        return results


def roc_curve(score: Floats, failed: Flags, both: Floats) -> tuple[Floats, Floats, Floats]:
    """Return descending thresholds, and the FPR and TPR of a score above each."""
    thresholds, level = np.unique(-score[both > 0], return_inverse=True)
    rates = []
    for group in (~failed, failed):
        above = np.r_[0, np.cumsum(np.bincount(level, (both * group)[both > 0]))]
        rates.append(above / above[-1])
    return np.r_[-thresholds, -np.inf], rates[0], rates[1]


@compiled
def _classify(
    score: Floats,
    order: Ints,
    weights: Floats,
    failed: Floats,
    fpr: float,
    tpr: float,
    threshold: float,
    ranked: Floats,
    results: Floats,
) -> None:
    rows, size = score.shape
    for b in range(size):
        events = others = 0.0
        for k in range(rows):
            i = order[b, k]
            event, other = weights[i, b] * failed[i], weights[i, b] * (1 - failed[i])
            events, others = events + event, others + other
            ranked[0, k], ranked[1, k], ranked[2, k] = score[i, b], events, others
        enough = others * (1 - fpr - 1e-12)  # so that exactly 5 in 100 meets a target of 0.05
        pairs = events_below = others_below = low_events = low_others = 0.0
        missable = events * (1 - tpr + 1e-12)
        cutoff = threshold if np.isnan(tpr) else -np.inf
        searching = np.isnan(cutoff)
        for k in range(rows):
            if k + 1 < rows and ranked[0, k + 1] == ranked[0, k]:
                continue
            pairs += (ranked[1, k] - events_below) * (ranked[2, k] + others_below) / 2
            events_below, others_below = ranked[1, k], ranked[2, k]
            if searching and others_below >= enough:
                cutoff, searching = ranked[0, k], False
            if events_below <= missable:
                cutoff = ranked[0, k]
            if ranked[0, k] <= cutoff:
                low_events, low_others = events_below, others_below
        results[0, b] = pairs / (events_below * others_below)
        results[1, b] = 1 - low_events / events_below
        results[2, b] = 1 - low_others / others_below
        results[3, b] = cutoff
        results[4, b] = events / (events + others)


@compiled
def _add_risks(sums: Floats, risk: Floats, weights: Floats, omega: Floats, failed: Floats) -> None:
    """Sum the squared errors and the risks, and then the weights of each."""
    for i in range(len(risk)):
        for b in range(risk.shape[1]):
            both = weights[i, b] * omega[i, b]
            sums[0, b] += both * (risk[i, b] - failed[i]) ** 2
            sums[2, b] += both
        for b in range(risk.shape[1]):
            sums[1, b] += weights[i, b] * risk[i, b]
            sums[3, b] += weights[i, b]
