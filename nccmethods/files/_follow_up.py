"""The cohort's follow-up: when it starts, when it ends, and how."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import InputError, Note, some
from . import _dates
from ._options import DAYS, Options
from ._table import FLAG, Table
from ._values import TEXT, as_text, by_value

_BY_DATE = (
    "If the file gives the date of the event, blank for people without one, name that column with "
    "--event-date and give the end of follow-up with --end."
)
# Every program's count of days is in this range by now, and no age or calendar year is.
_DAY_COUNTS = (2200, 100_000)


@dataclass(frozen=True)
class FollowUp:
    """The columns time, event, and perhaps entry and competing; and where they came from."""

    columns: dict[str, pd.Series]
    sources: dict[str, str | None]
    unit: str | None  # None if it is the file's own
    censored: str | None  # a warning about what may be a competing event
    delayed: bool  # whether people come under observation after time 0
    recorded: pd.Series  # who has an event in the file, even after follow-up ended


@dataclass(frozen=True)
class _Times:
    """The columns of follow-up, which all hold one ``kind``: numbers, durations or dates.

    Dates are held as durations since 1970, and ``order`` is that of their day and month.
    """

    table: Table
    kind: str
    values: dict[str, pd.Series]
    order: str
    has_start: bool  # without one, numbers are lengths of follow-up and cannot be dates

    def earliest(self, columns: list[str]) -> pd.Series:
        """Return each person's earliest time among some columns."""
        if len(columns) == 1:
            return self.values[columns[0]]
        return pd.DataFrame({column: self.values[column] for column in columns}).min(axis=1)

    def too_late(self, column: str, ends: list[str]) -> pd.Series:
        """Mark those whose time in a column falls on a later day than one of their other ends.

        A date of death seldom has a clock time, and an event at 14:30 on that day must count.
        """
        own = self.values[column]
        late = pd.Series(False, own.index)
        for end in ends:
            other = self.values[end]
            after = own > other
            if self.kind == "dates" and after.any():
                close = after & (own - other < pd.Timedelta(days=2))
                same_day = self._day(column, close) <= self._day(end, close)
                after &= ~same_day.reindex(own.index, fill_value=False)
                self._doubt_hours(column, end, after & (own - other < pd.Timedelta(hours=14)))
            elif self.kind == "numbers" and self.has_start and other.min() > _DAY_COUNTS[0]:
                after &= np.floor(own) > other
            late |= after
        return late

    def _day(self, column: str, rows: pd.Series) -> pd.Series:
        return _dates.calendar_days(self.table.cells[column][rows], self.order)

    def _doubt_hours(self, column: str, end: str, rows: pd.Series) -> None:
        """Warn of a gap so short that a time zone which the file lost may be its cause."""
        if rows.any():
            self.table.warnings.append(
                f"For {rows.sum():,} people, {column!r} is a few hours after {end!r} but on the "
                "next day, so it does not count. If a time zone has moved one of these dates, "
                "export them without the time of day."
            )


