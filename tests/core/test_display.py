"""Studies and fits print well, and users' text stays text."""

import pickle

import pytest
from bs4 import BeautifulSoup
from core.fits import fit, table

import nccmethods as ncc

MARKUP = "<em>a & b</em>"


def page(result):
    return BeautifulSoup(result._repr_html_(), "html.parser")


def both_texts(result):
    return repr(result), page(result).get_text(" ")


def test_a_study(study, cohort):
    events, cases = cohort["event"].sum(), study.members["case"].sum()
    for text in both_texts(study):
        assert f"800 people with {events} events" in text
        assert f"{cases} cases" in text
        assert "M1 exactly" in text
    assert "Full cohort of 800" in repr(ncc.Study.full_cohort(cohort))


def test_diagnostics(study):
    for text in both_texts(study.diagnostics()):
        assert "event controls" in text
        assert "effective size" in text
        assert f"{study.weights('samuelsen').max():.4f}" in text


@pytest.mark.parametrize(("model", "title"), [("efron", "Cox model"), ("probit", "probit")])
@pytest.mark.parametrize(
    ("variance", "source"), [("perturbation", "20 perturbations"), ("analytic", "closed-form")]
)
def test_a_fit_shows_its_method_and_its_numbers(study, model, title, variance, source):
    result = fit(model, study, variance=variance, n_perturbations=20, seed=1, level=0.9)
    numbers = [f"{value:.4f}" for value in table(result).loc[["Z", "B", "AUC"]].to_numpy().flat]
    for text in both_texts(result):
        assert [w for w in (title, source, "Z + B", "zhou", "90%", *numbers) if w not in text] == []
    assert len(page(result).find_all("table")) == 2


def test_what_was_not_estimated_is_not_shown(study):
    result = fit("efron", study, horizon=None)
    assert result.accuracy.empty
    assert result.perturbations is None
    assert result.coefficients[["se", "lower", "upper"]].isna().all(axis=None)
    for text in both_texts(result):
        assert [word for word in ("nan", "NaN", "lower", "Accuracy") if word in text] == []


def test_a_small_coefficient_keeps_its_digits(cohort):
    result = fit("efron", ncc.Study.full_cohort(cohort.assign(Z=cohort["Z"] * 1e6)), "Z", None)
    shown = float(page(result).find("td").text)
    assert shown == pytest.approx(result.coefficients.at["Z", "estimate"], rel=0.05)


def test_an_undefined_measure_is_explained(study):
    result = fit("logit", study, cutoff=0.999999, variance="analytic")
    assert result.accuracy["estimate"].isna()["PPV"]
    assert all("PPV is undefined" in text for text in both_texts(result))


def test_markup_in_names_and_categories_stays_text(cohort):
    data = cohort.rename(columns={"M1": MARKUP}).replace({"site": {"west": f"w{MARKUP}"}})
    study = ncc.sample(data, 0.5, match={MARKUP: 0}, case_strata=MARKUP, seed=1)
    for result in (study, fit("logit", study, f"`{MARKUP}`"), fit("efron", study, "site")):
        assert page(result).find("em") is None
        assert all(MARKUP in text for text in both_texts(result))


@pytest.mark.parametrize("model", ["efron", "logit"])
def test_a_study_and_a_fit_survive_pickling(study, cohort, model):
    """Users save them, and process pools return them."""
    result = fit(model, study, variance="analytic")
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    assert copy.predict_risk(cohort).equals(result.predict_risk(cohort))
    assert copy.study.sets.equals(study.sets)
