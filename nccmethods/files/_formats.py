"""Opening a file of any supported format as a `Table`. Typed formats keep their types."""

import bz2
import datetime
import gzip
import lzma
import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow
from pandas.api.types import infer_dtype

from .._base.errors import InputError, some, suggest
from ._dates import after
from ._header import HEAD, Request, check_size, count_known, find_header
from ._options import Options
from ._table import Contents, Table
from ._text import read_text
from ._values import TEXT

_STATISTICAL = {
    ".dta": ("Stata", "read_dta"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS", "read_por"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
}
_SAS_DATES = r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ|WEEKDAT|WORDDAT)\w?|MONYY|YYMON|JULIAN"
_SAS_DATES += r"|NLDATE\w*|EURDF(DD|DE|MY|WDX|WKX)"
# The display formats of times: the seconds in one unit, and day zero, or None for a duration.
_CLOCKS: dict[str, dict[str, tuple[float, str | None]]] = {
    "Stata": {"%-?t?d.*": (86400, "1960-01-01"), "%-?t[cC].*": (0.001, "1960-01-01")},
    "SPSS": {
        "[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR": (1, "1582-10-14"),
        "[DM]?TIME": (1, None),
    },
    "SAS": {
        r"DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM\w*|EURDFDT|\w+8601D[NTXZ]": (1, "1960-01-01"),
        r"TIME|TIMEAMPM|TOD|HHMM|MMSS|\w+8601[TL]\w": (1, None),
        rf"{_SAS_DATES}|\w+8601DA": (86400, "1960-01-01"),
    },
}
_PACKED: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}


