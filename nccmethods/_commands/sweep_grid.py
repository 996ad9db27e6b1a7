"""Reading a grid file into its notebook and the full parameters of each of its points."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import yaml
from nbformat import NotebookNode

from .._base.errors import InputError, some, suggest
from .execute import (
    FOLDER_PARAMETERS,
    check_parameters,
    default_parameters,
    find_notebook,
    read_notebook,
)

SCENARIO = "05_simulation_scenario"
GRID_VERSION = 1
MAX_POINTS = 10_000
MAX_BYTES = 1_000_000
MAX_VALUES = 10_000
SHIPPED = Path(__file__).with_name("resources")
SECTIONS = {"version": int, "notebook": object, "fixed": dict, "vary": dict, "points": list}
KINDS = {int: "a whole number", dict: "lines of 'parameter: value'", list: "a list"}
INT_TAG = "tag:yaml.org,2002:int"
FLOAT_TAG = "tag:yaml.org,2002:float"

Point = dict[str, Any]


@dataclass(frozen=True)
class Grid:
    """A grid's file, its notebook, and every parameter's value at each point."""

    file: Path
    notebook_name: str
    notebook: NotebookNode
    points: list[Point]


def find_grid(name: str | Path) -> Path:
    """Return the file of this name or, failing that, the shipped grid of this name."""
    shipped = {key: file for file in SHIPPED.glob("*.yml") for key in (file.stem, file.name)}
    if Path(name).is_file():
        return Path(name)
    if str(name) in shipped:
        return shipped[str(name)]
    names = some(sorted({file.stem for file in shipped.values()}))
    raise InputError(f"There is no grid file {str(name)!r}. Give a YAML file, or one of: {names}.")


def read_grid(file: Path) -> Grid:
    """Cross each of ``points`` with every combination of ``vary``, on top of ``fixed``."""
    grid = _load(file)
    notebook_name, notebook = _notebook(grid.get("notebook", SCENARIO), file.parent)
    defaults = swept_parameters(notebook)
    if not defaults:
        raise InputError(
            f"{notebook_name} has no parameters to sweep. Put lines such as `seed = 1` in one "
            "cell, and give that cell the tag 'parameters'."
        )
    _check_sections(grid, defaults)
    fixed, vary, points = grid.get("fixed", {}), grid.get("vary", {}), grid.get("points", [{}])
    for name, values in vary.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"Under vary, give {name} a list of values, such as [1, 2].")
    if not points or not all(isinstance(point, dict) for point in points):
        raise InputError("Under points, write each point as '- {parameter: value, ...}'.")
    count = len(points) * math.prod(map(len, vary.values()))
    if count > MAX_POINTS:
        raise InputError(f"The grid has {count:,} points; the limit is {MAX_POINTS:,}. Split it.")

    expanded = []
    for point, values in itertools.product(points, itertools.product(*vary.values())):
        names = [*fixed, *point, *vary]
        check_parameters(names, defaults, f"Notebook {notebook_name}")
        twice = sorted({name for name in names if names.count(name) > 1})
        if twice:
            raise InputError(f"Set {some(twice)} in only one of fixed, vary and points.")
        given = fixed | point | dict(zip(vary, values, strict=True))
        for name, value in given.items():
            _check_value(name, value, defaults[name], numeric=notebook_name == SCENARIO)
        expanded.append(defaults | given)
    return Grid(file, notebook_name, notebook, expanded)


def swept_parameters(notebook: NotebookNode) -> Point:
    """Return a notebook's defaults, less those that the sweep sets and no result depends on."""
    ours = (*FOLDER_PARAMETERS, "n_jobs")
    defaults = default_parameters(notebook)
    return {name: value for name, value in defaults.items() if name not in ours}


def leaves(value: Any) -> Iterator[Any]:
    """Yield the single values within lists and mappings."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    else:
        yield value


def _notebook(given: Any, beside: Path) -> tuple[str, NotebookNode]:
    """Return the name and content of a shipped notebook, or of the user's own."""
    if type(given) not in (int, str):
        raise InputError('Name one notebook, as in notebook: "07" or notebook: mine.ipynb.')
    if not str(given).endswith(".ipynb"):
        try:
            name = find_notebook(str(given))
        except InputError as error:
            raise InputError(f"{error} Or give the path of your own, ending in .ipynb.") from None
        return name, read_notebook(name)
    places = [folder / Path(given).expanduser() for folder in (beside, Path())]
    file = next((place for place in places if place.is_file()), None)
    if file is None:
        raise InputError(f"There is no notebook {given!r} beside the grid or in this folder.")
    try:
        notebook = nbformat.v4.upgrade(nbformat.read(file, as_version=4))
        nbformat.validate(notebook)
    except Exception as error:  # nbformat raises whatever a stray file leads it into.
        reason = str(error).partition("\n")[0]
        raise InputError(f"{file} is not a notebook that Jupyter can open: {reason}") from None
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
    return file.name, notebook


