"""Reading a formula: the columns that it names, its strata and its terms. Nothing is evaluated."""

import functools
import math
import re
from typing import NamedTuple

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Factor, Term, Token

from .._base.errors import MAX_TERMS, InputError
from .formula_factors import Expression, case_column

POWERS = ("^", "**")
ARITHMETIC = "Put arithmetic inside I(), as in I(age^2), I(age / 10) or I(sbp - dbp)."
# Terms are counted before they are made. Some may be repeats, so the count has room to spare.
MOST_COUNTED = 10 * MAX_TERMS
# formulaic expands (a + b + c)^n by forming all 3^n products, repeats included.
MOST_PRODUCTS = 50_000


class Parsed(NamedTuple):
    """A formula's terms, whose factors are to be looked up by the labels of ``expressions``."""

    terms: SimpleFormula
    expressions: dict[str, Expression]

    @property
    def columns(self) -> list[str]:
        """The columns that the formula names, each once."""
        uses = [use for expression in self.expressions.values() for use in expression.uses]
        return list(dict.fromkeys(name for name, _ in uses))

    def factors(self, term: Term) -> list[Expression]:
        """Return the factors of a term, other than constants."""
        return [self.expressions[f.expr] for f in term.factors if f.expr in self.expressions]


def variables(formula: str) -> list[tuple[str, bool]]:
    """Return each use of a column: its name, and whether ``C()`` or ``strata()`` holds it."""
    _require_text(formula)
    uses = [use for _, expression in _tokens(formula) if expression for use in expression.uses]
    for name, _ in uses:
        if case_column(name) is not None:
            raise InputError(
                f"{name} is a value of the case of each matched set, so it can be used only with "
                "fit_conditional() in Python. In a weighted analysis, give each band of time or "
                "each subtype its own outcome, with with_outcome() or --outcome."
            )
    return uses


def columns_of(formula: str) -> list[str]:
    """Return the columns of the data that the formula of a weighted analysis names, each once."""
    return list(dict.fromkeys(name for name, _ in variables(formula)))


def split_strata(formula: str) -> tuple[str, list[str]]:
    """Return the formula without its ``strata()`` terms, and the columns that those name.

    >>> split_strata("B + strata(sex, centre) + Z")
    ('B + Z', ['sex', 'centre'])
    """
    parsed = parse(formula)
    for term in parsed.terms:
        if len(term.factors) > 1 and any(factor.is_strata for factor in parsed.factors(term)):
            raise InputError(
                f"strata() must be a term of its own, not part of {str(term)!r}. For an effect "
                "that differs between the strata, write 'B:C(sex) + strata(sex)'."
            )
    columns: list[str] = []
    for token, expression in reversed(_tokens(formula)):
        if expression and expression.is_strata:
            columns[:0] = [name for name, _ in expression.uses]
            before, after = formula[: token.source_start], formula[(token.source_end or 0) + 1 :]
            if before.rstrip().endswith("+"):
                formula = before.rstrip()[:-1].rstrip() + after
            elif after.lstrip().startswith("+"):
                formula = before + after.lstrip()[1:].lstrip()
            else:
                formula = f"{before}1{after}"
    return formula, list(dict.fromkeys(columns))


def parse(formula: str) -> Parsed:
    """Expand a formula into its terms, the intercept first."""
    _require_text(formula)
    return _parse(formula)


def _require_text(formula: str) -> None:
    if not isinstance(formula, str) or not formula.strip():
        raise InputError(f"A formula is text that lists terms, as 'Z + B'; got {formula!r}.")