def open_table(source: str | Path, options: Options, request: Request) -> Table:
    """Read the requested columns of a file, or of the part of it that follows a #."""
    path, part = Path(source).expanduser(), None
    if not path.exists() and "#" in path.name:
        name, _, part = path.name.rpartition("#")
        path = path.with_name(name or path.name)
    if not path.is_file():
        others = [file.name for file in path.parent.glob("*") if file.is_file()]
        raise InputError(f"There is no file {path}. {suggest(path.name, others) if others else ''}")
    path.open("rb").close()  # a file that may not be read is not a damaged one
    try:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about Excel's styles and R's classes
            warnings.filterwarnings("ignore", "The xlrd engine is deprecated")  # since pandas 3.1
            plain, part = _unpack(path, part, stack)
            contents = _read(plain, path.name, part, request, options.encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(
            f"{path.name} could not be read ({error}). Either it is damaged or protected by a "
            "password, or it is not a text table, nor a file of Excel, Stata, SAS, SPSS, R or "
            "Parquet. Export it again, for instance as CSV."
        ) from error
    return Table(path.name, contents, options)


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _unpack(path: Path, part: str | None, stack: ExitStack) -> tuple[Path, str | None]:
    """Return a temporary copy of the table in a compressed file; any other file as it is."""
    magic = _magic(path)
    if magic[:3] in _PACKED:
        inner = path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name
        packed = stack.enter_context(_PACKED[magic[:3]](path))
    elif magic == b"PK\x03\x04":
        archive = stack.enter_context(zipfile.ZipFile(path))
        if {"[Content_Types].xml", "mimetype"}.intersection(archive.namelist()):
            return path, part  # a workbook
        files = [name for name in archive.namelist() if not re.search(r"/$|(^|/)\.", name)]
        if part is None and len(files) > 1:
            raise InputError(f"{path.name} holds {some(files)}. Name one, as in {path.name}#FILE.")
        by_name = {Path(name).name: name for name in files}
        if len(by_name) < len(files) and part is not None:
            raise InputError(f"{path.name} holds several files of the same name. Unpack it.")
        inner, part = _choose(path.name, "file", part, list(by_name), len)[0], None
        packed = stack.enter_context(archive.open(by_name[inner]))
    else:
        return path, part
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    with (plain := Path(folder, "table" + Path(inner).suffix)).open("wb") as file:
        shutil.copyfileobj(packed, file, 2**20)
    return plain, part


def _choose(
    name: str, what: str, asked: str | None, parts: list[str], merit: Callable[[str], Any]
) -> tuple[str, str]:
    """Return the part of a file that was asked for, or else the best, and a remark."""
    if asked is not None and asked not in parts:
        raise InputError(f"{name} has no {what} {asked!r}. {suggest(asked, parts)}")
    remark = f" (for another of {some(parts)}, write {name}#{what.upper()})"
    return asked or max(parts, key=merit), remark if len(parts) > 1 else ""


def _read(
    path: Path, name: str, part: str | None, request: Request, encoding: str | None
) -> Contents:
    magic, suffix = _magic(path), path.suffix.lower()
    if suffix in _STATISTICAL:
        contents = _statistical(path, name, request, encoding)
    elif suffix in (".rds", ".rda", ".rdata"):
        contents = _r(path, name, part, request, encoding)
    elif magic == b"PAR1":
        contents = _parquet(path, name, request)
    elif magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        contents = _excel(path, name, part, request)
    else:
        return read_text(path, name, request, encoding)
    typed = {}
    for position, cells in contents.cells.items():
        if isinstance(cells.dtype, pd.CategoricalDtype):
            contents.categories[position], cells = cells.dtype, cells.astype(object)
        typed[position] = _typed(cells)
    contents.cells = pd.DataFrame(typed, copy=False)
    return contents


def _numbered(frame: pd.DataFrame, picked: list[int]) -> pd.DataFrame:
    frame.columns, frame.index = pd.Index(picked), pd.RangeIndex(1, len(frame) + 1)
    return frame


def _statistical(path: Path, name: str, request: Request, encoding: str | None) -> Contents:
    import pyreadstat

    program, function = _STATISTICAL[path.suffix.lower()]
    read = getattr(pyreadstat, function)
    options = {"encoding": encoding} if encoding and function != "read_por" else {}
    meta = read(str(path), metadataonly=True, **options)[1]
    header, stored = meta.column_names, meta.readstat_variable_types
    check_size(name, meta.number_rows or 0, len(header))
    picked = request.pick(header) or [0]
    names = [header[k] for k in picked]
    # pandas is much quicker at Stata's numbers, but it loads every column and knows no code page.
    quick = program == "Stata" and 10 * len(names) > len(header)
    columns: dict[Any, pd.Series] = {}
    if numeric := [column for column in names if quick and stored[column] != "string"]:
        with suppress(ValueError):  # a version that it lacks, such as the one that R writes
            plain: Any = {"convert_dates": False, "convert_categoricals": False}
            columns.update(pd.read_stata(path, columns=numeric, **plain).items())
    if rest := [column for column in names if column not in columns]:
        frame = read(str(path), usecols=rest, disable_datetime_conversion=True, **options)[0]
        columns.update(frame.items())
    shown = {column: meta.original_variable_types.get(column) or "" for column in names}
    for column in names:
        name_only = shown[column].rstrip("0123456789.")  # without the width
        clocks = [at for form, at in _CLOCKS[program].items() if re.fullmatch(form, name_only)]
        if clocks and stored[column] != "string":
            seconds, zero = clocks[0]
            columns[column] = after(zero, columns[column].astype(float) * seconds)
        elif stored[column] == "float":
            columns[column] = columns[column].astype("float32")
    cells = _numbered(pd.DataFrame({column: columns[column] for column in names}), picked)
    periods = [column for column in names if re.match("%-?t[wmqhy]", shown[column])]
    return Contents(
        header,
        cells,
        f"{program} data",
        labels={column: label for column, label in meta.column_names_to_labels.items() if label},
        value_labels=meta.variable_value_labels,
        periods=periods,
    )


def _parquet(path: Path, name: str, request: Request) -> Contents:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        schema = file.schema_arrow
        header = [column for column in schema.names if not column.startswith("__index_level_")]
        check_size(name, file.metadata.num_rows, len(header))
        picked = request.pick(header)
        table = file.read([header[k] for k in picked])
    kinds = {"string": TEXT, "large_string": TEXT, "bool": pd.BooleanDtype()}
    frame = table.to_pandas(
        ignore_metadata=True,
        date_as_object=False,
        integer_object_nulls=True,
        types_mapper=lambda kind: kinds.get(str(kind)),
    )
    notes = schema.pandas_metadata or {"columns": [], "index_columns": []}
    for column in notes["columns"]:  # Parquet itself remembers only categories that are text
        if column["pandas_type"] == "categorical" and (field := column["field_name"]) in frame:
            frame[field] = pd.Categorical(frame[field], ordered=column["metadata"]["ordered"])
    frame = _numbered(frame, picked)
    for index in notes["index_columns"]:  # an index of consecutive numbers is stored as a range
        if isinstance(index, dict) and index["name"] and index["name"] not in header:
            frame.insert(0, len(header), range(index["start"], index["stop"], index["step"]))
            header.append(index["name"])
    named = [header.index(i) for i in notes["index_columns"] if isinstance(i, str) and i in header]
    return Contents(header, frame[sorted(frame, key=lambda k: k not in named)], "Parquet data")


def _r(path: Path, name: str, part: str | None, request: Request, encoding: str | None) -> Contents:
    import rdata

    def times(zero: str | None, seconds: float) -> Callable[[Any, Mapping[str, Any]], Any]:
        units = {"mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
        return lambda values, about: (
            after(
                zero,
                pd.Series(values, dtype=float) * units.get(about.get("units", [""])[0], seconds),
            ).array
        )

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": times("1970-01-01", 86400),
        "POSIXct": times("1970-01-01", 1),
        "difftime": times(None, 1),
        "integer64": lambda bits, _: (
            pd.Series(bits.view("int64"), dtype="Int64")
            .mask(lambda numbers: numbers == -(2**63))
            .array
        ),
    }
    found = rdata.read_rda(path, constructor_dict=classes, default_encoding=encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise InputError(f"{name} holds no data frame. Save one with saveRDS().")
    chosen, remark = _choose(
        name,
        "object",
        part,
        list(frames),
        lambda key: count_known(frames[key].columns, request.names),
    )
    header = list(map(str, frames[chosen].columns))
    check_size(name, len(frames[chosen]), len(header))
    cells = _numbered(frames[chosen].iloc[:, (picked := request.pick(header))].copy(), picked)
    cells = cells.mask(cells.isna())  # R's NA is a NaN at which numpy would warn
    return Contents(header, cells, f"R's data frame {chosen}".strip() + remark)


def _excel(path: Path, name: str, sheet: str | None, request: Request) -> Contents:
    with path.open("rb") as file, pd.ExcelFile(file) as book:
        workbook: Any = book.book
        engine = book.engine  # type: ignore[attr-defined]

        def rows(sheet: str) -> Iterator[tuple[Any, ...]]:
            if engine != "openpyxl":
                grid = pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False)
                return grid.itertuples(index=False, name=None)
            workbook[sheet].reset_dimensions()  # some programs write wrong ones
            return workbook[sheet].iter_rows(values_only=True)  # pandas would hide #DIV/0!

        def merit(sheet: str) -> tuple[bool, bool, int]:
            if engine == "openpyxl":
                hidden = workbook[sheet].sheet_state != "visible"
            else:
                hidden = engine == "xlrd" and workbook.sheet_by_name(sheet).visibility > 0
            top = [str(cell) for row in islice(rows(sheet), 20) for cell in row if cell]
            return bool(top), not hidden, count_known(top, request.names)

        sheet, others = _choose(name, "sheet", sheet, list(map(str, book.sheet_names)), merit)
        head = list(islice(below := rows(sheet), HEAD))
        text = [["" if cell is None else str(cell) for cell in row] for row in head]
        at, remark = find_header(name, text, request.names)
        header = text[at] + [""] * (max(map(len, head)) + 2 - len(text[at]))
        picked = request.pick(header)
        body = [
            [row[k] if k < len(row) and row[k] != "" else None for k in picked]
            for row in chain(head[at + 1 :], below)
        ]
    check_size(name, len(body), len(text[at]))
    cells = pd.DataFrame(body, pd.RangeIndex(at + 2, at + 2 + len(body)), picked, dtype=object)
    return Contents(header, cells, f"Excel sheet {sheet!r}{remark}{others}")


def _typed(cells: pd.Series) -> pd.Series:
    """Give a column one type: text, numbers, truth values, dates or durations."""
    if cells.dtype == "float32":  # by way of text, so that 21.8 is 21.8 and not 21.799999237
        typed = pyarrow.array(cells).cast("string").cast("float64")
        return pd.Series(typed.to_numpy(zero_copy_only=False), cells.index)
    if cells.dtype.kind != "O" or isinstance(cells.dtype, pd.StringDtype):
        return cells.astype(TEXT) if cells.dtype.kind == "O" else cells
    kind = infer_dtype(cells, skipna=True)
    if kind in ("floating", "mixed-integer-float", "decimal"):
        return cells.astype(float)
    if kind == "integer":
        return cells.astype("Int64")
    if kind in ("datetime", "date"):
        return pd.Series(cells.where(cells.notna(), None).to_numpy("M8[us]"), cells.index)
    return (cells if kind == "string" else cells.map(_spell, na_action="ignore")).astype(TEXT)


def _spell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return str(pd.Timedelta(value))
    if isinstance(value, float):  # so that it is never mistaken for grouped thousands
        return f"{value:.0f}" if value.is_integer() else f"{value:.17e}"
    return str(value)
