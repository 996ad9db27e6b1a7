"""The cohort's follow-up: when it starts, when it ends, and how."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._base.errors import InputError, some
from . import _dates
from ._options import DAYS, Options
from ._table import FLAG, Table
from ._values import TEXT, as_text, by_value

_BY_DATE = (
    "If the file gives the date of the event, blank for people without one, name that column with "
    "--event-date and give the end of follow-up with --end."
)


@dataclass(frozen=True)
class FollowUp:
    """The columns time, event, and perhaps entry and competing; and where they came from."""

    columns: dict[str, pd.Series]
    sources: dict[str, str | None]
    unit: str | None  # None if it is the file's own
    censored: str | None  # a warning about what may be a competing event


def read_follow_up(table: Table, options: Options) -> FollowUp:
    """End each person's follow-up at the earliest of the times that the options name."""
    table = table.part(table.cells.copy(deep=False))  # which gains a column for each fixed date
    starts = {"entry": options.entry, "origin": options.origin}
    start = {role: _column(table, name, f"--{role}") for role, name in starts.items() if name}
    others = [_column(table, name, "--end") for name in options.end]
    if options.event_date:
        main, event = table.need(options.event_date, "--event-date"), None
        if options.time != "time" or not others:
            others.append(table.need(options.time, "--end: a column, or one date for everyone"))
    else:
        main = table.need(options.time, f"--time. {_BY_DATE[:-1]}")
        event = table.need(options.event, f"--event. {_BY_DATE[:-1]}")
    death = table.need(options.death_date, "--death-date") if options.death_date else None
    ends = list(dict.fromkeys(filter(None, [main, death, *others])))

    events, competing, censored = _read_causes(table, options, event, death)
    kind, values = _read_times(table, [*ends, *start.values()])
    for column in start.values():
        if values[column].hasnans:
            table.refuse(column, values[column].isna(), "has no value", "Fill it in.")
    end = values[main] if len(ends) == 1 else pd.DataFrame({c: values[c] for c in ends}).min(axis=1)
    if end.hasnans:
        remedy = "Give another --end, such as the date on which follow-up closed for everyone."
        remedy = remedy if others else f"Fill it in. {_BY_DATE}"
        table.refuse(ends[-1], end.isna(), "has no value", remedy)
    events = values[main].notna() if events is None else events
    if (undated := events & values[main].isna()).any():
        table.refuse(main, undated, "has no value for an event", "Fill it in.")
    if (late := events & (values[main] > end)).any():
        table.notes.append(f"{late.sum():,} events came after follow-up ended, and do not count.")
    events &= ~late
    died = (values[death] == end) & ~events if death else None
    if competing is not None:
        competing = competing & ~events & ~(values[main] > end)
    if died is not None and any(table.find(name) == death for name in options.competing):
        competing = died if competing is None else competing | died
    elif died is not None and died.any() and competing is None:
        censored = _censored(f"{died.sum():,} deaths before the event", f"{death!r}")

    times, unit, scale = _on_time_scale(table, options, kind, end, start, values)
    length = times["time"] - times.get("entry", 0)
    for column in ends:
        _check_order(table, column, length.where(values[column] == end), events)
    listed = ", ".join(map(repr, ends))
    table.notes.append(f"Follow-up ends at {'the earliest of ' * (len(ends) > 1)}{listed}{scale}")
    columns = {"time": times.pop("time"), "event": events.astype("int64"), **times}
    if competing is not None:
        columns["competing"] = competing.astype("int64")
        table.notes.append(f"{competing.sum():,} people had the competing event first.")
    sources: dict[str, str | None] = {"time": main, "event": event or main, **start}
    sources["competing"] = table.find(*options.competing)
    sources.update({f"end {column}": column for column in ends})
    return FollowUp(columns, sources, unit, censored)


