"""Reading the chosen columns of a delimited text file as text, a block of lines at a time."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, filterfalse, islice
from pathlib import Path
from typing import TextIO

import pandas as pd
import pyarrow
import pyarrow.csv

from .._base.errors import InputError, refuse_rows, some
from ._header import (
    CONTROLS,
    HEAD,
    MAX_LINE,
    SPACES,
    Request,
    check_line,
    check_size,
    find_header,
    fold,
)
from ._table import Contents
from ._values import TEXT

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_BLOCK, _PER_COLUMN = 2_000_000, 10_000  # the least characters to parse at a time
_FEW = 10  # rows that can be mended by hand
_END = "\x00"  # follows the last line, and ends up inside a cell if a quote is still open
_STRAY = "nccmethods-stray-bytes"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY, _as_cp1252)


def read_text(path: Path, name: str, request: Request, encoding: str | None) -> Contents:
    """Read a file whose encoding, separator and header are found from its first lines."""
    encoding, errors, description = _encoding(path, encoding)
    try:
        with path.open(encoding=encoding, errors=errors) as file:
            start = file.read(100_000) + _line(file, name) + _line(file, name)
            start = _checked(start.lstrip("\ufeff"), name)
            lines = list(islice(io.StringIO(start), HEAD))
            separator, head = _split_head(lines)
            check_size(name, rows=0, columns=max(map(len, head), default=0) - 2)
            at, remark = find_header(name, head, request.names)
            header = [cell.strip(SPACES) for cell in head[at]]
            body = [row for row in head[at + 1 :] if any(row)] or [header]
            first_line = next(filter(str.strip, lines[at + 1 :]), "")
            if _has_row_names(header, body, first_line.startswith('"'), separator):
                header = ["", *header]
                remark += ", with row names in an unnamed column"
            check_size(name, rows=0, columns=len(header))
            header += [""] * (max(map(len, head)) + 2 - len(header))
            splitter = _Splitter(name, separator, header, body, request.pick(header))
            cells = splitter.read(io.StringIO(start), file, skip=at + 1)
    except UnicodeError:
        raise InputError(
            f"{name} is not valid {encoding} text. Check --encoding, or export it again."
        ) from None
    description += f", separated by {_SEPARATORS[separator]}{remark}"
    doubts = splitter.check_uneven_rows()
    return Contents(header, cells, description, separator=separator, head=body, doubts=doubts)


def _line(file: TextIO, name: str) -> str:
    """Read to the end of the line, unless that is too far to hold in memory."""
    line = file.readline(MAX_LINE + 1)
    check_line(name, len(line))
    return line


def _checked(text: str, name: str) -> str:
    """Drop the padding with which old programs end a file, and refuse what is not text."""
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(
            f"{name} holds NUL characters, so it is not a text table. If it comes from Stata, SAS, "
            "SPSS or R, give it its usual extension. Otherwise export it again, as CSV."
        )
    return text


def _encoding(path: Path, given: str | None) -> tuple[str, str, str]:
    """Return the encoding, what to do with bytes that break it, and a description."""
    with path.open("rb") as file:
        start = file.read(400)
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        if not marked and start.count(0) > len(start) / 4:
            marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        name = marked or given
        if name:
            try:
                "".encode(name)
            except LookupError:
                raise InputError(f"--encoding {name!r} is unknown. Try utf-8 or cp1252.") from None
            return name, "strict", f"{name.removesuffix('-sig').upper()} text"
    with path.open("rb") as file:
        blocks = iter(lambda: file.read(2**16) + file.readline(2**16), b"")
        accented = filterfalse(bytes.isascii, blocks)
        words = (
            word for block in accented for word in re.findall(rb"[\x80-\xff][\x40-\xff]*", block)
        )
        sample = b" ".join(word[:1000] for word in islice(words, 2000))
    text = sample.decode(errors="surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", text))
    if not stray:
        return "utf-8", _STRAY, "UTF-8 text"
    if stray * 10 < len(re.findall("[^\x00-\x7f]", text)):
        return "utf-8", _STRAY, "UTF-8 text with a few stray bytes, taken as cp1252"
    name = "cp1252"  # the most common, and lone accented letters are too little to go on
    if re.search(rb"[\x80-\xff]{3}", sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        name = best.encoding if best else name
    note = f"text in code page {name} (a guess: if labels look wrong, give --encoding)"
    return name, "backslashreplace", note


def _split_head(lines: list[str]) -> tuple[str, list[list[str]]]:
    """Choose the separator that splits the most lines alike, and return the lines so split."""
    best: tuple[float, str, list[list[str]]] = (0.0, ",", [[s.strip('"\n')] for s in lines])
    filled = sum(bool(line.strip()) for line in lines)
    for separator in _SEPARATORS:
        if separator == " " and best[0] > filled / 4:
            break
        with suppress(csv.Error):
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
            split = Counter(len(row) for row in rows if len(row) > 1)
            score = split.total() + max(split.values(), default=0) / (filled + 1)
            best = max(best, (score, separator, rows), key=lambda choice: choice[0])
    return best[1:]


def _has_row_names(header: list[str], body: list[list[str]], quoted: bool, separator: str) -> bool:
    """Recognise R's write.table, whose header leaves out the column of row names."""
    rows = body[:-1] if len(body) > 2 and len(body[-1]) <= len(header) else body  # a footnote
    names = [row[0] for row in rows]
    if not header[-1] or {len(row) for row in rows} != {len(header) + 1}:
        return False
    if not all(names) or len(set(names)) < len(names):
        return False
    quoted &= all(map(str.isdigit, names))  # only R puts quotes around the numbers of rows
    if not any(row[-1].strip() for row in rows):
        return quoted  # or else each row merely ends with a separator
    counted = any(names == [str(k + first) for k in range(len(rows))] for first in (0, 1))
    # A list of controls and a number split at its decimal comma lengthen a row too.
    split = separator == "," and all(re.fullmatch(r"-?\d+,\d+", ",".join(r[-2:])) for r in rows)
    return quoted or counted or not (split or CONTROLS.fullmatch(fold(header[-1])))


