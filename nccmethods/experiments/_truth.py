"""What the estimators converge to in the simulated cohort, by quadrature.

Risk depends on the markers only through their linear predictor, which is normal. So every limit is
an integral over one standard normal variable u, and the slopes of any GLM are proportional to the
true effects: what is left of the markers given u is independent of the outcome. Both models thus
rank people as u does, and share their AUC, TPR, PPV and NPV.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.integrate import cumulative_simpson
from scipy.optimize import root
from scipy.stats import logistic, norm

from .._base.errors import InputError, check_choice, check_number

Array = NDArray[np.float64]
U = np.linspace(-10, 10, 40_001)
DENSITY = norm.pdf(U)


def true_values(
    *,
    effects: Sequence[float] = (0.5, 0.5),
    log_scale: float = 1.5,
    horizon: float = 1.0,
    fpr: float = 0.05,
    link: str = "logit",
) -> pd.Series:
    """Return the limits of both models' estimates in a cohort from `simulate_cohort`.

    Parameters
    ----------
    effects, log_scale
        As in `simulate_cohort`. Censoring does not affect the limits.
    horizon, fpr, link
        As in `fit_glm`. Only the link "cloglog" gives the true model; with another, the
        coefficients are those of the closest model by likelihood.

    Returns
    -------
    Series
        Indexed by ``model`` ("cox", "glm") and ``parameter``: the coefficients of ``"Z + B"`` and
        the rows of ``fit.accuracy``. They assume that times are not rounded.

    Examples
    --------
    >>> true_values()["glm"][["Intercept", "Z", "AUC"]].round(2).tolist()
    [-2.99, 0.55, 0.79]
    """
    if np.shape(effects) != (2,):
        raise InputError(f"effects must be two numbers, for Z and B; got {effects!r}.")
    effect_z, effect_b = (check_number("effects", effect) for effect in effects)
    check_choice("link", link, ("logit", "cloglog", "probit"))
    fpr = check_number("fpr", fpr, above=0, below=1)
    log_horizon = np.log(check_number("horizon", horizon, above=0))
    log_hazard = 2 * (log_horizon - check_number("log_scale", log_scale))
    spread = float(np.hypot(effect_z + effect_b, effect_b))  # B is Z plus standard normal noise.
    risk = -np.expm1(-np.exp(np.minimum(log_hazard + spread * U, 100)))
    if not 1e-9 < _mean(risk) < 1 - 1e-9:
        raise InputError(
            "Nobody or everybody has the event by the horizon. Change horizon or log_scale."
        )

    intercept, slope, fitted = log_hazard, spread, risk
    if link != "cloglog":
        intercept, slope, fitted = _closest_glm(risk, link)
    stretch = slope / spread if spread else 0.0
    limits = {
        "cox": {"Z": effect_z, "B": effect_b} | _accuracy(risk, risk, fpr),
        "glm": {"Intercept": intercept, "Z": stretch * effect_z, "B": stretch * effect_b}
        | _accuracy(risk, fitted, fpr),
    }
    by_model = {model: pd.Series(values) for model, values in limits.items()}
    return pd.concat(by_model, names=["model", "parameter"]).rename("true")


def _mean(values: Array) -> float:
    return float(values @ DENSITY / DENSITY.sum())


def _closest_glm(risk: Array, link: str) -> tuple[float, float, Array]:
    """Solve the expected score equations for the intercept and the slope in u."""
    law = logistic if link == "logit" else norm
    prevalence = _mean(risk)

    def score(coefficients: Array) -> Array:
        eta = coefficients[0] + coefficients[1] * U
        up, down = np.exp(law.logpdf(eta) - [law.logcdf(eta), law.logsf(eta)])
        residual = (risk * up - (1 - risk) * down) / (prevalence * (1 - prevalence))
        return np.array([_mean(residual), _mean(residual * U)])

    solution = root(score, [law.ppf(prevalence), 0.5], tol=1e-12)
    if np.abs(solution.fun).max() > 1e-9:
        raise InputError("The GLM's limit could not be found. Choose smaller effects.")
    intercept, slope = solution.x
    return intercept, slope, law.cdf(intercept + slope * U)


def _accuracy(risk: Array, fitted: Array, fpr: float) -> dict[str, float]:
    prevalence = _mean(risk)
    events_below = cumulative_simpson(risk * DENSITY, x=U, initial=0) / prevalence
    others_below = cumulative_simpson((1 - risk) * DENSITY, x=U, initial=0) / (1 - prevalence)
    cut = np.interp(1 - fpr, others_below, U)
    tpr = 1 - float(np.interp(cut, U, events_below))
    return {
        "AUC": _mean(risk * others_below) / prevalence,
        "TPR": tpr,
        "FPR": fpr,
        "PPV": prevalence * tpr / norm.sf(cut),
        "NPV": (1 - prevalence) * (1 - fpr) / norm.cdf(cut),
        "cutoff": float(np.interp(cut, U, fitted)),
        "Brier": _mean(risk * (1 - risk) + (risk - fitted) ** 2),
        "O/E": prevalence / _mean(fitted),
    }