def _column(table: Table, name: str, option: str) -> str:
    """Find a column, or make one of a date or number that holds for everyone."""
    if not table.find(name) and re.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:]+)?|-?\d+(\.\d+)?", name):
        value = float(name) if "-" not in name[1:] else name
        table.cells[name] = pd.Series(value, table.cells.index, TEXT if value == name else float)
    return table.need(name, f"{option}, or give one date for everyone, written like 2020-12-31")


def _censored(who: str, competing: str) -> str:
    return (
        f"The {who} were treated as censored. That is right for hazard ratios. But if they can no "
        "longer have the event, as after a death, absolute risks are too high: give --competing "
        f"{competing} to treat this as a competing event."
    )


def _read_causes(
    table: Table, options: Options, column: str | None, death: str | None
) -> tuple[pd.Series | None, pd.Series | None, str | None]:
    """Read who had the event and who a competing one, as far as codes and flags say so."""
    marks: dict[str, pd.Series] = {}
    if column is not None:
        if (cells := table.cells[column]).hasnans:
            remedy = f"Fill it in, or delete those rows if they are notes or totals. {_BY_DATE}"
            table.refuse(column, cells.isna(), "has no value", remedy)
        for code in [*options.event_value, *options.competing]:
            if (rows := _coded(table, column, code)).any():
                marks[code] = rows
            elif code in options.event_value or not table.find(code):
                option = "--event-value" if code in options.event_value else "--competing"
                raise InputError(
                    f"{option} {code} is not in column {column!r} of {table.name}, "
                    f"which is coded {some(sorted(as_text(cells).unique()))}."
                )
    remedy = f"{FLAG} If it holds the dates of death, name it with --death-date as well."
    rivals = [marks[code] for code in options.competing if code in marks]
    coded = _any(rivals) if rivals else pd.Series(False, table.cells.index)
    for name in options.competing:
        if name not in marks and (flag := table.need(name, "--competing")) != death:
            rivals.append(table.flags(flag, remedy) == 1)
    competing = _any(rivals) if rivals else None
    if column is None:
        return None, competing, None
    if not options.event_value:
        remedy = (
            "Such codes do not say which is the event: name it with --event-value, as in "
            "--event-value 2. Every other code then counts as censored, unless --competing names "
            "it. Remove any row of totals."
        )
        flags = table.part(table.cells.loc[~coded, [column]]).flags(column, remedy)
        return (flags == 1).reindex(coded.index, fill_value=False), competing, None
    events = _any([marks[code] for code in options.event_value])
    if (events & coded).any():
        raise InputError("--event-value and --competing name the same code. Give each its own.")
    rest = sorted(as_text(cells[~events & ~coded].drop_duplicates()).str.casefold().unique())
    table.notes.append(
        f"In {column!r}, {some(options.event_value)} marks the event. "
        f"Censored: {some(rest) or 'nobody'}."
    )
    if len(rest) < 2 or options.competing:
        return events, competing, None
    which = rest[1] if len(rest) == 2 and rest[0] == "0" else "and the code"
    return events, None, _censored(f"people coded {some(rest)} in {column!r}", which)


def _any(marks: list[pd.Series]) -> pd.Series:
    return pd.concat(marks, axis=1).any(axis=1)


def _coded(table: Table, column: str, code: str) -> pd.Series:
    """Mark the rows that hold a code, or a value with that label."""
    sought = as_text(pd.Series([code], dtype=TEXT)).str.casefold()

    def read(cells: pd.Series) -> pd.Series:
        labels = cells.map(table.value_labels.get(column, {})).astype(TEXT)
        return as_text(cells).str.casefold().isin(sought) | labels.str.casefold().isin(sought)

    return by_value(table.cells[column], read).astype(bool)


