"""From the bytes of a delimited text file to a grid of text cells."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from itertools import islice
from pathlib import Path

import pandas as pd

from .._base.checks import MAX_ROWS, InputError

TEXT = pd.StringDtype("pyarrow")
MAX_COLUMNS = 20_000
HEAD = 200  # rows that are searched for the separator and the header

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]


def read_grid(path: Path, encoding: str | None) -> tuple[pd.DataFrame, str, str]:
    """Return the cells (rows numbered as in a spreadsheet), their separator and a description."""
    raw = path.read_bytes()
    check_size(path, (raw.count(b"\n") or raw.count(b"\r")) - HEAD)
    text, encoding_note = _decode(path, raw, encoding)
    del raw
    text = re.sub("\r\r?\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\x00"))
    text = unicodedata.normalize("NFC", text)
    if "\x00" in text:
        raise InputError(
            f"{path.name} is not a text table, nor Excel, Stata, SAS, SPSS or Parquet. "
            "Unpack it if it is compressed, or export it as CSV."
        )
    if not text.strip():
        raise InputError(f"{path.name} is empty. Export it again.")
    separator, width = _layout(path, text)
    try:
        # Chunks keep memory low: only one of them is ever held as Python strings.
        with pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=max(1_000_000 // width, HEAD),
        ) as chunks:
            grid = pd.concat([chunk.astype(TEXT) for chunk in chunks], ignore_index=True)
    except pd.errors.ParserError as error:
        raise InputError(f"{path.name}: {_explain(str(error), separator)}") from None
    grid.index += 1
    return grid, separator, f"{encoding_note}, separated by {_SEPARATORS[separator]}"


def check_size(path: Path, rows: int, columns: int = 0) -> None:
    """Refuse a table past the limits."""
    if rows > MAX_ROWS:
        raise InputError(f"{path.name} has more than {MAX_ROWS:,} rows, which is the limit.")
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{path.name} has more than {MAX_COLUMNS:,} columns, which is the limit. "
            "Export only those that the analysis needs."
        )


def _decode(path: Path, raw: bytes, encoding: str | None) -> tuple[str, str]:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if not marked and raw[:400].count(0) > len(raw[:400]) / 4:
        marked = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    name = marked or encoding or "utf-8"
    try:
        return raw.decode(name), f"{name.removesuffix('-sig').upper()} text"
    except LookupError:
        raise InputError(f"--encoding {name!r} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError:
        if marked or encoding:
            raise InputError(
                f"{path.name} is not valid {name} text. Check --encoding, or export it again."
            ) from None
    text = raw.decode(errors="surrogateescape")
    stray = "[\udc80-\udcff]"
    if len(re.findall(stray, text)) * 10 < len(re.findall("[^\x00-\x7f]", text)):
        text = re.sub(stray, lambda c: bytes([ord(c[0]) & 255]).decode("cp1252", "replace"), text)
        return text, "UTF-8 text with a few stray bytes, taken as cp1252"
    name = _code_page(raw)
    note = f"text in code page {name} (a guess: if labels look wrong, give --encoding)"
    return raw.decode(name, errors="backslashreplace"), note


def _code_page(raw: bytes) -> str:
    """Guess a code page. It changes how labels look, never a number."""
    from charset_normalizer import from_bytes

    # Lone accented letters are too little to go on, and the Western page is the most common.
    if not re.search(rb"[\x80-\xff]{3}", raw):
        return "cp1252"
    words = islice(re.finditer(rb"[\x80-\xff][\x40-\xff]*", raw), 2000)
    sample = b" ".join(word.group() for word in words)
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _layout(path: Path, text: str) -> tuple[str, int]:
    """Choose the separator that splits the most lines alike, and a width that holds them."""
    lines = [line for line in text[:2_000_000].split("\n", HEAD)[:HEAD] if line.strip()]
    best = (0.0, ",", 1)
    for separator in _SEPARATORS:
        if separator == " " and best[0] > len(lines) / 4:
            break
        try:
            rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
            widths = [len(row) for row in rows]
        except csv.Error:
            continue
        split = Counter(width for width in widths if width > 1)
        score = split.total() + max(split.values(), default=0) / (len(lines) + 1)
        if score > best[0]:
            best = (score, separator, max(widths))
    check_size(path, 0, best[2])
    return best[1], best[2] + 2


def _explain(message: str, separator: str) -> str:
    if found := re.search(r"in line (\d+), saw", message):
        return (
            f"row {found[1]} has more cells than the header. "
            f"Put quotes around values that hold {_SEPARATORS[separator]}."
        )
    if found := re.search(r"starting at row (\d+)", message):
        return f"a quote opened in row {int(found[1]) + 1} is never closed. Close or remove it."
    return f"the rows could not be split into cells ({message.strip()})."
