"""Opening a file of any supported format as a `Table`."""

import datetime
import numbers
import unicodedata
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from .._base.checks import InputError, some, suggest
from . import _values
from ._table import Spelling, Table, fold
from ._text import HEAD, TEXT, check_size, read_grid

_STATISTICAL = {
    ".dta": ("Stata", "read_dta"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS", "read_por"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
}


def open_table(source: str | Path, spelling: Spelling, expected: Sequence[str] = ()) -> Table:
    """Read a file. The expected column names help to find the sheet and the header."""
    path, sheet = _locate(source)
    with path.open("rb") as file:
        magic = file.read(4)
    suffix = path.suffix.lower()
    if suffix in (".rds", ".rda", ".rdata"):
        raise InputError(f"{path.name} is in R's own format. Save it with write.csv().")
    try:
        if suffix in _STATISTICAL:
            table = _statistical(path, spelling)
        elif magic == b"PAR1":
            table = _parquet(path, spelling)
        elif magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            table = _excel(path, sheet, spelling, expected)
        else:
            grid, separator, description = read_grid(path, spelling.encoding)
            cells, above = _under_header(path, grid, expected)
            table = Table(path.name, cells, description + above, spelling, separator=separator)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(
            f"{path.name} could not be read ({error}). It may be damaged, compressed or "
            "protected by a password: export it again, for instance as CSV."
        ) from error
    check_size(path, len(table.cells))
    if table.cells.empty:
        raise InputError(f"{path.name} has no rows of data. Export it again.")
    return table


def _locate(source: str | Path) -> tuple[Path, str | None]:
    path, sheet = Path(source).expanduser(), None
    if not path.exists() and "#" in path.name:
        name, _, sheet = path.name.rpartition("#")
        path = path.with_name(name or path.name)
    if not path.is_file():
        others = [file.name for file in path.parent.glob("*") if file.is_file()]
        raise InputError(f"There is no file {path}. {suggest(path.name, others) if others else ''}")
    return path, sheet


def _statistical(path: Path, spelling: Spelling) -> Table:
    import pyreadstat

    program, function = _STATISTICAL[path.suffix.lower()]
    read = getattr(pyreadstat, function)
    options = (
        {"encoding": spelling.encoding} if spelling.encoding and function != "read_por" else {}
    )
    meta = read(str(path), metadataonly=True, **options)[1]
    check_size(path, meta.number_rows or 0, meta.number_columns)
    frame, meta = read(str(path), dates_as_pandas_datetime=True, **options)
    single = [name for name, kind in meta.readstat_variable_types.items() if kind == "float"]
    frame = frame.astype({name: "float32" for name in single if frame[name].dtype.kind == "f"})
    labels = meta.variable_value_labels
    return Table(path.name, _typed(frame), f"{program} data", spelling, labels=labels)


def _parquet(path: Path, spelling: Spelling) -> Table:
    from pyarrow import parquet

    meta = parquet.read_metadata(path)
    check_size(path, meta.num_rows, meta.num_columns)
    frame = pd.read_parquet(path)
    frame = frame.reset_index([name for name in frame.index.names if name and name not in frame])
    return Table(path.name, _typed(frame), "Parquet data", spelling)


def _excel(path: Path, sheet: str | None, spelling: Spelling, expected: Sequence[str]) -> Table:
    with warnings.catch_warnings(), path.open("rb") as file, pd.ExcelFile(file) as book:
        warnings.simplefilter("ignore", UserWarning)  # about styles, which are not read
        sheets = [str(name) for name in book.sheet_names]
        if sheet is not None and sheet not in sheets:
            raise InputError(f"{path.name} has no sheet {sheet!r}. {suggest(sheet, sheets)}")
        if sheet is None:
            heads = {name: book.parse(name, header=None, nrows=20) for name in sheets}
            filled = [name for name in sheets if heads[name].size] or sheets
            sheet = max(filled, key=lambda name: _known(heads[name].to_numpy().flat, expected))
        grid = book.parse(sheet, header=None, dtype=object, na_filter=False)
    grid.index += 1
    cells, above = _under_header(path, grid, expected)
    description = f"Excel sheet {sheet!r}{above}"
    if len(sheets) > 1:
        description += f" (for another of {some(sheets)}, write {path.name}#SHEET)"
    return Table(path.name, _typed(cells.where(cells != ""), cells.index), description, spelling)


def _known(cells: Any, expected: Sequence[str]) -> int:
    return len({fold(cell) for cell in cells} & {fold(name) for name in expected})


def _under_header(
    path: Path, grid: pd.DataFrame, expected: Sequence[str]
) -> tuple[pd.DataFrame, str]:
    """Find the row of column names, below any title, and return the rows under it."""
    head = grid.head(HEAD).astype(TEXT).fillna("")
    cells = _values.trim(pd.Series(head.to_numpy().ravel(), dtype=TEXT))
    text = pd.DataFrame(cells.to_numpy(object).reshape(head.shape), head.index)
    filled = (text != "").sum(axis=1)
    if not filled.any():
        raise InputError(f"{path.name} is empty. Export it again.")
    numeric = _values.matches(cells, r"[-+]?[\d.,]+").to_numpy().reshape(head.shape).sum(axis=1)
    wordy = (numeric <= filled / 2) & (filled > 0)
    known = text.apply(lambda row: _known(row, expected), axis=1)
    row: Any
    if known.max() >= 2:
        row = known.idxmax()
    else:
        # The first row that is as full as any, or the names just above it if one is unnamed.
        fullest = filled.idxmax()
        names = wordy & (numeric == 0) & (filled >= max(filled.max() - 1, 2))
        above = names.loc[:fullest]
        row = above[above].index[-1] if above.any() else fullest
        if not wordy[row]:
            if not wordy.loc[:row].any():
                raise InputError(
                    f"{path.name} has no header: row {row} holds values. "
                    "Add a first row that names the columns."
                )
            row = wordy.loc[:row][::-1].idxmax()
    header, body = list(text.loc[row]), grid.loc[grid.index > row]
    named = max(position for position, name in enumerate(header) if name) + 1
    below = text.loc[(text.index > row) & (filled > 0)]
    if named < len(header) and _has_row_names(below, named):
        header = ["", *header[:-1]]
    skipped = filled.loc[filled.index < row].any()
    return body.set_axis(header, axis=1), f", with the header in row {row}" if skipped else ""


def _has_row_names(rows: pd.DataFrame, named: int) -> bool:
    """Recognise R's write.table, whose header leaves out the column of row numbers."""
    counted = list(rows[0]) == [str(number + 1) for number in range(len(rows))]
    return len(rows) > 0 and counted and bool((rows[named] != "").all())


def _typed(frame: pd.DataFrame, index: pd.Index | None = None) -> pd.DataFrame:
    """Give every column one type: text, numbers, truth values, dates or durations."""
    columns = [_typed_column(frame.iloc[:, k]) for k in range(frame.shape[1])]
    typed = pd.concat(columns, axis=1).set_axis(frame.columns, axis=1) if columns else frame
    return typed.set_axis(pd.RangeIndex(1, len(frame) + 1) if index is None else index)


def _typed_column(cells: pd.Series) -> pd.Series:
    if str(cells.dtype).lower() == "float32":  # so that 21.8 is 21.8, not 21.799999237
        return _values.numbers(cells.astype("float32[pyarrow]").astype(str).astype(TEXT), ".")
    if cells.dtype.kind != "O":
        return cells
    cells = cells.astype(object)
    kind = infer_dtype(cells, skipna=True)
    if kind in ("floating", "mixed-integer-float", "decimal"):
        return cells.astype(float)
    if kind == "integer":
        return cells.astype("Int64")
    return cells.map(_spell, na_action="ignore").astype(TEXT)


def _spell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return str(pd.Timedelta(value))
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{float(value):.17e}"  # never mistaken for grouped thousands
    return unicodedata.normalize("NFC", str(value))
