"""The commands `reproduce` and `notebooks`, on stand-in notebooks."""

import json
import sys

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_notebook

from nccmethods._base.output import RECORD
from nccmethods._commands.cli import main
from nccmethods._commands.execute import notebook_parameters, run_notebook
from nccmethods._commands.manifest import read_manifest
from nccmethods._commands.page_index import linked_pages
from nccmethods._commands.profiles import departures

pytestmark = pytest.mark.once


def reproduce(out, *arguments):
    return main(["reproduce", "--out", str(out), *map(str, arguments)])


def runs(out):
    return json.loads((out / "manifest.json").read_text())["notebooks"]


def page(path):
    return BeautifulSoup(path.read_bytes(), "html.parser")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_one_failure_stops_no_other(first_run):
    statuses = {name: run["status"] for name, run in runs(first_run).items()}
    assert statuses == {"01_first": "done", "02_second": "failed", "03_third": "done"}
    assert not (first_run / "02_second.html").exists()
    assert "2. Second failed" in page(first_run / "index.html").text


def test_the_kernel_is_this_python_whatever_is_registered(first_run):
    assert page(first_run / "03_third.html").select_one(".plain").text.strip() == sys.prefix


def test_the_manifest_records_parameters_and_files_but_no_folder(first_run):
    run = runs(first_run)["01_first"]
    assert run["files"] == [
        "01_first.html",
        "claims.csv",
        "figures/01_02.png",
        "figures/headline.png",
        "sources/01_first.ipynb",
        "table_plain.csv",
    ]
    assert (run["seeds"], run["parameters"]["replicates"]) == ({"seed": 1}, 10)
    for content in contents(first_run).values():
        assert str(first_run.parent).encode() not in content


def test_pages_link_to_those_of_their_neighbours_that_are_there(first_run):
    def links(name):
        neighbours = page(first_run / f"{name}.html").select("nav.neighbours a")
        return [link.get("href") for link in neighbours]

    assert links("01_first") == ["index.html", None]
    assert links("03_third") == [None, "index.html"]


def test_the_front_page_counts_only_verdicts_on_the_paper(first_run):
    index = page(first_run / "index.html")
    assert "Of the 3 claims that this run can judge, we reproduce 2 and differ on 1" in index.text
    assert index.find("a", string="The ledger")["href"] == "01_first.html"
    assert index.figcaption.text == "An orange bar."


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"seed": 7, "replicates": 2000}, []),
        ({"replicates": 999}, ["replicates"]),
        ({"label": "other"}, ["label"]),
    ],
)
def test_a_run_is_full_size_unless_it_is_smaller_or_has_other_settings(book, changes, expected):
    assert departures("01_first", notebook_parameters("01_first", "paper") | changes) == expected


def test_a_small_run_says_so_on_its_pages_and_in_its_manifest(first_run):
    assert "small run" in page(first_run / "01_first.html").select_one(".notice").text
    assert "chapter 1 " in page(first_run / "index.html").select_one(".notice").text
    assert not page(first_run / "03_third.html").select(".notice")
    assert [runs(first_run)[name]["full_size"] for name in ("01_first", "03_third")] == [
        False,
        True,
    ]


def test_the_findings_come_from_the_run_s_tables(out):
    (out / "simulation_tables.csv").write_text(
        "samuelsen_esd,zhou_esd,zhou_ase,zhou_coverage\n6,2,2.2,0.96\n0.5,1,0.9,0.93\n"
    )
    (out / "framingham_variance_ratios.csv").write_text(
        "weights,ratio\nsamuelsen,0.5\nsamuelsen,4\nsamuelsen,9\nhorvitz-thompson,99\n"
    )
    index = linked_pages(out, read_manifest(out))["index.html"]
    findings = BeautifulSoup(index, "html.parser").find(id="findings").find_next("ul").text
    for figures in ("0.5 to 3.0", "1 of the 2", "0.90 to 1.10", "93.0% to 96.0%", "2 of 3", "4.0."):
        assert figures in findings


def test_parameters_arrive_with_their_types_and_old_tables_go(out):
    settings = ["seed=2", "label=007", "flag=false", "sizes=[3, 4]"]
    assert reproduce(out, "--only", "1", *(f"-p{setting}" for setting in settings)) == 0
    assert "given [2, '007', False, [3, 4]]" in page(out / "01_first.html").text
    assert [file.name for file in out.glob("table*")] == ["table_007.csv"]
    assert runs(out)["03_third"]["status"] == "done"