class _Splitter:
    """Splits lines into cells: by pyarrow where each line is a full row, else by `csv`."""

    def __init__(
        self, name: str, separator: str, header: list[str], body: list[list[str]], picked: list[int]
    ) -> None:
        """Take the header, padded with empty names, and the first rows under it."""
        self.name = name
        self.separator = separator
        self.picked = picked
        self.schema = pyarrow.schema((str(k), pyarrow.large_string()) for k in picked)
        self.widest = len(header)
        self.named = max(k + 1 for k, column in enumerate(header) if column)
        self.width = max(Counter(map(len, body)).most_common(1)[0][0], self.named)  # of a full row
        last = fold(header[self.named - 1])
        self.lists_controls = CONTROLS.fullmatch(last) and not last.isalpha()  # such as control3
        # Some programs leave out the empty cells at the end of a row, so that a short row is right.
        self.writes_empty_ends = any(not row[-1].strip() for row in body if len(row) == self.width)
        self.uneven: list[int] = []  # the rows that are not full, or more than full
        self.row = 0  # the last one read, numbered as in a spreadsheet

    def read(self, start: TextIO, rest: TextIO, skip: int) -> pd.DataFrame:
        """Return the cells below the first rows, indexed by row number and position."""
        for _ in islice(self._rows(start, ()), skip):
            pass
        size = max(_BLOCK, _PER_COLUMN * len(self.picked))
        next_line = partial(_line, rest, self.name)
        blocks = [self.schema.empty_table()]
        while True:
            text = _checked(start.read() + rest.read(size) + next_line(), self.name)
            if not text:
                break
            if not text.endswith("\n"):
                text += "\n"
            lines = text.count("\n")
            check_size(self.name, self.row + lines - HEAD)
            blocks.append(self._regular(text, lines) or self._irregular(text, iter(next_line, "")))
        cells = pyarrow.concat_tables(blocks).to_pandas(types_mapper=lambda _: TEXT)
        return cells.set_axis(self.picked, axis=1).set_axis(cells.index + skip + 1)

    def check_uneven_rows(self) -> list[str]:
        """Refuse rows whose values have shifted, or return a warning if they may not have."""
        if not self.uneven:
            return []
        problem = f"{self.name} does not have one cell for each column"
        lead = " in rows" if len(self.uneven) > 1 else " in row"
        if self.separator == " ":
            remedy = "Between spaces a blank cannot be seen. Write NA for it, or export as CSV."
            refuse_rows(self.uneven, problem, remedy, lead)
        remedy = (
            "Give an empty cell its separator, and put quotes around values that hold "
            f"{_SEPARATORS[self.separator]}."
        )
        only_last = self.uneven == [self.row]  # a footer, or a file whose end was trimmed
        if self.writes_empty_ends and len(self.uneven) <= _FEW and not only_last:
            refuse_rows(self.uneven, problem, remedy, lead)
        return [
            f"{problem}{lead} {some(self.uneven)}. That is harmless if only empty cells at the "
            f"end differ, but otherwise values were read into the wrong columns. {remedy}"
        ]

    def _regular(self, text: str, lines: int) -> pyarrow.Table | None:
        """Split a block quickly, or return None unless each of its lines is a full row."""
        if '"' in text and f'{self.separator.strip()} "' in text:  # pyarrow would keep the quotes
            return None
        data = (text + "\n").encode()  # the empty line is lost if a quote is still open
        names = [str(k) for k in range(self.width)]
        with suppress(pyarrow.ArrowInvalid):
            block = pyarrow.csv.read_csv(
                pyarrow.py_buffer(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=self.schema,
                    include_columns=self.schema.names,
                    include_missing_columns=True,
                ),
            )
            if len(block) == lines + 1:
                self.row += lines
                return block[:lines]
        return None

    def _irregular(self, text: str, rest: Iterable[str]) -> pyarrow.Table:
        """Split a block row by row."""
        rows = []
        for row in self._rows(io.StringIO(text), rest):
            if any(map(str.strip, row[self.widest :])):
                raise InputError(
                    f"Row {self.row} of {self.name} has more cells than the header. "
                    f"Put quotes around values that hold {_SEPARATORS[self.separator]}."
                )
            if self._is_uneven(row):
                self.uneven.append(self.row)
            row += [""] * (self.widest - len(row))
            rows.append([row[k] for k in self.picked])
        return pyarrow.table(list(zip(*rows, strict=True)), schema=self.schema)

    def _is_uneven(self, row: list[str]) -> bool:
        """Say whether a row lacks a cell, or has an empty one too many."""
        if len(row) == self.width and self.separator != " ":
            return False
        filled = [k for k, cell in enumerate(row) if cell.strip()]
        # A note of one cell cannot shift, and a case may have any number of controls.
        if len(filled) < 2 or self.lists_controls:
            return False
        if self.separator == " ":
            return filled[-1] + 1 < self.named
        if len(row) == self.named == filled[-1] + 1:
            return False  # it lacks only the separator with which the other rows end
        return filled[-1] < self.named  # a value beyond the header is refused by `check_width`

    def _rows(self, block: TextIO, rest: Iterable[str]) -> Iterator[list[str]]:
        """Yield a block's rows. The last may go on in the rest, if a cell holds line breaks."""
        last = len(block.read())
        block.seek(0)
        lines = chain(block, rest, [_END])
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        while block.tell() < last:
            self.row += 1
            line = reader.line_num
            try:
                row = next(reader)
            except csv.Error:  # a cell of more than 131,072 characters
                row = [_END]
            if row and row[-1].endswith(_END):
                self._refuse_quote("is never closed")
            below = reader.line_num - line - 1
            if below > 0:
                parts = [part for part in self.separator.join(row).split("\n") if part]
                whole = sum(part.count(self.separator) == self.width - 1 > 0 for part in parts)
                if whole > max(1, 2 / 3 * len(parts)):  # unlike a remark of several lines
                    self._refuse_quote(f"runs on to row {self.row + below} and swallows rows")
            yield row

    def _refuse_quote(self, problem: str) -> None:
        raise InputError(
            f"In {self.name}, a quote opened in row {self.row} {problem}. Close or remove it."
        )
