"""Digests of what results depend on, so that a changed point never meets an old result."""

import functools
import hashlib
import json
from contextlib import suppress
from pathlib import Path

from nbformat import NotebookNode

from ..experiments._fingerprint import PACKAGE, fingerprint, source_digest
from .sweep_grid import Point, leaves

# These parts run notebooks and show their results, and compute none.
PRESENTATION = ("_commands", "plots.py")


def code_digest(notebook: NotebookNode) -> str:
    """Digest a notebook's code, but not its prose, together with the library's."""
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    return fingerprint([(cell.source, cell.metadata.get("tags", [])) for cell in cells], _library())


def point_key(point: Point, code: str) -> str:
    """Digest a point's parameters, the content of the files that they name, and the code."""
    files = [_file_digest(item) for item in leaves(point) if isinstance(item, str)]
    described = json.dumps([point, code, files], sort_keys=True, default=repr)
    return hashlib.sha256(described.encode()).hexdigest()[:16]


@functools.cache
def _library() -> list[str]:
    files = sorted(PACKAGE.rglob("*.py"), key=Path.as_posix)
    return [source_digest(f) for f in files if f.relative_to(PACKAGE).parts[0] not in PRESENTATION]


def _file_digest(text: str) -> str | None:
    with suppress(OSError, ValueError, RuntimeError):  # Most text is not the name of a file.
        if (file := Path(text).expanduser()).is_file():
            status = file.stat()
            return _content_digest(file.resolve(), status.st_mtime_ns, status.st_size)
    return None


@functools.cache  # Every point of a grid may name the same large cohort.
def _content_digest(file: Path, *stamp: int) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
