"""What the names, operators and functions of a formula mean."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from formulaic.transforms import TRANSFORMS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

import nccmethods as ncc
from nccmethods._interface.formula import split_strata, variables
from nccmethods._interface.terms import Terms


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    numbers = {"x": rng.lognormal(size=60), "age": rng.integers(40, 80, 60), "k": np.arange(60) % 3}
    return pd.DataFrame(numbers | {"site": rng.choice(["a^b", "north", "west"], 60)})


def columns(formula, data, weights=None):
    return Terms(formula, data, "", weights).matrix[:, 1:]


NAMES = [*TRANSFORMS, "sqrt", "abs", "ns", "trend", "per_sd", "strata", "factor", "int", "float"]
NAMES += [
    "pd",
    "str",
    "bool",
    "max",
    "Intercept",
    "_0_",
    "_state",
    "bmi.base",
    "`class`",
    "`Crohn's`",
]


@pytest.mark.parametrize("name", [*NAMES, "`None`", "`a^2`", "`a:b`", "`in`"])
def test_a_column_may_have_any_name(data, name):
    formula = (
        "{0} + log({0} + 1):scale(x) + np.sqrt({0}):I(Q('x') > 1) + trend(x + {0})"
        "+ C({0}, Treatment(1)):age + C({0}, contr.sum):abs(x.astype(int))"
    )
    renamed = data.rename(columns={"k": name.strip("`")})
    terms = Terms(formula.format(name), renamed, "")
    assert terms.columns == [name.strip("`"), "x", "age"]
    assert_array_equal(terms.matrix[:, 1:], columns(formula.format("k"), data))
    assert_array_equal(terms.apply(renamed.iloc[:2]), terms.matrix[:2])


def test_a_contrast_and_a_column_of_the_same_name(data):
    ours = columns("C(Sum, Sum) + int.astype(int)", data.assign(Sum=data["k"], int=data["x"]))
    assert_array_equal(ours, columns("C(k, contr.sum) + floor(x)", data))


def test_a_module_and_a_column_of_the_same_name(data):
    ours = columns("pd.cut(pd.astype(int), [0, 60, 80])", data.assign(pd=data["age"]))
    assert_array_equal(ours[:, 0], data["age"] > 60)


def test_quoted_names_that_begin_alike(data):
    renamed = data.rename(columns={"x": "a b", "age": "a b c"})
    terms = Terms("I(`a b c` - `a b`)", renamed, "")
    assert terms.names[1] == "I(`a b c` - `a b`)"
    assert_array_equal(terms.matrix[:, 1], data["age"] - data["x"])


@pytest.mark.parametrize(
    "formula",
    [
        "x*site + C(k, Treatment(1)) + I(x**2):age",
        "(x + age + site)^2 - x:age",
        "site/x + {age+1} + np.log( `age` ) + k %in% site",
        "bs(x, df=5) + poly(age, 2) + standardize(k) + 2:x",
        "cr(x, df=3, constraints='center') + cc(age, df=3):k",
        "C(site, levels=['west', 'north', 'a^b'])",
    ],
)
def test_formulaic_s_notation_keeps_its_names_and_values(data, formula):
    ours, theirs = Terms(formula, data, ""), model_matrix(formula, data, context={})
    assert ours.names == list(theirs)
    assert_array_equal(ours.matrix, theirs)


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("I(age^2)", lambda d: d.age * d.age),
        ("I(2 * age^2 + 1)", lambda d: 2 * d.age * d.age + 1),
        ("I((age * k)^2)", lambda d: np.square(d.age * d.k)),
        ("I(-age^2 / 10)", lambda d: -d.age * d.age / 10),
        ("I(age^-1)", lambda d: 1 / d.age),
        ("I(2^k^2)", lambda d: d.k.map({0: 1, 1: 2, 2: 16})),
        ("I(age^12)", lambda d: [float(int(age) ** 12) for age in d.age]),
        ("{x^.5}", lambda d: np.sqrt(d.x)),
        ("log(1 + x^2)", lambda d: np.log1p(d.x * d.x)),
        ("I(site == 'a^b')", lambda d: d.site.str.startswith("a")),
        ("I((age > 60) + (x > 1))", lambda d: 1 * (d.age > 60) + 1 * (d.x > 1)),
        ("I((age > 60) & (k == 1))", lambda d: (d.age > 60) & (d.k == 1)),
        ("np.where(age > 60, 'old', 'young')", lambda d: d.age <= 60),
        ("sqrt(x)", lambda d: d.x**0.5),
        ("log1p(abs(x - 1))", lambda d: np.log(1 + np.abs(d.x - 1))),
        ("exp10(k)", lambda d: 10**d.k),
        ("maximum(age, 60)", lambda d: d.age.clip(60)),
    ],
)
def test_arithmetic(data, term, by_hand):
    assert_allclose(columns(term, data)[:, 0], by_hand(data), rtol=1e-12)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        *((f, r"inside I\(\)") for f in ("age + age^2", "log(x)**2", "x + age*age", "age - x")),
        ("age + (age - 50)^2", r"inside I\(\)"),
        ("x + (log(x))^2", r"inside I\(\)"),
        ("age / 10", r"inside I\(\)"),
        ("I(age > 60 & k)", "each comparison in brackets"),
        ("log(x, 2)", r"too many arguments.*log2"),
        ("np.sqrt(age, x)", "too many arguments"),
        ("ns(age, knots=c(50, 60))", "square brackets"),
        ("pd.cut(age, [50, 60, 80])", "has no category for row"),
        ("x + C(age > 200)", "gives no column"),
        ("x + I(2)", "does not give a value for each row"),
        ("x + I(age.mean())", "does not give a value for each row"),
        ("x + I(log)", "no column 'log'"),
        ("C(k, levels=[0, 1])", "levels leave out 2"),
        ("C(k, levels=['0', '1', '2'])", "levels leave out 0, 1, 2"),
        ("C(k.where(k < 2))", "has no category for row 2, 5"),
        ("I(site.map({'north': 'N', 'west': 'W'}))", "has no category for row"),
        ("sqr(x)", r"no sqr\(\).*Did you mean 'sqrt'"),
        ("log(ifelse(x > 1, x, 1))", r"no ifelse\(\).*np.where"),
        ("x age", "`x` and `age`"),
        ("ns(x)", "either df or knots"),
        ("ns(k, df=5)", "must all differ"),
        ("ns(log(k), df=2)", "not a finite number for row 0, 3"),
        ("quartiles(k)", "do not make four groups"),
        ("quartiles(log(k))", "has no category for row 0, 3"),
        ("per_sd(log(k))", "not a finite number for row 0, 3"),
        ("per_sd(site)", "one column of numbers"),
        ("per_sd(0 * x)", "do not vary"),
        ("x + strata(k)", r"only in the formula of fit_cox.*C\(k\)"),
    ],
)
def test_what_would_be_lost_or_misread_is_refused(data, formula, message):
    with pytest.raises(ncc.InputError, match=message):
        Terms(formula, data, "")


def test_the_advice_on_cut_points_works(data):
    assert_array_equal(columns("pd.cut(k, [-1, 0, 1, 100])", data), columns("C(k)", data))


@pytest.mark.parametrize("term", ["ns(x, knots=[1, 2])", "ns(x, df=3)", "cr(x, knots=[1, 2])"])
def test_natural_splines_span_the_natural_cubics_and_go_on_straight(data, term):
    inner = np.quantile(data["x"], [1 / 3, 2 / 3]) if "df" in term else [1, 2]
    knots = np.r_[data["x"].min(), inner, data["x"].max()]
    curve = CubicSpline(knots, [1, 3, -2, 0.5], bc_type="natural")
    terms = Terms(term, data, "")
    assert terms.matrix.shape[1] == np.linalg.matrix_rank(terms.matrix) == 4
    beta = np.linalg.lstsq(terms.matrix, curve(data["x"]), rcond=None)[0]
    grid = np.linspace(-5, 30, 200)
    inside = grid.clip(knots[0], knots[-1])
    want = curve(inside) + (grid - inside) * curve(inside, 1)
    assert_allclose(terms.apply(pd.DataFrame({"x": grid})) @ beta, want, atol=1e-8)


def test_a_b_spline_continues_its_polynomial(data):
    terms, grid = Terms("bs(x, df=5)", data, ""), np.linspace(-5, 30, 200)
    beta = np.linalg.lstsq(terms.matrix, data["x"] ** 3, rcond=None)[0]
    assert_allclose(terms.apply(pd.DataFrame({"x": grid})) @ beta, grid**3, atol=1e-6)


@pytest.mark.parametrize("term", ["bs(Z, df=4)", "ns(Z, 3)", "cr(Z, df=4)", "cc(Z, df=4)"])
def test_a_spline_predicts_for_the_whole_cohort(cohort, study, term):
    fit = ncc.fit_cox(study, term, 1.0, variance="analytic")
    assert fit.predict_risk(cohort.assign(Z=1.3 * cohort["Z"]))["estimate"].between(0, 1).all()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 3), min_size=60, max_size=60).filter(lambda w: sum(w) > 30))
def test_a_weight_counts_as_that_many_people(data, weights):
    people = np.repeat(data["x"].to_numpy(), weights)
    cuts = np.quantile(people, [0.25, 0.5, 0.75], method="inverted_cdf")
    group = (data[["x"]].to_numpy() > cuts).sum(axis=1)
    logs = np.log(people)
    want = np.c_[
        (np.log(data["x"]) - logs.mean()) / logs.std(ddof=1), np.eye(4)[group, 1:], group + 1
    ]
    terms = Terms("per_sd(log(x)) + quartiles(x) + trend(x)", data, "", np.array(weights))
    assert_allclose(terms.matrix[:, 1:], want, atol=1e-12)
    assert_array_equal(pickle.loads(pickle.dumps(terms)).apply(data.iloc[[7]]), terms.matrix[[7]])
    assert f"{logs.std(ddof=1):.4g}, the standard deviation in the cohort" in terms.notes[0]
    assert f"quartiles(x) is cut at {cuts[0]:.4g}, {cuts[1]:.4g}, {cuts[2]:.4g}" in terms.notes[1]
    assert terms.names[terms.slices["quartiles(x)"]] == [f"quartiles(x)[T.Q{k}]" for k in (2, 3, 4)]


def test_scale_ignores_the_weights_and_says_so(data):
    weights, x = 1.0 + data["k"].to_numpy(), data["x"]
    terms = Terms("scale(x)", data, "", weights)
    assert_allclose(terms.matrix[:, 1], (x - x.mean()) / x.std())
    (note,) = terms.notes
    assert f"{x.std():.4g}, the standard deviation of the unweighted sample" in note
    assert "per_sd()" in note
    assert len(Terms("standardize(x)", data, "", weights).notes) == 1
    assert Terms("scale(x)", data, "").notes == []
    assert Terms("x + center(age) + scale(k, scale=2) + ns(x, 2)", data, "", weights).notes == []


@pytest.mark.parametrize(
    ("formula", "rest", "strata"),
    [
        ("B + Z", "B + Z", []),
        ("B + strata(a)", "B", ["a"]),
        ("strata(a, `b c`) + B*Z + strata(a) + strata(d)", "B*Z", ["a", "b c", "d"]),
        ("strata(a)", "1", ["a"]),
        ("strata + strata(strata)", "strata", ["strata"]),
        ("strata(a) + C(Z == 'strata(a)')", "C(Z == 'strata(a)')", ["a"]),
    ],
)
def test_strata_are_split_off(formula, rest, strata):
    assert split_strata(formula) == (rest, strata)
    assert [name for name in strata if (name, True) not in variables(formula)] == []


@pytest.mark.parametrize(
    "formula", ["B * strata(a)", "B + strata(a > 1)", "B + strata()", "C(strata(a))", None]
)
def test_strata_that_cannot_be_split_off(formula):
    with pytest.raises(ncc.InputError, match="term of its own|names of columns|is text"):
        split_strata(formula)


@pytest.mark.parametrize(
    "formula",
    [
        "*".join(f"x{k}" for k in range(20)),
        "(" + " + ".join(f"x{k}" for k in range(20)) + ")^20",
        ":".join(f"(x{k} + x{k + 1})" for k in range(0, 40, 2)),
        "/".join(f"(x{k} + x{k + 1})" for k in range(0, 40, 2)) + " * x0" * 12,
        "C(x0 * 2)",
        "x0.astype(str)",
        "pd.cut(x0, 10000)",
        "C(x0 > 0):C((x1 * 10).round()):C((x2 * 10).round())",
        "bs(x0, df=150):bs(x1, df=150)",
        "poly(x0, 10000)",
        "C(x0 > 0, levels=range(10 ** 9))",
    ],
)
def test_a_huge_formula_is_refused_before_it_takes_memory(formula):
    wide = pd.DataFrame(np.random.default_rng(1).normal(size=(10_000, 40))).add_prefix("x")
    tracemalloc.start()
    try:
        with pytest.raises(ncc.InputError, match="the limit is 200"):
            Terms(formula, wide, "")
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "term",
    ["I(10^age)", "I(age^15)", "np.power(10, age)", "I(age * 10^17)", "I(age * age * 10^15)"],
)
def test_whole_numbers_do_not_wrap_around(data, term):
    assert_allclose(columns(term, data), columns(term, data.astype({"age": float})))


@pytest.mark.parametrize(
    "formula", ["x + site + C(k)", "I(x > 1) + k.astype(str) + pd.cut(x, [0, 1, 99])"]
)
def test_a_plain_sum_is_coded_as_formulaic_codes_it(data, formula):
    ours = Terms(formula, data, "")
    assert_array_equal(ours.matrix, ours.apply(data))  # other rows are always formulaic's
    assert ours.names == list(ours._spec.column_names)


@pytest.mark.parametrize("formula", ["x + site", "C(k, Treatment(1)) * bs(x, df=4)"])
def test_terms_can_be_pickled(data, formula):
    terms = Terms(formula, data, "")
    assert_array_equal(pickle.loads(pickle.dumps(terms)).apply(data), terms.matrix)
