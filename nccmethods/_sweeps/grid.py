"""Reading a grid file into the full parameters of each of its points."""

import itertools
import math
from pathlib import Path
from typing import Any

import yaml

from .._base.checks import InputError, some, suggest
from .._runs.execute import FOLDER_PARAMETERS, check_parameters, notebook_parameters

NOTEBOOK = "05_simulation_scenario"
GRID_VERSION = 1
MAX_POINTS = 10_000
MAX_BYTES = 1_000_000
SHIPPED = Path(__file__).with_name("grids")
SECTIONS = {"version": int, "fixed": dict, "vary": dict, "points": list}
KINDS = {int: "a whole number", dict: "lines of 'parameter: value'", list: "a list"}

Point = dict[str, Any]


def find_grid(name: str | Path) -> Path:
    """Return the file of this name or, failing that, the shipped grid of this name."""
    shipped = {key: file for file in SHIPPED.glob("*.yml") for key in (file.stem, file.name)}
    if Path(name).is_file():
        return Path(name)
    if str(name) in shipped:
        return shipped[str(name)]
    names = some(sorted({file.stem for file in shipped.values()}))
    raise InputError(f"There is no grid file {str(name)!r}. Give a YAML file, or one of: {names}.")


def read_grid(file: Path) -> list[Point]:
    """Cross each of ``points`` with every combination of ``vary``, on top of ``fixed``."""
    grid = _sections(file)
    fixed, vary, points = grid.get("fixed", {}), grid.get("vary", {}), grid.get("points", [{}])
    for name, values in vary.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"Under vary, give {name} a list of values, such as [1, 2].")
    if not points or not all(isinstance(point, dict) for point in points):
        raise InputError("Under points, write each point as '- {parameter: value, ...}'.")
    count = len(points) * math.prod(map(len, vary.values()))
    if count > MAX_POINTS:
        raise InputError(f"The grid has {count:,} points; the limit is {MAX_POINTS:,}. Split it.")

    defaults = notebook_parameters(NOTEBOOK)
    for name in (*FOLDER_PARAMETERS, "n_jobs"):  # The sweep sets these; no result depends on them.
        del defaults[name]
    expanded = []
    for point, values in itertools.product(points, itertools.product(*vary.values())):
        names = [*fixed, *point, *vary]
        check_parameters(names, defaults, "A grid")
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f"Set {some(twice)} in only one of fixed, vary and points.")
        given = defaults | fixed | point | dict(zip(vary, values, strict=True))
        expanded.append({name: _plain(name, value) for name, value in given.items()})
    return expanded


class _NoRepeats(yaml.SafeLoader):
    """Refuses a repeated key, of which YAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise InputError(f"The grid repeats {key.value!r} on line {line}. Keep one.")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _sections(file: Path) -> dict[str, Any]:
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"{file} is too large to be a grid: the limit is {MAX_BYTES:,} bytes.")
    try:
        grid = yaml.load(file.read_bytes(), _NoRepeats)
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{file} is not valid YAML: {error}") from None
    if not isinstance(grid, dict) or not grid:
        raise InputError(f"{file} must hold at least one of the sections fixed, vary and points.")
    if grid.get("version", GRID_VERSION) != GRID_VERSION:
        raise InputError(f"{file} is not of version {GRID_VERSION}, the one this nccmethods reads.")
    for name, section in grid.items():
        if name in notebook_parameters(NOTEBOOK):
            raise InputError(f"Put {name!r} under fixed (one value) or vary (a list of values).")
        if name not in SECTIONS:
            raise InputError(f"A grid has no section {name!r}. {suggest(name, SECTIONS)}")
        if not isinstance(section, SECTIONS[name]):
            raise InputError(f"The section {name} must hold {KINDS[SECTIONS[name]]}.")
    return grid


def _plain(name: str, value: Any) -> Any:
    """Let through what notebook 5 can take: numbers, and flat lists or mappings of them."""
    if isinstance(value, dict):
        keys, items = list(value), list(value.values())
    else:
        keys, items = [], value if isinstance(value, list) else [] if value is None else [value]
    numbers = all(type(item) in (int, float) and abs(item) < 1e300 for item in items)
    if not numbers or not all(isinstance(key, str) for key in keys):
        got = f"; got {value!r}" if isinstance(value, str | bool | float) else ""
        raise InputError(
            f"{name} must be written with plain numbers, as in 10000, [0.5, 0.5], "
            f"{{M1: 0, M2: 1}} or {{}}{got}."
        )
    return value
