"""Notebook 6's findings are those of its saved outputs and of the full-size run."""

import re

import pytest
from bs4 import BeautifulSoup
from findings import REPORTS, printed, says, table

pytestmark = pytest.mark.once

ROW = ["model", "case_fraction", "matched", "parameter"]


@pytest.fixture(scope="module")
def rows():
    return table("simulation_tables").set_index(ROW).sort_index()


@pytest.fixture(scope="module")
def page():
    """The text of the full-size page, for the few results that no saved table holds."""
    html = (REPORTS / "06_simulation_study.html").read_text(encoding="utf-8")
    tables = BeautifulSoup(html, "html.parser")("table")
    return " ".join(" ".join(each.get_text(" ") for each in tables).split())


def span(values, style, joint="to"):
    return f"{values.min():{style}} {joint} {values.max():{style}}"


def shown(pattern):
    return re.search(pattern, printed("06"), re.M).groups()


def test_the_one_study():
    cases, events = map(int, shown(r"^Cases +(\d+) +(\d+)"))
    controls, total = map(int, shown(r"^Drawn only as controls +(\d+) +0 +(\d+)"))
    says("06", f"{events} events evenly over the {cases} cases")
    says("06", f"the other {events - cases} events to be represented by just {controls} people")
    assert total > 2 * (events - cases)
    says("06", f"add up to {total:,}, more than twice")

    zhou, samuelsen = shown(r"^Zhou +(\S+) .*\nSamuelsen +(\S+) ")
    says("06", f"Zhou's estimate, {zhou}, is nearer the truth than Samuelsen's, {samuelsen}")


def test_nothing_failed(rows):
    assert rows.filter(regex="failures|missing_se|failed_draws").sum().sum() == 0
    assert shown(r"Missing estimates: (\d+) .*\nFailed perturbed fits: (\d+)") == ("0", "0")
    says("06", "No estimate is missing and no fit failed")


def test_the_first_row(rows):
    row = rows.loc["cox", 0.2, False, "Z"]
    bias, esd, coverage = row[["zhou_bias", "zhou_esd", "zhou_coverage"]]
    says("06", f"a bias of {bias:.3f}, an ESD of {esd:.3f} and a coverage of {coverage:.3f}")
    bias, esd, coverage = row[["paper_zhou_bias", "paper_zhou_esd", "paper_zhou_coverage"]]
    says("06", f"prints {bias:.3f}, {esd:.3f} and {coverage:.2f}")


def test_what_the_weight_is_worth(rows):
    biomarker = rows.xs(("cox", False, "B"), level=["model", "matched", "parameter"])
    full, zhou, samuelsen = biomarker.loc[0.2, ["full_cohort_esd", "zhou_esd", "samuelsen_esd"]]
    says(
        "06", f"{full:.3f} for the full cohort, {zhou:.3f} under Zhou's weight and {samuelsen:.3f}"
    )
    few, half, most = biomarker["samuelsen_esd_ratio"]
    says("06", f"they are {few:.1f}, {half:.1f} and {most:.1f}")
    says("06", f"must be {few**2:.1f} times as large")

    ratio = rows["samuelsen_esd_ratio"]
    says("06", f"in all {(ratio > 1).sum()} rows, with an ESD of {span(ratio, '.1f')} times")
    says("06", f"estimates have {span(ratio, '.1f')} times the standard deviation")
    ratio = rows["horvitz_thompson_esd_ratio"]
    says("06", f"its ESD is {span(ratio, '.2f')} times")
    says("06", f"typically gains about {1 - ratio.median():.0%}")


def test_zhous_intervals_cover_and_samuelsens_do_not(rows):
    says("06", f"between {span(rows['zhou_coverage'], '.0%', 'and')} with perturbation")
    says("06", f"between {span(rows['zhou_analytic_coverage'], '.0%', 'and')} with the closed form")

    few = rows.loc["cox", 0.2, False]
    says("06", f"Samuelsen's intervals cover only {span(few['samuelsen_coverage'], '.0%')}")
    says("06", f"Zhou's cover {span(few['zhou_analytic_coverage'], '.0%')}")
    says("06", f"in {span(100 - 100 * few['samuelsen_coverage'], '.0f')} studies out of 100")
    says("06", f"only {span(few['samuelsen_ase'] / few['samuelsen_esd'], '.0%')} of the ESD")

    matched = rows.loc["cox", 0.2, True, "AUC"]
    says("06", f"from {few.at['AUC', 'samuelsen_bias']:.3f} to {matched['samuelsen_bias']:.3f}")
    says("06", f"covers only {matched['samuelsen_coverage']:.0%} of the time")
    assert round(1 / (1 - rows["samuelsen_coverage"].min())) == 3
    says("06", "can miss one time in three")


