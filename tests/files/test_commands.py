"""`analyze`, `sample` and `example`, run as a user runs them."""

import re

import nbformat
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from PIL import Image

import nccmethods as ncc
from nccmethods._commands.cli import main
from nccmethods.report._document import report_folder

MATCH = ["--match", "region", "bmi=2"]


def analyze(files, *arguments):
    cohort, sets = files.write("cohort.csv", files.cohort), files.write("sets.csv", files.sets)
    given = [] if "--controls" in arguments else ["--sets", sets]
    command = ["analyze", cohort, *given, *MATCH, "--formula", "Z + B", *arguments]
    return main([*map(str, command), "--out", str(files.folder / "out")])


def page(folder):
    soup = BeautifulSoup((folder / "report.html").read_text(encoding="utf-8"), "html.parser")
    soup.style.decompose()
    return soup


def saved(folder, name):
    table = pd.read_csv(folder / f"{name}.csv")
    assert list(table.columns) == ["name", "estimate", "se", "lower", "upper"]
    return table.set_index("name")


def change(files, person, **values):
    """Edit someone's row of the cohort, and return its row number in the file."""
    row = files.cohort.index[files.cohort["id"] == person][0]
    for column, value in values.items():
        files.cohort[column] = files.cohort[column].astype(object)
        files.cohort.loc[row, column] = value
    return row + 2


def a_case(files):
    return files.sets.query("case == 1")["id"].iloc[-1]


def a_control(files):
    return files.sets.merge(files.cohort).query("event == 0")["id"].iloc[-1]


def duplicate_ids(files):
    change(files, 9, id=4)
    return "duplicate ids in rows 5 ('4'), 10 ('4')", "one row for each person"


def absent_id(files):
    files.sets.loc[4, "id"] = 9999
    return "absent from the cohort cohort.csv, in row 6 ('9999')", "Correct the ids"


def case_without_event(files):
    change(files, a_case(files), event=0)
    return "a case that is no event in row", f"('{a_case(files)}')", "Check the ids"


def control_not_at_risk(files):
    change(files, a_control(files), time=0.5)
    return "not at risk", f"id {a_control(files)} in set", "declare the time scale"


def control_outside_caliper(files):
    change(files, a_control(files), bmi=60)
    return "caliper of 2 on 'bmi'", f"id {a_control(files)} in set", "declare the widest"


def missing_marker(files):
    change(files, a_control(files), B=np.nan)
    return f"'B' is missing for id {a_control(files)}", "--complete-cases"


def below_detection(files):
    return f"in row {change(files, a_case(files), B='<0.5')} ('<0.5')", "half the lower limit"


def event_at_entry(files):
    return f"day of entry in row {change(files, a_case(files), time=0)}", "half a day"


def mistyped_column(files):
    files.cohort = files.cohort.rename(columns={"region": "regions"})
    return "no column 'region'", "Did you mean 'regions'?"


@pytest.mark.parametrize(
    "mistake",
    [
        duplicate_ids,
        absent_id,
        case_without_event,
        control_not_at_risk,
        control_outside_caliper,
        missing_marker,
        below_detection,
        event_at_entry,
        mistyped_column,
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(files, capsys, mistake):
    expected = mistake(files)
    assert analyze(files) == 2
    message = capsys.readouterr().err
    assert all(part in message for part in expected), message
    assert "Traceback" not in message
    assert sorted(path.name for path in files.folder.iterdir()) == ["cohort.csv", "sets.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--perturbations", "100001"], "from 2 to 100,000"),
        (["--formula", "C(Z):C(B)"], "the limit is 200"),
        (["--horizon", "1e6"], "past the end of follow-up"),
        (["--horizon", "nan"], "--horizon must be"),
        (["--censoring", "Z"], "Give --horizon"),
        (["--model", "glm"], "Give --horizon"),
        (["--reference", "Z"], "Give --horizon"),
        (["--formula", "Surv(time, event) ~ Z"], "right-hand side"),
        (["--formula", "Z + log(B"], "cannot be read"),
        (["--match", "Z=near"], "is not a number"),
        (["--time", "tme"], "Did you mean 'time'"),
        (["--markers", "nowhere.csv"], "There is no file"),
        (["--tpr", "0.9"], "Give --horizon"),
        (["--exposure", "bmi"], "must name a column of the formula"),
        (["--risk-between", "900", "100"], "start < end"),
        (["--assay-model", "Z"], "goes with --complete-cases"),
        (["--weight-model", "Z", "--no-estimate-weights"], "contradict"),
        (["--competing-terms", "Z"], "--competing"),
        (["--subset", "Z > 100"], "Nobody belongs"),
    ],
)
def test_bad_arguments(files, capsys, arguments, message):
    assert analyze(files, *arguments) == 2
    assert message in capsys.readouterr().err


