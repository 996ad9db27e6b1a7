"""Performance measures of a simulation, each with its Monte Carlo error."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._base.errors import InputError, check_number, require_columns
from .._base.output import write_csv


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
        - ``coverage``, the share of intervals that hold the true value, among the estimates that
          have one. A limit may be infinite;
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
    failed = errors != ""
    if len(errors) and failed.all():
        raise InputError(f"Every replicate failed. The first said: {errors[0]}")
    require_columns(results, [*keys, "estimate"], "the results")

    # A replicate that failed as a whole has no labels, and counts against every group it lacks.
    unlabelled = failed & results[keys].isna().any(axis=1).to_numpy()
    lost = results.loc[unlabelled, keys]
    groups = results[~unlabelled].groupby(keys, sort=False, dropna=False, observed=True)
    rows = []
    for labels, group in groups:
        row: dict[str, Any] = dict(zip(keys, labels, strict=True))
        estimated = group[np.isfinite(group["estimate"].astype(float))]
        lost_from_group = (lost.isna() | lost.eq(list(labels))).all(axis=1)
        failures = len(group) - len(estimated) + int(lost_from_group.sum())
        counts = {"replicates": len(estimated), "failures": failures}
        rows.append(row | counts | _measures(estimated, _true_value(truth, row), z))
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
    """Look up the true value of the group with these labels; NaN if there is none."""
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
    """Return the measures of one group, which has a row for each of its n replicates.

    They are those of Morris, White and Crowther (2019), Statistics in Medicine 38:2074. Their Monte
    Carlo errors for the two measures of spread assume normal estimates. Ours come from the delta
    method instead: each is sem(.), the standard deviation over the replicates divided by sqrt(n),
    of the measure's influence values. For estimates x with standard errors s, write

        d = (x - mean(x))^2 / mean((x - mean(x))^2)        v = s^2 / mean(s^2)

    Then:

        measure     value                         Monte Carlo error
        bias        mean(x) - true                sem(x)
        esd         sd(x)                         esd * sem(d) / 2
        ase         mean(s)                       sem(s)
        se_ratio    sqrt(mean(s^2)) / esd         se_ratio * sem(v - d) / 2
        coverage    mean(covered)                 sem(covered)
    """
    values = group.reindex(columns=["estimate", "se", "lower", "upper"]).astype(float)
    estimate, se = values["estimate"], values["se"]

    lower = values["lower"].fillna(estimate - z * se)
    upper = values["upper"].fillna(estimate + z * se)
    can_be_judged = lower.notna() & upper.notna() & pd.notna(true)
    covered = ((lower <= true) & (true <= upper))[can_be_judged].astype(float)

    esd = estimate.std()
    squares = (estimate - estimate.mean()) ** 2
    relative_squares = squares / squares.mean()  # d
    mean_variance = (se**2).mean()
    relative_variances = se**2 / mean_variance  # v
    se_ratio = np.sqrt(mean_variance) / esd if esd > 0 else np.nan

    with np.errstate(invalid="ignore"):  # An infinite ase has no Monte Carlo error.
        return {
            "missing_se": int(se.isna().sum()),
            "true": true,
            "mean": estimate.mean(),
            "bias": estimate.mean() - true,
            "bias_mcse": estimate.sem(),
            "esd": esd,
            "esd_mcse": esd * relative_squares.sem() / 2,
            "ase": se.mean(),
            "ase_mcse": se.sem(),
            "se_ratio": se_ratio,
            "se_ratio_mcse": se_ratio * (relative_variances - relative_squares).sem() / 2,
            "coverage": covered.mean(),
            "coverage_mcse": covered.sem(),
        }
