"""What could be read in two ways is read rightly, or is refused or warned of with its cause."""

import gzip
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from files.writing import with_dates

import nccmethods as ncc
from nccmethods import InputError
from nccmethods.files import _packed, read_cohort, read_sets, read_study, read_table


@pytest.fixture
def assays(files):
    """The marker, taken out of the cohort."""
    return files.cohort.assign(B=files.cohort.pop("B"))[["id", "B"]].dropna()


def notes(frame):
    return " ".join(frame.attrs["notes"])


def times(files, cells, other="1", **options):
    rows = [f"{cell}\t1\t{other}" for cell in cells.split()]
    return read_cohort(files.write("c.tsv", "\n".join(["time\tevent\tx", *rows])), **options)


@pytest.mark.parametrize(
    "cells", ["0.5 2,328 1.25", "0,5 1.375 1,25", "3.456 2,328", "0.5 2,5 1.5"]
)
def test_one_number_with_the_other_decimal_mark(files, cells):
    with pytest.raises(InputError, match=r"in row 3 \('[12][.,]\d+'\)"):
        times(files, cells, other="0.5")
    assert "'time' of c.tsv was left as text" in notes(read_table(files.folder / "c.tsv"))


def test_naming_the_mark_does_not_hide_the_other(files):
    assert "1.375 were read as thousands" in notes(times(files, "3,456 1.375", decimal=","))


@pytest.mark.parametrize(
    ("cells", "other", "expected", "warned"),
    [
        ("1,234.5 2,328 0.5", "1", [1234.5, 2328, 0.5], False),
        ("750 2,328", "0.5", [750, 2328], False),
        ("2,328 1,5", "250.0", [2.328, 1.5], False),
        ("2.328 1.5", "1,7", [2.328, 1.5], False),
        ("2,328 1,375", "250.0", [2328, 1375], True),
        ("2.328 4", "1,7", [2328, 4], True),
    ],
)
def test_a_column_shows_its_own_decimal_mark(files, cells, other, expected, warned):
    data = times(files, cells, other)
    assert data["time"].tolist() == expected
    assert ("read as thousands" in notes(data)) == warned


def test_a_file_with_both_marks_settles_nothing(files):
    path = files.write("c.csv", "time;event;icd;height\n2,328;1;250.0;1,7\n1,375;0;401.9;1,8\n")
    with pytest.raises(InputError, match="--decimal"):
        read_cohort(path)
    assert read_cohort(path, decimal=",").iloc[0].tolist() == [1, 2.328, 1, 250, 1.7]


@pytest.mark.parametrize(
    ("event", "death", "counts"),
    [
        ("2015-03-03 14:30", "2015-03-03", True),
        ("2015-03-03 14:30", "2015-03-03 09:00", True),
        ("2015-03-03T00:00:00-05:00", "2015-03-03", True),
        ("2015-03-03T22:00:00-05:00", "2015-03-03", True),
        ("2015-03-03", "2015-03-03T00:00:00+01:00", True),
        ("2020-12-31 09:00", "", True),
        ("2015-03-04 00:30", "2015-03-03", False),
        ("2021-01-01T00:00:00+01:00", "", False),
    ],
)
def test_an_event_on_the_last_day_counts(files, event, death, counts):
    text = f"start,dx,death\n2010-01-01,{event},{death}\n2010-01-01,,2020-12-31 18:00\n"
    dates = {"entry": "start", "event_date": "dx", "death_date": "death", "end": "2020-12-31"}
    data = read_cohort(files.write("c.csv", text), **dates, competing="death")
    assert data["event"].tolist() == [counts, 0]
    assert data["competing"].tolist() == [bool(death) and not counts, 1]


def test_the_last_day_in_a_typed_zone_as_a_number_and_after_a_lost_zone(files):
    day = pd.Timestamp("2015-03-03")
    frame = pd.DataFrame({"start": [day - pd.Timedelta(days=9)], "dx": day})
    options = {"origin": "start", "event_date": "dx", "end": "death"}
    local = day.tz_localize("Asia/Tokyo")
    frame.assign(death=local).to_parquet(path := files.folder / "c.parquet")
    assert read_cohort(path, **options)["event"].tolist() == [1]
    frame.assign(death=local.tz_convert(None)).to_parquet(path)
    assert "time zone has moved" in notes(read_cohort(path, **options))
    serial = files.write("c.csv", "start,dx,death\n40000,42066.6,42066\n40000,42067.1,42066\n")
    assert read_cohort(serial, **options)["event"].tolist() == [1, 0]


