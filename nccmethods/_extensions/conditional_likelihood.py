"""The exact conditional likelihood of matched sets, each with any number of cases.

A set with d cases contributes

    exp(sum of x beta over its cases) / sum over all choices C of d members of exp(sum_C x beta).

With one case this is exp(x_case beta) / sum_j exp(x_j beta), which for controls drawn from the
risk set is Cox's partial likelihood (Thomas 1977, in Liddell, McDonald and Thomas, JRSS A 140:469).
The recursion for the denominator is that of Gail, Lubin and Rubinstein (1981), Biometrika 68:703.
It has no twin in `nccmethods.paper`, whose analyses are all weighted.
"""

import numpy as np

from .._base.arrays import Flags, Floats, Ints, compiled
from .._base.newton import Solution, maximize


def maximize_conditional(x: Floats, case: Flags, sizes: Ints) -> tuple[Solution, Floats]:
    """Return the estimate, of shape (terms, 1), and its information, of shape (terms, terms).

    ``x`` has shape (members, terms) and ``case`` (members,). The members are in order of their
    sets, whose ``sizes`` are given.
    """
    x = np.ascontiguousarray(x)
    terms = x.shape[1]
    ends = np.cumsum(sizes)
    cases = np.add.reduceat(case.astype(int), ends - sizes)
    observed = x[case].sum(axis=0)

    def objective(beta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log likelihood, the score and the information, as a batch of one."""
        expected = np.zeros(terms)
        information = np.zeros((terms, terms))
        logs = _sum_over_sets(x, x @ beta[:, 0], ends, cases, expected, information)
        score = observed - expected
        return observed @ beta - logs, score[:, None], information[:, :, None]

    solution = maximize(objective, np.zeros(terms), total_weight=np.array([float(case.sum())]))
    _, _, information = objective(solution.estimate)
    return solution, information[:, :, 0]


@compiled
def _sum_over_sets(
    x: Floats, eta: Floats, ends: Ints, cases: Ints, expected: Floats, information: Floats
) -> float:
    """Return the sum of the logs of the denominators, and add up their first two derivatives.

    Members join their set one at a time. A choice of k of them then either holds the new member i
    or does not, so the sum over such choices grows as B(k) <- B(k) + B(k - 1) exp(eta_i). The total
    of x over a choice is likewise a mixture of two distributions of known mean and covariance.

    Arguments
        x            (members, terms)  the terms, in order of sets
        eta          (members,)        x beta
        ends         (sets,)           one past the last row of each set
        cases        (sets,)           how many cases each set has
    Results, added to
        expected     (terms,)          the mean of the cases' total of x, summed over the sets
        information  (terms, terms)    its covariance, summed over the sets
    Work arrays, with a row for each k from 0 to the most cases in a set
        log_sum      log B(k), over the members so far
        mean         the mean total of x over the choices of k, each weighted by its term of B(k)
        covariance   the covariance of that total
        delta        (terms,) the mean of the choices that hold member i, less that of the others
    """
    terms = x.shape[1]
    most = cases.max()
    log_sum = np.zeros(most + 1)
    mean = np.zeros((most + 1, terms))
    covariance = np.zeros((most + 1, terms, terms))
    delta = np.zeros(terms)
    logs = 0.0
    start = 0
    for s in range(len(ends)):
        for i in range(start, ends[s]):
            earlier = i - start
            for k in range(min(earlier + 1, cases[s]), 0, -1):
                # The shares of B(k) that come from the choices with member i, and without.
                log_with = log_sum[k - 1] + eta[i]
                if k > earlier:  # the first choice of k, which is everyone so far
                    share_with, share_without = 1.0, 0.0
                    log_sum[k] = log_with
                else:
                    log_total = np.logaddexp(log_sum[k], log_with)
                    share_with = np.exp(log_with - log_total)
                    share_without = np.exp(log_sum[k] - log_total)
                    log_sum[k] = log_total
                for a in range(terms):
                    delta[a] = mean[k - 1, a] + x[i, a] - mean[k, a]
                    mean[k, a] += share_with * delta[a]
                for a in range(terms):
                    for b in range(terms):
                        within = share_without * covariance[k, a, b]
                        within += share_with * covariance[k - 1, a, b]
                        between = share_with * share_without * delta[a] * delta[b]
                        covariance[k, a, b] = within + between
        logs += log_sum[cases[s]]
        for a in range(terms):
            expected[a] += mean[cases[s], a]
            for b in range(terms):
                information[a, b] += covariance[cases[s], a, b]
        start = ends[s]
    return logs