def test_the_paper_profile_comes_from_the_notebook(book, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", "--profile", "paper", "--only", "01_first.ipynb"]) == 0
    assert (tmp_path / "reports/paper/table_plain.csv").read_text() == "name,value\nZ,1000\n"
    assert "3. Third not run" in page(tmp_path / "reports/paper/index.html").text
    assert "[1/1] 01_first: done" in capsys.readouterr().err


def test_a_failed_run_keeps_the_old_report_and_the_next_resumes(out, tmp_path, capsys):
    before = contents(out)
    assert reproduce(out, "--only", "01", "-p", "seed=5", "-p", "trouble=bug") == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    changed = {file.name for file, content in contents(out).items() if content != before.get(file)}
    assert changed == {"manifest.json", "index.html", ".nccmethods.json"}
    assert "failed; an earlier run is shown" in page(out / "index.html").text

    assert reproduce(out, "--only", "01") == 0
    assert "found ['finished']" in page(out / "01_first.html").text
    assert runs(out)["01_first"]["resumed"]
    assert not contents(tmp_path / "cache")


def test_bad_input_in_a_notebook_gets_its_message_without_a_traceback(out, capsys):
    assert reproduce(out, "--only", "02") == 1
    error = capsys.readouterr().err
    assert "FAILED\nSupply the file.\n" in error
    assert "Traceback" not in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-p replicate=5", "no parameter 'replicate'. Did you mean 'replicates'?"),
        ("--only 01 -p only_here=1", "no parameter 'only_here'"),
        ("-p seed", "NAME=VALUE"),
        ("-p seed=many", "seed takes a value like 1"),
        ("-p flag=0", "flag takes a value like True"),
        ("-p sizes=3", "sizes takes a value like [1, 2]"),
        ("-p output_dir=elsewhere", "set by --out"),
        ("--only 12", "no notebook '12'"),
        ("--only 01 --profile paper", "another profile"),
        ("--only 01 --no-solutions", "pages with their solutions"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(out, capsys, arguments, message):
    before = contents(out)
    assert reproduce(out, *arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert contents(out) == before


@pytest.mark.parametrize(
    ("manifest", "message"), [("[]", "not a manifest"), ('{"format_version": 2}', "version 2")]
)
def test_a_folder_of_something_else_is_left_alone(book, tmp_path, capsys, manifest, message):
    (tmp_path / "manifest.json").write_text(manifest)
    assert reproduce(tmp_path) == 2
    assert message in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["manifest.json"]


@pytest.mark.parametrize(
    "name",
    [
        "01_first.html",
        "table_plain.csv",
        "figures/01_09.png",
        "sources/01_first.ipynb",
        "index.html",
    ],
)
def test_a_file_of_the_user_s_stops_the_run_before_it_starts(out, capsys, name):
    (out / name).write_text("mine")
    before = contents(out)
    assert reproduce(out, "--only", "01") == 2
    printed = capsys.readouterr().err
    assert f"{out / name} is in the way" in printed and "running" not in printed
    assert contents(out) == before


def test_a_folder_of_an_earlier_release_is_taken_over_and_nothing_is_lost(out):
    (out / RECORD).unlink()
    (out / "02_second.html").write_text("This notebook failed, so there is no report.")
    (out / "index.html").touch()  # It was always written last.
    before = contents(out)
    assert reproduce(out, "--only", "03", "-p", "seed=4") == 0
    assert not (out / "02_second.html").exists()
    assert runs(out)["03_third"]["seeds"] == {"seed": 4}
    assert set(before.values()) <= set(contents(out).values())


def test_a_saved_notebook_holds_no_dead_slider_and_no_timing(book, tmp_path):
    run_notebook("03_third", {}, tmp_path / "saved.ipynb", without="book")
    saved = nbformat.read(tmp_path / "saved.ipynb", 4)
    assert "interact" in saved.cells[-1].source
    assert (saved.cells[-1].execution_count, saved.cells[-1].outputs) == (None, [])
    assert set(saved.metadata) <= {"kernelspec", "language_info"}
    assert {key for cell in saved.cells for key in cell.metadata} == {"tags"}


def test_handouts_lose_the_solutions_and_nothing_else(book, tmp_path):
    assert main(["notebooks", str(tmp_path / "with")]) == 0
    assert main(["notebooks", str(tmp_path / "without"), "--no-solutions"]) == 0
    original, whole, handout = (
        nbformat.read(folder / "01_first.ipynb", 4).cells
        for folder in (book, tmp_path / "with", tmp_path / "without")
    )
    assert whole == original
    assert handout == original[:-2]


def test_a_student_s_work_is_not_overwritten(book, tmp_path, capsys):
    main(["notebooks", str(tmp_path)])
    (tmp_path / "01_first.ipynb").write_text("my answers")
    (tmp_path / "03_third.ipynb").unlink()
    capsys.readouterr()
    assert main(["notebooks", str(tmp_path)]) == 0
    outcomes = [line.split()[0] for line in capsys.readouterr().out.splitlines()[:3]]
    assert outcomes == ["kept", "unchanged", "copied"]
    assert (tmp_path / "01_first.ipynb").read_text() == "my answers"


def test_a_kernel_that_stumbles_as_it_shuts_down_prints_no_traceback(capfd):
    """Now and then ipykernel writes to a socket that it has closed, and tornado logs that."""
    stumble = """
assert "logging" not in dir()
import logging, sys
logging.getLogger("tornado.general").error("Uncaught exception in ZMQStream callback")
print("heard", file=sys.__stderr__, flush=True)
"""
    (cell,) = run_notebook("mine", {}, source=new_notebook(cells=[new_code_cell(stumble)])).cells
    printed = capfd.readouterr().err
    assert "heard" in printed and "Uncaught" not in printed
    assert (cell.execution_count, cell.outputs) == (1, [])
