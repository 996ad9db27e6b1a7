"""A formula gives what columns made by hand give, in the fit and on new data."""

import numpy as np
import pandas as pd
import pytest
from core.fits import fit, table
from numpy.testing import assert_allclose

import nccmethods as ncc

MODELS = pytest.mark.parametrize("model", ["efron", "logit"])


def analyse(model, data, formula):
    return fit(model, ncc.sample(data, 0.8, 2, seed=1), formula, variance="analytic")


def with_columns(data):
    z, south, west = data["Z"], 1 * (data["site"] == "south"), 1 * (data["site"] == "west")
    made = {"south": south, "west": west, "z_south": z * south, "z_west": z * west}
    made |= {"z2": z**2, "z3": z**3, "zb": z * data["B"], "hinge": np.maximum(z - 0.5, 0) ** 3}
    made |= {
        "logged": np.log(data["B"] + 10),
        "high": 1 * (data["B"] > 1),
        "north": 1 - south - west,
    }
    return data.assign(**made, **{f"m{k}": 1 * (data["M2"] == k) for k in range(1, 6)})


@MODELS
@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        ("Z + site", "Z + south + west"),
        ("Z + C(site, contr.treatment('west'))", "Z + north + south"),
        ("C(M2)", "m1 + m2 + m3 + m4 + m5"),
        ("Z * B", "Z + B + zb"),
        ("Z * site", "Z + south + west + z_south + z_west"),
        ("Z + I(Z**2) + log(B + 10)", "Z + z2 + logged"),
        ("np.log(B + 10) + I(B > 1)", "logged + high"),
    ],
)
def test_terms(cohort, model, formula, by_hand):
    data = with_columns(cohort)
    ours, theirs = analyse(model, cohort, formula), analyse(model, data, by_hand)
    assert_allclose(table(ours), table(theirs), rtol=1e-6, atol=1e-9)
    few = data.query("site == 'west'").head(3)
    assert_allclose(ours.predict_risk(few[list(cohort)]), theirs.predict_risk(few), rtol=1e-6)


@MODELS
@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        ("scale(Z) + center(B)", "Z + B"),
        ("poly(Z, 3)", "Z + z2 + z3"),
        ("bs(Z, knots=[0.5])", "Z + z2 + z3 + hinge"),
    ],
)
def test_transforms_that_learn_from_the_data_remember_it(cohort, model, formula, by_hand):
    data = with_columns(cohort)
    ours, theirs = analyse(model, cohort, formula), analyse(model, data, by_hand)
    few = data[data["Z"].abs() < 1].head(3)
    assert_allclose(ours.predict_risk(few), theirs.predict_risk(few), rtol=1e-6)


@pytest.mark.parametrize("formula", ["bs(Z, df=4) + site", "cr(Z, df=3, constraints='center')"])
def test_a_prediction_does_not_depend_on_the_other_rows(cohort, formula):
    result, new = analyse("efron", cohort, formula), cohort[cohort["Z"].abs() < 1]
    together, alone = result.predict_risk(new), result.predict_risk(new.iloc[[5]])
    assert together.index.equals(new.index)
    pd.testing.assert_frame_equal(alone, together.iloc[[5]])


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int64", "Float64", "float32", object])
def test_types_of_numbers(cohort, dtype):
    data = cohort.assign(x=20 * cohort["M2"])
    ours, plain = (analyse("efron", d, "x + I(x**2)") for d in (data.astype({"x": dtype}), data))
    assert_allclose(table(ours), table(plain))


@pytest.mark.parametrize("dtype", [bool, "boolean", "Int8", float])
def test_types_of_flags(cohort, dtype):
    data = cohort.astype({"M1": dtype, "event": dtype})
    assert_allclose(table(analyse("efron", data, "M1")), table(analyse("efron", cohort, "M1")))


@pytest.mark.parametrize(
    "dtype",
    [
        "string",
        "string[pyarrow]",
        "category",
        pd.CategoricalDtype(["east", "north", "south", "west"]),
    ],
    ids=["string", "arrow", "category", "unused category"],
)
def test_types_of_text(cohort, dtype):
    data = cohort.astype({"site": dtype})
    ours, plain = analyse("logit", data, "Z + site"), analyse("logit", cohort, "Z + site")
    pd.testing.assert_frame_equal(table(ours), table(plain))
    for new in (data.head(1), cohort.head(1)):
        assert_allclose(ours.predict_risk(new), plain.predict_risk(cohort.head(1)))


def test_the_first_category_is_the_reference_whatever_the_new_data_say(cohort):
    data = cohort.assign(site=pd.Categorical(cohort["site"], ["west", "south", "north"]))
    result = analyse("efron", data, "site")
    assert list(result.coefficients.index) == ["site[T.south]", "site[T.north]"]
    assert_allclose(
        result.predict_risk(cohort.astype({"site": "category"})), result.predict_risk(data)
    )


@pytest.mark.parametrize("name", ["CRP (mg/L)", "2nd", "a+b", "høyde", "class", "C", "log", "AUC"])
def test_odd_names(cohort, name):
    data = cohort.rename(columns={"B": name})
    ours, plain = analyse("efron", data, f"Z + `{name}`"), analyse("efron", cohort, "Z + B")
    assert list(ours.coefficients.index) == ["Z", name]
    assert_allclose(table(ours), table(plain))
    assert_allclose(ours.predict_risk(data.head()), plain.predict_risk(cohort.head()))


