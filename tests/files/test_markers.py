"""Laboratory files, codes for no value, and names that are nearly alike."""

import numpy as np
import pandas as pd
import pytest

from nccmethods import InputError
from nccmethods.files import read_cohort, read_sets, read_table


@pytest.fixture
def assays(files):
    """The marker, taken out of the cohort."""
    return files.cohort.assign(B=files.cohort.pop("B"))[["id", "B"]].dropna()


def test_a_row_for_each_result(files, assays):
    long = pd.concat([assays.assign(assay="b"), assays.assign(assay="Na", B=140)])
    long = long.rename(columns={"B": "value", "id": "sample"})
    text = long.to_csv(index=False) + f"{long['sample'].iloc[0]},positive,HPV\nQC,<LOD,b\n"
    lab = files.write("lab.csv", text)
    with pytest.raises(InputError, match="--lab-id"):
        files.read(markers=lab)
    data = files.check(markers=lab, lab_id="sample", formula="Z + B + Na").study.data
    assert data["Na"].sum() == 140 * len(assays) and "HPV" not in data
    assert "HPV" in files.read(markers=lab, lab_id="sample", formula=None).study.data
    lab = files.write("lab.csv", text.replace("sample,value,assay", "id,level,protein"))
    with pytest.raises(InputError, match="--lab-assay and --lab-value"):
        files.read(markers=lab)
    files.check(markers=lab, lab_assay="protein", lab_value="level")


def test_a_column_for_each_assay_beside_one_called_test(files, assays):
    files.check(markers=files.write("lab.csv", assays.assign(test="ELISA", result="valid")))


def test_a_marker_that_text_has_turned_into_categories(files, assays):
    assays["B"] = pd.Categorical(["<LOD", *assays["B"][1:].astype(str)])
    assays.to_parquet(path := files.folder / "lab.parquet")
    with pytest.raises(InputError, match="--below-limit"):
        files.read(markers=path)


@pytest.mark.parametrize("long", [False, True])
def test_replicates_are_averaged_on_request(files, assays, long):
    twice = [assays[:9].assign(B=assays["B"] + step) for step in (-0.25, 0.25)]
    lab = pd.concat([*twice, assays[9:]])
    lab = files.write("lab.csv", lab.melt("id", var_name="assay") if long else lab)
    with pytest.raises(InputError, match="--replicates mean"):
        files.read(markers=lab)
    assert "averaged for 9 people" in " ".join(files.check(markers=lab, replicates="mean").notes)


def test_text_in_rows_that_are_not_used(files, assays):
    unsampled = files.cohort["id"][~files.cohort["id"].isin(assays["id"])].iloc[0]
    lab = assays.to_csv(index=False) + f"BLANK1,<LOD\n,see note\n{unsampled},haemolysed\n"
    reading = files.check(markers=files.write("lab.csv", lab))
    assert "for 1 people who were not sampled" in " ".join(reading.notes)
    files.check(files.cohort.merge(assays, how="left").to_csv(index=False, na_rep="not measured"))


@pytest.mark.parametrize(
    ("written", "rule", "value"),
    [
        ("<0.5", "half", 0.25),
        ("< 0.5", "sqrt2", 0.5 / np.sqrt(2)),
        ("≤0.5", {"b": "limit"}, 0.5),
        ("<LOD", 0.1, 0.1),
        ("BLQ", {"B": 0}, 0),
    ],
)
def test_results_below_the_limit(files, assays, written, rule, value):
    assays = assays.astype({"B": object}).reset_index(drop=True)
    assays.loc[:2, "B"] = written
    lab = files.write("lab.csv", assays)
    with pytest.raises(InputError, match="--below-limit"):
        files.read(markers=lab)
    reading = files.read(markers=lab, below_limit=rule)
    read = reading.study.data.set_index("id")["B"][assays["id"]]
    np.testing.assert_allclose(read, [value] * 3 + assays["B"][3:].tolist())
    assert f"3 of the {len(assays)} results were below" in " ".join(reading.notes)


def test_half_of_an_unstated_limit_and_categories_that_start_with_a_sign(files):
    path = files.write("c.csv", "time,event,B,age\n1,1,<LOD,<50\n2,0,3,50-59\n3,0,4,60\n")
    with pytest.raises(InputError, match=r"--below-limit B=0\.05"):
        read_cohort(path, below_limit="half")
    data = read_cohort(path, below_limit=0.05)
    assert data["B"].tolist() == [0.05, 3, 4] and data["age"][0] == "<50"
    with pytest.raises(InputError, match="below_limit, unless it is a number"):
        read_cohort(path, below_limit="third")