def test_a_length_of_follow_up_has_no_last_day(files):
    path = files.write("c.csv", "time,event\n2500.4,1\n100,1\n")
    assert read_cohort(path, end=2500)["event"].tolist() == [0, 1]


@pytest.mark.parametrize("row", ["2,7,", "2,1,5,7,"])
def test_a_row_with_a_cell_too_few_or_too_many(files, row):
    with pytest.raises(InputError, match="one cell for each column in row 3"):
        read_table(files.write("c.csv", f"id,B,plate,remark\n1,0.5,7,\n{row}\n3,2.5,7,\n"))


def test_only_a_list_of_controls_may_be_of_any_length(files):
    text = "case,control1,control2\n1,2,3\n4,5\n6,7,8\n"
    assert "one cell" not in notes(read_table(files.write("s.csv", text)))
    text = "id,case,control\n1,1,0\n2,1\n3,0,1\n"
    assert "one cell" in notes(read_table(files.write("s.csv", text)))


@pytest.mark.parametrize(
    "rows", ["1,0.5,7 2,1.5 3,2.5,7", "1,0.5,7 2,1.5,7, 3,2.5,7", "1,0.5, 2,1.5,7 3,2.5"]
)
def test_rows_that_may_differ_only_in_their_empty_end(files, rows):
    table = read_table(files.write("c.csv", "\n".join(["id,B,plate", *rows.split()])))
    assert table["B"].tolist() == [0.5, 1.5, 2.5]
    assert "one cell for each column in row" in notes(table)


@pytest.mark.parametrize("end", ["", "  "])
def test_a_blank_in_a_table_aligned_with_spaces(files, end):
    text = "id     B  plate\n 1   0.5      7\n 2    NA      7\n 3   2.5      7\n".replace(
        "\n", end + "\n"
    )
    assert read_table(files.write("c.txt", text))["plate"].tolist() == [7, 7, 7]
    with pytest.raises(InputError, match="in row 3. Between spaces"):
        read_table(files.write("c.txt", text.replace("NA", "  ")))


@pytest.mark.parametrize(
    "text",
    [
        ",site,sex\nP1,North,F\nP2,South,M\n",
        ",site\nP1,North\nP2,South\n",
        '"site" "sex"\n"P1" "North" "F"\n"P2" "South" "F"\n',
        "name,,sex\nP1,North,F\nP2,South,F\n",
    ],
)
def test_a_table_of_words_with_an_unnamed_column(files, text):
    assert read_table(files.write("c.csv", text)).iloc[:, 0].tolist() == ["P1", "P2"]


def test_labels_that_look_like_codes_for_no_value(files):
    table = read_table(files.write("c.csv", "id,gene\n1,NAT\n2,Nan\n3,NaT\n4,nan\n"))
    assert table["gene"].dropna().tolist() == ["NAT", "Nan"]


