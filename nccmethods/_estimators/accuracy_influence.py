"""Derivatives of the accuracy measures in each row's weight.

A measure responds to a weight directly, and through the model's parameters gamma. Ranks make it a
step function of gamma and of the cutoff, so those two slopes are estimated by smoothing.

A *differential* below is one vector: the derivative in the combined weight (sampling x censoring)
of each row of known status, followed by the gradient in gamma. The chain rule is then arithmetic.
"""

import numpy as np
from scipy.special import ndtri

from .._base.arrays import Flags, Floats, running_sums
from .accuracy import Accuracy
from .linear import predictor, weighted_sums
from .risk_models import Derivatives


def accuracy_derivatives(
    accuracy: Accuracy, x: Floats, gamma: Floats, weights: Floats, omega: Floats, model: Derivatives
) -> Derivatives:
    """Differentiate every measure, for a batch of one column, given the derivatives of gamma."""
    known, link = accuracy.known, accuracy.link
    score, both = predictor(x, gamma)[:, 0], (weights * omega)[known, 0]
    failed = accuracy.failed[known]
    auc, tpr, fpr, threshold, rho = accuracy.classify(score[known, None], both[:, None])[:, 0]

    groups = _Groups(x[known], score[known], failed, both)
    d_tpr, d_fpr, d_threshold = groups.at_threshold(threshold, np.isnan(accuracy.threshold))
    d_rho = np.r_[(failed - rho) / both.sum(), np.zeros(len(gamma))]
    d_ppv = _share(
        rho * tpr, rho * d_tpr + tpr * d_rho, (1 - rho) * fpr, (1 - rho) * d_fpr - fpr * d_rho
    )
    d_npv = _share(
        (1 - rho) * (1 - fpr),
        -(1 - rho) * d_fpr - (1 - fpr) * d_rho,
        rho * (1 - tpr),
        (1 - tpr) * d_rho - rho * d_tpr,
    )
    differentials = [groups.auc(auc), d_tpr, d_fpr, d_ppv, d_npv, d_threshold]
    sampling_only = np.zeros((len(x), len(accuracy.names)))
    if link is not None:
        differentials[-1] = link.slope(threshold) * d_threshold
        risk, slope, share = link.risk(score), link.slope(score), weights[:, 0] / weights.sum()
        error = risk[known] - failed
        brier, expected = np.average(error**2, weights=both), np.average(risk, weights=share)
        gradient = _total(x[known], 2 * both * error * slope[known])
        d_expected = np.r_[np.zeros(len(both)), _total(x, share * slope)]
        differentials.append(np.r_[error**2 - brier, gradient] / both.sum())
        differentials.append((d_rho - rho * d_expected / expected) / expected)
        sampling_only[:, -1] = -rho * (risk - expected) / (weights.sum() * expected**2)

    direct = np.zeros_like(sampling_only)
    direct[known], gradients = np.split(np.column_stack(differentials), [len(both)])
    return Derivatives(
        omega * direct + sampling_only + predictor(model.weight, gradients),
        weights * omega * direct + predictor(model.censoring, gradients),
    )


class _Groups:
    """The weighted scores of the events and of the others."""

    def __init__(self, x: Floats, score: Floats, failed: Flags, both: Floats):
        self.x, self.score = x, score
        self.member = [group / both[group].sum() for group in (failed, ~failed)]
        self.mass = [member * both for member in self.member]
        self.mixture = (self.mass[0] + self.mass[1]) / 2
        self.order = np.argsort(score, kind="stable")
        self.sorted = score[self.order]
        # Smoothing is done on the scale of normal scores, where skewness cannot mislead it.
        self.normal = ndtri(np.clip(self._mid_rank(self.mixture), 1e-12, 1 - 1e-12))
        # Stretching the score changes no rank. Taking that direction out of x keeps it so.
        centred = score - np.average(score, weights=self.mixture)
        self.along = _total(x, self.mixture * centred) / (self.mixture * centred**2).sum()

    def auc(self, auc: float) -> Floats:
        """Return the differential of the AUC."""
        events, others = self.mass
        direct = self.member[0] * (self._mid_rank(others) - auc)
        direct += self.member[1] * (1 - self._mid_rank(events) - auc)
        # In gamma, each pair's indicator is replaced by a ramp of this half-width.
        width = self._score_between(-0.7, 0.7) * (self.mixture**2).sum() ** 0.2
        if width == 0:
            return np.r_[direct, np.zeros(self.x.shape[1])]
        near = [
            self._below(m, self.score + width) - self._below(m, self.score - width)
            for m in self.mass
        ]
        across = self.x - np.outer(self.score, self.along)
        return np.r_[direct, _total(across, events * near[1] - others * near[0]) / (2 * width)]

    def at_threshold(self, threshold: float, estimated: bool) -> tuple[Floats, Floats, Floats]:
        """Return the differentials of the TPR, the FPR and the threshold."""
        high, others = self.score > threshold, self.mass[1]
        rates = [mass[high].sum() for mass in self.mass]
        direct = [member * (high - rate) for member, rate in zip(self.member, rates, strict=True)]
        rows, terms = np.zeros(len(high)), np.zeros(self.x.shape[1])

        tied = (self.score == threshold) & (others > 0)
        noise = np.sqrt(((others * (high - rates[1])) ** 2).sum())
        if estimated and tied.sum() > 2 and others[tied].sum() > 2 * noise:
            # The threshold sits on a lump of tied scores that sampling noise does not move it off.
            return np.r_[direct[0], terms], np.r_[direct[1], terms], np.r_[rows, self.x[tied][0]]

        kernels = [self._kernel(mass, threshold) for mass in self.mass]
        across = self.x - np.outer(self.score - threshold, self.along)
        d_tpr, d_fpr = (np.r_[d, _total(across, k)] for d, k in zip(direct, kernels, strict=True))
        if not estimated:
            return d_tpr, d_fpr, np.r_[rows, terms]
        d_threshold = d_fpr / kernels[1].sum()
        return d_tpr - kernels[0].sum() * d_threshold, np.r_[rows, terms], d_threshold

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
        reach = np.clip([at - width, at + width], self.normal.min(), self.normal.max())
        stretch = self._score_between(*reach) / (reach[1] - reach[0])
        return np.asarray(
            mass * np.exp(-(distance**2) / 2) / (np.sqrt(2 * np.pi) * width * stretch)
        )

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
        return (self._below(mass, self.score) + self._below(mass, self.score, inclusive=True)) / 2


def _total(x: Floats, weights: Floats) -> Floats:
    return weighted_sums(x, weights[:, None])[:, 0]


def _share(part: float, d_part: Floats, rest: float, d_rest: Floats) -> Floats:
    """Return the differential of part / (part + rest)."""
    return (rest * d_part - part * d_rest) / (part + rest) ** 2
