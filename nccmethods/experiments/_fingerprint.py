"""Digests that change whenever a stored simulation result could change, and seldom otherwise."""

import ast
import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd

PACKAGE = Path(__file__).parents[1]
# Every module of the package is in one of these three lists, and a test holds it so.
# A change to the first runs everything again, and a change to the second the points of a sweep.
NUMERICAL = ("_base", "_method", "_extensions", "_interface", "experiments", "paper.py")
FILES_AND_REPORTS = ("files", "report", "__init__.py")
PRESENTATION = ("_commands", "plots.py", "__main__.py")


def fingerprint(*values: Any) -> str:
    """Digest these values and functions together with the library's numerical code."""
    described = (library_digests(NUMERICAL), np.__version__, Description(values).parts)
    return hashlib.sha256(repr(described).encode()).hexdigest()[:20]


def library_digests(parts: Iterable[str]) -> list[str]:
    """Digest each module in these folders and files of the package."""
    files = sorted(PACKAGE.rglob("*.py"), key=Path.as_posix)
    return [_source_digest(file) for file in files if file.relative_to(PACKAGE).parts[0] in parts]


class Description:
    """A value reduced to plain data, ``parts``, which is the same in every process.

    Code that is installed, and ours, is described by the file that holds it. The user's own code
    may be changed while Python runs, as by ``settings.EFFECT = 2``. So each of their functions is
    described by its code and by all that it reads, and so on through the functions that it calls.
    ``variables`` collects the numbers, text and tables that are read from the user's modules.
    """

    def __init__(self, value: Any):
        self.variables: dict[tuple[str, str], Any] = {}  # by the names of module and variable
        self._names: set[str] = set()  # every name in the user's code that was met
        self._modules: dict[str, ModuleType] = {}  # the modules in which these may be looked up
        self._definitions: list[Any] = []  # functions and classes, each described only once
        self.parts = [self._describe(value, ())]

        # An attribute, as in `settings.EFFECT`, can lead to more names and to more modules.
        followed: set[tuple[str, str]] = set()
        while attributes := sorted(self._attributes() - followed):
            for module, name in attributes:
                variable = self._read(vars(self._modules[module]), name)
                self.parts.append([module, name, self._describe(variable, ())])
            followed.update(attributes)

    def _attributes(self) -> set[tuple[str, str]]:
        """Pair each module that was met with those of its variables that the code names."""
        return {
            (module_name, name)
            for module_name, module in self._modules.items()
            for name in self._names & vars(module).keys()
        }

    def _read(self, namespace: dict[str, Any], name: str) -> Any:
        """Return a variable of a module, and keep it in ``variables`` if it belongs there."""
        module, value = namespace.get("__name__", "__main__"), namespace[name]
        if module != "__main__" and _is_the_users(module) and _is_data(value):
            self.variables[module, name] = value
        return value

    def _describe(self, value: Any, parents: tuple[int, ...]) -> Any:
        """Describe a value that lies within the objects whose ids are ``parents``."""
        if value is None or isinstance(value, bool | int | float | str | bytes):
            return repr(value)
        if isinstance(value, FunctionType | type):
            for number, definition in enumerate(self._definitions):
                if definition is value:
                    return f"definition {number}"
            self._definitions.append(value)
        if id(value) in parents:
            return "cycle"

        describe = functools.partial(self._describe, parents=(*parents, id(value)))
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
        parts = self._code_parts(value)
        return _data_digest(value) if parts is None else describe(parts)

    def _code_parts(self, value: Any) -> list[Any] | None:
        """List what decides the behaviour of something that holds code; None for plain data."""
        if isinstance(value, functools.partial):
            return [value.func, value.args, sorted(value.keywords.items())]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, ModuleType):
            if _is_ours(value.__name__) or _is_the_users(value.__name__):
                self._modules[value.__name__] = value
            return [value.__name__, None if _is_ours(value.__name__) else _source(value.__name__)]
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            return _class_parts(value)
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if hasattr(value, "__wrapped__"):
            return [value.__wrapped__]

        module = type(value).__module__
        if module == "__main__" or _is_ours(module) or hasattr(value, "__dataclass_fields__"):
            return [type(value), value.__getstate__()]
        if _is_the_users(module) or (callable(value) and _source(module)):
            return [type(value), _data_digest(value)]
        return None

    def _function_parts(self, function: FunctionType) -> list[Any]:
        """List a function's name, file, defaults and enclosed variables, and what it reads."""
        namespace = function.__globals__
        module = namespace.get("__name__", "__main__")
        enclosed = [cell.cell_contents for cell in function.__closure__ or () if cell != CellType()]
        defaults = [function.__defaults__, function.__kwdefaults__]
        parts = [function.__qualname__, _source(module), defaults, enclosed]
        if _is_the_users(module):
            names = _names_in(function.__code__)
            self._names.update(names)
            reads = [(name, self._read(namespace, name)) for name in names if name in namespace]
            return [*parts, function.__code__, reads]
        if "<" in function.__qualname__:  # The lambdas of one file differ only in their code.
            return [*parts, function.__code__]
        return parts


