"""Derivatives of the accuracy measures in each row's weight.

Appendix B of the paper; the measures and their symbols are in accuracy.py. paper.py has no twin, as
it finds variances by perturbation. A measure responds to a weight directly, and through the scores
that the model gives. The direct parts are those of a weighted mean:

    d rho / d W_j = (Y_j - rho) / sum of W
    d TPR / d W_j = Y_j {1(R_j > c) - TPR} / sum of W Y, and likewise for the FPR
    d AUC / d W_j = {share of the other group that j outranks, or is outranked by, - AUC}
                    / total weight of j's own group

Ranks make a measure a step function of the scores and of the cutoff, so those slopes are estimated
by smoothing.

A *differential* below is one vector: the derivative in the combined weight (sampling x censoring)
of each row of known status, followed by that in its score. The chain rule is then arithmetic.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._base.arrays import Flags, Floats, running_sums
from .accuracy import Accuracy

# The two groups, as they are numbered in `_RankedGroups`.
EVENTS, OTHERS = 0, 1


class Slopes(NamedTuple):
    """Derivatives of measures (columns) in each row's three inputs, the other two held fixed."""

    weight: Floats
    log_omega: Floats
    score: Floats


def accuracy_slopes(accuracy: Accuracy, score: Floats, weights: Floats, omega: Floats) -> Slopes:
    """Differentiate every measure, for a batch of one column."""
    known, link = accuracy.known, accuracy.link
    both = (weights * omega)[known, 0]
    failed = accuracy.failed[known]
    found = accuracy.classify(score[known, None], both[:, None])
    auc, tpr, fpr, threshold, rho = (measure[0] for measure in found)

    held = None  # the group whose rate the threshold moves to hold at its target
    if np.isnan(accuracy.threshold):
        held = OTHERS if np.isnan(accuracy.tpr) else EVENTS
    groups = _RankedGroups(score[known], failed, both)
    d_tpr, d_fpr, d_threshold = groups.at(threshold, held)
    d_rho = np.r_[(failed - rho) / both.sum(), np.zeros(len(both))]
    d_ppv = _share(
        part=rho * tpr,
        d_part=rho * d_tpr + tpr * d_rho,
        rest=(1 - rho) * fpr,
        d_rest=(1 - rho) * d_fpr - fpr * d_rho,
    )
    d_npv = _share(
        part=(1 - rho) * (1 - fpr),
        d_part=-(1 - rho) * d_fpr - (1 - fpr) * d_rho,
        rest=rho * (1 - tpr),
        d_rest=(1 - tpr) * d_rho - rho * d_tpr,
    )
    differentials = [groups.auc(auc), d_tpr, d_fpr, d_ppv, d_npv, d_threshold]
    if link is None:
        return _spread(differentials, known, weights, omega)

    differentials[-1] = link.slope(threshold) * d_threshold
    risk, slope = link.risk(score), link.slope(score)
    share = weights[:, 0] / weights.sum()
    error = risk[known] - failed
    brier = np.average(error**2, weights=both)
    expected = np.average(risk, weights=share)
    d_brier = np.r_[error**2 - brier, 2 * both * error * slope[known]] / both.sum()
    slopes = _spread([*differentials, d_brier, d_rho / expected], known, weights, omega)
    # The expected risk needs no censoring weight, and counts every row.
    slopes.weight[:, -1] -= rho * (risk - expected) / (weights.sum() * expected**2)
    slopes.score[:, -1] -= rho * share * slope / expected**2
    return slopes


def net_benefit_slopes(
    accuracy: Accuracy, score: Floats, weights: Floats, omega: Floats, risks: Floats
) -> Slopes:
    """Differentiate rho TPR - (1 - rho) FPR r / (1 - r), the net benefit at each risk r."""
    assert accuracy.link is not None
    known, both = accuracy.known, (weights * omega)[accuracy.known, 0]
    failed, score = accuracy.failed[known], score[known]
    groups = _RankedGroups(score, failed, both)
    rho = np.average(failed, weights=both)
    d_rho = np.r_[(failed - rho) / both.sum(), np.zeros(len(both))]
    differentials = []
    for threshold, odds in zip(accuracy.link.predictor(risks), risks / (1 - risks), strict=True):
        tpr, fpr = (mass[score > threshold].sum() for mass in groups.mass)
        d_tpr, d_fpr, _ = groups.at(threshold, None)
        differentials.append(rho * d_tpr - odds * (1 - rho) * d_fpr + (tpr + odds * fpr) * d_rho)
    return _spread(differentials, known, weights, omega)


def _spread(differentials: list[Floats], known: Flags, weights: Floats, omega: Floats) -> Slopes:
    """Turn differentials into slopes for every row, by W = w omega."""
    direct, score = np.zeros((2, len(known), len(differentials)))
    direct[known], score[known] = np.split(np.column_stack(differentials), 2)
    return Slopes(omega * direct, weights * omega * direct, score)


