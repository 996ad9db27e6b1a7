"""The weighted Cox model, with R's treatment of ties and Breslow's baseline hazard.

Section 2.3.1 of the paper. The twins in paper.py are `fit_cox` and `breslow`. With r_j the
weighted hazard ratio w_j exp(beta'x_j), and sums S0, S1 and S2 of r_j, r_j x_j and r_j x_j x_j'
over the people at risk at event i:

    log partial likelihood    l = sum over events i of w_i (beta'x_i - log S0)
    score                     U = sum over events i of w_i (x_i - S1 / S0)
    information               I = sum over events i of w_i (S2 / S0 - S1 S1' / S0^2)

That is Breslow's rule for ties. Under Efron's, the k-th of d tied events (from k = 0) leaves k / d
of the tied people out of the sums, and has the mean weight of the tie, as in R's ``coxph``.

Shapes: ``x`` is (rows, terms), ``weights`` is (rows, batch) and ``beta`` is (terms, batch).
"""

import numpy as np

from .._base.arrays import Flags, Floats, Ints, compiled, inlined, running_sums, sum_by, with_ones
from .._base.elementary import exp, log
from .._base.linear import predict_row, predictor, solve_rows, weighted_sums
from .._base.newton import Objective, Solution, maximize
from .row_scores import RowScores

TIES = ("efron", "breslow")


