"""Simulated cohorts, and studies drawn from them as real ones are.

Each design maps a seed to the study as its owner would declare it, and the remedy that it needs.
"""

import numpy as np
import pandas as pd

import nccmethods as ncc


def cohort(seed, n=3000, rate=0.012, *, interaction=0.0, practices=1, spread=0.0, deaths=0.02):
    """Follow people aged 45 to 75 for 6 to 11 years. `marker` has a log hazard ratio of 0.6."""
    rng = np.random.default_rng([seed, 10])
    age, male, day = rng.uniform(45, 75, n), rng.integers(2, size=n), rng.integers(1826, size=n)
    practice, older = rng.integers(practices, size=n), (age - 60) / 10
    local = spread * np.random.default_rng(0).normal(size=practices)[practice]
    marker = rng.normal(0.3 * older)
    hazard = rate * np.exp(0.6 * marker + (0.5 + interaction * (1 - 2 * male)) * older + local)
    dying = deaths * np.exp(0.6 * older + 0.2 * marker)
    ends = np.array([11 - day / 365.25, *rng.exponential(1 / np.array([hazard, dying]))])
    ends[0] = np.minimum(ends[0], rng.exponential(40, n))
    time, cause = ends.min(axis=0), ends.argmin(axis=0)
    return pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "time": time,
            "event": (cause == 1) * 1,
            "died": (cause == 2) * 1,
            "age": age,
            "exit_age": age + time,
            "male": male,
            "practice": practice,
            "day": day,
            "screen": (rng.normal(marker, 0.6) > 0.9) * 1,
            "marker": marker,
        }
    )


def draw(data, controls, seed, choose=lambda case, pool: pool, event="event", reuse=True):
    """Draw sets by a rule of one's own: `choose` narrows each case's risk set."""
    rng, time, rows = np.random.default_rng([seed, 11]), data["time"].to_numpy(), []
    free = np.ones(len(data), bool)
    for case in sorted(np.flatnonzero(data[event]), key=time.__getitem__):
        pool = choose(case, np.flatnonzero(free & (time > time[case])))
        drawn = rng.permutation(pool)[:controls]
        free[drawn] = reuse
        rows += [(case, person + 1, int(person == case)) for person in (case, *drawn)]
    return pd.DataFrame(rows, columns=["set", "id", "case"])


def with_flags(data, sets):
    cases, controls = (sets["id"][sets["case"] == role] for role in (1, 0))
    return data.assign(case=data["id"].isin(cases), control=data["id"].isin(controls))


def estimate(study):
    return study.estimate_weights()


def correct(seed):
    return ncc.sample(cohort(seed), 0.6, 2, match={"male": 0, "age": 4}, seed=seed), lambda s: s


def fine_with_interaction(seed):
    data, match = cohort(seed, 10_000, 0.003, interaction=0.5), {"male": 0, "age": 0.5, "day": 30}
    return ncc.sample(data, 0.8, 2, match=match, seed=seed), estimate


def many_practices(seed, spread=0.4):
    data = cohort(seed, 10_000, 0.003, practices=400, spread=spread)
    return ncc.sample(data, 1.0, 2, match={"practice": 0, "male": 0}, seed=seed), estimate


def on_age_from_flags(seed):
    data, scale = cohort(seed, 10_000, 0.003), {"time": "exit_age", "entry": "age"}
    match = {"male": 0, "age": 0.5, "day": 60}
    sets = ncc.sample(data, 1.0, 2, match=match, seed=seed, **scale).sets
    study = ncc.Study.from_flags(with_flags(data, sets), controls=2, match=match, **scale)
    return study, lambda study: study.estimate_weights().with_outcome(time="time")


def nearest_neighbours(seed):
    data = cohort(seed)
    age = data["age"].to_numpy()

    def nearest(case, pool):
        pool = pool[abs(age[pool] - age[case]) <= 5]
        return pool[np.argsort(abs(age[pool] - age[case]))[:6]]

    return ncc.Study.from_sets(data, draw(data, 2, seed, nearest), match={"age": 5}), estimate


