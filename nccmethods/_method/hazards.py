"""The hazard of one cause, with a baseline for each stratum, for rows in any order."""

import numpy as np

from .._base.arrays import Flags, Floats, Ints
from .._base.linear import symmetric
from .._base.newton import Solution
from .cox import Cox


class Hazards:
    """A Cox model in which the strata follow one another on a single clock.

    Each stratum enters after the one before has left, so its risk sets hold only its own rows.
    ``times`` and ``stratum`` describe the distinct event times, and ``keys`` orders them.
    """

    def __init__(
        self, x: Floats, time: Floats, event: Flags, entry: Floats, ties: str, stratum: Ints
    ):
        self.x = x
        self.row_stratum = stratum
        self.n_strata = int(stratum.max()) + 1
        start, stop = entry, time
        if self.n_strata > 1:
            moments, rank = np.unique(np.r_[entry, time], return_inverse=True)
            start, stop = (rank.reshape(2, -1) + stratum * len(moments)) * 1.0

        # `Cox` needs the rows in order of time, events first. ``back`` undoes ``order``.
        gaps = np.diff(stop)
        self.order: Ints | slice = slice(None)
        self.back: Ints | slice = slice(None)
        if (gaps < 0).any() or ((gaps == 0) & event[1:] & ~event[:-1]).any():
            self.order = np.lexsort((~event, stop))
            self.back = np.argsort(self.order)
        order = self.order
        self.cox = Cox(
            x[order], time=stop[order], event=event[order], entry=start[order], ties=ties
        )

        one_per_time = self.cox.events[np.cumsum(self.cox.tied) - 1]
        self.keys = self.cox.times
        self.times = time[order][one_per_time]
        self.stratum = stratum[order][one_per_time]

    def fit(self, weights: Floats, start: Floats) -> Solution:
        """Maximise the weighted partial likelihood for a batch of weights."""
        return self.cox.fit(weights[self.order], start)

    def steps(self, weights: Floats, beta: Floats) -> Floats:
        """Return Breslow's increments of the baseline hazards, of shape (event times, batch)."""
        return self.cox.hazard(weights[self.order], beta)

    def influence(self, weights: Floats, beta: Floats) -> Floats:
        """Return the derivative of the coefficients in each row's weight, for one column."""
        return self.cox.influence(weights[self.order], beta)[self.back]

    def steps_influence(self, weights: Floats, beta: Floats, of_beta: Floats, a: Floats) -> Floats:
        """Return the derivative of ``a.T @ steps`` in each row's weight, for one column."""
        order = self.order
        return self.cox.hazard_influence(weights[order], beta, of_beta[order], a)[self.back]

    def trend_score(self, weights: Floats, beta: Floats) -> Floats:
        """Return each row's part in the score for coefficients that change with the rank of time.

        That is the test of Grambsch and Therneau (1994), for beta + theta g(t) at theta = 0. With
        U_g and I_g the score and the information in which each event's term is multiplied by g:

            dU_g / dw_j - I_g I^-1 dU / dw_j

        The second term takes out what the estimation of beta absorbs. The shape is (rows, terms).
        """
        cox, weights = self.cox, weights[self.order]
        _, moment = np.unique(self.times[cox.tie], return_inverse=True)
        mass = np.bincount(moment, weights[cox.events, 0]) / weights[cox.events].sum()
        g = (np.cumsum(mass) - mass / 2 - 0.5)[moment, None]
        lower = cox.information(weights, beta, g)[:, :, 0]
        absorbed = cox.influence(weights, beta) @ symmetric(lower)
        return np.asarray(cox.residuals(weights, beta, g) - absorbed)[self.back]
