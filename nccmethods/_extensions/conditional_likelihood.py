"""The exact conditional likelihood of matched sets, each with any number of cases."""

import numpy as np

from .._base.arrays import Flags, Floats, Ints, compiled
from .._base.newton import Solution, maximize


def maximize_conditional(x: Floats, case: Flags, sizes: Ints) -> tuple[Solution, Floats]:
    """Return the estimate and its information. The rows are in order of sets of these sizes."""
    x, ends = np.ascontiguousarray(x), np.cumsum(sizes)
    cases, observed = np.add.reduceat(case.astype(int), ends - sizes), x[case].sum(axis=0)

    def objective(beta: Floats) -> tuple[Floats, Floats, Floats]:
        expected, information = np.zeros(len(beta)), np.zeros((len(beta), len(beta)))
        logs = _sum_over_sets(x, x @ beta[:, 0], ends, cases, expected, information)
        return observed @ beta - logs, (observed - expected)[:, None], information[:, :, None]

    solution = maximize(objective, np.zeros(x.shape[1]), np.array([float(case.sum())]))
    return solution, objective(solution.estimate)[2][:, :, 0]


@compiled
def _sum_over_sets(
    x: Floats, eta: Floats, ends: Ints, cases: Ints, expected: Floats, information: Floats
) -> float:
    """Return the sum of the logs of the denominators, and add up their first two derivatives.

    A set's denominator sums ``exp(total eta)`` over every way to choose its cases. Members join one
    at a time. A choice of ``k`` then either holds the new member or does not, so the total of ``x``
    over the choices is a mixture of two distributions whose means and covariances are known.
    """
    terms, most = x.shape[1], cases.max()
    log_sum, delta = np.zeros(most + 1), np.zeros(terms)
    mean, covariance = np.zeros((most + 1, terms)), np.zeros((most + 1, terms, terms))
    logs, start = 0.0, 0
    for s in range(len(ends)):
        for i in range(start, ends[s]):
            for k in range(min(i - start + 1, cases[s]), 0, -1):
                holding = log_sum[k - 1] + eta[i]
                if k > i - start:  # the first choice of k, which is everyone so far
                    log_sum[k], share, rest = holding, 1.0, 0.0
                else:
                    total = np.logaddexp(log_sum[k], holding)
                    share, rest = np.exp(holding - total), np.exp(log_sum[k] - total)
                    log_sum[k] = total
                for a in range(terms):
                    delta[a] = mean[k - 1, a] + x[i, a] - mean[k, a]
                    mean[k, a] += share * delta[a]
                for a in range(terms):
                    for b in range(terms):
                        within = rest * covariance[k, a, b] + share * covariance[k - 1, a, b]
                        covariance[k, a, b] = within + share * rest * delta[a] * delta[b]
        logs += log_sum[cases[s]]
        for a in range(terms):
            expected[a] += mean[cases[s], a]
            for b in range(terms):
                information[a, b] += covariance[cases[s], a, b]
        start = ends[s]
    return logs
