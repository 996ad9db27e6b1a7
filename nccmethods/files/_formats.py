"""Opening a file of any supported format as a `Table`. Typed formats keep their types."""

import datetime
import mmap
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow
from pandas.api.types import infer_dtype

from .._base.errors import InputError
from ._dates import after
from ._header import HEAD, Request, check_size, count_known, find_header
from ._options import Options
from ._packed import ZIP, choose, first_bytes, split_source, unpack
from ._table import Contents, Table
from ._text import read_text
from ._values import TEXT, UNCLEAR, matches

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
# Formats that are not read, by the start of the file: what it is, and the way round.
_SAVE, _UNPACK = "Save the table as .xlsx or CSV.", "Unpack it first."
_FOREIGN = {
    rb"PK\x03\x04.*opendocument": ("an OpenDocument file, such as .ods", _SAVE),
    rb"(\xef\xbb\xbf)?\s*<(?i:\?xml|!doctype|html|table)": ("a web page or XML", _SAVE),
    rb"%PDF": ("a PDF document", "Ask for the table as .xlsx or CSV."),
    rb".{4}Standard (Jet|ACE) DB|SQLite format": ("a database", "Export the table as CSV."),
    rb"ARROW1\x00": ("a Feather file", "Save it as Parquet."),
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar *\x00": (
        "a 7z, rar, zstd or tar file",
        _UNPACK,
    ),
    rb"\*\*COMPRESSED\*\*": ("a file of SAS's PROC CPORT", "In SAS, save it as .sas7bdat."),
}
# In a sheet's XML: a formula that is followed by no result, and the result of any formula.
_NO_RESULT = re.compile(
    rb'<c\b(?![^>]*"str")[^>]*><f\b[^<]*(</f>)?<v( ?/>|></v>)'  # text may rightly be empty
    rb"|(</f>|<f\b[^>]*/>)</c>"
)
_RESULT = re.compile(rb"</f><v>([^<]*)")


def open_table(source: str | Path, options: Options, request: Request) -> Table:
    """Read the requested columns of a file, or of the part of it that follows a #."""
    path, parts = split_source(source)
    path.open("rb").close()  # a file that may not be read is not a damaged one
    try:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about Excel's styles and R's classes
            warnings.filterwarnings("ignore", "The xlrd engine is deprecated")  # since pandas 3.1
            plain, part = unpack(path, parts, stack)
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


def _read(
    path: Path, name: str, part: str | None, request: Request, encoding: str | None
) -> Contents:
    """Hand an unpacked file to the reader of its format."""
    start = first_bytes(path, 300)
    for pattern, (what, remedy) in _FOREIGN.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{name} is {what}, which nccmethods does not read. {remedy}")
    suffix = path.suffix.lower()
    if suffix in _STATISTICAL:
        contents = _statistical(path, name, request, encoding)
    elif suffix in (".rds", ".rda", ".rdata"):
        from ._r import read_r  # rdata is slow to import

        contents = read_r(path, name, part, request, encoding)
    elif start.startswith(b"PAR1"):
        contents = _parquet(path, name, request)
    elif start.startswith((ZIP, b"\xd0\xcf\x11\xe0")):
        contents = _excel(path, name, part, request)
    else:
        return read_text(path, name, request, encoding)
    typed = {}
    for position, cells in contents.cells.items():
        if isinstance(cells.dtype, pd.CategoricalDtype):
            contents.categories[position] = cells.dtype
            cells = cells.astype(object)
        typed[position] = _typed(cells)
    contents.cells = pd.DataFrame(typed, copy=False)
    return contents


def _numbered(frame: pd.DataFrame, picked: list[int]) -> pd.DataFrame:
    """Index cells by row number and by position in the header, as `Contents` holds them."""
    frame.columns = pd.Index(picked)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame


def _statistical(path: Path, name: str, request: Request, encoding: str | None) -> Contents:
    """Read a file of Stata, SPSS or SAS."""
    import pyreadstat

    program, function = _STATISTICAL[path.suffix.lower()]
    read = getattr(pyreadstat, function)
    options = {"encoding": encoding} if encoding and function != "read_por" else {}
    meta = read(str(path), metadataonly=True, **options)[1]
    header, stored = meta.column_names, meta.readstat_variable_types
    check_size(name, meta.number_rows or 0, len(header))
    if function == "read_xport":
        _check_transport_ends(path, name, row_bytes=sum(meta.variable_storage_width.values()))
    picked = request.pick(header) or [0]
    names = [header[k] for k in picked]
    # pandas is much quicker at Stata's numbers, but it loads every column and knows no code page.
    quick = program == "Stata" and 10 * len(names) > len(header)
    columns: dict[Any, pd.Series] = {}
    numeric = [column for column in names if stored[column] != "string"]
    if quick and numeric:
        with suppress(ValueError):  # a version that it lacks, such as the one that R writes
            plain: Any = {"convert_dates": False, "convert_categoricals": False}
            columns.update(pd.read_stata(path, columns=numeric, **plain).items())
    rest = [column for column in names if column not in columns]
    if rest:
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


