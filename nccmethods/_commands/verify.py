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
# Columns of version 0.1.0 that judged the others, and hold no result of their own.
RETIRED = re.compile(r"^target$|^targets_missed$|_met$")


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
    runs, references = read_manifest(folder)["notebooks"], read_manifest(against)["notebooks"]
    # Version 0.1.0 has no notebook for the ledger, other claims, and fewer tables and columns.
    ledgers = [
        any(CLAIMS in run.get("files", ()) for run in r.values()) for r in (runs, references)
    ]
    outcomes, noisy = [], {}
    if ledgers[0] != ledgers[1]:
        outcomes.append(
            Verdict(CLAIMS, "not compared", "only one folder has the ledger's notebook")
        )
    for name in sorted(runs.keys() | references.keys()):
        run, reference = runs.get(name), references.get(name, {})
        if run is None or "files" not in reference:
            outcomes.append(Verdict(name, "not compared", "it was run in only one of the folders"))
            continue
        if run["status"] != "done":
            outcomes.append(Verdict(name, "DIFFERS", "the notebook failed"))
            continue
        ours, theirs = _parameters(name, run), _parameters(name, reference)
        changed = [k for k in ours | theirs if ours.get(k) != theirs.get(k) and k not in IRRELEVANT]
        if settings := [key for key in changed if not SIZES.search(key)]:
            outcomes.append(Verdict(name, "not compared", f"it ran with another {some(settings)}"))
            continue
        # A claim is compared with the notebook that it is about, as the others may not have run.
        tables = [file for file in reference["files"] if file.endswith(".csv") and file != CLAIMS]
        older = "full_size" in reference and "full_size" not in run
        for table in tables if changed or ledgers[0] != ledgers[1] else [*tables, CLAIMS]:
            subject = f"{CLAIMS} of {name}" if table == CLAIMS else table
            if older and table not in (*run["files"], CLAIMS):
                outcomes.append(Verdict(subject, "not compared", "the older version lacks it"))
                continue
            new, old = (_read(place / table, name) for place in (folder, against))
            if older and not new.empty:
                old = old[old.columns.intersection(new.columns)]
            if missing := [column for column in old if column not in new]:
                outcomes.append(Verdict(subject, "DIFFERS", f"it lacks {some(missing)}"))
            elif changed:
                noisy[table] = new, old
            elif len(old) or len(new):
                outcomes.append(_compare_closely(subject, new, old))
    count = sum(old.filter(like="_mcse").size for _, old in noisy.values())
    return outcomes + [_compare_by_error(t, *pair, count) for t, pair in noisy.items()]


def _parameters(name: str, run: dict[str, Any]) -> dict[str, Any]:
    """Return a run's parameters, with the profile's values for any that have been added since."""
    known = (
        notebook_parameters(name, run.get("profile", "paper")) if name in notebook_names() else {}
    )
    return known | run["parameters"]


def _read(path: Path, name: str) -> pd.DataFrame:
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
    if len(new) != len(old):
        return Verdict(subject, "DIFFERS", f"it has {len(new)} rows, against {len(old)}")
    misses = []
    for column in old:
        a, b = new[column], old[column]
        if a.dtype.kind in "if" and b.dtype.kind in "if":
            same = np.isclose(a, b, rtol=RELATIVE, atol=ABSOLUTE, equal_nan=True)
        else:
            same = ((a == b) | (a.isna() & b.isna())).to_numpy()
        misses += [
            f"{column} in line {row + 2} is {a[row]}, not {b[row]}" for row in a.index[~same]
        ]
    if misses:
        return Verdict(subject, "DIFFERS", _list(misses, old.size))
    return Verdict(subject, "agrees", f"{old.size:,} values, to {RELATIVE:g} of their size")


def _compare_by_error(subject: str, new: pd.DataFrame, old: pd.DataFrame, count: int) -> Verdict:
    """Compare each column X that has an X_mcse, allowing for ``count`` comparisons in all."""
    measures = [column for column in old.columns if f"{column}_mcse" in old]
    if not measures:
        return Verdict(subject, "not compared", "the sizes differ and it has no Monte Carlo errors")
    keys = _labels(old, measures)
    if not keys and len(old) > 1:
        return Verdict(subject, "not compared", "no leading columns tell its rows apart")
    rows = [
        t.set_index(t[keys].astype(str).agg(" ".join, axis=1) if keys else t.index)
        for t in (new, old)
    ]
    shared = rows[1].index.intersection(rows[0].index)
    if len(shared) < len(old) or len(new) != len(old):
        return Verdict(subject, "DIFFERS", f"its rows, by {some(keys)}, are not the same ones")
    new, old = (table.loc[shared] for table in rows)
    sizes: list[Any] = [table.get("replicates", np.nan) for table in (new, old)]
    freedom = np.nan_to_num(np.minimum(*sizes) - 1, nan=np.inf).clip(1)
    limit = stats.t.isf(FALSE_ALARM / count / 2, freedom)
    misses, compared, largest = [], 0, 0.0
    for column in measures:
        errors = [table[f"{column}_mcse"] for table in (new, old)]
        # A small run misjudges its own error (0 if every interval covered); the other run helps.
        own = [np.fmax(errors[i], errors[1 - i] * (sizes[1 - i] / sizes[i]) ** 0.5) for i in (0, 1)]
        gap = (new[column] - old[column]).abs() - RELATIVE * old[column].abs() - ABSOLUTE
        z = (gap / np.hypot(*own)).clip(lower=0)
        lost = new[column].isna() & old[column].notna()
        compared, largest = compared + int((z.notna() | lost).sum()), np.fmax(largest, z.max())
        misses += [
            f"{column} of {row} is {new[column][row]:.4g}, not {old[column][row]:.4g}"
            for row in shared[(z > limit) | lost]
        ]
    if misses:
        return Verdict(subject, "DIFFERS", "beyond Monte Carlo error, " + _list(misses, compared))
    if not compared:
        return Verdict(subject, "not compared", "its Monte Carlo errors are missing")
    skipped = [c for c in old.columns if c not in keys and c.removesuffix("_mcse") not in measures]
    detail = f"{compared:,} values within Monte Carlo error (largest gap {largest:.1f} errors)"
    return Verdict(subject, "agrees", detail + f"; not compared: {some(skipped)}" * bool(skipped))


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
