"""What an author takes from a report: its names, its exported tables, and its folder."""

import dataclasses
import os
import re

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import nccmethods as ncc
from nccmethods._commands.execute import notebook_parameters
from nccmethods.report import Report
from nccmethods.report._blocks import Figure, TextTable, difference
from nccmethods.report._document import TITLE, report_folder
from nccmethods.report._labels import Labels
from nccmethods.report._report import document_of
from nccmethods.report._settings import Settings

LABELS = """
version: 1
outcome: heart failure
competing: other deaths
time: {name: time since entry, unit: years}
columns:
  sys_bp: {name: systolic pressure, unit: mmHg, per: 10}
  HS_CRP: {name: hsCRP, unit: mg/L}
  cur_smk: {name: smoking, levels: {0: no, 1: yes}}
  site_cd: {name: "<b>clinic</b> $x$", levels: {1: Bern, 2: Basel, 3: Genève}}
  bmi: body mass index
"""
RAW = re.compile("sys_bp|hs_crp|cur_smk|site_cd|by time 1")
FORMULA = "log(hs_crp) + sys_bp + cur_smk + C(site_cd)"


@pytest.fixture(scope="module")
def study():
    data = ncc.simulate_cohort(3000, log_scale=1.1, seed=1)
    rng = np.random.default_rng(1)
    data = data.assign(
        sys_bp=130 + 20 * data.pop("Z"),
        hs_crp=np.exp(data.pop("B") / 2),
        cur_smk=data.pop("M1"),
        site_cd=rng.integers(1, 4, len(data)),
        died=(data["event"] == 0) & (rng.random(len(data)) < 0.3),
    )
    return ncc.sample(data, 1, 2, match={"cur_smk": 0}, seed=1)


