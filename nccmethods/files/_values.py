"""Reading a column of cells as numbers, ids, or yes and no.

Each parser gives a missing value where it cannot read a cell; the caller names those rows.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import product

import numpy as np
import pandas as pd
import pyarrow
from pandas.api.types import is_float_dtype, is_integer_dtype, is_numeric_dtype
from pyarrow import compute

from ._header import SPACES

TEXT = pd.StringDtype("pyarrow")
_MISSING = ["", ".", "na", "n/a", "n.a.", "null", "<na>", "#n/a", "#null!", r"\n"]
_MISSING += [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]  # Stata's and SAS's
_IN_ANY_CASE = {
    "".join(letters)
    for code in _MISSING
    for letters in product(*zip(code, code.upper(), strict=True))
}
# Only as programs spell them: NAT, Nat and Nan are somebody's labels.
_ABSENT = pyarrow.array(_IN_ANY_CASE | {"NaN", "nan", "NAN", "NaT"})
_YES = ["1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui"]
_NO = ["0", "false", "f", "no", "n", "falsch", "nein", "faux", "non"]
_GROUPING = "[ '\u2019\u00a0\u202f]"
_FULL_WIDTH = re.compile("[-+.,0-9\uff0b-\uff19]+")
UNCLEAR = r"[-+\x{2212}]?[1-9]\d{0,2}[.,]\d{3}"  # 1,375 may be small or large


def is_text(cells: pd.Series) -> bool:
    """Tell text from columns that the file itself typed."""
    return isinstance(cells.dtype, pd.StringDtype)


def _text(array: pyarrow.Array, like: pd.Series) -> pd.Series:
    return pd.Series(pd.arrays.ArrowStringArray(array), like.index, TEXT, copy=False)


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    """Say which cells match the whole pattern; a missing cell does not."""
    found = compute.match_substring_regex(pyarrow.array(cells), f"^(?:{pattern})$")
    return pd.Series(np.asarray(found.fill_null(False)), cells.index, bool)


def replace(cells: pd.Series, pattern: str, by: str) -> pd.Series:
    """Replace each match. With groups, pandas would do so in Python, ten times as slowly."""
    return _text(compute.replace_substring_regex(pyarrow.array(cells), pattern, by), cells)


def by_value(cells: pd.Series, read: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """Read each distinct value once."""
    codes, distinct = pd.factorize(cells)
    return pd.Series(read(pd.Series(distinct)).array.take(codes, allow_fill=True), cells.index)


def tidy(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Trim text and blank out the usual codes for no value. Also return the cells blanked out."""
    text = pyarrow.array(cells)
    if compute.all(compute.string_is_ascii(text), min_count=0).as_py():
        text = compute.ascii_trim_whitespace(text)
    else:
        normalized = by_value(cells, lambda distinct: distinct.map(_normalize))
        text = pyarrow.array(normalized.astype(TEXT))
    absent = compute.is_in(text, _ABSENT)
    trimmed = _text(text, cells)
    if not compute.any(absent).as_py():
        return trimmed, trimmed[:0]
    return _text(compute.if_else(absent, None, text), cells), trimmed[np.asarray(absent)]


def _normalize(text: str) -> str:
    """Trim a cell, compose its accents, and narrow a number that was typed in full width."""
    text = text.strip(SPACES)
    return unicodedata.normalize("NFKC" if _FULL_WIDTH.fullmatch(text) else "NFC", text)


def blank_out(cells: pd.Series, codes: Iterable[str]) -> pd.Series:
    """Turn the user's codes for no value into missing values."""
    words = pd.Series([code.strip().lower() for code in codes], dtype=TEXT)
    absent = numbers(cells, ".").isin(numbers(words, ".").dropna())
    return cells.mask(absent | cells.str.lower().isin(words) if is_text(cells) else absent)


def missing_codes(values: pd.Series) -> list[float]:
    """Find numbers such as -999, 888 or -1 that seem to stand for no value."""
    distinct = np.unique(values.dropna().to_numpy(float))
    ends = np.unique(np.r_[distinct[:6], distinct[-6:]])
    code = r"-?((\d)\2+|[789]|9+\d|9+\.9+|10{3,})"
    suspects = {value for value in ends if re.fullmatch(code, f"{value:.10g}")}
    while True:  # a suspect is cleared if it is no further from the rest than these are spread
        rest = distinct[~np.isin(distinct, list(suspects))]
        if len(rest) < 2:
            return []
        low, high = rest[0], rest[-1]
        near = {value for value in suspects if 2 * low - high <= value <= 2 * high - low}
        if not near:
            break
        suspects -= near
    below, above = rest[rest < 0], rest[rest >= 0]
    # A few negative whole numbers below positive values, unless they go on a scale of -2 to 2.
    if 0 < len(below) <= 4 and len(above) > 1 and not (below % 1).any():
        is_scale = np.array_equal(rest, np.arange(low, min(high, -5 * low) + 1))
        if not is_scale:
            suspects.update(below)
    return sorted(suspects)


