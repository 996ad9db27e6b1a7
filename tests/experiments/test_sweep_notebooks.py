"""A sweep of a user's own notebook, in real kernels, and the pages that it writes."""

import sys
from urllib.parse import unquote

import nbformat
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from nccmethods._commands.cli import main

PARAMETERS = 'pilot = ""\nshift: int = 0\nlabel = "plain"\npair = (1, 2)\noutput_dir = ""'
WORK = r"""
import pathlib
assert pair == (1, 2)
if label == "fail":
    raise ValueError("<b>no</b> such label")
out, size = pathlib.Path(output_dir), int(pathlib.Path(pilot).read_text())
(out / "sizes.csv").write_text(f"id,shift,size\n007,-1e-07,{size + shift}\n=1+1,,\n")
(out / "failures.csv").write_text("count\n0\n")
(out / "note.txt").write_text("kept")
"""
GRID = """
notebook: mine.ipynb
fixed: {pilot: pilot.txt}
points: [{shift: -20, label: '<i>"性别"</i>'}, {shift: 1}, {label: fail}]
"""


def write_notebook(path, parameters=PARAMETERS, work=WORK):
    cells = [
        new_markdown_cell("# Mine\n\nSee [the next lesson](02_next.ipynb)."),
        new_code_cell(parameters, metadata={"tags": ["parameters"]}),
        new_code_cell(work),
        new_code_cell("import lifelines", metadata={"tags": ["lifelines"]}),
    ]
    for cell in cells:  # as older versions of Jupyter save it
        del cell["id"]
    notebook = new_notebook(nbformat_minor=4)
    notebook.cells = cells
    nbformat.write(notebook, path)


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "lifelines", None)
    (tmp_path / "grids").mkdir()
    (tmp_path / "pilot.txt").write_text("10")
    write_notebook(tmp_path / "grids/mine.ipynb")

    def run(grid):
        (tmp_path / "grids/grid.yml").write_text(grid, encoding="utf-8")
        return main(["sweep", "grids/grid.yml", "--out", "out", "--jobs", "1"])

    return run


def read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def test_every_table_is_gathered_and_the_page_leads_to_every_point(sweep, tmp_path, capsys):
    out = tmp_path / "out"
    assert sweep(GRID) == 1
    sizes = read(out / "sizes.csv")
    assert list(sizes) == [
        "point",
        "pilot",
        "shift",
        "label",
        "pair",
        "key",
        "id",
        "shift_in_table",
        "size",
    ]
    assert sizes[["point", "shift", "id", "shift_in_table", "size"]].to_numpy().tolist() == [
        ["1", "-20", "007", "-1e-07", "-10"],
        ["1", "-20", "'=1+1", "", ""],
        ["2", "1", "007", "-1e-07", "11"],
        ["2", "1", "'=1+1", "", ""],
    ]
    assert read(out / "notebook_failures.csv")["count"].tolist() == ["0", "0"]
    assert read(out / "failures.csv")["label"].tolist() == ["fail"]

    index = BeautifulSoup((out / "index.html").read_bytes(), "html.parser")
    assert '<i>"性别"</i>' in index.text and "ValueError: <b>no</b> such label" in index.text
    for shown in (index.text, capsys.readouterr().err):
        assert shown.count("lifelines is not installed") == 1
    assert [a.text for a in index.table("a")] == [*["page", "notebook", "note.txt"] * 2, "failed"]
    for file in out.rglob("*.html"):
        for link in BeautifulSoup(file.read_bytes(), "html.parser")("a"):
            assert (file.parent / unquote(link["href"].partition("#")[0])).exists()
        assert str(tmp_path) not in file.read_text(encoding="utf-8")


@pytest.mark.once
def test_a_point_runs_again_when_a_file_that_it_names_changes(sweep, tmp_path):
    grid = "notebook: mine.ipynb\nfixed: {pilot: pilot.txt}"
    (tmp_path / "out").mkdir()
    (tmp_path / "out/sizes.csv").write_text("mine")
    assert sweep(grid) == 2
    (tmp_path / "out/sizes.csv").rename(tmp_path / "moved.csv")
    (point,) = tmp_path.glob("out/points/*.json")
    written = point.stat().st_mtime_ns
    assert sweep(grid) == 0
    assert point.stat().st_mtime_ns == written
    (tmp_path / "pilot.txt").write_text("200")
    assert sweep(grid) == 0
    assert read(tmp_path / "out/sizes.csv")["size"][0] == "200"

    write_notebook(tmp_path / "grids/mine.ipynb", work="pass")
    assert sweep(grid) == 0
    assert list(tmp_path.glob("out/*.csv")) == []
    assert "saved no table" in (tmp_path / "out/index.html").read_text()


def test_a_table_that_cannot_be_gathered_fails_its_point(sweep, tmp_path, capsys):
    work = "open(output_dir + '/a.csv', 'w').write('a,b\\n1\\n')"
    write_notebook(tmp_path / "grids/mine.ipynb", work=work)
    assert sweep("notebook: mine.ipynb") == 1
    assert "a.csv, which is not a CSV table in UTF-8 (its rows differ" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("", "no parameters to sweep"),
        ("size = 2 * 3", "size is not a plain value"),
        ("%matplotlib inline", "not plain Python"),
        (None, "not a notebook that Jupyter can open"),
    ],
)
def test_a_notebook_that_cannot_be_swept_is_refused(sweep, tmp_path, capsys, parameters, message):
    write_notebook(tmp_path / "grids/mine.ipynb", parameters or "")
    if parameters is None:
        (tmp_path / "grids/mine.ipynb").write_text("[]")
    assert sweep("notebook: mine.ipynb") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