@pytest.fixture(scope="module")
def labelled(study, tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / "labels.yml"
    path.write_text(LABELS, encoding="utf-8")
    settings = {"labels": path, "reference": "sys_bp + cur_smk", "variance": "analytic"}
    return Report(study.with_outcome(competing="died"), FORMULA, 1.0, **settings)


def exported(report, folder):
    """Save the tables alone, and read them back as a reader would."""
    for block in document_of(report).whole():
        if isinstance(block, TextTable):
            block.save(folder)
    files = folder.glob("tables/*.csv")
    return {file.stem.split("_", 2)[2]: pd.read_csv(file, index_col=0) for file in files}


def test_the_labels_reach_every_table_figure_and_sentence(labelled):
    said = []
    for name, blocks in document_of(labelled).sections.items():
        for block in blocks if name != "files" else ():  # That section is about the raw columns.
            if isinstance(block, Figure):
                texts = block.figure.findobj(lambda artist: hasattr(artist, "get_parse_math"))
                said += [block.caption, *(text.get_text() for text in texts)]
                assert not any(t.get_parse_math() for t in texts if "$x$" in t.get_text())
            else:
                said += [text for output in block.outputs() for text in output.data.values()]
    everything = "\n".join(said)
    assert RAW.findall(everything) == []
    for words in ("heart failure by 1 year", "per doubling of hsCRP", "Time since entry (years)"):
        assert words in everything
    assert "&lt;b&gt;clinic&lt;/b&gt; $x$: Basel" in everything
    assert "not read: 'bmi'" in document_of(labelled).sections["files"][-1].paragraphs[-1]


def test_ratios_are_for_the_increments_that_their_rows_name(labelled, study, tmp_path):
    data = study.data.assign(tens=study.data["sys_bp"] / 10)
    rescaled = ncc.Study.from_sets(data, study.sets, match={"cur_smk": 0})
    formula = "log2(hs_crp) + tens + cur_smk + C(site_cd)"
    expected = ncc.fit_cox(rescaled, formula, variance="analytic").summary()
    table = exported(labelled, tmp_path)["ratios"]
    rows = ["hsCRP, per doubling", "Systolic pressure, per 10 mmHg", "Smoking: yes"]
    for row, (_, values) in zip(rows, expected.iterrows(), strict=False):
        numbers = re.findall(r"[\d.]+", table.at[row, "Adjusted"])
        np.testing.assert_allclose(
            np.array(numbers, float), values[["ratio", "lower", "upper"]], atol=0.005
        )
    used = data[study.weights().to_numpy() > 0].query("site_cd == 1")["event"]
    reference = table.loc["<b>clinic</b> $x$: Bern"]
    assert reference["Adjusted"] == "1 (reference)"
    assert reference["Events / others"] == f"{used.sum()} / {(1 - used).sum()}"

    # The forest plot takes a marker with no increment per SD.
    (forest,) = [b for b in document_of(labelled).whole() if getattr(b, "name", "") == "forest"]
    per_sd = ncc.fit_cox(
        study, FORMULA.replace("log(hs_crp)", "per_sd(log(hs_crp))"), variance=None
    )
    assert forest.ax.lines[2].get_xdata()[0] == pytest.approx(per_sd.summary()["ratio"].iloc[0])


def test_exported_tables_keep_their_names_columns_captions_and_signs(labelled, tmp_path):
    tables = exported(labelled, tmp_path)
    names = sorted(path.stem for path in tmp_path.glob("tables/table_[1-7]_*.csv"))
    released = [
        "characteristics",
        "ratios",
        "quartiles",
        "incidence",
        "risks",
        "accuracy",
        "reference",
    ]
    assert names == [f"table_{k}_{name}" for k, name in enumerate(released, start=1)]
    assert list(tables["characteristics"])[:4] == ["Cases", "Controls", "Weighted sample", "Cohort"]
    assert list(tables["ratios"])[:4] == ["Crude", "Adjusted", "p", "Conditional"]
    assert not any(",'" in path.read_text("utf-8") for path in tmp_path.glob("tables/*.csv"))
    assert tables["reference"].loc["Brier score"].iloc[-1].startswith(" -0.0")
    assert (tables["equation"].dtypes == "float64").all() and (tables["equation"] < 0).any(
        axis=None
    )

    page = BeautifulSoup((tmp_path / "tables/table_2_ratios.html").read_bytes(), "html.parser")
    caption, note = (paragraph.get_text() for paragraph in page("p"))
    assert caption == "Table 2. Hazard ratios (95% CI) for heart failure."
    assert "one model of log hsCRP, systolic pressure, smoking and <b>clinic</b> $x$" in note


def test_a_small_difference_gets_more_decimals():
    row = {"estimate": -0.00031, "lower": -0.00072, "upper": 0.0001}
    assert difference(row) == "-0.00031 (-0.00072 to 0.00010)"


def relative_hazard(equation, model, values):
    distance = np.asarray(values) - equation["Centre"].to_numpy()
    return np.exp(distance @ equation[model].fillna(0).to_numpy())


@pytest.mark.parametrize("model", ["Model", "Reference"])
def test_a_reader_can_compute_a_risk_with_a_competing_event(labelled, study, tmp_path, model):
    tables = exported(labelled, tmp_path)
    people = study.data.iloc[:300]
    site = people["site_cd"]
    values = np.c_[np.log(people["hs_crp"]), people[["sys_bp", "cur_smk"]], site == 2, site == 3]
    causes = [model, f"{model}, competing event"]
    event, competing = (relative_hazard(tables["equation"], cause, values) for cause in causes)
    risk, free = 0, 1
    for first, second in tables["baseline"][causes].diff().dropna().to_numpy():
        a, b = first * event, second * competing
        if first:
            risk += free * a / (a + b) * (1 - np.exp(-a - b))
        free *= np.exp(-a - b)
    formula = FORMULA if model == "Model" else "sys_bp + cur_smk"
    fit = ncc.fit_cox(labelled.fit.study, formula, 1.0, variance=None)
    # Ten intervals stand for every event time. The error must be nothing beside a risk's own SE.
    np.testing.assert_allclose(risk, fit.predict_risk(people)["estimate"], rtol=0.01)


def test_a_reader_can_compute_a_risk_with_strata_a_spline_and_raking(study, tmp_path):
    formula = "cur_smk + ns(sys_bp, df=3) + strata(site_cd)"
    settings = {"variance": "analytic", "risk_between": [0.5, 1.2], "calibrate": "sys_bp"}
    report = Report(study, formula, 1.0, exposure="cur_smk", **settings)
    tables = exported(report, tmp_path)
    spline = tables["term_values"]
    people = pd.DataFrame({"sys_bp": [float(row.split()[-1]) for row in spline.index]})
    people = people.assign(cur_smk=1, site_cd=2)
    ratio = relative_hazard(tables["equation"], "Model", np.c_[people["cur_smk"], spline])
    hazard = tables["baseline"]["Model"]
    for start, end in ((0, 1), (0.5, 1.2)):
        increase = hazard[f"site_cd = 2, time {end}"] - hazard[f"site_cd = 2, time {start}"]
        expected = report.fit.predict_risk(people, start, end)["estimate"]
        np.testing.assert_allclose(1 - np.exp(-ratio * increase), expected, rtol=1e-3)


def test_a_reader_can_compute_a_risk_from_a_logistic_model(study, tmp_path):
    report = Report(study, "cur_smk + sys_bp", 1.0, model="glm", variance="analytic")
    intercept, *slopes = exported(report, tmp_path)["equation"]["Model"]
    people = study.data.iloc[:50]
    risk = 1 / (1 + np.exp(-intercept - people[["cur_smk", "sys_bp"]] @ slopes))
    np.testing.assert_allclose(risk, report.fit.predict_risk(people)["estimate"], rtol=1e-3)


def test_the_labels_of_a_stata_file_are_used_unless_others_are_given(study, tmp_path):
    names = {"event": "Incident HF", "sys_bp": "Pressure", "hs_crp": "CRP"}
    study.data.drop(columns="died").to_stata(tmp_path / "c.dta", variable_labels=names)
    study.sets.to_csv(tmp_path / "s.csv", index=False)
    report = Report.from_files(
        tmp_path / "c.dta",
        tmp_path / "s.csv",
        options={"match": {"cur_smk": 0}},
        formula="hs_crp + sys_bp",
        variance="analytic",
        labels={"columns": {"hs_crp": {"unit": "mg/L", "per": 5}, "sys_bp": "SBP"}},
    )
    for words in ("had Incident HF", "adjusted for SBP", "per 5 mg/L of CRP"):
        assert words in document_of(report).result


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("outcome: stroke", "must begin with the line 'version: 1'"),
        ("version: 2", "format version 2"),
        ("version: 1\ncolums: {}", "Did you mean 'columns'"),
        ("version: 1\ncolumns: {a: {name: BP, sitting}}", "quotes around any label"),
        ("version: 1\ncolumns: {a: {per: 0}}", "number above 0"),
        ("version: 1\ncolumns: {a: {per: ten}}", "number above 0"),
        ("version: 1\ncolumns: {a: {levels: {0: x, 1: x}}}", "two levels"),
        ("version: 1\ncolumns: [a]", "must hold entries"),
        ("version: 1\noutcome: [a]", "plain text"),
        ("version: 1\noutcome: a: b", "cannot be read as YAML"),
        ("version: 1\ntime: {unit: years}", "Give --time-unit years"),
    ],
)
def test_a_faulty_labels_file_is_refused(tmp_path, content, message):
    (tmp_path / "labels.yml").write_text(content)
    with pytest.raises(ncc.InputError, match=message):
        Labels(tmp_path / "labels.yml", ["a"], {}, {}, time_unit="days")


