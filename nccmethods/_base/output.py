"""Writing files so that an interruption leaves either the old content or the new."""

import json
import os
import platform
import shutil
import tempfile
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from .errors import InputError

# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_atomic(path: str | Path, content: str | bytes) -> None:
    """Write a file whole or not at all. Text is written as UTF-8."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        with _explained(path):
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
def staged_directory(path: str | Path, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``path``, all or none, if the block succeeds.

    The files of ``path`` that are named in ``obsolete`` go in the same step, unless written anew.
    """
    path = Path(path).resolve()
    existing = next(folder for folder in (path, *path.parents) if folder.exists())
    machine = f".partial-{zlib.crc32(platform.node().encode()):08x}"
    _clear_abandoned(existing, machine)
    with tempfile.TemporaryDirectory(prefix=f"{machine}-{os.getpid()}-", dir=existing) as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
        new.mkdir()
        old.mkdir()
        yield new
        # A list of old files is read from disk, and must not lead out of the folder.
        gone = [path / name for name in obsolete if (path / name).resolve().is_relative_to(path)]
        moves = {path / f.relative_to(new): f for f in sorted(new.rglob("*")) if f.is_file()}
        _replace_all(dict.fromkeys(gone) | moves, old)


def _replace_all(sources: dict[Path, Path | None], backups: Path) -> None:
    """Replace each target by its source, or delete it if it has none. Undo all if one fails."""
    copies: dict[Path, Path | None] = {}
    try:
        for number, (target, source) in enumerate(sources.items()):
            with _explained(target):
                copy = backups / str(number) if target.exists() else None
                if copy:
                    shutil.copy2(target, copy)
                copies[target] = copy
                _replace(target, source)
    except BaseException:
        for target, kept in copies.items():
            with suppress(OSError):  # The file that could not be replaced is still as it was.
                _replace(target, kept)
        raise


def _replace(target: Path, source: Path | None) -> None:
    if source is None:
        target.unlink(missing_ok=True)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    """Windows refuses to replace a file that a program has open."""
    try:
        yield
    except PermissionError as error:
        raise PermissionError(
            f"Cannot replace {target} ({error.strerror}), so the earlier files are unchanged. "
            "If it is open in Excel or another program, close it and run again."
        ) from error


def _clear_abandoned(folder: Path, machine: str) -> None:
    """Remove the scratch folders of this machine's processes that were killed outright."""
    import psutil

    for scratch in folder.glob(f"{machine}-*-*"):
        owner = scratch.name.split("-")[2]
        if owner.isdecimal() and not psutil.pid_exists(int(owner)):
            shutil.rmtree(scratch, ignore_errors=True)


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value
