"""Digests of what results depend on, so that a changed point never meets an old result."""

import functools
import hashlib
import json
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from ..experiments._fingerprint import FILES_AND_REPORTS, fingerprint, library_digests
from ..files._saved import DESIGN, SETS
from .sweep_grid import Point, leaves

# Within a folder, these change while people work, and are nobody's data.
NOT_DATA = (".log", ".out", ".err", ".ipynb", ".html", ".pyc")
# What comes of trying as a path a text that is too long, or starts with ~ and no user's name.
NOT_A_PATH = (OSError, ValueError, RuntimeError)

# The digest of each file that a point depends on, by its path.
FileDigests = dict[str, str | None]


class InputFiles:
    """The files that parameters name, as they were when first asked for.

    ``ignored`` holds the sweep's own files and folders, which may lie within a folder of data.
    """

    def __init__(self, ignored: Iterable[Path]):
        self._ignored = {path.resolve() for path in ignored}
        self._by_text: dict[str, FileDigests] = {}

    def of(self, point: Point) -> FileDigests:
        """Digest the files that a point names, and those in the folders that it names."""
        digests: FileDigests = {}
        for text in texts_of(point):
            if text not in self._by_text:
                files = [*_named_files(text), *_folder_files(text, self._ignored)]
                self._by_text[text] = {file.as_posix(): file_digest(file) for file in files}
            digests |= self._by_text[text]
        return digests

    def to_check(self, point: Point) -> FileDigests:
        """Digest the files that must still be the same when, and where, a point runs.

        A folder's files are not among them, as the notebook may write there. A sample's are.
        """
        named = {file.as_posix() for text in texts_of(point) for file in _named_files(text)}
        return {path: digest for path, digest in self.of(point).items() if path in named}


def code_digest(notebook: NotebookNode) -> str:
    """Digest a notebook's code, but not its prose, together with the library's."""
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    code = [(cell.source, cell.metadata.get("tags", [])) for cell in cells]
    return fingerprint(code, library_digests(FILES_AND_REPORTS))


def point_key(point: Point, code: str, files: Any) -> str:
    """Digest a point's parameters together with the digests of its code and its files."""
    described = json.dumps([point, code, files], sort_keys=True, default=repr)
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def texts_of(point: Point) -> list[str]:
    """List the texts among a point's parameters. Any of them may be a path."""
    return [value for value in leaves(point) if isinstance(value, str)]


def file_digest(path: str | Path) -> str | None:
    """Digest a file's content; None if there is no such file."""
    with suppress(*NOT_A_PATH):
        file = Path(path).expanduser()
        if file.is_file():
            status = file.stat()
            stamp = (status.st_mtime_ns, status.st_ctime_ns, status.st_size)
            return _content_digest(file.resolve(), stamp)
    return None


@functools.cache  # Every point of a grid may name the same large cohort.
def _content_digest(file: Path, stamp: tuple[int, ...]) -> str:
    """Digest a file. The ``stamp`` tells the cache when it has changed."""
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _existing_path(text: str) -> Path | None:
    """Return the file or folder that a text names. In book.xlsx#Sheet, that is the workbook."""
    while text:
        with suppress(*NOT_A_PATH):
            path = Path(text).expanduser()
            if path.exists():
                return path
        text = text.rpartition("#")[0]
    return None


def _named_files(text: str) -> list[Path]:
    """Return the file that a text names. A sample has two, however it is named."""
    path = _existing_path(text)
    if path is None:
        return []
    with suppress(PermissionError):
        if (path / SETS).is_file():
            path = path / SETS
    if not path.is_file():
        return []
    design = path.with_name(DESIGN)
    holds_sets = path.name.partition(".")[0] == Path(SETS).stem
    return [path, design] if holds_sets and design.is_file() else [path]


def _folder_files(text: str, ignored: Collection[Path]) -> Iterator[Path]:
    """Yield the data in the folder that a text names, and in its subfolders.

    A text such as "." or "/" is as likely to be a decimal point or a separator, so its subfolders
    are not searched.
    """

    def counts(path: Path) -> bool:
        return not path.name.startswith(".") and path.resolve() not in ignored

    top = _existing_path(text)
    if top is None:
        return
    is_punctuation = not text.strip("./\\~")
    seen = set()  # Links to folders are followed, and may lead in a circle.
    for folder, subfolders, names in os.walk(top, followlinks=True):
        seen.add(Path(folder).resolve())
        below = [Path(folder, name) for name in sorted(subfolders) if not is_punctuation]
        subfolders[:] = [path.name for path in below if counts(path) and path.resolve() not in seen]
        for name in names:
            file = Path(folder, name)
            if counts(file) and file.suffix not in NOT_DATA:
                yield file
