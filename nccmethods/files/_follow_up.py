"""The cohort's ids, events and follow-up times."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._base.checks import InputError, some
from . import _values
from ._table import Table
from ._text import TEXT

DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


def read_ids(table: Table, column: str) -> pd.Series:
    """Read the cohort's ids, which must be distinct."""
    ids = table.ids(column)
    if not ids.is_unique:
        first = ids[ids.duplicated()].iloc[0]
        table.refuse(
            column,
            ids.duplicated(keep=False),
            "has duplicate ids",
            f"The cohort needs one row for each person: id {first}, for one, is in rows "
            f"{some(ids.index[ids == first])}. Remove or merge the repeats.",
        )
    return ids


def read_events(table: Table, column: str, event_value: Sequence[str]) -> pd.Series:
    """Read who had the event, as 0 and 1."""
    cells = table.complete(column)
    if not event_value:
        remedy = (
            "Such codes do not say which is the event: name it with --event-value, as in "
            "--event-value 2. Every other code then counts as censored. Remove any row of totals."
        )
        return table.flags(column, remedy).astype("int64")
    codes = _values.as_text(cells).str.casefold()
    labels = cells.map(table.labels.get(column, {})).astype(TEXT).str.casefold()
    wanted = _values.as_text(pd.Series(list(map(str, event_value)), dtype=TEXT)).str.casefold()
    for value in wanted:
        if not (codes.isin([value]) | labels.isin([value])).any():
            raise InputError(
                f"--event-value {value} is not in column {column!r} of {table.name}, "
                f"which is coded {some(sorted(codes.unique()))}."
            )
    events = codes.isin(wanted) | labels.isin(wanted)
    table.notes.append(
        f"In {column!r}, {some(event_value)} marks the event. "
        f"Censored: {some(sorted(codes[~events].unique())) or 'nobody'}."
    )
    return events.astype("int64")


def read_times(
    table: Table, columns: dict[str, str], events: pd.Series, time_unit: str
) -> tuple[dict[str, pd.Series], str | None]:
    """Read `time`, and `entry` if it is delayed, from the columns named time, entry and origin.

    Also return the unit of the result, or None if it is the file's own.
    """
    cells = {role: table.complete(column) for role, column in columns.items()}
    order = _date_order(table, columns)
    kinds, values = {}, {}
    for role, column in columns.items():
        if (spans := _values.durations(cells[role])) is not None:
            kinds[role] = "durations"
        elif (moments := _values.dates(cells[role], order)) is not None:
            kinds[role], spans = "dates", moments - pd.Timestamp(0, tz="UTC").as_unit("s")
        else:
            kinds[role], values[role] = "numbers", table.numbers(column)
            if values[role].isna().any():
                table.refuse(column, values[role].isna(), "has no value", "Fill it in.")
            continue
        if spans.isna().any():
            remedy = (
                "Write 2024-01-31, with all four digits of the year; or, for durations, 12 days."
            )
            table.refuse(column, spans.isna(), f"holds unreadable {kinds[role]}", remedy)
        values[role] = spans
    kind = kinds["time"]
    if set(kinds.values()) != {kind}:
        listed = ", ".join(f"{columns[role]!r} holds {held}" for role, held in kinds.items())
        raise InputError(
            f"In {table.name}, {listed}. Give --time, --entry and --origin in the same form. "
            "If --time is already the length of follow-up, leave the other two out."
        )
    if kind == "dates" and len(columns) == 1:
        raise InputError(
            f"Column {columns['time']!r} of {table.name} holds dates. "
            "Name the column of dates on which follow-up starts with --entry."
        )

    zero = "origin" if "origin" in columns else "entry" if kind == "dates" else None
    times: dict[str, Any] = {role: values[role] for role in columns if role != zero}
    if zero:
        times = {role: value - values[zero] for role, value in times.items()}
    if kind != "numbers":
        day = pd.Timedelta(days=1)
        times = {role: value / day / DAYS[time_unit] for role, value in times.items()}
    elif zero:  # subtraction must not break ties: 2001.3 - 2000.1 and 2002.3 - 2001.1
        times = {role: value.round(10) for role, value in times.items()}
    _check_order(table, columns["time"], times["time"] - times.get("entry", 0), events)

    unit = None if kind == "numbers" else time_unit
    note = f"Follow-up ends at {columns['time']!r}"
    note += f", counted from {columns[zero]!r}" if zero else ""
    note += f", in {unit} (see --time-unit)." if unit else ", in the file's own unit."
    if "entry" in times:
        note += f" Entry is delayed: people are at risk after {columns['entry']!r}."
    table.notes.append(note)
    return times, unit


def _date_order(table: Table, columns: dict[str, str]) -> str:
    """Settle whether 01/02/2024 is in January or February, from all the date columns together."""
    if table.spelling.date_order:
        return table.spelling.date_order
    orders, written = {"dmy", "mdy"}, None
    for column in columns.values():
        cells = table.cells[column]
        if _values.is_text(cells) and (rows := _values.matches(cells, _values.DAY_AND_MONTH)).any():
            orders &= _values.date_orders(cells)
            written = written or (column, rows)
    if written is None:
        return "dmy"
    if len(orders) != 1:
        problem = "could be swapped" if orders else "are not always in the same order"
        remedy = "Give --date-order dmy (day first) or --date-order mdy (month first)."
        table.refuse(*written, f"has dates whose day and month {problem},", remedy)
    first = "day" if orders == {"dmy"} else "month"
    table.notes.append(
        f"Dates have the {first} first: the other order would give impossible months."
    )
    return orders.pop()


def _check_order(table: Table, column: str, length: pd.Series, events: pd.Series) -> None:
    if (length < 0).any():
        remedy = "Correct those rows, or check that --time is the end and --entry the start."
        table.refuse(column, length < 0, "ends follow-up before it starts", remedy)
    if (at_entry := (length == 0) & (events == 1)).any():
        remedy = (
            "Nobody is at risk at the moment of entry. Remove these people if the disease was "
            "already present; otherwise give them a short follow-up, such as half a day."
        )
        table.refuse(column, at_entry, "has an event on the day of entry", remedy)
