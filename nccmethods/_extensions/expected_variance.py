"""The closed-form variance under Zhou's weight, expected before any sample is drawn."""

from collections.abc import Mapping

import numpy as np

from .._base.arrays import Flags, Floats
from .._method.cohort import Cohort
from .._method.risk_sets import RiskSets, control_probability, pair_coefficients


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
        self.event, self.n_events = cohort.event, int(cohort.event.sum())
        self.total, self.sampling = total, sampling
        self.sets = RiskSets.one_per_case(cohort, match, cohort.event)
        self.rank = rng.permuted(np.tile(np.arange(self.n_events)[:, None], draws), axis=0)

    def assays(self, cases: int, controls: int) -> float:
        """Return the expected number of distinct people sampled."""
        case, _, p = self._design(cases, controls)
        return float(cases + (p.sum() - p[self.event][case].sum()) / p.shape[1])

    def errors(self, cases: int, controls: int) -> list[float]:
        """Return the variance's three parts, then the share of non-events who cannot be sampled."""
        _, drawn, p = self._design(cases, controls)
        of_events = self.sampling[self.event]
        of_cases = self.n_events * (self.n_events / cases - 1) * of_events.var(ddof=1)
        phi = (~self.event * self.sampling)[:, None]
        g = np.divide(phi * (1 - p), p, out=np.zeros_like(p), where=p > 0)
        over_pools = self.sets.index.over_people
        c = pair_coefficients(drawn, self.sets.pool[:, None])
        pairs = (c * (over_pools(g) ** 2 - over_pools(g**2))).sum()
        of_controls = ((g * phi).sum() - pairs) / p.shape[1]
        unreachable = (p[~self.event] == 0).sum() / max(p[~self.event].size, 1)
        return [(self.total**2).sum(), of_cases, of_controls, unreachable]

    def _design(self, cases: int, controls: int) -> tuple[Flags, Floats, Floats]:
        case = self.rank < cases
        drawn = case * np.minimum(controls, self.sets.pool)[:, None] * 1.0
        return case, drawn, control_probability(self.sets.index, self.sets.sampling_fraction(drawn))
