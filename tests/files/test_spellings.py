"""However a study is written down, it reads as the clean one, or the ambiguity is named."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from files.writing import WRITERS, csv, with_dates

import nccmethods as ncc
from nccmethods import InputError
from nccmethods.files import read_cohort, read_table

TEXTS = {
    "tabs": lambda c: csv(c, sep="\t"),
    "bars": lambda c: csv(c, sep="|"),
    "spaces": lambda c: csv(c, sep=" ", na_rep="NA"),
    "semicolons and decimal commas": lambda c: csv(c, sep=";", decimal=","),
    "quoted decimal commas": lambda c: csv(c, decimal=","),
    "thousands": lambda c: csv(c.assign(time=c["time"].map("{:,}".format))),
    "thousands, German": lambda c: csv(
        c.assign(time=c["time"].map("{:,}".format).str.replace(",", ".")), sep=";", decimal=","
    ),
    "title": lambda c: "Heart study, wave 2\nExported:,today\n\n" + csv(c),
    "title as wide as the table": lambda c: "a,b,c,d,e,f,g\n" + csv(c),
    "Excel's separator line": lambda c: "sep=;\n" + csv(c, sep=";"),
    "empty rows": lambda c: "\n" + csv(c).replace("\n", "\n\n,,,,,,\n", 9) + "\n \n",
    "Windows line ends": lambda c: csv(c).replace("\n", "\r\n"),
    "old Mac line ends": lambda c: csv(c).replace("\n", "\r"),
    "trailing separators": lambda c: csv(c).replace("\n", ",\n"),
    "padding": lambda c: csv(c).replace(",", " , "),
    "names": lambda c: csv(c.rename(columns=lambda name: f" {name.swapcase()} ")),
    "full width": lambda c: csv(c).replace("7", "\uff17"),
    "NA": lambda c: csv(c, na_rep="NA"),
    "dot": lambda c: csv(c, na_rep="."),
    "R's row names": lambda c: c.set_axis(c.index + 1).to_csv(sep="\t", index_label=False),
    "true and false": lambda c: csv(c.astype({"event": bool})),
    "yes and no": lambda c: csv(c.assign(event=c["event"].map({0: "No", 1: "YES"}))),
    "floats": lambda c: csv(c.astype({"id": float, "event": float})),
    "exponents": lambda c: csv(c.astype({"id": float, "event": float}), float_format="%.18e"),
    "leading zeros": lambda c: csv(c.assign(id=c["id"].map("{:06}".format))),
    "durations": lambda c: csv(c.assign(time=pd.to_timedelta(c["time"], "D"))),
}


@pytest.mark.parametrize("spell", TEXTS.values(), ids=TEXTS)
def test_text_files(files, spell):
    files.check(spell(files.cohort))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(files, encoding):
    reading = files.check(csv(files.cohort).encode(encoding))
    assert set(reading.study.data["region"]) == {"Zürich", "Genève"}


def test_other_code_pages_are_guessed_aloud_or_named(files):
    cohort = files.cohort.replace({"Zürich": "Москва", "Genève": "Новосибирск"})
    reading = files.check(csv(cohort).encode("cp1251"))
    assert "Москва" in set(reading.study.data["region"])
    assert "--encoding" in reading.notes[0]
    polish = csv(files.cohort.replace({"Zürich": "Łódź", "Genève": "Gdańsk"})).encode("cp1250")
    assert "Gdańsk" in set(files.check(polish, encoding="cp1250").study.data["region"])


def test_one_stray_byte_does_not_split_a_category(files):
    files.check(csv(files.cohort).encode().replace("ü".encode(), b"\xfc", 1))


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_programs_files(files, suffix):
    cohort, sets = files.folder / f"c.{suffix}", files.folder / f"s.{suffix}"
    WRITERS[suffix](with_dates(files.cohort).assign(days=files.cohort["time"]), cohort)
    WRITERS[suffix](files.sets, sets)
    files.check(cohort, sets, time="days")
    files.check(cohort, sets, entry="start", time="stop")


@pytest.mark.parametrize("name", ["old.xls", "small.sas7bdat"])
def test_formats_that_python_cannot_write(frozen, name):
    """ReadStat's command line made the second from a Stata file."""
    table = read_table(frozen / name)
    assert table.to_dict("list") == {"id": ["007", "008"], "B": [1.5, -2.0]}


@pytest.mark.parametrize("suffix", ["dta", "parquet"])
def test_single_precision_keeps_calipers_as_typed(files, suffix):
    WRITERS[suffix](files.cohort.astype({"bmi": "float32"}), path := files.folder / f"c.{suffix}")
    assert files.check(path).study.data["bmi"].equals(files.cohort["bmi"])


