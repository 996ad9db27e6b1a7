"""Every way of recording the sample gives the same study."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import nccmethods as ncc
from nccmethods import InputError
from nccmethods.files import read_study, write_sample


def test_sttocc(files):
    sets = files.sets.rename(columns={"set": "_set", "case": "_case"}).merge(files.cohort)
    sets["_time"] = sets["_set"].map(sets[sets["_case"] == 1].set_index("_set")["time"]) / 365.25
    sets.to_stata(path := files.folder / "sets.dta", write_index=False, version=118)
    reading = files.check(files.cohort.drop(columns="B"), path)
    assert not reading.warnings and "sttocc" in " ".join(reading.notes)
    assert (
        "another time scale" in files.read(sets=sets.assign(_time=sets["_time"] + 50)).warnings[0]
    )


def test_one_row_per_case(files):
    rows = files.sets.groupby("set")["id"].agg(lambda ids: ",".join(map(str, ids)))
    files.check(sets="Case ID,Control 1,Control 2\n" + "\n".join(rows))
    files.check(sets="case,controls\n" + "\n".join(rows))


def test_flags(files):
    flags = files.clean.members[["case", "control"]].reset_index()
    cohort = files.cohort.merge(flags)
    files.check(cohort, False, controls=2)
    renamed = cohort.rename(columns={"case": "Is Case", "control": "ctl"})
    files.check(renamed, False, case="is_case", control="ctl", controls=2)
    files.check(sets=flags[flags["case"] | flags["control"]], controls=2)
    status = np.where(flags["case"], 2 + flags["id"] % 2, flags["control"])
    reading = files.check(files.cohort.assign(samplestat=status), False, controls=2)
    assert "pooled" in " ".join(reading.notes)
    with pytest.raises(InputError, match="--controls"):
        files.read(cohort, False)


def test_no_sample_or_an_unknown_layout(files):
    with pytest.raises(InputError, match="--sets FILE"):
        files.read(sets=False)
    with pytest.raises(InputError, match="not recognised"):
        files.read(sets=files.sets.rename(columns={"set": "pair"}))


@pytest.mark.parametrize("words", [("Control", "Case"), ("no", "yes"), (False, True)])
def test_sets_under_other_names(files, words):
    sets = files.sets.assign(case=np.take(words, files.sets["case"]))
    files.check(sets=sets.set_axis(["Set ID", "id", "is_case"], axis=1))
    named = sets.set_axis(["stratum", "subject", "status"], axis=1)
    with pytest.raises(InputError, match="--matched-set, --member-id and --case"):
        files.read(sets=named)
    files.check(sets=named, matched_set="stratum", member_id="subject", case="status")


def test_a_row_per_pair(files):
    cases, controls = (files.sets[files.sets["case"] == k] for k in (1, 0))
    pairs = cases.merge(controls, on="set")[["id_x", "id_y"]].sample(frac=1, random_state=1)
    pairs.columns = ["case_id", "control_id"]
    files.check(sets=pairs)
    files.check(sets=pairs.assign(pair_id=range(len(pairs))))


@pytest.mark.parametrize("unsampled", [np.nan, 0])
def test_set_numbers_in_the_cohort(files, unsampled):
    sets = files.sets.sort_values("case", ascending=False).drop_duplicates("id")
    cohort = files.cohort.merge(sets, how="left").fillna({"set": unsampled})
    expected = ncc.Study.from_sets(files.cohort, sets, match=files.clean.match).weights()
    for reading in (
        files.read(cohort, False, columns=[]),
        files.read(cohort, cohort),
        files.read(cohort.drop(columns="case"), False),
        files.read(cohort.rename(columns={"set": "nr"}), False, matched_set="nr"),
    ):
        np.testing.assert_allclose(reading.study.weights(), expected)
    with pytest.raises(InputError, match=r"'set' of sets\.csv has no value"):
        files.read(sets=sets.assign(set=sets["set"].where(sets["case"] == 1)))


def test_given_probabilities(files):
    weights = files.clean.weights().to_numpy()
    cohort = files.cohort.assign(p=1 / np.where(weights > 0, weights, np.nan))
    cohort["Assayed"] = np.where(weights > 0, "yes", "")
    files.check(cohort, False, probability="p", sampled="assayed", columns=[])
    cohort["p"] = cohort["p"].fillna(0.5)
    study = files.read(cohort, probability="p").study
    assert set(study.weights().loc[lambda w: w > 0].index) == set(files.sets["id"])
    with pytest.raises(InputError, match="--sampled COLUMN"):
        files.read(cohort, False, probability="p")


def test_the_check_of_the_design_is_among_the_warnings_once(files):
    warnings = files.read(files.cohort.dropna()).warnings
    assert sum("only sampled people" in text for text in warnings) == 1


def test_sttocc_admits_who_enters_at_the_cases_time(files):
    cohort = files.cohort.assign(entry=files.cohort["id"] % 9 + 40)
    cohort["time"] = cohort["entry"] + np.ceil(cohort["time"] / 365)
    drawn = ncc.sample(cohort.assign(entry=cohort["entry"] - 0.5), 1.0, 2, entry="entry", seed=1)
    sets = drawn.sets.set_axis(["_set", "id", "_case"], axis=1)
    reading = files.read(cohort, sets, entry="entry", match=None)
    np.testing.assert_allclose(reading.study.weights(), drawn.weights())
    assert reading.study.data["entry"].equals(cohort["entry"].astype(float))


def test_ccwc_adds_each_members_origin_to_the_time(frozen, files):
    cohort, sets = pd.read_csv(frozen / "ccwc_cohort.csv"), pd.read_csv(frozen / "ccwc_sets.csv")
    born = 1930 + np.arange(len(cohort)) % 23 / 100

    def warned(time, cohort=None):
        reading = read_ccwc(frozen, cohort, files.write("s.csv", sets.assign(Time=time)))
        return any("the weights are wrong" in text for text in reading.warnings)

    assert not warned(sets["Time"] + born[sets["Map"] - 1]) and not warned(sets["Time"] + 1900)
    assert warned(np.sqrt(sets["Time"]))
    # The cases' times are the cohort's, but not their controls': the origin has been forgotten.
    assert warned(sets["Time"] + (1 - sets["Fail"]) * born[sets["Map"] - 1] / 1000)


def test_markers_in_other_files(files):
    cohort, assays = files.cohort.drop(columns="B"), files.cohort[["id", "B"]].dropna()
    files.check(cohort, files.sets.merge(assays))
    batches = [files.write("one.csv", assays[:50]), files.write("two.csv", assays[40:])]
    assert not files.check(cohort, markers=batches).warnings
    lab = files.write("lab.csv", assays.to_csv(index=False) + "QC-1,0.3\n")
    assert files.check(cohort, markers=lab).warnings[0].startswith("1 of the rows of lab.csv")


def test_markers_that_disagree(files):
    assays = files.cohort[["id", "B"]].dropna()
    with pytest.raises(InputError, match="disagrees with"):
        files.read(markers=files.write("lab.csv", assays.assign(B=assays["B"] + 1)))
    twice = pd.concat([assays, assays[:1].assign(B=9)])
    with pytest.raises(InputError, match=rf"different values in rows 2 .*, {len(twice) + 1} "):
        files.read(files.cohort.drop(columns="B"), markers=files.write("lab.csv", twice))


def read_ccwc(frozen, cohort=None, sets=None):
    cohort, sets = cohort or frozen / "ccwc_cohort.csv", sets or frozen / "ccwc_sets.csv"
    return read_study(cohort, sets, entry="entry", match={"centre": 0}, formula="z")


def test_ccwc_keeps_every_row_and_has_the_pools_that_r_drew_from(frozen):
    reading, sets = read_ccwc(frozen), pd.read_csv(frozen / "ccwc_sets.csv")
    study, cohort = reading.study, pd.read_csv(frozen / "ccwc_cohort.csv", dtype={"id": str})
    people = cohort.iloc[sets["Map"] - 1].reset_index()
    assert set(study.sets.itertuples(index=False)) == set(
        zip(sets["Set"], people["id"], sets["Fail"], strict=True)
    )
    assert study.risk_sets["cases"].max() > 1
    assert study.risk_sets["pool"].to_dict() == dict(
        pd.read_csv(frozen / "ccwc_pools.csv").to_numpy()
    )
    assert study.data["entry"].tolist() == cohort["entry"].tolist()

    at_entry = (people["entry"] == sets["Time"]).sum()
    assert at_entry > 0 and f"drew {at_entry} such controls" in " ".join(reading.notes)
    # R warned "2 cases could not be matched".
    assert reading.warnings[0].startswith("2 of the events are cases in no set, and 2 of these")


def test_ccwc_needs_no_ids_but_needs_the_order_of_rows(frozen, files):
    cohort = pd.read_csv(frozen / "ccwc_cohort.csv")
    study = read_ccwc(frozen, files.write("c.csv", cohort.drop(columns="id"))).study
    np.testing.assert_allclose(study.weights(), read_ccwc(frozen).study.weights())
    with pytest.raises(InputError, match="order it had in R"):
        read_ccwc(frozen, files.write("c.csv", cohort.sort_values("id")))
    with pytest.raises(InputError, match="not one of the cohort's 100 rows"):
        read_ccwc(frozen, files.write("c.csv", cohort[:100]))


def test_a_saved_sample_brings_its_design(files):
    design = {"match": {"bmi": 2}, "case_strata": "region", "seed": 5, "controls": 3}
    design["case_fraction"] = {"Zürich": 0.4, "Genève": 1}
    renamed = files.cohort.rename(columns={"id": "Person", "time": "days"})
    cohort = files.write("c.csv", renamed.assign(event=renamed["event"] + 1))
    write_sample(
        cohort, out := files.folder / "out", id="person", time="days", event_value=2, **design
    )
    expected = ncc.sample(files.cohort, **design)
    for sets in (out, out / "sets.csv"):
        reading = read_study(cohort, sets)
        pd.testing.assert_series_equal(reading.study.weights(), expected.weights())
        assert set(reading.warnings) <= set(expected.diagnostics().warnings)
    assert pd.read_csv(out / "specimens.csv").to_dict("list") == {
        "id": sorted(set(expected.sets["id"]))
    }
    assert "differ from those in design.json" in read_study(cohort, out, match={}).warnings[0]
    files.write("out/sets.csv", pd.read_csv(out / "sets.csv").drop(index=1))
    assert "have changed" in read_study(cohort, out).warnings[0]


def test_an_unseeded_sample_can_be_drawn_again_and_is_never_overwritten(files):
    cohort, out = files.write("c.csv", files.cohort), files.folder / "out"
    write_sample(cohort, out)
    saved = (out / "sets.csv").read_bytes()
    seed = json.loads((out / "design.json").read_text())["seed"]
    write_sample(cohort, out, seed=seed)
    with pytest.raises(InputError, match="exists and differs"):
        write_sample(cohort, out, seed=seed + 1)
    assert (out / "sets.csv").read_bytes() == saved


def test_ids_that_a_spreadsheet_would_run_survive_saving(files):
    cohort = files.write("c.csv", files.cohort.assign(id=files.cohort["id"].map("=A{}".format)))
    drawn = write_sample(cohort, out := files.folder / "out", seed=1).study
    assert pd.read_csv(out / "specimens.csv")["id"].str.startswith("'=").all()
    reading = read_study(cohort, out)
    assert reading.study.weights().equals(drawn.weights()) and not reading.warnings


def test_version_1_stays_readable(frozen):
    reading = read_study(frozen / "version1" / "cohort.csv", frozen / "version1")
    assert (reading.study.match, reading.study.case_strata) == ({"Sex": 0}, "Sex")
    assert not reading.warnings
    # By hand: the cases are one of two women and the one man; their pools hold three and two.
    weights = reading.study.weights()
    assert weights[weights > 0].round(9).to_dict() == {"002": 2, "004": 3, "005": 1, "007": 2}


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "format version 2"), ({"match": 3}, "damaged"), ({"format": 0}, "damaged")],
)
def test_other_versions_and_damage_are_refused(frozen, tmp_path, change, message):
    folder = shutil.copytree(frozen / "version1", tmp_path / "sample")
    design = json.loads((folder / "design.json").read_text())
    (folder / "design.json").write_text(json.dumps(design | change))
    with pytest.raises(InputError, match=message):
        read_study(folder / "cohort.csv", folder)
