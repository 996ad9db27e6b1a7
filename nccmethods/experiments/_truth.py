"""What the estimators converge to in the simulated cohort, by quadrature.

The cohort is that of the paper's Section 4.1. Its markers are Z ~ N(0, 1) and B = Z + N(0, 1), so
the linear predictor is normal:

    beta_Z Z + beta_B B = s u,    u ~ N(0, 1),    s^2 = (beta_Z + beta_B)^2 + beta_B^2

The times are Weibull with shape 2, so the risk by the horizon t is

    r(u) = 1 - exp(-exp(a + s u)),    a = 2 (log t - log_scale)

Every limit is therefore an integral over u. The slopes of any GLM are proportional to the true
effects, because what is left of the markers given u is independent of the outcome. Both models thus
rank people as u does, and share their AUC, TPR, PPV and NPV.

Below, E is the mean over u, and every array of risks has one value for each point of the grid `U`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_simpson
from scipy.optimize import root
from scipy.stats import logistic, norm

from .._base.arrays import Floats
from .._base.errors import InputError, check_choice, check_number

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
    log_hazard = 2 * (log_horizon - check_number("log_scale", log_scale))  # a
    spread = float(np.hypot(effect_z + effect_b, effect_b))  # s
    cumulative_hazard = np.exp(np.minimum(log_hazard + spread * U, 100))
    risk = -np.expm1(-cumulative_hazard)
    if not 1e-9 < _mean(risk) < 1 - 1e-9:
        raise InputError(
            "Nobody or everybody has the event by the horizon. Change horizon or log_scale."
        )

    if link == "cloglog":
        intercept, slope, fitted = log_hazard, spread, risk
    else:
        intercept, slope, fitted = _closest_glm(risk, link)
    stretch = slope / spread if spread else 0.0  # the GLM's slopes over the true effects

    cox = {"Z": effect_z, "B": effect_b}
    glm = {"Intercept": intercept, "Z": stretch * effect_z, "B": stretch * effect_b}
    limits = {
        "cox": pd.Series(cox | _accuracy(risk, fitted=risk, fpr=fpr)),
        "glm": pd.Series(glm | _accuracy(risk, fitted=fitted, fpr=fpr)),
    }
    return pd.concat(limits, names=["model", "parameter"]).rename("true")


def _mean(values: Floats) -> float:
    """Return E[values], by the trapezoidal rule."""
    return float(values @ DENSITY / DENSITY.sum())


def _closest_glm(risk: Floats, link: str) -> tuple[float, float, Floats]:
    """Return the intercept, the slope in u and the fitted risks to which a GLM converges.

    The model is F(eta) with eta = intercept + slope * u, where F is the logistic or the normal
    distribution function and f is its density. The limit solves the expected score equations

        E[(1, u) {r f(eta) / F(eta) - (1 - r) f(eta) / (1 - F(eta))}] = 0

    which `paper.fit_glm` solves in a sample.
    """
    law = logistic if link == "logit" else norm
    prevalence = _mean(risk)
    scale = prevalence * (1 - prevalence)  # so that one tolerance suits rare and common events

    def score(coefficients: Floats) -> Floats:
        eta = coefficients[0] + coefficients[1] * U
        log_density = law.logpdf(eta)
        if_event = np.exp(log_density - law.logcdf(eta))
        if_not = np.exp(log_density - law.logsf(eta))
        residual = (risk * if_event - (1 - risk) * if_not) / scale
        return np.array([_mean(residual), _mean(residual * U)])

    solution = root(score, [law.ppf(prevalence), 0.5], tol=1e-12)
    if np.abs(solution.fun).max() > 1e-9:
        raise InputError("The GLM's limit could not be found. Choose smaller effects.")
    intercept, slope = solution.x
    return intercept, slope, law.cdf(intercept + slope * U)


def _accuracy(risk: Floats, fitted: Floats, fpr: float) -> dict[str, float]:
    """Return the limits of `paper.auc` and `paper.accuracy` (the paper's Section 2.3.2).

    The ``fitted`` risk q(u) rises with u. Let P = E[r] be the prevalence, and let G1 and G0 be the
    distribution functions of u among those with and without the event:

        G1(c) = E[r; u <= c] / P        G0(c) = E[1 - r; u <= c] / (1 - P)

    The cutoff is q(c), where c solves G0(c) = 1 - FPR. Then

        AUC = E[r G0(u)] / P            TPR = 1 - G1(c)
        PPV = P TPR / Pr(u > c)         NPV = (1 - P)(1 - FPR) / Pr(u <= c)
        O/E = P / E[q]                  Brier = E[r (1 - r) + (r - q)^2]
    """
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