def _read_times(table: Table, columns: list[str]) -> tuple[str, dict[str, pd.Series]]:
    """Read columns that all hold numbers, all durations, or all dates (as durations since 1970)."""
    order, kinds, values = table.date_order(columns), {}, {}
    for column in columns:
        if (cells := table.known(column)).isna().all():
            continue
        if (spans := _dates.durations(cells)) is not None:
            if (unread := spans.isna() & cells.notna()).any():
                table.refuse(column, unread, "holds unreadable durations", "Write 12 days.")
            kinds[column], values[column] = "durations", spans
        elif _dates.holds_dates(cells):
            kinds[column] = "dates"
            values[column] = table.dates(column, order) - pd.Timestamp(0).as_unit("us")
        else:
            kinds[column], values[column] = "numbers", table.numbers(column)
    if len(set(kinds.values())) > 1:
        listed = ", ".join(f"{column!r} holds {kind}" for column, kind in kinds.items())
        raise InputError(
            f"In {table.name}, {listed}. Give the start and the end of follow-up in the same form. "
            "If --time is already the length of follow-up, and the controls were drawn on time "
            "since entry, leave out --entry and --origin."
        )
    kind = next(iter(kinds.values()), "numbers")
    blank = pd.Series(None, table.cells.index, float if kind == "numbers" else "m8[us]")
    return kind, {column: values.get(column, blank) for column in columns}


def _on_time_scale(
    table: Table,
    options: Options,
    kind: str,
    end: pd.Series,
    start: dict[str, str],
    values: dict[str, pd.Series],
) -> tuple[dict[str, pd.Series], str | None, str]:
    """Return `time` and any delayed `entry`, their unit, and the end of a sentence about them."""
    if kind == "dates" and not start:
        raise InputError(
            f"Column {next(iter(values))!r} of {table.name} holds dates. "
            "Name the column of dates on which follow-up starts with --entry."
        )
    zero = "origin" if "origin" in start else "entry" if kind == "dates" else None
    times: dict[str, Any] = {"time": end}
    if "entry" in start and zero != "entry":
        times["entry"] = values[start["entry"]]
    if zero:
        times = {role: value - values[start[zero]] for role, value in times.items()}
    unit: str | None = options.time_unit
    if kind != "numbers":
        times = {role: _dates.in_days(value) for role, value in times.items()}
    else:
        if zero:  # subtraction must not break ties: 2001.3 - 2000.1 and 2002.3 - 2001.1
            times = {role: value.round(10) for role, value in times.items()}
        # Every program's count of days is past 2,200 by now, and no age or calendar year is.
        periods = any(column in table.periods for column in values)
        days = bool(start) and not periods and 2200 < end.max() < 100_000
        if not days and unit != "days":
            table.warnings.append(
                f"--time-unit {unit} was not applied, because follow-up is given in plain numbers "
                "and not in dates. Times and the horizon are in the file's own unit."
            )
        unit = unit if days and unit != "days" else None
        if not zero and start and (periods or times["entry"].between(10_000, 60_000).all()):
            table.warnings.append(
                f"{start['entry']!r} looks like dates stored as numbers, so the time scale "
                "is the calendar. If the controls were drawn on time since entry, give it as "
                "--origin, not --entry."
            )
    times = {role: value / DAYS[unit or "days"] for role, value in times.items()}
    if "entry" in times and (early := times["entry"] < 0).any():
        remedy = "Times count up from zero: correct these rows, or give an earlier --origin."
        table.refuse(start["entry"], early, "is before time zero", remedy)
    note = f", counted from {start[zero]!r}" if zero else ""
    note += f", in {unit} (see --time-unit)." if unit else ", in the file's own unit."
    if "entry" in times:
        note += f" Entry is delayed: people are at risk after {start['entry']!r}."
    return times, unit, note


def _check_order(table: Table, column: str, length: pd.Series, events: pd.Series) -> None:
    prevalent = "People who had the disease at entry were never at risk: delete only their rows."
    if (early := length < 0).any():
        remedy = "Correct those rows, or check that --entry is the start of follow-up."
        remedy += f" {prevalent}" if (early & events).any() else ""
        table.refuse(column, early, "ends follow-up before it starts", remedy)
    if (at_entry := (length == 0) & events).any():
        remedy = f"{prevalent} Give anyone else a short follow-up, such as half a day."
        table.refuse(column, at_entry, "has an event on the day of entry", remedy)
