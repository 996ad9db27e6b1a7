"""The project as a whole: its dependencies, the direction of its imports, and its wheel."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata, util
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import nccmethods as ncc
from nccmethods._commands.execute import notebook_names, read_notebook

pytestmark = pytest.mark.once

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
MODULES = sorted((ROOT / "nccmethods").rglob("*.py"))
# A part may import only from parts before it.
PARTS = (
    *("paper", "_base", "_method", "_extensions", "_interface"),
    *("files", "experiments", "plots", "report", "_commands", "__main__"),
)
USED_WITHOUT_IMPORT = {
    "ipykernel": "runs the notebooks",
    "jupyterlab": "opens them",
    "openpyxl": "reads .xlsx for pandas",
    "xlrd": "reads .xls for pandas",
    "dask": "is what distributed schedules",
    "hatchling": "builds the wheel",
    "build": "builds the wheel",
    "nbval": "is a plugin of pytest",
    "pytest-xdist": "is a plugin of pytest",
}


def requirements(lines):
    return {canonicalize_name(r.name): r.specifier for r in map(Requirement, lines)}


def declared(*extras):
    optional = [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    return requirements(PROJECT["dependencies"] + optional)


def imports(source, package=""):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imports_of(path):
    return imports(path.read_text(encoding="utf-8"), ".".join(path.relative_to(ROOT).parts[:-1]))


def imports_of_notebooks(without=None):
    cells = [cell for name in notebook_names() for cell in read_notebook(name).cells]
    cells = [cell for cell in cells if without not in cell.metadata.get("tags", ())]
    return [name for cell in cells if cell.cell_type == "code" for name in imports(cell.source)]


def distributions(names):
    owners = metadata.packages_distributions()
    tops = {name.partition(".")[0] for name in names} - {"nccmethods", *sys.stdlib_module_names}
    return {canonicalize_name(owners.get(top, [top])[0]) for top in tops}


def test_environment_yml_is_in_step_with_pyproject():
    *lines, pip, through_pip = yaml.safe_load((ROOT / "environment.yml").read_text())[
        "dependencies"
    ]
    conda = requirements(line.replace("matplotlib-base", "matplotlib") for line in lines)
    assert conda.pop("python") == PROJECT["requires-python"]
    assert conda == declared("teaching")
    assert (pip, through_pip) == ("pip", {"pip": ["-e ."]})


def test_every_dependency_is_pinned_to_a_version_that_it_allows():
    pins = requirements(re.findall(r"^\w.*", (ROOT / "constraints.txt").read_text(), re.MULTILINE))
    for name, allowed in declared(*PROJECT["optional-dependencies"]).items():
        if name != "nccmethods":
            (pin,) = pins[name]
            assert pin.version in allowed, name


def test_what_is_imported_is_declared_and_what_is_declared_is_used():
    library = distributions(name for path in MODULES for name in imports_of(path))
    notebooks = distributions(imports_of_notebooks())
    scripts = [*(ROOT / "tests").rglob("*.py"), *(ROOT / "benchmarks").rglob("*.py")]
    checks = distributions(name for path in scripts for name in imports_of(path))
    local = {canonicalize_name(name) for path in scripts for name in (path.stem, path.parent.name)}
    assert notebooks - set(declared("teaching")) == set()
    assert distributions(imports_of_notebooks(without="lifelines")) - set(declared()) == set()
    assert library - set(declared("dask")) == set()
    assert checks - local - set(declared("dask", "grading", "teaching", "test")) == set()
    used = library | notebooks | {"nccmethods", *USED_WITHOUT_IMPORT}
    assert set(declared("dask")) - used == set()
    assert set(declared("test")) - used - checks == set()


def test_a_plain_install_leaves_pandas_3_alone():
    assert "lifelines" not in declared("dask", "test")
    assert "3.0" in declared("dask", "test")["pandas"]


def test_imports_run_one_way():
    backwards = []
    for path in set(MODULES) - {ROOT / "nccmethods" / "__init__.py"}:
        own = PARTS.index(path.relative_to(ROOT).parts[1].removesuffix(".py"))
        for name in imports_of(path):
            top, part, *_ = f"{name}.".split(".")
            if top == "nccmethods" and part not in ("__version__", *PARTS[: own + 1]):
                backwards.append(f"{path.relative_to(ROOT)} imports {name}")
    assert backwards == []


def test_paper_py_and_the_library_are_independent():
    paper = ROOT / "nccmethods" / "paper.py"
    assert distributions(imports_of(paper)) == {"numpy", "pandas", "scipy"}
    assert [name for name in imports_of(paper) if name.startswith("nccmethods")] == []
    others = [name for path in MODULES for name in imports_of(path)]
    assert [name for name in others if name.startswith("nccmethods.paper")] == []


def test_there_are_at_most_nine_folders():
    folders = {path.parent for path in (ROOT / "nccmethods").rglob("*.*")}
    assert len({f for f in folders if f.name not in ("nccmethods", "__pycache__")}) <= 9


def test_no_two_classes_share_a_name():
    library = [path for path in MODULES if path.name != "paper.py"]
    nodes = [node for path in library for node in ast.walk(ast.parse(path.read_bytes()))]
    names = [node.name for node in nodes if isinstance(node, ast.ClassDef)]
    assert {name for name in names if names.count(name) > 1} == set()


def test_no_part_touches_the_private_attributes_of_another():
    """Studies and fits are reached through _interface/internals.py."""
    used, owned = {}, {}
    for path in MODULES:
        part = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                is_own = ast.unparse(node.value) in ("self", "cls")
                (owned if is_own else used).setdefault(node.attr, set()).add(part)
    trespass = {name: parts - owned[name] for name, parts in used.items() if name in owned}
    assert {name: parts for name, parts in trespass.items() if parts} == {}


def test_notebooks_use_only_public_names():
    sources = "\n".join(cell.source for n in notebook_names() for cell in read_notebook(n).cells)
    assert [name for name in imports_of_notebooks() if re.search(r"\._[a-z]", name)] == []
    assert re.findall(r"\b(?:ncc|study|fit)(?:\.\w+)*\._[a-z]\w*", sources) == []


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert (citation["version"], citation["license"]) == (ncc.__version__, PROJECT["license"])


@pytest.fixture(scope="module")
def unpacked_wheel(tmp_path_factory):
    """The wheel, built from the source archive as a release would be."""
    folder = tmp_path_factory.mktemp("wheel")
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(command, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def run_with(site, folder, *arguments, **variables):
    """Run Python in a folder, with the nccmethods of ``site`` in place of the installed one."""
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(site), "PYTHONUTF8": "1", **variables},
        capture_output=True,
        encoding="utf-8",
    )


def test_the_wheel_holds_the_library_the_notebooks_and_the_tables(unpacked_wheel):
    def files(folder, pattern="**/*.*"):
        found = {path.relative_to(folder) for path in folder.glob(pattern)}
        return {path for path in found if not re.search(r"__pycache__|(^|/)\.", path.as_posix())}

    package = unpacked_wheel / "nccmethods"
    assert [path.name for path in unpacked_wheel.iterdir() if not path.suffix] == ["nccmethods"]
    assert files(ROOT / "nccmethods") <= files(package)
    assert files(package / "_notebooks") == files(ROOT / "notebooks", "**/*.ipynb")
    tables = files(ROOT / "reports" / "paper", "*.csv")
    assert files(package / "_results") == tables | {Path("manifest.json")}


def test_the_wheel_works_outside_the_checkout(unpacked_wheel, tmp_path):
    """Its notebook 1 runs, and gives the tables that the wheel holds."""
    script = f"""
