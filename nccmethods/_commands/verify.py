"""Whether the tables of one run agree with those of another."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._base.errors import InputError, some
from .execute import notebook_names, notebook_parameters
from .manifest import read_manifest
from .page_index import CLAIMS
from .profiles import IRRELEVANT, SIZES

# The same seeds give the same numbers but for rounding, which varies between processors.
RELATIVE, ABSOLUTE = 1e-5, 1e-9
# The chance that a sound run of another size is said to differ, over all its comparisons.
FALSE_ALARM = 0.001
# Columns of the first release that judged the others, and hold no result of their own.
RETIRED = re.compile(r"^target$|^targets_missed$|_met$")

AGREES, DIFFERS, NOT_COMPARED = "agrees", "DIFFERS", "not compared"


@dataclass(frozen=True)
class Verdict:
    """The verdict on one table or notebook: "agrees", "DIFFERS" or "not compared"."""

    subject: str
    verdict: str
    detail: str


def verify(folder: Path, against: Path) -> list[Verdict]:
    """Compare every table of ``against`` with its namesake in ``folder``."""
    if folder.resolve() == against.resolve():
        raise InputError(
            f"{folder} would be compared with itself. Write the new run to another folder with "
            "`nccmethods reproduce --profile paper --out DIR`."
        )
    runs = read_manifest(folder)["notebooks"]
    references = read_manifest(against)["notebooks"]
    verdicts = []
    # The first release has no notebook for the ledger, and its claims are other ones.
    same_ledger = _has_ledger(runs) == _has_ledger(references)
    if not same_ledger:
        verdicts.append(Verdict(CLAIMS, NOT_COMPARED, "only one folder has the ledger's notebook"))

    resized = {}  # the new and the old table, where the runs differ in size
    for name in sorted(runs.keys() | references.keys()):
        run, reference = runs.get(name, {}), references.get(name, {})
        if not run or "files" not in reference:
            verdicts.append(Verdict(name, NOT_COMPARED, "it was run in only one of the folders"))
            continue
        if run["status"] != "done":
            verdicts.append(Verdict(name, DIFFERS, "the notebook failed"))
            continue
        changed = _changed_parameters(name, run, reference)
        settings = [key for key in changed if not SIZES.search(key)]
        if settings:
            verdicts.append(Verdict(name, NOT_COMPARED, f"it ran with another {some(settings)}"))
            continue

        tables = [file for file in reference["files"] if file.endswith(".csv") and file != CLAIMS]
        # A claim is compared with the notebook that it is about, as the others may not have run.
        if same_ledger and not changed:
            tables.append(CLAIMS)
        # The first release, which did not record "full_size", has fewer tables and columns.
        run_is_older = "full_size" in reference and "full_size" not in run
        for table in tables:
            subject = f"{CLAIMS} of {name}" if table == CLAIMS else table
            if run_is_older and table not in (*run["files"], CLAIMS):
                verdicts.append(Verdict(subject, NOT_COMPARED, "the older version lacks it"))
                continue
            new, old = _read(folder / table, name), _read(against / table, name)
            if run_is_older and not new.empty:
                old = old[old.columns.intersection(new.columns)]
            missing = [column for column in old if column not in new]
            if missing:
                verdicts.append(Verdict(subject, DIFFERS, f"it lacks {some(missing)}"))
            elif changed:
                resized[table] = new, old
            elif len(old) or len(new):
                verdicts.append(_compare_closely(subject, new, old))

    comparisons = sum(old.filter(like="_mcse").size for _, old in resized.values())
    for table, (new, old) in resized.items():
        verdicts.append(_compare_by_error(table, new, old, comparisons))
    return verdicts


def _has_ledger(runs: dict[str, Any]) -> bool:
    return any(CLAIMS in run.get("files", ()) for run in runs.values())


def _changed_parameters(name: str, run: dict[str, Any], reference: dict[str, Any]) -> list[str]:
    """Name the parameters that differ between two runs of a notebook, and can change a result."""
    ours, theirs = _parameters(name, run), _parameters(name, reference)
    relevant = [key for key in ours | theirs if key not in IRRELEVANT]
    return [key for key in relevant if ours.get(key) != theirs.get(key)]


def _parameters(name: str, run: dict[str, Any]) -> dict[str, Any]:
    """Return a run's parameters, with the profile's values for any that have been added since."""
    if name not in notebook_names():
        return run["parameters"]
    return notebook_parameters(name, run.get("profile", "paper")) | run["parameters"]


def _read(path: Path, name: str) -> pd.DataFrame:
    """Read the results in a table. Of the ledger, they are the verdicts on notebook ``name``."""
    try:
        table = pd.read_csv(path)
    except (FileNotFoundError, pd.errors.EmptyDataError):
        return pd.DataFrame()
    except ValueError as error:
        raise InputError(f"{path} cannot be read as a table: {error}") from None
    if path.name == CLAIMS:
        return table.loc[table["notebook"] == name, ["item", "verdict"]].reset_index(drop=True)
    return table.drop(columns=[column for column in table.columns if RETIRED.search(column)])


def _compare_closely(subject: str, new: pd.DataFrame, old: pd.DataFrame) -> Verdict:
    """Compare two tables cell by cell, allowing only for rounding."""
    if len(new) != len(old):
        return Verdict(subject, DIFFERS, f"it has {len(new)} rows, against {len(old)}")
    misses = []
    for column in old:
        ours, theirs = new[column], old[column]
        if ours.dtype.kind in "if" and theirs.dtype.kind in "if":
            same = np.isclose(ours, theirs, rtol=RELATIVE, atol=ABSOLUTE, equal_nan=True)
        else:
            same = ((ours == theirs) | (ours.isna() & theirs.isna())).to_numpy()
        for row in ours.index[~same]:
            misses.append(f"{column} in line {row + 2} is {ours[row]}, not {theirs[row]}")
    if misses:
        return Verdict(subject, DIFFERS, _list(misses, old.size))
    return Verdict(subject, AGREES, f"{old.size:,} values, to {RELATIVE:g} of their size")


def _compare_by_error(
    subject: str, new: pd.DataFrame, old: pd.DataFrame, comparisons: int
) -> Verdict:
    """Compare each column X that has a Monte Carlo error X_mcse.

    The statistic is z = |new - old| / sqrt(mcse_new^2 + mcse_old^2). It is referred to Student's t
    with one degree of freedom fewer than the smaller run has replicates, and `FALSE_ALARM` is
    shared among all the ``comparisons`` by Bonferroni's rule.
    """
    measures = [column for column in old.columns if f"{column}_mcse" in old]
    if not measures:
        return Verdict(subject, NOT_COMPARED, "the sizes differ and it has no Monte Carlo errors")
    keys = _labels(old, measures)
    if not keys and len(old) > 1:
        return Verdict(subject, NOT_COMPARED, "no leading columns tell its rows apart")
    if keys:
        new = new.set_index(new[keys].astype(str).agg(" ".join, axis=1))
        old = old.set_index(old[keys].astype(str).agg(" ".join, axis=1))
    rows = old.index.intersection(new.index)
    if len(rows) < len(old) or len(new) != len(old):
        return Verdict(subject, DIFFERS, f"its rows, by {some(keys)}, are not the same ones")
    new, old = new.loc[rows], old.loc[rows]

    new_size: Any = new.get("replicates", np.nan)
    old_size: Any = old.get("replicates", np.nan)
    freedom = np.nan_to_num(np.minimum(new_size, old_size) - 1, nan=np.inf).clip(1)
    limit = stats.t.isf(FALSE_ALARM / comparisons / 2, freedom)
    misses = []
    compared = 0
    largest = 0.0
    for column in measures:
        new_mcse, old_mcse = new[f"{column}_mcse"], old[f"{column}_mcse"]
        # A small run misjudges its own error (0 if every interval covered); the other run helps.
        new_error = np.fmax(new_mcse, old_mcse * (old_size / new_size) ** 0.5)
        old_error = np.fmax(old_mcse, new_mcse * (new_size / old_size) ** 0.5)
        gap = (new[column] - old[column]).abs() - RELATIVE * old[column].abs() - ABSOLUTE
        z = (gap / np.hypot(new_error, old_error)).clip(lower=0)
        lost = new[column].isna() & old[column].notna()
        compared += int((z.notna() | lost).sum())
        largest = np.fmax(largest, z.max())
        for row in rows[(z > limit) | lost]:
            misses.append(
                f"{column} of {row} is {new[column][row]:.4g}, not {old[column][row]:.4g}"
            )

    if misses:
        return Verdict(subject, DIFFERS, "beyond Monte Carlo error, " + _list(misses, compared))
    if not compared:
        return Verdict(subject, NOT_COMPARED, "its Monte Carlo errors are missing")
    detail = f"{compared:,} values within Monte Carlo error (largest gap {largest:.1f} errors)"
    used = [*keys, *measures, *(f"{measure}_mcse" for measure in measures)]
    skipped = [column for column in old.columns if column not in used]
    if skipped:
        detail += f"; not compared: {some(skipped)}"
    return Verdict(subject, AGREES, detail)


def _labels(table: pd.DataFrame, measures: list[str]) -> list[str]:
    """Return the fewest leading columns that tell the rows apart."""
    leading = []
    for column in table.columns:
        if column in measures:
            break
        if not SIZES.search(column):
            leading.append(column)
            if not table.duplicated(leading).any():
                return leading
    return []


def _list(misses: list[str], total: int) -> str:
    return f"{len(misses):,} of {total:,} values: " + "; ".join(misses[:3])