def test_value_labels(files):
    cohort = files.cohort.assign(event=2 - files.cohort["event"], smoke=files.cohort["id"] % 3)
    labels = {"event": {1: "yes", 2: "no"}, "smoke": {0: "never", 1: "former", 2: "current"}}
    pyreadstat.write_sav(cohort, str(path := files.folder / "c.sav"), variable_value_labels=labels)
    assert list(files.check(path).study.data["smoke"].cat.categories) == [
        "never",
        "former",
        "current",
    ]


def test_sheets_of_one_workbook(files):
    with pd.ExcelWriter(book := files.folder / "study.xlsx") as writer:
        pd.DataFrame({"About": ["notes"]}).to_excel(writer, sheet_name="Read me", index=False)
        files.cohort.to_excel(writer, sheet_name="People", index=False)
        files.sets.to_excel(writer, sheet_name="Sets", index=False)
    files.check(book, files.folder / "study.xlsx#Sets")
    with pytest.raises(InputError, match="Did you mean 'Sets'"):
        read_table(f"{book}#Set")


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%d%b%Y", "%b %d, %Y", "%Y%m%d"]
)
def test_dates(files, form):
    assert (
        files.check(with_dates(files.cohort, form), entry="start", time="stop").time_unit == "days"
    )


def test_native_durations(files):
    cohort = files.cohort.assign(time=pd.to_timedelta(files.cohort["time"] * 7, "D"))
    cohort.to_parquet(path := files.folder / "c.parquet")
    files.check(path, time_unit="weeks")


def test_age_as_the_time_scale(files):
    text = "id,born,in,out,event\n1,1960-01-01,2000-01-01,2004-01-01,1\n"
    data = read_cohort(
        files.write("c.csv", text), origin="born", entry="in", time="out", time_unit="years"
    )
    assert data[["entry", "time"]].to_numpy().tolist() == [[40, 44]]


def test_day_and_month_that_could_swap(files):
    path = files.write("c.csv", "id,in,out,event\n1,01/02/2020,01/03/2020,1\n")
    with pytest.raises(InputError, match=r"could be swapped, in row 2 .*--date-order"):
        read_cohort(path, entry="in", time="out")
    for order, days in {"dmy": 29, "mdy": 1}.items():
        assert read_cohort(path, entry="in", time="out", date_order=order)["time"][0] == days


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("13/02/2020,02/13/2021", "not always in the same order"),
        ("13/02/20,14/02/21", "all four digits"),
        ("2020-01-01,2021-02-30", "unreadable dates in row 2"),
        ("2020-01-01,365", "in the same form"),
        ("2020-01-01,2019-01-01", "before it starts in row 2"),
    ],
)
def test_bad_dates(files, row, message):
    with pytest.raises(InputError, match=message):
        read_cohort(files.write("c.csv", f"id,in,out,event\n1,{row},1\n"), entry="in", time="out")


@pytest.mark.parametrize("competing", [0, 1])
def test_events_coded_with_a_two(files, competing):
    other = files.cohort["id"] % 2 if competing else 1
    cohort = files.cohort.assign(event=np.where(files.cohort["event"] == 1, 2, other))
    with pytest.raises(InputError, match=r"is coded (0, )?1, 2.*--event-value"):
        files.read(cohort)
    files.check(cohort, event_value=2)
    with pytest.raises(InputError, match="--event-value 3 is not in"):
        files.read(cohort, event_value=3)


@pytest.mark.parametrize(("separator", "mark", "other"), ["\t,.", ";.,"])
def test_a_mark_that_may_group_thousands(files, separator, mark, other):
    text = f"id time event\n1 1{mark}250 1\n2 2{mark}500 0\n".replace(" ", separator)
    path = files.write("c.csv", text)
    with pytest.raises(InputError, match="decimals or thousands in rows 2 .*--decimal"):
        read_cohort(path)
    assert read_cohort(path, decimal=mark)["time"].tolist() == [1.25, 2.5]
    assert read_cohort(path, decimal=other)["time"].tolist() == [1250, 2500]


@pytest.mark.parametrize("form", ["${}", "{} kg/m2", "{}%"])
def test_numbers_with_units_do_not_become_categories(files, form):
    cohort = files.cohort.assign(Z=files.cohort["bmi"].map(form.format))
    with pytest.raises(InputError, match="'Z' .* other than a number in rows 2 "):
        files.read(cohort)


def test_dates_stored_as_numbers_and_an_overlooked_entry(files):
    start = 36892 + files.cohort.index * 5
    cohort = files.cohort.assign(entry=start, time=start + files.cohort["time"])
    assert not files.check(cohort, origin="entry").warnings
    path = files.folder / "cohort.csv"
    assert "give it as --origin" in read_cohort(path, entry="entry").attrs["notes"][-1]
    assert "'entry' was not used" in read_cohort(path).attrs["notes"][-1]