import nccmethods._commands.cli as cli
assert cli.__file__.startswith({str(unpacked_wheel)!r})
assert cli.main(["notebooks", "course"]) == 0
assert cli.main(["reproduce", "--profile", "paper", "--only", "01", "--out", "out"]) == 0
assert cli.main(["verify", "out"]) == 0
"""
    done = run_with(unpacked_wheel, tmp_path, "-c", script)
    assert done.returncode == 0, done.stdout + done.stderr
    assert sorted(path.stem for path in (tmp_path / "course").glob("*.ipynb")) == notebook_names()
    assert (tmp_path / "course" / "assignments" / "class1" / "class1.ipynb").exists()
    assert "<math" in (tmp_path / "out" / "01_design_and_weights.html").read_text(encoding="utf-8")


WRONG_WEIGHTS = """
from nccmethods._method import declared_weights

right = declared_weights.weights_by_role
declared_weights.weights_by_role = lambda method, event, pi, p: right(method, event, pi**0, p)
"""


def test_a_wrong_weight_formula_fails_validation(tmp_path):
    """Cases lose their factor 1 / pi as the kernel starts. Nothing crashes, but nbval objects."""
    notebook = shutil.copy(ROOT / "notebooks" / "01_design_and_weights.ipynb", tmp_path)
    startup = tmp_path / "ipython" / "profile_default" / "startup"
    startup.mkdir(parents=True)
    (startup / "wrong_weights.py").write_text(WRONG_WEIGHTS)
    options = ["--nbval", "--nbval-current-env", "-x", "--color=no"]
    done = run_with(
        ROOT, tmp_path, "-m", "pytest", *options, notebook, IPYTHONDIR=str(startup.parents[1])
    )
    assert re.search(r"1 failed, \d+ passed", done.stdout), done.stdout + done.stderr
    assert re.search("Cell outputs differ|AssertionError", done.stdout), done.stdout
