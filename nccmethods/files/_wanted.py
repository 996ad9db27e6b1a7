"""Which columns an analysis names."""

import ast
import re
from collections.abc import Iterator, Mapping

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from .._checks import InputError
from ._table import Use


def wanted_columns(
    formula: str | None, match: Mapping[str, float], strata: str | None
) -> dict[str, Use]:
    """Map each named column to the most demanding use that is made of it."""
    wanted = {name: Use.NUMBER if caliper else Use.LABEL for name, caliper in match.items()}
    if strata:
        wanted.setdefault(strata, Use.LABEL)
    try:  # tokens only: nothing is evaluated or expanded here
        for token in tokenize(formula or ""):
            kind = token.kind.value if token.kind else None
            if kind == "operator" and "~" in token.token:
                raise InputError(
                    f"Give only the right-hand side of the formula {formula!r}, such as 'Z + B'. "
                    "The outcome comes from --time and --event."
                )
            if kind == "name":
                wanted[token.token] = max(wanted.get(token.token, Use.TERM), Use.TERM)
            elif kind == "python":
                code = re.sub("`(.*?)`", lambda found: f"Q({found[1]!r})", token.token)
                for name, use in _variables(ast.parse(code.strip(), mode="eval"), Use.TERM):
                    wanted[name] = max(wanted.get(name, use), use)
    except (FormulaicError, SyntaxError, RecursionError):
        raise InputError(
            f"The formula {formula!r} cannot be read. Check its brackets, and put `backticks` "
            "around a name that holds spaces or punctuation."
        ) from None
    return wanted


def _variables(node: ast.AST, use: Use) -> Iterator[tuple[str, Use]]:
    """Yield the names that stand for data: not functions, nor modules such as np."""
    if isinstance(node, ast.Name):
        if node.id not in ("np", "contr"):
            yield node.id, use
        return
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        if node.func.id == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            yield str(node.args[0].value), use
            return
        children.remove(node.func)
        use = Use.LABEL if node.func.id == "C" else use
    for child in children:
        yield from _variables(child, use)
