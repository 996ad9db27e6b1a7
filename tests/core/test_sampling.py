"""Drawing cases and controls, and the simulated cohort."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import nccmethods as ncc


def one_case(**columns):
    """Person 0 fails first; everyone else outlasts them."""
    data = pd.DataFrame(columns).reset_index(names="id")
    return data.assign(time=data["id"] + 1, event=data["id"] == 0)


def pool_of(data, **design):
    return ncc.sample(data, 1, len(data), seed=1, **design).sets.query("case == 0")["id"].tolist()


def test_every_possible_sample_is_as_likely_as_it_should_be():
    """Two of three events, each with two controls: a test of fit over all 45 samples, at 0.1%."""
    data = pd.DataFrame({"id": range(5), "time": [1, 2, 2, 3, 3], "event": [1, 1, 1, 0, 0]})
    pools = {0: [1, 2, 3, 4], 1: [2, 3, 4], 2: [1, 3, 4]}
    chance = {}
    for cases in itertools.combinations(pools, 2):
        draws = list(itertools.product(*(itertools.combinations(pools[c], 2) for c in cases)))
        chance |= {(cases[0], *a, cases[1], *b): 1 / 3 / len(draws) for a, b in draws}
    n = 900
    seen = Counter(tuple(ncc.sample(data, 2 / 3, 2, seed=seed).sets["id"]) for seed in range(n))
    assert set(seen) == set(chance)
    assert (
        stats.chisquare([seen[s] for s in chance], [n * p for p in chance.values()]).pvalue > 1e-3
    )


def test_large_pools_are_drawn_from_evenly():
    """Thousands of sets draw from nearly one pool, so counts are even. A test of fit, at 0.1%."""
    data = pd.DataFrame({"id": range(4200), "time": 1, "event": 1, "x": 0.0})
    data.loc[4000:, ["time", "event", "x"]] = [2, 0, 1.0]
    counts = ncc.sample(data, 1, 20, match={"x": 1}, seed=1).members["times_drawn"]
    assert counts.sum() == 4000 * 20
    assert 5e-4 < stats.chisquare(counts).pvalue < 1 - 5e-4


@pytest.mark.parametrize("fraction", [0.01, 0.2, 0.5, 0.999, 1])
def test_the_number_of_cases_and_the_realised_fraction(cohort, fraction):
    study, events = ncc.sample(cohort, fraction, seed=1), cohort["event"].sum()
    members = study.members
    assert members["case"].sum() == round(fraction * events)
    assert members["event"][members["case"]].all()
    assert study.weights()[members["case"]].sum() == pytest.approx(events)


@pytest.mark.parametrize("fraction", [0.4, {"north": 1, "south": 0.5, "west": 0.1}], ids=str)
def test_stratified_cases(cohort, fraction):
    study = ncc.sample(cohort, fraction, case_strata="site", seed=1)
    rows = cohort.assign(case=study.members["case"].to_numpy(), w=study.weights().to_numpy())
    totals = rows.query("event == 1").groupby("site")[["event", "case", "w"]].sum()
    wanted = totals["event"] * pd.Series(fraction, totals.index)
    assert_allclose(totals["case"], wanted.round())
    assert_allclose(totals["w"], totals["event"])


def test_controls_are_reused_and_may_fail_later_but_never_repeat_within_a_set(study):
    members = study.members
    assert not study.sets.duplicated(["set", "id"]).any()
    assert (members["times_drawn"] > 1).any()
    assert (members["control"] & members["case"]).any()
    later = members["control"] & members["event"] & ~members["case"]
    assert later.any()
    assert (study.weights("zhou")[later] == 0).all()
    assert (study.weights("samuelsen")[later] > 1).all()


def test_short_and_empty_pools():
    data = pd.DataFrame({"id": range(8), "time": [1, 2, 2, 2, 1, 2, 1, 2], "g": list("aaaabbcd")})
    study = ncc.sample(data.assign(event=data["time"] == 1), 1, 2, match={"g": 0}, seed=1)
    assert study.risk_sets[["pool", "controls"]].to_numpy().tolist() == [[3, 2], [1, 1], [0, 0]]
    assert_allclose(study.control_probability, [0, 2 / 3, 2 / 3, 2 / 3, 0, 1, 0, 0])
    assert_allclose(study.weights()[4:], [1, 1, 1, 0])
    summary = study.diagnostics().summary
    assert (summary["short sets"], summary["sets without a control"]) == (2, 1)


def test_at_risk_means_after_entry_and_up_to_the_end_of_follow_up():
    data = pd.DataFrame({"id": range(6), "entry": [0, 0, 0, 4, 5, 0], "time": [5, 4, 5, 6, 6, 9]})
    data["event"] = data["id"] == 0
    assert pool_of(data, entry="entry") == [2, 3, 5]
    assert pool_of(data) == [2, 3, 4, 5]


@pytest.mark.parametrize(
    ("case", "caliper", "inside", "outside"),
    [
        (21.8, 2, [23.8, 19.8], [23.800001, 19.799999]),
        (23.8, 2, [21.8, 25.8], [21.799999]),
        (0.3, 0.1, [0.4, 0.2], [0.400001]),
        (0.1, 0.7, [0.8, -0.6], [0.800001]),
        (-1000000.1, 0.2, [-1000000.3, -999999.9], [-1000000.31]),
        (1_700_000_000, 1, [1_700_000_001], [1_700_000_002]),
        (2**60, 0, [2**60], [2**60 + 1]),
    ],
)
def test_calipers_are_inclusive_as_typed(case, caliper, inside, outside):
    data = one_case(x=[case, *inside, *outside])
    assert pool_of(data, match={"x": caliper}) == list(range(1, len(inside) + 1))


def test_calipers_are_inclusive_as_typed_in_single_precision():
    """Stata and Parquet files often hold such columns."""
    for tenths in range(300, 310):
        data = one_case(x=(np.array([0, 20, -20, 21]) + tenths) / 10).astype({"x": "float32"})
        assert pool_of(data, match={"x": 2}) == [1, 2]


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_matching_on_text(dtype):
    data = one_case(town=pd.Series(["Tromsø", "Oslo", "Tromsø", "tromsø", "Tromsø"], dtype=dtype))
    assert pool_of(data, match={"town": 0}) == [2, 4]
    assert pool_of(data.assign(age=[50, 50, 53, 50, 52]), match={"town": 0, "age": 2}) == [4]


def test_the_seed_fixes_the_sample(cohort):
    first, again, other = (ncc.sample(cohort, 0.5, 2, seed=seed).sets for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_the_simulated_cohort_follows_the_papers_model():
    """Four comparisons, each within 3.5 standard errors: a 0.2% chance of any false alarm."""
    data = ncc.simulate_cohort(50_000, seed=1)
    assert list(data) == ["id", "time", "event", "Z", "B", "M1", "M2"]
    assert (set(data["M1"]), set(data["M2"])) == ({0, 1}, set(range(6)))
    result = ncc.fit_cox(ncc.Study.full_cohort(data), "Z + B", 1, variance="analytic")
    assert (abs(result.coefficients["estimate"] - 0.5) < 3.5 * result.coefficients["se"]).all()
    risk = result.predict_risk(pd.DataFrame({"Z": [0], "B": [0]})).iloc[0]
    assert abs(risk["estimate"] + np.expm1(-np.exp(-3))) < 3.5 * risk["se"]

    # The predictor Z + noise / 2 has variance 1.25.
    t, eta = np.linspace(0, 2, 801), np.linspace(-8, 8, 321)[:, None]
    followed = stats.gamma.sf(t - 0.1, 2, scale=1 / 2) * stats.uniform.sf(t, 0.5, 1.5)
    density = stats.weibull_min.pdf(t, 2, scale=np.exp(1.5 - eta / 2))
    joint = density * followed * stats.norm.pdf(eta, scale=1.25**0.5)
    share = integrate.trapezoid(integrate.trapezoid(joint, t), eta[:, 0])
    assert abs(data["event"].mean() - share) < 3.5 * np.sqrt(share * (1 - share) / len(data))


def test_a_time_step_rounds_follow_up_up_and_changes_nothing_else():
    exact, rounded = (ncc.simulate_cohort(200, time_step=step, seed=1) for step in (None, 0.25))
    assert_allclose(rounded["time"], np.ceil(4 * exact["time"]) / 4)
    assert rounded.drop(columns="time").equals(exact.drop(columns="time"))
