"""From a condition such as ``age > 60``, or a Series by id, to the members of a subgroup."""

import ast
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Flags
from .._base.errors import InputError, require_columns, some
from .._method.cohort import Cohort
from .._method.outcome import Condition, Outcome
from .._method.weighting import Weighting

# A column counts as filled in if its other values are this much rarer among the unsampled than the
# weights imply, and the sample is this much likelier if so.
RARER = 10
LIKELIER = 100


def narrow(outcome: Outcome, who: str | pd.Series, weighting: Weighting) -> Outcome:
    """Keep the members for whom a condition holds."""
    cohort = outcome.cohort
    if isinstance(who, str):
        rows = cohort.rows(np.arange(len(cohort)), condition_columns(who))
        for name in rows:
            rows[name] = _without_filling(rows[name], weighting)
        chosen = evaluate_condition(rows, who)
    else:
        chosen = _true_or_false(_by_id(cohort, who)).iloc[cohort.order]
    chosen = _without_filling(chosen, weighting)
    inside = chosen.fillna(False).to_numpy(bool)
    text = who if isinstance(who, str) else None
    return outcome.narrowed_to(Condition(text, inside, unknown=chosen.isna().to_numpy()))


def refuse_filled_in(weighting: Weighting, columns: Iterable[Any]) -> None:
    """Refuse a column that must be known for the whole cohort, and only seems to be."""
    cohort = weighting.sample.cohort
    for name, column in cohort.rows(np.arange(len(cohort)), list(columns)).items():
        if _filled_in(column, weighting).any():
            raise InputError(
                f"Column {name!r} varies among the sampled but has one value for the others, as "
                "when it is derived from a marker that they lack: in pandas, a missing value is "
                "neither above nor below anything. Use columns that are known for everyone."
            )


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


def evaluate_condition(data: pd.DataFrame, condition: str) -> pd.Series:
    """Return a condition for each row; missing where a column that it compares is missing."""
    columns = condition_columns(condition)
    require_columns(data, columns)
    rows = data[columns].reset_index(drop=True)
    try:
        result = pd.Series(rows.eval(condition, engine="python"), rows.index)  # type: ignore[arg-type]
    except (ValueError, TypeError, AttributeError, NotImplementedError, SyntaxError) as error:
        raise InputError(f"Cannot evaluate the condition {condition!r}: {error}") from None
    chosen = _true_or_false(result)
    asks_for_missing = re.search(r"\.(isna|notna|isnull|notnull)\(", condition)
    if result.dtype.kind == "b" and not asks_for_missing:
        chosen = chosen.mask(rows.isna().any(axis=1))
    return chosen.set_axis(data.index)


def _true_or_false(chosen: pd.Series) -> pd.Series:
    if pd.api.types.infer_dtype(chosen) != "boolean":
        raise InputError("A subgroup must be true or false for each person, as 'age > 60' is.")
    return chosen.astype("boolean")


def _without_filling(values: pd.Series, weighting: Weighting) -> pd.Series:
    """Make a value missing where it was only filled in."""
    filled = _filled_in(values, weighting)
    if not filled.any():
        return values
    return (values.astype("boolean") if values.dtype == bool else values).mask(filled)


def _filled_in(values: pd.Series, weighting: Weighting) -> Flags:
    """Flag those whose value stands for "unknown", as the False of ``B > 0`` does without a B.

    Nearly all who were not measured then share one value. A sampled person with another value and
    weight w stands for w - 1 like them, and those are not to be found. If instead a share s of such
    people is in the sample, the likelihood of the sample grows by the product of their ``w s``.
    """
    sample, w = weighting.sample, weighting.weights
    codes = pd.factorize(values)[0]
    # A control who later had the event may carry no weight, but was measured.
    unmeasured = (w == 0) & ~(sample.control & sample.cohort.event) & (codes >= 0)
    if not unmeasured.any():
        return unmeasured
    usual = codes == np.bincount(codes[unmeasured]).argmax()
    others = w[~usual & (codes >= 0) & (w > 1)]
    found = (unmeasured & ~usual).sum()
    share = len(others) / max(len(others) + found, 1)
    filled = RARER * found < (others - 1).sum() and np.log(others * share).sum() > np.log(LIKELIER)
    return unmeasured & usual & filled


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
