"""Typed formats keep their types, packed files are unpacked, and only what is asked for is read."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from files.writing import WRITERS, csv, with_dates

from nccmethods import InputError
from nccmethods.files import _text, read_cohort, read_study, read_table

STATISTICAL = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}
STATISTICAL["xpt"] = pyreadstat.write_xport


@pytest.mark.parametrize(
    ("suffix", "shown", "zero", "per_day"),
    [
        ("dta", "%tdDD/NN/CCYY", "1960-01-01", 1),
        ("dta", "%-tdMon_dd,_CCYY", "1960-01-01", 1),
        ("dta", "%dM_d,_CY", "1960-01-01", 1),
        ("dta", "%tcDDmonCCYY_HH:MM", "1960-01-01", 86_400_000),
        ("sav", "ADATE8", "1582-10-14", 86_400),
        ("sav", "EDATE10", "1582-10-14", 86_400),
        ("sav", "DATETIME23.2", "1582-10-14", 86_400),
        ("xpt", "DDMMYYP10.", "1960-01-01", 1),
        ("xpt", "WORDDATE18.", "1960-01-01", 1),
        ("xpt", "DATETIME22.3", "1960-01-01", 86_400),
    ],
)
def test_dates_with_a_display_format(files, suffix, shown, zero, per_day):
    cohort = with_dates(files.cohort)
    for column in ("start", "stop"):
        days = cohort[column].to_numpy("M8[D]") - np.datetime64(zero)
        cohort[column] = days.astype(float) * per_day
    path, formats = files.folder / f"c.{suffix}", dict.fromkeys(["start", "stop"], shown)
    STATISTICAL[suffix](cohort, str(path), variable_format=formats)
    assert not files.check(path, entry="start", time="stop").delayed_entry
    assert read_table(path)["start"].iloc[0] == pd.Timestamp("2001-01-01")


@pytest.mark.parametrize(
    ("suffix", "shown"), [("sav", "DTIME15"), ("sav", "TIME11"), ("xpt", "TIME8.")]
)
def test_durations_keep_their_days(files, suffix, shown):
    cohort, path = files.cohort.assign(time=files.cohort["time"] * 86400.0), f"c.{suffix}"
    STATISTICAL[suffix](cohort, str(files.folder / path), variable_format={"time": shown})
    files.check(files.folder / path)


def test_formats_that_are_no_dates(files):
    path = files.folder / "c.xpt"
    pyreadstat.write_xport(files.cohort, str(path), variable_format={"time": "TIMEGRP8."})
    assert files.check(path).time_unit is None
    months = files.cohort.assign(start=500.0, time=files.cohort["time"] + 500.0)
    path, shown = files.folder / "c.dta", {"start": "%tm", "time": "%tm"}
    pyreadstat.write_dta(months, str(path), variable_format=shown)
    assert "give it as --origin" in files.read(path, entry="start").warnings[0]
    files.check(path, origin="start", time_unit="years")


def test_a_version_of_stata_that_pandas_lacks(files, monkeypatch):
    def refuse(*_, **__):
        raise ValueError("Version of given Stata file is 110")

    WRITERS["dta"](files.cohort.astype({"bmi": "float32"}), path := files.folder / "c.dta")
    monkeypatch.setattr(pd, "read_stata", refuse)
    files.check(path)


def test_parquet_flags_with_gaps_are_numbers(files):
    pd.DataFrame({"x": pd.array([True, None, False]), "y": 1}).to_parquet(
        files.folder / "c.parquet"
    )
    np.testing.assert_array_equal(read_table(files.folder / "c.parquet")["x"], [1, np.nan, 0])


def test_the_last_day_of_9999(files):
    cohort = files.cohort.assign(
        left=float((np.datetime64("9999-12-31") - np.datetime64("1960")).astype(int))
    )
    pyreadstat.write_dta(
        cohort, str(path := files.folder / "c.dta"), variable_format={"left": "%td"}
    )
    assert str(files.check(path).study.data["left"][0]) == "9999-12-31 00:00:00"
    far = np.full(len(cohort), "9999-12-31", "M8[s]")
    for suffix in ("parquet", "xlsx"):
        WRITERS[suffix](files.cohort.assign(left=far), path := files.folder / f"c.{suffix}")
        assert files.check(path).study.data["left"][0].year == 9999


def test_parquet_categories_keep_their_type_and_order(files):
    ids, levels = files.cohort["id"], ["never", "former", "NA", "unused"]
    kept = {
        "smoking": pd.Categorical.from_codes(ids % 3, levels, ordered=True),
        "site": pd.Categorical((ids % 4).astype(str)),
        "grade": pd.Categorical(ids % 3 + 1, ordered=True),
    }
    cohort = files.cohort.assign(**kept).astype({"event": "category", "region": "category"})
    cohort.to_parquet(path := files.folder / "c.parquet")
    data = files.check(path, formula="Z + B + smoking + site + grade").study.data
    for name, values in kept.items():
        assert data[name].tolist() == values.tolist() and data[name].cat.ordered == values.ordered
    assert list(data["smoking"].cat.categories) == levels[:3]


def test_a_parquet_index_is_a_column(files):
    for index in (pd.RangeIndex(1, 301, name="id"), pd.Index(files.cohort["id"])):
        files.cohort.drop(columns="id").set_axis(index).to_parquet(
            path := files.folder / "c.parquet"
        )
        files.check(path, columns=[])
        assert read_table(path).columns[0] == "id"


@pytest.mark.parametrize("name", ["frame.rds", "frames.RData"])
def test_r_keeps_its_dates_and_factors(frozen, name):
    data = read_cohort(frozen / name, entry="start", time="end")
    assert data[["id", "time", "event"]].to_numpy().tolist() == [
        ["007", 10.5, 1],
        ["008", 31, 0],
        ["009", 365, 0],
    ]
    assert list(data["smoking"].cat.categories) == ["never", "current"]
    assert data["smoking"].cat.ordered and data["weeks"][0] == pd.Timedelta(days=10.5)
    assert data.isna().sum().sum() == 6 and data["town"][0] == "Zürich"
    assert [str(day)[:10] for day in data["left"]] == ["NaT", "2001-03-19", "9999-12-31"]


def test_the_data_frames_of_one_workspace(frozen):
    path = frozen / "frames.RData"
    study = read_study(path, f"{path}#sets", entry="start", time="end").study
    assert study.weights().round(9).tolist() == [1, 0, 2]


@pytest.mark.parametrize(("suffix", "pack"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_compressed_files(files, suffix, pack):
    files.check(files.write(f"c.csv.{suffix}", pack.compress(csv(files.cohort).encode("utf-16"))))
    WRITERS["dta"](files.cohort, plain := files.folder / "c.dta")
    files.check(files.write(f"c.dta.{suffix}", pack.compress(plain.read_bytes())))


def test_zip_archives(files):
    with zipfile.ZipFile(path := files.folder / "study.zip", "w") as archive:
        archive.writestr("data/cohort.csv", csv(files.cohort))
        archive.writestr("__MACOSX/data/._cohort.csv", b"\x00")
    files.check(path)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("data/sets.csv", csv(files.sets))
    with pytest.raises(InputError, match=r"study\.zip#FILE"):
        files.read(path)
    files.check(files.folder / "study.zip#cohort.csv", files.folder / "study.zip#sets.csv")


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(files, state):
    with pd.ExcelWriter(path := files.folder / "c.xlsx") as writer:
        files.cohort.assign(Z=0).to_excel(writer, sheet_name="old", index=False)
        files.cohort.to_excel(writer, sheet_name="new", index=False)
    book = openpyxl.load_workbook(path)
    book["old"].sheet_state, book.active = state, 1
    book.save(path)
    files.check(path)
    assert not read_table(f"{path}#old")["Z"].any()


def test_a_spreadsheets_error_is_named_where_it_matters(files):
    cohort = files.cohort.astype({"B": object}).fillna({"B": "#DIV/0!"})
    cohort.to_excel(path := files.folder / "c.xlsx", index=False)
    files.check(path)
    assert read_cohort(path)["B"].equals(files.cohort["B"])
    cohort.loc[files.cohort["B"].first_valid_index(), "B"] = "#VALUE!"
    cohort.to_excel(path, index=False)
    with pytest.raises(InputError, match=r"'B' .* in row \d+ \('#VALUE!'\)\."):
        files.read(path)


@pytest.mark.parametrize("separator", ["\t", " ", ","])
@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("last", ["NA", "0.5"])
def test_row_names_of_a_subset_shift_no_column(files, separator, quote, last):
    rows = [f"{quote}{row}{quote} {row + 100} 2.5 {last}" for row in (3, 17, 8)]
    text = "\n".join(["id B remark", *rows]).replace(" ", separator)
    table = read_table(files.write("lab.txt", text))
    assert table[["id", "B"]].to_numpy().tolist() == [[103, 2.5], [117, 2.5], [108, 2.5]]


def test_longer_rows_that_have_no_row_names(files):
    assert read_table(files.write("c.csv", "id,B\n1,5,\n2,6,\n"))["B"].tolist() == [5, 6]
    with pytest.raises(InputError, match="more cells than column names"):
        read_table(files.write("c.csv", "id,B\n17,0,5\n31,1,25\n"))


@pytest.mark.parametrize("columns", [None, []])
@pytest.mark.parametrize("rows", [(9, 10), (9, 40), (250, 299)])
def test_a_stray_quote_swallows_no_rows(files, columns, rows):
    cohort = files.cohort.assign(remark="fine", last=1)
    cohort.loc[list(rows), "remark"] = "QUOTEtall", "shortQUOTE"
    with pytest.raises(InputError, match=f"row {rows[0] + 2} runs on to row {rows[1] + 2}"):
        files.read(csv(cohort).replace("QUOTE", '"'), columns=columns)


@pytest.mark.parametrize("block", [10, 700, 10**6])
def test_remarks_of_several_lines_across_blocks(files, monkeypatch, block):
    monkeypatch.setattr(_text, "_BLOCK", block)
    monkeypatch.setattr(_text, "_PER_COLUMN", 0)
    rng = np.random.default_rng(block)
    texts = ["seen, twice\nby a nurse", '5" tall', "x" * 90, "a\n\nb,\nc", "plain", "plain"]
    data = pd.DataFrame({"id": range(6000), "remark": rng.choice(texts, 6000)})
    table = read_table(files.write("c.csv", csv(data)))
    assert table.to_dict("list") == data.to_dict("list") and table.index[-1] == 6001


def test_a_name_of_two_lines(files):
    assert list(read_table(files.write("c.csv", 'id,"CRP\n(mg/L)"\n1,2\n'))) == ["id", "CRP (mg/L)"]


@pytest.mark.parametrize("suffix", ["csv", *WRITERS])
def test_only_the_columns_asked_for(files, suffix):
    noise = pd.DataFrame(np.ones((len(files.cohort), 70))).add_prefix("v")
    wide, path = pd.concat([noise, files.cohort], axis=1), files.folder / f"c.{suffix}"
    WRITERS.get(suffix, lambda frame, path: frame.to_csv(path, index=False))(wide, path)
    reading = files.check(path, columns=["V7"], keep_narrow=True)
    assert set(reading.study.data) == {*files.cohort, "V7"}
    assert "saw only " in reading.notes[-1] and "'Z'" in reading.notes[-1]
    whole = read_cohort(path)
    assert whole.shape == wide.shape
    assert read_cohort(path, columns="bmi").equals(whole[["id", "time", "event", "bmi"]])
    assert list(read_table(path, columns=["z", "id"])) == ["z", "id"]
    with pytest.raises(InputError, match="Did you mean 'region'"):
        read_cohort(path, columns=["regio"])


def test_a_narrow_file_is_kept_whole_on_request(files):
    path = files.write("c.csv", files.cohort)
    assert list(read_cohort(path, columns=[])) == ["id", "time", "event"]
    assert list(read_cohort(path, columns=[], keep_narrow=True)) == list(files.cohort)


def test_columns_that_are_not_read_still_settle_the_decimal_mark(files):
    path = files.write("c.csv", "id;time;event;bmi\n1;1.250;1;21,5\n2;2.500;0;30,1\n")
    assert read_cohort(path, columns=[])["time"].tolist() == [1250, 2500]


def test_a_shifted_row_is_noticed_in_columns_that_are_not_read(files):
    text = csv(files.cohort).replace("Zürich", "Zürich, CH", 1)
    with pytest.raises(InputError, match="more cells than column names"):
        read_cohort(files.write("c.csv", text), columns=[])