def test_terms_in_words():
    names = {"age": "age", "my crp": "CRP", "a": "Pressure", "b": "Pressure"}
    labels = Labels("", [*names, "site"], names, {})
    assert labels.term("ns(log(`my crp`), df=3)") == "a spline in log CRP"
    assert labels.term("I(age ** 2):a") == "age squared × Pressure (a)"
    assert labels.coefficient("my crp:C(site)[T.x:y]") == "CRP × site = x:y"


def test_the_notebook_has_a_parameter_for_each_setting():
    parameters = notebook_parameters("08_your_study")
    others = {"cohort", "sets", "markers", "options", "output_dir", "exhibits"}
    assert parameters.keys() - others == set(Report.SETTINGS)
    example = {"formula", "horizon", "reference", "score", "score_is_risk", "calibrate"}
    for setting in dataclasses.fields(Settings):
        if setting.name not in example:
            assert parameters[setting.name] == (
                list(setting.default) if setting.default == () else setting.default
            )


@pytest.fixture(scope="module")
def small(study):
    return Report(study, "sys_bp", variance="analytic")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_saving_leaves_the_users_own_files(small, tmp_path):
    (tmp_path / "comparison.csv").write_text("mine")
    small.save(tmp_path, exhibits=False)
    small.save(tmp_path, exhibits=False)
    assert (tmp_path / "comparison.csv").read_text() == "mine"


@pytest.mark.parametrize("name", ["accuracy.csv", "tables/table_2_ratios.csv"])
@pytest.mark.parametrize("saved_before", [False, True])
def test_a_file_in_the_way_stops_the_saving(small, tmp_path, name, saved_before):
    if saved_before:
        small.save(tmp_path, exhibits=False)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(ncc.InputError, match=f"{(tmp_path / name).name} is in the way"):
        small.save(tmp_path, exhibits=False)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("edited", [False, True])
def test_a_folder_from_before_there_was_a_record(tmp_path, edited):
    old = {
        "coefficients.csv": "name,estimate,se,lower,upper\n",
        "figures/figure_5_roc.pdf": "a figure",
        "08_your_study.ipynb": "a notebook",
        "report.html": f"<html>\n<title>{TITLE}</title>",
    }
    (tmp_path / "figures").mkdir()
    for step, (name, content) in enumerate(old.items()):
        (tmp_path / name).write_text(content)
        os.utime(tmp_path / name, (1e9 + step, 1e9 + step))
    names = ["coefficients.csv", "08_your_study.ipynb", "report.html"]

    def write_again():
        with report_folder(tmp_path, names) as scratch:
            for name in names:
                (scratch / name).write_text("new")

    if edited:
        (tmp_path / "08_your_study.ipynb").write_text("my notes")
        with pytest.raises(ncc.InputError, match="08_your_study.ipynb is in the way"):
            write_again()
    else:
        write_again()
        assert (tmp_path / "report.html").read_text() == "new"
        assert not (tmp_path / "figures/figure_5_roc.pdf").exists()
        assert (tmp_path / "earlier_results/figures/figure_5_roc.pdf").read_text() == "a figure"
