"""One setting of the paper's simulation, and everything that is estimated in one replicate."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import MAX_PERTURBATIONS, MAX_ROWS, InputError, check_count, check_number
from .._interface.fit import Fit, perturb_together
from .._interface.fitting import fit_cox, fit_glm
from .._interface.study import Study, sample
from .._method.eligibility import check_match
from .._method.simulated import simulate_cohort
from .._method.weights import METHODS
from ._replicate import replicate
from ._truth import true_values

LONGEST_FOLLOW_UP = 2.0
ACCURACY = ("AUC", "TPR", "NPV", "PPV", "cutoff", "Brier", "O/E")
PARAMETERS = {"cox": ("Z", "B", *ACCURACY), "glm": ("Intercept", "Z", "B", *ACCURACY)}
FITTERS: dict[str, Callable[..., Fit]] = {"cox": fit_cox, "glm": fit_glm}
WEIGHTS = (*METHODS, "full cohort")
COLUMNS = ["model", "weights", "variance", "parameter", "estimate", "se", "failed_draws", "error"]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A setting of the paper's simulation: how cohorts are made, sampled and analysed.

    Parameters
    ----------
    cohort_size : int
    case_fraction, controls, match
        As in `sample`. The paper matches with ``{"M1": 0, "M2": 1}`` or not at all.
    effects, log_scale, censoring_rate, time_step
        As in `simulate_cohort`.
    horizon : float
        Time by which risk is predicted. TPR, PPV and NPV are taken at an FPR of 0.05.
    perturbations : int
        Draws behind each perturbation standard error; 0 leaves that method out.
    estimated_weights : bool
        Also analyse each study after `Study.estimate_weights`, as the weights "estimated".

    Examples
    --------
    >>> scenario = Scenario(cohort_size=2000, perturbations=0)
    >>> results = scenario.run(2, seed=1, n_jobs=1)
    >>> results["weights"].unique().tolist()
    ['zhou', 'samuelsen', 'horvitz-thompson', 'full cohort']
    """

    cohort_size: int = 10_000
    case_fraction: float = 0.5
    controls: int = 3
    match: Mapping[str, float] | None = field(default=None, hash=False)
    effects: Sequence[float] = (0.5, 0.5)
    log_scale: float = 1.5
    censoring_rate: float = 2.0
    time_step: float | None = None
    horizon: float = 1.0
    perturbations: int = 1000
    estimated_weights: bool = False

    def __post_init__(self) -> None:
        """Refuse here what would otherwise fail in every replicate."""
        self.true_values()
        self._cohort(1, seed=0)
        check_number("horizon", self.horizon, above=0, below=LONGEST_FOLLOW_UP)
        if not 0 < check_number("case_fraction", self.case_fraction) <= 1:
            raise InputError(f"case_fraction must lie in (0, 1]; got {self.case_fraction!r}.")
        known_columns = isinstance(self.match, Mapping) and set(self.match) <= {"M1", "M2", "Z"}
        if self.match is not None and not known_columns:
            raise InputError(
                "match must give a caliper for each of some of M1, M2 and Z, such as "
                f"{{'M1': 0, 'M2': 1}}; got {self.match!r}."
            )
        if not isinstance(self.estimated_weights, bool | np.bool_):
            raise InputError(
                f"estimated_weights must be True or False; got {self.estimated_weights!r}."
            )
        fewest_draws = 2 if self.perturbations else 0  # One draw has no variance.
        checked = {
            "cohort_size": check_count("cohort_size", self.cohort_size, least=2, most=MAX_ROWS),
            "controls": check_count("controls", self.controls),
            "perturbations": check_count(
                "perturbations", self.perturbations, least=fewest_draws, most=MAX_PERTURBATIONS
            ),
            "effects": tuple(self.effects),
            "match": check_match(self.match) or None,
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)  # as the class is frozen

    def true_values(self) -> pd.Series:
        """Return the limits of the estimates, as `true_values` does; ``time_step`` is ignored."""
        return true_values(effects=self.effects, log_scale=self.log_scale, horizon=self.horizon)

    def study(self, seed: int) -> Study:
        """Simulate one cohort and sample it.

        Under `replicate`, with the seed given to `run`, this yields the very studies of that run.
        """
        cohort_seed, sample_seed, _ = _split(seed)
        return sample(
            self._cohort(self.cohort_size, cohort_seed),
            case_fraction=self.case_fraction,
            controls=self.controls,
            match=self.match,
            seed=sample_seed,
        )

    def run(
        self, replicates: int, *, seed: int, n_jobs: int = -1, checkpoint: str | Path | None = None
    ) -> pd.DataFrame:
        """Fit both models with the three weights and on the full cohort, in each replicate.

        Parameters
        ----------
        replicates, seed, n_jobs, checkpoint
            As in `replicate`.

        Returns
        -------
        DataFrame
            A row per ``replicate``, ``model``, ``weights``, ``variance`` and ``parameter``, with
            ``estimate``, ``se``, ``failed_draws`` and ``error``; ready for `summarize`.
            ``variance`` is "analytic" for every weight, and also "perturbation" for Zhou's (the
            same estimates twice). The parameters are the coefficients and every accuracy measure
            but the FPR, which is fixed. A fit that fails keeps its rows, with the reason in
            ``error``, and costs no other fit.
        """
        return replicate(self._analyse, replicates, seed=seed, n_jobs=n_jobs, checkpoint=checkpoint)

    def _cohort(self, size: int, seed: int) -> pd.DataFrame:
        return simulate_cohort(
            size,
            effects=self.effects,
            log_scale=self.log_scale,
            censoring_rate=self.censoring_rate,
            time_step=self.time_step,
            seed=seed,
        )

    def _analyse(self, seed: int) -> pd.DataFrame:
        """Return the rows of one replicate."""
        study = self.study(seed)
        _, _, perturbation_seed = _split(seed)
        rows: list[tuple[Any, ...]] = []
        for weights in WEIGHTS:
            if weights == "full cohort":
                source, method = Study.full_cohort(study.data), "zhou"
            else:
                source, method = study, weights
            fits = {model: self._fit(model, source, method) for model in FITTERS}
            if weights == "zhou" and self.perturbations:
                rows += _rows(self._perturb(fits, perturbation_seed), weights, "perturbation")
            rows += _rows(fits, weights, "analytic")
        if self.estimated_weights:
            rows += _rows(self._fit_estimated(study), "estimated", "analytic")
        return pd.DataFrame(rows, columns=COLUMNS)

    def _fit_estimated(self, study: Study) -> dict[str, Fit | str]:
        """Fit both models with estimated inclusion probabilities."""
        try:
            estimated = study.estimate_weights()
        except InputError as error:
            return dict.fromkeys(FITTERS, str(error))
        return {model: self._fit(model, estimated, "zhou") for model in FITTERS}

    def _fit(self, model: str, study: Study, weights: str) -> Fit | str:
        """Return a fit, or the reason why there is none."""
        try:
            return FITTERS[model](
                study, "Z + B", horizon=self.horizon, weights=weights, variance="analytic"
            )
        except InputError as error:
            return str(error)

    def _perturb(self, fits: dict[str, Fit | str], seed: int) -> dict[str, Fit | str]:
        """Perturb the models on the same draws, which then need making only once."""
        good = {model: fit for model, fit in fits.items() if isinstance(fit, Fit)}
        if not good:
            return fits
        try:
            perturbed = perturb_together(
                list(good.values()), n_perturbations=self.perturbations, seed=seed, n_jobs=1
            )
        except InputError as error:
            if len(good) == 1:
                return fits | dict.fromkeys(good, str(error))
            # Perturb each model alone, so that one's failure does not cost the other.
            return {model: self._perturb({model: fit}, seed)[model] for model, fit in fits.items()}
        return fits | dict(zip(good, perturbed, strict=True))


def _split(seed: int) -> list[int]:
    """Return independent seeds for the cohort, the sample and the perturbations."""
    sequence = np.random.SeedSequence(check_count("seed", seed, least=0))
    return sequence.generate_state(3, np.uint64).tolist()


def _rows(fits: dict[str, Fit | str], weights: str, variance: str) -> Iterator[tuple[Any, ...]]:
    """Yield a row of `COLUMNS` for each parameter of each model, whether or not it was fitted."""
    for model, fit in fits.items():
        if isinstance(fit, str):
            for name in PARAMETERS[model]:
                yield model, weights, variance, name, np.nan, np.nan, 0, fit
            continue
        found: dict[str, Any] = {}
        for table in (fit.coefficients, fit.accuracy):
            found |= zip(table.index, table.to_numpy(), strict=True)
        failed = fit.failed_perturbations if variance == "perturbation" else 0
        for name in PARAMETERS[model]:
            estimate, se, _lower, _upper = found[name]
            error = "" if np.isfinite(estimate) else f"The {name} is undefined in this sample."
            yield model, weights, variance, name, estimate, se, failed, error
