"""Writing files so that an interruption leaves either the old content or the new."""

import json
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from .checks import InputError

# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_atomic(path: str | Path, content: str | bytes) -> None:
    """Write a file whole or not at all. Text is written as UTF-8."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Write a table without its index. Text that would run as a formula gains an apostrophe."""
    safe = frame.apply(lambda c: c if pd.api.types.is_numeric_dtype(c) else c.map(_as_text))
    write_atomic(path, safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n"))


def write_checkpoint(path: Path, version: int, **content: Any) -> None:
    """Keep finished work, in a format of this version."""
    write_atomic(path, json.dumps({"version": version, **content}) + "\n")


def read_checkpoint(path: Path, version: int) -> dict[str, Any]:
    """Return kept work; nothing if it is absent or damaged, and must be done again."""
    try:
        stored = json.loads(path.read_bytes())
        found = stored["version"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}
    if found != version:
        raise InputError(
            f"{path} has format version {found!r}, and this nccmethods reads version {version}. "
            "Choose another folder."
        )
    return stored


@contextmanager
def staged_directory(path: str | Path) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``path`` only if the block succeeds."""
    path = Path(path).resolve()
    existing = next(folder for folder in (path, *path.parents) if folder.exists())
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=existing) as scratch:
        yield Path(scratch)
        for file in sorted(file for file in Path(scratch).rglob("*") if file.is_file()):
            target = path / file.relative_to(scratch)
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value