def test_columns_outside_the_formula_do_not_matter(cohort):
    data = cohort.assign(log=np.nan, when=pd.Timestamp("2020"))
    data[5] = None
    formula = "Z + np.log(B + 10)"
    assert_allclose(
        table(analyse("efron", data, formula)), table(analyse("efron", cohort, formula))
    )


def test_a_model_without_terms_gives_the_overall_risk(cohort):
    result = analyse("logit", cohort, "1")
    both = (result.weights * result.censoring_weights).fillna(0).to_numpy()
    share = np.average(cohort["time"] <= 1, weights=both)
    assert_allclose(result.predict_risk(cohort.head(2))["estimate"], share)
    assert result.accuracy.at["AUC", "estimate"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Z + b", "no column 'b'.*Did you mean 'B'"),
        ("log(b)", "no column 'b'"),
        ("event ~ Z", "only the terms"),
        ("Z - 1", "Remove the '- 1'"),
        ("Z + (B", "Cannot read the formula"),
        ("", "formula is text"),
        (["Z"], "formula is text"),
        ("log(Z)", r"'log\(Z\)' is not a finite number for id"),
        ("C(id)", "categories"),
        ("Z + factor(M1)", r"no factor\(\). Write C\(column\)"),
        ("Z * as.factor(M1)", r"no as.factor\(\). Write C\(column\)"),
        ("when", "'when' holds dates"),
        ("crp", "'crp' holds numbers, but text such as '<0.1'"),
    ],
)
def test_a_bad_formula(cohort, formula, message):
    crp = cohort["B"].astype(object).where(cohort["B"] > -2, "<0.1")
    with pytest.raises(ncc.InputError, match=message):
        analyse("efron", cohort.assign(when=pd.Timestamp("2020"), crp=crp), formula)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"Z": [0]}, "no column 'site' in the new data"),
        ({"Z": [0, np.nan], "site": "west"}, "'Z' is missing for row 1"),
        ({"Z": [0, np.inf], "site": "west"}, "'Z' is not a finite number for row 1"),
        ({"Z": [0], "site": "east"}, "'site' holds a category that the fit has not seen"),
        ({"Z": ["high"], "site": "west"}, "'Z' must hold numbers"),
    ],
)
def test_bad_new_data(study, new, message):
    with pytest.raises(ncc.InputError, match=message):
        fit("efron", study, "Z + site").predict_risk(pd.DataFrame(new))


@pytest.mark.parametrize(
    ("formula", "fitted", "given"),
    [
        ("Z + k", "category", int),
        ("Z + k", "category", float),
        ("Z + C(k)", bool, int),
        ("Z + C(k)", int, bool),
    ],
)
def test_a_category_may_come_in_another_type(cohort, formula, fitted, given):
    data = cohort.assign(k=(cohort["B"] > 0) * (1 if "C(" in formula else 2000))
    ours, plain = (
        analyse("efron", data.astype({"k": fitted}), formula),
        analyse("efron", data, "Z + k"),
    )
    assert_allclose(ours.predict_risk(data.astype({"k": given})), plain.predict_risk(data))


@pytest.mark.parametrize(
    "term", ["I(B - B.mean())", "I(B / B.std())", "I(B > B.median())", "C(B >= B.median())"]
)
def test_a_term_that_depends_on_other_rows_predicts_nothing(cohort, term):
    with pytest.raises(ncc.InputError, match="changes with the other rows.*center"):
        analyse("efron", cohort, f"Z + {term}").predict_risk(cohort.head())


@pytest.mark.filterwarnings("ignore")  # as for a user, for whom a warning stops nothing
def test_an_unseen_category_inside_a_transform(cohort):
    result = analyse("efron", cohort.assign(age=40 + cohort["id"] % 40), "C(age // 10)")
    assert len(result.predict_risk(pd.DataFrame({"age": [45.5, 79]}))) == 2
    with pytest.raises(ncc.InputError, match="category that the fit has not seen"):
        result.predict_risk(pd.DataFrame({"age": [45, 85]}))


def test_no_risk_is_given_in_a_stratum_that_says_nothing_of_the_period():
    cohort = ncc.simulate_cohort(3000, seed=1)
    quiet = (cohort["event"] == 0) & (cohort["id"] % 10 == 0)
    brief = (cohort["time"] < 0.8) & (cohort["id"] % 10 == 1)
    cohort["centre"] = np.select([quiet, brief], ["no events", "closed early"], "ordinary")
    fit = ncc.fit_cox(ncc.sample(cohort, 1.0, 2, seed=1), "B + strata(centre)", variance="analytic")
    people = pd.DataFrame({"B": 0.0, "centre": ["ordinary", "no events", "closed early"]})

    risks = fit.predict_risk(people, end=1.0)
    assert risks["estimate"].isna().tolist() == [False, True, True]
    assert "unknown baseline" in [note.kind for note in risks.attrs["notes"]]
    assert fit.predict_risk(people, end=0.6)["estimate"].isna().tolist() == [False, True, False]


def test_thousands_of_strata_give_ratios_but_no_risks():
    everyone = ncc.Study.full_cohort(ncc.simulate_cohort(6000, seed=1).eval("pair = id // 2"))
    assert ncc.fit_cox(everyone, "B + strata(pair)", variance=None).coefficients.iat[0, 0] > 0
    with pytest.raises(ncc.InputError, match="strata; the limit is 2,000"):
        ncc.fit_cox(everyone, "B + strata(pair)", 1.0, variance=None)
