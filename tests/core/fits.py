"""Short ways to fit either model and to read the result."""

import pandas as pd

import nccmethods as ncc

TIES = ("efron", "breslow")
LINKS = ("logit", "cloglog", "probit")


def fit(model, study, formula="Z + B", horizon=1.0, **options):
    """Fit Cox under a rule for ties, or the GLM under a link; by default with no variance."""
    options = {"variance": None} | options
    if model in TIES:
        return ncc.fit_cox(study, formula, horizon, ties=model, **options)
    return ncc.fit_glm(study, formula, horizon, link=model, **options)


def table(result):
    """The coefficients, then the accuracy measures."""
    return pd.concat([result.coefficients, result.accuracy])
