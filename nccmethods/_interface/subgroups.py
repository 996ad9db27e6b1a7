"""From a condition such as ``age > 60``, or a Series by id, to the members of a subgroup."""

import ast
import re

import pandas as pd

from .._base.errors import InputError, require_columns, some
from .._method.cohort import Cohort
from .._method.outcome import Condition, Outcome


def narrow(outcome: Outcome, who: str | pd.Series) -> Outcome:
    """Keep the members for whom a condition holds."""
    cohort = outcome.cohort
    condition = who if isinstance(who, str) else None
    chosen = _evaluate(cohort, who) if isinstance(who, str) else _by_id(cohort, who)
    if pd.api.types.infer_dtype(chosen) != "boolean":
        raise InputError("A subgroup must be true or false for each person, as 'age > 60' is.")
    chosen = chosen.astype("boolean").iloc[cohort.order]
    inside = chosen.fillna(False).to_numpy(bool)
    return outcome.narrowed_to(Condition(condition, inside, chosen.isna().to_numpy()))


def condition_columns(condition: str) -> list[str]:
    """Return the columns that a condition such as ``age > 60`` names."""
    quoted = re.findall("`(.*?)`", condition)
    try:
        tree = ast.parse(re.sub("`.*?`", "(0)", condition).strip(), mode="eval")
    except SyntaxError:
        raise InputError(
            f"The condition {condition!r} cannot be read. Write, say, \"age > 60 and sex == 'F'\"."
        ) from None
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = [n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in called]
    return list(dict.fromkeys(names + quoted))


def _evaluate(cohort: Cohort, condition: str) -> pd.Series:
    """Return the condition by row; missing where a column that it compares is missing."""
    columns = condition_columns(condition)
    require_columns(cohort.data, columns, "the cohort")
    data = cohort.data[columns].reset_index(drop=True)
    try:
        chosen = pd.Series(data.eval(condition, engine="python"), data.index)  # type: ignore[arg-type]
    except (ValueError, TypeError, AttributeError, NotImplementedError, SyntaxError) as error:
        raise InputError(f"Cannot evaluate the condition {condition!r}: {error}") from None
    if chosen.dtype.kind != "b" or re.search(r"\.(isna|notna|isnull|notnull)\(", condition):
        return chosen
    return chosen.astype("boolean").mask(data.isna().any(axis=1))


def _by_id(cohort: Cohort, who: pd.Series) -> pd.Series:
    if not isinstance(who, pd.Series):
        raise InputError(
            "A subgroup is a condition such as 'age > 60', or a boolean Series indexed by id; got "
            f"a {type(who).__name__}."
        )
    strange = who.index[~who.index.isin(cohort.index) | who.index.duplicated()]
    if len(strange):
        raise InputError(
            f"The subgroup's index must hold the cohort's ids, each once, but it has "
            f"{some(strange)}. Index it by id, as set_index({cohort.columns['id']!r}) does."
        )
    return who.astype(object).reindex(cohort.index)
