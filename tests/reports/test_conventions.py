"""The tags and parameters to which `reproduce` gives a meaning."""

import json
import sys
from pathlib import Path

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from nccmethods._commands import execute
from nccmethods._commands.cli import main

LESSON = [
    new_markdown_cell("# 2. Lesson"),
    new_markdown_cell("This run is small.", metadata={"tags": ["small-run"]}),
    new_code_cell("seed = 1\noutput_dir = ''", metadata={"tags": ["parameters"]}),
    new_markdown_cell("Now the comparison.", metadata={"tags": ["lifelines"]}),
    new_code_cell("print('compared', 6 * 7)", metadata={"tags": ["lifelines"]}),
    new_code_cell("import pathlib\npathlib.Path(output_dir, 'a.csv').write_text(f'x\\n{seed}');"),
]
LEDGER = [
    new_markdown_cell("# 1. Ledger"),
    new_code_cell("results_dir = ''", metadata={"tags": ["parameters"]}),
    new_code_cell("import pathlib\nprint(pathlib.Path(results_dir, 'a.csv').read_text().split())"),
]


@pytest.fixture
def reproduce(tmp_path, monkeypatch):
    for name, cells in {"01_ledger": LEDGER, "02_lesson": LESSON}.items():
        nbformat.write(new_notebook(cells=cells), tmp_path / f"{name}.ipynb")
    monkeypatch.setattr(execute, "notebook_folder", lambda: tmp_path)
    monkeypatch.chdir(tmp_path)
    return lambda *options: main(["reproduce", "--out", "out", "--checkpoints", "kept", *options])


def text(path):
    return BeautifulSoup(path.read_bytes(), "html.parser").text


def test_the_ledger_follows_any_other_notebook_and_its_folder_is_not_recorded(reproduce, tmp_path):
    assert reproduce("--only", "02", "-p", "seed=5") == 0
    assert "['x', '5']" in text(tmp_path / "out/01_ledger.html")
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    assert manifest["notebooks"]["01_ledger"]["parameters"] == {}
    assert str(tmp_path) not in text(tmp_path / "out/01_ledger.html")
    assert reproduce("-p", "results_dir=elsewhere") == 2


@pytest.mark.parametrize("installed", [True, False])
def test_cells_that_need_lifelines_run_only_with_it(
    reproduce, tmp_path, monkeypatch, capsys, installed
):
    if not installed:
        monkeypatch.setitem(sys.modules, "lifelines", None)
    elif not execute.find_spec("lifelines"):
        pytest.skip("lifelines is not installed")
    (tmp_path / "01_ledger.ipynb").unlink()
    assert reproduce("--profile", "paper") == 0
    page = text(tmp_path / "out/02_lesson.html")
    assert ("compared 42" in page) == ("Now the comparison." in page) == installed
    for shown in (page, capsys.readouterr().err):
        assert shown.count("lifelines is not installed") == (not installed)
    assert "This run is small." not in page


def test_checkpoints_go_under_out_where_no_cache_can_be_written(reproduce, tmp_path, monkeypatch):
    (tmp_path / "home").touch()
    monkeypatch.setattr("nccmethods._commands.reproduce.user_cache_path", lambda name: Path("home"))
    cells = [
        new_code_cell("checkpoint_dir = ''", metadata={"tags": ["parameters"]}),
        new_code_cell("import os\nos.makedirs(checkpoint_dir)\n1 / 0"),
    ]
    nbformat.write(new_notebook(cells=cells), tmp_path / "01_ledger.ipynb")
    assert main(["reproduce", "--out", "out", "--only", "01"]) == 1
    assert (tmp_path / "out/.checkpoints/01_ledger").is_dir()
