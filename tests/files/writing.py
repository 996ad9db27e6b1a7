"""Ways to write a table down."""

import pandas as pd
import pyreadstat


def csv(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2),
    "parquet": lambda frame, path: frame.set_index("id").to_parquet(path),
    "dta": lambda frame, path: frame.rename(columns={"case": "_case"}).to_stata(
        path, write_index=False, version=118
    ),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
}


def with_dates(cohort, form=None):
    start = pd.Timestamp("2001-01-01") + pd.to_timedelta(cohort.index * 5, "D")
    dates = {"start": pd.Series(start), "stop": start + pd.to_timedelta(cohort["time"], "D")}
    dates = {name: days.dt.strftime(form) if form else days for name, days in dates.items()}
    return cohort.drop(columns="time").assign(**dates)
