"""The formulas of the further models that a report derives from the user's."""

import re
from collections.abc import Iterable, Mapping

from .._interface.formula import parse, split_strata

# The coefficients of these mean nothing one by one, and their knots differ from fit to fit.
SPLINE = re.compile(r"(?<![\w`])(ns|bs|cr|cs|cc|poly)\(")
CATEGORY = re.compile(r"(?:C\(([^,()]+)[^\[]*\)|([^:\[]+))\[T\.(.*?)\](?!\])")


def quoted(column: str) -> str:
    """Write a column's name as a formula needs it."""
    return column if column.isidentifier() else f"`{column}`"


def terms_of(formula: str, strata: bool = True) -> dict[str, set[str]]:
    """Return each term, as it would be written, with the columns that it uses."""
    parsed = parse(formula)
    found = {}
    for term in parsed.terms:
        factors = parsed.factors(term)
        if factors and (strata or not factors[0].is_strata):
            text = ":".join(quoted(f.label) if f.is_column else f.label for f in factors)
            found[text] = {name for factor in factors for name, _ in factor.uses}
    return found


def without(formula: str, column: str) -> list[str]:
    """Return the terms that do not use a column."""
    return [term for term, uses in terms_of(formula).items() if column not in uses]


def crude_formulas(formula: str) -> list[str]:
    """Return a formula for each column on its own: ``age + I(age^2)`` stays together."""
    groups: dict[frozenset[str], list[str]] = {}
    for term, uses in terms_of(formula, strata=False).items():
        if len(parse(term).expressions) == 1:
            groups.setdefault(frozenset(uses), []).append(term)
    return [joined(terms) for terms in groups.values()]


def within_sets(formula: str, match: Mapping[str, float]) -> str:
    """Return the formula for conditional logistic regression, whose only strata are the sets."""
    rest, strata = split_strata(formula)
    return joined([rest, *(f"C({quoted(name)})" for name in strata if match.get(name) != 0)])


def scale_of(formula: str, column: str) -> str:
    """Return the column on the scale that the formula gives it, such as ``log(B)``."""
    name = re.escape(quoted(column))
    pattern = rf"(?:np\.)?(?:log(?:2|10|1p)?|sqrt)\({name}(?: \+ [\d.]+)?\)"
    found = re.search(pattern, joined(terms_of(formula)))
    return found[0] if found else quoted(column)


def joined(terms: Iterable[str]) -> str:
    """Make a formula of terms."""
    return " + ".join(terms)


def readable(coefficient: str) -> str:
    """Turn ``C(site)[T.Bern]`` into ``site = Bern``."""
    return CATEGORY.sub(lambda m: f"{(m[1] or m[2]).strip('`')} = {m[3]}", coefficient)