@pytest.mark.parametrize(
    "codes", [(888, 999), (-3, -1), (-999, 999), (997, 998, 999), (-9, -8, -7), (777, 9999), (-1,)]
)
def test_several_codes_for_no_value(files, codes):
    ids = files.cohort["id"]
    weight = files.cohort["bmi"].mask(ids % 10 == 0, np.take(codes, ids // 10 % len(codes)))
    cohort, options = files.cohort.assign(W=weight), {"formula": "Z + B + W"}
    (warning,) = files.check(cohort, **options).warnings
    advised = warning.partition("--missing ")[2][:-1].split()
    assert [int(code.removeprefix("W=")) for code in advised] == list(codes)
    reading = files.check(cohort, missing=advised, **options)
    assert reading.study.data["W"].isna().equals(ids % 10 == 0) and not reading.warnings


def test_a_code_that_is_also_a_real_time(files):
    files.cohort.loc[files.cohort["time"].idxmax(), "time"] = 9999
    cohort = files.cohort.fillna({"B": 9999})
    assert files.read(cohort).warnings[0].endswith("--missing B=9999.")
    assert files.read(cohort, missing="B=9999").study.data["time"].max() == 9999


@pytest.mark.parametrize("levels", [range(-2, 3), [-1, 1], range(5, 10), range(-3, 11), [0, 1, 2]])
def test_scales_hold_no_codes(files, levels):
    cohort = files.cohort.assign(W=np.resize(list(levels), len(files.cohort)))
    assert not files.check(cohort, formula="Z + B + W").warnings


def test_a_genotype_called_null(files):
    def read(*rows, **options):
        return read_table(files.write("c.csv", "\n".join(["id,g,x", *rows])), **options)["g"]

    assert read("1,null,1", "2,present,", "3,,2").tolist()[:2] == ["null", "present"]
    assert read("1,NULL,1", "2,PRESENT,2").count() == 2
    assert read("1,null,1", "2,present,2", missing="null").count() == 1
    assert read("1,null,null", "2,present,2").count() == 1
    assert read("1,NULL,1", "2,never,2", "3,current,2").count() == 2
    assert read("1,null,1", "2,0.5,2").dtype == float


@pytest.mark.parametrize(
    "names", [("CD4-", "CD4+"), ("CD4- cells", "CD4+ cells"), ("CD4-T", "CD4+T")]
)
def test_names_that_differ_by_a_sign(files, names):
    cohort = files.cohort.assign(**{names[0]: 1.5, names[1]: 2.5})
    with pytest.raises(InputError, match=r"Several columns .*CD4\+"):
        files.read(cohort, formula=f"`{names[0].replace('-', '')}`", columns=[])
    signed = names[1].lower()
    data = files.read(cohort, formula=f"`{names[0]}` + `{signed}`", columns=[]).study.data
    assert (data[names[0]][0], data[signed][0]) == (1.5, 2.5)


def test_failed_assays_stay_missing(files, assays):
    data = files.read(markers=files.write("lab.csv", assays[3:])).study.data
    assert data["B"].count() == len(assays) - 3


@pytest.mark.parametrize("wide", [False, True])
def test_the_sets_alone(files, assays, wide):
    sets = files.sets.assign(age=np.arange(len(files.sets)))
    if wide:
        rows = files.sets.groupby("set")["id"].agg(lambda ids: ",".join(map(str, ids)))
        path = files.write("s.csv", "case,control1,control2\n" + "\n".join(rows))
    else:
        path = files.write("s.csv", sets)
    lab, formula = files.write("lab.csv", assays[1:]), "b" if wide else "b + age"
    data = read_sets(path, markers=lab, formula=formula, match={"sex": 0}, time="days")
    expected = sets.merge(assays[1:].rename(columns={"B": "b"}), how="left")
    pd.testing.assert_frame_equal(data, expected[data.columns], check_dtype=False)
    assert len(data.columns) == 5 - wide and not data.attrs["warnings"]


def test_sets_alone_without_ids(files, frozen):
    data = read_sets(frozen / "ccwc_sets.csv", formula="z")
    assert data["z"].tolist() == pd.read_csv(frozen / "ccwc_sets.csv")["z"].tolist()
    with pytest.raises(InputError, match="no column 'id'"):
        read_sets(frozen / "ccwc_sets.csv", markers=files.write("lab.csv", "id,B\n1,2\n"))
