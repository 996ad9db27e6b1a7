"""A book of three tiny notebooks, which stands in for the real one."""

import base64
import io
import shutil
import textwrap

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from PIL import Image

from nccmethods._commands import execute
from nccmethods._commands.cli import main

PARAMETERS = """
seed = 1
replicates = 10
label = "plain"
flag = True
sizes = [1, 2]
trouble = ""
output_dir = ""
checkpoint_dir = ""
"""
# Importing the library would take longer than all the rest.
WORK = """
import pathlib, sys
class InputError(ValueError): ...
store = pathlib.Path(checkpoint_dir)
store.mkdir(parents=True, exist_ok=True)
print("found", [file.name for file in store.iterdir()], "given", [seed, label, flag, sizes])
(store / "finished").touch()
out = pathlib.Path(output_dir)
(out / f"table_{label}.csv").write_text(f"name,value\\nZ,{seed * replicates}\\n")
if trouble == "input":
    raise InputError("Supply the file.")
if trouble == "bug":
    1 / 0
"""
CLAIMS = """
(out / "claims.csv").write_text('''item,claim,result,verdict,notebook
Table 10,Ten,"'-0.5, as printed",reproduced,01_first
Table 2,<b>Two</b>,$w_j$ is larger,differs,01_first
Equation 1,One,It holds,reproduced,01_first
Calibration,More,It helps,extension,01_first
''');
"""
PROSE = r"""
# 1. First

Go on to [the third](03_third.ipynb#A-heading). A long formula,
$a_1 + a_2 + a_3 + a_4 + a_5 + a_6 + a_7 + a_8 + a_9 + b_1 + b_2 + b_3 + b_4 + b_5 = c$, wraps.

$$w_j = \frac{\delta_j V_{1j}}{\pi} + \frac{(1 - \delta_j) V_{0j}}{p_j} + \mathcal V_1
+ \sum_{i=1}^N \log x_i + \sum_{i=1}^N \log y_i + \sum_{i=1}^N \log z_i$$
"""
WIDE = """
from IPython.display import display
row = "<td>123456.789</td>" * 30
display({"text/html": f"<table class='dataframe'><tr>{row}</tr></table>"}, raw=True)
print("wide" * 100)
"""


def code(source, *tags):
    return new_code_cell(textwrap.dedent(source).strip(), metadata={"tags": list(tags)})


def prose(source, *tags):
    return new_markdown_cell(source.strip(), metadata={"tags": list(tags)})


def figure(*tags):
    picture = io.BytesIO()
    Image.new("RGB", (1500, 300), "orange").save(picture, "PNG")
    encoded = base64.b64encode(picture.getvalue()).decode()
    return code(f"display({{'image/png': {encoded!r}}}, raw=True)", *tags)


@pytest.fixture(scope="session")
def shelf(tmp_path_factory):
    first = [
        prose(PROSE),
        code(PARAMETERS, "parameters"),
        code(WORK),
        code(CLAIMS),
        code(WIDE),
        figure("headline"),
        prose("**What to see.** An orange bar."),
        code("print('a slider')", "interactive"),
        figure(),
        prose("## Exercises\n\nWhat is the answer?"),
        prose("It is worked out below.", "solution"),
        code("print(6 * 7)", "solution"),
    ]
    second = [
        prose("# 2. Second"),
        code("only_here = 0", "parameters"),
        code("class InputError(ValueError): ...\nraise InputError('Supply the file.')"),
    ]
    third = [
        prose("# 3. Third\n\n## A heading"),
        code("seed = 3", "parameters"),
        code("import sys\nprint(sys.prefix)"),
        code("import ipywidgets\nipywidgets.interact(lambda m: print(m), m=3)", "interactive"),
        code("print('an aside')", "book"),
    ]
    folder = tmp_path_factory.mktemp("notebooks")
    paper = {"nccmethods": {"profiles": {"paper": {"replicates": 1000}}}}
    for name, cells, metadata in (
        ("01_first", first, paper),
        ("02_second", second, {}),
        ("03_third", third, {}),
    ):
        nbformat.write(new_notebook(cells=cells, metadata=metadata), folder / f"{name}.ipynb")
    return folder


def use_shelf(patch, shelf, cache):
    patch.setattr(execute, "notebook_folder", lambda: shelf)
    patch.setattr("nccmethods._commands.reproduce.user_cache_path", lambda name: cache)


@pytest.fixture
def book(shelf, monkeypatch, tmp_path):
    """Make the commands find the stand-ins."""
    use_shelf(monkeypatch, shelf, tmp_path / "cache")
    return shelf


@pytest.fixture(scope="session")
def first_run(shelf, tmp_path_factory):
    """The stand-ins' reports, of which the second has failed. Not to be changed."""
    folder = tmp_path_factory.mktemp("run")
    # A registered kernel of the usual name, which must not be the one that is started.
    decoy = folder / "jupyter" / "kernels" / "python3" / "kernel.json"
    decoy.parent.mkdir(parents=True)
    decoy.write_text('{"argv": ["false"], "display_name": "Other", "language": "python"}')
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PATH", str(folder / "jupyter"))
        use_shelf(patch, shelf, folder / "cache")
        assert main(["reproduce", "--out", str(folder / "out")]) == 1
    return folder / "out"


@pytest.fixture
def out(first_run, book, tmp_path):
    """A copy of those reports, to run into again."""
    return shutil.copytree(first_run, tmp_path / "out")