def read_follow_up(table: Table, options: Options, drawn: FollowUp | None = None) -> FollowUp:
    """End each person's follow-up at the earliest of the times that the options name.

    To read another outcome, give the follow-up on which the sample was ``drawn``.
    """
    table = table.part(table.cells.copy(deep=False))  # which gains a column for each fixed date
    starts = {"entry": options.entry, "origin": options.origin}
    start = {role: _column(table, name, f"--{role}") for role, name in starts.items() if name}
    others = [_column(table, name, "--end") for name in options.end]
    if options.event_date:
        main = table.need(options.event_date, "--event-date")
        event = None
        if options.time != "time" or not others:
            others.append(table.need(options.time, "--end: a column, or one date for everyone"))
    elif drawn:
        main = table.need(options.time, "--outcome time=COL")
        event = table.need(options.event, "--outcome event=COL")
    else:
        main = table.need(options.time, f"--time. {_BY_DATE[:-1]}")
        event = table.need(options.event, f"--event. {_BY_DATE[:-1]}")
    death = table.need(options.death_date, "--death-date") if options.death_date else None
    ends = list(dict.fromkeys(filter(None, [main, death, *others])))

    recorded, competing, censored = _read_causes(table, options, event, death, drawn)
    times = _read_times(table, [*ends, *start.values()], has_start=bool(start))
    for column in start.values():
        if times.values[column].hasnans:
            table.refuse(column, times.values[column].isna(), "has no value", "Fill it in.")
    end = times.earliest(ends)
    if end.hasnans:
        remedy = "Give another --end, such as the date on which follow-up closed for everyone."
        remedy = remedy if others else f"Fill it in. {_BY_DATE}"
        table.refuse(ends[-1], end.isna(), "has no value", remedy)

    if recorded is None:
        recorded = times.values[main].notna()
    undated = recorded & times.values[main].isna()
    if undated.any():
        table.refuse(main, undated, "has no value for an event", "Fill it in.")
    late = times.too_late(main, ends[1:])
    events = recorded & ~late
    if (recorded & late).any():
        count = (recorded & late).sum()
        table.notes.append(f"{count:,} events came after follow-up ended, and do not count.")
    if competing is not None:
        competing = competing & ~events & ~late
    if death:
        died = times.values[death].notna() & ~times.too_late(death, ends) & ~events
        if any(table.find(name) == death for name in options.competing):
            competing = died if competing is None else competing | died
        elif died.any() and competing is None:
            censored = _censored(f"{died.sum():,} deaths before the event", f"{death!r}")

    clock, unit, scale = _on_time_scale(times, options, end, start)
    delayed = "entry" in clock
    length = clock["time"] - clock.get("entry", 0)
    if drawn:
        clock = _without_those_who_left(table, clock, length, events)
    else:
        for column in ends:
            _check_order(table, column, length.where(times.values[column] == end), events)
    listed = ", ".join(map(repr, ends))
    if len(ends) > 1:
        listed = f"the earliest of {listed}"
    table.notes.append(f"Follow-up ends at {listed}{scale}")

    columns = {"time": clock["time"], "event": events.astype("int64")}
    if "entry" in clock:
        columns["entry"] = clock["entry"]
    if competing is not None:
        columns["competing"] = competing.astype("int64")
        table.notes.append(f"{competing.sum():,} people had the competing event first.")
    sources: dict[str, str | None] = {"time": main, "event": event or main, **start}
    sources["competing"] = table.find(*options.competing)
    sources.update({f"end {column}": column for column in ends})
    return FollowUp(columns, sources, unit, censored, delayed=delayed, recorded=recorded)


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
    table: Table, options: Options, column: str | None, death: str | None, drawn: FollowUp | None
) -> tuple[pd.Series | None, pd.Series | None, str | None]:
    """Read who had the event and who a competing one, as far as codes and flags say so.

    The third value is a warning if people with another code were treated as censored.
    """
    marks = _marks_by_code(table, options, column) if column else {}
    rivals = [marks[code] for code in options.competing if code in marks]
    coded = _any(rivals) if rivals else pd.Series(False, table.cells.index)
    remedy = f"{FLAG} If it holds the dates of death, name it with --death-date as well."
    for name in options.competing:
        flag = None if name in marks else table.need(name, "--competing")
        if flag and flag != death:
            rivals.append(table.flags(flag, remedy) == 1)
    competing = _any(rivals) if rivals else None
    if column is None:
        return None, competing, None

    cells = table.known(column) if drawn else table.cells[column]
    if not options.event_value:
        _check_blanks(table, column, cells.isna(), drawn, all_named=False)
        remedy = (
            "Such codes do not say which is the event: name it with --event-value, as in "
            "--event-value 2. Every other code then counts as censored, unless --competing names "
            "it. Remove any row of totals."
        )
        flags = table.part(cells[~coded].to_frame()).flags(column, remedy)
        return (flags == 1).reindex(coded.index, fill_value=False), competing, None
    events = _any([marks[code] for code in options.event_value])
    if (events & coded).any():
        raise InputError("--event-value and --competing name the same code. Give each its own.")
    others = cells[~events & ~coded].dropna().drop_duplicates()
    rest = sorted(as_text(others).str.casefold().unique())
    _check_blanks(table, column, cells.isna(), drawn, all_named=not rest)
    if cells.hasnans:
        rest.insert(0, "blank")
    table.notes.append(
        f"In {column!r}, {some(options.event_value)} marks the event. "
        f"Censored: {some(rest) or 'nobody'}."
    )
    if len(rest) < 2 or options.competing:
        return events, competing, None
    which = rest[1] if len(rest) == 2 and rest[0] in ("0", "blank") else "and the code"
    return events, None, _censored(f"people coded {some(rest)} in {column!r}", which)


