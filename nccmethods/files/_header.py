"""Finding the row that names the columns, and choosing the columns to read."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from .._base.errors import MAX_ROWS, InputError

MAX_COLUMNS = 20_000
MAX_LINE = 4_000_000  # characters
HEAD = 200  # rows that are searched for the separator and the header
NARROW = 50  # columns of a file that `keep_narrow` keeps whole
SPACES = " \t\r\n\u00a0\u202f\u200b\ufeff"
# The folded names of columns of controls' ids. SAS's gmatch writes __IDCO.
CONTROLS = re.compile(r"(id)?(control|ctrl|ctl)s?(id)?s?\d*(id)?|_idco")
_NUMBER = re.compile(r"[-+]?[\d.,]+")


@lru_cache(maxsize=2 * MAX_COLUMNS)
def fold(name: str) -> str:
    """Reduce a name to what stays when its case and spacing change. The sign of CD4- stays."""
    name = unicodedata.normalize("NFKC", name).casefold().strip().replace("\u2212", "-")
    return re.sub(r"(?<=.)([\s_.\u200b]|(?<=\s)-|-(?=[^\W_]))", "", name)


def unsigned(name: str) -> str:
    """Reduce a name further, so that CD4, CD4- and CD4+ are alike."""
    return fold(name).replace("+", "").replace("-", "")


def count_known(cells: Iterable[str], expected: Iterable[str]) -> int:
    """Count the expected names among some cells."""
    words = {fold(cell) for cell in set(cells) if not _NUMBER.fullmatch(cell)}
    return len(words.intersection(map(fold, expected)))


def check_size(name: str, rows: int, columns: int = 0) -> None:
    """Refuse a table past the limits."""
    if rows > MAX_ROWS:
        raise InputError(f"{name} has more than {MAX_ROWS:,} rows, which is the limit.")
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{name} has more than {MAX_COLUMNS:,} columns, which is the limit. "
            "Export only the columns that the analysis needs."
        )


def check_line(name: str, length: int) -> None:
    """Refuse a line past the limit."""
    if length > MAX_LINE:
        raise InputError(
            f"{name} has a line of more than {MAX_LINE:,} characters, which is the limit. "
            "Export it again with a line for each row, and only the columns that are needed."
        )


def most_columns(columns: Sequence[str] | None, keep_narrow: bool) -> int:
    """Return the width up to which a file is read whole."""
    if columns is None:
        return MAX_COLUMNS
    return NARROW if keep_narrow else 0


@dataclass(frozen=True)
class Request:
    """The names sought in a file, which also help to find its sheet and its header."""

    names: Sequence[str] = ()
    whole_up_to: int = MAX_COLUMNS  # of a wider file, only the columns sought are read

    def pick(self, header: Sequence[str]) -> list[int]:
        """Return the positions to read, with those past the last name, which should be empty."""
        last = max((k for k, name in enumerate(header) if name), default=-1)
        sought = set(map(unsigned, self.names))
        return [
            k
            for k, name in enumerate(header)
            if k > last
            or last < self.whole_up_to
            or unsigned(name) in sought
            or ("control1" in sought and CONTROLS.fullmatch(fold(name)))
        ]


def find_header(name: str, head: list[list[str]], expected: Sequence[str]) -> tuple[int, str]:
    """Return the position of the row of column names, below any title, and a remark on it."""
    head = [[cell.strip(SPACES) for cell in row] for row in head]
    rows = [list(filter(None, row)) for row in head]
    filled = list(map(len, rows))
    if not any(filled):
        raise InputError(f"{name} is empty. Export it again.")
    known = [count_known(row, expected) for row in rows]
    at = known.index(max(known))
    if known[at] < 2:
        # The first row that is as full as any, or the names just above it if one is unnamed.
        at = filled.index(max(filled))
        numeric = [sum(bool(_NUMBER.fullmatch(cell)) for cell in row) for row in rows[: at + 1]]
        wordy = [k for k, count in enumerate(numeric) if filled[k] and count <= filled[k] / 2]
        if not wordy:
            raise InputError(
                f"{name} has no header: row {at + 1} holds values. "
                "Add a first row that names the columns."
            )
        names = [k for k in wordy if not numeric[k] and filled[k] >= max(filled[at] - 1, 2)]
        at = (names or wordy)[-1]
        if at and filled[at - 1] == filled[at] - 1 > 0 and _holds_values(head, at):
            at -= 1
    remark = f", with the header in row {at + 1}" if any(filled[:at]) else ""
    return at, remark


def _holds_values(head: list[list[str]], at: int) -> bool:
    """Tell a row of words under a header that lacks a name from a header under a title."""
    below = [row for row in head[at + 1 :] if row != head[at]]
    recurs = any(a and a == b for row in below for a, b in zip(head[at], row, strict=False))
    all_words = not any(_NUMBER.fullmatch(cell) for row in below[:1] for cell in row)
    return recurs or (all_words and not head[at - 1][0])