def test_perturbation_is_the_better_for_the_ppv(rows):
    few = rows.loc["cox", 0.2, False]
    weakest = few["zhou_analytic_coverage"].idxmin()
    says("06", f"is the {weakest}, at {few.at[weakest, 'zhou_analytic_coverage']:.0%}")
    says("06", f"that interval covers {few.at[weakest, 'zhou_coverage']:.0%}")

    ppv = rows.xs("PPV", level="parameter")
    says("06", f"its intervals cover only {span(ppv['zhou_analytic_coverage'], '.0%')}")
    says("06", f"perturbation's cover {span(ppv['zhou_coverage'], '.0%')}")
    for number in ["04", "06"]:
        says(number, "For sensitivity and the PPV, use perturbation.")


def test_the_solutions():
    (many,) = shown(r"^1,000 replicates: a chance of (\S+),")
    (few,) = shown(r" 100 replicates: a chance of (\S+),")
    says("06", f"a chance of only {many}. With 100 its chance is {few}")
    wide, narrow = shown(r"SE 0.16: coverage (\S+)\n.*\nSE 0.04: coverage (\S+)")
    says("06", f"falls from {wide} to {narrow}")


def test_our_figures_beside_the_papers(rows):
    esd = rows["zhou_esd"] / rows["paper_zhou_esd"]
    ase = rows["zhou_ase"] / rows["paper_zhou_ase"]
    says("06", f"our ESDs are {span(esd, '.2f')} times the published ones")
    says("06", f"is {esd.median():.2f} for the ESD and {ase.median():.2f} for the ASE")
    samuelsen = rows["samuelsen_esd"] / rows["paper_samuelsen_esd"]
    says("06", f"ours is {span(samuelsen['cox'], '.2f')} times the paper's")

    coefficients = rows.query("case_fraction == 0.8 and table in [2, 4]")
    says("06", f"is {span(ase[coefficients.index] - 1, '.0%')} above the paper's")


def test_the_censoring_and_the_true_values(page):
    readings = table("simulation_censoring")
    rate, scale, _ = readings["exact_censored"]
    says("06", f"A rate of 2 censors {rate:.1%} and a scale of 2 censors {scale:.1%}")
    says("06", "are {:.3f}, {:.3f} and {:.3f}, and only the first".format(*readings["esd_Z"]))

    for name in ["Z", "B"]:
        exact, mean = re.search(rf"{name} 0.5 (0\.\d+) (\S+) ±", page).groups()
        says("06", f"their exact value is {exact}")
        says("06", f"both slopes average {mean}")
    found = re.search(r"Covers the exact value.*? B (\S+) ± \S+ (\S+) ±", page)
    says("06", f"would seem to be {found[1]} instead of {found[2]}")


def test_the_cutoff_and_the_solver():
    cutoffs = table("simulation_cutoffs")
    excess = cutoffs["lowest_bias"] - cutoffs["paper_bias"]
    says("06", f"in all {(excess > 0).sum()} of their rows, by up to {excess.max():.3f}")
    lowest, highest, paper = cutoffs.loc[0, ["lowest_bias", "highest_bias", "paper_bias"]]
    says("06", f"falls from {lowest:.4f} to {highest:.4f}, and the paper has {paper:.4f}")

    solver = table("simulation_solver").set_index(["case_fraction", "matched"])
    studies = solver["replicates"].sum()
    assert solver["solved_with_halving"].sum() == studies
    says("06", f"diverge in {solver['diverged'] @ solver['replicates']:.0f} of the {studies:,}")
    assert solver["diverged"].idxmax() == (0.2, True)
    ours, implied = solver.loc[(0.2, True), ["diverged", "paper_diverged"]]
    says("06", f"{ours:.1%} diverge and the paper implies {implied:.1%}")


def test_the_standard_errors(page):
    errors = table("simulation_standard_errors").set_index("parameter")
    says("06", f"between {span(errors['zhou_analytic_se_ratio'], '.2f', 'and')} for the closed")
    ratio = errors["zhou_se_ratio"]
    says("06", f"between {span(ratio, '.2f', 'and')}, with {ratio.idxmin()} at the low end")
    says("06", f"the {ratio.idxmax()} at the high end")

    few, _, most = re.search(r" PPV (1\.\d+) ± \S+ (1\.\d+) ± \S+ (1\.\d+) ±", page).groups()
    says("06", f"the PPV falls from {few} to {most}")
    light, heavy = re.search(r"Light \d+ (\S+) .* Heavy \d+ (\S+)", page).groups()
    says("06", f"from {light} in the light third to {heavy} in the heavy one")