def _marks_by_code(table: Table, options: Options, column: str) -> dict[str, pd.Series]:
    """Mark the rows of each code that is named. A competing event may name a column instead."""
    marks = {}
    for code in [*options.event_value, *options.competing]:
        rows = _coded(table, column, code)
        if rows.any():
            marks[code] = rows
        elif code in options.event_value or not table.find(code):
            option = "--event-value" if code in options.event_value else "--competing"
            codes = sorted(as_text(table.cells[column]).dropna().unique())
            raise InputError(
                f"{option} {code} is not in column {column!r} of {table.name}, "
                f"which is coded {some(codes)}."
            )
    return marks


def _check_blanks(
    table: Table, column: str, blank: pd.Series, drawn: FollowUp | None, all_named: bool
) -> None:
    """Refuse blanks in the column of events, unless they can only mean that there was no event.

    They do if the options name all the other codes, and in a subtype of the event for which the
    sample was ``drawn``: a column that is blank for everyone without that event.
    """
    if drawn and blank[~drawn.recorded].all():
        untyped = (blank & drawn.recorded).sum()
        if untyped:
            table.warnings.append(
                f"{column!r} is blank for {untyped:,} people who had the event, and they were "
                "censored at that time. Absolute risks of a subtype are then too low, and hazard "
                "ratios hold only if having a known subtype is unrelated to the markers."
            )
    elif blank.any() and not all_named:
        if drawn:
            remedy = "Fill it in: only a subtype, which no one without the event has, may be blank."
        else:
            remedy = f"Fill it in, or delete those rows if they are notes or totals. {_BY_DATE}"
        table.refuse(column, blank, "has no value", remedy)


def _any(marks: list[pd.Series]) -> pd.Series:
    return pd.concat(marks, axis=1).any(axis=1)


def _coded(table: Table, column: str, code: str) -> pd.Series:
    """Mark the rows that hold a code, or a value with that label."""
    sought = as_text(pd.Series([code], dtype=TEXT)).str.casefold()

    def read(cells: pd.Series) -> pd.Series:
        labels = cells.map(table.value_labels.get(column, {})).astype(TEXT)
        return as_text(cells).str.casefold().isin(sought) | labels.str.casefold().isin(sought)

    return by_value(table.cells[column], read).astype("boolean").fillna(False).astype(bool)


def _read_times(table: Table, columns: list[str], has_start: bool) -> _Times:
    """Read columns that must all hold numbers, all durations, or all dates."""
    order = table.date_order(columns)
    kinds, values = {}, {}
    for column in columns:
        cells = table.known(column)
        if cells.isna().all():
            continue
        spans = _dates.durations(cells)
        if spans is not None:
            unread = spans.isna() & cells.notna()
            if unread.any():
                table.refuse(column, unread, "holds unreadable durations", "Write 12 days.")
            kinds[column] = "durations"
            values[column] = spans
        elif _dates.holds_dates(cells):
            kinds[column] = "dates"
            values[column] = table.dates(column, order) - pd.Timestamp(0).as_unit("us")
        else:
            kinds[column] = "numbers"
            values[column] = table.numbers(column)
    if len(set(kinds.values())) > 1:
        listed = ", ".join(f"{column!r} holds {kind}" for column, kind in kinds.items())
        raise InputError(
            f"In {table.name}, {listed}. Give the start and the end of follow-up in the same form. "
            "If --time is already the length of follow-up, and the controls were drawn on time "
            "since entry, leave out --entry and --origin."
        )
    kind = next(iter(kinds.values()), "numbers")
    blank = pd.Series(None, table.cells.index, float if kind == "numbers" else "m8[us]")
    values = {column: values.get(column, blank) for column in columns}
    return _Times(table, kind, values, order, has_start)