def _class_parts(kind: type) -> list[Any]:
    """List a class's name and file and, if it is the user's, its bases, methods and constants."""
    parts: list[Any] = [kind.__qualname__, _source(kind.__module__)]
    if _is_the_users(kind.__module__):
        parts.append(kind.__bases__)
        for name, member in vars(kind).items():
            if isinstance(member, FunctionType) or not name.startswith("__"):
                parts.append((name, member))
    return parts


def _names_in(code: CodeType) -> list[str]:
    """List the global variables and the attributes that some code names."""
    nested = (_names_in(const) for const in code.co_consts if isinstance(const, CodeType))
    return sorted(set(code.co_names).union(*nested))


def _is_data(value: Any, depth: int = 10) -> bool:
    """Say whether a value is only numbers, text and tables, at most so many containers deep."""
    if type(value) is dict:
        value = [*value, *value.values()]
    if type(value) in (list, tuple, set):
        return depth > 0 and all(_is_data(item, depth - 1) for item in value)
    tables = np.ndarray | pd.Series | pd.DataFrame
    return pd.api.types.is_scalar(value) or isinstance(value, tables | Path)


def _data_digest(value: Any) -> str:
    """Digest an object's state. A lock or an open file has none that can be compared."""
    try:
        return str(joblib.hash(value))
    except Exception:  # Each class has its own way of refusing to be pickled.
        return type(value).__qualname__


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == PACKAGE.name


def _is_the_users(module: str) -> bool:
    """Say whether a module is a notebook, a script, or any other that pip did not install."""
    if module == "__main__":
        return True
    if _is_ours(module):
        return False
    file = _file(module)
    if file is None:
        return module.partition(".")[0] not in sys.stdlib_module_names
    depth = module.count(".") + (file.stem == "__init__")
    return not _holds_installed_code(file.parents[min(depth, len(file.parents) - 1)])


@functools.cache
def _holds_installed_code(folder: Path) -> bool:
    """Say whether a folder of modules is the standard library's, or one that pip has filled."""
    return folder.is_relative_to(sysconfig.get_path("stdlib")) or any(folder.glob("*.dist-info"))


def _file(module: str) -> Path | None:
    name = getattr(sys.modules.get(module), "__file__", None)
    return Path(name) if name else None


def _source(module: str) -> str | None:
    """Digest a module's file. A notebook or script has none: its functions stand for it."""
    file = _file(module)
    if module == "__main__" or file is None or file.suffix != ".py" or not file.is_file():
        return None
    return _source_digest(file)


@functools.cache  # A file edited later is not the code that this process is running.
def _source_digest(file: Path) -> str:
    """Digest a Python file, ignoring its comments, docstrings and layout."""
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    return hashlib.sha256(ast.dump(tree).encode()).hexdigest()
