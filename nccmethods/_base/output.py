"""Writing files, without ever losing one of the user's.

A single file is written whole or not at all. Every command writes its folder through
`output_folder`, which keeps four promises:

1. A file is replaced or deleted only if the same command wrote it and nobody has changed it since.
2. Any other file that is in the way stops the command, and is named.
3. Only one run at a time writes to a folder.
4. A set of files changes together: after an error, the old ones are all still there.

The first rests on the folder's record, ``.nccmethods.json``. Version 1 is::

    {"version": 1, "files": {NAME: {"command": "sweep", "sha256": [DIGEST, ...]}}}

NAME is relative to the folder. The first digest is that of the content last written, and a second
is that of the content it replaced, which a killed run may have left in place. An entry with
``"adopted": true`` is explained in `OutputFolder.adopt`.
"""

import errno
import hashlib
import json
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import pandas as pd

from .errors import InputError, some

# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

RECORD = ".nccmethods.json"
RECORD_VERSION = 1
LOCK = ".nccmethods.lock"
SCRATCH_PREFIX = ".partial-nccmethods-"
BACKUPS = "earlier_results"
SECONDS_TO_COPY = 1.0


def write_atomic(path: str | Path, content: str | bytes) -> None:
    """Write a file whole or not at all. Text is written as UTF-8."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_csv(frame: pd.DataFrame, path: str | Path, *, bom: bool = False) -> None:
    """Write a table without its index. Text that would run as a formula gains an apostrophe.

    With ``bom``, the file starts with the mark without which Excel misreads UTF-8.
    """

    def safe(column: pd.Series) -> pd.Series:
        return column if pd.api.types.is_numeric_dtype(column) else column.map(_as_text)

    text = frame.apply(safe).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
    write_atomic(path, text.encode("utf-8-sig" if bom else "utf-8"))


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


def files_in(folder: Path) -> list[str]:
    """Name the files in a folder and its subfolders, less those that this module keeps there."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return sorted(f.relative_to(folder).as_posix() for f in files if f.name not in (RECORD, LOCK))


@contextmanager
def output_folder(path: str | Path, command: str | None = None) -> Iterator["OutputFolder"]:
    """Reserve a folder for one run of a command. It is created if need be.

    Without a ``command``, no record is kept, so no file is ever replaced by a different one. That
    suits a sample, which may already have gone to the laboratory.
    """
    path = Path(path)
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Name a folder.")
    created = [folder for folder in (path, *path.parents) if not folder.exists()]
    try:
        with _locked(path):
            for abandoned in path.glob(f"{SCRATCH_PREFIX}*"):  # by a run that was killed
                shutil.rmtree(abandoned, ignore_errors=True)
            yield OutputFolder(path, command)
    finally:
        for folder in created:
            with suppress(OSError):
                folder.rmdir()  # only if nothing was written


