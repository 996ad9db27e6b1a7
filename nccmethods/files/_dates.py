"""Reading a column of cells as dates or durations, and noticing dates that are not real."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ._values import as_text, by_value, is_text, matches, replace

DAY_AND_MONTH = r"^(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4})\b(.*)$"
_COMPACT = r"((18|19|2\d)\d\d(0[1-9]|1[0-2])[0-3]\d|9999[01]\d[0-3]\d)"
_SPELLED = (
    r"\d{1,4}[-/. ]+\d{1,2}[-/. ]+\d{2,4}.*|\d{1,2}\W*[A-Za-z]{3}.*\d\d.*|[A-Za-z]{3}.*\d{4}.*"
)


def after(zero: str | None, seconds: pd.Series) -> pd.Series:
    """Turn seconds since a day into dates; without such a day, into durations."""
    spans = (seconds * 1e6).round().where(seconds.abs() < 1e12).to_numpy().astype("m8[us]")
    return pd.Series(spans if zero is None else np.datetime64(zero, "us") + spans, seconds.index)


def in_days(spans: pd.Series) -> pd.Series:
    """Turn durations into days. pandas 2 would go by nanoseconds, which overflow in 292 years."""
    return pd.Series(spans.to_numpy() / np.timedelta64(1, "D"), spans.index)


def durations(cells: pd.Series) -> pd.Series | None:
    """Read a column such as "12 days 06:00:00", or return None if it holds something else."""
    if cells.dtype.kind == "m":
        return cells
    pattern = r"-?[\d.]+ ?(days?|d|weeks?|hours?)\b.*|P\d+D.*|\d+:\d\d:\d\d(\.\d+)?"
    if not is_text(cells) or not matches(cells.dropna().head(100), pattern).any():
        return None
    readable = cells.where(matches(cells, pattern)).astype(object)
    return by_value(readable, lambda text: pd.to_timedelta(text, errors="coerce"))


def holds_dates(cells: pd.Series) -> bool:
    """Say whether a column holds dates, as such, in words or as YYYYMMDD."""
    if cells.dtype.kind == "M":
        return True
    head = as_text(cells.dropna().head(100))
    return bool(matches(head, f"{_COMPACT}|{_SPELLED}").sum() > len(head) / 2)


def day_and_month(cells: pd.Series) -> pd.DataFrame:
    """Return the first two numbers of each distinct date that is written like 01/02/2024."""
    text = cells.dropna().drop_duplicates() if is_text(cells) else as_text(cells[:0])
    text = text[matches(text, DAY_AND_MONTH)]
    return pd.DataFrame({k: replace(text, DAY_AND_MONTH, rf"\{k}").astype(int) for k in (1, 2)})


def dates(cells: pd.Series, order: str) -> pd.Series:
    """Read dates with four-digit years. Times with a zone are given in UTC."""
    if cells.dtype.kind == "M":
        return (cells.dt.tz_convert(None) if cells.dt.tz else cells).dt.as_unit("us")
    return by_value(cells, lambda distinct: _parse(as_text(distinct), order))


def calendar_days(cells: pd.Series, order: str) -> pd.Series:
    """Read the day of each date as it was written, in its own time zone."""
    if cells.dtype.kind == "M":
        local = cells.dt.tz_localize(None)
    else:
        zone = r"(:\d\d[\d.]*(?: ?[AP]M)?) ?(?:Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d?:?(?:\d\d)?)$"
        local = replace(as_text(cells), zone, r"\1")
    return dates(local, order).dt.normalize()


def _parse(text: pd.Series, order: str) -> pd.Series:
    text = replace(text, DAY_AND_MONTH, r"\3-\2-\1\4" if order == "dmy" else r"\3-\1-\2\4")
    text = replace(text, r"^(\d+[A-Za-z]{3}\d{4}):", r"\1 ")  # SAS's 01JAN2024:12:00:00
    iso = text.where(matches(text, r"\d{4}.{4,}"))
    parsed = dates(pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce"), order)
    # Month names, AM and PM, or a year that pandas 2 cannot hold in nanoseconds.
    named = matches(text, r".*[A-Za-z]{3}.*") & matches(text, r".*\d{4}.*")
    other = matches(text, r"\d{4}-(0?[1-9]|1[0-2])-.*|\d{4}(0[1-9]|1[0-2])\d\d")
    moments = parsed.to_numpy(copy=True)
    for k in np.flatnonzero(parsed.isna() & (named | other)):
        with suppress(ValueError, OverflowError):
            moments[k] = pd.Timestamp(text.iloc[k]).to_datetime64()
    return pd.Series(moments, text.index)


def placeholders(moments: pd.Series) -> list[str]:
    """Find dates such as 2099-12-31 or 1900-01-01 that stand for no date."""
    days = pd.Series(moments.dropna().dt.normalize().unique()).sort_values()
    year, month, day = days.dt.year, days.dt.month, days.dt.day
    round_ = (day == month) | ((month == 12) & (day >= 30))
    zero = year.isin([1960, 1970]) & (days.dt.day_of_year == 1)  # what programs make of a 0
    remote = (year >= 2099) | (year < 1800)
    suspect = remote | zero | (round_ & ~year.between(1905, pd.Timestamp.now().year))
    period = (year.diff() > 2).cumsum()  # a new one starts after each gap of years
    apart = ~period.isin(period[~suspect]) & (not suspect.all())
    return [str(date)[:10] for date in days[remote | (suspect & apart)]]


def looks_swapped(cells: pd.Series) -> bool:
    """Recognise Excel's work: it took for dates just those whose day could be a month."""
    left = day_and_month(cells)
    if left.empty or (left.max(axis=1) <= 12).any():
        return False
    taken = dates(cells[matches(cells, r"\d{4}-.*")], "dmy").dropna().dt
    return bool((taken.day <= 12).all() and (taken.day != taken.month).any())