@functools.lru_cache(maxsize=64)
def _parse(formula: str) -> Parsed:
    # formulaic expands the operators. It sees each factor as a plain name: _0_, _1_ and so on.
    tokens = _tokens(formula)
    expressions = {each.label: each for _, each in tokens if each}
    alias = {label: f"_{number}_" for number, label in enumerate(expressions)}
    label = {name: text for text, name in alias.items()}
    words = [alias[each.label] if each else token.token for token, each in tokens]
    try:
        expanded = _expand(" ".join("%in%" if word == "in" else word for word in words))
    except (OverflowError, RecursionError):
        raise InputError(
            f"The formula {formula[:200]!r} expands to too many terms; the limit is {MAX_TERMS}. "
            "Drop terms or interactions: a * b * c holds every product of a, b and c, while "
            "(a + b + c)^2 holds only the pairs."
        ) from None
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        reason = re.sub(r"_\d+_", lambda found: label.get(found[0], found[0]), reason)
        message = f"Cannot read the formula {formula!r}: {reason.rstrip('.')}."
        if any(word[0].isdigit() for word in words):
            message += f" {ARITHMETIC}"
        raise InputError(message) from None
    if not isinstance(expanded, SimpleFormula):
        raise InputError(
            f"Give only the terms, as in 'Z + B'; got {formula!r}. The study knows the outcome."
        )
    if "1" not in expanded:
        raise InputError(f"Remove the '- 1' or '0' from {formula!r}: the baseline must stay free.")
    if _loses_arithmetic(words, expanded):
        raise InputError(
            f"Part of the formula {formula!r} would have no effect, because the operators of a "
            f"formula combine terms. {ARITHMETIC}"
        )
    terms = [
        Term(
            Factor(label[f.expr], eval_method="lookup") if f.expr in label else f
            for f in term.factors
        )
        for term in expanded
    ]
    return Parsed(SimpleFormula(terms), expressions)


@functools.lru_cache(maxsize=64)
def _expand(pattern: str) -> Formula:
    """Expand a pattern such as ``_0_ * _1_``, which the formulas of many markers share."""
    _count_terms(DefaultFormulaParser().get_ast(pattern))
    return Formula(pattern)


def _count_terms(node: ASTNode | Token | None) -> int:
    """Return an upper bound on the number of terms; raise OverflowError if there are too many."""
    if not isinstance(node, ASTNode):
        return 1
    operands = list(node.args)
    sizes = [_count_terms(operand) for operand in operands]
    symbol = node.operator.symbol
    if symbol in POWERS and str(operands[1]).isdigit():
        power = int(str(operands[1]))
        if power * math.log(max(sizes[0], 2)) > math.log(MOST_PRODUCTS):
            raise OverflowError
        count = sum(math.comb(sizes[0], order) for order in range(1, power + 1))
    elif symbol == ":":
        count = math.prod(sizes)
    elif symbol == "*":
        count = sum(sizes) + math.prod(sizes)
    else:
        count = sum(sizes)
    if count > MOST_COUNTED:
        raise OverflowError
    return count


def _loses_arithmetic(words: list[str], expanded: SimpleFormula) -> bool:
    """Spot ``age^2``, ``age * age`` and ``age - 50``, each of which expands to plain ``age``."""
    kept = {"0", "1", *(factor.expr for term in expanded for factor in term.factors)}
    words = re.sub(r"\( (_\d+_) \)", r"\1", " ".join(words)).split()  # (age) is age
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        if word in POWERS and before != ")":
            return True
        if word in ("*", ":") and before == after:
            return True
        is_operand = re.fullmatch(r"_\d+_|[\d.]+", word) and before not in POWERS
        if is_operand and word not in kept and words.count(word) == 1:
            return True
    return False


@functools.lru_cache(maxsize=64)
def _tokens(formula: str) -> list[tuple[Token, Expression | None]]:
    """Split a formula into operators and numbers, and factors with their expressions."""
    tokens = []
    try:
        kinds = [(token, token.kind.value if token.kind else None) for token in tokenize(formula)]
        if any(kind == "operator" and "~" in token.token for token, kind in kinds):
            raise InputError(
                f"Give only the terms, the right-hand side of the formula {formula!r}, such as "
                "'Z + B'. The outcome comes from the study's time and event."
            )
        for token, kind in kinds:
            is_factor = kind in ("name", "python")
            tokens.append((token, _expression(token.token, kind) if is_factor else None))
    except (FormulaicError, SyntaxError, RecursionError):
        raise InputError(
            f"The formula {formula!r} cannot be read. Check its brackets, and put `backticks` "
            "around a name that holds spaces or punctuation."
        ) from None
    return tokens


@functools.lru_cache(maxsize=256)
def _expression(code: str, kind: str) -> Expression:
    return Expression(code, is_column=kind == "name")
