"""The committed notebooks and reports keep to the conventions of docs/contributing.md.

nbval checks their numbers, but it would pass a notebook that had never been run.
"""

import ast
import itertools
import json
import operator
import re
import sys
from pathlib import Path

import pytest

import nccmethods as ncc
from nccmethods._commands.execute import (
    FOLDER_PARAMETERS,
    has_tag,
    notebook_names,
    notebook_parameters,
    read_notebook,
)
from nccmethods._commands.manifest import read_manifest

pytestmark = pytest.mark.once

ROOT = Path(__file__).parents[1]
REPORTS = ROOT / "reports" / "paper"
MACHINE_PATH = re.compile(
    r"(?<![\w./+])/(?:home|Users|root|tmp|work|var|usr|opt|mnt)/[\w.-]+|site-packages|\b[A-Z]:\\\\U"
)
PICTURE = re.compile(r'"image/png": "[^"]*"')

APPENDICES = ("11_ledger_of_claims", "12_glossary")
LESSONS = [name for name in notebook_names() if name not in APPENDICES]
WITH_CHECKS = ("03", "04", "06")  # the lessons whose Monte Carlo checks follow their exercises
LONGEST_CELL = 45

each_notebook = pytest.mark.parametrize("name", notebook_names())
each_lesson = pytest.mark.parametrize("name", LESSONS)


def code_cells(name):
    return [cell for cell in read_notebook(name).cells if cell.cell_type == "code"]


def is_folded(cell):
    return cell.metadata.get("jupyter", {}).get("source_hidden", False)


def sections(name):
    """Return each heading of the second level, with the number of the cell that holds it."""
    found = {}
    for number, cell in enumerate(read_notebook(name).cells):
        if cell.cell_type == "markdown":
            for heading in re.findall(r"^## (.+)", cell.source, re.M):
                found[heading] = number
    return found


@each_notebook
def test_its_title_has_its_number(name):
    assert read_notebook(name).cells[0].source.startswith(f"# {int(name[:2])}. ")


