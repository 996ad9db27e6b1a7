"""Stacking the tables of a sweep's points, with the parameters as columns."""

import csv
import io
from collections import defaultdict
from collections.abc import Collection, Container
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .sweep_grid import Point

SUMMARY = "scenario_summary.csv"
RESULTS = "results.csv"
FAILURES = "failures.csv"


@dataclass(frozen=True)
class Results:
    """A sweep's points (a row of labels each), its tables by file name, and what to tell the user.

    ``errors`` has the reason for each failure, by the number of the point.
    """

    points: list[dict[str, Any]]
    tables: dict[str, pd.DataFrame]
    errors: dict[int, str]
    notices: list[str]


def labels(number: int, point: Point, key: str) -> dict[str, Any]:
    """Give a point's number, parameters and key each a cell that a spreadsheet can filter on."""
    cells: dict[str, Any] = {"point": number}
    for name, value in point.items():
        if name == "match" and value is None:
            value = {}
        if isinstance(value, dict):
            value = " ".join(f"{k}={value[k]}" for k in sorted(value, key=str)) or "none"
        elif isinstance(value, list | tuple | set):
            value = str(list(value))
        cells[_free(name, {*cells, "key", "error"}, "_parameter")] = value
    return cells | {"key": key}


def read_rows(text: str) -> list[list[str]]:
    """Return the cells of a CSV table as text, so that an id such as 007 stays as it was saved."""
    try:
        rows = [row for row in csv.reader(io.StringIO(text, newline="")) if row]
    except csv.Error as error:
        raise ValueError(error) from None
    if len(set(map(len, rows))) > 1:
        raise ValueError("its rows differ in length")
    return rows


def gather(finished: list[tuple[dict[str, Any], dict[str, str]]]) -> dict[str, pd.DataFrame]:
    """Stack the tables of each name, given each finished point's labels and tables."""
    records: dict[str, list[dict[str, Any]]] = defaultdict(list)
    columns: dict[str, dict[str, None]] = defaultdict(dict)  # in order of appearance
    for point, tables in finished:
        for file, text in tables.items():
            header, *rows = read_rows(text) or [[]]
            names = list(point)
            if file == SUMMARY:  # whose "replicates" is not the parameter of that name
                header = ["estimates" if name == "replicates" else name for name in header]
            for name in header:
                names.append(_free(name, names, "_in_table"))
            columns[file] |= dict.fromkeys(names)
            for row in rows:
                cells = [*point.values(), *map(_cell, row)]
                records[file].append(dict(zip(names, cells, strict=True)))
    return {
        _file_name(file, columns): pd.DataFrame(records[file], columns=list(names), dtype=object)
        for file, names in columns.items()
    }


def gathered_names(saved: Collection[str]) -> list[str]:
    """Return the names under which `gather` puts the tables that a notebook saves."""
    return [_file_name(file, saved) for file in saved]


class _Signed:
    """A number with a sign, spelt as it was saved. As text, it would pass for a formula."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __str__(self) -> str:
        return self.text


def _cell(text: str) -> str | _Signed:
    if text.startswith(("-", "+")):
        with suppress(ValueError):
            float(text)
            return _Signed(text)
    return text


def _file_name(file: str, saved: Container[str]) -> str:
    """Keep the name under which a table was saved, unless the sweep has a use for that name."""
    if file == SUMMARY:
        return RESULTS
    taken = file.lower() == FAILURES or (file.lower() == RESULTS and SUMMARY in saved)
    if taken or file.startswith(("points/", "checkpoints/")):
        file = f"notebook_{file}"
        while file in saved:
            file = f"notebook_{file}"
    return file


def _free(name: str, taken: Container[str], suffix: str) -> str:
    """Lengthen a name by a suffix until it is not taken."""
    while name in taken:
        name += suffix
    return name
