"""A cohort's follow-up, checked and put in one order whatever the order of the user's rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats, Ints
from .._base.errors import MAX_ROWS, InputError, refuse_rows, require_columns, some

# Times closer than this share of the longest differ by binary rounding alone, and are tied.
ROUNDING = 1e-12


class Cohort:
    """Everyone's follow-up, as arrays sorted by time, events first, then by id.

    A *person* in the rest of the library is a position in these arrays. Person ``j`` is row
    ``order[j]`` of the user's table, and ``index`` holds the ids in the order of that table.
    """

    def __init__(self, data: pd.DataFrame, id: str, time: str, event: str, entry: str | None):
        require_columns(data, [id, time, event] + ([] if entry is None else [entry]), "the cohort")
        if not 0 < len(data) <= MAX_ROWS:
            raise InputError(f"The cohort has {len(data):,} rows; it needs 1 to {MAX_ROWS:,}.")
        self.table = data.copy()
        self.columns = {"id": id, "time": time, "event": event, "entry": entry}
        self._declared = {k: data[k].array.copy() for k in self.columns.values() if k is not None}
        self.index = _unique_ids(data, id)
        self.order: Ints = np.arange(len(data))  # unsorted while the columns that sort are checked
        times, events, entries = self.follow_up(time, event, entry)
        start = "0" if entry is None else repr(entry)
        self.refuse(times < entries, f"Column {time!r} is before {start}", "Correct them.")
        self.refuse(
            events & (times == entries),
            f"The event falls on the day of entry ({time!r} equals {start})",
            "They were never at risk: exclude them as prevalent cases, or add half a day.",
        )
        self.order = _canonical_order(times, events, self.index)
        self.time, self.event = times[self.order], events[self.order]
        self.entry = entries[self.order]

    def __len__(self) -> int:
        return len(self.index)

    @property
    def data(self) -> pd.DataFrame:
        """The user's table, once it is seen that its rows are still those of the arrays.

        The user holds the same table as `Study.data`, and may add columns to it.
        """
        for name, declared in self._declared.items():
            column = self.table.get(name)
            if not (isinstance(column, pd.Series) and declared.equals(column.array)):
                raise InputError(
                    f"The rows of study.data were sorted or removed, or its column {name!r} was "
                    "changed, after the study was made. Make the study again, and sort or edit "
                    "a copy: study.data.copy(). To analyse some of the people use subset(), and "
                    "for other follow-up use with_outcome()."
                )
        return self.table

    def follow_up(
        self, time: str, event: str, entry: str | None, among: Flags | None = None
    ) -> tuple[Floats, Flags, Floats]:
        """Return everyone's exit time, event and entry time, read ``among`` those analysed."""
        names = [name for name in (time, entry) if name is not None]
        times = _tie(np.array([self._times(name, among) for name in names]))
        events = self.flags(event, among)
        if not events.any():
            raise InputError(f"The cohort has no events: column {event!r} is 0 on every row.")
        entries = np.zeros(len(self)) if entry is None else times[1]
        return times[0], events, entries

    def ids(self, people: Ints | Flags) -> pd.Index:
        """Return the ids of these people."""
        return self.index[self.order[people]]

    def rows(self, people: Ints, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Return the rows of these people, indexed by id; only some columns, if they are named."""
        data, rows = self.data, self.order[people]
        if columns is None:
            return data.iloc[rows].set_axis(self.index[rows])
        require_columns(data, columns)
        taken = {name: data[name].array.take(rows) for name in columns}
        return pd.DataFrame(taken, index=self.index[rows], copy=False)

    def locate(self, ids: pd.Series) -> Ints:
        """Return the person with each id, or -1 for an id that is not in the cohort."""
        found = self.index.get_indexer(pd.Index(ids))
        return np.where(found < 0, -1, np.argsort(self.order)[found])

    def by_id(self, values: np.ndarray, name: str) -> pd.Series:
        """Label one value per person by id, in the order of the user's rows."""
        unsorted = np.empty_like(values)
        unsorted[self.order] = values
        return pd.Series(unsorted, index=self.index, name=name)

    def refuse(self, bad: Flags, problem: str, remedy: str) -> None:
        """Raise an error naming the people flagged, if there are any."""
        if bad.any():
            refuse_rows(self.ids(bad), problem, remedy, lead=" for id")

    def numbers(self, column: str, among: Flags | None = None) -> Floats:
        """Return a column that must hold a finite number; 0 for anyone not ``among`` these."""
        values = self._complete(column, among)
        if values.dtype.kind in "mM":
            raise InputError(
                f"Column {column!r} holds dates or durations. Convert it to numbers, such as days."
            )
        if np.asarray(values).dtype == np.float32:  # read as typed: 30.4, not 30.399999618
            values = pd.Series(np.asarray(values).astype(str).astype(float))
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
        numbers = _spread(numbers, among)
        self.refuse(
            ~np.isfinite(numbers), f"Column {column!r} is not a finite number", "Correct them."
        )
        return numbers

    def matching_values(self, column: str) -> Floats:
        """Return a column that is matched within a caliper. Dates and durations count in days."""
        days = as_days(self._complete(column))
        return self.numbers(column) if days is None else days

    def flags(self, column: str, among: Flags | None = None) -> Flags:
        """Return a column that must hold 0 or 1; false for anyone not ``among`` these."""
        values = self._complete(column, among)
        others = [value for value in values.unique().tolist() if value not in (0, 1)]
        self.refuse(
            _spread(values.isin(others).to_numpy(), among),
            f"Column {column!r} holds {some(map(repr, others))}",
            "Recode it as 1 for yes and 0 for no.",
        )
        return _spread(values.to_numpy(bool), among)

    def categories(self, column: str, among: Flags | None = None) -> tuple[Ints, list[Any]]:
        """Return codes for a column's distinct values, and those values."""
        codes, levels = pd.factorize(self._complete(column, among))
        return codes, levels.tolist()

    def _complete(self, column: str, among: Flags | None = None) -> pd.Series:
        data = self.data
        require_columns(data, [column], "the cohort")
        values = data[column].iloc[self.order]
        self.refuse(
            values.isna().to_numpy() & (True if among is None else among),
            f"Column {column!r} is missing",
            "It is needed for the unsampled too, so fill it in. Remove from the cohort only people "
            "who could never have been sampled; to leave others out of an analysis, use subset().",
        )
        return values if among is None else values[among]

    def _times(self, column: str, among: Flags | None) -> Floats:
        times = self.numbers(column, among)
        self.refuse(times < 0, f"Column {column!r} is negative", "Times count up from 0.")
        return times


def as_days(values: pd.Series) -> Floats | None:
    """Return dates as days since the earliest, and durations as days; None for anything else."""
    if values.dtype == object and pd.api.types.infer_dtype(values) in ("date", "datetime"):
        values = pd.Series(np.array(values.where(values.notna(), None), "datetime64[us]"))
    if values.dtype.kind not in "mM":
        return None
    if values.dtype.kind == "M":
        values = values - values.min()
    return values.dt.total_seconds().to_numpy(float, na_value=np.nan) / 86_400


def _spread(values: np.ndarray, among: Flags | None) -> np.ndarray:
    """Put the values of some people in their places among everyone's, with 0 for the others."""
    if among is None:
        return values
    everyone = np.zeros(len(among), values.dtype)
    everyone[among] = values
    return everyone


def _unique_ids(data: pd.DataFrame, column: str) -> pd.Index:
    ids = pd.Index(data[column], name=column, copy=True)
    if ids.hasnans:
        rows = np.flatnonzero(ids.isna()) + 1
        refuse_rows(rows, f"Column {column!r} is missing", "Give everyone an id.", lead=" in row")
    if not ids.is_unique:
        problem = f"Column {column!r} holds duplicate ids"
        repeated = ids[ids.duplicated()].unique()
        refuse_rows(repeated, problem, "The cohort needs one row per person.", lead=":")
    return ids


def _tie(times: Floats) -> Floats:
    """Give one value, the least, to times such as 50.8 - 50.1 and 40.8 - 40.1."""
    distinct = np.unique(times)
    kept = distinct[np.r_[True, np.diff(distinct) > ROUNDING * distinct[-1]]]
    if len(kept) == len(distinct):
        return times
    return kept[np.searchsorted(kept, times, side="right") - 1]


def _canonical_order(time: Floats, event: Flags, ids: pd.Index) -> Ints:
    """Sort so that a seed gives the same result for any order of rows and any type of id."""
    order = np.argsort(time)
    same = np.diff(time[order]) == 0
    tied = np.r_[same, False] | np.r_[False, same]
    rows = order[tied]
    text = np.array(ids[rows].tolist(), str)
    order[tied] = rows[np.lexsort((text, np.char.lstrip(text, "0"), ~event[rows], time[rows]))]
    return order