def numbers(cells: pd.Series, decimal: str) -> pd.Series:
    """Read numbers written with this decimal mark, and perhaps with grouped thousands."""
    if not is_text(cells):
        return cells.astype(float) if is_numeric_dtype(cells) else pd.Series(np.nan, cells.index)
    plain = plain_numbers(cells) if decimal == "." else None
    if plain is not None:
        return plain
    return by_value(cells, lambda distinct: spelled_numbers(distinct, decimal))


def plain_numbers(cells: pd.Series) -> pd.Series | None:
    """Read text quickly if it holds nothing but numbers such as -12.5, as most columns do."""
    text = pyarrow.array(cells)
    with suppress(pyarrow.ArrowInvalid):
        text[:100].cast("float64")  # a column of words fails sooner so
        parsed = text.cast("float64")
        if compute.all(compute.is_finite(parsed)).as_py():
            return pd.Series(parsed.to_numpy(zero_copy_only=False), cells.index)
    return None


def spelled_numbers(cells: pd.Series, decimal: str) -> pd.Series:
    """Read text cell by cell, with any grouping of thousands and either minus sign."""
    mark, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    group = f"({other}|{_GROUPING})"
    cells = cells.str.replace("\u2212", "-", regex=False)
    grouped = matches(cells, rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+({mark}\d*)?")
    if grouped.any():
        cells = cells.mask(grouped, replace(cells, group, ""))
    plain = cells.where(matches(cells, rf"[-+]?(\d+{mark}?\d*|{mark}\d+)([eE][-+]?\d+)?"))
    parsed = pyarrow.array(plain.str.replace(",", ".", regex=False)).cast("float64")
    return pd.Series(parsed.to_numpy(zero_copy_only=False), cells.index)


def decimal_marks(cells: pd.Series) -> Counter[str]:
    """Count the cells that use each mark in a way that cannot be a thousands separator."""
    cells = cells[~matches(cells, UNCLEAR)]
    starts = {".": r"[\d,]*\.", ",": r"[\d.]*,"}
    counts = {
        mark: matches(cells, rf"[-+\x{{2212}}]?{start}\d+([eE][-+]?\d+)?").sum()
        for mark, start in starts.items()
    }
    return Counter({mark: count for mark, count in counts.items() if count})


def as_text(cells: pd.Series) -> pd.Series:
    """Write cells as text in which 17, 17.0 and "17.0", or 1 and "1E+00", are the same."""
    if is_float_dtype(cells) and (cells.dropna() % 1 == 0).all() and cells.abs().max() < 2**63:
        cells = cells.astype("Int64")
    if is_integer_dtype(cells):
        return _text(pyarrow.array(cells).cast("large_string"), cells)
    cells = cells.astype(TEXT)
    if compute.all(compute.ascii_is_alnum(pyarrow.array(cells))).as_py():
        return cells
    return replace(cells, r"^(-?\d+)(?:[.,]0+|(?:\.0+)?[eE]\+00)$", r"\1")


def as_ids(cells: pd.Series) -> pd.Series:
    """Give ids as whole numbers if that loses nothing, such as a leading zero; else as text."""
    if is_integer_dtype(cells) and cells.between(0, 10**18 - 1).all():
        return cells.astype("int64")
    text = as_text(cells)
    if matches(text, r"0|[1-9]\d{0,17}").all():
        return pd.Series(np.array(pyarrow.array(text).cast("int64")), text.index)
    return text.astype(object)


def loose_ids(ids: pd.Series) -> pd.Series:
    """Undo what programs do to ids: lost or added zeros, R's 1e+05, a protective apostrophe."""
    ids = replace(ids, "^'", "")
    # A spreadsheet's 1.23457E+11 has lost digits, and must not find anyone.
    exponent = matches(ids, r"\d(\.\d+)?[eE]\+0[0-5]|\d(\.\d{1,3})?e\+(0\d|1[0-4])")
    if exponent.any():
        ids = ids.mask(exponent, as_text(numbers(ids[exponent], ".")))
    return replace(ids, r"^0+(\d+)$", r"\1")


def yes_or_no(cells: pd.Series, yes: Iterable[str] = (), no: Iterable[str] = ()) -> pd.Series:
    """Read 0/1, true/false, yes/no and any further words as 0 and 1."""
    if is_numeric_dtype(cells):
        return cells.astype(float).where(cells.isin([0, 1]))
    meanings = dict.fromkeys([*_YES, *yes], 1.0) | dict.fromkeys([*_NO, *no], 0.0)
    return by_value(cells, lambda v: as_text(v).str.lower().map(meanings).astype(float))