class OutputFolder:
    """A folder that `output_folder` has reserved. Names are relative to it, with "/" in them."""

    def __init__(self, path: Path, command: str | None):
        self.path = path
        self.command = command
        record = read_checkpoint(path / RECORD, RECORD_VERSION) if command else {}
        self._entries: dict[str, dict[str, Any]] = record.get("files", {})
        self._has_told = False

    def written(self) -> list[str]:
        """Name the files that earlier runs of this command wrote."""
        return [name for name, entry in self._entries.items() if entry["command"] == self.command]

    def adopt(self, names: Iterable[str], last: str | None = None) -> None:
        """Take over what this command wrote without a record, as it did before version 0.3.0.

        ``names`` are the files that look like its work, and ``last`` is the one that it wrote last.
        A file that is newer than that one has been edited, and is not adopted. Times cannot prove
        that the others were not, so each is copied to ``earlier_results/`` before it goes.
        """
        if self.written():
            return
        times = {name: (self.path / name).stat().st_mtime for name in self._existing(names)}
        finished = times.get(last or "", float("inf"))
        if times and finished - min(times.values()) < SECONDS_TO_COPY:
            finished += SECONDS_TO_COPY  # A copy dates all its files at once, in any order.
        for name, time in times.items():
            if time <= finished and name not in self._entries:
                digests = [_digest(self.path / name)]
                self._entries[name] = {"command": self.command, "sha256": digests, "adopted": True}

    def obstacle(self, name: str) -> str:
        """Say why a file may not be replaced or deleted, or return "" if it may."""
        file = self.path / name
        for parent in Path(name).parents:
            if (self.path / parent).is_file():
                return f"{parent} is a file, where a folder is needed"
        if not os.path.lexists(file):
            return ""
        if self.command is None:
            return "it exists and differs"
        entry = self._entries.get(name)
        if entry is None:
            return "it was not written by an earlier run, or has been changed since"
        if entry["command"] != self.command:
            return f"it is part of the results of another command, {entry['command']}"
        if _digest(file) not in entry["sha256"]:
            return "it has been changed since nccmethods wrote it"
        return ""

    def check(self, names: Iterable[str]) -> None:
        """Refuse to go on if one of these files may not be replaced. Call it before the work."""
        blocked = [name for name in sorted(set(names)) if self.obstacle(name)]
        if not blocked:
            return
        first, *others = blocked
        message = f"{self.path / first} is in the way: {self.obstacle(first)}."
        if others:
            message += f" Also in the way: {some(others, 10)}."
        them = "them" if others else "it"
        raise InputError(f"{message} Move or delete {them}, or choose another folder.")

    @contextmanager
    def staged(self, replacing: Iterable[str] = ()) -> Iterator[Path]:
        """Yield a scratch folder whose files move into this one, all or none, if the block ends.

        ``replacing`` names the earlier results. They are checked before the block starts, and those
        that it does not write anew are deleted, as they would pass for current results.
        """
        replacing = list(replacing)
        self.check(replacing)
        with _explained(self.path):
            scratch = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX, dir=self.path.resolve()))
        try:
            with _explained(self.path):
                for part in ("new", "old"):
                    (scratch / part).mkdir()
            yield scratch / "new"
            self._commit(scratch, replacing)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def _commit(self, scratch: Path, replacing: list[str]) -> None:
        """Move the files of ``scratch/new`` into place, with ``scratch/old`` for undoing that."""
        stage = scratch / "new"
        new = {name: _digest(stage / name) for name in files_in(stage)}
        obsolete = [name for name in self._existing(replacing) if name not in new]
        old = {name: _digest(self.path / name) for name in self._existing([*new, *obsolete])}
        changing = [name for name in [*new, *obsolete] if new.get(name) != old.get(name)]
        self.check(changing)  # Again, as someone may have saved a file during the work.

        # Each move is from a source to a name in the folder. A source of None deletes the file.
        moves: dict[str, Path | None] = {}
        adopted = [name for name in self._existing(changing) if "adopted" in self._entries[name]]
        for name in adopted:
            write_atomic(scratch / BACKUPS / name, (self.path / name).read_bytes())
            backup = f"{BACKUPS}/{name}"
            while os.path.lexists(self.path / backup):  # The folder has lost its record before.
                backup = f"{BACKUPS}/{backup}"
            moves[backup] = scratch / BACKUPS / name
        self.check(moves)

        entries = {name: self._entries[name] for name in self._existing(self._entries)}
        for name, digest in new.items():
            digests = [digest] if old.get(name, digest) == digest else [digest, old[name]]
            entries[name] = {"command": self.command, "sha256": digests}
        if self.command:  # The record goes before the files, so that it is true if we are killed.
            record = {"version": RECORD_VERSION, "files": entries}
            write_atomic(scratch / RECORD, json.dumps(record, indent=1, sort_keys=True) + "\n")
            moves[RECORD] = scratch / RECORD
        moves |= dict.fromkeys(obsolete)
        moves |= {name: stage / name for name in new}
        _replace_all({self.path / name: source for name, source in moves.items()}, scratch / "old")

        if adopted and not self._has_told:
            notice = "An earlier nccmethods kept no record of its files. Those now replaced are in"
            print(f"{notice} {self.path / BACKUPS}, which you may delete.", file=sys.stderr)
            self._has_told = True
        self._entries = entries

    def _existing(self, names: Iterable[str]) -> list[str]:
        """Keep the names of files that exist. Some names come from disk, and must not lead out."""
        inside = (name for name in names if not Path(name).anchor and ".." not in Path(name).parts)
        return [name for name in inside if (self.path / name).is_file()]


def _digest(file: Path) -> str | None:
    """Digest a file, whatever its line endings: git changes them when it clones on Windows."""
    if not file.is_file():
        return None
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the operating system's lock on a file, which it frees however this process ends."""
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        stream = (folder / LOCK).open("ab")
    with stream:
        if not _take_lock(stream):
            raise InputError(
                f"Another run of nccmethods is writing to {folder}. Wait for it to finish, or "
                "choose another folder."
            )
        try:
            yield
        finally:
            with suppress(OSError):  # Windows deletes no open file, and it does no harm there.
                (folder / LOCK).unlink()


def _take_lock(stream: IO[bytes]) -> bool:
    """Lock an open file without waiting, and say whether that was possible."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # Some clusters' file systems have no locks, and must still be usable.
        return True
    # The last holder may have deleted the file since we opened it. Its lock would guard nothing.
    return os.fstat(stream.fileno()).st_nlink > 0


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
    """Put into plain words a full disk, and a file that is read-only or open on Windows."""
    try:
        yield
    except PermissionError as error:
        raise PermissionError(
            f"Cannot write {target} ({error.strerror}), so the earlier files are unchanged. If it "
            "is open in Excel or another program, close it. Otherwise choose another folder."
        ) from error
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        full = OSError(
            f"There is no room on the disk for {target.name}, so the earlier files are unchanged. "
            "Free some space or choose another folder, and run again."
        )
        full.errno = error.errno
        raise full from error


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value
