"""Notebook 5's findings are those of its saved outputs and of the full-size table."""

import re

import pytest
from findings import printed, says, table

pytestmark = pytest.mark.once


def shown(pattern):
    return re.search(pattern, printed("05"), re.M)[1]


def with_error(row, measure, digits):
    return f"{row[measure]:.{digits}f} ± {row[f'{measure}_mcse']:.{digits}f}"


def biomarker(variance):
    rows = table("scenario_summary").query("model == 'cox' and parameter == 'B'")
    return rows[rows["variance"] == variance].set_index("weights")


def test_the_first_study():
    events = shown(r"with (\d+) events")
    assays = shown(r"([\d,]+) distinct people sampled")
    says("05", f"{events} have the event, and the study assays {assays}")
    says("05", f"from about {int(assays.replace(',', '')) / 10_000:.0%} of the assays")
    estimate = shown(r"^Zhou +perturbation +(\S+)")
    says("05", f"Zhou's weight gives {estimate}, where the truth is 0.5")
    says("05", f"the first study's {estimate} was bad luck")


def test_the_true_values():
    risk = shown(r"risk by the horizon is (\S+%)")
    says("05", f"So {risk} of the cohort would have the event")
    auc = shown(r"AUC by hand (\S+),")
    slope = shown(r"^B +0.5000 +(\S+)")
    says("05", f"The true AUC is {auc}.")
    says("05", f"its slopes are {slope} and not 0.5")
    says("05", f"the true AUC is {auc}, and the GLM's true slopes are {slope}")


def test_zhous_weight_has_no_bias_that_shows():
    row = biomarker("perturbation").loc["zhou"]
    says("05", f"run of {row['replicates']} studies the bias is {with_error(row, 'bias', 4)}")
    says("05", f"the coverage is {with_error(row, 'coverage', 2)}")
    says("05", f"that of a coverage is {row['coverage_mcse']:.2f}")


def test_the_weights_compared():
    rows = biomarker("analytic")
    assert (rows["bias"].abs() < 2 * rows["bias_mcse"]).all()
    says("05", "no weight has a bias beyond two Monte Carlo errors")

    zhou, samuelsen, full = rows.loc[["zhou", "samuelsen", "full cohort"], "esd"]
    says("05", f"{zhou:.3f} under Zhou's weight and {samuelsen:.3f} under Samuelsen's")
    says("05", f"against {full:.3f} with the whole cohort")
    assert round(zhou / full) == round(samuelsen / zhou) == 2
    says("05", "Its ESD is twice the full cohort's")
    says("05", "Samuelsen's ESD is twice as large again")

    says("05", f"an SE ratio of {with_error(rows.loc['samuelsen'], 'se_ratio', 2)}")
    says("05", f"cover only {rows.at['samuelsen', 'coverage']:.0%} of the time")


def test_the_other_quantities():
    rows = table("scenario_summary").query("variance == 'perturbation'")
    rows = rows.set_index(["model", "parameter"])
    says("05", f"lies between {rows['coverage'].min():.2f} and {rows['coverage'].max():.2f}")
    _, clearest = (rows["bias"] / rows["bias_mcse"]).abs().idxmax()
    says("05", f"bias is the {clearest}'s, {with_error(rows.loc['cox', clearest], 'bias', 3)}")


def test_the_solutions():
    needed = shown(r"^([\d,]+) replicates give")
    says("05", f"The answer, {needed},")
    expected = shown(r"Expected (\S+);")
    says("05", f"gives a coverage of {expected}")

    rows = biomarker("analytic")
    variance = rows["esd"] ** 2 * (1 - 1 / rows["replicates"])
    share = rows["bias"] ** 2 / (rows["bias"] ** 2 + variance)
    says("05", f"the share is at most {share.max():.0%} for any weight")