def _on_time_scale(
    read: _Times, options: Options, end: pd.Series, start: dict[str, str]
) -> tuple[dict[str, pd.Series], str | None, str]:
    """Return `time` and any delayed `entry`, their unit, and the end of a sentence about them."""
    table, kind, values = read.table, read.kind, read.values
    if kind == "dates" and not start:
        raise InputError(
            f"Column {next(iter(values))!r} of {table.name} holds dates. "
            "Name the column of dates on which follow-up starts with --entry."
        )
    zero = None  # which of the starts is time 0
    if "origin" in start:
        zero = "origin"
    elif kind == "dates":
        zero = "entry"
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
        periods = any(column in table.periods for column in values)
        days = bool(start) and not periods and _DAY_COUNTS[0] < end.max() < _DAY_COUNTS[1]
        if not days and unit != "days":
            text = (
                f"--time-unit {unit} was not applied, because follow-up is given in plain numbers "
                "and not in dates. Times and the horizon are in the file's own unit."
            )
            table.warnings.append(Note(text, kind="unused option"))
        unit = unit if days and unit != "days" else None
        if not zero and start and (periods or times["entry"].between(10_000, 60_000).all()):
            table.warnings.append(
                f"{start['entry']!r} looks like dates stored as numbers, so the time scale "
                "is the calendar. If the controls were drawn on time since entry, give it as "
                "--origin, not --entry."
            )
    times = {role: value / DAYS[unit or "days"] for role, value in times.items()}
    if "entry" in times and (times["entry"] < 0).any():
        remedy = "Times count up from zero: correct these rows, or give an earlier --origin."
        table.refuse(start["entry"], times["entry"] < 0, "is before time zero", remedy)
    note = f", counted from {start[zero]!r}" if zero else ""
    note += f", in {unit} (see --time-unit)." if unit else ", in the file's own unit."
    if "entry" in times:
        note += f" Entry is delayed: people are at risk after {start['entry']!r}."
    return times, unit, note


def _check_order(table: Table, column: str, length: pd.Series, events: pd.Series) -> None:
    """Refuse a cohort with people who were never at risk, and so could not have been drawn."""
    prevalent = "People who had the disease at entry were never at risk: delete only their rows."
    early = length < 0
    if early.any():
        remedy = (
            "Correct those rows, or check that --entry is the start of follow-up. For a later "
            "start than that of the sampling, such as a lag, keep every row and give it as "
            "--outcome entry=COL."
        )
        if (early & events).any():
            remedy += f" {prevalent}"
        table.refuse(column, early, "ends follow-up before it starts", remedy)
    at_entry = (length == 0) & events
    if at_entry.any():
        remedy = f"{prevalent} Give anyone else a short follow-up, such as half a day."
        table.refuse(column, at_entry, "has an event on the day of entry", remedy)


def _without_those_who_left(
    table: Table, clock: dict[str, pd.Series], length: pd.Series, events: pd.Series
) -> dict[str, pd.Series]:
    """Keep those who are never at risk of another outcome, since everyone's weight needs them.

    `Study.with_outcome` knows them by an entry that is not before their exit.
    """
    left = (length < 0) | ((length == 0) & events)
    if not left.any():
        return clock
    table.notes.append(
        f"For {left.sum():,} people, {(left & events).sum():,} of them with the event, this "
        "follow-up ends by the time that it starts. They are not at risk in this analysis, and "
        "everyone else's weight is unchanged."
    )
    time = clock["time"].clip(lower=0)
    entry = (time - length).where(left, clock.get("entry", 0))
    return {"time": time, "entry": entry}
