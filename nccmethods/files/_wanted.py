"""Which columns an analysis names."""

from collections.abc import Mapping

from .._formula.variables import variables
from ._table import Use


def wanted_columns(
    formula: str | None, match: Mapping[str, float], strata: str | None
) -> dict[str, Use]:
    """Map each named column to the most demanding use that is made of it."""
    wanted = {name: Use.NUMBER if caliper else Use.LABEL for name, caliper in match.items()}
    if strata:
        wanted.setdefault(strata, Use.LABEL)
    for name, categorical in variables(formula or ""):
        use = Use.LABEL if categorical else Use.TERM
        wanted[name] = max(wanted.get(name, use), use)
    return wanted
