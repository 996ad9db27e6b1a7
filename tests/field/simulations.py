"""Monte Carlo checks of competing risks, the tests' levels and the correction for optimism.

The tests run them small. For the figures of docs/methods.md, run from the folder `tests`:
`python -m field.simulations 1000`.
"""

import sys

import numpy as np
import pandas as pd
from field import designs

import nccmethods as ncc

RATE, DEATHS, HORIZON = 0.008, 0.042, 7
PEOPLE = pd.DataFrame({"marker": [0.0, 1.5], "age": [60.0, 70.0]}, ["risk, low", "risk, high"])
MEASURES = ["AUC", "TPR", "PPV", "NPV", "Brier", "O/E"]


def true_incidence(people):
    """With constant cause-specific hazards the cumulative incidence has a closed form."""
    older, marker = (people["age"] - 60) / 10, people["marker"]
    event = RATE * np.exp(0.6 * marker + 0.5 * older)
    either = event + DEATHS * np.exp(0.2 * marker + 0.6 * older)
    return event / either * -np.expm1(-either * HORIZON)


def study_with_deaths(seed):
    """About 350 events and four times as many deaths; 70% of the events become cases."""
    data = designs.cohort(seed, 5000, RATE, deaths=DEATHS)
    noise = np.random.default_rng([seed, 13]).normal(size=(2, len(data)))
    data = data.assign(noise=noise[0], group=np.digitize(noise[1], [-0.7, 0, 0.7]))
    data["known"] = true_incidence(data)
    return ncc.sample(data, 0.7, 3, match={"male": 0}, seed=seed).with_outcome(competing="died")


def competing_risks(seed, variances=("analytic", "perturbation")):
    study, tables = study_with_deaths(seed), {}
    for variance in variances:
        options = {"variance": variance, "n_perturbations": 128, "seed": seed, "n_jobs": 1}
        cox = ncc.fit_cox(study, "marker + age", HORIZON, **options)
        glm = ncc.fit_glm(study, "marker + age", HORIZON, **options)
        score = ncc.evaluate_score(study, "known", HORIZON, is_risk=True, **options)
        tables[variance, "cox"] = pd.concat([cox.predict_risk(PEOPLE), cox.accuracy.loc[MEASURES]])
        tables[variance, "glm"] = glm.accuracy.loc[MEASURES]
        tables[variance, "score"] = pd.concat(
            [score.accuracy.loc[MEASURES], score.calibration_slope()[1:]]
        )
    benefit = cox.net_benefit([0.1]).rename(columns={"model": "estimate"}, index={0.1: "benefit"})
    tables["analytic", "curve"] = benefit[["estimate", "se", "lower", "upper"]]
    return pd.concat(tables)


def summarise_competing_risks(replicates, **options):
    rows = pd.concat(competing_risks(seed, **options) for seed in range(replicates))
    truths = {"slope": 1.0, **true_incidence(PEOPLE)}
    truth = rows.index.get_level_values(-1).map(lambda name: truths.get(name, np.nan))
    covered = ((rows["lower"] <= truth) & (truth <= rows["upper"])).where(truth.notna())
    by = rows.assign(covered=covered * 1.0, variance=rows["se"] ** 2).groupby(level=[0, 1, 2])
    spread = by["estimate"].std()
    return pd.DataFrame(
        {
            "mean": by["estimate"].mean(),
            "SE / SD": by["se"].mean() / spread,
            "RMS SE / SD": np.sqrt(by["variance"].mean()) / spread,
            "coverage": by["covered"].mean(),
        }
    )


def fit_with_noise(seed, horizon=None):
    """The hazards are proportional, and `group` and `noise` have no effect."""
    formula = "marker + age + C(group) + trend(noise)"
    study = study_with_deaths(seed)
    return ncc.fit_cox(study, formula, horizon, competing_terms="marker + age", variance="analytic")


def p_values(fit):
    hazards = fit.proportional_hazards_test()["p"]
    found = {"Wald": fit.wald_test("C(group)")["p"], "trend": fit.wald_test("trend(noise)")["p"]}
    return found | {"hazards, marker": hazards["marker"], "hazards, all": hazards["all terms"]}


def auc_errors(seed):
    """By how much the apparent and corrected AUC exceed that in a fresh cohort."""
    noise, rng = [f"noise{k}" for k in range(20)], np.random.default_rng([seed, 14])
    data, fresh = (designs.cohort(2 * seed + k, 5000, 0.005) for k in (0, 1))
    data[noise], fresh[noise] = rng.normal(size=(2, 5000, 20))
    terms = ["marker", "age", *noise]
    fit = ncc.fit_cox(
        ncc.sample(data, 0.7, 2, seed=seed), " + ".join(terms), HORIZON, variance=None
    )
    fresh = ncc.Study.full_cohort(fresh.assign(score=fresh[terms] @ fit.coefficients["estimate"]))
    auc = ncc.evaluate_score(fresh, "score", HORIZON, variance=None).accuracy["estimate"]["AUC"]
    return fit.corrected_accuracy(64, seed).loc["AUC", ["apparent", "estimate"]] - auc


if __name__ == "__main__":
    size = int(sys.argv[1])
    print(summarise_competing_risks(size).round(3), flush=True)
    fits = map(fit_with_noise, range(size))
    print((pd.DataFrame(map(p_values, fits)) < 0.05).mean(), flush=True)
    print(pd.DataFrame(map(auc_errors, range(size))).agg(["mean", "sem"]).round(4))