def _check_transport_ends(path: Path, name: str, row_bytes: int) -> None:
    """Refuse a SAS transport file that is cut short, of which ReadStat reads what is left.

    The rows follow a record that starts as below, and blanks fill the last record of 80 bytes.
    Version 8 states the number of rows in that first record.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start = data.find(b"HEADER RECORD*******OBS") + 80
        rows, left_over = divmod(len(data) - start, row_bytes)
        stated = int(data[start - 32 : start - 17].strip() or 0)
        if len(data) % 80 or data[len(data) - left_over :].strip(b" \x00") or rows < stated:
            raise InputError(
                f"{name} is cut short after about {rows:,} rows, or holds more than one data set. "
                "Copy it again, or export the one data set by itself."
            )


def _parquet(path: Path, name: str, request: Request) -> Contents:
    """Read a Parquet file, with the categories and the index that pandas noted in it."""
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
    cautions = {}
    for column in notes["columns"]:  # Parquet itself remembers only categories that are text
        field = column["field_name"]
        if column["pandas_type"] != "categorical" or field not in frame:
            continue
        ordered = column["metadata"]["ordered"]
        if ordered and not isinstance(frame[field].dtype, pd.CategoricalDtype):
            cautions[field] = (
                f"Parquet does not store the order of categories that are numbers, so those of "
                f"{field!r} were put in increasing order. For another order, save them as text."
            )
        frame[field] = pd.Categorical(frame[field], ordered=ordered)
    frame = _numbered(frame, picked)
    for index in notes["index_columns"]:  # an index of consecutive numbers is stored as a range
        if isinstance(index, dict) and index["name"] and index["name"] not in header:
            frame.insert(0, len(header), range(index["start"], index["stop"], index["step"]))
            header.append(index["name"])
    named = [header.index(i) for i in notes["index_columns"] if isinstance(i, str) and i in header]
    index_first = sorted(frame, key=lambda position: position not in named)
    return Contents(header, frame[index_first], "Parquet data", cautions=cautions)


def _lacks_results(path: Path, name: str) -> bool:
    """Say whether an .xlsx file holds formulas that no spreadsheet has calculated.

    A program that writes formulas stores no result with them, or 0 with all of them.
    """
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        if "xl/workbook.bin" in members:
            raise InputError(f"{name} is a binary workbook (.xlsb), which is not read. {_SAVE}")
        if "xl/workbook.xml" not in members:
            raise InputError(f"{name} is a document, and not a workbook. {_SAVE}")
        results = set()
        for member in members:
            sheet = archive.read(member) if member.startswith("xl/worksheets/") else b""
            if b"</f>" in sheet:
                if _NO_RESULT.search(sheet):
                    return True
                results.update(_RESULT.findall(sheet))
        return results == {b"0"} and b"fullCalcOnLoad" in archive.read("xl/workbook.xml")


def _excel(path: Path, name: str, sheet: str | None, request: Request) -> Contents:
    """Read the sheet that is named, or else the visible one with the most names that are sought."""
    uncalculated = first_bytes(path) == ZIP and _lacks_results(path, name)
    formulas = {"data_only": False} if uncalculated else None  # to see which columns hold them
    with path.open("rb") as file, pd.ExcelFile(file, engine_kwargs=formulas) as book:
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

        sheet, others = choose(name, "sheet", sheet, list(map(str, book.sheet_names)), merit)
        below = rows(sheet)
        head = list(islice(below, HEAD))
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
    unreadable = {}
    for position in picked:
        if uncalculated and cells[position].map(_is_formula).any():
            del cells[position]
            unreadable[header[position]] = (
                "holds formulas whose results were never stored. Open the file in Excel or "
                "LibreOffice, and save it again."
            )
    return Contents(header, cells, f"Excel sheet {sheet!r}{remark}{others}", unreadable=unreadable)


def _is_formula(cell: Any) -> bool:
    """Recognise a formula as openpyxl gives it: as text, or as an object if it fills an array."""
    return cell.startswith("=") if isinstance(cell, str) else hasattr(cell, "ref")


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
    if kind == "string":
        return cells.astype(TEXT)
    text = cells.map(_spell, na_action="ignore").astype(TEXT)
    # A stored 1.375 must not be taken for 1,375. Any other fraction shows the decimal mark.
    unclear = matches(text, UNCLEAR) & cells.map(lambda value: isinstance(value, float))
    if unclear.sum() == matches(text, r"-?\d+\.\d+").sum():
        text = text.mask(unclear, text + "0")
    return text


def _spell(value: Any) -> str:
    """Write a value that stands among words as text."""
    if isinstance(value, datetime.timedelta):
        return str(pd.Timedelta(value))
    if isinstance(value, float) and value.is_integer():
        return f"{value:.0f}"
    return str(value)
