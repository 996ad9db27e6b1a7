"""The weighted Cox model, with R's treatment of ties and Breslow's baseline hazard."""

import numpy as np

from .._base.arrays import Flags, Floats, Ints, compiled, inlined, running_sums, sum_by
from .._base.elementary import exp, log
from .._base.linear import predict_row, predictor, solve_rows, weighted_sums
from .._base.newton import Solution, maximize

TIES = ("efron", "breslow")


class Cox:
    """Row ``j`` is at risk at the distinct event times numbered ``first[j]`` to ``last[j] - 1``."""

    def __init__(self, x: Floats, time: Floats, event: Flags, entry: Floats, ties: str):
        self.x = np.ascontiguousarray(x)
        self.events = np.flatnonzero(event)
        self.times, self.tie, self.tied = np.unique(
            time[event], return_inverse=True, return_counts=True
        )
        self.first = np.searchsorted(self.times, entry, side="right")
        self.last = np.searchsorted(self.times, time, side="right")
        self.efron = ties == "efron" and len(self.times) < len(self.events)
        # Efron's k-th term of a tie of d leaves the fraction k / d of the tied rows out.
        rank = np.arange(len(self.events)) - (np.cumsum(self.tied) - self.tied)[self.tie]
        self.left_out = self.efron * rank / self.tied[self.tie]

        numbers = np.arange(1, len(self.times) + 2)
        by_entry = np.argsort(self.first, kind="stable")
        late = np.searchsorted(self.first[by_entry], numbers)
        self._layout = (np.searchsorted(self.last, numbers), by_entry, late, self.tied)

    def fit(self, weights: Floats, start: Floats) -> Solution:
        """Maximise the weighted partial likelihood for a batch of weights."""
        shares = self._shares(weights)
        observed = weighted_sums(self.x[self.events], weights[self.events])

        def objective(beta: Floats) -> tuple[Floats, Floats, Floats]:
            logs, expected, information = self._sweep(weights, beta, shares)
            return (observed * beta).sum(axis=0) - logs, observed - expected, information

        return maximize(objective, start, shares.sum(axis=0))

    def hazard(self, weights: Floats, beta: Floats) -> Floats:
        """Return Breslow's hazard increments, of shape (event times, batch)."""
        failing = sum_by(self.tie, weights[self.events], len(self.times))
        return failing / self._at_risk(self._risk(weights, beta))

    def influence(self, weights: Floats, beta: Floats) -> Floats:
        """Return the derivative of the coefficients in each row's weight, for one column."""
        return solve_rows(self.residuals(weights, beta), self.information(weights, beta)[:, :, 0])

    def residuals(self, weights: Floats, beta: Floats, g: Floats | float = 1.0) -> Floats:
        """Return the derivative of the score in each row's weight, for one column.

        Each event's term of the score is multiplied by its row of ``g``.
        """
        shares, size, events, tie = self._shares(weights), len(self.times), self.events, self.tie
        left_out = self.left_out[:, None]
        moments = self._risk(weights, beta) * np.c_[np.ones(len(self.x)), self.x]
        sums = self._at_risk(moments)[tie] - left_out * sum_by(tie, moments[events], size)[tie]
        means = sums[:, 1:] / sums[:, :1]
        steps = g * shares / sums[:, :1] * np.c_[np.ones(len(events)), means]
        exposure = self._while_at_risk(sum_by(tie, steps, size))
        exposure[events] -= sum_by(tie, left_out * steps, size)[tie]
        residuals = np.exp(predictor(self.x, beta)) * (exposure[:, 1:] - self.x * exposure[:, :1])
        mean = (sum_by(tie, means, size) / self.tied[:, None])[tie]
        residuals[events] += g * (self.x[events] - mean)
        return residuals

    def information(self, weights: Floats, beta: Floats, g: Floats | float = 1.0) -> Floats:
        """Return the lower triangle of minus the Hessian, of shape (terms, terms, batch)."""
        return self._sweep(weights, beta, g * self._shares(weights))[2]

    def hazard_influence(self, weights: Floats, beta: Floats, of_beta: Floats, a: Floats) -> Floats:
        """Return the derivative of ``a.T @ hazard`` in each row's weight, for one column.

        ``a`` has a row per event time, and ``of_beta`` is the coefficients' influence.
        """
        risk = self._risk(weights, beta)
        per_risk = a / self._at_risk(risk)
        steps = per_risk * self.hazard(weights, beta)
        direct = -np.exp(predictor(self.x, beta)) * self._while_at_risk(steps)
        direct[self.events] += per_risk[self.tie]
        return direct - predictor(of_beta, weighted_sums(self._at_risk(risk * self.x), steps))

    def _risk(self, weights: Floats, beta: Floats) -> Floats:
        risk = np.empty(weights.shape)
        _risks(risk, self.x, np.ascontiguousarray(beta), weights)
        return risk

    def _shares(self, weights: Floats) -> Floats:
        """Return the weight of each event's term: under Efron's rule, the mean of its tie."""
        if not self.efron:
            return weights[self.events]
        totals = sum_by(self.tie, weights[self.events], len(self.times))
        return np.asarray((totals / self.tied[:, None])[self.tie])

    def _at_risk(self, values: Floats) -> Floats:
        """Sum rows over the risk set of each event time, from the last one backwards."""
        size = len(self.times)
        changes = sum_by(size - self.last, values, size + 1)
        if self.first.any():
            changes -= sum_by(size - self.first, values, size + 1)
        return np.ascontiguousarray(running_sums(changes)[size:0:-1])

    def _while_at_risk(self, steps: Floats) -> Floats:
        """Sum over the event times at which each row is at risk."""
        running = running_sums(steps)
        return np.asarray(running[self.last] - running[self.first])

    def _sweep(
        self, weights: Floats, beta: Floats, shares: Floats
    ) -> tuple[Floats, Floats, Floats]:
        terms, size = beta.shape
        results = np.zeros(size), np.zeros((terms, size)), np.zeros((terms, terms, size))
        sums = np.zeros((3, 1 + terms * (terms + 3) // 2, size))
        data = self.x, np.ascontiguousarray(beta), weights, shares, self.left_out
        _sweep(*data, *self._layout, sums[0], sums[1], sums[2], np.empty(size), *results)
        return results


@compiled
def _sweep(
    x: Floats,
    beta: Floats,
    weights: Floats,
    shares: Floats,
    left_out: Floats,
    leaving: Ints,
    by_entry: Ints,
    late: Ints,
    tied: Ints,
    sums: Floats,
    tied_sums: Floats,
    means: Floats,
    risk: Floats,
    logs: Floats,
    expected: Floats,
    information: Floats,
) -> None:
    """Go back through the event times, keeping the risk set's moments of order 0, 1 and 2."""
    terms, size = expected.shape
    done = len(shares)
    for t in range(len(tied) - 1, -1, -1):
        efron = left_out[done - 1] > 0
        if efron:
            tied_sums.fill(0.0)
        for i in range(leaving[t], leaving[t + 1]):
            _risk_of_row(risk, x, i, beta, weights)
            _add_moments(sums, x, i, risk, 1.0)
            if efron and i < leaving[t] + tied[t]:
                _add_moments(tied_sums, x, i, risk, 1.0)
        for i in range(late[t], late[t + 1]):
            _risk_of_row(risk, x, by_entry[i], beta, weights)
            _add_moments(sums, x, by_entry[i], risk, -1.0)
        for e in range(done - tied[t], done):
            out = left_out[e]
            for b in range(size):
                total = sums[0, b] - out * tied_sums[0, b]
                logs[b] += shares[e, b] * log(total)
                risk[b] = 1 / total
            m = terms + 1
            for k in range(terms):
                for b in range(size):
                    means[k, b] = (sums[k + 1, b] - out * tied_sums[k + 1, b]) * risk[b]
                for b in range(size):
                    expected[k, b] += shares[e, b] * means[k, b]
                for c in range(k + 1):
                    for b in range(size):
                        square = (sums[m, b] - out * tied_sums[m, b]) * risk[b]
                        information[k, c, b] += shares[e, b] * (square - means[k, b] * means[c, b])
                    m += 1
        done -= tied[t]


@compiled
def _risks(risk: Floats, x: Floats, beta: Floats, weights: Floats) -> None:
    for i in range(len(x)):
        _risk_of_row(risk[i], x, i, beta, weights)


@inlined
def _risk_of_row(risk: Floats, x: Floats, i: int, beta: Floats, weights: Floats) -> None:
    predict_row(risk, x, i, beta)
    for b in range(len(risk)):
        risk[b] = weights[i, b] * exp(risk[b])


@inlined
def _add_moments(sums: Floats, x: Floats, i: int, risk: Floats, sign: float) -> None:
    terms, size = x.shape[1], len(risk)
    for b in range(size):
        sums[0, b] += sign * risk[b]
    m = terms + 1
    for k in range(terms):
        first = sign * x[i, k]
        for b in range(size):
            sums[k + 1, b] += first * risk[b]
        for c in range(k + 1):
            second = first * x[i, c]
            for b in range(size):
                sums[m, b] += second * risk[b]
            m += 1
