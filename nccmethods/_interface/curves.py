"""The calibration table and the net-benefit curve of predicted risks."""

import numpy as np

from .._base.arrays import Floats
from .._method.accuracy import Accuracy, roc_curve
from .._method.accuracy_influence import net_benefit_slopes
from .._method.analysis import Analysis
from .._method.risk_models import Derivatives


def calibration(
    analysis: Analysis, accuracy: Accuracy, risk: Floats, groups: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each group's share of the cohort, predicted risk, observed risk, and its variance.

        observed  = sum of w omega Y / sum of w omega
        predicted = sum of w risk / sum of w

    Each sum is over the group, and each result has shape (groups,).
    Groups are weighted quantiles of risk, and the variance takes them as given. Tied risks stay
    together, so there may be fewer groups than were asked for.
    """
    weights, omega = analysis.point.weights, analysis.point.omega
    level = np.unique(risk, return_inverse=True)[1]
    mass = np.bincount(level, weights[:, 0]) / weights.sum()
    group = np.floor((np.cumsum(mass) - mass / 2) * groups)[level]
    member = group[:, None] == np.unique(group)
    failed = accuracy.failed[:, None]
    both = weights * omega * member
    with np.errstate(invalid="ignore"):  # a group may hold nobody of known status
        observed = (both * failed).sum(axis=0) / both.sum(axis=0)
        direct = omega * member * (failed - observed) / both.sum(axis=0)
    variance = analysis.variances(analysis.linearise(Derivatives(direct, weights * direct)))
    size = (weights * member).sum(axis=0)
    predicted = (weights * member * risk[:, None]).sum(axis=0) / size
    return size / size.sum(), predicted, observed, variance


def net_benefit(
    risk: Floats, accuracy: Accuracy, both: Floats, thresholds: Floats
) -> tuple[Floats, Floats]:
    """Return the net benefit of treating those with a risk above each threshold, and everyone.

        rho TPR - (1 - rho) FPR r / (1 - r)

    for the threshold r and the prevalence rho (Vickers and Elkin, 2006).
    """
    cutoffs, fpr, tpr = roc_curve(risk, accuracy.failed, both)
    above = np.searchsorted(-cutoffs, -thresholds, side="left")
    prevalence = np.average(accuracy.failed, weights=both)
    odds = thresholds / (1 - thresholds)
    harm = (1 - prevalence) * odds
    return prevalence * tpr[above] - harm * fpr[above], prevalence - harm


def net_benefit_variance(analysis: Analysis, accuracy: Accuracy, thresholds: Floats) -> Floats:
    """Return the closed-form variance of the model's net benefit, allowing for its fitting."""
    point, estimator = analysis.point, analysis.estimator
    with np.errstate(all="ignore"):
        slopes = net_benefit_slopes(
            accuracy, analysis.scores, point.weights, point.omega, thresholds
        )
    of_gamma = estimator.model.derivatives(point.weights, point.omega, analysis.gamma)
    return analysis.variances(analysis.linearise(estimator.chain(point, of_gamma, slopes)))