def test_a_failure_midway_leaves_the_earlier_results(files, capsys, monkeypatch):
    def fail_midway(document, folder, exhibits):
        (folder / "coefficients.csv").write_text("new")
        raise ncc.InputError("no estimate")

    out = files.folder / "out"
    ncc.report.Report(files.clean, "Z", variance="analytic").save(out, exhibits=False)
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    monkeypatch.setattr("nccmethods.report._document.Document.write", fail_midway)
    assert analyze(files, "--variance", "analytic") == 2
    assert "no estimate" in capsys.readouterr().err
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


@pytest.mark.parametrize("name", ["08_your_study.ipynb", "report.html", "accuracy.csv"])
def test_a_file_of_the_users_stops_the_command_before_it_reads_anything(files, capsys, name):
    (out := files.folder / "out").mkdir()
    (out / name).write_text("mine")
    assert analyze(files, "--markers", "nowhere.csv") == 2
    assert f"{name} is in the way" in capsys.readouterr().err
    assert {path.name: path.read_text() for path in out.iterdir()} == {name: "mine"}


def test_the_example_from_sampling_to_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in (
        "example ex",
        "sample ex/cohort.csv --case-fraction 0.5 --controls 2 --match M1=0 --seed 1 --out drawn",
        "analyze ex/cohort.csv --sets drawn --markers ex/laboratory.csv --formula Z+B --horizon 1 "
        "--reference Z --score chart --score-is-risk --calibrate Z --perturbations 50 --seed 3 "
        "--scheme joint --out out",
    ):
        assert main(command.split()) == 0

    data = pd.read_csv("ex/cohort.csv").merge(pd.read_csv("ex/laboratory.csv"), how="left")
    study = ncc.Study.from_sets(data, pd.read_csv("drawn/sets.csv"), match={"M1": 0})
    options = {"horizon": 1, "n_perturbations": 50, "seed": 3, "calibrate": "Z", "scheme": "joint"}
    fit, out = ncc.fit_cox(study, "Z + B", **options), tmp_path / "out"
    np.testing.assert_allclose(saved(out, "coefficients"), fit.coefficients, rtol=1e-5)
    np.testing.assert_allclose(saved(out, "accuracy"), fit.accuracy, rtol=1e-5, atol=1e-9)
    gain = ncc.compare(fit, ncc.fit_cox(study, "Z", **options)).loc["AUC"]
    compared = pd.read_csv(out / "comparison.csv", index_col=["against", "name"])
    np.testing.assert_allclose(compared.loc["Reference"].loc["AUC"], gain, rtol=1e-5)
    chart = ncc.evaluate_score(study, "chart", is_risk=True, **options).accuracy["estimate"]
    outside = compared.loc["Outside score", "reference"]
    np.testing.assert_allclose(outside[["Brier", "O/E"]], chart[["Brier", "O/E"]], rtol=1e-5)

    report = page(out)
    assert not report(["pre", "details"])
    text, b = report.get_text(), fit.summary().loc["B"]
    opening = report.select_one("main .output p").get_text()
    assert f"per unit of B was {b['ratio']:.2f} (95% CI {b['lower']:.2f} to" in opening
    assert f"gave {ncc.fit_conditional(study, 'Z + B').summary().at['B', 'ratio']:.2f} (" in opening
    for part in ("M1 (exactly)", "only 50 perturbations", "Biometrika", "Breslow NE", "Harrell"):
        assert part in text

    # Each caption has its files, and each file its caption.
    captions = {b.get_text() for b in report("b", string=re.compile(r"(Table|Figure) S?\d+\.$"))}
    written = [path.name.split("_") for path in out.glob("*/*")]
    assert captions == {f"{kind.title()} {number}." for kind, number, *_ in written}
    assert len(report("img")) == len(list(out.glob("figures/*.pdf"))) == 9
    with Image.open(out / "figures" / "figure_2_forest.png") as picture:
        assert picture.info["dpi"][0] == pytest.approx(300, abs=0.01) and picture.width == 1800
    pdf = (out / "figures" / "figure_2_forest.pdf").read_bytes()
    assert b"/Subtype /Image" not in pdf and b"/Type3" not in pdf
    assert (
        text.index("Table 2.")
        < text.index("Table S1.")
        < text.index("What to see in the tables and figures", text.index("Table S1."))
    )

    # The notebook, run again, shows what it was saved with.
    shown = []
    monkeypatch.setattr("IPython.display.display", lambda data, **options: shown.append(data))
    cells = nbformat.read(out / "08_your_study.ipynb", 4).cells
    exec("\n".join(cell.source for cell in cells if cell.cell_type == "code"), {})
    assert shown == [output.data for output in cells[-1].outputs]