class _GridLoader(yaml.SafeLoader):
    """Reads YAML as its writer most likely meant it.

    Plain YAML keeps only the last of a repeated key, reads 010 as the octal number 8, and reads
    1:30 as 90. Here the first is refused, the second is 10, and the third is text.
    """

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise InputError(f"The grid repeats {key.value!r} on line {line}. Keep one.")
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_number(self, node: yaml.ScalarNode) -> int | float | str:
        """Read what YAML takes for a number."""
        if ":" in node.value:
            return str(node.value)
        if node.tag == FLOAT_TAG:
            return self.construct_yaml_float(node)
        digits = node.value.replace("_", "")
        return int(digits) if digits.lstrip("+-").isdecimal() else self.construct_yaml_int(node)


_GridLoader.add_constructor(INT_TAG, _GridLoader.construct_number)
_GridLoader.add_constructor(FLOAT_TAG, _GridLoader.construct_number)


def _load(file: Path) -> dict[str, Any]:
    """Return the sections of a grid file."""
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"{file} is too large to be a grid: the limit is {MAX_BYTES:,} bytes.")
    try:
        grid = yaml.load(file.read_bytes(), _GridLoader)
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid YAML: {error}") from None
    if not isinstance(grid, dict) or not grid:
        raise InputError(f"{file} must hold at least one of the sections fixed, vary and points.")
    if grid.get("version", GRID_VERSION) != GRID_VERSION:
        raise InputError(f"{file} is not of version {GRID_VERSION}, the one this nccmethods reads.")
    return grid


def _check_sections(grid: dict[str, Any], defaults: Point) -> None:
    """Refuse a section that is unknown, or that holds the wrong kind of thing."""
    for name, section in grid.items():
        if name in defaults and name not in SECTIONS:
            raise InputError(f"Put {name!r} under fixed (one value) or vary (a list of values).")
        if name not in SECTIONS:
            raise InputError(f"A grid has no section {name!r}. {suggest(name, SECTIONS)}")
        if not isinstance(section, SECTIONS[name]):
            raise InputError(f"The section {name} must hold {KINDS[SECTIONS[name]]}.")


def _check_value(name: str, value: Any, default: Any, numeric: bool) -> None:
    """Refuse what YAML has read as another kind of value than the parameter's default.

    It reads 1e4 as text, no as false and 2020-01-01 as a date. Where the default does not show the
    kind, as with None, any plain value will do, unless the notebook is all ``numeric``.
    """
    usual = {type(item) for item in leaves(default) if item is not None}
    kinds: set[type] = {int, float, str, bool}
    advice = "with plain numbers, text in quotes, true or false, and lists or mappings of them"
    if usual == {bool}:
        kinds, advice = {bool}, "as true or false"
    elif isinstance(default, str):
        kinds, advice = {str}, "as text, in quotes"
    elif numeric or (usual and usual <= {int, float}):
        kinds = {int, float}
        advice = "with plain numbers, as in 10000, 0.001, [0.5, 0.5], {M1: 0, M2: 1} or {}"
    try:
        items = list(itertools.islice(leaves(value), MAX_VALUES + 1))
    except RecursionError:
        raise InputError(f"{name} holds itself. Write it {advice}.") from None
    if len(items) > MAX_VALUES:
        raise InputError(f"{name} holds over {MAX_VALUES:,} values. Read them from a file instead.")
    for item in items:
        infinite = isinstance(item, int | float) and not abs(item) < 1e300
        if infinite or type(item) not in (*kinds, type(None)):
            shown = repr(item) if isinstance(item, str) else item
            raise InputError(f"{name} must be written {advice}; got {shown}.")
    if not _has_text_keys(value):
        raise InputError(f"The keys within {name} must be text. Put them in quotes.")


def _has_text_keys(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and _has_text_keys(item) for key, item in value.items())
    return not isinstance(value, list) or all(map(_has_text_keys, value))
