"""Time-dependent accuracy of a score, by doubly weighted estimators."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Flags, Floats, Ints, compiled, row_products
from .links import Link
from .sorting import argsort

RANK_MEASURES = ("AUC", "TPR", "FPR", "PPV", "NPV", "cutoff")
RISK_MEASURES = ("Brier", "O/E")


@dataclass(frozen=True)
class Accuracy:
    """High risk is a score above ``threshold``; if that is NaN, ``fpr`` sets it.

    Scores are linear predictors. Without a link they are no risks, and only their ranks are judged.
    """

    failed: Flags
    known: Flags
    link: Link | None
    fpr: float
    threshold: float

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
        risk = self.link.risk(score)
        error = risk[known]
        error -= self.failed[known, None]
        brier = np.einsum("ib,ib,ib->b", both, error, error) / both.sum(axis=0)
        expected = np.einsum("ib,ib->b", weights, risk) / weights.sum(axis=0)
        cutoff = self.link.risk(threshold)
        return np.array([auc, tpr, fpr, ppv, npv, cutoff, brier, prevalence / expected])

    def classify(self, score: Floats, both: Floats) -> Floats:
        """Return the AUC, TPR, FPR, threshold and prevalence from the rows of known status."""
        results = np.empty((5, score.shape[1]))
        failed = self.failed[self.known] * 1.0
        _classify(score, argsort(score), both, failed, self.fpr, self.threshold, results)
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
    threshold: float,
    results: Floats,
) -> None:
    rows, size = score.shape
    by_fpr = np.isnan(threshold)
    for b in range(size):
        events = others = 0.0
        for i in range(rows):
            events += weights[i, b] * failed[i]
            others += weights[i, b] * (1 - failed[i])
        enough = others * (1 - fpr - 1e-12)  # so that exactly 5 in 100 meets a target of 0.05
        pairs = events_below = others_below = tied_events = tied_others = 0.0
        cutoff, low_events, low_others, searching = threshold, 0.0, 0.0, by_fpr
        for k in range(rows):
            i = order[b, k]
            tied_events += weights[i, b] * failed[i]
            tied_others += weights[i, b] * (1 - failed[i])
            if k + 1 < rows and score[order[b, k + 1], b] == score[i, b]:
                continue
            pairs += tied_events * (others_below + tied_others / 2)
            events_below += tied_events
            others_below += tied_others
            tied_events = tied_others = 0.0
            if searching and others_below >= enough:
                cutoff, searching = score[i, b], False
            if score[i, b] <= cutoff:
                low_events, low_others = events_below, others_below
        results[0, b] = pairs / (events_below * others_below)
        results[1, b] = 1 - low_events / events_below
        results[2, b] = 1 - low_others / others_below
        results[3, b] = cutoff
        results[4, b] = events / (events + others)
