"""Reading a column of cells as numbers, ids, yes or no, durations or dates.

Each parser gives a missing value where it cannot read a cell; the caller names those rows.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow
from pandas.api.types import is_bool_dtype, is_float_dtype, is_integer_dtype, is_numeric_dtype
from pyarrow import compute

from ._text import TEXT

MISSING = ["", ".", "na", "n/a", "n.a.", "nan", "nat", "null", "<na>", "#n/a", "#null!", r"\n"]
MISSING += [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]  # Stata's and SAS's
_YES = ["1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui"]
_NO = ["0", "false", "f", "no", "n", "falsch", "nein", "faux", "non"]
_SPACES = " \t\r\n\u00a0\u202f\u200b\ufeff"
_GROUPING = "[ '\u2019\u00a0\u202f]"
DAY_AND_MONTH = r"^(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4})\b(.*)$"


def is_text(cells: pd.Series) -> bool:
    """Tell text from columns that the file itself typed."""
    return isinstance(cells.dtype, pd.StringDtype)


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    """Say which cells match the whole pattern; a missing cell does not."""
    return cells.str.fullmatch(f"(?:{pattern})").fillna(False).astype(bool)


def trim(cells: pd.Series) -> pd.Series:
    """Remove the blanks around text, the invisible ones too."""
    return cells.str.strip(_SPACES)


def blank_out(cells: pd.Series, missing: Iterable[str]) -> pd.Series:
    """Turn the codes for a missing value, the usual ones and the user's, into missing values."""
    codes = [str(code).strip().lower() for code in missing]
    numeric = numbers(pd.Series(codes, dtype=TEXT), ".").dropna()
    if is_text(cells):
        absent = cells.str.lower().isin(MISSING + codes)
        return cells.mask(absent | numbers(cells, ".").isin(numeric) if len(numeric) else absent)
    return cells.mask(cells.isin(numeric)) if len(numeric) and is_numeric_dtype(cells) else cells


def missing_codes(values: pd.Series) -> list[float]:
    """Find numbers such as -999 that lie further from the rest than the rest are spread."""
    nines = values.abs().isin([10**digits - 1 for digits in range(1, 9)])
    low, high = values[~nines].min(), values[~nines].max()
    far = (values < 2 * low - high) | (values > 2 * high - low)
    return sorted(values[nines & far].unique()) if low < high else []


