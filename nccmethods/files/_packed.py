"""Finding the file that a path names, and unpacking it within the limits."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from .._base.errors import InputError, some, suggest
from ._header import HEAD, check_line, check_size

ZIP = b"PK\x03\x04"
_PACKED: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}
_TEXT = ("", ".csv", ".tsv", ".txt", ".tab", ".dat")
_LAYERS = 3  # a compressed file in an archive in an archive
# Past this many bytes, no real table is this many times the size of its compressed file.
_LARGE, _RATIO = 2**28, 200


def split_source(source: str | Path) -> tuple[Path, list[str]]:
    """Split study.zip#book.xlsx#Sets into the file and the parts of it that are named."""
    pieces = str(Path(source).expanduser()).split("#")
    for count in range(len(pieces), 0, -1):  # a file's own name may hold a #
        path = Path("#".join(pieces[:count]))
        if path.is_file():
            return path, pieces[count:]
    path = Path(source).expanduser()
    path = path.parent / (path.name.split("#")[0] or path.name)
    others = [file.name for file in path.parent.glob("*") if file.is_file()]
    raise InputError(f"There is no file {path}. {suggest(path.name, others) if others else ''}")


def first_bytes(path: Path, count: int = 4) -> bytes:
    """Return the start of a file, by which its format is known."""
    with path.open("rb") as file:
        return file.read(count)


def choose(
    name: str, what: str, asked: str | None, parts: list[str], merit: Callable[[str], Any]
) -> tuple[str, str]:
    """Return the part of a file that was asked for, or else the best, and a remark."""
    if asked is not None and asked not in parts:
        raise InputError(f"{name} has no {what} {asked!r}. {suggest(asked, parts)}")
    remark = f" (for another of {some(parts)}, write {name}#{what.upper()})"
    return asked or max(parts, key=merit), remark if len(parts) > 1 else ""


def unpack(path: Path, parts: list[str], stack: ExitStack) -> tuple[Path, str | None]:
    """Return a temporary copy of the table in a compressed file; any other file as it is.

    The second value is the sheet or the object that ``parts`` names within that table's file.
    """
    name = path.name
    most = max(_LARGE, _RATIO * path.stat().st_size)
    for _ in range(_LAYERS):
        magic = first_bytes(path)
        source = stack.enter_context(path.open("rb"))
        if magic[:3] in _PACKED:
            inner = path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name
            packed = stack.enter_context(_PACKED[magic[:3]](source))
        elif magic == ZIP:
            archive = stack.enter_context(zipfile.ZipFile(source))
            if {"[Content_Types].xml", "mimetype"}.intersection(archive.namelist()):  # a workbook
                _check_growth(name, sum(member.file_size for member in archive.infolist()), most)
                break
            inner = _member(name, archive, parts[0] if parts else None)
            packed = stack.enter_context(_open_member(name, archive, inner))
            parts = parts[1:]
        else:
            break
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        path = Path(folder, "table" + "".join(Path(inner).suffixes[-2:]))
        _copy(name, source, packed, path, most)
    return path, "#".join(parts) or None


def _member(name: str, archive: zipfile.ZipFile, asked: str | None) -> str:
    """Find a file in an archive by its path there, or by its name if no other has the same."""
    files = [file for file in archive.namelist() if not re.search(r"/$|(^|/)\.[^/]", file)]
    if asked in files:
        return str(asked)
    found = [file for file in files if asked in (None, Path(file).name)]
    if len(found) > 1:
        raise InputError(f"{name} holds {some(found)}. Name one, as in {name}#FILE.")
    if not found:
        raise InputError(f"{name} has no file {asked!r}. {suggest(asked, files)}")
    return found[0]


def _open_member(name: str, archive: zipfile.ZipFile, member: str) -> IO[bytes]:
    try:
        return archive.open(member)
    except NotImplementedError:  # such as Deflate64, which Windows uses for large files
        cause = "is compressed by a method that Python lacks"
    except RuntimeError:
        cause = "is protected by a password"
    raise InputError(f"{member} in {name} {cause}. Unpack it first.")


def _copy(name: str, source: IO[bytes], packed: IO[bytes], path: Path, most: int) -> None:
    """Write what ``packed`` unpacks from ``source``, and stop as soon as a limit is passed."""
    is_text = path.suffix.lower() in _TEXT
    rows = unbroken = 0  # the second counts the bytes since the last block with a line break
    with path.open("wb") as file:
        for block in iter(lambda: packed.read(2**20), b""):
            if is_text:
                breaks = block.count(b"\n") or block.count(b"\r")
                rows += breaks
                unbroken = 0 if breaks else unbroken + len(block)
                check_size(name, rows - HEAD)
                check_line(name, unbroken // 4)  # a character takes up to four bytes
            so_far = max(_LARGE, _RATIO * source.tell())
            _check_growth(name, file.tell(), min(most, so_far))
            file.write(block)


def _check_growth(name: str, size: int, most: int) -> None:
    if size > most:
        raise InputError(
            f"{name} unpacks to more than {most / 2**20:,.0f} MiB, and grows more than {_RATIO} "
            "times, which is the limit. If it really is a table, unpack it or export it as CSV."
        )