def rewritten(path, pattern, by):
    """Change a workbook's XML, as another program would have written it."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, re.sub(pattern, by, content))


@pytest.mark.parametrize("stored", [None, b"0", b"1"])
def test_formulas_need_their_results(files, stored):
    frame = pd.DataFrame({"time": [1, 2], "event": [1, 0], "died": "=IF(A2>0,1,0)"})
    frame.to_excel(path := files.folder / "c.xlsx", index=False)
    if stored:
        rewritten(path, rb"<v ?/>|<v></v>", b"<v>" + stored + b"</v>")
    if stored == b"1":
        assert read_cohort(path, competing="died")["competing"].tolist() == [0, 1]
        return
    assert "'died' of c.xlsx was left out" in notes(read_cohort(path))
    with pytest.raises(InputError, match="'died' .* Open the file in Excel"):
        read_cohort(path, competing="died")


def test_a_formula_whose_result_is_empty_text(files):
    pd.DataFrame({"id": [1], "x": '=""'}).to_excel(path := files.folder / "c.xlsx", index=False)
    rewritten(path, rb'<c r="B2"[^>]*>', b'<c r="B2" t="str">')
    assert read_table(path)["x"].isna().all()


def test_numbers_among_words_in_a_sheet(files):
    frame = pd.DataFrame({"time": [1, 2, 3], "event": 1, "dose": [0.5, "none", 1.375]})
    frame = frame.assign(B=[1.375, "<LOD", 2.125], height="1,7")
    frame.to_excel(path := files.folder / "c.xlsx", index=False)
    data = read_cohort(path, below_limit=0, decimal=",")
    assert data["dose"].tolist() == ["0.5", "none", "1.375"]
    assert data["B"].tolist() == [1.375, 0, 2.125]


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("lost", [7, 160])
def test_a_transport_file_that_is_cut_short(files, version, lost):
    path = files.folder / "c.xpt"
    pyreadstat.write_xport(files.cohort, str(path), file_format_version=version)
    assert len(read_cohort(path)) == len(files.cohort)
    with pytest.raises(InputError, match="cut short"):
        read_cohort(files.write("c.xpt", path.read_bytes()[:-lost]))


def test_parquet_loses_the_order_of_numbers(files):
    grade = pd.Categorical(files.cohort["id"] % 3, [2, 0, 1], ordered=True)
    files.cohort.assign(grade=grade).to_parquet(path := files.folder / "c.parquet")
    assert "increasing order" in files.read(path, formula="grade").warnings[0]


def test_a_workspace_with_a_function_a_model_and_unusual_columns(frozen):
    data = read_cohort(frozen / "workspace.RData")
    assert data["back"].tolist() == [4, 3, 2, 1]
    np.testing.assert_allclose(data["z"], (data["time"] - 4.5) / data["time"].std())
    np.testing.assert_array_equal(data["named"], [1.5, 2, np.nan, 4])
    np.testing.assert_array_equal(data["bmi"], [21.5, np.nan, np.nan, 30])
    assert data["region"].tolist() == ["South", "North", "West", "North"]
    assert data["sex"].tolist() == ["Female", "Male", "Female", "Female"]
    assert data.attrs["labels"] == {"region": "Region"}
    seen = ["2001-02-03 04:05:06", "NaT", "1950-12-31 00:00:00", "2020-02-29 23:00:00"]
    assert list(map(str, data["seen"])) == seen
    assert str(data["died"][0]) == "2015-03-03 00:00:00+01:00"
    with pytest.raises(InputError, match="'y' .* Surv"):
        read_cohort(frozen / "workspace.RData", time="y")
    with pytest.raises(InputError, match="only R can read.*saveRDS"):
        read_cohort(frozen / "ascii.RData")


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_variable_labels(files, write):
    path = files.folder / f"c.{write.__name__[-3:]}"
    write(files.cohort, str(path), column_labels={"B": "CRP, mg/L", "event": "Stroke"})
    assert files.read(path, formula="b").labels == {"b": "CRP, mg/L", "event": "Stroke"}


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("c.ods", zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}), "OpenD"),
        ("c.xlsb", zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}), "binary workbook"),
        ("c.docx", zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "not a workbook"),
        ("c.xls", b"<html><table><tr><td>1</td></tr></table>", "web page"),
        ("c.7z", b"7z\xbc\xaf\x27\x1c\x00", "Unpack it"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_formats_that_are_not_read_are_named(files, name, content, cause):
    with pytest.raises(InputError, match=cause):
        read_table(files.write(name, content))


@pytest.mark.parametrize(("offset", "value", "cause"), [(8, 1, "password"), (10, 9, "method")])
def test_members_that_cannot_be_unpacked(files, offset, value, cause):
    content = bytearray(zipped({"a.csv": "id,B\n1,2\n"}))
    content[content.index(b"PK\x01\x02") + offset] = value  # its flags, or its compression
    with pytest.raises(InputError, match=f"a.csv in c.zip is .* {cause}.*Unpack"):
        read_table(files.write("c.zip", bytes(content)))


def test_members_in_folders_compressed_again_or_with_sheets(files):
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        for sheet in (1, 2):
            pd.DataFrame({"B": [sheet]}).to_excel(writer, sheet_name=f"S{sheet}", index=False)
    members = {"old/a.csv": "B\n3\n", "new/a.csv": "B\n4\n", "b.csv.gz": gzip.compress(b"B\n5\n")}
    path = files.write("c#1.zip", zipped(members | {"book.xlsx": book.getvalue()}))
    for part, value in {"book.xlsx#S2": 2, "new/a.csv": 4, "b.csv.gz": 5}.items():
        assert read_table(f"{path}#{part}")["B"].tolist() == [value]
    with pytest.raises(InputError, match="holds old/a.csv, new/a.csv"):
        read_table(f"{path}#a.csv")


@pytest.mark.parametrize(
    ("name", "unit", "limit"),
    [
        ("c.csv.gz", b"1\n", "rows"),
        ("c.csv.gz", b"11", "a line of"),
        ("c.rds", b"11", "unpacks to"),
    ],
)
def test_unpacking_stops_at_a_limit(files, monkeypatch, name, unit, limit):
    """The file is damaged at its end, which is never reached."""
    monkeypatch.setattr(_packed, "_LARGE", 30 * 2**20)
    content = gzip.compress(unit * 2**19) * 64 + b"damage"
    with pytest.raises(InputError, match=limit):
        read_table(files.write(name, content))


@pytest.mark.parametrize("before", [0, 100_000])
def test_an_enormous_line(files, before):
    with pytest.raises(InputError, match="a line of more than 4,000,000"):
        read_table(files.write("c.csv", "id,B\n" + "1,2\n" * before + "x" * 7_000_000))


@pytest.mark.parametrize("long", [False, True])
def test_two_units_for_one_assay(files, assays, long):
    def lab(*units):
        stated = np.resize(units, len(assays))
        if not long:
            return files.write("lab.csv", assays.assign(B_unit=stated))
        results = assays.melt("id", var_name="assay").assign(Units=stated)
        return files.write("lab.csv", pd.concat([results, results.assign(assay="C", Units="g/L")]))

    files.check(markers=lab("\u00b5g/L", "ug/l"))
    with pytest.raises(InputError, match="'B' .* different units: mg/L, mg/dL"):
        files.read(markers=lab("mg/L", "mg/dL"))
    assert "mg/dL" in files.read(markers=lab("mg/L", "mg/dL"), formula=None).warnings[0]


@pytest.mark.parametrize("units", [("mg/L", "mg/dL"), ("nM", "pM")])
def test_two_laboratories_with_a_unit_each(files, assays, units):
    first = files.write("first.csv", assays[:50].assign(unit=units[0]))
    second = files.write("second.csv", assays[50:].assign(unit=units[1]))
    with pytest.raises(InputError, match=", ".join(units)):
        files.read(markers=[first, second])


@pytest.mark.parametrize("units", [("ICU", "Med/Surg"), ("1/2", "3")])
def test_units_that_measure_no_result(files, units):
    cohort = files.cohort.assign(unit=np.resize(units, len(files.cohort)))
    assert not files.check(cohort).warnings


def test_a_protein_that_is_named_like_a_batch(files, assays):
    lab = pd.concat([assays.assign(KIT=0.25), assays.assign(KIT=0.75)])
    reading = files.read(markers=files.write("lab.csv", lab), formula="KIT", replicates="mean")
    assert set(reading.study.data["KIT"].dropna()) == {0.5}


def test_only_results_are_averaged(files, assays):
    lab = pd.concat([assays.assign(plate=1, tray=1), assays.assign(plate=2, tray=2)])
    options = {"markers": files.write("lab.csv", lab), "replicates": "mean"}
    assert not {"plate", "tray"} & set(files.check(formula=None, **options).study.data)
    for term in ("plate", "C(tray)"):
        with pytest.raises(InputError, match="cannot be averaged"):
            files.read(formula=f"B + {term}", **options)


@pytest.mark.parametrize(("visit", "long"), [("Visit", False), ("blood_draw", True)])
def test_visits_are_not_replicates(files, assays, visit, long):
    lab = pd.concat([assays.assign(**{visit: 1}), assays.assign(**{visit: 2}, B=9)])
    path = files.write("lab.csv", lab.melt(["id", visit], var_name="assay") if long else lab)
    with pytest.raises(InputError, match=f"differ in '{visit}'") as refusal:
        files.read(markers=path)
    assert "--replicates" not in str(refusal.value)
    assert f"differ in '{visit}'" in files.read(markers=path, replicates="mean").warnings[0]


def test_results_beyond_either_limit(files, assays):
    assays = assays.astype({"B": object}).reset_index(drop=True)
    assays.loc[:3, "B"] = ["ND", "not detected", ">10", "> 12.5"]
    lab = files.write("lab.csv", assays)
    with pytest.raises(InputError, match="--below-limit .* --above-limit") as refusal:
        files.read(markers=lab)
    assert "--missing" not in str(refusal.value)
    for rule, expected in [("limit", [10, 12.5]), ({"B": 20}, [20, 20])]:
        data = files.read(markers=lab, below_limit=-5, above_limit=rule).study.data
        assert data.set_index("id")["B"][assays["id"][:4]].tolist() == [-5, -5, *expected]


@pytest.mark.parametrize("names", [("__IDCA", "__IDCO"), ("index", "partner")])
def test_pairs_under_other_names(files, names):
    pairs = files.sets.query("case == 0").merge(files.sets.query("case == 1"), on="set")
    path = files.write("s.csv", pairs[["id_y", "id_x"]].set_axis(names, axis=1))
    options = {"case": names[0], "control": names[1]}
    files.check(sets=path, **options)
    assert read_sets(path, **options)["id"].tolist() == files.sets["id"].tolist()
    if names[0] == "__IDCA":
        files.check(sets=path)


def estimate(study):
    return ncc.fit_cox(study, "Z + B", variance=None).coefficients["estimate"]


@pytest.mark.parametrize(("codes", "named"), [(("neg", "pos"), "pos"), ((1, 0), 0), ((0, 1), None)])
def test_a_subtype_is_blank_without_the_event(files, codes, named):
    cohort = files.cohort
    positive = (cohort["event"] == 1) & (cohort["id"] % 3 > 0)
    study = ncc.Study.from_sets(cohort.assign(er=positive), files.sets, match=files.clean.match)
    cohort["er"] = positive.map(dict(zip([False, True], codes, strict=True))).where(
        cohort["event"] == 1
    )
    outcome = {"event": "er", "event_value": named}
    reading = files.read(outcome=outcome)
    np.testing.assert_allclose(estimate(reading.study), estimate(study.with_outcome(event="er")))

    cohort.loc[positive.idxmax(), "er"] = None
    assert "blank for 1 people who had the event" in files.read(outcome=outcome).warnings[0]
    cohort.loc[cohort["event"].idxmin(), "er"] = codes[0]
    with pytest.raises(InputError, match="only a subtype"):
        files.read(outcome=outcome)


def test_the_subtypes_together_are_the_event(files):
    cohort = files.cohort.assign(event=files.cohort["event"] * (1 + files.cohort["id"] % 2))
    cohort["event"] = cohort["event"].map({1: "neg", 2: "pos"})
    files.check(cohort, event_value=["neg", "pos"])
    with pytest.raises(InputError, match="has no value"):
        files.read(cohort, event_value="pos")


@pytest.mark.parametrize("form", ["number", "dates", "dates from the lag"])
def test_a_later_entry_keeps_everyone_in_the_cohort(files, form):
    lag = int(files.cohort.query("event == 1")["time"].quantile(0.3, interpolation="lower"))
    later = files.clean.subset(f"time > {lag}")
    if form == "number":
        reading = files.read(outcome={"entry": lag})
    else:
        cohort = with_dates(files.cohort)
        cohort["lagged"] = cohort["start"] + pd.Timedelta(days=lag)
        outcome = {"entry": "lagged", "origin": "start" if form == "dates" else None}
        reading = files.read(cohort, entry="start", time="stop", outcome=outcome)
    np.testing.assert_allclose(estimate(reading.study), estimate(later))
    assert reading.delayed_entry == (form != "dates from the lag")
    assert "not at risk in this analysis" in " ".join(reading.notes)
    if not reading.delayed_entry:
        ours = ncc.fit_cox(reading.study, "Z", 500, variance=None).accuracy["estimate"]
        theirs = ncc.fit_cox(later, "Z", 500 + lag, variance=None).accuracy["estimate"]
        np.testing.assert_allclose(ours, theirs)


def test_a_cohort_that_names_no_sample(files):
    path = files.write("c.csv", files.cohort)
    with pytest.raises(InputError, match="--complete-cases"):
        read_study(path)
    study = read_study(path, whole_cohort=True).study
    expected = ncc.Study.full_cohort(files.cohort).complete_cases("B")
    np.testing.assert_allclose(estimate(study.complete_cases("B")), estimate(expected))
    with pytest.raises(InputError, match="Say who was sampled"):
        read_study(path, whole_cohort=True, match={"bmi": 2})
