"""Performance measures of a simulation, each with its Monte Carlo error."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._base.errors import InputError, check_number, require_columns
from .._base.output import write_csv

MEASURES = ("bias", "esd", "ase", "se_ratio", "coverage")


def summarize(
    results: pd.DataFrame,
    by: str | Sequence[str] = "parameter",
    truth: pd.Series | Mapping[Any, float] | float | None = None,
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """Summarise replicates by bias, spread, standard errors and coverage.

    Parameters
    ----------
    results : DataFrame
        A row per replicate and group, as from `replicate`, with the column ``estimate`` and
        optionally ``se``, ``lower`` and ``upper``.
    by : str or list of str
        Columns that tell the estimators and quantities apart.
    truth : Series, dict or float, optional
        True values. A Series is matched to ``by`` through the names of its index levels, as that
        of `true_values` is; a dict or an unnamed index is matched to the last column of ``by``.
    level : float
        Level of the intervals ``estimate +/- z * se``, used if ``lower`` and ``upper`` are absent.

    Returns
    -------
    DataFrame
        A row per group, in order of appearance, with the columns of ``by`` and:

        - ``replicates``, those with an estimate, and ``failures``, those without;
        - ``missing_se``, estimates that lack a standard error;
        - ``true``, ``mean`` and ``bias``;
        - ``esd``, the empirical standard deviation of the estimates;
        - ``ase``, the average standard error;
        - ``se_ratio``, the root-mean-square standard error divided by ``esd``;
        - ``coverage``, the share of intervals that hold the true value;
        - ``bias_mcse``, ``esd_mcse`` and so on: Monte Carlo errors, which assume no normality.

    Examples
    --------
    >>> results = pd.DataFrame({"parameter": "Z", "estimate": [1.0, 2.0, 3.0], "se": 1.0})
    >>> summarize(results, truth={"Z": 1.5})[["bias", "esd"]].iloc[0].tolist()
    [0.5, 1.0]
    """
    keys = [by] if isinstance(by, str) else list(by)
    z = ndtri(0.5 + check_number("level", level, above=0, below=1) / 2)
    errors = results.get("error", pd.Series("", results.index)).fillna("").to_numpy()
    if len(errors) and (errors != "").all():
        raise InputError(f"Every replicate failed. The first said: {errors[0]}")
    require_columns(results, [*keys, "estimate"], "the results")
    # A replicate that failed as a whole has no labels, and counts against every group it lacks.
    unlabelled = (errors != "") & results[keys].isna().any(axis=1).to_numpy()
    lost = results.loc[unlabelled, keys]
    rows = []
    for labels, group in results[~unlabelled].groupby(
        keys, sort=False, dropna=False, observed=True
    ):
        row: dict[str, Any] = dict(zip(keys, labels, strict=True))
        good = group[np.isfinite(group["estimate"].astype(float))]
        absent = int((lost.isna() | lost.eq(list(labels))).all(axis=1).sum())
        counts = {"replicates": len(good), "failures": len(group) - len(good) + absent}
        rows.append(row | counts | _measures(good, _true_value(truth, row), z))
    return pd.DataFrame(rows)


def save_table(frame: pd.DataFrame, directory: str | Path, name: str) -> None:
    """Write a table as a CSV file, whole or not at all, and safe to open in a spreadsheet.

    Parameters
    ----------
    frame : DataFrame
        An index that has a name or holds labels is written too.
    directory : path
        Created if need be. If it is "", nothing is written.
    name : str
        The file's name, such as ``"summary.csv"``.
    """
    if directory:
        labelled = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
        write_csv(frame.reset_index() if labelled else frame, Path(directory) / name)


def _true_value(truth: Any, labels: dict[str, Any]) -> float:
    if not isinstance(truth, pd.Series | Mapping):
        return np.nan if truth is None else check_number("truth", truth)
    names: list[Any] = list(truth.index.names) if isinstance(truth, pd.Series) else [None]
    if names == [None]:
        names = list(labels)[-1:]
    if not set(names) <= set(labels):
        raise InputError(f"truth is indexed by {names}, so by must include these columns.")
    key = tuple(labels[name] for name in names)
    return float(truth.get(key if len(key) > 1 else key[0], np.nan))


def _measures(group: pd.DataFrame, true: float, z: float) -> dict[str, float]:
    """Each Monte Carlo error is the standard error of a mean of influence values."""
    values = group.reindex(columns=["estimate", "se", "lower", "upper"]).astype(float)
    estimate, se = values["estimate"], values["se"]
    lower = values["lower"].fillna(estimate - z * se)
    upper = values["upper"].fillna(estimate + z * se)
    covered = ((lower <= true) & (true <= upper))[(lower + upper + true).notna()].astype(float)
    esd = estimate.std()
    squares = (estimate - estimate.mean()) ** 2
    spread = squares / squares.mean()
    ratio = np.sqrt((se**2).mean()) / esd if esd > 0 else np.nan
    pairs = [
        (estimate.mean() - true, estimate.sem()),
        (esd, esd * spread.sem() / 2),
        (se.mean(), se.sem()),
        (ratio, ratio * (se**2 / (se**2).mean() - spread).sem() / 2),
        (covered.mean(), covered.sem()),
    ]
    measures = {"missing_se": int(se.isna().sum()), "true": true, "mean": estimate.mean()}
    for name, (value, error) in zip(MEASURES, pairs, strict=True):
        measures |= {name: value, f"{name}_mcse": error}
    return measures