def never_younger(seed, caliper=2):
    data = cohort(seed)
    age = data["age"].to_numpy()

    def older(case, pool):
        return pool[(age[pool] >= age[case]) & (age[pool] <= age[case] + caliper)]

    return ncc.Study.from_sets(data, draw(data, 2, seed, older), match={"age": caliper}), estimate


def never_reused(seed):
    data = cohort(seed)
    return ncc.Study.from_sets(data, draw(data, 3, seed, reuse=False)), estimate


def counter_matched(seed):
    data = cohort(seed)
    screen = data["screen"].to_numpy()
    sets = draw(data, 1, seed, lambda case, pool: pool[screen[pool] != screen[case]])
    return ncc.Study.from_sets(data, sets), lambda s: s.estimate_weights("screen * bs(time, df=4)")


def too_few_controls(seed):
    data = cohort(seed)
    return ncc.Study.from_flags(with_flags(data, draw(data, 2, seed)), controls=3), estimate


def followed_further(seed):
    data = cohort(seed)
    data = data.assign(time4=data["time"].clip(upper=4), event4=data["event"] * (data["time"] < 4))
    then = ncc.sample(data, 1.0, 4, time="time4", event="event4", seed=seed)
    return ncc.Study.from_sets(data, then.sets), lambda _: then.with_outcome(
        time="time", event="event"
    )


def failed_assays(seed):
    data = cohort(seed)
    failed = (
        np.random.default_rng([seed, 12]).logistic(size=len(data)) > 1 - (data["age"] - 60) / 10
    )
    study = ncc.sample(data.assign(assay=data["marker"].mask(failed)), 0.8, 2, seed=seed)
    return study.complete_cases("assay"), lambda _: study.complete_cases("assay", model="age")


def survivors_as_controls(seed, n=3000):
    """Follow-up closes at 6 years, and the controls are drawn from those still well then."""
    data = cohort(seed, n)
    data = data.assign(event=data["event"] * (data["time"] < 6), time=data["time"].clip(upper=6))
    time = data["time"].to_numpy()
    return ncc.Study.from_sets(data, draw(data, 2, seed, lambda _, pool: pool[time[pool] == 6]))


def cases_never_controls(seed, n=1000, rate=0.04):
    """About a third have the event, and none of them may be a control beforehand."""
    data = cohort(seed, n, rate)
    event = data["event"].to_numpy()
    return ncc.Study.from_sets(data, draw(data, 1, seed, lambda _, pool: pool[event[pool] == 0]))


def stored_specimens(seed, n=3000, cases_too=True):
    """A third have no specimen. They cannot be controls, nor, with `cases_too`, cases."""
    data = cohort(seed, n)
    stored = np.random.default_rng([seed, 15]).random(n) < 2 / 3
    data = data.assign(stored=stored * 1, case=data["event"] * (stored | (not cases_too)))
    sets = draw(data, 2, seed, lambda _, pool: pool[stored[pool]], event="case")
    return ncc.Study.from_sets(data.drop(columns="case"), sets)


def frequency_matched(seed, n=3000):
    """Each age group and sex gets twice as many non-events as it has events, at any time."""
    data, rng = cohort(seed, n), np.random.default_rng([seed, 16])
    data["group"] = 2 * (data["age"] // 10) + data["male"]
    data["control"] = 0
    for _, group in data.groupby("group"):
        pool = rng.permutation(group.index[group["event"] == 0])
        data.loc[pool[: 2 * group["event"].sum()], "control"] = 1
    return data


def small_and_correct(seed, pairs):
    """About this many cases, with one control each."""
    data = cohort(seed, 25 * pairs, 0.004)
    return ncc.sample(data, 1.0, 1, match={"male": 0, "age": 3}, seed=seed)


FAULTY = {
    fine_with_interaction: "eligible for no case",
    many_practices: "eligible for no case",
    on_age_from_flags: "eligible for no case",
    nearest_neighbours: "within the caliper on 'age'",
    never_younger: "within the caliper on 'age'",
    never_reused: "No control was reused",
    counter_matched: "differ in 'screen'",
    too_few_controls: "number of controls per case",
    followed_further: "not a random subset of the events: they differ in 'time'",
    failed_assays: "whether the assay failed depends on 'age'",
}
