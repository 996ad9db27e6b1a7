"""The columns on which those who were drawn can be compared with those who were not."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Flags, Floats, Ints
from .._method.cohort import as_days
from .._method.sample import Sample

# A wide cohort is checked on its first columns, after the times and the matching columns.
MOST_COLUMNS = 100
# Numbers with no more values than this are also compared as categories.
FEW_VALUES = 12
# A category with a smaller share of the people is not compared on its own.
SMALLEST_SHARE = 0.02


class Column(NamedTuple):
    """``values`` has an entry for each person compared: a number, a category's code, or NaN.

    ``levels`` names the common values. ``declared`` marks the times and the matching columns.
    """

    name: Any
    values: Floats
    ordered: bool
    levels: dict[float, str]
    declared: bool

    def ranks(self) -> Floats:
        """Return ranks between -1/2 and 1/2, and 0 for a missing value."""
        known = ~np.isnan(self.values)
        # Ranking against a thousand of the values is as good, and takes linear time.
        grid, counts = np.unique(self.values[known][:: known.sum() // 1000 + 1], return_counts=True)
        if not len(grid):
            return np.zeros(len(known))
        ranks = np.interp(self.values, grid, (np.cumsum(counts) - counts / 2) / counts.sum())
        return np.where(known, ranks - ranks[known].mean(), 0)

    def scores(self) -> Floats:
        """Return what is compared, (people, scores): any ranks, and each common value."""
        indicators = [self.values == value for value in self.levels]
        ranks = [self.ranks()] if self.ordered and len(indicators) != 2 else []
        nothing = np.zeros((len(self.values), 0))
        return np.column_stack([nothing, *ranks, *indicators])


def comparable_columns(
    sample: Sample, people: Ints, left: Flags | None = None, skip: Collection[Any] = ()
) -> Iterator[Column]:
    """Yield the columns that are known for these people whether or not they were drawn.

    A marker or a flag of the sample is blank or constant among those ``left`` out, by default the
    unsampled. It would show a difference that says nothing about the design.
    """
    cohort, data = sample.cohort, sample.cohort.data
    unsampled = ~(sample.case | sample.control)
    # The events left out may all be of one kind by design, so some non-events get a say too.
    witnesses = cohort.order[unsampled & ~cohort.event] if left is None else cohort.order[:0]
    witnesses = witnesses[:: len(witnesses) // 1000 + 1]
    left = unsampled[people] if left is None else left
    if left.all() or not left.any():
        return
    declared = [cohort.columns["time"], cohort.columns["entry"]]
    declared += list(sample.sets.match) if sample.sets else []
    skip = [cohort.columns["id"], cohort.columns["event"], *skip]
    rows, found = cohort.order[people], 0
    for k in np.argsort(~data.columns.isin(declared), kind="stable"):
        name = data.columns[k]
        if name in skip:
            continue
        whole = data.iloc[:, k]
        missing = whole.isna().to_numpy()[rows]
        if missing[left].mean() > min(missing[~left].mean() + 0.1, 0.5):
            continue
        column = _column(name, whole.iloc[rows], missing, declared=name in declared)
        outside = column.values[left & ~missing]
        varies = (outside != outside[0]).any()
        if column.declared or varies or whole.iloc[witnesses].dropna().astype(str).nunique() > 1:
            yield column
            found += 1
        if found == MOST_COLUMNS:
            return


def _column(name: Any, series: pd.Series, missing: Flags, declared: bool) -> Column:
    days = as_days(series)
    if days is not None:
        return Column(name, days, ordered=True, levels={}, declared=declared)
    ordered = series.dtype.kind in "biuf"
    if ordered:
        values = series.to_numpy(float, na_value=np.nan)
        values = np.where(np.isfinite(values), values, np.nan)
        if len(np.unique(values[:: len(values) // 1000 + 1])) > FEW_VALUES:
            return Column(name, values, ordered=True, levels={}, declared=declared)
    else:
        codes, labels = pd.factorize(series.astype(str), sort=True)
        values = np.where(missing, np.nan, codes)
    shares = pd.Series(values).value_counts().sort_index() / len(values)
    common = shares.index[shares >= SMALLEST_SHARE]
    levels = {value: f"{value:g}" if ordered else labels[int(value)] for value in common}
    return Column(name, values, ordered, levels, declared)