@pytest.mark.once
def test_the_sets_alone_replace_an_earlier_report(files, capsys):
    out = files.folder / "out"
    earlier = ["accuracy.csv", "comparison.csv", "figures/figure_5_roc.pdf"]
    with report_folder(out, []) as scratch:
        (scratch / "figures").mkdir()
        for name in earlier:
            (scratch / name).write_text("from an earlier run")
    mine = "figures/figure_5_roc_edited.pdf"
    (out / mine).write_text("mine")
    sets = files.sets.merge(files.cohort[["id", "Z"]]).assign(
        set=lambda t: "SECRET" + t["set"].astype(str)
    )
    laboratory = files.cohort[["id", "B"]].dropna().query(f"id != {a_case(files)}")
    command = ["analyze", "--sets", files.write("sets.csv", sets), "--formula", "Z + B"]
    command = [*map(str, [*command, "--markers", files.write("lab.csv", laboratory), "--out", out])]
    assert main([*command, "--horizon", "900"]) == 2
    assert "--horizon belongs to the weighted analysis" in capsys.readouterr().err

    assert main(command) == 0
    fit = ncc.fit_conditional(sets.merge(laboratory, how="left"), "Z + B")
    np.testing.assert_allclose(saved(out, "coefficients"), fit.coefficients, rtol=1e-6)
    assert f"per unit of B was {fit.summary().at['B', 'ratio']:.2f}" in capsys.readouterr().out
    assert fit.dropped_sets and "SECRET" not in page(out).get_text()
    assert (out / mine).exists() and not any((out / name).exists() for name in earlier)


@pytest.mark.once
def test_flags_hostile_labels_and_privacy(files, capsys):
    label = "=1+<img src=x> $a$ **b** [c](d)"
    flags = files.clean.members[["case", "control"]].reset_index()
    cohort = files.cohort.merge(flags).assign(**{label: files.cohort["bmi"]})
    cohort["site"] = np.where(cohort["id"] % 2, "<script>alert(1)</script>", "<b>")
    # Without the markers of event controls, the other two weights give errors that name ids.
    cohort.loc[(cohort["event"] == 1) & ~cohort["case"], "B"] = np.nan
    files.cohort = cohort.assign(id=cohort["id"].map("SECRET{}".format))
    out = files.folder / "out"

    formula = f"Z + B + site + `{label}`"
    options = ["--controls", 2, "--model", "glm", "--horizon", 1200, "--reference", f"`{label}`"]
    assert analyze(files, *options, "--formula", formula) == 0
    names = ["08_your_study.ipynb", "accuracy.csv", "coefficients.csv", "comparison.csv"]
    assert sorted(path.name for path in out.glob("[!.]*")) == [
        *names,
        "figures",
        "report.html",
        "tables",
    ]
    assert not any(b"SECRET" in path.read_bytes() for path in out.rglob("*.*"))
    nbformat.validate(nbformat.read(out / names[0], 4))

    report = page(out)
    assert not report.select("script, img[src=x], math, a[href=d], .output strong")
    # More than 5% of this cohort's non-events were eligible for no case.
    for output in (capsys.readouterr().err, report.select_one("main .output").get_text()):
        assert output.index("This analysis uses estimated weights") < 15
    for text in (
        label,
        "<script>alert(1)",
        "came from a closed-form estimate",
        "odds ratio",
        "not compared",
    ):
        assert text in report.get_text()
    assert f"'{label}" in saved(out, "coefficients").index


@pytest.mark.once
def test_ccwc_with_delayed_entry_and_undeclared_matching(frozen, tmp_path, capsys):
    arguments = [frozen / "ccwc_cohort.csv", "--sets", frozen / "ccwc_sets.csv", "--out", tmp_path]
    assert main(["analyze", *map(str, arguments), "--entry", "entry", "--formula", "z"]) == 0
    for output in (capsys.readouterr().err, page(tmp_path).get_text()):
        assert "look matched on 'centre'" in output and "ccwc drops a case" in output
    assert "allowing for delayed entry" in page(tmp_path).get_text()
    assert saved(tmp_path, "accuracy").empty and not (tmp_path / "comparison.csv").exists()
    assert saved(tmp_path, "coefficients").loc["z", "se"] > 0


def test_sample_by_strata(files):
    cohort, out = files.write("c.csv", files.cohort), files.folder / "out"
    fractions = ["--case-strata", "region", "--case-fraction", "Zürich=0.5", "Genève=1"]
    assert main(["sample", str(cohort), *fractions, "--seed", "1", "--out", str(out)]) == 0
    cases = pd.read_csv(out / "sets.csv").query("case == 1").merge(files.cohort)["region"]
    events = files.cohort.groupby("region")["event"].sum()
    expected = {"Zürich": round(events["Zürich"] / 2), "Genève": events["Genève"]}
    assert cases.value_counts().to_dict() == expected
