"""How often each interval covers the truth in small studies, and how often the note warns.

For the figures of docs/methods.md, run from the folder `tests`: `python -m small.simulations 400`.
"""

import sys

import pandas as pd
from small.studies import cohort, few_people, pairs

import nccmethods as ncc


def second_endpoint(seed):
    data = cohort("normal", 0.5, seed)
    other = cohort("normal", 0.5, seed, endpoint=2)
    data = data.assign(other_time=other["time"], other=other["event"])
    study = ncc.sample(data, 1.0, 1, seed=seed)
    return study.with_outcome(time="other_time", event="other")


def ordinary(seed):
    return ncc.sample(cohort("normal", 0.5, seed, n=5000), 1.0, 3, seed=seed)


# Each design's true coefficient of x, and how to draw it.
DESIGNS = {
    "300 cases with 3 controls each": (0.5, ordinary),
    "normal marker": (0.5, lambda seed: pairs("normal", 0.5, seed)),
    "normal marker, 40 pairs": (0.5, lambda seed: pairs("normal", 0.5, seed, n=700)),
    "strong marker": (1.0, lambda seed: pairs("normal", 1.0, seed, n=1400)),
    "skewed marker": (0.1, lambda seed: pairs("skewed", 0.1, seed)),
    "rare exposure, no effect": (0.0, lambda seed: pairs("rare", 0.0, seed)),
    "rare exposure, strong effect": (1.6, lambda seed: pairs("rare", 1.6, seed)),
    "second endpoint": (0.5, second_endpoint),
}


def simulate(design, replicates):
    """Return a row for each study that has an estimate. A rare exposure can leave it none."""
    truth, draw = DESIGNS[design]
    rows = []
    for seed in range(replicates):
        study = draw(seed)
        try:
            wald = ncc.fit_cox(study, "x + z", variance="analytic")
        except ncc.FitError:
            continue
        score = ncc.fit_cox(study, "x + z", variance="analytic", interval="score")
        by_wald, by_score = wald.coefficients.loc["x"], score.coefficients.loc["x"]
        wald_covers = by_wald["lower"] < truth < by_wald["upper"]
        note = bool(few_people(wald.wald_test("x").attrs["notes"]))
        rows.append(
            {
                "Wald covers": wald_covers,
                "score covers": by_score["lower"] < truth < by_score["upper"],
                "note": note,
                "miss with no note": not wald_covers and not note,
                "widths": (by_score["upper"] - by_score["lower"])
                / (by_wald["upper"] - by_wald["lower"]),
            }
        )
    return pd.DataFrame(rows)


def spline_tests(replicates):
    """Return how often each test rejects a spline of a marker that has no effect, in 70 pairs."""
    rows = []
    for seed in range(replicates):
        study = pairs("normal", 0, seed, n=1300)
        fit = ncc.fit_cox(study, "ns(x, df=4) + z", variance="analytic")
        wald = fit.wald_test("x")
        score = ncc.fit_cox(study, fit.formula, variance="analytic", interval="score").wald_test(
            "x"
        )
        rows.append(
            {
                "Wald": wald["p"] < 0.05,
                "score": score["p"] < 0.05,
                "note": bool(wald.attrs["notes"]),
            }
        )
    return pd.DataFrame(rows).mean()


if __name__ == "__main__":
    replicates = int(sys.argv[1])
    print("spline", spline_tests(replicates).round(3).to_dict(), flush=True)
    for design in DESIGNS:
        found = simulate(design, replicates)
        summary = found.mean().round(3).to_dict() | {"widths": round(found["widths"].median(), 2)}
        print(design, len(found), summary, flush=True)