class Cox:
    """The risk sets of some rows, which are sorted by time with events first at a tie.

    Attributes
    ----------
    events : (events,)
        The rows that had the event.
    times, tied : (times,)
        The distinct event times, and how many events each has.
    tie, left_out : (events,)
        The number of each event's time, and Efron's k / d, which is 0 under Breslow's rule.
    first, last : (rows,)
        Row j is at risk at the times numbered ``first[j]`` to ``last[j] - 1``.
    """

    def __init__(self, x: Floats, time: Floats, event: Flags, entry: Floats, ties: str):
        self.x = np.ascontiguousarray(x)
        self.events = np.flatnonzero(event)
        self.times, self.tie, self.tied = np.unique(
            time[event], return_inverse=True, return_counts=True
        )
        self.first = np.searchsorted(self.times, entry, side="right")
        self.last = np.searchsorted(self.times, time, side="right")

        self.efron = ties == "efron" and len(self.times) < len(self.events)
        self.left_out: Floats = np.zeros(len(self.events))
        if self.efron:
            first_of_tie = np.cumsum(self.tied) - self.tied
            k = np.arange(len(self.events)) - first_of_tie[self.tie]
            self.left_out = k / self.tied[self.tie]

        # Which rows leave and enter around each time: see `_sum_over_risk_sets`.
        numbers = np.arange(1, len(self.times) + 2)
        self._leaving = np.searchsorted(self.last, numbers)
        self._by_entry = np.argsort(self.first, kind="stable")
        self._entering = np.searchsorted(self.first[self._by_entry], numbers)

    def objective(self, weights: Floats) -> Objective:
        """Return the function that gives l, U and I at a batch of coefficients."""
        shares = self._shares(weights)
        observed = weighted_sums(self.x[self.events], weights[self.events])

        def likelihood(beta: Floats) -> tuple[Floats, Floats, Floats]:
            logs, expected, information = self._sums(weights, beta, shares)
            return (observed * beta).sum(axis=0) - logs, observed - expected, information

        return likelihood

    def fit(self, weights: Floats, start: Floats) -> Solution:
        """Maximise the weighted partial likelihood for a batch of weights."""
        return maximize(self.objective(weights), start, self._shares(weights).sum(axis=0))

    def hazard(self, weights: Floats, beta: Floats) -> Floats:
        """Return Breslow's steps dH = (weight of the events at t) / S0, of shape (times, batch)."""
        failing = sum_by(self.tie, weights[self.events], len(self.times))
        return failing / self._at_risk(self._risk(weights, beta))

    def influence(self, weights: Floats, beta: Floats) -> Floats:
        """Return d beta / d w_j = I^-1 dU / d w_j, of shape (rows, terms), for a batch of one."""
        return solve_rows(self.residuals(weights, beta), self.information(weights, beta)[:, :, 0])

    def residuals(self, weights: Floats, beta: Floats, g: Floats | float = 1.0) -> Floats:
        """Return the score residuals (Lin and Wei, 1989), (rows, terms), for a batch of one.

            dU / d w_j = delta_j (x_j - mean) - exp(beta'x_j) sum of (x_j - mean) dH

        where mean = S1 / S0, and the sum is over the event times at which j is at risk. Each
        event's term of the score is first multiplied by its row of ``g``.
        """
        means, hazard, hazard_times_mean = self._exposure(weights, beta, g)
        residuals = np.exp(predictor(self.x, beta)) * (hazard_times_mean - self.x * hazard)
        mean_of_tie = sum_by(self.tie, means, len(self.times)) / self.tied[:, None]
        residuals[self.events] += g * (self.x[self.events] - mean_of_tie[self.tie])
        return residuals

    def information(self, weights: Floats, beta: Floats, g: Floats | float = 1.0) -> Floats:
        """Return the lower triangle of I, of shape (terms, terms, batch)."""
        return self._sums(weights, beta, g * self._shares(weights))[2]

    def row_scores(self, weights: Floats, beta: Floats) -> RowScores:
        """Return what each row adds to the score and to I, for a batch of one.

        Its direction is x_j less the average of S1 / S0 while j is at risk. It expects
        exp(beta'x_j) H_j events, where H_j is the baseline hazard that it goes through.
        """
        _, hazard, hazard_times_mean = self._exposure(weights, beta, 1.0)
        # Someone who was in no risk set has no direction.
        mean = np.divide(hazard_times_mean, hazard, out=self.x.copy(), where=hazard > 0)
        ratio = np.exp(predictor(self.x, beta))
        return RowScores(
            direction=self.x - mean,
            if_event=np.ones_like(ratio),
            if_not=ratio,
            expected=ratio * np.maximum(hazard, 0),
        )

    def hazard_influence(self, weights: Floats, beta: Floats, of_beta: Floats, a: Floats) -> Floats:
        """Return the derivative of ``a.T @ hazard`` in each row's weight, for a batch of one.

        ``a`` is (times, results), and ``of_beta`` is the coefficients' `influence`. A weight moves
        a step dH in three ways: as an event, as a part of S0, and through beta.
        """
        risk = self._risk(weights, beta)
        per_risk = a / self._at_risk(risk)
        steps = per_risk * self.hazard(weights, beta)
        direct = -np.exp(predictor(self.x, beta)) * self._while_at_risk(steps)
        direct[self.events] += per_risk[self.tie]
        slopes = weighted_sums(self._at_risk(risk * self.x), steps)
        return direct - predictor(of_beta, slopes)

    def _exposure(
        self, weights: Floats, beta: Floats, g: Floats | float
    ) -> tuple[Floats, Floats, Floats]:
        """Return S1 / S0 at each event, and each row's sums of g dH and of g dH S1 / S0."""
        events, tie, n_times = self.events, self.tie, len(self.times)
        left_out = self.left_out[:, None]
        moments = self._risk(weights, beta) * with_ones(self.x)
        sums = self._at_risk(moments)[tie] - left_out * sum_by(tie, moments[events], n_times)[tie]
        s0, s1 = sums[:, :1], sums[:, 1:]
        means = s1 / s0
        steps = g * self._shares(weights) / s0 * with_ones(means)
        exposure = self._while_at_risk(sum_by(tie, steps, n_times))
        exposure[events] -= sum_by(tie, left_out * steps, n_times)[tie]
        return means, exposure[:, :1], exposure[:, 1:]

    def _risk(self, weights: Floats, beta: Floats) -> Floats:
        """Return r_j = w_j exp(beta'x_j), of shape (rows, batch)."""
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

    def _sums(self, weights: Floats, beta: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the weighted sums over the events of log S0 and of S1 / S0, and then I."""
        terms, size = beta.shape
        moments = 1 + terms + terms * (terms + 1) // 2
        logs = np.zeros(size)
        expected = np.zeros((terms, size))
        information = np.zeros((terms, terms, size))
        _sum_over_risk_sets(
            x=self.x,
            beta=np.ascontiguousarray(beta),
            weights=weights,
            shares=shares,
            left_out=self.left_out,
            leaving=self._leaving,
            by_entry=self._by_entry,
            entering=self._entering,
            tied=self.tied,
            sums=np.zeros((moments, size)),
            tied_sums=np.zeros((moments, size)),
            means=np.zeros((terms, size)),
            work=np.empty(size),
            logs=logs,
            expected=expected,
            information=information,
        )
        return logs, expected, information


@compiled
def _sum_over_risk_sets(
    x: Floats,
    beta: Floats,
    weights: Floats,
    shares: Floats,
    left_out: Floats,
    leaving: Ints,
    by_entry: Ints,
    entering: Ints,
    tied: Ints,
    sums: Floats,
    tied_sums: Floats,
    means: Floats,
    work: Floats,
    logs: Floats,
    expected: Floats,
    information: Floats,
) -> None:
    """Go back through the event times, keeping S0, S1 and S2 of the risk set.

    Input
        x, beta, weights    as in the module's docstring
        shares              (events, batch): the weight of each event's term
        left_out            (events,): Efron's k / d
        leaving             rows ``leaving[t]:leaving[t + 1]`` are last at risk at time t
        by_entry, entering  rows ``by_entry[entering[t]:entering[t + 1]]`` enter just after time t
        tied                (times,): the number of events at each time
    Work
        sums                (moments, batch): S0, then S1, then the lower triangle of S2; zeros
        tied_sums           the same, over the events of one time
        means               (terms, batch): S1 / S0
        work                (batch,): one row's r_j, and later 1 / S0
    Output, added to zeros
        logs                (batch,): the weighted sum of log S0
        expected            (terms, batch): the weighted sum of S1 / S0
        information         (terms, terms, batch): the lower triangle of I
    """
    terms, size = expected.shape
    remaining = len(shares)  # the events at this time or before it
    for t in range(len(tied) - 1, -1, -1):
        efron = left_out[remaining - 1] > 0
        if efron:
            tied_sums.fill(0.0)
        for i in range(leaving[t], leaving[t + 1]):
            _risk_of_row(work, x, i, beta, weights)
            _add_moments(sums, x, i, work, 1.0)
            if efron and i < leaving[t] + tied[t]:
                _add_moments(tied_sums, x, i, work, 1.0)
        for i in range(entering[t], entering[t + 1]):
            _risk_of_row(work, x, by_entry[i], beta, weights)
            _add_moments(sums, x, by_entry[i], work, -1.0)
        for e in range(remaining - tied[t], remaining):
            out = left_out[e]
            for b in range(size):
                s0 = sums[0, b] - out * tied_sums[0, b]
                logs[b] += shares[e, b] * log(s0)
                work[b] = 1 / s0
            m = terms + 1  # where S2 starts
            for k in range(terms):
                for b in range(size):
                    means[k, b] = (sums[k + 1, b] - out * tied_sums[k + 1, b]) * work[b]
                for b in range(size):
                    expected[k, b] += shares[e, b] * means[k, b]
                for c in range(k + 1):
                    for b in range(size):
                        square = (sums[m, b] - out * tied_sums[m, b]) * work[b]
                        information[k, c, b] += shares[e, b] * (square - means[k, b] * means[c, b])
                    m += 1
        remaining -= tied[t]


@compiled
def _risks(risk: Floats, x: Floats, beta: Floats, weights: Floats) -> None:
    """Fill ``risk``, of shape (rows, batch), with w_j exp(beta'x_j)."""
    for i in range(len(x)):
        _risk_of_row(risk[i], x, i, beta, weights)


@inlined
def _risk_of_row(risk: Floats, x: Floats, i: int, beta: Floats, weights: Floats) -> None:
    """Fill ``risk``, of shape (batch,), with row i's w exp(beta'x)."""
    predict_row(risk, x, i, beta)
    for b in range(len(risk)):
        risk[b] = weights[i, b] * exp(risk[b])


@inlined
def _add_moments(sums: Floats, x: Floats, i: int, risk: Floats, sign: float) -> None:
    """Add row i, whose r_j is ``risk``, to S0, S1 and S2. A ``sign`` of -1 takes it out."""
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
