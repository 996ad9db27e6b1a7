"""Conditional logistic regression against R, statsmodels and the likelihood written out."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp
from statsmodels.discrete.conditional_models import ConditionalLogit

import nccmethods as ncc
from nccmethods._interface.conditional_members import in_subgroup

ANSWERS = pd.read_csv(Path(__file__).parent / "frozen" / "conditional.csv")


@pytest.fixture(scope="module")
def single(tied, tied_sets):
    return tied_sets.merge(tied, on="id")


@pytest.fixture(scope="module")
def tables(tied, single):
    return {
        "single": single,
        "tied": single.assign(set=single["set"] // 3),
        "large": tied.assign(set=tied["sex"], case=tied["event"]),
        "missing": single.assign(B=single["B"].mask(single["id"] % 4 == 0)),
    }


@pytest.mark.parametrize(("sets", "terms"), list(ANSWERS.groupby(["sets", "terms"]).groups))
def test_against_clogit(tables, sets, terms):
    want = ANSWERS[(ANSWERS["sets"] == sets) & (ANSWERS["terms"] == terms)]
    fit = ncc.fit_conditional(tables[sets], terms)
    columns = ["estimate", "se", "p"]
    assert_allclose(fit.summary()[columns], want[columns], rtol=1e-6)
    tested = terms.replace("Z * sex", "Z + Z:sex") if fit.absorbed else terms
    statistic, df = want["wald"].iloc[0], len(want)
    assert_allclose(fit.wald_test(tested), [statistic, df, stats.chi2.sf(statistic, df)], rtol=1e-5)


def test_against_statsmodels(tables):
    data = tables["tied"]
    model = ConditionalLogit(data["case"], data[["Z", "B"]], groups=data["set"])
    theirs, ours = model.fit(method="newton", disp=False), ncc.fit_conditional(data, "Z + B")
    assert_allclose(ours.coefficients["estimate"], theirs.params, rtol=1e-6)
    assert_allclose(ours.covariance, theirs.cov_params(), rtol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_estimate_maximises_the_sum_over_every_choice_of_cases(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"set": rng.integers(30, size=120), "x": rng.standard_t(3, 120)})
    data["case"] = rng.random(120) < 0.4

    def likelihood(beta):
        total = 0
        for _, members in data.groupby("set"):
            eta, case = beta * members["x"].to_numpy(), members["case"].to_numpy()
            choices = itertools.combinations(eta, case.sum())
            total += eta[case].sum() - logsumexp([sum(choice) for choice in choices])
        return total

    estimate, se = ncc.fit_conditional(data, "x").coefficients.iloc[0, :2]
    h = se / 1000
    below, at, above = (likelihood(estimate + step) for step in (-h, 0, h))
    assert (above - below) / (2 * h) == pytest.approx(0, abs=1e-5 / se)
    assert (2 * at - above - below) / h**2 == pytest.approx(se**-2, rel=1e-4)


def test_a_study_gives_what_its_sets_give(tied, tied_sets, single):
    data = (
        tied.rename(columns={"id": "who"})
        .assign(case=np.nan, set="other")
        .set_index("Z", drop=False)
    )
    study = ncc.Study.from_sets(data, tied_sets, match={"sex": 0, "age": 4}, id="who")
    ours, theirs = (ncc.fit_conditional(each, "Z + B + site") for each in (study, single))
    assert_allclose(ours.coefficients, theirs.coefficients)
    assert (ours.n_sets, ours.n_cases, ours.n_controls, ours.notes) == (
        single["set"].nunique(),
        single["case"].sum(),
        (1 - single["case"]).sum(),
        [],
    )


def test_order_labels_units_and_shifts_of_whole_sets_do_not_matter(single):
    data = single.sample(frac=1, random_state=1).set_axis([0] * len(single))
    data = data.assign(Z=1e6 * (data["Z"] + 1000 * data["set"]), case=data["case"] == 1)
    data["set"] = data["set"].map("set {}".format).astype("category")
    ours, plain = ncc.fit_conditional(data, "Z + B"), ncc.fit_conditional(single, "Z + B")
    assert_allclose(ours.coefficients.mul([1e6, 1], axis=0), plain.coefficients, rtol=1e-8)


def test_missing_assays_are_counted(single):
    full = single.groupby("set").filter(lambda members: len(members) == 3).reset_index(drop=True)
    first, second, third = full["set"].unique()[:3]
    lost = (full["set"] == first) & (full["case"] == 1)
    lost |= (full["set"] == second) & (full["case"] == 0)
    lost[full.index[(full["set"] == third) & (full["case"] == 0)][0]] = True
    fit = ncc.fit_conditional(full.assign(B=full["B"].mask(lost)), "Z + B")
    kept = full[~lost & ~full["set"].isin([first, second])]
    assert_allclose(fit.coefficients, ncc.fit_conditional(kept, "Z + B").coefficients)
    assert (fit.dropped_members, fit.dropped_sets) == (4, 2)
    assert fit.n_cases + fit.n_controls == len(kept)
    assert "(B: 4): 1 case and 3 controls" in fit.notes[0]
    assert fit.notes[1].endswith("to compare: 2 sets.")


def test_matching_variables(tied_study):
    fit = ncc.fit_conditional(tied_study, "B + sex + age + B:age")
    assert fit.absorbed == ["sex[T.M]"]
    assert list(fit.coefficients.index) == ["B", "age", "B:age"]
    absorbed, caliper = fit.notes
    assert "absorbed sex[T.M]" in absorbed
    assert "matched on age within a caliper" in caliper
    with pytest.raises(ncc.InputError, match="no coefficient for 'sex'"):
        fit.wald_test("sex")


def test_strata_that_the_sets_absorb(tied_study):
    plain = ncc.fit_conditional(tied_study, "B")
    for formula, notes in (("B + strata(set)", 0), ("strata(set, sex) + B", 1)):
        fit = ncc.fit_conditional(tied_study, formula)
        assert_allclose(fit.coefficients, plain.coefficients)
        assert len(fit.notes) == notes


def test_a_standard_deviation_is_the_cohorts_or_else_the_controls(tied_study, single):
    weights, b = tied_study.weights(), tied_study.data["B"]
    of_cohort = np.sqrt((weights.to_numpy() * (b - np.average(b, weights=weights)) ** 2).sum())
    of_cohort /= np.sqrt(weights.sum() - 1)
    of_controls = single.loc[single["case"] == 0, "B"].std()
    plain = ncc.fit_conditional(single, "B").coefficients
    for source, sd, words in (
        (tied_study, of_cohort, "in the cohort"),
        (single, of_controls, "among the controls"),
    ):
        fit = ncc.fit_conditional(source, "per_sd(B)")
        assert_allclose(fit.coefficients, sd * plain)
        assert f"{sd:.4g}, the standard deviation {words}" in fit.notes[0]


def test_a_subgroup_and_a_subtype_use_their_own_sets(tied, tied_sets, single):
    data = tied.assign(subtype=tied["event"] * (tied["id"] % 3 > 0))
    study = ncc.Study.from_sets(data, tied_sets, match={"sex": 0, "age": 4})
    of_subtype = single.loc[(single["case"] == 1) & (single["id"] % 3 > 0), "set"]
    for changed, rows, line in (
        (study.subset("age > 52"), single["age"] > 52, "Subgroup: age > 52"),
        (study.with_outcome(event="subtype"), single["set"].isin(of_subtype), "event 'subtype'"),
    ):
        ours, theirs = ncc.fit_conditional(changed, "B"), ncc.fit_conditional(single[rows], "B")
        assert_allclose(ours.coefficients, theirs.coefficients)
        assert line in repr(ours)
        matched = ncc.fit_conditional(changed, "per_sd(B)")
        weighted = [ncc.fit_cox(changed, f, variance=None) for f in ("per_sd(B)", "B")]
        sd = weighted[0].coefficients.iloc[0, 0] / weighted[1].coefficients.iloc[0, 0]
        assert_allclose(matched.coefficients, sd * ours.coefficients, rtol=1e-6)


def test_a_subgroup_of_sets_without_a_cohort(tied_study, single):
    ours = ncc.fit_conditional(in_subgroup(single, "age > 52"), "B")
    assert_allclose(
        ours.coefficients, ncc.fit_conditional(tied_study.subset("age > 52"), "B").coefficients
    )
    gaps = single.assign(age=single["age"].mask(single.index < 7))
    kept = in_subgroup(gaps, "age != 52")
    assert kept["age"].notna().all()
    assert "leaves out 7 for whom" in kept.attrs["notes"][0]
    assert gaps.attrs == {}
    with pytest.raises(ncc.InputError, match="Nobody belongs"):
        in_subgroup(single, "age > 200")


def test_each_band_of_the_cases_time_gets_the_effect_of_its_own_sets(tied_study, single):
    diagnosed = single["set"].map(single[single["case"] == 1].groupby("set")["time"].first())
    cut = diagnosed.median()
    apart = [
        ncc.fit_conditional(rows, "B").coefficients for _, rows in single.groupby(diagnosed > cut)
    ]
    for source in (tied_study, single):
        together = ncc.fit_conditional(source, f"B:C(of_case(time) > {cut})")
        assert_allclose(together.coefficients, pd.concat(apart), rtol=1e-6)
    assert "of_case(time)" not in single


def test_a_members_own_value_can_be_joined_to_the_cases(tied_study, single):
    of_case = single["set"].map(single[single["case"] == 1].groupby("set")["time"].first())
    by_hand = single.assign(x=single["B"] * (of_case - single["age"]))
    ours = ncc.fit_conditional(tied_study, "B + B:I(of_case(time) - age)")
    assert_allclose(ours.coefficients, ncc.fit_conditional(by_hand, "B + x").coefficients)


def test_a_subtype_that_only_the_cases_have():
    """Pairs in which only the case, or only the control, is exposed: 6 to 2, and 3 to 9."""
    pairs = pd.DataFrame({"set": np.arange(42) // 2, "case": [1, 0] * 21})
    pairs["x"] = [1, 0] * 6 + [0, 1] * 2 + [1, 0] * 3 + [0, 1] * 9 + [1, 0]
    pairs["subtype"] = ["a", None] * 8 + ["b", None] * 12 + [None, None]
    fit = ncc.fit_conditional(pairs, "x:of_case(subtype)")
    assert_allclose(fit.summary()["ratio"], [6 / 2, 3 / 9])
    assert "(of_case(subtype): 2): 1 case and 1 control" in fit.notes[0]


def test_where_a_cases_value_has_no_meaning(tied_study, tables):
    with pytest.raises(ncc.InputError, match="tied cases of a set differ in 'Z'"):
        ncc.fit_conditional(tables["tied"], "B:of_case(Z)")
    with pytest.raises(ncc.InputError, match="only with fit_conditional"):
        ncc.fit_cox(tied_study, "B:of_case(time)")
    with pytest.raises(ncc.InputError, match="Did you mean 'time'"):
        ncc.fit_conditional(tied_study, "B:of_case(tme)")


def test_the_level_sets_the_intervals(single):
    table = ncc.fit_conditional(single, "Z + B", level=0.8).summary()
    limits = stats.norm.interval(0.8, table["estimate"], table["se"])
    assert_allclose(table[["lower", "upper"]].T, np.exp(limits))
    assert_allclose(table["ratio"], np.exp(table["estimate"]))
    assert table.attrs["ratio"] == "odds ratio"


@pytest.mark.parametrize(
    ("asked", "names"),
    [
        ("C( site )", ["C(site)[T.south]", "C(site)[T.west]"]),
        ("site", ["C(site)[T.south]", "C(site)[T.west]"]),
        ("C(site)[T.west]", ["C(site)[T.west]"]),
        ("Z + I(Z^2)", ["Z", "I(Z ** 2)"]),
        ("Z", ["Z"]),
        ("sex:log(B + 1)", ["log(B + 1):sex[T.M]"]),
    ],
)
def test_what_a_wald_test_covers(single, asked, names):
    fit = ncc.fit_conditional(single, "C(site) + Z + I(Z**2) + log(B+1) + log(B+1):sex")
    b, v = fit.coefficients.loc[names, "estimate"], fit.covariance.loc[names, names]
    assert_allclose(fit.wald_test(asked)[:2], [b @ np.linalg.solve(v, b), len(names)])


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("C(sites)", r"no term 'C\(sites\)'. Did you mean 'C\(site\)'"),
        ("B", r"Several terms use 'B'.*'sqrt\(B\) \+ I\(B \*\* 2\)'"),
        ("1", "no term '1'"),
        (["B"], "is text"),
    ],
)
def test_a_bad_wald_test(single, asked, message):
    with pytest.raises(ncc.InputError, match=message):
        ncc.fit_conditional(single, "C(site) + sqrt(B) + I(B^2)").wald_test(asked)


@pytest.mark.parametrize(
    ("change", "formula", "error", "message"),
    [
        ({}, "sex", ncc.FitError, "No term of 'sex' varies within a set"),
        ({"x": lambda d: d["case"] + d["set"]}, "Z + x", ncc.FitError, "separation: 'x'"),
        ({"x": lambda d: d["case"] * (d["set"] < 4)}, "Z + x", ncc.FitError, "separation: 'x'"),
        ({"x": lambda d: d["Z"] + d["set"]}, "Z + x", ncc.FitError, "'x' is collinear with 'Z'"),
        ({"B": lambda d: d["B"].where(d["case"] == 0)}, "B", ncc.FitError, "No set has both"),
        ({"case": lambda d: d["case"] + 1}, "B", ncc.InputError, "'case' is neither 1"),
        ({"case": pd.NA}, "B", ncc.InputError, "'case' is neither 1"),
        ({"set": lambda d: d["set"].mask(d.index == 2)}, "B", ncc.InputError, "missing for row 2"),
        ({}, "b", ncc.InputError, "Did you mean 'B'"),
        ({}, "B + strata(site)", ncc.InputError, r"varies within them.*C\(site\)"),
    ],
)
def test_bad_sets(single, change, formula, error, message):
    with pytest.raises(error, match=message):
        ncc.fit_conditional(single.assign(**change), formula)


def test_there_must_be_sets(tied):
    for source, message in (
        (tied, "no column 'set'"),
        (ncc.Study.full_cohort(tied), "no sets"),
        ("sets.csv", "Give a Study, or a DataFrame"),
    ):
        with pytest.raises(ncc.InputError, match=message):
            ncc.fit_conditional(source, "B")


def test_a_fit_prints_and_pickles(single):
    fit = ncc.fit_conditional(single.rename(columns={"B": "<b>"}), "log(`<b>` + 1) + sex")
    assert f"in {fit.n_sets} sets; 95% intervals" in repr(fit)
    assert "Note: The matching has absorbed" in repr(fit)
    assert "log(`&lt;b&gt;` + 1)" in fit._repr_html_()
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)
