"""One factor of a formula, such as ``age`` or ``log(B + 1)``: its label, columns and values.

Where a name stands decides what it is. It is a function if it is called, and otherwise a column,
so a column called ``log``, ``C`` or ``Treatment`` neither hides a function nor is hidden by one.
"""

import ast
import builtins
import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Floats
from .._base.errors import InputError, suggest
from .formula_functions import FUNCTIONS, STATEFUL, WEIGHTED, State

MODULES = ("np", "pd", "contr")
TYPES = ("float", "int", "str", "bool")
CONTRASTS = ("Treatment", "Sum", "Helmert", "Poly", "Diff")
# What someone who comes from R may type, and what to do instead.
FROM_R = {
    "c": "Write a list in square brackets, as in [50, 60].",
    "factor": "Write C(column) for categories.",
    "as.factor": "Write C(column) for categories.",
    "relevel": "Write C(column, Treatment('level')) to choose the reference.",
    "cut": "Write quartiles(column), or pd.cut(column, [0, 1, 5, 100]) for your own groups.",
    "ifelse": "Write np.where(condition, yes, no).",
    "rcs": "Write ns(column, df=3) for a restricted cubic spline with four knots.",
}
# Functions whose result, for whole numbers, can pass 2^63 and wrap around without a word.
GROWING = ("power", "pow", "square", "multiply", "mul")
QUOTED_OR_CARET = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|\^""")


class Expression:
    """Python code in which ``^`` is a power, and backticks quote a column's name.

    ``uses`` holds each use of a column: its name, and whether it is declared categorical. In
    ``of_case(time)`` the name is ``"of_case(time)"``, a column that the conditional fit supplies.
    """

    def __init__(self, code: str, is_column: bool = False):
        self.label = code
        self.is_column = is_column
        self.is_strata = False
        self.uses = [(code, False)]
        if is_column:
            return
        function = code.partition("(")[0]
        if function in FROM_R:
            raise InputError(f"A formula has no {function}(). {FROM_R[function]}")
        tree = _read(code)
        self.label = ast.unparse(tree)
        self.is_strata = _called(tree) == "strata"
        found = list(_columns(tree))
        self.uses = [(name, categorical) for _, name, categorical in found]
        if isinstance(tree, ast.Call) and self.is_strata:
            if not found or [node for node, *_ in found] != [*tree.args, *tree.keywords]:
                raise InputError(
                    f"strata() takes the names of columns, as in strata(sex, centre); got "
                    f"{self.label}. Make a column that holds the strata first."
                )
            return
        runnable = _Runnable({node: name for node, name, _ in found}).visit(tree)
        self._code = compile(ast.fix_missing_locations(ast.Expression(runnable)), "", "eval")

    def evaluate(
        self, data: Mapping[str, pd.Series], states: dict[str, State], weights: Floats | None
    ) -> Any:
        """Run the code. A transform that is not yet in ``states`` learns from these rows."""
        names: dict[str, Any] = {f"`{name}`": data[name] for name, _ in self.uses}
        names |= {name: functools.partial(f, _weights=weights) for name, f in WEIGHTED.items()}
        names["_state"] = lambda call: states.setdefault(call, {})
        return eval(self._code, FUNCTIONS | ARITHMETIC | names)


def case_column(name: str) -> str | None:
    """Return ``"time"`` for the name ``"of_case(time)"``, and None for an ordinary column."""
    found = re.fullmatch(r"of_case\((.*)\)", name)
    return found[1] if found else None


def _read(code: str) -> ast.expr:
    """Parse the code. A quoted name keeps its backticks."""
    quoted: dict[str, str] = {}

    def translate(found: re.Match[str]) -> str:
        text = found[0]
        if text[0] != "`":
            return "**" if text == "^" else text
        alias = f"_quoted_{len(quoted)}"
        quoted[alias] = text
        return f" {alias} "

    tree = ast.parse(QUOTED_OR_CARET.sub(translate, code).strip(), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


def _called(node: ast.AST) -> str:
    return ast.unparse(node.func) if isinstance(node, ast.Call) else ""


def _columns(node: ast.AST, categorical: bool = False) -> Iterator[tuple[ast.AST, str, bool]]:
    """Find the nodes that stand for columns."""
    match node:
        case ast.Name(name):
            yield node, name.strip("`"), categorical
        case ast.Call(ast.Name("Q"), [ast.Constant(quoted)]):
            yield node, str(quoted), categorical
        case ast.Call(ast.Name("of_case"), [argument]):
            for column, name, declared in _columns(argument, categorical):
                yield column, f"of_case({name})", declared
        case ast.Attribute(ast.Name(name), member) if name in MODULES and hasattr(
            FUNCTIONS[name], member
        ):
            pass
        case ast.Attribute(ast.Name(name), attribute) if not hasattr(pd.Series, attribute):
            yield node, f"{name}.{attribute}", categorical  # a name in the style of R
        case ast.Call(function, arguments, keywords):
            called = _called(node)
            if not isinstance(function, ast.Name):
                yield from _columns(function)
            for place, child in [*enumerate(arguments), *((k.arg, k.value) for k in keywords)]:
                if not _is_option(called, place, child):
                    declared = called == "strata" or (called == "C" and place == 0)
                    yield from _columns(child, declared)
        case _:
            for other in ast.iter_child_nodes(node):
                yield from _columns(other)


def _is_option(function: str, place: int | str | None, argument: ast.expr) -> bool:
    """Say whether an argument is a contrast, as in ``C(k, Sum)``, or a type, as in ``astype``."""
    name = argument.id if isinstance(argument, ast.Name) else ""
    if function == "C":
        return place != 0 and name in CONTRASTS
    takes_type = function.endswith((".astype", ".map", ".apply")) or place == "dtype"
    return name in TYPES and (takes_type or (function.endswith("array") and place == 1))


class _Runnable(ast.NodeTransformer):
    """Give columns names that no function has, transforms their state, and arithmetic its rules."""

    def __init__(self, columns: Mapping[ast.AST, str]):
        self.columns = columns

    def visit(self, node: ast.AST) -> Any:
        if node in self.columns:
            return ast.Name(f"`{self.columns[node]}`", ast.Load())
        return super().visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        call, name = ast.unparse(node), _called(node)
        if name.isidentifier() and name not in FUNCTIONS and not hasattr(builtins, name):
            advice = {"strata": "It must be a term of its own."} | FROM_R
            raise InputError(
                f"A formula has no {name}() in {call}. "
                + (advice.get(name) or suggest(name, ["log", "sqrt", "C", "I", *sorted(STATEFUL)]))
            )
        function = FUNCTIONS.get(name.removeprefix("np."))
        if isinstance(function, np.ufunc) and len(node.args) > function.nin:
            # numpy would take the last argument for a place to write the result.
            message = f"{call} has too many arguments: it takes {function.nin}."
            if function is np.log:
                message += " For another base, write log2() or log10()."
            raise InputError(message)
        self.generic_visit(node)
        if name.rpartition(".")[2] in GROWING:
            node.args = [_call("_real", argument) for argument in node.args]
        if name in STATEFUL:
            node.keywords.append(ast.keyword("_state", _call("_state", ast.Constant(call))))
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        # Python reads `age > 60 & smoker` as `age > (60 & smoker)`.
        if any(
            isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr)
            for side in node.comparators
        ):
            raise InputError(
                f"In {ast.unparse(node)!r}, put each comparison in brackets, as in "
                "I((age > 60) & (sex == 1))."
            )
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow):
            return _call("_power", node.left, node.right)
        if isinstance(node.op, ast.Mult):
            return _call("_product", node.left, node.right)
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left = _call("_countable", node.left)
        return node


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _kind(value: Any) -> str:
    """Return numpy's letter for the type of a column or a number: b, i, u, f, or another."""
    if isinstance(value, int):
        return "i"
    return str(getattr(getattr(value, "dtype", None), "kind", "O"))


def _countable(value: Any) -> Any:
    """Let True + True be 2."""
    return value.astype(int) if _kind(value) == "b" else value


def _real(value: Any) -> Any:
    """Turn whole numbers into floating point, which cannot wrap around."""
    return value * 1.0 if _kind(value) in "biu" else value


def _power(base: Any, exponent: Any) -> Any:
    """Raise to a power in floating point. A constant such as 2^3 stays whole, to serve as a df."""
    power = _real(base) ** exponent
    is_whole = isinstance(base, int) and isinstance(exponent, int) and 1 <= abs(power) < 2**53
    return int(power) if is_whole else power


def _product(left: Any, right: Any) -> Any:
    """Multiply. Whole numbers stay whole, as labels of categories, unless they would overflow."""
    if _kind(left) in "biu" and _kind(right) in "biu":
        product = _real(left) * _real(right)
        if np.any(np.abs(product) >= 2**53):
            return product
    return left * right


ARITHMETIC = {each.__name__: each for each in (_countable, _real, _power, _product)}
