"""Digests that change whenever a stored simulation result could change, and seldom otherwise."""

import ast
import functools
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd

PACKAGE = Path(__file__).parents[1]
NUMERICAL = (
    "_base/arrays.py",
    "_base/elementary.py",
    "_base/linear.py",
    "_base/newton.py",
    "_base/sorting.py",
    "_method/*.py",
    "_extensions/*.py",
    "_interface/*.py",
)


def fingerprint(*values: Any) -> str:
    """Digest these values and functions together with the library's numerical code."""
    files = {file for pattern in NUMERICAL for file in PACKAGE.glob(pattern)}
    code = [source_digest(file) for file in sorted(files) if file.stem != "diagnostics"]
    described = (code, np.__version__, _describe(values, ()))
    return hashlib.sha256(repr(described).encode()).hexdigest()[:20]


@functools.cache  # A file edited later is not the code that this process is running.
def source_digest(file: Path) -> str:
    """Digest a Python file, ignoring its comments, docstrings and layout."""
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    return hashlib.sha256(ast.dump(tree).encode()).hexdigest()


def _describe(value: Any, parents: tuple[int, ...]) -> Any:
    """Reduce a value to plain data that is the same in every process."""
    if value is None or isinstance(value, bool | int | float | str | bytes):
        return repr(value)
    if id(value) in parents:
        return "cycle"
    describe = functools.partial(_describe, parents=(*parents, id(value)))
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(describe(item)) for item in value)
    if isinstance(value, dict):
        return describe(list(value.items()))
    if isinstance(value, pd.DataFrame):
        return describe([value.index, *value.items()])
    if isinstance(value, pd.Series):
        return describe([value.name, value.index, pd.Index(value)])
    if isinstance(value, pd.Index):
        return describe([list(value.names), repr(value.dtype), value.to_numpy()])
    parts = _code_parts(value)
    return joblib.hash(value) if parts is None else describe(parts)


def _code_parts(value: Any) -> list[Any] | None:
    """List what decides the behaviour of something that holds code; None for plain data."""
    if isinstance(value, functools.partial):
        return [value.func, value.args, sorted(value.keywords.items())]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, ModuleType):
        return [value.__name__, None if value.__name__ == PACKAGE.name else _source(value.__name__)]
    if isinstance(value, FunctionType):
        source = _source(value.__module__)
        # A file's digest covers its named functions; lambdas differ only in their code.
        code = value.__code__ if source is None or "<" in value.__qualname__ else None
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        reads = _globals_used(value) if source is None else None
        defaults = [value.__defaults__, value.__kwdefaults__]
        return [value.__qualname__, source, code, defaults, cells, reads]
    if isinstance(value, type):
        members = vars(value).items() if value.__module__ == "__main__" else ()
        kinds = (FunctionType, property, int, float, str, tuple, list)
        own = {name: item for name, item in members if isinstance(item, kinds)}
        return [value.__qualname__, _source(value.__module__), own]
    if isinstance(value, property):
        return [value.fget]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if type(value).__module__.split(".")[0] in ("__main__", PACKAGE.name) or hasattr(
        value, "__dataclass_fields__"
    ):
        return [type(value), value.__getstate__()]
    if callable(value) and _source(type(value).__module__):
        return [type(value), joblib.hash(value)]
    return None


def _source(module: str) -> str | None:
    """Digest a module's file. A notebook or script has none: its functions stand for it."""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return source_digest(Path(file)) if module != "__main__" and file.endswith(".py") else None


def _names(code: CodeType) -> list[str]:
    nested = (_names(const) for const in code.co_consts if isinstance(const, CodeType))
    return sorted(set(code.co_names).union(*nested))


def _globals_used(function: FunctionType) -> list[tuple[str, Any]]:
    """List the variables that a function reads, following ``ncc.experiments.name`` to its end."""
    names = _names(function.__code__)

    def look_in(namespace: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name in names:
            if name in namespace:
                yield name, (item := namespace[name])
                if isinstance(item, ModuleType) and item.__name__.startswith(prefix):
                    yield from look_in(vars(item), f"{item.__name__}.")

    return list(look_in(function.__globals__, PACKAGE.name))
