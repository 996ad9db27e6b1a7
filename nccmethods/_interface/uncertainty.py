"""How standard errors are to be found, and the intervals that follow from them."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from .._base.arrays import Flags, Floats
from .._base.errors import (
    ASK_ANALYTIC,
    MAX_PERTURBATIONS,
    FitError,
    check_choice,
    check_count,
    check_number,
    check_seed,
)
from .._method.analysis import Analysis
from .._method.perturbation import SCHEMES
from .._method.refits import perturb

INTERVALS = ("wald", "logit", "score")
COLUMNS = pd.Index(["estimate", "se", "lower", "upper"])


@dataclass(frozen=True)
class Uncertainty:
    """The options of a fit that concern its variance."""

    variance: str | None = "perturbation"
    n_perturbations: int = 1000
    scheme: str = "fresh"
    seed: int | None = None
    level: float = 0.95
    interval: str = "wald"
    n_jobs: int = -1

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "Uncertainty":
        """Pick these options out of a fit's, and check them. No seed means a random one."""
        given = cls(**{f.name: options.get(f.name, f.default) for f in dataclasses.fields(cls)})
        check_choice("variance", given.variance, ("perturbation", "analytic", None))
        check_choice("scheme", given.scheme, SCHEMES)
        check_choice("interval", given.interval, INTERVALS)
        check_number("level", given.level, above=0, below=1)
        draws = given.n_perturbations
        jobs = given.n_jobs
        seed = check_seed(given.seed)
        if given.variance == "perturbation":
            draws = check_count("n_perturbations", draws, 2, MAX_PERTURBATIONS)
            seed = int(np.random.default_rng().integers(2**53)) if seed is None else seed
        if jobs != -1:
            jobs = check_count("n_jobs (or -1 for every core)", jobs)
        return dataclasses.replace(given, n_perturbations=draws, seed=seed, n_jobs=jobs)

    def perturb(self, analyses: Sequence[Analysis]) -> list[Floats]:
        """Refit analyses of one sample on the same draws. A failed draw is a row of NaN."""
        assert self.seed is not None
        jobs = joblib.cpu_count() if self.n_jobs == -1 else self.n_jobs
        draws = perturb(analyses, self.n_perturbations, self.seed, self.scheme, jobs)
        if any(np.isfinite(each[:, 0]).sum() < max(2, len(each) / 2) for each in draws):
            raise FitError(
                "Most perturbations gave no estimate, so the rest would misstate the variance. "
                "The sample is small for this model: use fewer terms, or the closed form "
                f"({ASK_ANALYTIC})."
            )
        return draws

    def covariance(self, analysis: Analysis, draws: Floats | None = None) -> Floats:
        """Return the covariance of the estimates; if perturbed, gamma's and the diagonal."""
        if self.variance == "perturbation":
            draws = self.perturb([analysis])[0] if draws is None else draws
            size = analysis.estimator.model.size
            covariance = np.diag(variance_of(draws))
            gamma = draws[np.isfinite(draws[:, 0]), :size]
            gamma = gamma - gamma.mean(axis=0)
            covariance[:size, :size] = np.einsum("ia,ib->ab", gamma, gamma) / (len(gamma) - 1)
            return covariance
        if self.variance == "analytic":
            return np.asarray(analysis.parts.sum(axis=0))
        return np.full([len(analysis.point.values)] * 2, np.nan)

    def variances(self, analysis: Analysis) -> Floats:
        """Return the diagonal of `covariance`, for estimates too many to form the whole of it."""
        if self.variance == "perturbation":
            return variance_of(self.perturb([analysis])[0])
        if self.variance == "analytic":
            return analysis.variances(analysis.influence)
        return np.full(len(analysis.point.values), np.nan)

    def table(
        self,
        index: Any,
        estimate: Floats,
        variance: Floats,
        proportion: Flags | bool = False,
        ratio: Flags | bool = False,
    ) -> pd.DataFrame:
        """Return estimates with standard errors and intervals. A negative variance gives NaN.

            Wald's interval       estimate +/- z se
            for a ``proportion``  expit{logit(estimate) +/- z se / (estimate (1 - estimate))}
            for a ``ratio``       estimate exp(+/- z se / estimate)

        The last two stay in range, and are used unless the interval is "wald".
        """
        with np.errstate(all="ignore"):
            se = np.sqrt(np.where(np.isnan(estimate), np.nan, variance))
            steps = np.outer([-1, 1], self.critical * se)
            limits = estimate + steps
            if self.interval != "wald":
                inside = proportion & (estimate > 0) & (estimate < 1)
                on_logit = expit(logit(estimate) + steps / (estimate * (1 - estimate)))
                limits = np.where(inside, on_logit, limits)
                limits = np.where(ratio, estimate * np.exp(steps / estimate), limits)
        values = np.column_stack([estimate, se, *limits])
        return pd.DataFrame(values, index, COLUMNS.copy())

    @property
    def critical(self) -> float:
        """The normal quantile z of the intervals: 1.96 at a level of 95%."""
        return float(ndtri(0.5 + self.level / 2))


def variance_of(draws: Floats) -> Floats:
    """Return each column's variance over the draws in which it is defined."""
    defined = np.isfinite(draws)
    count = np.where(defined.sum(axis=0) > 1, defined.sum(axis=0), np.nan)
    deviations = draws - np.sum(draws, axis=0, where=defined) / count
    return np.asarray(np.sum(deviations**2, axis=0, where=defined) / (count - 1))