@each_notebook
def test_it_was_run_from_top_to_bottom_without_complaint(name):
    cells = code_cells(name)
    cells = [cell for cell in cells if cell.execution_count or not has_tag(cell, "interactive")]
    counts = [cell.execution_count for cell in cells]
    assert None not in counts
    assert counts == sorted(set(counts))
    outputs = [output for cell in cells for output in cell.outputs]
    assert name in APPENDICES or any("image/png" in o.get("data", {}) for o in outputs)
    assert [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"] == []
    assert read_notebook(name).metadata.kernelspec.name == "python3"


@each_notebook
def test_only_sliders_escape_validation(name):
    for cell in code_cells(name):
        exempt = re.search(r"nbval[-_]|raises-exception", f"{cell.metadata}{cell.source}", re.I)
        assert bool(exempt) == has_tag(cell, "interactive"), cell.source


@each_notebook
def test_its_plumbing_is_folded_in_jupyter_too(name):
    for cell in code_cells(name):
        if has_tag(cell, "plumbing"):
            assert is_folded(cell), cell.source


@each_notebook
def test_a_folded_cell_opens_with_a_label(name):
    """JupyterLab shows the first line of a folded cell, which must not give an answer away."""
    for cell in read_notebook(name).cells:
        if is_folded(cell):
            label = "# " if cell.cell_type == "code" else "**Solution.**\n"
            assert cell.source.startswith(label), cell.source


@each_lesson
def test_it_has_one_cell_of_parameters(name):
    assert sum(has_tag(cell, "parameters") for cell in code_cells(name)) == 1
    assert not any(has_tag(cell, "injected-parameters") for cell in code_cells(name))
    assert notebook_parameters(name, "paper")["output_dir"] == ""


@each_lesson
def test_it_opens_with_aims_prerequisites_and_time(name):
    opening = "\n".join(cell.source for cell in read_notebook(name).cells[:4])
    for word in ("Aims", "Prerequisites", "Time"):
        assert f"**{word}" in opening


@each_notebook
def test_no_cell_is_too_long(name):
    for cell in code_cells(name):
        assert len(cell.source.splitlines()) <= LONGEST_CELL, cell.source


@each_notebook
def test_no_assert_is_in_view(name):
    """An assert belongs in a folded cell, tagged "plumbing" or "solution", or in a test."""
    for cell in code_cells(name):
        if not is_folded(cell):
            nodes = ast.walk(ast.parse(cell.source))
            assert not any(isinstance(node, ast.Assert) for node in nodes), cell.source


@each_notebook
def test_it_says_under_its_title_if_it_was_saved_from_a_small_run(name):
    small = notebook_parameters(name) != notebook_parameters(name, "paper")
    cells = read_notebook(name).cells
    assert [k for k, cell in enumerate(cells) if has_tag(cell, "small-run")] == [1] * small


@each_lesson
def test_it_says_what_was_learned_just_before_its_exercises(name):
    headings = list(sections(name))
    assert headings[headings.index("Exercises") - 1] == "What we learned"


@each_lesson
def test_only_checks_come_between_its_exercises_and_its_further_reading(name):
    headings = list(sections(name))
    between = headings[headings.index("Exercises") + 1 : -1]
    assert all(heading.startswith("Checks") for heading in between), between
    if name.startswith(WITH_CHECKS):
        assert between


@each_lesson
def test_it_closes_with_further_reading(name):
    last = read_notebook(name).cells[-1]
    assert last.source.startswith("## Further reading") and not has_tag(last, "solution")


@each_lesson
def test_only_cells_tagged_for_it_import_lifelines(name):
    for cell in code_cells(name):
        if re.search(r"^\s*(from|import) lifelines", cell.source, re.M):
            assert has_tag(cell, "lifelines"), cell.source


def test_the_glossary_gives_names_that_the_library_has():
    study = ncc.sample(ncc.simulate_cohort(1000, seed=1), 0.5, 2, seed=1)
    owners = {"ncc": ncc, "study": study, "fit": ncc.fit_cox(study, "Z", 1.0, variance=None)}
    text = "\n".join(cell.source for cell in read_notebook("12_glossary").cells)
    names = re.findall(r"`(ncc|study|fit)\.([\w.]+)`", text)
    assert len(names) > 20
    for owner, name in names:
        operator.attrgetter(name)(owners[owner])


@each_notebook
def test_each_figure_is_followed_by_prose(name):
    story = []
    for cell in read_notebook(name).cells:
        if cell.cell_type == "markdown":
            story.append(cell.source)
        elif not has_tag(cell, "interactive"):
            for data in (output.get("data", {}) for output in cell.outputs):
                story.append("FIGURE" if "image/png" in data else data.get("text/markdown"))
    for first, second in itertools.pairwise([*filter(None, story), ""]):
        if first == "FIGURE":
            assert second not in ("", "FIGURE"), "A figure has no paragraph after it."
            assert not second.startswith("#"), second


@each_lesson
def test_it_ends_with_three_or_more_solved_exercises(name):
    cells = read_notebook(name).cells
    start = sections(name)["Exercises"]
    assert not any(has_tag(cell, "solution") for cell in cells[:start])
    groups = itertools.groupby(cells[start:], lambda cell: has_tag(cell, "solution"))
    solutions = [list(group) for solved, group in groups if solved]
    assert len(solutions) >= 3
    for solution in solutions:
        assert any(cell.cell_type == "code" for cell in solution)
        assert all(is_folded(cell) for cell in solution)
        assert all(c.metadata.jupyter.get("outputs_hidden") for c in solution if "outputs" in c)


@each_notebook
def test_its_links_resolve(name):
    text = "\n".join(cell.source for cell in read_notebook(name).cells)
    # A page of the reports, or a handout, has only the other notebooks beside it.
    links = re.findall(r"\]\((?!https?:)([\w./-]+\.(?:ipynb|md|html))[#)]", text)
    assert set(links) <= {f"{other}.ipynb" for other in notebook_names()}


@each_notebook
def test_it_is_small_and_names_no_folder_of_a_machine(name):
    text = (ROOT / "notebooks" / f"{name}.ipynb").read_text(encoding="utf-8")
    assert MACHINE_PATH.findall(PICTURE.sub("", text)) == []
    assert len(text) < 1_000_000


def test_the_committed_reports_are_small_and_name_no_folder_of_a_machine():
    files = [path for path in REPORTS.rglob("*") if path.is_file()]
    assert 0 < sum(path.stat().st_size for path in files) < 5_000_000
    for path in files:
        if path.suffix != ".png":
            assert MACHINE_PATH.findall(path.read_text(encoding="utf-8")) == [], path.name


def test_the_committed_reports_are_of_the_paper_profile():
    runs = read_manifest(REPORTS)["notebooks"]
    assert list(runs) == notebook_names()
    for name, run in runs.items():
        parameters = json.loads(json.dumps(notebook_parameters(name, "paper")))
        wanted = {key: value for key, value in parameters.items() if key not in FOLDER_PARAMETERS}
        assert (run["status"], run["parameters"] | {"n_jobs": 1}) == (
            "done",
            wanted | {"n_jobs": 1},
        )


def test_the_committed_front_page_has_its_figure():
    assert "figures/headline.png" in (REPORTS / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["02_risk_models_and_accuracy", "07_framingham"])
def test_without_lifelines_its_cells_run_and_say_what_they_leave_out(name, monkeypatch, capsys):
    """Run All in a student's copy runs these cells too, unlike `reproduce`."""
    monkeypatch.setitem(sys.modules, "lifelines", None)
    tagged = [cell for cell in code_cells(name) if has_tag(cell, "lifelines")]
    names = {}
    for cell in tagged:
        exec(cell.source, names)
    said = capsys.readouterr().out
    assert said.startswith("lifelines is not installed")
    assert said.count("Left out: ") == sum(not is_folded(cell) for cell in tagged) > 0
