"""The closed-form variance under Zhou's weight, expected before any sample is drawn."""

from collections.abc import Mapping

import numpy as np

from .._base.arrays import Flags, Floats
from .._method.cohort import Cohort
from .._method.risk_sets import RiskSets, control_probability, pair_coefficients, pair_sum


class ExpectedDesign:
    """Averages over several draws of the cases, side by side; the controls are never drawn.

    ``total`` and ``sampling`` are everyone's influence values: on the full-cohort estimate, and on
    the error due to sampling. A larger number of cases keeps those of a smaller, so that designs
    are compared on common draws.
    """

    def __init__(
        self,
        cohort: Cohort,
        match: Mapping[str, float],
        total: Floats,
        sampling: Floats,
        draws: int,
        rng: np.random.Generator,
    ):
        self.event = cohort.event
        self.n_events = int(cohort.event.sum())
        self.total, self.sampling = total, sampling
        self.sets = RiskSets.one_per_case(cohort, match, cohort.event)
        self.rank = rng.permuted(np.tile(np.arange(self.n_events)[:, None], draws), axis=0)

    def assays(self, cases: int, controls: int) -> float:
        """Return the expected number of distinct people sampled."""
        case, _, p = self._design(cases, controls)
        return float(cases + (p.sum() - p[self.event][case].sum()) / p.shape[1])

    def errors(self, cases: int, controls: int) -> list[float]:
        """Return the variance's three parts, then the share of non-events who cannot be sampled.

            cohort      sum over everyone of total_j^2
            cases       D (D / cases - 1) x the variance of phi among the D events
            controls    sum over the non-events of phi_j^2 (1 - p_j) / p_j - Samuelsen's pair sum

        phi is ``sampling``. These are the expectations of the parts in declared_weights.py.
        """
        _, drawn, p = self._design(cases, controls)
        of_events = self.sampling[self.event]
        of_cases = self.n_events * (self.n_events / cases - 1) * of_events.var(ddof=1)
        phi = np.where(self.event, 0, self.sampling)[:, None]
        g = np.divide(phi * (1 - p), p, out=np.zeros_like(p), where=p > 0)
        c = pair_coefficients(drawn, self.sets.pool[:, None])
        pairs = pair_sum(self.sets.index, c, g, diagonal=True)
        of_controls = np.mean((g * phi).sum(axis=0) - pairs)
        unreachable = (p[~self.event] == 0).sum() / max(p[~self.event].size, 1)
        return [(self.total**2).sum(), of_cases, of_controls, unreachable]

    def _design(self, cases: int, controls: int) -> tuple[Flags, Floats, Floats]:
        """Return who is a case and the number drawn, (events, draws), and p, (people, draws)."""
        case = self.rank < cases
        drawn = case * np.minimum(controls, self.sets.pool)[:, None] * 1.0
        return case, drawn, control_probability(self.sets.index, self.sets.sampling_fraction(drawn))