class _RankedGroups:
    """The weighted scores of the events and of the others.

    ``mass`` holds each row's share of the weight of either group, and ``member`` the same per unit
    of W. ``mixture`` gives the two groups half each. All have shape (rows of known status,).
    """

    def __init__(self, score: Floats, failed: Flags, both: Floats):
        self.score = score
        self.member = [group / both[group].sum() for group in (failed, ~failed)]
        self.mass = [member * both for member in self.member]
        self.mixture = (self.mass[EVENTS] + self.mass[OTHERS]) / 2
        self.order = np.argsort(score, kind="stable")
        self.sorted = score[self.order]
        # Smoothing is done on the scale of normal scores, where skewness cannot mislead it.
        self.normal = ndtri(np.clip(self._mid_rank(self.mixture), 1e-12, 1 - 1e-12))
        # Stretching the score changes no rank. Taking that out of each slope keeps it so.
        centred = score - np.average(score, weights=self.mixture)
        self.along = self.mixture * centred / (self.mixture * centred**2).sum()

    def auc(self, auc: float) -> Floats:
        """Return the differential of the AUC."""
        events, others = self.mass
        direct = self.member[EVENTS] * (self._mid_rank(others) - auc)
        direct += self.member[OTHERS] * (1 - self._mid_rank(events) - auc)
        # In the scores, each pair's indicator is replaced by a ramp of this half-width.
        width = self._score_between(-0.7, 0.7) * (self.mixture**2).sum() ** 0.2
        if width == 0:
            return np.r_[direct, np.zeros(len(direct))]
        near = [
            self._below(m, self.score + width) - self._below(m, self.score - width)
            for m in self.mass
        ]
        in_scores = (events * near[OTHERS] - others * near[EVENTS]) / (2 * width)
        return np.r_[direct, self._across(in_scores, 0)]

    def at(self, threshold: float, held: int | None) -> tuple[Floats, Floats, Floats]:
        """Return the differentials of the TPR, the FPR and the threshold.

        ``held`` is the group whose rate the threshold moves to hold, or None if it stays.
        """
        high, zeros = self.score > threshold, np.zeros(len(self.score))
        rates = [mass[high].sum() for mass in self.mass]
        direct = [member * (high - rate) for member, rate in zip(self.member, rates, strict=True)]
        if held is not None:
            # A target TPR is decided by the lowest score above the threshold.
            edge = threshold if held == OTHERS else self.score[high].min()
            tied = (self.score == edge) & (self.mass[held] > 0)
            noise = np.sqrt(((self.mass[held] * (high - rates[held])) ** 2).sum())
            if tied.sum() > 2 and self.mass[held][tied].sum() > 2 * noise:
                # The threshold sits on a lump of tied scores that noise does not move it off.
                at = self.score == threshold
                lump = np.r_[zeros, at / max(at.sum(), 1)]
                return np.r_[direct[EVENTS], zeros], np.r_[direct[OTHERS], zeros], lump

        kernels = [self._kernel(mass, threshold) for mass in self.mass]
        d = [np.r_[r, self._across(k, threshold)] for r, k in zip(direct, kernels, strict=True)]
        if held is None:
            return d[EVENTS], d[OTHERS], np.r_[zeros, zeros]
        d_threshold = d[held] / kernels[held].sum()
        free = OTHERS if held == EVENTS else EVENTS
        d[free] -= kernels[free].sum() * d_threshold
        d[held] = np.r_[zeros, zeros]
        return d[EVENTS], d[OTHERS], d_threshold

    def _across(self, slopes: Floats, origin: float) -> Floats:
        """Remove from slopes their response to a stretching of the scores about an origin."""
        return slopes - (slopes * (self.score - origin)).sum() * self.along

    def _kernel(self, mass: Floats, threshold: float) -> Floats:
        """Return each row's share of its group's density at the threshold.

        The kernel is Gaussian with the normal reference bandwidth. The rows are drawn toward their
        mean so that smoothing leaves the variance as it is, which removes most of its bias.
        """
        if not self.sorted[0] <= threshold <= self.sorted[-1]:
            return np.zeros(len(mass))
        at = float(np.interp(threshold, self.sorted, self.normal[self.order]))
        mean = np.average(self.normal, weights=mass)
        spread = max(np.sqrt((mass * (self.normal - mean) ** 2).sum()), 0.1)
        relative = 1.06 * (mass**2).sum() ** 0.2
        shrink = 1 / np.hypot(1, relative)
        width = relative * shrink * spread
        distance = (mean + shrink * (self.normal - mean) - at) / width
        stretch, wider = self._stretch(at, width), self._stretch(at, 3 * width)
        if stretch < wider / 4:  # one very heavy row fills the window, which then spans few scores
            stretch = wider
        return np.asarray(
            mass * np.exp(-(distance**2) / 2) / (np.sqrt(2 * np.pi) * width * stretch)
        )

    def _stretch(self, at: float, width: float) -> float:
        """Return the change in score per unit of normal score, within a width of a point."""
        low, high = np.clip([at - width, at + width], self.normal.min(), self.normal.max())
        return self._score_between(low, high) / (high - low)

    def _score_between(self, low: float, high: float) -> float:
        """Return the distance in score between two normal scores."""
        return float(np.ptp(np.interp([low, high], self.normal[self.order], self.sorted)))

    def _below(self, mass: Floats, score: Floats, inclusive: bool = False) -> Floats:
        """Return the mass below each row's value of ``score``, which must rank as the scores do."""
        below = np.empty(len(score))
        rank = np.searchsorted(self.sorted, score[self.order], "right" if inclusive else "left")
        below[self.order] = running_sums(mass[self.order, None])[rank, 0]
        return below

    def _mid_rank(self, mass: Floats) -> Floats:
        """Return the mass below each row's score, plus half of that tied with it."""
        return (self._below(mass, self.score) + self._below(mass, self.score, inclusive=True)) / 2


def _share(part: float, d_part: Floats, rest: float, d_rest: Floats) -> Floats:
    """Return the differential of part / (part + rest)."""
    return (rest * d_part - part * d_rest) / (part + rest) ** 2