def numbers(cells: pd.Series, decimal: str) -> pd.Series:
    """Read numbers written with this decimal mark, and perhaps with grouped thousands."""
    if not is_text(cells):
        return cells.astype(float) if is_numeric_dtype(cells) else pd.Series(np.nan, cells.index)
    mark, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    plain = rf"[-+]?(\d+{mark}?\d*|{mark}\d+)([eE][-+]?\d+)?"
    readable = matches(cells, plain)
    if readable.sum() < cells.count():
        cells = cells.str.replace("\u2212", "-", regex=False)
        group = f"({other}|{_GROUPING})"
        grouped = matches(cells, rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+({mark}\d*)?")
        if grouped.any():
            cells = cells.mask(grouped, cells.str.replace(group, "", regex=True))
        readable = matches(cells, plain)
    if decimal == ",":
        cells = cells.str.replace(",", ".", regex=False)
    parsed = cells.where(readable).astype("float64[pyarrow]")
    return pd.Series(parsed.to_numpy(float, na_value=np.nan), cells.index)


def decimal_marks(cells: pd.Series) -> set[str]:
    """Return the marks that these cells use in a way that cannot be a thousands separator."""
    cells = cells[~matches(cells, r"[-+]?[1-9]\d{0,2}[.,]\d{3}")]
    patterns = {".": r"[\d,]*\.", ",": r"[\d.]*,"}
    return {
        mark
        for mark, start in patterns.items()
        if matches(cells, rf"[-+]?{start}\d+([eE][-+]?\d+)?").any()
    }


def as_text(cells: pd.Series) -> pd.Series:
    """Write cells as text in which 17, 17.0 and "17.0", or 1 and "1E+00", are the same."""
    if is_float_dtype(cells) and (cells.dropna() % 1 == 0).all() and cells.abs().max() < 2**63:
        cells = cells.astype("Int64")
    if is_integer_dtype(cells):
        return cells.astype("int64[pyarrow]").astype(TEXT)
    return _keep_group(cells.astype(TEXT), r"^(-?\d+)(?:[.,]0+|(?:\.0+)?[eE]\+00)$")


def as_ids(text: pd.Series) -> pd.Series:
    """Give ids as whole numbers if that loses nothing, such as a leading zero; else as text."""
    plain = matches(text, r"0|[1-9]\d{0,17}").all()
    return text.astype("int64[pyarrow]").astype("int64") if plain else text.astype(object)


def _keep_group(cells: pd.Series, pattern: str) -> pd.Series:
    """Replace each match by its group; pandas would do so in Python, ten times as slowly."""
    kept = compute.replace_substring_regex(pyarrow.array(cells), pattern, r"\1")
    return pd.Series(pd.arrays.ArrowStringArray(kept), cells.index)


def loose_ids(ids: pd.Series) -> pd.Series:
    """Undo what programs do to ids: lost or added zeros, R's 1e+05, a protective apostrophe."""
    ids = ids.str.replace("^'", "", regex=True)
    # A spreadsheet's 1.23457E+11 has lost digits, and must not find anyone.
    exponent = matches(ids, r"\d(\.\d+)?[eE]\+0[0-5]|\d(\.\d{1,3})?e\+(0\d|1[0-4])")
    if exponent.any():
        ids = ids.mask(exponent, as_text(numbers(ids[exponent], ".")))
    return _keep_group(ids, r"^0+(\d+)$")


def yes_or_no(cells: pd.Series) -> pd.Series:
    """Read 0/1, true/false and yes/no as 0 and 1."""
    if is_bool_dtype(cells):
        return cells.astype(float)
    words = as_text(cells).str.lower()
    return pd.Series(np.select([words.isin(_YES), words.isin(_NO)], [1, 0], np.nan), cells.index)


def durations(cells: pd.Series) -> pd.Series | None:
    """Read a column such as "12 days 06:00:00", or return None if it holds something else."""
    if cells.dtype.kind == "m":
        return cells
    pattern = r"-?[\d.]+ ?(days?|d|weeks?|hours?)\b.*|P\d+D.*|\d+:\d\d:\d\d(\.\d+)?"
    if not is_text(cells) or not matches(cells.dropna().head(100), pattern).any():
        return None
    readable = cells.where(matches(cells, pattern)).astype(object)
    return pd.to_timedelta(readable, errors="coerce")


def date_orders(cells: pd.Series) -> set[str]:
    """Return the orders, of "dmy" and "mdy", that every date such as 01/02/2024 here allows."""
    if not is_text(cells):
        return {"dmy", "mdy"}
    parts = cells.drop_duplicates().str.extract(DAY_AND_MONTH).dropna()
    months = {"dmy": parts[1], "mdy": parts[0]}
    return {order for order, month in months.items() if (month.astype(int) <= 12).all()}


def dates(cells: pd.Series, order: str) -> pd.Series | None:
    """Read a column of dates with four-digit years, or return None if it holds something else."""
    if cells.dtype.kind == "M":
        return pd.to_datetime(cells, utc=True)
    compact = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d"
    pattern = (
        r"\d{1,4}[-/. ]+\d{1,2}[-/. ]+\d{2,4}.*|\d{1,2}\W*[A-Za-z]{3}.*\d\d.*|[A-Za-z]{3}.*\d{4}.*"
    )
    head = as_text(cells.dropna().head(100))
    if head.empty or not (matches(head, compact).all() or matches(head, pattern).mean() > 0.5):
        return None
    codes, distinct = pd.factorize(as_text(cells))
    year_first = r"\3-\2-\1\4" if order == "dmy" else r"\3-\1-\2\4"
    text = pd.Series([re.sub(DAY_AND_MONTH, year_first, date) for date in distinct], dtype=TEXT)
    parsed = pd.to_datetime(
        text.where(matches(text, r"\d{4}.{4,}")), format="ISO8601", utc=True, errors="coerce"
    )
    # Month names, or a clock with AM and PM. A year of two digits stays unread.
    spelled = matches(text, r".*[A-Za-z]{3}.*") & text.str.contains(r"\d{4}")
    rest = parsed.isna() & (spelled | matches(text, r"\d{4}-(0?[1-9]|1[0-2])-.*[AaPp][Mm]"))
    if rest.any():
        named = pd.to_datetime(text[rest], format="mixed", utc=True, errors="coerce")
        parsed = pd.concat([part for part in (parsed[~rest], named) if len(part)])
    return parsed.reindex(codes).set_axis(cells.index)
