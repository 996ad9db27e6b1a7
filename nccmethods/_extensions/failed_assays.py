"""Failed assays: among the sampled, the measured stand for the others."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Flags, Floats
from .._base.errors import InputError, some
from .._method.weighting import Weighting, squares
from .logistic import Logistic, with_intercept


class AssayedWeighting(Weighting):
    """Gives the weight ``d M / q``: d from ``base``, M = 1 if measured, and q the chance of that.

    This is weighting for missing values (Seaman and White, 2013). The chance is a logistic
    regression on the terms ``x``, fitted apart to the sampled events and non-events. Like
    ``measured``, ``chance`` and each model's group, ``x`` has the rows of ``base``. ``models``
    holds the part of the variance (0 for events, 1 for non-events), the group and the regression.
    """

    def __init__(self, base: Weighting, columns: Sequence[str], x: Floats):
        self.base, self.sample, self.method = base, base.sample, base.method
        self.probability, self.unequal, self.columns = base.probability, base.unequal, list(columns)
        cohort = self.sample.cohort
        self.measured = cohort.rows(base.rows, columns).notna().all(axis=1).to_numpy()
        self.label = f"{base.label}, allowing for {(~self.measured).sum():,} failed assays"

        event, self.chance = cohort.event[base.rows], np.ones(len(base.rows))
        self.models: list[tuple[int, Flags, Logistic]] = []
        for part, (who, group) in enumerate({"events": event, "non-events": ~event}.items()):
            if self.measured[group].all():
                continue
            if not self.measured[group].any():
                raise InputError(
                    f"None of the sampled {who} has a value of {some(map(repr, columns))}, so no "
                    "weight can stand for them. Check that the assays were merged by the right id."
                )
            model = Logistic(with_intercept(x[group]), self.measured[group])
            self.models.append((part, group, model))
            self.chance[group] = model.p
        self.weights = np.zeros(len(cohort))
        kept = base.rows[self.measured]
        self.weights[kept] = base.weights[kept] / self.chance[self.measured]

    def covariance(self, phi: Floats) -> Floats:
        """Hand ``base`` each sampled person's linear term, whether or not they were measured.

        That term is ``M phi / q - (M - q) x'a / d``, where a is from `Logistic.explain`. The
        estimate of ``base`` then holds all but the share 1 / d of the variance due to the failures,
        and the ``rest`` is added. ``phi`` is (rows, quantities), and the result (2, quantities,
        quantities).
        """
        d = self.base.weights[self.base.rows, None]
        linear = np.zeros((len(self.chance), phi.shape[1]))
        linear[self.measured] = phi / self.chance[self.measured, None]
        rest = np.zeros((2, phi.shape[1], phi.shape[1]))
        for part, group, model in self.models:
            used = group & self.measured
            slopes, residuals = model.explain(d[used] * linear[used])
            linear[group] -= (model.chosen - model.p)[:, None] * (model.x @ slopes) / d[group]
            rest[part] = squares(residuals, 1 / d[used, 0])
        return self.base.covariance(linear) + rest

    def perturbed(self, multipliers: Floats) -> Floats:
        """Return the perturbed d over the refitted q: (people, batch) to (rows, batch)."""
        weights = self.base.perturbed(multipliers)
        for _, group, model in self.models:
            weights[group & self.measured] /= model.perturbed(multipliers[self.base.rows[group]])
        return weights[self.measured]

    def refusal(self, events_only: bool = False) -> str | None:
        return self.base.refusal()
