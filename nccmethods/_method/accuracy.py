"""Time-dependent accuracy of a score: the AUC, TPR, FPR, PPV, NPV, Brier score and O/E.

Section 2.3.2 of the paper. The twins in paper.py are `auc`, `cutoff_for` and `accuracy`. Each
person counts as W_j = w_j omega_j, their sampling weight times their censoring weight. With R_j the
score, and Y_j = 1 for an event by the horizon, each sum being over the people of known status:

    prevalence    rho = sum of W_j Y_j / sum of W_j
    TPR           sum of W_j Y_j 1(R_j > c) / sum of W_j Y_j, at the cutoff c
    FPR           the same, with 1 - Y_j in place of Y_j
    PPV           rho TPR / {rho TPR + (1 - rho) FPR}
    NPV           (1 - rho) (1 - FPR) / {1 - rho TPR - (1 - rho) FPR}
    AUC           sum of W_i W_j 1(R_i > R_j) / sum of W_i W_j, over the pairs of an event i and a
                  non-event j, where a tie counts one half. This is equation (4).

Two more need the score to be a risk P_j, and are not in the paper:

    Brier         sum of W_j (P_j - Y_j)^2 / sum of W_j
    O/E           rho / (sum of w_j P_j / sum of w_j), where this last mean is over everyone

Shapes: ``score``, ``weights`` (w), ``omega`` and ``both`` (W) are (rows, batch).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.arrays import Flags, Floats, Ints, compiled, row_products
from .._base.sorting import argsort
from .links import Link

RANK_MEASURES = ("AUC", "TPR", "FPR", "PPV", "NPV", "cutoff")
RISK_MEASURES = ("Brier", "O/E")


class Classification(NamedTuple):
    """The measures that need only the ranks of the scores, each of shape (batch,)."""

    auc: Floats
    tpr: Floats
    fpr: Floats
    threshold: Floats
    prevalence: Floats


@dataclass(frozen=True)
class Accuracy:
    """Who had the event by the horizon, whose status is known, and what counts as high risk.

    High risk is a score above ``threshold``. If that is NaN, a target ``tpr`` sets it, and if that
    is NaN too, a target ``fpr`` does. Scores are linear predictors. Without a ``link`` they are no
    risks, and only their ranks are judged.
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
        known = np.flatnonzero(self.known)
        both = row_products(weights, omega, known)
        auc, tpr, fpr, threshold, prevalence = self.classify(score[known], both)
        ppv = prevalence * tpr / (prevalence * tpr + (1 - prevalence) * fpr)
        npv = (1 - prevalence) * (1 - fpr) / (1 - prevalence * tpr - (1 - prevalence) * fpr)
        if self.link is None:
            return np.array([auc, tpr, fpr, ppv, npv, threshold])

        sums = np.zeros((4, score.shape[1]))
        _add_risks(sums, self.link.risk(score), weights, omega, self.failed * 1.0)
        squared_errors, risks, total_of_both, total_of_weights = sums
        brier = squared_errors / total_of_both
        expected = risks / total_of_weights
        cutoff = self.link.risk(threshold)
        return np.array([auc, tpr, fpr, ppv, npv, cutoff, brier, prevalence / expected])

    def classify(self, score: Floats, both: Floats) -> Classification:
        """Return the AUC and the rates at the cutoff, from the rows of known status."""
        found = Classification(*np.empty((5, score.shape[1])))
        _classify(
            score=score,
            order=argsort(score),
            both=both,
            failed=self.failed[self.known] * 1.0,
            target_fpr=self.fpr,
            target_tpr=self.tpr,
            given_threshold=self.threshold,
            ranked=np.empty((3, len(score))),
            **found._asdict(),
        )
        return found


def roc_curve(score: Floats, failed: Flags, both: Floats) -> tuple[Floats, Floats, Floats]:
    """Return descending thresholds, and the FPR and TPR of a score above each.

    The arguments have shape (rows,).
    """
    known = both > 0
    negated, level = np.unique(-score[known], return_inverse=True)

    def rate(group: Flags) -> Floats:
        at_level = np.bincount(level, (both * group)[known])
        above = np.r_[0, np.cumsum(at_level)]
        return np.asarray(above / above[-1])

    return np.r_[-negated, -np.inf], rate(~failed), rate(failed)


@compiled
def _classify(
    score: Floats,
    order: Ints,
    both: Floats,
    failed: Floats,
    target_fpr: float,
    target_tpr: float,
    given_threshold: float,
    ranked: Floats,
    auc: Floats,
    tpr: Floats,
    fpr: Floats,
    threshold: Floats,
    prevalence: Floats,
) -> None:
    """Climb through the scores of each column, counting the weight that lies below.

    Input
        score, both      (rows, batch)
        order            (batch, rows): the rows from the lowest score to the highest
        failed           (rows,): Y_j
        target_fpr, target_tpr, given_threshold    the rule for the cutoff, as in `Accuracy`
    Work
        ranked           (3, rows): in order, the scores, and the running totals of the weight of
                         the events and of the others
    Output
        auc, tpr, fpr, threshold, prevalence       (batch,)
    """
    rows, size = score.shape
    sorted_score, events_so_far, others_so_far = ranked[0], ranked[1], ranked[2]
    for b in range(size):
        events = others = 0.0
        for k in range(rows):
            i = order[b, k]
            events += both[i, b] * failed[i]
            others += both[i, b] * (1 - failed[i])
            sorted_score[k] = score[i, b]
            events_so_far[k] = events
            others_so_far[k] = others

        # The 1e-12 lets exactly 5 in 100 meet a target of 0.05.
        enough_others = others * (1 - target_fpr - 1e-12)
        missable_events = events * (1 - target_tpr + 1e-12)  # NaN if there is no such target
        cutoff = given_threshold if np.isnan(target_tpr) else -np.inf
        seeking_fpr = np.isnan(cutoff)
        concordant = events_below = others_below = low_events = low_others = 0.0
        for k in range(rows):
            if k + 1 < rows and sorted_score[k + 1] == sorted_score[k]:
                continue  # tied scores are taken together
            # The events at this score beat the others below it, and half of those tied with it.
            events_here = events_so_far[k] - events_below
            concordant += events_here * (others_so_far[k] + others_below) / 2
            events_below = events_so_far[k]
            others_below = others_so_far[k]
            if seeking_fpr and others_below >= enough_others:
                cutoff = sorted_score[k]
                seeking_fpr = False
            if events_below <= missable_events:
                cutoff = sorted_score[k]
            if sorted_score[k] <= cutoff:
                low_events = events_below
                low_others = others_below

        auc[b] = concordant / (events * others)
        tpr[b] = 1 - low_events / events
        fpr[b] = 1 - low_others / others
        threshold[b] = cutoff
        prevalence[b] = events / (events + others)


@compiled
def _add_risks(sums: Floats, risk: Floats, weights: Floats, omega: Floats, failed: Floats) -> None:
    """Add to the four rows of ``sums``, (4, batch), the sums of W (P - Y)^2, w P, W and w."""
    for i in range(len(risk)):
        for b in range(risk.shape[1]):
            both = weights[i, b] * omega[i, b]
            sums[0, b] += both * (risk[i, b] - failed[i]) ** 2
            sums[2, b] += both
        for b in range(risk.shape[1]):
            sums[1, b] += weights[i, b] * risk[i, b]
            sums[3, b] += weights[i, b]
