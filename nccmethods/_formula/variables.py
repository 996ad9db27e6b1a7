"""Which columns a formula names. Nothing is evaluated or expanded here."""

import ast
import re
from collections.abc import Iterator

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from .._base.checks import InputError

# Names that stand for no data when they occur inside a transform.
NOT_DATA = ("np", "contr", "float", "int", "str", "bool", "Treatment", "Sum", "Helmert", "Poly")
# What someone who comes from R may type, and what to do instead.
FROM_R = {
    "factor": "Write C(column) for categories.",
    "as.factor": "Write C(column) for categories.",
    "strata": "The models have one baseline: adjust with C(column), or fit each stratum apart.",
}


def variables(formula: str) -> list[tuple[str, bool]]:
    """Return each use of a column: its name, and whether ``C()`` declares it categorical."""
    uses = []
    try:
        for token in tokenize(formula):
            kind = token.kind.value if token.kind else None
            if kind == "operator" and "~" in token.token:
                raise InputError(
                    f"Give only the terms, the right-hand side of the formula {formula!r}, such as "
                    "'Z + B'. The outcome comes from the study's time and event."
                )
            if kind == "name":
                uses.append((token.token, False))
            elif kind == "python":
                if (function := token.token.partition("(")[0]) in FROM_R:
                    raise InputError(f"A formula has no {function}(). {FROM_R[function]}")
                code = re.sub("`(.*?)`", lambda found: f"Q({found[1]!r})", token.token)
                uses += _uses(ast.parse(code.strip(), mode="eval"))
    except (FormulaicError, SyntaxError, RecursionError):
        raise InputError(
            f"The formula {formula!r} cannot be read. Check its brackets, and put `backticks` "
            "around a name that holds spaces or punctuation."
        ) from None
    return uses


def _uses(node: ast.AST, categorical: bool = False) -> Iterator[tuple[str, bool]]:
    match node:
        case ast.Name(name) if name not in NOT_DATA:
            yield name, categorical
        case ast.Call(ast.Name("Q"), [ast.Constant(quoted)]):
            yield str(quoted), categorical
        case ast.Call(ast.Name(function), arguments, keywords):
            for position, child in enumerate([*arguments, *keywords]):
                yield from _uses(child, function == "C" and position == 0)
        case _:
            for other in ast.iter_child_nodes(node):
                yield from _uses(other)