@pytest.mark.parametrize("seed", range(10))
def test_any_mixture_of_habits(files, seed):
    pick = np.random.default_rng(seed).choice

    def written(frame):
        frame = frame.assign(id=frame["id"].map(str(pick(["{}", "{:05}", "{}.0"])).format))
        frame = frame[list(pick(frame.columns, frame.shape[1], replace=False))]
        text = pick(["", "Heart study\n\n"]) + csv(
            frame.rename(columns=pick([str.upper, str.lower, " {} ".format])),
            sep=str(pick(list(",;\t"))),
            decimal=str(pick(list(".,"))),
            na_rep=pick(["", "NA", "."]),
        )
        text = text.replace("\n", pick(["\n", "\r\n", "\n\n"]))
        return text.encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))

    files.check(written(files.cohort), written(files.sets))


def test_ids(files):
    padded = {"id": lambda frame: frame["id"].map("{:06}".format)}
    reading = files.check(files.cohort.assign(**padded), files.sets.astype({"id": float}))
    assert reading.study.data["id"][0] == "000001"
    files.check(files.cohort, files.sets.assign(**padded))
    long = {"id": lambda frame: frame["id"] + 2**60}
    files.check(files.cohort.assign(**long), files.sets.assign(**long))


def test_ids_that_differ_only_in_zeros_stay_apart(files):
    cohort = "id,time,event\n017,1,1\n17,2,0\n100000,3,0\n"
    plain = {"formula": None, "match": None}
    study = files.read(cohort, "set,id,case\n1,017,1\n1,1e+05,0\n", **plain).study
    assert study.weights().round(9).to_dict() == {"017": 1, "17": 0, "100000": 2}
    with pytest.raises(InputError, match="absent from the cohort"):
        files.read(cohort, "set,id,case\n1,017,1\n1,0017,0\n", **plain)


def test_own_codes_for_missing(files):
    reading = files.check(files.cohort.fillna({"B": -999}), missing=[-999])
    assert reading.study.data["B"].count() == files.cohort["B"].count()
    files.check(csv(files.cohort, na_rep="not done"), missing="not done")


@pytest.mark.parametrize("code", [-999, 99, 9999])
def test_an_undeclared_code_for_missing_is_pointed_out(files, code):
    cohort = files.cohort.fillna({"B": code})
    (warning,) = files.check(cohort).warnings
    assert f"'B' is {code} for {files.cohort['B'].isna().sum()} of the people" in warning
    assert warning.endswith(f"--missing {code}.")
    assert files.check(cohort, missing=[code]).warnings == []


def test_nines_among_other_values_or_as_a_category_are_no_code(files):
    ids = files.cohort["id"]
    cohort = files.cohort.assign(age=40 + ids % 60, site=(ids % 3).replace(2, 9))
    assert cohort["age"].max() == 99
    assert files.check(cohort, formula="Z + B + age + C(site)").warnings == []
    assert len(files.check(cohort, formula="Z + B + age + site").warnings) == 1


def test_names_with_spaces_in_a_formula(files):
    cohort = files.cohort.rename(columns={"time": "Follow Up"}).assign(
        **{"hs CRP": 1.5, "Age Group": "3+"}
    )
    cohort.loc[0, "Age Group"] = "2"
    data = files.check(
        cohort, time="follow_up", formula="Z + B + np.log(`HS crp`) + C(age_group)"
    ).study.data
    assert {"HS crp", "age_group"} <= set(data.columns)
    with pytest.raises(InputError, match=r"write C\(Age Group\)"):
        files.read(cohort, time="follow_up", formula="age_group")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("c.csv", "", "is empty"),
        ("c.csv", "id,time,event\n", "no rows"),
        ("c.csv", "1,2,1\n2,3,0\n", "no header"),
        ("c.csv", "id,time,event\n1,2,1\n2,3,5,0\n", "more cells than column names in rows 3"),
        ("c.csv", 'id,time,event\n1,2,1\n2,"3,0\n', "row 3 is never closed"),
        ("c.csv", "id,time,time,event\n1,2,3,1\n", "Several columns"),
        ("c.csv.gz", b"\x1f\x8b\x08\x00\x01\x02\x03\x04", "not a text table"),
        ("c.xlsx", b"PK\x03\x04 cut short", "could not be read"),
        ("c.dta", b"not Stata", "could not be read"),
        ("c.sas7bdat", b"not SAS", "could not be read"),
    ],
)
def test_unusable_files(files, name, content, message):
    with pytest.raises(InputError, match=message):
        read_cohort(files.write(name, content))


def test_rows_past_the_limit(files):
    with pytest.raises(InputError, match="more than 10,000,000 rows"):
        read_table(files.write("c.csv", b"x\n" + b"1\n" * (10_000_000 + 1000)))


def test_columns_past_the_limit(files):
    with pytest.raises(InputError, match="more than 20,000 columns"):
        read_table(files.write("c.csv", ("x," * 20_001 + "\n") * 2))


def test_a_file_longer_than_one_block(files):
    data = ncc.simulate_cohort(120_000, seed=1)
    pd.testing.assert_frame_equal(read_cohort(files.write("c.csv", data)), data, check_exact=True)
